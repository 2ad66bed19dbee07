//! What to read next, and for which epoch. Every worker works out the same from the same state.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use super::context::Context;
use super::feed::{Dates, Order, Progress, SplitOrder, StreamOrder, StreamStatus};
use super::horizon::{Calendar, Extent};
use super::parts::{PartOrder, may_have_parts};
use super::replay::Replay;
use crate::settings::{CalendarUnit, EpochRule, OnBadRecord};
use crate::sketch::Counters;
use crate::store::{Checkpoint, FileVersion, InputState};

/// How long a phase should last. It bounds the wait for a signal, a checkpoint or the end of a wall epoch.
const PHASE: Duration = Duration::from_millis(500);

pub struct Plan {
    /// The period of the epoch that the order reads for. An open epoch of another period closes first.
    pub period: i64,
    pub order: Order,
}

pub struct Schedule {
    rule: EpochRule,
    on_bad_record: OnBadRecord,
    workers: usize,
    processes: usize,
    /// Whether updates must be applied in the order of the input.
    in_order: bool,
    phase: Duration,
    /// The batches that a process reads in a phase, which follow its speed.
    batches: usize,
    /// The process that reads each input alone, if one does.
    readers: HashMap<u32, usize>,
    /// Whether a file may be parsed in parts. A document needs its number, which its part does not know.
    takes_parts: bool,
    /// For each file that has been: its version then, and the next part if it can go on so.
    parts: HashMap<u32, (FileVersion, Option<u64>)>,
    pub replay: Replay,
    /// Of each process. Empty until the run has come to its streams.
    streams: Vec<StreamStatus>,
    /// The number of the first among the inputs.
    first_stream: u32,
    /// Worker 0's clock at the end of the last phase, in Unix milliseconds.
    pub now: i64,
}

impl Schedule {
    pub fn new(context: &Context, state: &Checkpoint, now: i64) -> Self {
        let (job, rule) = (&context.job, context.job.run.settings.epoch);
        let wall = if let EpochRule::Wall(interval) = rule { interval.0 / 2 } else { PHASE };
        let mut schedule = Self {
            rule,
            on_bad_record: job.run.settings.on_bad_record,
            workers: context.workers,
            processes: context.processes,
            in_order: job.run.settings.counters != Counters::Exact,
            phase: PHASE.min(wall).min(job.flags.checkpoint_interval()),
            batches: 2 * context.workers,
            readers: HashMap::new(),
            // One reader keeps two workers busy.
            takes_parts: (context.processes > 1 || context.workers > 2) && !job.run.settings.is_documents(),
            parts: HashMap::new(),
            replay: Replay::default(),
            streams: Vec::new(),
            first_stream: 0,
            now,
        };
        schedule.divide(state);
        schedule
    }

    /// Learns from a phase that used all its batches. Lossy counters hold a phase's updates, so theirs stay short.
    fn pace(&mut self, took: Duration) {
        let factor = (self.phase.as_secs_f64() / took.as_secs_f64().max(1e-6)).clamp(0.25, 4.0);
        let most = if self.in_order { 4 } else { 2048 };
        self.batches = (((self.batches / self.workers) as f64 * factor) as usize).clamp(1, most) * self.workers;
    }

    /// Deals the unfinished inputs out to the processes by size. Those too large to be dealt evenly are read by all.
    /// The partitions of a topic are much alike, and go round.
    pub fn divide(&mut self, state: &Checkpoint) {
        let (partitions, files): (Vec<_>, Vec<_>) = state.unfinished().partition(|(_, input)| input.is_partition);
        let mut sizes: Vec<(u64, u32)> = files.into_iter().map(|(number, input)| (input.stamp.bytes, number)).collect();
        sizes.sort_unstable_by(|a, b| b.cmp(a));
        for shared in 0..=sizes.len() {
            let mut loads = vec![0u64; self.processes];
            self.readers = partitions.iter().map(|&(number, _)| (number, number as usize % self.processes)).collect();
            for &(size, number) in &sizes[shared..] {
                let process = (0..loads.len()).min_by_key(|&process| loads[process]).unwrap_or(0);
                loads[process] += size + 1;
                self.readers.insert(number, process);
            }
            let total: u64 = sizes.iter().map(|size| size.0 + 1).sum();
            let mean = loads.iter().sum::<u64>() / self.processes as u64;
            if loads.iter().all(|&load| load <= mean + total / self.processes as u64 / 10 + (1 << 20)) {
                return;
            }
        }
    }

