//! A replay by date: one pass sets the records aside by period, and the epochs are then read from there.

use std::collections::VecDeque;
use std::task::Waker;

use serde::{Deserialize, Serialize};

use super::context::Context;
use super::feed::{Piece, SpoolWriter};
use super::ledger::Findings;
use super::peers::{Failure, Peers};
use crate::error::Error;
use crate::input::Position;
use crate::settings::CalendarUnit;
use crate::source::{self, Next};
use crate::store::{Checkpoint, InputState, Stretch};

/// The rejects that one worker keeps of one pass. Any more are only counted.
const MOST_REJECTS: usize = 100_000;

/// What one worker's share of the pass found.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Indexed {
    pieces: Vec<Piece>,
    ends: Vec<(u32, Position)>,
    findings: Findings,
    interrupted: bool,
    error: Option<Error>,
}

/// The pieces that are still to be added, in order.
#[derive(Default)]
pub struct Replay {
    pieces: VecDeque<Piece>,
    /// How many of them each input has.
    left: Vec<usize>,
}

struct Pass<'a> {
    context: &'a Context,
    unit: CalendarUnit,
    /// Whether to pass over all that lies beyond the stretches that the inputs have.
    known_only: bool,
    spool: SpoolWriter,
    indexed: Indexed,
}

impl Pass<'_> {
    fn read(&mut self, number: u32, input: &InputState) -> Result<(), Error> {
        let (observer, mut reader) = (&self.context.observer, self.context.replayable.open(input, Waker::noop())?);
        let (known, mut replayed, mut bytes) = (input.stretches.last().map_or(0, |last| last.end.items), 0u64, 0);
        while let Next::Batch(mut batch) = reader.read(u64::MAX)? {
            if self.context.is_ending() {
                self.indexed.interrupted = true;
                return Ok(());
            }
            for record in batch.records.iter().filter(|record| record.number < known || !self.known_only) {
                let period = self.unit.period(record.time.unwrap_or_default());
                let stretch = input.stretches.partition_point(|stretch| stretch.end.items <= record.number);
                if input.stretches.get(stretch).is_some_and(|stretch| (period, record.number) < stretch.next) {
                    replayed = replayed.wrapping_add(record.hash);
                } else {
                    self.spool.push((number, stretch as u32, period), &batch, record)?;
                }
            }
            if reader.position().items > known && !self.known_only {
                self.indexed.findings.take_from(&mut batch);
                self.indexed.findings.cap_rejects(MOST_REJECTS);
            }
            observer.metrics.read_bytes.add(reader.bytes_read().saturating_sub(bytes) * self.context.processes as u64);
            bytes = reader.bytes_read();
        }
        if replayed != input.replayed {
            return Err(source::changed(&input.source.name));
        }
        self.indexed.ends.extend((!self.known_only).then_some((number, reader.position())));
        Ok(self.spool.flush()?)
    }
}

impl Replay {
    /// Indexes the unfinished inputs and gives them their stretches. Returns `None` if a signal cut the pass short.
    /// The workers' spool files are named `name`, plus their index.
    pub fn index(
        context: &Context,
        state: &mut Checkpoint,
        unit: CalendarUnit,
        known_only: bool,
        name: u64,
        peers: &mut Peers<'_>,
    ) -> Result<Option<(Self, Findings)>, Failure> {
        let mut inputs: Vec<_> =
            state.unfinished().filter(|(_, input)| !known_only || !input.stretches.is_empty()).collect();
        inputs.sort_by_key(|(_, input)| std::cmp::Reverse(input.stamp.bytes));
        let spool = SpoolWriter::create(context.job.run.folder.spool_path(), name.wrapping_add(peers.index() as u64))?;
        let mut pass = Pass { context, unit, known_only, spool, indexed: Indexed::default() };
        let mut own = inputs.into_iter().skip(peers.index()).step_by(peers.size());
        let error = own.try_for_each(|(number, input)| pass.read(number, input)).err();
        let Pass { spool, indexed, .. } = pass;
        let pieces = spool.finish();
        let all = peers.gather(Indexed { pieces, error, ..indexed })?;
        if let Some(error) = all.iter().find_map(|part| part.error.clone()) {
            return Err(Failure::Agreed(error));
        } else if all.iter().any(|part| part.interrupted) {
            return Ok(None);
        }

        let (mut pieces, mut ends, mut findings) = (Vec::new(), Vec::new(), Findings::default());
        for part in all {
            pieces.extend(part.pieces);
            ends.extend(part.ends);
            findings.add(part.findings);
        }
        let late_before = state.closed_period.map_or(i64::MIN, |closed| closed + 1);
        let first_new = pieces.iter().map(|piece| piece.period).filter(|&period| period >= late_before).min();
        let floor =
            state.open.as_ref().map(|open| open.period).or(first_new).or(state.closed_period).unwrap_or(i64::MIN);
        for (number, end) in ends {
            let stretches = &mut state.inputs[number as usize].stretches;
            match stretches.last_mut() {
                // An input that was mended may have become shorter.
                Some(last) if last.end.items >= end.items => last.end = end,
                _ => stretches.push(Stretch { end, floor, late_before: late_before.max(floor), next: (i64::MIN, 0) }),
            }
        }
        let mut left = vec![0; state.inputs.len()];
        for piece in &mut pieces {
            piece.late =
                piece.period < state.inputs[piece.input as usize].stretches[piece.stretch as usize].late_before;
            left[piece.input as usize] += 1;
        }
        pieces.sort_by_key(|piece| (Self::epoch_of(state, piece), piece.period, piece.input, piece.last_record));
        (0..left.len()).filter(|&number| left[number] == 0).for_each(|number| finish(&mut state.inputs[number]));
        Ok(Some((Self { pieces: pieces.into(), left }, findings)))
    }

    /// The period of the epoch that a piece joins. Only a record that was mended can lie before the open one.
    fn epoch_of(state: &Checkpoint, piece: &Piece) -> i64 {
        let reached = state.reached_period().unwrap_or(i64::MIN);
        piece.period.max(state.inputs[piece.input as usize].stretches[piece.stretch as usize].floor).max(reached)
    }

    pub fn bytes(&self) -> u64 {
        self.pieces.iter().map(|piece| piece.bytes).sum()
    }

    /// The next epoch's period and up to `most` of its pieces.
    pub fn next(&self, state: &Checkpoint, most: usize) -> Option<(i64, Vec<Piece>)> {
        let period = Self::epoch_of(state, self.pieces.front()?);
        Some((
            period,
            self.pieces.iter().take(most).take_while(|piece| Self::epoch_of(state, piece) == period).cloned().collect(),
        ))
    }

    /// Notes that the first `count` pieces have been added.
    pub fn advance(&mut self, state: &mut Checkpoint, count: usize) {
        for piece in self.pieces.drain(..count) {
            let input = &mut state.inputs[piece.input as usize];
            input.stretches[piece.stretch as usize].next = (piece.period, piece.last_record + 1);
            input.replayed = input.replayed.wrapping_add(piece.digest);
            self.left[piece.input as usize] -= 1;
            if self.left[piece.input as usize] == 0 {
                finish(input);
            }
        }
    }
}

fn finish(input: &mut InputState) {
    if let Some(last) = std::mem::take(&mut input.stretches).pop() {
        (input.read, input.replayed, input.finished) = (last.end, 0, true);
    }
}
