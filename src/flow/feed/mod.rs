//! Hands a process's batches to its workers: from files, from the spool of a replay by date, or from a stream.

mod files;
mod options;
mod spool;
mod stream;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use files::{FileFeed, FileOrder, open_at, read_batch};
use serde::{Deserialize, Serialize};
pub use spool::{Piece, SpoolFeed, SpoolWriter};
pub use stream::{Dates, StreamFeed, StreamOrder, StreamStatus};

use super::{Job, Observer, RunError};
use crate::input::{Batch, Position, ReadOptions};
use crate::store::InputState;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What a phase reads. Every process gets the same order, and works out its own part.
#[derive(Clone, Debug)]
pub enum Order {
    Files(FileOrder),
    Pieces(Vec<Piece>),
    Stream(StreamOrder),
    /// Nothing, for a moment.
    Idle(std::time::Duration),
}

/// A batch for a worker.
pub struct Taken {
    pub batch: Batch,
    pub input: u32,
    /// Its place among the batches of the phase, where they have an order.
    pub order: u64,
    pub late: u64,
}

pub enum Take {
    Batch(Taken),
    /// There may be more before this time. The worker is woken when there is.
    Wait(std::time::Instant),
    Over,
}

/// Where a process's inputs stand after a phase.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// Each input that was read, its position, and whether that is its end.
    pub positions: Vec<(u32, Position, bool)>,
    pub bytes: u64,
    /// Whether the phase ended because it had used all its batches.
    pub spent: bool,
    pub stream: Option<StreamStatus>,
}

pub struct Feed {
    files: FileFeed,
    spool: SpoolFeed,
    pub stream: StreamFeed,
}

impl Feed {
    pub fn new(job: &Job, processes: usize, observer: &Observer) -> Self {
        let options = ReadOptions::of(&job.settings);
        // Every process has a standard input of its own, but a named pipe would be one for all.
        let streams = job.streams.iter().filter(|path| job.process == 0 || path.as_os_str() == "-").cloned().collect();
        Self {
            files: FileFeed::new(options.clone(), job.process, processes),
            spool: SpoolFeed::new(job.folder.spool_path(), job.process, processes),
            stream: StreamFeed::new(streams, options, job.process, observer.stop.clone()),
        }
    }

    /// Called by one worker of the process, before any takes.
    pub fn begin(&self, order: &Order, inputs: &[InputState]) {
        match order {
            Order::Files(order) => self.files.begin(order, inputs),
            Order::Pieces(pieces) => self.spool.begin(pieces),
            Order::Stream(order) => self.stream.begin(order),
            Order::Idle(_) => {}
        }
    }

    pub fn take(&self, order: &Order, began: std::time::Instant) -> Result<Take, RunError> {
        match order {
            Order::Files(_) => Ok(self.files.take()?.map_or(Take::Over, Take::Batch)),
            Order::Pieces(_) => Ok(self.spool.take()?.map_or(Take::Over, Take::Batch)),
            Order::Stream(order) => self.stream.take(order, began),
            Order::Idle(time) => Ok(if began.elapsed() < *time { Take::Wait(began + *time) } else { Take::Over }),
        }
    }

    /// Called by one worker of the process, after all takes.
    pub fn end(&self, order: &Order) -> Progress {
        match order {
            Order::Files(_) => self.files.end(),
            Order::Stream(order) => self.stream.end(order),
            Order::Pieces(_) | Order::Idle(_) => Progress::default(),
        }
    }
}