    /// The records that the open epoch still takes.
    pub fn room(&self, state: &Checkpoint) -> u64 {
        if let EpochRule::Records(records) = self.rule { records.saturating_sub(state.tally.records) } else { u64::MAX }
    }

    /// The period of what is read now from input number `input`, where it does not go by the records' dates.
    fn period(&self, state: &Checkpoint, input: i64) -> i64 {
        match self.rule {
            EpochRule::All | EpochRule::Records(_) => 0,
            EpochRule::File => input,
            EpochRule::Wall(interval) => interval.period(self.now).max(state.reached_period().unwrap_or(i64::MIN)),
            EpochRule::Calendar(_) => state.open.as_ref().map_or(0, |open| open.period),
        }
    }

    /// How long to wait for input at the most.
    fn patience(&self, most: Duration) -> Duration {
        let EpochRule::Wall(interval) = self.rule else { return most };
        most.min(Duration::from_millis((interval.start(interval.period(self.now) + 1) - self.now) as u64))
    }

    pub fn files(&self, state: &Checkpoint) -> Option<Plan> {
        if let EpochRule::Calendar(_) = self.rule {
            let (period, pieces) = self.replay.next(state, self.batches * self.processes)?;
            return Some(Plan { period, order: Order::Pieces(pieces) });
        }
        let unfinished = || state.unfinished().map(|(number, _)| number);
        let first = unfinished().next()?;
        let reader = |number: u32| self.readers.get(&number).copied();
        let inputs: Vec<(u32, Option<usize>)> = match self.rule {
            EpochRule::File => vec![(first, None)],
            _ if self.in_order || self.room(state) < u64::MAX => {
                unfinished().take(self.batches).map(|number| (number, None)).collect()
            }
            _ => {
                let any_shared = unfinished().any(|number| reader(number).is_none());
                unfinished()
                    .map(|number| (number, reader(number)))
                    .filter(|input| input.1.is_none() == any_shared)
                    .collect()
            }
        };
        let is_alone =
            |input: &(u32, Option<usize>)| input.1.is_none() || self.processes == 1 && inputs.len() < self.workers;
        let is_free = self.takes_parts && !self.in_order && self.room(state) == u64::MAX;
        let mut shared =
            inputs.iter().filter(|input| is_free && is_alone(input)).filter_map(|input| state.input(input.0));
        if let Some(order) = shared.find_map(|input| self.part_order(input)) {
            return Some(Plan { period: self.period(state, first.into()), order: Order::Parts(order) });
        }
        let order = Order::Splits(SplitOrder { inputs, batches: self.batches, records: self.room(state) });
        Some(Plan { period: self.period(state, first.into()), order })
    }

    /// Only a file that this call has read in parts from its start can go on so, since a position has no offset.
    fn part_order(&self, input: &InputState) -> Option<PartOrder> {
        let first = match self.parts.get(&input.number) {
            Some((version, next)) => next.filter(|_| *version == input.stamp)?,
            None => (input.read.items == 0 && may_have_parts(input)).then_some(0)?,
        };
        // A part is about two batches.
        Some(PartOrder { input: input.number, first, rounds: (self.batches / self.workers).div_ceil(2) })
    }

    pub fn has_streams(&self) -> bool {
        !self.streams.is_empty()
    }

    /// `inputs` are the numbers of the streams, one for each process.
    pub fn add_streams(&mut self, inputs: Range<u32>) {
        (self.first_stream, self.streams) = (inputs.start, vec![StreamStatus::default(); inputs.len()]);
    }

