//! Where a run stands: its sums, and exactly the records that are in them.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{EpochFiles, Folder, Manifest, Run, StoreError, StoredBasis, StoredCells, StoredSums, Tally};
use crate::input::{InputFile, Position};
use crate::sketch::{Epoch, Snapshot};

/// What the file system says of a file. While it stays the same, the file is not read again to check it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileVersion {
    pub bytes: u64,
    /// Seconds and nanoseconds.
    pub modified: (i64, i64),
    pub changed: (i64, i64),
    /// Leads to a file that was renamed. It is a hint that the content must confirm.
    #[serde(default)]
    pub inode: u64,
}

impl FileVersion {
    pub fn of(path: &Path) -> std::io::Result<Self> {
        use std::os::unix::fs::MetadataExt;
        let file = path.metadata()?;
        Ok(Self {
            bytes: file.len(),
            modified: (file.mtime(), file.mtime_nsec()),
            changed: (file.ctime(), file.ctime_nsec()),
            inode: file.ino(),
        })
    }
}

/// Records of one input that were indexed together for a replay by date. They are added in the order of their period
/// and then their number.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stretch {
    /// The position at its end. It starts where the stretch before it ends.
    pub end: Position,
    /// The first period that was still open. Earlier records join it.
    pub floor: i64,
    /// The records dated before this period are late.
    pub late_before: i64,
    /// The period and number before which all its records have been added.
    pub next: (i64, u64),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputState {
    pub source: InputFile,
    pub stamp: FileVersion,
    /// Everything before this has been added.
    pub read: Position,
    /// Whether that was all there was at `stamp`. A stream is always finished, since it cannot be read again.
    pub finished: bool,
    pub is_stream: bool,
    /// What lies after `read` and is being replayed by date.
    pub stretches: Vec<Stretch>,
    /// The sum of the hashes of the records of `stretches` that have been added.
    pub replayed: u64,
}

impl InputState {
    pub fn new(source: InputFile, stamp: FileVersion) -> Self {
        Self {
            source,
            stamp,
            read: Position::default(),
            finished: false,
            is_stream: false,
            stretches: Vec::new(),
            replayed: 0,
        }
    }

    /// The state of a stream of which nothing has been read.
    pub fn stream(name: &str) -> Self {
        let source = InputFile { path: "-".into(), name: name.into(), in_folder: false };
        Self { finished: true, is_stream: true, ..Self::new(source, FileVersion::default()) }
    }

    /// Whether any of it is in the sums.
    pub fn is_started(&self) -> bool {
        self.read.items > 0 || self.replayed != 0
    }
}

/// An epoch that has records and is not closed yet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OpenEpoch {
    /// The period of the calendar or the clock, or the number of the file.
    pub period: i64,
    pub label: String,
}

/// An epoch that had closed when a stop cut its search short. The sums have gone on since, so its snapshot is stored.
/// Documents need none: they are still in the sums as they were.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PendingEpoch {
    /// A draft. Its `files` are in the folder that [`Folder::pending_name`] gives.
    pub manifest: Manifest,
}

impl PendingEpoch {
    pub fn snapshot(&self, run: &Run) -> Result<Snapshot, StoreError> {
        let folder = run.folder.path().join(Folder::pending_name(self.manifest.index));
        let files = EpochFiles::at(folder, self.manifest.files.clone());
        let mut snapshot = files.snapshot(&run.settings)?.0;
        files.read_vectors(&run.settings, &mut snapshot)?;
        Ok(snapshot)
    }
}

/// Every worker holds a copy, and they all change it alike.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The open epoch, or else the next to open.
    pub epoch: Epoch,
    pub open: Option<OpenEpoch>,
    /// Since the last epoch closed.
    pub tally: Tally,
    /// The period of the last epoch that closed.
    pub closed_period: Option<i64>,
    /// Of all epochs that closed.
    pub closed: Tally,
    /// The sum of the hashes of all records.
    pub digest: u64,
    /// The length of the rejects file.
    pub rejects_bytes: u64,
    /// `None` until there is a record.
    pub sums: Option<StoredSums>,
    /// The sums at the end of the newest epoch that was checkpointed there.
    pub epoch_sums: Option<(Epoch, StoredSums)>,
    /// The manifest of an epoch that closed with this checkpoint. If a crash came between the two, it is published
    /// from here.
    pub closing: Option<Manifest>,
    /// The state of `--search cells` after the last epoch that was searched.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cells: Option<StoredCells>,
    /// With `--dimensions`, the basis that signs the sums.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub basis: Option<StoredBasis>,
    /// The epochs just before `epoch` that are not published yet, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pending: Vec<PendingEpoch>,
    /// The files and folders of the last call that named any.
    pub roots: Vec<InputFile>,
    /// In the order in which the run learnt of them, which numbers them.
    pub inputs: Vec<InputState>,
}

impl Checkpoint {
    /// The folders, below the run's, that a resume from here needs.
    pub fn folders(&self) -> Vec<String> {
        let sums = self.sums.iter().chain(self.epoch_sums.iter().map(|(_, sums)| sums));
        let pending = self.pending.iter().map(|pending| Folder::pending_name(pending.manifest.index));
        let cells = self.cells.iter().flat_map(|cells| &cells.layers).map(|layer| layer.folder.clone());
        let basis = self.basis.iter().map(|basis| basis.file.folder.clone());
        sums.flat_map(StoredSums::layers)
            .map(|layer| layer.folder.clone())
            .chain(cells)
            .chain(basis)
            .chain(pending)
            .collect()
    }

    /// The period of the open epoch, or else of the last that closed.
    pub fn reached_period(&self) -> Option<i64> {
        self.open.as_ref().map(|open| open.period).or(self.closed_period)
    }

    /// Closes the open epoch, and returns its label and tally. One without a label is named by its records' numbers.
    pub fn close_epoch(&mut self) -> Option<(String, Tally)> {
        let (open, tally) = (self.open.take()?, std::mem::take(&mut self.tally));
        let first = self.closed.records + 1;
        self.closed.add(&tally);
        (self.epoch, self.closed_period) = (self.epoch.next(), Some(open.period));
        Some((if open.label.is_empty() { format!("{first}-{}", self.closed.records) } else { open.label }, tally))
    }

    /// The inputs with something left to read, and their numbers.
    pub fn unfinished(&self) -> impl Iterator<Item = (u32, &InputState)> {
        (0..).zip(&self.inputs).filter(|(_, input)| !input.finished)
    }
}
