//! The names in a run folder, and the order in which they come and go.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::error::optional;
use super::sealed::{self, TEMPORARY};
use super::{AtPath, Checkpoint, Manifest, StoreError};
use crate::features::WordLists;
use crate::settings::Settings;
use crate::sketch::{Epoch, FeatureCounts, Pool};

const RUN: &str = "run.json";
const POOL: &str = "pool.bin";
const LISTS: &str = "lists.bin";
const TABLE: &str = "table.bin";
const CHECKPOINT: &str = "checkpoint.json";
const MANIFEST: &str = "manifest.json";
/// The manifest of an epoch that has been pruned, while later epochs still build on its files.
const RETIRED: &str = "retired.json";
const REJECTS: &str = "rejects.jsonl";
const EPOCHS: &str = "epochs";
const SUMS: &str = "sums";
const SPOOL: &str = "spool";
const SESSION: &str = "session";
const LOCK: &str = "lock";
/// What a lock holds. A folder with no settings yet is a run's only if it has this.
const LOCK_MARK: &[u8] = b"streamsig\n";
/// All that a run writes but its lock.
const CONTENTS: [&str; 10] = [RUN, POOL, LISTS, TABLE, CHECKPOINT, REJECTS, EPOCHS, SUMS, SPOOL, SESSION];

#[derive(Serialize, Deserialize)]
struct RunFile {
    settings: Settings,
}