    pub fn stream(&self, state: &Checkpoint) -> Option<Plan> {
        self.streams.iter().find(|stream| !stream.ended)?;
        let first_input = self.first_stream;
        let dates = if let EpochRule::Calendar(unit) = self.rule { Some(self.dates(state, unit)) } else { None };
        let (batches, records, patience) = (self.batches, self.room(state), self.patience(2 * PHASE));
        let period = dates.and_then(|dates| dates.open).unwrap_or(self.period(state, first_input.into()));
        Some(Plan { period, order: Order::Stream(StreamOrder { first_input, batches, records, patience, dates }) })
    }

    /// A period ends when every stream has shown a record of a later one, or has ended.
    fn dates(&self, state: &Checkpoint, unit: CalendarUnit) -> Dates {
        let next = self.streams.iter().filter(|stream| !stream.ended).map(|stream| stream.next).min().flatten();
        let open = match &state.open {
            Some(open) => next.max(Some(open.period)),
            None => next.map(|next| next.max(state.closed_period.unwrap_or(i64::MIN))),
        };
        Dates {
            calendar: Calendar { unit, now: self.now },
            extent: Extent::of(state.first_period, open.max(state.reached_period())),
            on_bad_record: self.on_bad_record,
            open,
            late_before: open.max(state.closed_period.map(|closed| closed + 1)).unwrap_or(i64::MIN),
        }
    }

    /// Learns from a phase, given each process's progress. Returns the bytes that were read.
    pub fn advance(&mut self, state: &mut Checkpoint, order: &Order, progress: &[&Progress], took: Duration) -> u64 {
        let mut spent = progress.iter().any(|progress| progress.spent);
        let mut bytes = progress.iter().map(|progress| progress.bytes).sum();
        if let Order::Pieces(pieces) = order {
            self.replay.advance(state, pieces.len());
            (spent, bytes) =
                (pieces.len() == self.batches * self.processes, pieces.iter().map(|piece| piece.bytes).sum());
        }
        if let Order::Parts(order) = order {
            self.parts.retain(|number, _| state.input(*number).is_some_and(|input| !input.finished));
            let next = progress.first().and_then(|progress| progress.next_part);
            self.parts.extend(state.input(order.input).map(|input| (order.input, (input.stamp, next))));
        }
        for (known, progress) in self.streams.iter_mut().zip(progress) {
            *known = progress.stream.unwrap_or(*known);
        }
        if spent {
            self.pace(took);
        }
        bytes
    }

    /// A wait for new files.
    pub fn idle(&self, state: &Checkpoint) -> Plan {
        Plan { period: self.period(state, -1), order: Order::Idle(self.patience(PHASE)) }
    }

    /// A wait after a setback. Unlike the end of the input, it does not close the epoch of a file.
    pub fn pause(&self, state: &Checkpoint) -> Plan {
        let open = state.open.as_ref().map_or(-1, |open| open.period);
        Plan { period: self.period(state, open), order: Order::Idle(self.patience(PHASE / 2)) }
    }

    /// The name of an epoch that opens now. One that would repeat an earlier name has its index added.
    pub fn label(&self, state: &Checkpoint, period: i64) -> String {
        let again = state.closed_period == Some(period);
        let (label, repeats) = match self.rule {
            EpochRule::All => ("all".into(), again),
            EpochRule::Records(_) => (String::new(), false),
            EpochRule::Calendar(unit) => (unit.label(period), again),
            EpochRule::Wall(interval) => (interval.label(period), again),
            EpochRule::File => {
                let name = state.input(period as u32).map(|input| input.source.name.clone()).unwrap_or_default();
                let repeats = state
                    .inputs
                    .iter()
                    .any(|input| input.source.name == name && input.is_started() && input.read.digest != 0);
                (name, repeats)
            }
        };
        if repeats { format!("{label}+{}", state.epoch) } else { label }
    }

    /// How many times the decay applies before an epoch of this period.
    pub fn periods_passed(&self, state: &Checkpoint, period: i64) -> u64 {
        state.closed_period.map_or(0, |closed| match self.rule {
            EpochRule::Calendar(_) | EpochRule::Wall(_) => period.saturating_sub(closed).max(0) as u64,
            EpochRule::All | EpochRule::File | EpochRule::Records(_) => 1,
        })
    }
}
