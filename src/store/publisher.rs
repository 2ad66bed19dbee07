//! Writes epochs and checkpoints, in the order that lets a crash at any point leave a whole run.
//!
//! An epoch becomes visible only once a checkpoint holds all its records. What is published therefore never has to be
//! made again, and stays true whatever becomes of the inputs.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use super::epoch_writer::EpochWriter;
use super::{Checkpoint, EpochFiles, FinishedEpoch, Folder, Manifest, PendingEpoch, Run, StoreError};
use crate::sketch::{Epoch, Snapshot};

pub struct Publisher {
    run: Run,
    epochs: EpochWriter,
    pending: Vec<PendingEpoch>,
    /// The epochs that are written, and wait for a checkpoint.
    held: Vec<Manifest>,
    /// No epoch is pruned from this one on, since `--publish` has yet to copy it.
    first_uncopied: Arc<AtomicU32>,
    /// The folders of the checkpoints that have come here. Only those are ever deleted, since the workers may already be
    /// writing the sums of later checkpoints beside them.
    in_use: Vec<String>,
}

impl Publisher {
    pub fn new(run: Run, checkpoint: &Checkpoint, first_uncopied: Arc<AtomicU32>) -> Self {
        Self {
            epochs: EpochWriter::new(run.clone()),
            run,
            pending: Vec::new(),
            held: Vec::new(),
            first_uncopied,
            in_use: checkpoint.folders(),
        }
    }

    /// Makes the held epochs visible, and returns them.
    fn release(&mut self, in_use: &[String]) -> Result<Vec<Manifest>, StoreError> {
        let (released, folder) = (std::mem::take(&mut self.held), &self.run.folder);
        released.iter().try_for_each(|manifest| folder.publish(manifest))?;
        if let Some(keep) = self.run.settings.keep_epochs.filter(|_| !released.is_empty()) {
            folder.prune(keep, Epoch(self.first_uncopied.load(Ordering::Acquire)), in_use)?;
        }
        Ok(released)
    }

    /// Returns the epochs that it publishes. It holds a copy of their manifests, so a crash between the two loses none.
    pub fn checkpoint(&mut self, checkpoint: Checkpoint) -> Result<Vec<Manifest>, StoreError> {
        let mut held = self.held.clone();
        let checkpoint = Checkpoint { closing: held.pop(), held, pending: self.pending.clone(), ..checkpoint };
        self.run.folder.write_checkpoint(&checkpoint)?;
        let needed = checkpoint.folders();
        let released = self.release(&needed)?;
        let before = std::mem::replace(&mut self.in_use, needed);
        before
            .iter()
            .filter(|name| !self.in_use.contains(name))
            .try_for_each(|name| self.run.folder.drop_unused(name))?;
        Ok(released)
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

    /// The epoch's files come first, then the checkpoint, and last the manifests. Returns the epochs that it publishes,
    /// which without a checkpoint are none.
    pub fn write(
        &mut self,
        mut epoch: FinishedEpoch,
        checkpoint: Option<Checkpoint>,
    ) -> Result<Vec<Manifest>, StoreError> {
        self.attach_sums(&mut epoch.manifest, checkpoint.as_ref());
        self.held.push(self.epochs.write(epoch)?);
        checkpoint.map_or(Ok(Vec::new()), |checkpoint| self.checkpoint(checkpoint))
    }

    /// For an epoch that a stop had left pending. The checkpoint on the disk has its records already.
    pub fn write_pending(&mut self, epoch: FinishedEpoch) -> Result<Vec<Manifest>, StoreError> {
        self.write(epoch, None)?;
        self.release(&self.in_use.clone())
    }

    /// For an epoch that was published before a crash, and that the search has gone through again.
    pub fn pass_over(&mut self, epoch: FinishedEpoch) {
        self.epochs.pass_over(epoch);
    }
}
