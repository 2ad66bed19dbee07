//! Checks every checksum of a run folder.

use std::path::Path;

use super::{Folder, Manifest, PendingEpoch, Run, StoreError, StoredSums};
use crate::sketch::Epoch;

#[derive(Debug, Default)]
pub struct Verdict {
    pub files: usize,
    pub faults: Vec<StoreError>,
}

impl Verdict {
    fn note<T>(&mut self, result: Result<T, StoreError>) -> Option<T> {
        self.files += 1;
        result.map_err(|fault| self.faults.push(fault)).ok()
    }

    fn epoch_files(&mut self, folder: &Folder, manifest: &Manifest) {
        for (name, sum) in &manifest.files {
            self.note(sum.verify(&folder.epoch_path(manifest.index).join(name)));
        }
    }

    fn sums(&mut self, run: &Run, sums: &StoredSums, at_epoch_end: bool) {
        for (path, sum) in sums.paths(&run.folder) {
            self.note(sum.verify(&path));
        }
        if at_epoch_end && run.settings.needs_totals() {
            self.note(sums.totals(&run.folder));
        }
    }
}

/// Goes on past damage, so that one call names all of it.
pub fn verify(path: &Path) -> Result<Verdict, StoreError> {
    let run = Run::open(path)?;
    let (folder, mut verdict) = (&run.folder, Verdict { files: 1, faults: Vec::new() });
    verdict.note(folder.pool(&run.settings));
    verdict.note(folder.lists());
    if folder.has_table() || run.settings.needs_table() && !folder.epochs()?.is_empty() {
        verdict.note(folder.table(&run.settings));
    }
    let checkpoint = verdict.note(folder.checkpoint());
    let published = folder.epochs()?;
    // The checkpoint's last epoch must be there too, unless a crash came just before its manifest.
    let closed = checkpoint.as_ref().filter(|checkpoint| checkpoint.closing.is_none()).and_then(|checkpoint| {
        checkpoint.pending.first().map_or(checkpoint.epoch, |first| first.manifest.index).previous()
    });
    let last = published.last().copied().max(closed);
    let first = if run.settings.keep_epochs.is_some() { published.first().copied().or(last) } else { Some(Epoch(0)) };
    for epoch in first.zip(last).into_iter().flat_map(|(first, last)| first.0..=last.0).map(Epoch) {
        let faults = verdict.faults.len();
        if let Some(manifest) = verdict.note(folder.manifest(epoch)) {
            // The oldest epoch may build on the files of some that have been pruned.
            let base = manifest.delta.filter(|_| Some(epoch) == first).map_or(epoch, |delta| delta.base);
            for retired in (base.0..epoch.0).map(Epoch) {
                if let Some(manifest) = verdict.note(folder.stored_manifest(retired)) {
                    verdict.epoch_files(folder, &manifest);
                }
            }
            verdict.epoch_files(folder, &manifest);
            manifest.sums.iter().for_each(|sums| verdict.sums(&run, sums, true));
        }
        // A run that is still going may have pruned the epoch meanwhile.
        if verdict.faults.len() > faults && published.contains(&epoch) && folder.epochs()?.first() > Some(&epoch) {
            verdict.faults.truncate(faults);
        }
    }
    if let Some(checkpoint) = checkpoint {
        let faults = verdict.faults.len();
        let at_end = checkpoint.epoch_sums.as_ref().map(|(_, sums)| sums);
        at_end
            .into_iter()
            .filter(|sums| Folder::is_checkpoints(&sums.top.folder))
            .for_each(|sums| verdict.sums(&run, sums, true));
        checkpoint.sums.iter().filter(|&sums| Some(sums) != at_end).for_each(|sums| verdict.sums(&run, sums, false));
        for (_, path, sum) in checkpoint.cells.iter().flat_map(|cells| cells.paths(folder)) {
            verdict.note(sum.verify(&path));
        }
        for (path, sum) in checkpoint.documents.iter().flat_map(|volume| volume.files(folder)) {
            verdict.note(sum.verify_start(&path));
        }
        if let Some(basis) = &checkpoint.basis {
            verdict.note(basis.file.sum.verify(&basis.file.path(folder)));
        }
        for PendingEpoch { manifest } in &checkpoint.pending {
            for (name, sum) in &manifest.files {
                verdict.note(sum.verify(&path.join(Folder::pending_name(manifest.index)).join(name)));
            }
        }
        // Or replaced its sums.
        if verdict.faults.len() > faults && folder.checkpoint().is_ok_and(|now| now != checkpoint) {
            verdict.faults.truncate(faults);
        }
    }
    Ok(verdict)
}
