//! The keys of some stretch of a run: a snapshot as it was published, or what a range of epochs added to the sums.

use super::Estimator;
use crate::search::{Goal, nearest};
use crate::sketch::{Epoch, KeyState, Model, Signature, Signatures, Snapshot, Strings, Sums, Weighting, sums_cosine};
use crate::store::{Manifest, Run, StoreError, SumsReader};

#[derive(Debug, thiserror::Error)]
pub enum PeriodError {
    #[error(
        "a period on its own needs the sums of epoch {0}, which were not kept; run with --keep-sums and exact counters"
    )]
    NoSums(String),
    #[error(
        "a period on its own cannot be had from sums that decay; compare two snapshots, which favour the recent past"
    )]
    Decayed,
    #[error("a period that starts at epoch {0} needs the epoch before, which --keep-epochs has deleted")]
    Deleted(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// The epochs from `first` to `last`.
#[derive(Clone, Debug)]
pub struct Span {
    /// `None` for the start of the stream.
    pub first: Option<Manifest>,
    pub last: Manifest,
}

impl Span {
    pub fn start(&self) -> Epoch {
        self.first.as_ref().map_or(Epoch(0), |first| first.index)
    }
}

impl std::fmt::Display for Span {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.first {
            None => write!(f, "everything up to {}", self.last.label),
            Some(first) if first.index == self.last.index => f.write_str(&first.label),
            Some(first) => write!(f, "{} to {}", first.label, self.last.label),
        }
    }
}

/// The stored sums on both sides of a span.
struct Difference {
    before: Option<SumsReader>,
    after: SumsReader,
    model: Model,
}

impl Difference {
    /// What the span added to a key's count and sums, if the count is at least `least`.
    fn of(&self, key: &[u8], least: i64) -> Result<Option<(i64, Vec<i64>)>, StoreError> {
        let Some(mut after) = self.after.key(key)? else { return Ok(None) };
        let before = self.before.as_ref().map(|before| before.key(key)).transpose()?.flatten();
        let earlier_counts = before.iter().flat_map(|before| &before.counts);
        after
            .counts
            .iter_mut()
            .zip(earlier_counts)
            .for_each(|(count, earlier)| *count = count.saturating_sub(*earlier));
        let count = after.count();
        if count < least.max(1) {
            return Ok(None);
        }
        let sums = match (before, &mut after.sums, self.model.weighting()) {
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
        };
        Ok(sums.iter().any(|&sum| sum != 0).then_some((count, sums)))
    }
}

/// Sums scaled to fit a byte each, which moves a cosine far less than the projection does.
fn direction(sums: &[i64]) -> impl Iterator<Item = i8> {
    let largest = sums.iter().map(|sum| sum.unsigned_abs()).max().unwrap_or(0).max(1);
    let scale = f64::from(i8::MAX) / largest as f64;
    sums.iter().map(move |&sum| libm::round(sum as f64 * scale) as i8)
}

/// Signatures for a span.
pub struct Period {
    pub span: Span,
    pub snapshot: Snapshot,
    /// The [`direction`] of each key, end to end. A published snapshot has none.
    directions: Vec<i8>,
}

impl Period {
    /// An epoch's published signatures, for keys with a count of at least `least`.
    pub fn published(run: &Run, last: Manifest, least: f64) -> Result<Self, PeriodError> {
        Self::build(run, Span { first: None, last }, None, least)
    }

    /// The signatures that the records of a span would have on their own, for keys that it has `least` times.
    pub fn alone(run: &Run, span: Span, least: f64) -> Result<Self, PeriodError> {
        if run.settings.decay < 1.0 {
            return Err(PeriodError::Decayed);
        }
        let sums = |manifest: &Manifest| run.sums(manifest)?.ok_or_else(|| PeriodError::NoSums(manifest.label.clone()));
        let before = span.start().previous().map(|epoch| match run.folder.manifest(epoch) {
            Err(error) if error.is_not_found() => Err(PeriodError::Deleted(span.start().to_string())),
            manifest => Ok(sums(&manifest?)?.0),
        });
        let (before, (after, model)) = (before.transpose()?, sums(&span.last)?);
        Self::build(run, span, Some(Difference { before, after, model }), least)
    }

    fn build(run: &Run, span: Span, sums: Option<Difference>, least: f64) -> Result<Self, PeriodError> {
        let (whole, least) = (run.view(span.last.clone())?.snapshot, run.settings.stored_count(least));
        let bits = run.settings.bits;
        let (mut keys, mut counts, mut signatures) = (Strings::default(), Vec::new(), Signatures::new(bits));
        let mut directions = Vec::new();
        for (rank, key) in whole.keys.iter().enumerate() {
            let entry = match &sums {
                Some(sums) => sums.of(key, least)?.map(|(count, sums)| {
                    directions.extend(direction(&sums));
                    (count, Signature::from_sums(bits, &sums))
                }),
                None => (whole.counts[rank] >= least).then(|| (whole.counts[rank], whole.signatures.signature(rank))),
            };
            if let Some((count, signature)) = entry {
                keys.push(key);
                counts.push(count);
                signatures.push(signature.words());
            }
        }
        Ok(Self { span, snapshot: Snapshot::from_columns(keys, counts, signatures), directions })
    }

    /// A key's sums up to a factor, unless the period is a published snapshot.
    pub(super) fn sums(&self, rank: usize) -> Option<Vec<i64>> {
        let row = self.directions.chunks_exact(self.snapshot.signatures.bits().get()).nth(rank)?;
        Some(row.iter().map(|&sum| sum.into()).collect())
    }

    /// The `count` keys nearest to this one, nearest first.
    pub(super) fn neighbours(&self, rank: usize, count: usize) -> Vec<&[u8]> {
        if count == 0 {
            return Vec::new();
        }
        let (set, own) = (&self.snapshot.signatures, self.sums(rank));
        let shortlist =
            nearest(set, set.get(rank), Goal { top: Some(Estimator::shortlist_length(count)), max_hamming: u32::MAX });
        let mut found = Vec::new();
        for other in shortlist.iter().map(|near| near.rank() as usize).filter(|&other| other != rank) {
            let cosine = own.as_ref().zip(self.sums(other)).map_or(0.0, |(own, other)| sums_cosine(own, &other));
            found.push((cosine, self.snapshot.keys.get(other)));
        }
        // The sort is stable, so without sums the order by bits stands.
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        found.into_iter().take(count).map(|near| near.1).collect()
    }
}
