//! What a checkpoint knows of each input: how to recognize it, and which part of it has been counted.
//! `docs/changing-inputs.md` has the model.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::UNIX_EPOCH;

use serde::{Deserialize, Serialize};

use crate::input::{InputFile, Position};

/// What the file system says of a file. While it stays the same, the file is not read again to check it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileVersion {
    /// Only this much is read, whatever has been added since. For a partition, it is the offset of its end.
    pub bytes: u64,
    /// Seconds and nanoseconds.
    pub modified: (i64, i64),
    pub changed: (i64, i64),
    /// Leads to a file that was renamed. It is a hint that the content must confirm. For an object, it is a hash of its
    /// entity tag.
    #[serde(default)]
    pub inode: u64,
    /// When the file was made, if the file system says. It tells a file from a later one that has been given its inode.
    #[serde(default)]
    pub born: Option<(i64, i64)>,
}

impl FileVersion {
    pub fn of(path: &Path) -> std::io::Result<Self> {
        path.metadata().map(|file| Self::from(&file))
    }

    /// Format 1 has no time of birth, and the other times change with it anyway.
    pub fn is_same(&self, other: &Self) -> bool {
        Self { born: other.born, ..*self } == *other
    }
}

impl From<&Metadata> for FileVersion {
    fn from(file: &Metadata) -> Self {
        let born = file.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Self {
            bytes: file.len(),
            modified: (file.mtime(), file.mtime_nsec()),
            changed: (file.ctime(), file.ctime_nsec()),
            inode: file.ino(),
            born: born.map(|time| (time.as_secs() as i64, time.subsec_nanos().into())),
        }
    }
}

/// Hashes of a little of a file, which can be checked without reading the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// Of the first `head_bytes` after decompression. Their number is a power of two, so that a new file need be looked
    /// up under only a few lengths.
    pub head: u64,
    pub head_bytes: u16,
    /// Of the first and the last raw bytes of this version.
    pub edges: u64,
    pub is_compressed: bool,
    pub ends_line: bool,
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
    /// Those dated in this period or after were too far ahead, and have been counted as bad.
    #[serde(default)]
    pub horizon: Option<i64>,
    /// The period and number before which all its records have been added.
    pub next: (i64, u64),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputState {
    /// Inputs are numbered in the order in which the run learns of them.
    #[serde(default = "unnumbered")]
    pub number: u32,
    /// The name is the first that it had. The path is where it is now.
    pub source: InputFile,
    pub stamp: FileVersion,
    /// `None` for a stream or a partition, and in format 1.
    #[serde(default)]
    pub print: Option<Fingerprint>,
    /// Everything before this has been added.
    pub read: Position,
    /// Whether that was all there was at `stamp`. A stream is always finished, since it cannot be read again.
    pub finished: bool,
    /// Whether a last record that could go on is left unread.
    #[serde(default)]
    pub is_open_ended: bool,
    /// The lengths at which a last line was counted that had no end yet, and has gone on since.
    #[serde(default)]
    pub breaks: Vec<u64>,
    /// The items that were read while the folder had format 1. They are read the same way whenever they are read again.
    #[serde(default)]
    pub format_1_items: u64,
    pub is_stream: bool,
    /// Whether it is a partition of a topic. Its items are then offsets.
    #[serde(default)]
    pub is_partition: bool,
    /// Whether the run has looked for it, and found it nowhere.
    #[serde(default)]
    pub is_gone: bool,
    /// Whether the user has said that no more of it is wanted.
    #[serde(default)]
    pub is_retired: bool,
    /// What lies after `read` and is being replayed by date.
    pub stretches: Vec<Stretch>,
    /// The sum of the hashes of the records of `stretches` that have been added.
    pub replayed: u64,
}

fn unnumbered() -> u32 {
    u32::MAX
}

impl InputState {
    /// It has no number until a checkpoint [admits](super::Checkpoint::admit) it.
    pub fn new(source: InputFile, stamp: FileVersion) -> Self {
        Self {
            number: unnumbered(),
            source,
            stamp,
            print: None,
            read: Position::default(),
            finished: false,
            is_open_ended: false,
            breaks: Vec::new(),
            format_1_items: 0,
            is_stream: false,
            is_partition: false,
            is_gone: false,
            is_retired: false,
            stretches: Vec::new(),
            replayed: 0,
        }
    }

    /// The state of a stream of which nothing has been read.
    pub fn stream(name: &str) -> Self {
        let source = InputFile { path: "-".into(), name: name.into(), in_folder: false };
        Self { finished: true, is_stream: true, ..Self::new(source, FileVersion::default()) }
    }

    /// Whether it is a file or an object.
    pub fn is_file(&self) -> bool {
        !self.is_stream && !self.is_partition
    }

    /// Whether any of it is in the sums.
    pub fn is_started(&self) -> bool {
        self.read.items > 0 || self.replayed != 0
    }

    /// The furthest place that the run has seen.
    pub fn seen(&self) -> Position {
        self.stretches.last().map_or(self.read, |last| last.end)
    }

    /// Gives up what is unread.
    pub fn close(&mut self) {
        if self.replayed != 0 {
            self.read = self.seen();
        }
        (self.finished, self.stretches, self.replayed, self.read.waits) = (true, Vec::new(), 0, false);
    }
}
