//! Writes the files of one epoch after another, whole or as changes.

use std::sync::Arc;

use super::alignment::{Alignment, CommonOrder};
use super::manifest::Delta;
use super::tables::{PAIRS_DELTA, SNAPSHOT_DELTA};
use super::{EpochFiles, Manifest, Pair, PairChanges, Run, Scores, StoreError, pairs_delta, snapshot_delta, vectors};
use crate::search::{labelled_components, name_clusters};
use crate::settings::Store;
use crate::sketch::{Arrival, Snapshot, Step};

/// Reading an epoch takes a pass over the keys for each delta, however small, so a whole epoch comes at least this often.
const MOST_DELTAS: u32 = 63;
/// It also comes once the deltas, unpacked, would be this many times as large as the snapshot. That keeps a read within
/// three times that of a whole epoch.
const MOST_DELTA_SIZE: u64 = 3;

/// An epoch that has been searched. Its manifest still lacks what the files will say.
pub struct FinishedEpoch {
    pub manifest: Manifest,
    pub snapshot: Arc<Snapshot>,
    /// How the snapshot came from that of the last `FinishedEpoch`.
    pub step: Arc<Step>,
    pub arrivals: Vec<Arrival>,
    pub pairs: PairChanges,
    /// The label and the rank of each key that is in a cluster; `None` unless the dataflow keeps clusters.
    pub labels: Option<Vec<(u32, u32)>>,
}

/// What is needed of the epoch before, to tell how the next one differs.
#[derive(Default)]
struct Previous {
    snapshot: Arc<Snapshot>,
    has_pairs: bool,
    /// `None` for a whole epoch.
    delta: Option<Delta>,
}

pub struct EpochWriter {
    run: Run,
    scores: Scores,
    /// Of the last epoch that the dataflow has finished, which its changes refer to.
    pairs: Vec<Pair>,
    /// `None` until this call has written an epoch. The dataflow starts from nothing, so its first changes say nothing
    /// about the epoch that is on the disk.
    written: Option<Previous>,
}

impl EpochWriter {
    pub fn new(run: Run) -> Self {
        Self { scores: Scores::of(&run.settings), run, pairs: Vec::new(), written: None }
    }

    /// For an epoch that is on the disk already.
    pub fn pass_over(&mut self, epoch: FinishedEpoch) {
        epoch.pairs.apply(&mut self.pairs, &epoch.step.moved);
    }

    /// The epoch before this one, with all its pairs.
    fn read_previous(&self, manifest: &Manifest) -> Result<(Previous, Vec<Pair>), StoreError> {
        let previous = manifest.index.previous().map(|epoch| self.run.folder.manifest(epoch)).transpose()?;
        let is_needed = |previous: &Manifest| previous.pairs > 0 || self.run.settings.store == Store::Changes;
        let Some(previous) = previous.filter(is_needed) else { return Ok(Default::default()) };
        let mut view = self.run.view(previous)?;
        let pairs = view.pairs()?;
        view.snapshot.vectors = self.run.vectors(&view.manifest, &view.snapshot.keys)?;
        Ok((
            Previous { snapshot: Arc::new(view.snapshot), has_pairs: !pairs.is_empty(), delta: view.manifest.delta },
            pairs,
        ))
    }

    /// The snapshot's delta and the ranks whose stored vectors have changed, unless it is time for a whole epoch.
    fn delta(
        &self,
        epoch: &FinishedEpoch,
        before: &Previous,
        alignment: &Alignment,
    ) -> Option<(Delta, [Vec<u8>; 2], Vec<usize>)> {
        let previous = epoch.manifest.index.previous().filter(|_| self.run.settings.store == Store::Changes)?;
        let Delta { base, bytes } = before.delta.unwrap_or(Delta { base: previous, bytes: 0 });
        let sections = snapshot_delta::encode(&before.snapshot, &epoch.snapshot, &epoch.arrivals, alignment);
        let (dimensions, mut changed) = (self.run.settings.dimensions.unwrap_or(0), Vec::new());
        if dimensions > 0 {
            changed = vectors::changed(&before.snapshot.vectors, &epoch.snapshot.vectors, alignment);
        }
        let bytes = bytes + (sections.iter().map(Vec::len).sum::<usize>() + changed.len() * dimensions) as u64;
        // A key takes about 16 bytes beside its signature and its vector.
        let whole = (epoch.snapshot.len() * (self.run.settings.bits.bytes() + dimensions + 16)) as u64;
        let is_short = epoch.manifest.index.0 - base.0 <= MOST_DELTAS && bytes <= MOST_DELTA_SIZE * whole;
        is_short.then_some((Delta { base, bytes }, sections, changed))
    }

