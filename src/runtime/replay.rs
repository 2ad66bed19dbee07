//! A replay by date. One pass finds the period of every record, since no epoch can be published while a later file may
//! still add to it. The epochs are then read from the files again, or from a spool where a file is not in date order.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::task::Waker;

use serde::{Deserialize, Serialize};

use super::context::Context;
use super::feed::{Piece, SpoolWriter};
use super::horizon::{Calendar, Extent};
use super::in_place::{InPlace, keeps_too_many_open};
use super::ledger::Findings;
use super::peers::{Failure, Peers};
use crate::error::Error;
use crate::input::{InputError, Position, REJECTED, Reject};
use crate::remote::is_object;
use crate::settings::OnBadRecord;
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
    left: HashMap<u32, usize>,
}

#[derive(Clone, Copy)]
pub struct PassOrder {
    pub calendar: Calendar,
    /// Whether to pass over all that lies beyond the stretches that the inputs have.
    pub known_only: bool,
    /// The workers' spool files have this name, plus their index.
    pub name: u64,
    /// Whether all records go to the spool, even those that are in date order.
    pub copies: bool,
}

struct Pass<'a> {
    context: &'a Context,
    order: PassOrder,
    spool: SpoolWriter,
    indexed: Indexed,
}

impl Pass<'_> {
    fn read(&mut self, number: u32, input: &InputState) -> Result<(), Error> {
        let (observer, mut reader) = (&self.context.observer, self.context.replayable.open(input, Waker::noop())?);
        let (known, mut replayed, mut bytes) = (input.stretches.last().map_or(0, |last| last.end.items), 0u64, 0);
        let PassOrder { calendar, known_only, copies, .. } = self.order;
        // A second reading of a bucket or a topic would cost more than the copy.
        let copies = copies || !input.is_file() || is_object(&input.source.path);
        let mut in_place = InPlace::new(number, copies, calendar.unit.period(calendar.now / 1000) + 1);
        loop {
            // No batch lies across the end of what is known, whose rejects have been counted.
            let known_items = known.checked_sub(reader.position().items).filter(|&items| items > 0);
            let Next::Batch(mut batch) = reader.read(known_items.unwrap_or(u64::MAX))? else { break };
            if self.context.is_ending() {
                self.indexed.interrupted = true;
                return Ok(());
            }
            let periods: Vec<i64> =
                batch.records.iter().map(|record| calendar.unit.period(record.time.unwrap_or_default())).collect();
            in_place.begin(&periods);
            for (record, &period) in
                batch.records.iter().zip(&periods).filter(|(record, _)| record.number < known || !known_only)
            {
                let stretch = input.stretches.partition_point(|stretch| stretch.end.items <= record.number);
                match input.stretches.get(stretch) {
                    Some(known) if known.horizon.is_some_and(|horizon| period >= horizon) => {}
                    Some(known) if (period, record.number) < known.next => {
                        replayed = replayed.wrapping_add(record.hash)
                    }
                    _ if in_place.take(stretch as u32, period, &batch, record) => continue,
                    _ => self.spool.push((number, stretch as u32, period), &batch, record)?,
                }
                in_place.interrupt();
            }
            if reader.position().items > known && !known_only {
                self.indexed.findings.take_from(&mut batch);
                self.indexed.findings.cap_rejects(MOST_REJECTS);
            }
            observer.metrics.read_bytes.add(reader.bytes_read().saturating_sub(bytes) * self.context.processes as u64);
            bytes = reader.bytes_read();
        }
        // A message is known by its offset, and compaction may have taken some away.
        if replayed != input.replayed && !input.is_partition {
            return Err(source::changed(&input.source.path));
        }
        self.indexed.ends.extend((!known_only).then_some((number, reader.position())));
        self.indexed.pieces.extend(in_place.finish());
        Ok(self.spool.flush()?)
    }
}

