//! Writes epochs and checkpoints, in the order that lets a crash at any point leave a whole run.

use super::epoch_writer::EpochWriter;
use super::{Checkpoint, EpochFiles, FinishedEpoch, Folder, Manifest, PendingEpoch, Run, StoreError};
use crate::sketch::Snapshot;

pub struct Publisher {
    run: Run,
    epochs: EpochWriter,
    pending: Vec<PendingEpoch>,
    /// The folders of the checkpoints that have come here. Only those are ever deleted, since the workers may already be
    /// writing the sums of later checkpoints beside them.
    in_use: Vec<String>,
}

impl Publisher {
    pub fn new(run: Run, checkpoint: &Checkpoint) -> Self {
        Self { epochs: EpochWriter::new(run.clone()), run, pending: Vec::new(), in_use: checkpoint.folders() }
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

    /// Leaves an epoch to the next resume. The checkpoint that ends every stop will name it, so its own is not written.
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
            if self.run.settings.is_reduced() || self.run.settings.has_true_cosines() {
                files.write_vectors(&self.run.settings, snapshot, None)?;
            }
            manifest.files = files.sums;
        }
        self.pending.push(PendingEpoch { manifest });
        self.in_use.extend(checkpoint.iter().flat_map(Checkpoint::folders));
        Ok(())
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
        let manifest = self.epochs.write(epoch)?;
        let needed =
            checkpoint.map(|checkpoint| self.write_checkpoint(checkpoint, Some(manifest.clone()))).transpose()?;
        self.run.folder.publish(&manifest)?;
        self.run.settings.keep_epochs.map_or(Ok(()), |keep| self.run.folder.prune(keep))?;
        needed.map_or(Ok(()), |needed| self.keep_only(needed))?;
        Ok(manifest)
    }

    /// For an epoch that was published before a crash, and that the search has gone through again.
    pub fn pass_over(&mut self, epoch: FinishedEpoch) {
        self.epochs.pass_over(epoch);
    }
}
