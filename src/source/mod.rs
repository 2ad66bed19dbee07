//! Where records come from. Each kind of source is a file here, behind one trait.
//!
//! A source has *splits*, such as the files of a folder. It lists them, opens one at a position, and says whether they
//! can be read again. The checkpoint keeps an [`InputState`] for each split. Who reads which split, and when, is not
//! the source's affair.

mod files;
mod followed;
mod options;
mod pipe;
mod records;
mod stream;

use std::task::Waker;

pub use files::{FileSource, holds_both, root_paths};
pub use followed::FollowedSource;
pub use pipe::{PipeSource, is_pipe};
pub use records::{RecordSink, RecordSource};

use crate::error::{Error, ErrorKind};
use crate::input::{Batch, Content, InputError, Position, ReadOptions, Reader};
use crate::settings::Format;
use crate::store::{Checkpoint, InputState};

/// The new state of some splits, each with its number among the inputs or, if it is new to the run, with none.
pub type Discovered = Vec<(Option<usize>, InputState)>;

pub trait Source: Send + Sync {
    /// Whether its splits can be opened again at any position, by any process. If they cannot, each process reads the
    /// one split that it has as the records come, and every epoch is checkpointed.
    fn is_replayable(&self) -> bool;

    /// Whether there may be more to discover later, so that the run does not end by itself.
    fn is_endless(&self) -> bool {
        false
    }

    /// The splits that are new to the run or have changed. Only worker 0 calls this.
    fn discover(&self, run: &Checkpoint, notice: &dyn Fn(String)) -> Result<Discovered, Error>;

    /// Opens a split after what has been read of it. A reader that has been idle wakes `waker` when it has more.
    fn open(&self, split: &InputState, waker: &Waker) -> Result<Box<dyn SplitReader>, Error>;
}

pub enum Next {
    Batch(Batch),
    /// Nothing has come yet. A split that can be replayed is never idle.
    Idle,
    Ended,
}

pub trait SplitReader: Send {
    /// Never waits for records to come. A split that can be replayed gives at most `most_records`; any other gives
    /// its batches as they have come.
    fn read(&mut self, most_records: u64) -> Result<Next, Error>;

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
pub fn changed(name: &str) -> Error {
    let advice = "put it back as it was, or run again into a new folder";
    Error::new(
        ErrorKind::InputChanged,
        format!("the part of {name} that this run has already read has changed; {advice}"),
    )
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
