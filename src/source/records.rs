//! Records that the program which runs the job hands in itself.
//!
//! They come as lines of JSON through a buffer in memory, and so have the fields, dates and checks of a file's records.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Duration;

use super::stream::{Cutoff, Named, StreamReader};
use super::{Discovered, Source, SplitReader};
use crate::error::Error;
use crate::input::ReadOptions;
use crate::settings::Format;
use crate::store::{Checkpoint, InputState};
use crate::sync::lock;

const NAME: &str = "records";
/// The writer waits while the buffer holds more than this.
const BUFFER_BYTES: usize = 1 << 18;
const LOOK_EVERY: Duration = Duration::from_millis(50);

#[derive(Default)]
struct Buffer {
    bytes: VecDeque<u8>,
    /// Until the job has come to the records, none is taken from the program, since a stop would lose it.
    opened: bool,
    /// Whether either side has gone.
    closed: bool,
}

/// The writing end. Its clones are the same buffer.
#[derive(Clone, Default)]
pub struct RecordSink(Arc<(Mutex<Buffer>, Condvar)>);

impl Buffer {
    fn has_room(&self) -> bool {
        self.opened && self.bytes.len() <= BUFFER_BYTES
    }
}

/// Whether the writer can go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    /// It can write.
    Free,
    /// It must wait.
    Full,
    /// The job takes no more.
    Closed,
}

impl RecordSink {
    fn lock(&self) -> MutexGuard<'_, Buffer> {
        lock(&self.0.0)
    }

    /// Waits at most this long for room.
    pub fn room(&self, patience: Duration) -> Room {
        let mut buffer = self.lock();
        if !buffer.has_room() && !patience.is_zero() {
            let waited = self.0.1.wait_timeout_while(buffer, patience, |buffer| !buffer.has_room() && !buffer.closed);
            buffer = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
        match (buffer.closed, buffer.has_room()) {
            (true, _) => Room::Closed,
            (false, true) => Room::Free,
            (false, false) => Room::Full,
        }
    }

    pub fn write(&self, line: &[u8]) {
        let mut buffer = self.lock();
        if buffer.bytes.is_empty() {
            self.0.1.notify_all();
        }
        buffer.bytes.extend(line);
    }

    /// What is in the buffer is still read.
    pub fn close(&self) {
        self.lock().closed = true;
        self.0.1.notify_all();
    }
}

struct Lines {
    sink: RecordSink,
    cutoff: Cutoff,
}

impl Read for Lines {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut buffer = self.sink.lock();
        while buffer.bytes.is_empty() && !buffer.closed {
            self.cutoff.check()?;
            buffer = self.sink.0.1.wait_timeout(buffer, LOOK_EVERY).unwrap_or_else(PoisonError::into_inner).0;
        }
        self.sink.0.1.notify_all();
        buffer.bytes.read(out)
    }
}

/// A split for each process, which is the records that its program hands in.
pub struct RecordSource {
    sink: RecordSink,
    processes: usize,
    options: ReadOptions,
}

impl RecordSource {
    pub fn new(sink: RecordSink, processes: usize, options: ReadOptions) -> Self {
        let options = ReadOptions { format: Format::Jsonl, encoding: Some("utf-8".into()), ..options };
        Self { sink, processes, options }
    }
}

impl Source for RecordSource {
    fn discover(&self, _: &Checkpoint, _: &dyn Fn(String)) -> Result<Discovered, Error> {
        Ok(vec![InputState::stream(NAME); self.processes])
    }

    /// A stop does not cut this stream. The writer heeds it and closes the sink, so every record it took is counted.
    fn open(&self, _: &InputState, waker: &Waker) -> Result<Box<dyn SplitReader>, Error> {
        self.sink.lock().opened = true;
        self.sink.0.1.notify_all();
        let cutoff = Cutoff::default();
        let lines: Named = (NAME.into(), Box::new(Lines { sink: self.sink.clone(), cutoff: cutoff.clone() }));
        StreamReader::start(std::iter::once(Ok(lines)), self.options.clone(), cutoff, waker)
    }
}
