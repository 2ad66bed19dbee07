//! Reads bytes that may stand still for any time. A thread of their own parses them, so that no worker waits.

use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, sync_channel};
use std::task::Waker;
use std::thread::{self, JoinHandle};

use super::{Next, SplitReader, read_batch};
use crate::error::Error;
use crate::input::{Batch, Position, REJECTED, ReadOptions, Reader};

/// How many batches are parsed ahead.
const BATCHES_AHEAD: usize = 4;

/// How the bytes of a stream learn that no more are wanted, and say that they have ended for that reason.
#[derive(Clone, Default)]
pub struct Cutoff {
    /// The run's stop, where the stream should heed it.
    stop: Arc<AtomicBool>,
    closed: Arc<AtomicBool>,
    has_cut: Arc<AtomicBool>,
}

impl Cutoff {
    pub fn new(stop: Arc<AtomicBool>) -> Self {
        Self { stop, ..Self::default() }
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Fails if the stream should end here. It is a failure and not an end, since an end would complete a half line.
    pub fn check(&self) -> io::Result<()> {
        if self.stop.load(Ordering::Relaxed) || self.closed.load(Ordering::Relaxed) {
            self.has_cut.store(true, Ordering::Release);
            return Err(io::Error::other("the run has stopped"));
        }
        Ok(())
    }
}

/// A stream's name and its bytes, whose `read` must [`check`](Cutoff::check) the cutoff several times a second.
pub type Named = (String, Box<dyn Read + Send>);

/// A batch with the position after it.
type Parsed = Result<(Batch, Position), Error>;

struct Parser {
    options: ReadOptions,
    cutoff: Cutoff,
    batches: SyncSender<Parsed>,
    waker: Waker,
    position: Position,
}

impl Parser {
    /// Returns whether the batches are still wanted.
    fn forward(&mut self, reader: &mut Reader, name: &str) -> Result<bool, Error> {
        let start = self.position;
        while let Some(mut batch) = read_batch(reader, u64::MAX, name, &self.options)? {
            batch.records.iter_mut().for_each(|record| record.number += start.items);
            let own = reader.position();
            self.position = Position { items: start.items + own.items, digest: start.digest ^ own.digest, ..own };
            if self.batches.send(Ok((batch, self.position))).is_err() {
                return Ok(false);
            }
            self.waker.wake_by_ref();
        }
        Ok(true)
    }

    fn parse(&mut self, streams: impl Iterator<Item = Result<Named, Error>>) -> Result<(), Error> {
        for stream in streams {
            let (name, bytes) = stream?;
            let mut reader = Reader::from_stream(bytes, &name, &self.options)?;
            let outcome = self.forward(&mut reader, &name);
            let (was_cut, goes_on) = (self.cutoff.has_cut.load(Ordering::Acquire), outcome == Ok(true));
            if !goes_on {
                self.cutoff.closed.store(true, Ordering::Relaxed);
            }
            // The failure that a cut causes comes after all that was whole before it, and is no fault.
            let is_cut = was_cut && reader.is_damaged();
            if let Some(reject) = reader.unfinished().filter(|_| is_cut) {
                let notices = vec![format!("{name}: {}, so its start is in the rejects file", reject.cause)];
                let batch = Batch {
                    rejects: vec![reject],
                    skipped: [(REJECTED.into(), 1)].into(),
                    notices,
                    ..Batch::default()
                };
                let _ = self.batches.send(Ok((batch, self.position)));
            }
            reader.close();
            if !goes_on {
                return if is_cut { Ok(()) } else { outcome.map(drop) };
            }
        }
        Ok(())
    }
}

/// Several streams, one after the other, as one split. Dropping it ends its threads.
pub struct StreamReader {
    batches: Option<Receiver<Parsed>>,
    cutoff: Cutoff,
    thread: Option<JoinHandle<()>>,
    position: Position,
}

impl StreamReader {
    pub fn start(
        streams: impl Iterator<Item = Result<Named, Error>> + Send + 'static,
        options: ReadOptions,
        cutoff: Cutoff,
        waker: &Waker,
    ) -> Result<Box<dyn SplitReader>, Error> {
        let (sender, batches) = sync_channel(BATCHES_AHEAD);
        let mut parser = Parser {
            options,
            cutoff: cutoff.clone(),
            batches: sender,
            waker: waker.clone(),
            position: Position::default(),
        };
        let parsing = move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| parser.parse(streams)));
            if let Err(error) = outcome.unwrap_or_else(|panic| Err(Error::of_panic(panic))) {
                let _ = parser.batches.send(Err(error));
            }
            drop(parser.batches);
            parser.waker.wake();
        };
        let thread = thread::Builder::new().name("parser".into()).spawn(parsing).map_err(Error::no_thread)?;
        Ok(Box::new(Self { batches: Some(batches), cutoff, thread: Some(thread), position: Position::default() }))
    }
}

impl SplitReader for StreamReader {
    fn read(&mut self, _: u64) -> Result<Next, Error> {
        match self.batches.as_ref().map_or(Err(TryRecvError::Disconnected), Receiver::try_recv) {
            Ok(parsed) => {
                let batch;
                (batch, self.position) = parsed?;
                Ok(Next::Batch(batch))
            }
            Err(TryRecvError::Empty) => Ok(Next::Idle),
            Err(TryRecvError::Disconnected) => Ok(Next::Ended),
        }
    }

    fn position(&self) -> Position {
        self.position
    }
}

impl Drop for StreamReader {
    fn drop(&mut self) {
        self.cutoff.closed.store(true, Ordering::Relaxed);
        self.batches = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
