//! Standard input and named pipes. A thread of their own reads them, so that no worker blocks on a quiet one.

use std::collections::VecDeque;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{Progress, Take, Taken, lock, read_batch};
use crate::flow::RunError;
use crate::input::{Batch, Position, ReadOptions, Reader, Record};
use crate::settings::CalendarUnit;

#[derive(Clone, Debug)]
pub struct StreamOrder {
    /// The number of process 0's stream among the inputs. Those of the others follow it.
    pub first_input: u32,
    pub batches: usize,
    pub records: u64,
    pub patience: Duration,
    pub dates: Option<Dates>,
}

/// For epochs by the calendar: reading stops at the first record dated after the open period.
#[derive(Clone, Copy, Debug)]
pub struct Dates {
    pub unit: CalendarUnit,
    /// With none, no record is taken: the phase only finds the first date.
    pub open: Option<i64>,
    pub late_before: i64,
}

impl Dates {
    fn period(self, record: &Record) -> i64 {
        self.unit.period(record.time.unwrap_or_default())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StreamStatus {
    pub ended: bool,
    /// The period of the next record, if it has come.
    pub next: Option<i64>,
}

/// A batch with the position after it.
type Arrival = Result<(Batch, Position), RunError>;

#[derive(Default)]
struct State {
    arrivals: Option<Receiver<Arrival>>,
    held: VecDeque<Arrival>,
    ended: bool,
    position: Position,
    batches: usize,
    records: u64,
    serial: u64,
}

/// What the reading thread needs.
#[derive(Clone)]
struct Pipes {
    paths: Vec<PathBuf>,
    options: ReadOptions,
    stop: Arc<AtomicBool>,
    sleepers: Arc<Mutex<Vec<Thread>>>,
}

impl Pipes {
    fn wake(&self) {
        lock(&self.sleepers).drain(..).for_each(|worker| worker.unpark());
    }

    fn read(&self, arrivals: &SyncSender<Arrival>) -> Result<(), RunError> {
        let mut before = Position::default();
        for path in &self.paths {
            let name = if path == Path::new("-") { "stdin".into() } else { path.to_string_lossy() };
            let stream: Box<dyn Read + Send> = if path == Path::new("-") {
                Box::new(std::io::stdin())
            } else {
                Box::new(
                    std::fs::File::open(path)
                        .map_err(|error| RunError::Told(format!("cannot read {name}: {error}")))?,
                )
            };
            let (mut reader, start) = (Reader::from_stream(stream, &name, &self.options)?, before);
            while let Some(mut batch) = read_batch(&mut reader, u64::MAX, &name, &self.options)? {
                batch.records.iter_mut().for_each(|record| record.number += start.items);
                before = Position {
                    items: start.items + reader.position().items,
                    digest: start.digest ^ reader.position().digest,
                };
                let delivered = arrivals.send(Ok((batch, before))).is_ok();
                self.wake();
                // After a signal, what is still in the pipe is left to whoever reads it next.
                while !delivered || self.stop.load(Ordering::Relaxed) {
                    thread::park();
                }
            }
        }
        Ok(())
    }

    fn start(self) -> Receiver<Arrival> {
        let (sender, arrivals) = sync_channel(4);
        thread::spawn(move || {
            if let Err(error) = self.read(&sender) {
                let _ = sender.send(Err(error));
            }
            drop(sender);
            self.wake();
        });
        arrivals
    }
}

pub struct StreamFeed {
    pipes: Pipes,
    process: u32,
    state: Mutex<State>,
}

/// Moves the first `count` records, and all that is said of the batch, to a batch of their own.
fn split_front(batch: &mut Batch, count: usize) -> Batch {
    let (rejects, skipped, notices) =
        (batch.rejects.split_off(0), std::mem::take(&mut batch.skipped), batch.notices.split_off(0));
    let mut front = Batch { content: batch.content, rejects, skipped, notices, ..Batch::default() };
    batch.records[..count].iter().for_each(|record| front.push(record, batch.text(record), batch.label(record)));
    batch.records.drain(..count);
    front
}

impl StreamFeed {
    pub fn new(paths: Vec<PathBuf>, options: ReadOptions, process: usize, stop: Arc<AtomicBool>) -> Self {
        Self {
            pipes: Pipes { paths, options, stop, sleepers: Arc::default() },
            process: process as u32,
            state: Mutex::default(),
        }
    }

    /// Holds one more arrival, if there is one or one comes within `wait`.
    fn receive(&self, state: &mut State, wait: Option<Duration>) {
        let arrivals = state.arrivals.get_or_insert_with(|| self.pipes.clone().start());
        match wait.and_then(|wait| arrivals.recv_timeout(wait).ok()).map_or_else(|| arrivals.try_recv(), Ok) {
            Ok(arrival) => state.held.push_back(arrival),
            Err(TryRecvError::Disconnected) => state.ended = true,
            Err(TryRecvError::Empty) => {}
        }
    }

    /// Shows `look` the stream from its start for as long as it returns true. The batches are kept for the run.
    pub fn preview(&self, mut look: impl FnMut(&Batch) -> Result<bool, RunError>) -> Result<(), RunError> {
        let (state, mut seen) = (&mut *lock(&self.state), 0);
        while !state.ended && !self.pipes.stop.load(Ordering::Relaxed) {
            self.receive(state, Some(Duration::from_secs(1)));
            match state.held.get(seen) {
                Some(Ok((batch, _))) if look(batch)? => seen += 1,
                Some(_) => break,
                None => {}
            }
        }
        Ok(())
    }

    pub fn begin(&self, order: &StreamOrder) {
        let state = &mut *lock(&self.state);
        (state.batches, state.records, state.serial) = (order.batches, order.records, 0);
    }

    pub fn take(&self, order: &StreamOrder, began: Instant) -> Result<Take, RunError> {
        let state = &mut *lock(&self.state);
        if state.batches == 0 || state.records == 0 || began.elapsed() >= order.patience {
            return Ok(Take::Over);
        }
        if state.held.is_empty() {
            // Listed before the look, so that an arrival just after it still wakes this worker.
            let mut sleepers = lock(&self.pipes.sleepers);
            sleepers.retain(|worker| worker.id() != thread::current().id());
            sleepers.push(thread::current());
            drop(sleepers);
            self.receive(state, None);
        }
        let Some((mut batch, position)) = state.held.pop_front().transpose().inspect_err(|_| state.batches = 0)? else {
            let quiet = self.pipes.stop.load(Ordering::Relaxed) && began.elapsed() > Duration::from_millis(50);
            let wake = if self.pipes.stop.load(Ordering::Relaxed) { Duration::from_millis(60) } else { order.patience };
            return Ok(if state.ended || quiet { Take::Over } else { Take::Wait(began + wake) });
        };
        let is_open = |record: &&Record| order.dates.is_none_or(|dates| Some(dates.period(record)) <= dates.open);
        let count =
            batch.records.iter().take(usize::try_from(state.records).unwrap_or(usize::MAX)).take_while(is_open).count();
        (state.batches, state.records, state.serial) =
            (state.batches - 1, state.records - count as u64, state.serial + 1);
        if count < batch.records.len() {
            let front = split_front(&mut batch, count);
            state.held.push_front(Ok((std::mem::replace(&mut batch, front), position)));
            state.records = 0;
        } else {
            state.position = position;
        }
        if state.records == 0 {
            self.pipes.wake();
        }
        let is_late = |record: &&Record| order.dates.is_some_and(|dates| dates.period(record) < dates.late_before);
        let late = batch.records.iter().filter(is_late).count() as u64;
        Ok(Take::Batch(Taken { batch, input: order.first_input + self.process, order: state.serial, late }))
    }

    pub fn end(&self, order: &StreamOrder) -> Progress {
        let state = lock(&self.state);
        let next = state.held.front().and_then(|arrival| arrival.as_ref().ok()?.0.records.first());
        let status = StreamStatus {
            ended: state.ended && state.held.is_empty(),
            next: next.zip(order.dates).map(|(record, dates)| dates.period(record)),
        };
        let positions = vec![(order.first_input + self.process, state.position, true)];
        Progress { positions, bytes: 0, spent: state.batches == 0, stream: Some(status) }
    }
}
