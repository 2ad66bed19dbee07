//! Where records come from. Each kind of source is a file here, behind one trait.
//!
//! A source has *splits*, such as the files of a folder. It lists them, and opens one at a position. Those of
//! [`Replayable`] can be opened again anywhere, by any process. A pipe cannot: each process reads its own as the records
//! come, and every epoch is checkpointed.
//!
//! The checkpoint keeps an [`InputState`] for each split. Who reads which split, and when, is not
//! the source's affair. `docs/changing-inputs.md` says what users can count on.

mod files;
#[cfg(feature = "kafka")]
mod kafka;
mod options;
mod pipe;
mod records;
mod replayable;
mod stream;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::task::Waker;

pub use files::{Original, PART_BYTES, holds_both, waiting_notice};
pub use pipe::{PipeSource, is_pipe};
pub use records::{RecordSink, RecordSource, Room};
pub use replayable::{Replayable, is_topic, is_url};

use crate::error::{Error, ErrorKind};
use crate::input::{Batch, Content, InputError, PartRecords, Position, ReadOptions, Reader};
use crate::settings::Format;
use crate::store::{Checkpoint, InputState};

/// The new state of some splits. Those that are new to the run have no number yet.
pub type Discovered = Vec<InputState>;

/// What a call asks of the sources that can be replayed.
#[derive(Clone, Default)]
pub struct Terms {
    pub options: ReadOptions,
    /// The run's own folder, which is never read.
    pub output: PathBuf,
    /// Whether the run waits for more when it has read all there is.
    pub follows: bool,
    /// Whether this call or a later one may read on, so that a record which is still being written can be left to it.
    pub expects_more: bool,
    #[cfg_attr(not(feature = "kafka"), allow(dead_code))]
    pub kafka_config: Option<PathBuf>,
    pub stop: Arc<AtomicBool>,
}

pub trait Source: Send + Sync {
    /// The splits that are new to the run, have changed or have gone. Only worker 0 calls this.
    fn discover(&self, run: &Checkpoint, notice: &dyn Fn(String)) -> Result<Discovered, Error>;

    /// Opens a split after what has been read of it. A reader that has been idle wakes `waker` when it has more.
    fn open(&self, split: &InputState, waker: &Waker) -> Result<Box<dyn SplitReader>, Error>;

    /// The records of one part of a split, parsed without those before them. `None` if they cannot be,
    /// for whatever reason. A reader of the whole split then finds out what is the matter.
    fn part(&self, _split: &InputState, _number: u64) -> Option<Part> {
        None
    }
}

pub struct Part {
    pub records: PartRecords,
    /// How many parts the split has.
    pub count: u64,
}

pub enum Next {
    Batch(Batch),
    /// Nothing has come yet. A split that can be replayed is never idle.
    Idle,
    Ended,
}

pub trait SplitReader: Send {
    /// Never waits for records to come. A split that can be replayed gives at most `most_items`, and ends where it did
    /// when it was discovered. Any other gives its batches as they have come.
    ///
    /// A transient error says that the split must be discovered again. All batches before it stand.
    fn read(&mut self, most_items: u64) -> Result<Next, Error>;

    /// The place after the last batch.
    fn position(&self) -> Position;

    /// How much of the split's size has been read, if it has one.
    fn bytes_read(&self) -> u64 {
        0
    }
}

impl From<InputError> for Error {
    fn from(error: InputError) -> Self {
        Self::new(ErrorKind::Input, error)
    }
}

/// The error for an input that no longer starts with what has been read of it.
pub fn changed(path: &Path) -> Error {
    let path = path.display();
    let message = format!(
        "the part of {path} that this run has already read has changed\nPut it back as it was, or add --retire {path} to \
         keep what was counted and read no more of it. If it is a new file, give it another name."
    );
    Error::new(ErrorKind::InputChanged, message)
}

/// The next batch. Triples have defaults and a scale of their own, so they cannot turn up in a run of something else.
fn read_batch(reader: &mut Reader, records: u64, name: &str, options: &ReadOptions) -> Result<Option<Batch>, Error> {
    match reader.read(records)? {
        Some(batch) if batch.content == Content::Triple && options.format != Format::Triples => Err(Error::new(
            ErrorKind::Input,
            format!("{name} holds triples, which do not mix with other inputs; run them with --format triples"),
        )),
        batch => Ok(batch),
    }
}