impl Replay {
    /// Indexes the unfinished inputs and gives them their stretches. Returns `None` if a signal cut the pass short.
    pub fn index(
        context: &Context,
        state: &mut Checkpoint,
        order: PassOrder,
        peers: &mut Peers<'_>,
    ) -> Result<Option<(Self, Findings)>, Failure> {
        let PassOrder { calendar, known_only, name, .. } = order;
        let mut inputs: Vec<_> =
            state.unfinished().filter(|(_, input)| !known_only || !input.stretches.is_empty()).collect();
        inputs.sort_by_key(|(_, input)| std::cmp::Reverse(input.stamp.bytes));
        let spool = SpoolWriter::create(context.job.run.folder.spool_path(), name.wrapping_add(peers.index() as u64))?;
        let mut pass = Pass { context, order, spool, indexed: Indexed::default() };
        let mut own = inputs.into_iter().skip(peers.index()).step_by(peers.size());
        let error = own.try_for_each(|(number, input)| pass.read(number, input)).err();
        let Pass { spool, mut indexed, .. } = pass;
        indexed.interrupted |= error.as_ref().is_some_and(Error::is_transient) && context.is_ending();
        indexed.pieces.extend(spool.finish());
        let all = peers.gather(Indexed { error, ..indexed })?;
        if all.iter().any(|part| part.interrupted) {
            return Ok(None);
        } else if let Some(error) = all.iter().find_map(|part| part.error.clone()) {
            return Err(Failure::Agreed(error));
        }

        let (mut pieces, mut ends, mut findings) = (Vec::new(), Vec::new(), Findings::default());
        for part in all {
            pieces.extend(part.pieces);
            ends.extend(part.ends);
            findings.add(part.findings);
        }
        if keeps_too_many_open(&pieces) {
            context.observer.metrics.start_pass(state.unread_bytes(), true);
            return Self::index(context, state, PassOrder { copies: true, ..order }, peers);
        }
        let (horizon, far) = take_far_pieces(&mut pieces, state, calendar);
        if !far.is_empty() {
            findings.add(peers.broadcast(|| reject(&far, state, calendar, context))?.map_err(Failure::Agreed)?);
        }
        let late_before = state.closed_period.map_or(i64::MIN, |closed| closed + 1);
        let first_new = pieces.iter().map(|piece| piece.period).filter(|&period| period >= late_before).min();
        let floor =
            state.open.as_ref().map(|open| open.period).or(first_new).or(state.closed_period).unwrap_or(i64::MIN);
        for (number, end) in ends {
            let Some(InputState { stretches, .. }) = state.input_mut(number) else { continue };
            match stretches.last_mut() {
                // An input that was mended may have become shorter.
                Some(last) if last.end.items >= end.items => last.end = end,
                _ => stretches.push(Stretch {
                    end,
                    floor,
                    late_before: late_before.max(floor),
                    horizon,
                    next: (i64::MIN, 0),
                }),
            }
        }
        let mut left = HashMap::new();
        for piece in &mut pieces {
            piece.late = stretch_of(state, piece).is_some_and(|stretch| piece.period < stretch.late_before);
            *left.entry(piece.input).or_default() += 1;
        }
        pieces.sort_by_key(|piece| (Self::epoch_of(state, piece), piece.period, piece.input, piece.last_record));
        state.inputs.iter_mut().filter(|input| !left.contains_key(&input.number)).for_each(finish);
        Ok(Some((Self { pieces: pieces.into(), left }, findings)))
    }

    /// The period of the epoch that a piece joins. Only a record that was mended can lie before the open one.
    fn epoch_of(state: &Checkpoint, piece: &Piece) -> i64 {
        let reached = state.reached_period().unwrap_or(i64::MIN);
        piece.period.max(stretch_of(state, piece).map_or(i64::MIN, |stretch| stretch.floor)).max(reached)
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
            let (Some(input), Some(left)) = (state.input_mut(piece.input), self.left.get_mut(&piece.input)) else {
                continue;
            };
            input.stretches[piece.stretch as usize].next = (piece.period, piece.last_record + 1);
            input.replayed = input.replayed.wrapping_add(piece.digest);
            *left -= 1;
            if *left == 0 {
                finish(input);
            }
        }
    }
}

/// `None` for a piece that this pass has found for the first time, until its stretch is added.
fn stretch_of<'a>(state: &'a Checkpoint, piece: &Piece) -> Option<&'a Stretch> {
    state.input(piece.input)?.stretches.get(piece.stretch as usize)
}

/// Takes out the new pieces that are dated too far ahead, and returns them with the period from which they are.
fn take_far_pieces(pieces: &mut Vec<Piece>, state: &Checkpoint, calendar: Calendar) -> (Option<i64>, Vec<Piece>) {
    let (mut counts, mut rest) = (BTreeMap::new(), Extent::of(state.first_period, state.reached_period()));
    for piece in pieces.iter() {
        match (stretch_of(state, piece), &mut rest) {
            (None, _) => *counts.entry(piece.period).or_default() += piece.records,
            (_, Some(rest)) => rest.last = rest.last.max(piece.period),
            (_, none) => *none = Extent::of(None, Some(piece.period)),
        }
    }
    let horizon = calendar.horizon(rest, state.closed.records + state.tally.records, &counts);
    let is_far = |piece: &mut Piece| {
        horizon.is_some_and(|horizon| piece.period >= horizon) && stretch_of(state, piece).is_none()
    };
    let mut far: Vec<Piece> = pieces.extract_if(.., is_far).collect();
    far.sort_by_key(|piece| (piece.input, piece.last_record));
    (horizon, far)
}

fn reject(pieces: &[Piece], state: &Checkpoint, calendar: Calendar, context: &Context) -> Result<Findings, Error> {
    let (run, mut findings) = (&context.job.run, Findings::default());
    for piece in pieces {
        let Some(input) = state.input(piece.input) else { continue };
        let (batch, cause) = (context.feed.pieces.read_alone(piece, input)?, calendar.cause(piece.period));
        let file = &input.source.name;
        for record in &batch.records {
            let (file, line, cause) = (file.clone(), record.line, cause.clone());
            if run.settings.on_bad_record == OnBadRecord::Stop {
                return Err(InputError::Malformed { file, line, cause }.into());
            }
            findings.rejects.push(Reject { file, line, cause, record: batch.text(record).into() });
        }
        findings.tally.skip(REJECTED, piece.records);
        findings.cap_rejects(MOST_REJECTS);
    }
    Ok(findings)
}

fn finish(input: &mut InputState) {
    if let Some(last) = std::mem::take(&mut input.stretches).pop() {
        (input.read, input.replayed, input.finished) = (last.end, 0, true);
    }
}