    /// Returns the manifest, which is still to be published.
    pub fn write(&mut self, mut epoch: FinishedEpoch) -> Result<Manifest, StoreError> {
        let places = epoch.pairs.apply(&mut self.pairs, &epoch.step.moved);
        let PairChanges { withdrawn, added } = std::mem::take(&mut epoch.pairs);
        let (snapshot, pairs, is_first) = (&*epoch.snapshot, &self.pairs, self.written.is_none());
        // The old pairs and the new that may differ. In the first epoch of a call, those are all.
        let (before, old) =
            self.written.take().map_or_else(|| self.read_previous(&epoch.manifest), |last| Ok((last, withdrawn)))?;
        let added = Some(added).filter(|_| !is_first);
        let (new, place) = (added.as_ref().unwrap_or(pairs), |at: usize| if is_first { at as u32 } else { places[at] });

        let mut files = EpochFiles::create(self.run.folder.epoch_path(epoch.manifest.index))?;
        let is_compared = before.has_pairs || self.run.settings.store == Store::Changes;
        let alignment =
            if is_compared { Alignment::of(&before.snapshot.keys, &snapshot.keys) } else { Alignment::default() };
        let order = CommonOrder::new(&alignment, &before.snapshot.keys, &snapshot.keys);
        let (mut added, mut withdrawn, mut stored_as) = (pairs.len() as u64, 0, None);
        let delta = self.delta(&epoch, &before, &alignment);
        if self.run.settings.is_reduced() {
            files.write_vectors(&self.run.settings, snapshot, delta.as_ref().map(|(.., changed)| &changed[..]))?;
        }
        if let Some((delta, sections, _)) = delta {
            files.write_delta(SNAPSHOT_DELTA, &sections)?;
            let encoded = pairs_delta::encode(&old, new, place, &order, &self.scores);
            files.write_delta(PAIRS_DELTA, &encoded.sections)?;
            (added, withdrawn, stored_as) = (encoded.added, encoded.withdrawn, Some(delta));
        } else {
            files.write_snapshot(&self.run.settings, snapshot, &epoch.arrivals)?;
            if before.has_pairs {
                let rows = order.changes(&old, new);
                files.write_changes(&self.scores, [&before.snapshot, snapshot], &order, &rows)?;
                added = rows.iter().filter(|row| row.1 > 0).count() as u64;
                withdrawn = rows.len() as u64 - added;
            }
            if epoch.manifest.search.is_some() {
                files.write_pairs(&self.scores, snapshot, pairs)?;
            }
            // For documents, one pass over the pairs takes less time and memory than arranging them would.
            let of_documents = || labelled_components(snapshot.len(), pairs.iter().map(|pair| (pair.a, pair.b)));
            if self.run.settings.keeps_clusters() {
                let labels = epoch.labels.unwrap_or_else(of_documents);
                files.write_clusters(snapshot, &name_clusters(labels, &epoch.arrivals))?;
            }
        }
        self.written =
            Some(Previous { snapshot: epoch.snapshot.clone(), has_pairs: !pairs.is_empty(), delta: stored_as });
        Ok(Manifest {
            keys: snapshot.len() as u64,
            pairs: pairs.len() as u64,
            pairs_added: added,
            pairs_withdrawn: withdrawn,
            threshold: self.run.settings.least_cosine(),
            jaccard: self.run.settings.jaccard,
            delta: stored_as,
            files: files.sums,
            ..epoch.manifest
        })
    }
}
