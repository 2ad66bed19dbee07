//! All vectors of an epoch, whether they are its sums or were made of counts.

use super::{QueryError, documents_of};
use crate::sketch::{Model, unit_vector};
use crate::store::EpochView;

/// A row of the run's vector length for each key of the snapshot, end to end.
///
/// With `--dimensions` the rows have length 1. Sums are scaled so that a row's length estimates that of the key's features.
pub fn matrix(view: &EpochView) -> Result<Vec<f32>, QueryError> {
    let (run, width) = (&view.run, view.run.settings.vector_length());
    if run.settings.is_reduced() {
        return Ok(run.vectors(&view.manifest, &view.snapshot.keys)?.iter().flat_map(unit_vector).collect());
    }
    let mut matrix = vec![0f32; view.snapshot.len() * width];
    let mut scale = None;
    let mut fill = |rank: usize, model: &Model, sums: Vec<i64>| {
        let scale = *scale.get_or_insert_with(|| model.scale(run.settings.weight_unit()) * (width as f64).sqrt());
        matrix[rank * width..].iter_mut().zip(sums).for_each(|(value, sum)| *value = (sum as f64 / scale) as f32);
        Ok::<_, QueryError>(())
    };
    if run.settings.is_documents() {
        let (documents, model) = (documents_of(view)?, run.model(None)?);
        view.for_each_vector((&documents, &view.stream_order()), (0, 1), |rank, vector| {
            fill(rank, &model, model.project(&vector)?)
        })?;
    } else {
        let (reader, model) =
            run.sums(&view.manifest)?.ok_or_else(|| QueryError::NoSums(view.manifest.label.clone()))?;
        reader.for_each(|entry| match view.snapshot.keys.search(entry.key) {
            Ok(rank) => fill(rank, &model, model.sums(&entry.state())?),
            Err(_) => Ok(()),
        })?;
    }
    Ok(matrix)
}
