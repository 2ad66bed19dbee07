//! The keys of some stretch of a run: a snapshot as it was published, or what a range of epochs added to the sums.

use super::Estimator;
use super::bridge::Bridge;
use super::difference::Difference;
use crate::error::{Error, ErrorKind};
use crate::search::{Goal, nearest};
use crate::sketch::{Epoch, Signatures, Snapshot, Strings};
use crate::store::{Manifest, Run, StoreError};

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

impl From<PeriodError> for Error {
    fn from(error: PeriodError) -> Self {
        match error {
            PeriodError::Store(error) => error.into(),
            absent => Self::new(ErrorKind::NotFound, absent),
        }
    }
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

/// Signatures for a span.
pub struct Period {
    pub span: Span,
    /// It has vectors unless it is a published snapshot of plain sums.
    pub snapshot: Snapshot,
    /// Whether it is signed by the basis of its own time, in a run that has one.
    pub(super) is_published: bool,
    /// Whether the run has `--dimensions`. Its neighbours are then found by the vectors alone, as `similar` finds them.
    is_reduced: bool,
}

impl Period {
    /// An epoch's published signatures, for keys with a count of at least `least`.
    pub fn published(run: &Run, last: Manifest, least: f64) -> Result<Self, StoreError> {
        let (whole, least) = (run.view(last.clone())?.snapshot, run.settings.stored_count(least));
        let (mut keys, mut counts, mut signatures) =
            (Strings::default(), Vec::new(), Signatures::new(run.settings.bits));
        for rank in (0..whole.len()).filter(|&rank| whole.counts[rank] >= least) {
            keys.push(whole.keys.get(rank));
            counts.push(whole.counts[rank]);
            signatures.push(whole.signatures.get(rank));
        }
        let mut snapshot = Snapshot::from_columns(keys, counts, signatures);
        snapshot.vectors = run.vectors(&last, &snapshot.keys)?;
        Ok(Self {
            span: Span { first: None, last },
            snapshot,
            is_published: true,
            is_reduced: run.settings.is_reduced(),
        })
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
        let (keys, least) = (run.view(span.last.clone())?.snapshot.keys, run.settings.stored_count(least).max(1));
        let snapshot = Difference { before, after, model }.snapshot(run, &keys, least)?;
        Ok(Self { span, snapshot, is_published: false, is_reduced: run.settings.is_reduced() })
    }

    /// Takes out what has only been a change of basis between this period and a later one.
    pub(super) fn carry_to(&mut self, run: &Run, later: Epoch) -> Result<(), StoreError> {
        let Some(rotation) = run.settings.rotation().filter(|_| self.is_published) else { return Ok(()) };
        let Snapshot { keys, vectors, signatures, .. } = &mut self.snapshot;
        for bridge in Bridge::between(run, self.span.last.index, later) {
            let bridge = bridge?;
            keys.iter().enumerate().for_each(|(rank, key)| bridge.carry(key, vectors.get_mut(rank)));
        }
        for (rank, vector) in vectors.iter().enumerate() {
            signatures.get_mut(rank).copy_from_slice(rotation.sign(vector).words());
        }
        Ok(())
    }

    pub(super) fn vector(&self, rank: usize) -> Option<&[i8]> {
        (!self.snapshot.vectors.is_empty()).then(|| self.snapshot.vectors.get(rank))
    }

    /// The `count` keys nearest to this one, nearest first.
    pub fn neighbours(&self, rank: usize, count: usize) -> Vec<&[u8]> {
        let Snapshot { keys, signatures: set, vectors, .. } = &self.snapshot;
        if count == 0 {
            return Vec::new();
        } else if self.is_reduced {
            return vectors.nearest(rank, count).into_iter().map(|near| keys.get(near.0)).collect();
        }
        let shortlist =
            nearest(set, set.get(rank), Goal { top: Some(Estimator::shortlist_length(count)), max_hamming: u32::MAX });
        let mut found = Vec::new();
        for other in shortlist.iter().map(|near| near.rank() as usize).filter(|&other| other != rank) {
            found.push((if vectors.is_empty() { 0.0 } else { vectors.cosine(rank, other) }, keys.get(other)));
        }
        // The sort is stable, so without sums the order by bits stands.
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        found.into_iter().take(count).map(|near| near.1).collect()
    }
}
