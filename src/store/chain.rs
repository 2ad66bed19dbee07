//! Reads an epoch that is stored as changes: from the last whole epoch before it, and the deltas since.

use super::snapshot_delta::Rebuilt;
use super::tables::{PAIRS_DELTA, SNAPSHOT_DELTA};
use super::{EpochFiles, Manifest, Pair, Run, Scores, StoreError, pairs_delta};
use crate::sketch::{Arrival, Epoch, Snapshot};

/// Stands at one epoch, and can move on to the next.
pub struct Chain<'a> {
    run: &'a Run,
    scores: Scores,
    pub epoch: Epoch,
    snapshot: Rebuilt,
    /// `None` if the pairs are not wanted.
    pairs: Option<Vec<Pair>>,
}

impl<'a> Chain<'a> {
    /// Stands at `epoch`, which is `base` or one that builds on it.
    pub fn open(run: &'a Run, base: Epoch, epoch: Epoch, with_pairs: bool) -> Result<Self, StoreError> {
        let (files, scores) =
            (EpochFiles::of(&run.folder, &run.folder.stored_manifest(base)?), Scores::of(&run.settings));
        let (snapshot, arrivals) = files.snapshot(&run.settings)?;
        let pairs = with_pairs.then(|| files.ranked_pairs(&snapshot, &scores)).transpose()?;
        let snapshot = Rebuilt::new(snapshot, run.settings.is_documents().then_some(arrivals));
        let mut chain = Self { run, scores, epoch: base, snapshot, pairs };
        while chain.epoch < epoch {
            chain.advance(&run.folder.stored_manifest(chain.epoch.next())?)?;
        }
        Ok(chain)
    }

    /// `manifest` is that of the next epoch.
    pub fn advance(&mut self, manifest: &Manifest) -> Result<(), StoreError> {
        let files = EpochFiles::of(&self.run.folder, manifest);
        let malformed = || files.damaged("its changes do not fit the epoch before");
        let alignment = self.snapshot.apply(&files.delta(SNAPSHOT_DELTA)?).ok_or_else(malformed)?;
        if let Some(pairs) = &mut self.pairs {
            let delta = files.delta(PAIRS_DELTA)?;
            let next = pairs_delta::apply(pairs, &delta, &alignment.moved(), alignment.after(), &self.scores);
            *pairs = next.filter(|next| next.len() as u64 == manifest.pairs).ok_or_else(malformed)?;
        }
        self.epoch = manifest.index;
        if alignment.after() as u64 == manifest.keys { Ok(()) } else { Err(malformed()) }
    }

    pub fn snapshot(&self) -> (Snapshot, Vec<Arrival>) {
        self.snapshot.snapshot()
    }

    /// The snapshot, and the pairs with their scores.
    pub fn contents(&self) -> (Snapshot, Vec<Pair>) {
        let (snapshot, mut pairs) = (self.snapshot().0, self.pairs.clone().unwrap_or_default());
        self.scores.fill_in(&mut pairs, &snapshot);
        (snapshot, pairs)
    }
}
