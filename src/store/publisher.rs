//! Writes epochs and checkpoints, in the order that lets a crash at any point leave a whole run.

use std::sync::Arc;

use super::{Checkpoint, EpochFiles, Folder, Manifest, Pair, PairChanges, PendingEpoch, Run, Scores, StoreError};
use crate::sketch::{Arrival, Snapshot};

/// An epoch that has been searched. Its manifest still lacks what the files will say.
pub struct FinishedEpoch {
    pub manifest: Manifest,
    pub snapshot: Arc<Snapshot>,
    pub arrivals: Vec<Arrival>,
    pub pairs: PairChanges,
    /// The rank of each cluster's name with that of each member; `None` if clusters are not kept.
    pub clusters: Option<Vec<(u32, u32)>>,
}

/// A snapshot with its pairs in order.
type Written = (Arc<Snapshot>, Vec<Pair>);

pub struct Publisher {
    run: Run,
    scores: Scores,
    /// The last epoch that this process wrote.
    last: Option<Written>,
    pending: Vec<PendingEpoch>,
    /// The folders that the last checkpoint needs. Only those are ever deleted, since the workers may already be
    /// writing the sums of later checkpoints beside them.
    in_use: Vec<String>,
}

/// Both lists in the order of their keys, without what one withdraws and the other adds again.
fn interleave(withdrawn: &[Pair], before: &Snapshot, added: &[Pair], after: &Snapshot) -> Vec<(Pair, i8)> {
    fn names<'a>(snapshot: &'a Snapshot, pair: &Pair) -> [&'a [u8]; 2] {
        [pair.a, pair.b].map(|rank| snapshot.keys.get(rank as usize))
    }
    let (mut withdrawn, mut rows) = (withdrawn.iter().peekable(), Vec::new());
    for new in added {
        let mut stays = false;
        while let Some(old) = withdrawn.next_if(|old| names(before, old) <= names(after, new)) {
            stays = old.score == new.score && names(before, old) == names(after, new);
            rows.extend((!stays).then_some((*old, -1)));
        }
        rows.extend((!stays).then_some((*new, 1)));
    }
    rows.extend(withdrawn.map(|old| (*old, -1)));
    rows
}

impl Publisher {
    pub fn new(run: Run, checkpoint: &Checkpoint) -> Self {
        Self { scores: Scores::of(&run.settings), run, last: None, pending: Vec::new(), in_use: checkpoint.folders() }
    }

    fn write_checkpoint(&self, checkpoint: Checkpoint, closing: Option<Manifest>) -> Result<Vec<String>, StoreError> {
        let checkpoint = Checkpoint { closing, pending: self.pending.clone(), ..checkpoint };
        self.run.folder.write_checkpoint(&checkpoint).map(|()| checkpoint.folders())
    }

    fn keep_only(&mut self, needed: Vec<String>) -> Result<(), StoreError> {
        let before = std::mem::replace(&mut self.in_use, needed);
        before.iter().filter(|name| !self.in_use.contains(name)).try_for_each(|name| self.run.folder.drop_unused(name))
    }

    pub fn checkpoint(&mut self, checkpoint: Checkpoint) -> Result<(), StoreError> {
        let needed = self.write_checkpoint(checkpoint, None)?;
        self.keep_only(needed)
    }

    /// Lets an epoch that keeps its sums name them.
    fn attach_sums(&self, manifest: &mut Manifest, checkpoint: Option<&Checkpoint>) {
        if let Some(checkpoint) = checkpoint.filter(|_| self.run.settings.keep_sums) {
            manifest.sums.clone_from(&checkpoint.sums);
        }
    }

    /// Leaves an epoch to the next resume. Every checkpoint from now on names it.
    pub fn postpone(
        &mut self,
        mut manifest: Manifest,
        snapshot: &Snapshot,
        checkpoint: Option<Checkpoint>,
    ) -> Result<(), StoreError> {
        self.attach_sums(&mut manifest, checkpoint.as_ref());
        if !self.run.settings.is_documents() {
            let mut files = EpochFiles::create(self.run.folder.path().join(Folder::pending_name(manifest.index)))?;
            files.write_snapshot(&self.run.settings, snapshot, &[])?;
            manifest.files = files.sums;
        }
        self.pending.push(PendingEpoch { manifest });
        checkpoint.map_or(Ok(()), |checkpoint| self.checkpoint(checkpoint))
    }