/// The right to write to a folder. The system takes it back when the process ends, however it ends.
#[derive(Debug)]
pub struct FolderLock(#[expect(dead_code, reason = "held, never read")] File);

#[derive(Clone, Debug)]
pub struct Folder(PathBuf);

fn remove(path: &Path) -> Result<(), StoreError> {
    let result = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
    optional(result.at("remove", path)).map(drop)
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>, StoreError> {
    let listing = fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    Ok(optional(listing.at("list", folder))?.unwrap_or_default())
}

fn name_of(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

/// Whether this is the name that an attempt at a run gives its files. All else in the folder is the user's.
fn is_session(name: &str) -> bool {
    name.len() == 16 && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}

impl Folder {
    pub fn new(path: &Path) -> Self {
        Self(path.into())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn rejects_path(&self) -> PathBuf {
        self.0.join(REJECTS)
    }

    pub fn spool_path(&self) -> PathBuf {
        self.0.join(SPOOL)
    }

    fn epoch_name(epoch: Epoch) -> String {
        format!("{EPOCHS}/{epoch:06}")
    }

    pub fn epoch_path(&self, epoch: Epoch) -> PathBuf {
        self.0.join(Self::epoch_name(epoch))
    }

    /// The folder, below this one, for sums that an epoch keeps for good.
    pub fn kept_sums_name(epoch: Epoch) -> String {
        format!("{}/{SUMS}", Self::epoch_name(epoch))
    }

    /// The folder, below this one, for the sums of a checkpoint. No other session of the run uses it.
    pub fn sums_name(session: u64, serial: u64) -> String {
        format!("{SUMS}/{session:016x}-{serial}")
    }

    /// The folder, below this one, for the documents that one session of the run reads.
    pub fn volume_name(session: u64) -> String {
        format!("{SUMS}/{session:016x}-documents")
    }

    /// The folder, below this one, for the snapshot of an epoch that waits for its search.
    pub fn pending_name(epoch: Epoch) -> String {
        format!("{SUMS}/pending-{epoch:06}")
    }

    /// Creates the folder if need be, and takes the lock.
    pub fn lock(&self) -> Result<FolderLock, StoreError> {
        sealed::create_folder(&self.0)?;
        let path = self.0.join(LOCK);
        let is_empty = || path.metadata().ok().is_none_or(|lock| lock.is_file() && lock.len() == 0);
        // The mark is written before all else, and so is looked at after.
        let foreign = CONTENTS.iter().map(|name| self.0.join(name)).find(|path| path.symlink_metadata().is_ok());
        let foreign = foreign.or_else(|| (!is_empty()).then(|| path.clone()));
        let is_marked = || {
            path.metadata().is_ok_and(|lock| lock.len() == LOCK_MARK.len() as u64)
                && fs::read(&path).is_ok_and(|mark| mark == LOCK_MARK)
        };
        let is_run = self.0.join(RUN).is_file();
        if let Some(foreign) = foreign.filter(|_| !is_run && !is_marked()) {
            return Err(StoreError::InTheWay(foreign));
        }
        let mut file = File::options().create(true).append(true).open(&path).at("write to", &self.0)?;
        match file.try_lock() {
            Ok(()) if is_run || !is_empty() => Ok(FolderLock(file)),
            Ok(()) => file.write_all(LOCK_MARK).at("write", &path).map(|()| FolderLock(file)),
            Err(TryLockError::WouldBlock) => Err(StoreError::Locked(self.0.clone())),
            Err(TryLockError::Error(error)) => Err(error).at("lock", &path),
        }
    }

    /// Whether a record has been counted here for good. A run that ended before that can be started anew.
    pub fn holds_work(&self) -> Result<bool, StoreError> {
        let counted = optional(self.checkpoint())?.is_some_and(|checkpoint| checkpoint.has_records());
        Ok(counted || !self.epochs()?.is_empty())
    }

    /// Starts a run in a folder that holds no work. `run.json` comes last, and makes it one.
    pub fn create(
        &self,
        settings: &Settings,
        pool: &Pool,
        lists: &WordLists,
        checkpoint: &Checkpoint,
    ) -> Result<(), StoreError> {
        [RUN, POOL, LISTS, TABLE, CHECKPOINT, REJECTS, SESSION]
            .iter()
            .try_for_each(|name| remove(&self.0.join(name)))?;
        self.epoch_folders()?.into_iter().try_for_each(|epoch| remove(&self.epoch_path(epoch)))?;
        self.drop_leftovers(checkpoint)?;
        sealed::write_binary(&self.0.join(POOL), &pool.values())?;
        sealed::write_binary(&self.0.join(LISTS), lists)?;
        self.write_checkpoint(checkpoint)?;
        self.write_settings(settings)
    }

    pub fn write_settings(&self, settings: &Settings) -> Result<(), StoreError> {
        sealed::write_json(&self.0.join(RUN), &RunFile { settings: settings.clone() })
    }

    pub fn settings(&self) -> Result<Settings, StoreError> {
        let path = self.0.join(RUN);
        if !path.is_file() && self.epochs().unwrap_or_default().is_empty() {
            return Err(StoreError::NoRun(self.0.clone()));
        }
        sealed::read_json::<RunFile>(&path)?.settings.validated().map_err(|error| StoreError::damaged(&path, error))
    }

    /// The version of the format, which is that of the release that last wrote here.
    pub fn format_version(&self) -> Result<u64, StoreError> {
        Ok(sealed::read_json::<sealed::Version>(&self.0.join(RUN))?.format_version)
    }

    pub fn pool(&self, settings: &Settings) -> Result<Pool, StoreError> {
        let values = sealed::read_binary(&self.0.join(POOL))?;
        Ok(Pool::from_values(settings.seed, settings.bits, settings.projection, values))
    }

    pub fn lists(&self) -> Result<WordLists, StoreError> {
        sealed::read_binary(&self.0.join(LISTS))
    }

    pub fn has_table(&self) -> bool {
        self.0.join(TABLE).exists()
    }

    /// The frozen shares of features; empty for a run that uses none.
    pub fn table(&self, settings: &Settings) -> Result<FeatureCounts, StoreError> {
        if settings.needs_table() { sealed::read_binary(&self.0.join(TABLE)) } else { Ok(FeatureCounts::default()) }
    }

    pub fn write_table(&self, table: &FeatureCounts) -> Result<(), StoreError> {
        sealed::write_binary(&self.0.join(TABLE), table)
    }

    /// Leaves a mark by which the other processes can tell that they see this very folder.
    pub fn write_session(&self, session: u64) -> Result<(), StoreError> {
        sealed::write_bytes(&self.0.join(SESSION), format!("{session:016x}\n").as_bytes()).map(drop)
    }

    pub fn has_session(&self, session: u64) -> bool {
        fs::read(self.0.join(SESSION)).is_ok_and(|found| found == format!("{session:016x}\n").as_bytes())
    }

    pub fn checkpoint(&self) -> Result<Checkpoint, StoreError> {
        sealed::read_json(&self.0.join(CHECKPOINT)).map(Checkpoint::numbered)
    }

    pub fn write_checkpoint(&self, checkpoint: &Checkpoint) -> Result<(), StoreError> {
        sealed::write_json(&self.0.join(CHECKPOINT), checkpoint)
    }

    /// The epochs that have a folder, published or not.
    pub fn epoch_folders(&self) -> Result<Vec<Epoch>, StoreError> {
        let number = |path: &PathBuf| {
            Some(Epoch(path.file_name()?.to_str()?.parse().ok()?)).filter(|&epoch| *path == self.epoch_path(epoch))
        };
        let mut epochs: Vec<Epoch> = entries(&self.0.join(EPOCHS))?.iter().filter_map(number).collect();
        epochs.sort_unstable();
        Ok(epochs)
    }

    fn is_published(&self, epoch: Epoch) -> bool {
        self.epoch_path(epoch).join(MANIFEST).exists()
    }

    /// The published epochs, in order.
    pub fn epochs(&self) -> Result<Vec<Epoch>, StoreError> {
        Ok(self.epoch_folders()?.into_iter().filter(|&epoch| self.is_published(epoch)).collect())
    }

    fn read_manifest(&self, epoch: Epoch, name: &str) -> Result<Manifest, StoreError> {
        let path = self.epoch_path(epoch).join(name);
        let manifest: Manifest = sealed::read_json(&path)?;
        if manifest.index == epoch { Ok(manifest) } else { Err(StoreError::damaged(&path, "it is another epoch's")) }
    }

    pub fn manifest(&self, epoch: Epoch) -> Result<Manifest, StoreError> {
        self.read_manifest(epoch, MANIFEST)
    }

    /// The manifest of an epoch that is published, or that has been pruned and whose files later epochs build on.
    pub fn stored_manifest(&self, epoch: Epoch) -> Result<Manifest, StoreError> {
        match optional(self.manifest(epoch))? {
            Some(manifest) => Ok(manifest),
            None => optional(self.read_manifest(epoch, RETIRED))?.map_or_else(|| self.manifest(epoch), Ok),
        }
    }

    /// Makes an epoch whose other files are on the disk visible.
    pub fn publish(&self, manifest: &Manifest) -> Result<(), StoreError> {
        sealed::write_json(&self.epoch_path(manifest.index).join(MANIFEST), manifest)
    }

    /// The files that a copy of an epoch needs, by their names below the run's folder, and last its manifest. There are
    /// none if it is neither published nor built on.
    pub fn files_of(&self, epoch: Epoch) -> Result<Vec<String>, StoreError> {
        let Some(manifest) = optional(self.stored_manifest(epoch))? else { return Ok(Vec::new()) };
        let (folder, sums) = (Self::epoch_name(epoch), Self::kept_sums_name(epoch));
        let mut names: Vec<String> = manifest.files.keys().map(|name| format!("{folder}/{name}")).collect();
        names.extend(entries(&self.0.join(&sums))?.iter().map(|path| format!("{sums}/{}", name_of(path))));
        names.push(format!("{folder}/{}", if self.is_published(epoch) { MANIFEST } else { RETIRED }));
        Ok(names)
    }

    /// The files that all epochs share.
    pub fn shared_files(&self) -> Vec<String> {
        [POOL, LISTS, TABLE, RUN].into_iter().filter(|name| self.0.join(name).exists()).map(Into::into).collect()
    }

    pub fn manifest_name(epoch: Epoch) -> String {
        format!("{}/{MANIFEST}", Self::epoch_name(epoch))
    }

    /// The first epoch whose files the published ones need.
    fn first_needed(&self, published: &[Epoch]) -> Result<Option<Epoch>, StoreError> {
        published.first().map(|&first| Ok(self.manifest(first)?.delta.map_or(first, |delta| delta.base))).transpose()
    }

    /// Withdraws all but the newest `keep` epochs, and deletes those of them that no other builds on. Those from `wanted`
    /// on stay, and so do those from the first whose sums are among the folders `in_use` by the checkpoint.
    pub fn prune(&self, keep: u32, wanted: Epoch, in_use: &[String]) -> Result<(), StoreError> {
        let published = self.epochs()?;
        let may_go =
            published.iter().take_while(|&&epoch| epoch < wanted && !in_use.contains(&Self::kept_sums_name(epoch)));
        let (old, kept) = published.split_at(published.len().saturating_sub(keep as usize).min(may_go.count()));
        for path in old.iter().map(|&epoch| self.epoch_path(epoch)) {
            // From this step on the epoch does not exist for readers, however much of it a crash leaves.
            fs::rename(path.join(MANIFEST), path.join(RETIRED)).at("remove", &path.join(MANIFEST))?;
            remove(&path.join(SUMS))?;
        }
        let first_needed = self.first_needed(kept)?;
        let mut unneeded = self.epoch_folders()?.into_iter().filter(|&epoch| Some(epoch) < first_needed);
        unneeded.try_for_each(|epoch| remove(&self.epoch_path(epoch)))
    }

    /// Whether only checkpoints use the folder with this name. Sums that an epoch keeps go when the epoch does.
    pub fn is_checkpoints(name: &str) -> bool {
        Path::new(name).parent() == Some(Path::new(SUMS))
    }

    /// Deletes a folder that a checkpoint has used.
    pub fn drop_unused(&self, name: &str) -> Result<(), StoreError> {
        if Self::is_checkpoints(name) { remove(&self.0.join(name)) } else { Ok(()) }
    }

    pub fn drop_spool(&self) -> Result<(), StoreError> {
        entries(&self.spool_path())?
            .iter()
            .filter(|path| is_session(name_of(path)))
            .try_for_each(|path| remove(path))?;
        // It stays if the user has put something there.
        let _ = fs::remove_dir(self.spool_path());
        Ok(())
    }

    /// Finishes what a crash cut short, and deletes what it left half done.
    pub fn recover(&self) -> Result<(), StoreError> {
        let checkpoint = self.checkpoint()?;
        let newest = self.epochs()?.pop();
        for manifest in
            checkpoint.held.iter().chain(&checkpoint.closing).filter(|manifest| newest < Some(manifest.index))
        {
            self.publish(manifest)?;
        }
        let published = self.epochs()?;
        let retired = self.first_needed(&published)?..published.first().copied();
        for epoch in self
            .epoch_folders()?
            .into_iter()
            .filter(|&epoch| !self.is_published(epoch) && !retired.contains(&Some(epoch)))
        {
            if checkpoint.pending.iter().any(|pending| pending.manifest.index == epoch) {
                // Its kept sums cannot be made again.
                let written = entries(&self.epoch_path(epoch))?;
                written.iter().filter(|path| !path.ends_with(SUMS)).try_for_each(|path| remove(path))?;
            } else {
                remove(&self.epoch_path(epoch))?;
            }
        }
        checkpoint.documents.iter().try_for_each(|volume| volume.cut_back(self))?;
        self.drop_leftovers(&checkpoint)
    }

    /// Deletes half-written files, and the sums that `checkpoint` does not name.
    fn drop_leftovers(&self, checkpoint: &Checkpoint) -> Result<(), StoreError> {
        let is_ours = |path: &Path| {
            let stem = name_of(path).strip_suffix(TEMPORARY).and_then(|name| name.strip_suffix('.')?.rsplit_once('.'));
            stem.is_some_and(|(name, process)| CONTENTS.contains(&name) && process.parse::<u32>().is_ok())
        };
        for path in entries(&self.0)?.iter().filter(|path| is_ours(path)) {
            remove(path)?;
        }
        let used: Vec<PathBuf> = checkpoint.folders().iter().map(|name| self.0.join(name)).collect();
        let is_sums = |path: &Path| {
            name_of(path).split_once('-').is_some_and(|(start, _)| start == "pending" || is_session(start))
        };
        entries(&self.0.join(SUMS))?
            .iter()
            .filter(|path| is_sums(path) && !used.contains(path))
            .try_for_each(|path| remove(path))?;
        self.drop_spool()
    }
}
