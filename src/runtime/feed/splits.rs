//! Splits that can be replayed, read a batch at a time by whichever worker is free. One worker reads and parses a
//! split while the others tokenize.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::{Duration, Instant};

use super::{Progress, Take, Taken, lock};
use crate::error::Error;
use crate::input::{Batch, Position};
use crate::source::{Next, Source, SplitReader};
use crate::store::{Checkpoint, InputState};

/// A worker that waits for another to hand a split back is woken then. This only bounds its sleep.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Clone, Debug)]
pub struct SplitOrder {
    /// Each input with the process that reads it. Those with none are read by all, one after the other, and each
    /// process keeps every so-manyth batch.
    pub inputs: Vec<(u32, Option<usize>)>,
    /// The most batches for one process.
    pub batches: usize,
    pub records: u64,
}

struct Lane {
    input: u32,
    split: InputState,
    reader: Option<Box<dyn SplitReader>>,
    /// The bytes of the file that have been reported as read.
    bytes: u64,
}

#[derive(Default)]
struct State {
    /// The inputs of the phase that no worker is reading, the next first.
    waiting: VecDeque<Lane>,
    /// Open inputs that this phase does not read.
    resting: HashMap<u32, Lane>,
    busy: usize,
    in_order: bool,
    batches: usize,
    records: u64,
    serial: u64,
    positions: BTreeMap<u32, (Position, bool)>,
    bytes: u64,
}

pub struct SplitFeed {
    source: Arc<dyn Source>,
    waker: Waker,
    process: usize,
    processes: usize,
    state: Mutex<State>,
}

impl SplitFeed {
    pub fn new(source: Arc<dyn Source>, waker: Waker, process: usize, processes: usize) -> Self {
        Self { source, waker, process, processes, state: Mutex::default() }
    }

    pub fn begin(&self, order: &SplitOrder, run: &Checkpoint) {
        let state = &mut *lock(&self.state);
        state
            .resting
            .extend(state.waiting.drain(..).filter(|lane| lane.reader.is_some()).map(|lane| (lane.input, lane)));
        // A reader ends where its input did when it was opened, so one that has been discovered anew needs another.
        state.resting.retain(|&number, lane| run.input(number) == Some(&lane.split));
        state.in_order = order.inputs.iter().any(|input| input.1.is_none());
        state.batches = order.batches.saturating_mul(if state.in_order { self.processes } else { 1 });
        (state.records, state.serial) = (order.records, 0);
        let mine = order.inputs.iter().filter(|input| input.1.is_none_or(|process| process == self.process));
        for split in mine.take(state.batches).filter_map(|input| run.input(input.0)) {
            let input = split.number;
            let unopened = || Lane { input, split: split.clone(), reader: None, bytes: 0 };
            state.waiting.push_back(state.resting.remove(&input).unwrap_or_else(unopened));
        }
    }

    fn read(&self, lane: &mut Lane, records: u64) -> Result<Option<Batch>, Error> {
        let reader = match &mut lane.reader {
            Some(reader) => reader,
            none => none.insert(self.source.open(&lane.split, &self.waker)?),
        };
        let next = reader.read(records);
        lane.split.read = reader.position();
        Ok(match next? {
            Next::Batch(batch) => Some(batch),
            Next::Idle => Some(Batch::default()),
            Next::Ended => None,
        })
    }

    pub fn take(&self) -> Result<Take, Error> {
        let mut state = lock(&self.state);
        loop {
            if state.busy > 0 && (state.in_order || state.waiting.is_empty()) {
                return Ok(Take::Wait(Instant::now() + PATIENCE));
            }
            let (go_on, records, order) = (state.batches > 0 && state.records > 0, state.records, state.serial);
            let Some(mut lane) = state.waiting.pop_front_if(|_| go_on) else { return Ok(Take::Over) };
            (state.busy, state.batches, state.serial) = (state.busy + 1, state.batches - 1, order + 1);
            drop(state);
            let batch = self.read(&mut lane, records);
            state = lock(&self.state);
            state.busy -= 1;
            self.waker.wake_by_ref();
            let batch = batch.inspect_err(|_| state.batches = 0)?;
            let (input, bytes) = (lane.input, lane.reader.as_ref().map_or(0, |reader| reader.bytes_read()));
            state.positions.insert(input, (lane.split.read, batch.is_none()));
            if !state.in_order || self.process == 0 {
                state.bytes += bytes.saturating_sub(std::mem::replace(&mut lane.bytes, bytes));
            }
            let Some(batch) = batch else { continue };
            state.waiting.push_front(lane);
            state.records = state.records.saturating_sub(batch.records.len() as u64);
            if !state.in_order || order as usize % self.processes == self.process {
                return Ok(Take::Batch(Taken { batch, input, order, late: 0 }));
            }
        }
    }

    pub fn end(&self) -> Progress {
        let state = &mut *lock(&self.state);
        let positions =
            std::mem::take(&mut state.positions).into_iter().map(|(input, (read, end))| (input, read, end)).collect();
        Progress {
            positions,
            bytes: std::mem::take(&mut state.bytes),
            spent: state.batches == 0,
            ..Progress::default()
        }
    }
}