    /// The same for an epoch that an earlier run has already stored.
    pub fn postpone_again(&mut self, pending: PendingEpoch) {
        self.pending.push(pending);
    }

    /// The epoch's files come first, then the checkpoint, and last the manifest. The checkpoint holds a copy of the
    /// manifest, so a crash between the two loses no epoch.
    pub fn publish(
        &mut self,
        mut epoch: FinishedEpoch,
        checkpoint: Option<Checkpoint>,
    ) -> Result<Manifest, StoreError> {
        self.attach_sums(&mut epoch.manifest, checkpoint.as_ref());
        let manifest = Manifest { threshold: self.run.settings.threshold, ..self.write_files(epoch)? };
        let needed =
            checkpoint.map(|checkpoint| self.write_checkpoint(checkpoint, Some(manifest.clone()))).transpose()?;
        self.run.folder.publish(&manifest)?;
        self.run.settings.keep_epochs.map_or(Ok(()), |keep| self.run.folder.prune(keep))?;
        needed.map_or(Ok(()), |needed| self.keep_only(needed))?;
        Ok(manifest)
    }

    /// The epoch before, the pairs of it that stay, and those that are withdrawn. After a resume the dataflow knows
    /// nothing of that epoch and adds every pair anew, so all the stored ones count as withdrawn.
    fn before(&mut self, epoch: &mut FinishedEpoch) -> Result<(Written, Vec<Pair>), StoreError> {
        if let Some((before, mut pairs)) = self.last.take() {
            let withdrawn = std::mem::take(&mut epoch.pairs.withdrawn);
            let mut rest = withdrawn.iter().peekable();
            pairs.retain(|pair| rest.next_if_eq(&pair).is_none());
            return Ok(((before, pairs), withdrawn));
        }
        let manifest = epoch.manifest.index.previous().map(|epoch| self.run.folder.manifest(epoch)).transpose()?;
        let view =
            manifest.filter(|manifest| manifest.pairs > 0).map(|manifest| self.run.view(manifest)).transpose()?;
        let withdrawn = view.as_ref().map_or(Ok(Vec::new()), |view| view.pairs())?;
        Ok(((Arc::new(view.map(|view| view.snapshot).unwrap_or_default()), Vec::new()), withdrawn))
    }

    fn write_files(&mut self, mut epoch: FinishedEpoch) -> Result<Manifest, StoreError> {
        let ((before, mut pairs), withdrawn) = self.before(&mut epoch)?;
        let FinishedEpoch { mut manifest, snapshot, arrivals, pairs: PairChanges { mut added, .. }, clusters } = epoch;
        let mut files = EpochFiles::create(self.run.folder.epoch_path(manifest.index))?;
        files.write_snapshot(&self.run.settings, &snapshot, &arrivals)?;
        manifest.pairs_added = added.len() as u64;
        if !pairs.is_empty() || !withdrawn.is_empty() {
            let rows = interleave(&withdrawn, &before, &added, &snapshot);
            let row = |at: usize| (if rows[at].1 < 0 { &*before } else { &*snapshot }, rows[at].0, rows[at].1);
            files.write_pairs(true, &self.scores, rows.len(), row)?;
            manifest.pairs_added = rows.iter().filter(|row| row.1 > 0).count() as u64;
            manifest.pairs_withdrawn = rows.len() as u64 - manifest.pairs_added;
            let ranks = snapshot.ranks();
            for rank in pairs.iter_mut().flat_map(|pair| [&mut pair.a, &mut pair.b]) {
                *rank = ranks[before.ids[*rank as usize] as usize];
            }
            added.append(&mut pairs);
            added.sort();
        }
        let pairs = added;
        if manifest.search.is_some() {
            files.write_pairs(false, &self.scores, pairs.len(), |at| (&*snapshot, pairs[at], 1))?;
        }
        clusters.map_or(Ok(()), |members| files.write_clusters(&snapshot, &members))?;
        (manifest.keys, manifest.pairs, manifest.files) = (snapshot.len() as u64, pairs.len() as u64, files.sums);
        self.last = Some((snapshot, pairs));
        Ok(manifest)
    }
}
