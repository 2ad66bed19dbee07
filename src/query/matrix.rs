//! All vectors of an epoch, whether they are its sums or were made of counts.

use super::QueryError;
use crate::sketch::unit_vector;
use crate::store::EpochView;

/// A row of the run's vector length for each key of the snapshot, end to end.
///
/// With `--dimensions` the rows have length 1. Sums are scaled so that a row's length estimates that of the key's features.
pub fn matrix(view: &EpochView) -> Result<Vec<f32>, QueryError> {
    let (run, width) = (&view.run, view.run.settings.vector_length());
    if run.settings.is_reduced() {
        return Ok(run.vectors(&view.manifest, &view.snapshot.keys)?.iter().flat_map(unit_vector).collect());
    }
    let (reader, model) = run.sums(&view.manifest)?.ok_or_else(|| QueryError::NoSums(view.manifest.label.clone()))?;
    let scale = model.scale(run.settings.weight_unit()) * (width as f64).sqrt();
    let mut matrix = vec![0f32; view.snapshot.len() * width];
    view.for_each_state(&reader, |rank, state| {
        for (value, sum) in matrix[rank * width..].iter_mut().zip(model.sums(&state)?) {
            *value = (sum as f64 / scale) as f32;
        }
        Ok(())
    })?;
    Ok(matrix)
}
