//! What the records between two epochs have added to the sums, signed as if there had been no others.

use crate::embedding::{ColumnTotals, KeyRow};
use crate::sketch::{
    Counts, KeyId, KeyState, Model, Signature, Signatures, Snapshot, Strings, Sums, Vectors, Weighting,
};
use crate::store::{Run, StoreError, SumsReader};

/// The stored sums on both sides of a span.
pub struct Difference {
    pub before: Option<SumsReader>,
    pub after: SumsReader,
    pub model: Model,
}

impl Difference {
    /// A key's state before the span, and its state after it with only the span's own count.
    fn states(&self, key: &[u8]) -> Result<Option<(Option<KeyState>, KeyState)>, StoreError> {
        let Some(mut after) = self.after.key(key)? else { return Ok(None) };
        let before = self.before.as_ref().map(|before| before.key(key)).transpose()?.flatten();
        for (count, earlier) in after.counts.iter_mut().zip(before.iter().flat_map(|before| &before.counts)) {
            *count = count.saturating_sub(*earlier);
        }
        Ok(Some((before, after)))
    }

    fn sums(&self, before: Option<KeyState>, mut after: KeyState) -> Result<Vec<i64>, StoreError> {
        Ok(match (before, &mut after.sums, self.model.weighting()) {
            (None, ..) => self.model.sums(&after)?,
            // PMI is not additive, so the counts are subtracted before they are weighed.
            (Some(KeyState { sums: Sums::Terms(earlier), .. }), Sums::Terms(terms), Weighting::Pmi(_)) => {
                earlier.iter().for_each(|(feature, weight)| terms.push(feature, weight.saturating_neg()));
                terms.consolidate()?;
                self.model.sums(&after)?
            }
            (Some(before), ..) => {
                let both = self.model.sums(&after)?.into_iter().zip(self.model.sums(&before)?);
                both.map(|(sum, earlier)| sum.saturating_sub(earlier)).collect()
            }
        })
    }

    /// Those of `keys` that the span has at least `least` times, with their vectors.
    pub fn snapshot(&self, run: &Run, keys: &Strings, least: i64) -> Result<Snapshot, StoreError> {
        let (mut kept, mut counts, mut vectors) = (Strings::default(), Vec::new(), Vectors::default());
        let mut signatures = Signatures::new(run.settings.bits);
        if let Some(rotation) = run.settings.rotation() {
            let (keys, embedded) = self.embedded(run, keys, least)?;
            for ((key, count), vector) in keys.into_iter().zip(embedded.iter()) {
                if vector.iter().any(|&value| value != 0) {
                    kept.push(key);
                    counts.push(count);
                    signatures.push(rotation.sign(vector).words());
                    vectors.push(vector);
                }
            }
        } else {
            for key in keys.iter() {
                let Some((before, after)) = self.states(key)?.filter(|(_, after)| after.count() >= least) else {
                    continue;
                };
                let (count, sums) = (after.count(), self.sums(before, after)?);
                if sums.iter().any(|&sum| sum != 0) {
                    kept.push(key);
                    counts.push(count);
                    signatures.push(Signature::from_sums(run.settings.bits, &sums).words());
                    vectors.push_sums(&sums);
                }
            }
        }
        let mut snapshot = Snapshot::from_columns(kept, counts, signatures);
        snapshot.vectors = vectors;
        Ok(snapshot)
    }

    /// For a run of counts. Every period is projected by the run's newest basis, which has seen them all.
    fn embedded<'a>(
        &self,
        run: &Run,
        keys: &'a Strings,
        least: i64,
    ) -> Result<(Vec<CountedName<'a>>, Vectors), StoreError> {
        let contexts = run.contexts()?.unwrap_or_default();
        let Some(basis) = run.basis(&contexts)? else { return Ok(Default::default()) };
        let (mut totals, mut kept, mut rows) =
            (ColumnTotals::new(contexts.columns()), Vec::new(), Vec::<Counts>::new());
        for key in keys.iter() {
            let Some((before, after)) = self.states(key)? else { continue };
            let count = after.count();
            let row = match (before.map(|before| before.sums), after.sums) {
                (Some(Sums::Counts(before)), Sums::Counts(after)) => after.since(&before),
                (_, Sums::Counts(after)) => after,
                _ => continue,
            };
            totals.add_row(&row.0);
            if count >= least {
                kept.push((key, count));
                rows.push(row);
            }
        }
        let rows = || {
            let column = |key| contexts.column_of(KeyId::of(key));
            kept.iter().zip(&rows).map(move |(&(key, _), row)| KeyRow { counts: &row.0, column: column(key) })
        };
        let vectors = basis.for_period(&totals, rows()).embed(rows());
        Ok((kept, vectors))
    }
}

/// A key and its count.
type CountedName<'a> = (&'a [u8], i64);
