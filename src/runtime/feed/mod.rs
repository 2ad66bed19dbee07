//! Hands a process's batches to its workers: from splits that can be replayed, from the pieces of a replay by date, or from a stream.

mod pieces;
mod splits;
mod spool;
mod stream;

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

pub use pieces::{Piece, PieceFeed, Whereabouts};
use serde::{Deserialize, Serialize};
pub use splits::{SplitFeed, SplitOrder};
pub use spool::SpoolWriter;
pub use stream::{Dates, StreamFeed, StreamOrder, StreamStatus};

use super::parts::PartOrder;
use crate::error::Error;
use crate::input::{Batch, Position};
use crate::source::Source;
use crate::store::Checkpoint;
use crate::sync::lock;

/// What a phase reads. Every process gets the same order, and works out its own part.
#[derive(Clone, Debug)]
pub enum Order {
    Splits(SplitOrder),
    Pieces(Vec<Piece>),
    /// One large file, of which each worker parses its own parts. It needs no feed.
    Parts(PartOrder),
    Stream(StreamOrder),
    /// Nothing, for a moment.
    Idle(Duration),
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
    Wait(Instant),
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
    /// After a phase of parts, the next one; `None` if any rest of the file must be read in the usual way.
    pub next_part: Option<u64>,
}

/// The threads that take from a feed. Waking one that is at work costs next to nothing, so all are woken.
#[derive(Default)]
pub struct Takers(Mutex<Vec<Thread>>);

impl Takers {
    pub fn add_this_thread(&self) {
        lock(&self.0).push(thread::current());
    }
}

impl Wake for Takers {
    fn wake(self: Arc<Self>) {
        lock(&self.0).iter().filter(|taker| taker.id() != thread::current().id()).for_each(Thread::unpark);
    }
}

pub struct Feed {
    splits: SplitFeed,
    pub pieces: PieceFeed,
    pub stream: StreamFeed,
    takers: Arc<Takers>,
}

impl Feed {
    pub fn new(
        replayable: Arc<dyn Source>,
        stream: Option<Arc<dyn Source>>,
        spool: PathBuf,
        process: usize,
        processes: usize,
    ) -> Self {
        let takers = Arc::<Takers>::default();
        let waker = Waker::from(takers.clone());
        Self {
            splits: SplitFeed::new(replayable.clone(), waker.clone(), process, processes),
            pieces: PieceFeed::new(replayable, spool, waker.clone(), process, processes),
            stream: StreamFeed::new(stream, waker, process),
            takers,
        }
    }

    /// Has the calling thread woken whenever a wait for a batch may be over.
    pub fn wake_this_thread(&self) {
        self.takers.add_this_thread();
    }

    /// Called by one worker of the process, before any takes.
    pub fn begin(&self, order: &Order, run: &Checkpoint) {
        match order {
            Order::Splits(order) => self.splits.begin(order, run),
            Order::Pieces(pieces) => self.pieces.begin(pieces, run),
            Order::Stream(order) => self.stream.begin(order),
            Order::Parts(_) | Order::Idle(_) => {}
        }
    }

    pub fn take(&self, order: &Order, began: Instant) -> Result<Take, Error> {
        match order {
            Order::Splits(_) => self.splits.take(),
            Order::Pieces(_) => self.pieces.take(),
            Order::Parts(_) => Ok(Take::Over),
            Order::Stream(order) => self.stream.take(order, began),
            Order::Idle(time) => Ok(if began.elapsed() < *time { Take::Wait(began + *time) } else { Take::Over }),
        }
    }

    /// Called by one worker of the process, after all takes.
    pub fn end(&self, order: &Order) -> Progress {
        match order {
            Order::Splits(_) => self.splits.end(),
            Order::Stream(order) => self.stream.end(order),
            Order::Pieces(_) | Order::Parts(_) | Order::Idle(_) => Progress::default(),
        }
    }
}
