//! Files, read a batch at a time by whichever worker is free. One reads and parses while the others tokenize.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Condvar, Mutex, PoisonError};

use super::{Progress, Taken, lock};
use crate::flow::RunError;
use crate::input::{Batch, Content, InputFile, Position, ReadOptions, Reader};
use crate::settings::Format;
use crate::store::InputState;

#[derive(Clone, Debug)]
pub struct FileOrder {
    /// Each input with the process that reads it. Those with none are read by all, one after the other, and each
    /// process keeps every so-manyth batch.
    pub inputs: Vec<(u32, Option<usize>)>,
    /// The most batches for one process.
    pub batches: usize,
    pub records: u64,
}

/// Opens an input after the part that has been read, and makes sure that this part is as it was.
pub fn open_at(source: &InputFile, read: Position, options: &ReadOptions) -> Result<Reader, RunError> {
    let mut reader = Reader::open(source, options)?;
    if reader.skip_to(read)? { Ok(reader) } else { Err(RunError::Changed(source.name.clone())) }
}

/// The next batch. Triples have defaults and a scale of their own, so they cannot turn up in a run of something else.
pub fn read_batch(
    reader: &mut Reader,
    records: u64,
    name: &str,
    options: &ReadOptions,
) -> Result<Option<Batch>, RunError> {
    match reader.read(records)? {
        Some(batch) if batch.content == Content::Triple && options.format != Format::Triples => Err(RunError::Told(
            format!("{name} holds triples, which do not mix with other inputs; run them with --format triples"),
        )),
        batch => Ok(batch),
    }
}

struct Lane {
    input: u32,
    source: InputFile,
    read: Position,
    reader: Option<Reader>,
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

pub struct FileFeed {
    options: ReadOptions,
    process: usize,
    processes: usize,
    state: Mutex<State>,
    returned: Condvar,
}

impl FileFeed {
    pub fn new(options: ReadOptions, process: usize, processes: usize) -> Self {
        Self { options, process, processes, state: Mutex::default(), returned: Condvar::new() }
    }

    pub fn begin(&self, order: &FileOrder, inputs: &[InputState]) {
        let state = &mut *lock(&self.state);
        state
            .resting
            .extend(state.waiting.drain(..).filter(|lane| lane.reader.is_some()).map(|lane| (lane.input, lane)));
        state.in_order = order.inputs.iter().any(|input| input.1.is_none());
        state.batches = order.batches.saturating_mul(if state.in_order { self.processes } else { 1 });
        (state.records, state.serial) = (order.records, 0);
        let mine = order.inputs.iter().filter(|input| input.1.is_none_or(|process| process == self.process));
        for &(input, _) in mine.take(state.batches) {
            let InputState { source, read, .. } = &inputs[input as usize];
            let unopened = || Lane { input, source: source.clone(), read: *read, reader: None, bytes: 0 };
            state.waiting.push_back(state.resting.remove(&input).unwrap_or_else(unopened));
        }
    }

    fn read(&self, lane: &mut Lane, records: u64) -> Result<Option<Batch>, RunError> {
        let reader = match &mut lane.reader {
            Some(reader) => reader,
            none => none.insert(open_at(&lane.source, lane.read, &self.options)?),
        };
        let batch = read_batch(reader, records, &lane.source.name, &self.options);
        lane.read = reader.position();
        batch
    }

    pub fn take(&self) -> Result<Option<Taken>, RunError> {
        let mut state = lock(&self.state);
        loop {
            let blocked = |state: &mut State| state.busy > 0 && (state.in_order || state.waiting.is_empty());
            state = self.returned.wait_while(state, blocked).unwrap_or_else(PoisonError::into_inner);
            let (go_on, records, order) = (state.batches > 0 && state.records > 0, state.records, state.serial);
            let Some(mut lane) = state.waiting.pop_front_if(|_| go_on) else { return Ok(None) };
            (state.busy, state.batches, state.serial) = (state.busy + 1, state.batches - 1, order + 1);
            drop(state);
            let batch = self.read(&mut lane, records);
            state = lock(&self.state);
            state.busy -= 1;
            self.returned.notify_all();
            let batch = batch.inspect_err(|_| state.batches = 0)?;
            let (input, bytes) = (lane.input, lane.reader.as_ref().map_or(0, Reader::bytes_read));
            state.positions.insert(input, (lane.read, batch.is_none()));
            if !state.in_order || self.process == 0 {
                state.bytes += bytes.saturating_sub(std::mem::replace(&mut lane.bytes, bytes));
            }
            let Some(batch) = batch else { continue };
            state.waiting.push_front(lane);
            state.records = state.records.saturating_sub(batch.records.len() as u64);
            if !state.in_order || order as usize % self.processes == self.process {
                return Ok(Some(Taken { batch, input, order, late: 0 }));
            }
        }
    }

    pub fn end(&self) -> Progress {
        let state = &mut *lock(&self.state);
        let positions =
            std::mem::take(&mut state.positions).into_iter().map(|(input, (read, end))| (input, read, end)).collect();
        Progress { positions, bytes: std::mem::take(&mut state.bytes), spent: state.batches == 0, stream: None }
    }
}
