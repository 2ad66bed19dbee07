//! Writes the files of one epoch after another, whole or as changes.

use std::sync::Arc;

use super::alignment::{Alignment, CommonOrder};
use super::manifest::Delta;
use super::tables::{PAIRS_DELTA, SNAPSHOT_DELTA};
use super::{EpochFiles, Manifest, Pair, PairChanges, Run, Scores, StoreError, pairs_delta, snapshot_delta};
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
    /// The label and the rank of each key that is in a cluster; `None` if clusters are not kept.
    pub labels: Option<Vec<(u32, u32)>>,
}

#[derive(Default)]
struct Contents {
    snapshot: Arc<Snapshot>,
    pairs: Vec<Pair>,
    /// `None` for a whole epoch.
    delta: Option<Delta>,
}

pub struct EpochWriter {
    run: Run,
    scores: Scores,
    /// The last epoch that the dataflow has finished, which its changes refer to.
    last: Contents,
    /// Whether that is also the last on the disk. After a resume it is not: the dataflow starts from nothing.
    has_written_last: bool,
    /// An old list of pairs, whose memory serves again.
    spare: Vec<Pair>,
}

impl EpochWriter {
    pub fn new(run: Run) -> Self {
        Self {
            scores: Scores::of(&run.settings),
            run,
            last: Contents::default(),
            has_written_last: false,
            spare: Vec::new(),
        }
    }

    /// Takes the epoch's pairs in, and returns the last epoch.
    fn advance(&mut self, epoch: &mut FinishedEpoch) -> Contents {
        let pairs = std::mem::take(&mut epoch.pairs).apply(
            &self.last.pairs,
            &epoch.step.moved,
            std::mem::take(&mut self.spare),
        );
        std::mem::replace(&mut self.last, Contents { snapshot: epoch.snapshot.clone(), pairs, delta: None })
    }

    /// For an epoch that is on the disk already.
    pub fn pass_over(&mut self, mut epoch: FinishedEpoch) {
        self.spare = self.advance(&mut epoch).pairs;
    }

    fn read_previous(&self, manifest: &Manifest) -> Result<Contents, StoreError> {
        let previous = manifest.index.previous().map(|epoch| self.run.folder.manifest(epoch)).transpose()?;
        let is_needed = |previous: &Manifest| previous.pairs > 0 || self.run.settings.store == Store::Changes;
        let Some(previous) = previous.filter(is_needed) else { return Ok(Contents::default()) };
        let view = self.run.view(previous)?;
        Ok(Contents { pairs: view.pairs()?, snapshot: Arc::new(view.snapshot), delta: view.manifest.delta })
    }

    /// The snapshot's delta, unless it is time for a whole epoch.
    fn delta(&self, epoch: &FinishedEpoch, before: &Contents, alignment: &Alignment) -> Option<(Delta, [Vec<u8>; 2])> {
        let previous = epoch.manifest.index.previous().filter(|_| self.run.settings.store == Store::Changes)?;
        let Delta { base, bytes } = before.delta.unwrap_or(Delta { base: previous, bytes: 0 });
        let sections = snapshot_delta::encode(&before.snapshot, &epoch.snapshot, &epoch.arrivals, alignment);
        let bytes = bytes + sections.iter().map(|section| section.len() as u64).sum::<u64>();
        // A key takes about 16 bytes beside its signature.
        let whole = (epoch.snapshot.len() * (self.run.settings.bits.bytes() + 16)) as u64;
        let is_short = epoch.manifest.index.0 - base.0 <= MOST_DELTAS && bytes <= MOST_DELTA_SIZE * whole;
        is_short.then_some((Delta { base, bytes }, sections))
    }

    /// Returns the manifest, which is still to be published.
    pub fn write(&mut self, mut epoch: FinishedEpoch) -> Result<Manifest, StoreError> {
        let mut before = self.advance(&mut epoch);
        if !std::mem::replace(&mut self.has_written_last, true) {
            before = self.read_previous(&epoch.manifest)?;
        }
        let (snapshot, pairs) = (&*epoch.snapshot, &self.last.pairs);
        let mut files = EpochFiles::create(self.run.folder.epoch_path(epoch.manifest.index))?;
        let is_compared = !before.pairs.is_empty() || self.run.settings.store == Store::Changes;
        let alignment =
            if is_compared { Alignment::of(&before.snapshot.keys, &snapshot.keys) } else { Alignment::default() };
        let order = CommonOrder::new(&alignment, &before.snapshot.keys, &snapshot.keys);
        let (mut added, mut withdrawn) = (pairs.len() as u64, 0);
        if let Some((delta, sections)) = self.delta(&epoch, &before, &alignment) {
            files.write_delta(SNAPSHOT_DELTA, &sections)?;
            let encoded = pairs_delta::encode(&before.pairs, pairs, &order, &self.scores);
            files.write_delta(PAIRS_DELTA, &encoded.sections)?;
            (added, withdrawn, self.last.delta) = (encoded.added, encoded.withdrawn, Some(delta));
        } else {
            files.write_snapshot(&self.run.settings, snapshot, &epoch.arrivals)?;
            if !before.pairs.is_empty() {
                let rows = order.changes(&before.pairs, pairs);
                files.write_changes(&self.scores, [&before.snapshot, snapshot], &order, &rows)?;
                added = rows.iter().filter(|row| row.1 > 0).count() as u64;
                withdrawn = rows.len() as u64 - added;
            }
            if epoch.manifest.search.is_some() {
                files.write_pairs(&self.scores, snapshot, pairs)?;
            }
            if let Some(labels) = epoch.labels {
                files.write_clusters(snapshot, &crate::search::name_clusters(labels, &epoch.arrivals))?;
            }
        }
        self.spare = before.pairs;
        Ok(Manifest {
            keys: snapshot.len() as u64,
            pairs: pairs.len() as u64,
            pairs_added: added,
            pairs_withdrawn: withdrawn,
            threshold: self.run.settings.threshold,
            delta: self.last.delta,
            files: files.sums,
            ..epoch.manifest
        })
    }
}
