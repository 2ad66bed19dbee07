//! The records of a replay by date, handed out period by period: from their own files, or from the spool.

use std::collections::{HashMap, VecDeque};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{Take, Taken, lock, spool};
use crate::error::Error;
use crate::input::Batch;
use crate::source::{self, Next, Source, SplitReader};
use crate::store::{Checkpoint, InputState};

/// A worker that waits for another to hand a file back is woken then. This only bounds its sleep.
const PATIENCE: Duration = Duration::from_millis(100);

/// Records of one period and one stretch of an input, in order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Piece {
    pub period: i64,
    pub input: u32,
    pub stretch: u32,
    pub records: u64,
    pub last_record: u64,
    /// The sum of the records' hashes.
    pub digest: u64,
    pub late: bool,
    pub bytes: u64,
    pub whereabouts: Whereabouts,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Whereabouts {
    Spool {
        file: u64,
        offset: u64,
        xxh3: u64,
    },
    /// They are all records from number `first` to the last, and are read from the input again. `later` counts the
    /// input's pieces after this one.
    Input {
        first: u64,
        later: u32,
    },
}

/// An input, and its reader once that is open.
struct Lane {
    split: InputState,
    reader: Option<Box<dyn SplitReader>>,
}

#[derive(Default)]
struct State {
    /// Each with its place in the phase.
    waiting: VecDeque<(Piece, u64)>,
    /// The inputs that pieces are read from, but for those that a worker is reading now.
    lanes: HashMap<u32, Lane>,
}

pub struct PieceFeed {
    source: Arc<dyn Source>,
    folder: PathBuf,
    waker: Waker,
    process: usize,
    processes: usize,
    state: Mutex<State>,
}

impl PieceFeed {
    pub fn new(source: Arc<dyn Source>, folder: PathBuf, waker: Waker, process: usize, processes: usize) -> Self {
        Self { source, folder, waker, process, processes, state: Mutex::default() }
    }

    pub fn begin(&self, pieces: &[Piece], run: &Checkpoint) {
        let State { waiting, lanes } = &mut *lock(&self.state);
        *waiting = pieces.iter().cloned().zip(0..).skip(self.process).step_by(self.processes).collect();
        lanes.retain(|&number, lane| {
            run.input(number).is_some_and(|now| !now.finished && now.stamp == lane.split.stamp)
        });
        for split in waiting.iter().filter_map(|(piece, _)| run.input(piece.input)) {
            lanes.entry(split.number).or_insert_with(|| Lane { split: split.clone(), reader: None });
        }
    }

    /// The records of one piece, outside any phase.
    pub fn read_alone(&self, piece: &Piece, split: &InputState) -> Result<Batch, Error> {
        self.read(piece, Some(&mut Lane { split: split.clone(), reader: None }))
    }

    fn read(&self, piece: &Piece, lane: Option<&mut Lane>) -> Result<Batch, Error> {
        match (piece.whereabouts, lane) {
            (Whereabouts::Spool { file, offset, xxh3 }, _) => {
                Ok(spool::read(&self.folder, file, (offset, piece.bytes), xxh3)?)
            }
            (Whereabouts::Input { first, later }, Some(lane)) => {
                let batch = self.read_again(piece, first, lane);
                // The processes take a file's pieces in turn, so this one has had its last.
                lane.reader.take_if(|_| (later as usize) < self.processes);
                batch
            }
            (Whereabouts::Input { .. }, None) => Err(crate::cluster::Damaged.into()),
        }
    }

    fn read_again(&self, piece: &Piece, first: u64, lane: &mut Lane) -> Result<Batch, Error> {
        lane.reader.take_if(|reader| reader.position().items > first);
        let reader = match &mut lane.reader {
            Some(reader) => reader,
            none => none.insert(self.source.open(&lane.split, &self.waker)?),
        };
        let mut whole = Batch::default();
        while reader.position().items <= piece.last_record {
            let at = reader.position().items;
            let Next::Batch(batch) = reader.read(if at < first { first - at } else { piece.last_record + 1 - at })?
            else {
                break;
            };
            if at < first {
                continue;
            } else if whole.records.is_empty() {
                // The first pass has told of its rejects and the like.
                whole = Batch {
                    content: batch.content,
                    strings: batch.strings,
                    records: batch.records,
                    ..Batch::default()
                };
            } else {
                batch.records.iter().for_each(|record| whole.push(record, batch.text(record), batch.label(record)));
            }
        }
        let is_same = (whole.records.len() as u64, whole.digest()) == (piece.records, piece.digest);
        if is_same { Ok(whole) } else { Err(source::changed(&lane.split.source.path)) }
    }

    pub fn take(&self) -> Result<Take, Error> {
        let mut state = lock(&self.state);
        let is_spooled = |piece: &Piece| matches!(piece.whereabouts, Whereabouts::Spool { .. });
        let free =
            state.waiting.iter().position(|(piece, _)| is_spooled(piece) || state.lanes.contains_key(&piece.input));
        let Some((piece, order)) = free.and_then(|at| state.waiting.remove(at)) else {
            return Ok(if state.waiting.is_empty() { Take::Over } else { Take::Wait(Instant::now() + PATIENCE) });
        };
        let mut lane = if is_spooled(&piece) { None } else { state.lanes.remove(&piece.input) };
        drop(state);
        let batch = self.read(&piece, lane.as_mut());
        state = lock(&self.state);
        state.lanes.extend(lane.map(|lane| (piece.input, lane)));
        self.waker.wake_by_ref();
        let batch = batch.inspect_err(|_| state.waiting.clear())?;
        let late = if piece.late { batch.records.len() as u64 } else { 0 };
        Ok(Take::Batch(Taken { batch, input: piece.input, order, late }))
    }
}
