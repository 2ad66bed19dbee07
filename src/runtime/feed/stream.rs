//! The split that a process can read only once. Its records are taken as they come, up to the end of the epoch.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{Progress, Take, Taken, lock};
use crate::error::Error;
use crate::input::{Batch, InputError, Position, REJECTED, Record, Reject};
use crate::runtime::horizon::{Calendar, Extent};
use crate::settings::OnBadRecord;
use crate::source::{Next, Source, SplitReader};
use crate::store::InputState;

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
    pub calendar: Calendar,
    /// Of the records so far.
    pub extent: Option<Extent>,
    pub on_bad_record: OnBadRecord,
    /// With none, no record is taken: the phase only finds the first date.
    pub open: Option<i64>,
    pub late_before: i64,
}

impl Dates {
    fn period(self, record: &Record) -> i64 {
        self.calendar.unit.period(record.time.unwrap_or_default())
    }

    /// Whether time must not move on to a period before later records have borne it out.
    fn is_suspect(self, period: i64) -> bool {
        self.extent.map_or_else(|| self.calendar.is_future(period), |extent| self.calendar.is_far(extent, period))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StreamStatus {
    pub ended: bool,
    /// The period of the next record, if it has come.
    pub next: Option<i64>,
}

#[derive(Default)]
struct State {
    reader: Option<Box<dyn SplitReader>>,
    /// Batches that have been read and not yet taken, each with the position after it.
    held: VecDeque<Result<(Batch, Position), Error>>,
    ended: bool,
    position: Position,
    batches: usize,
    records: u64,
    serial: u64,
    /// A suspect period that has been borne out.
    believed: Option<i64>,
}

impl State {
    fn held_records(&self) -> impl Iterator<Item = &Record> {
        self.held.iter().map_while(|held| held.as_ref().ok()).flat_map(|(batch, _)| &batch.records)
    }

    /// The period of the next record, if it has come, and whether that is suspect.
    fn next_period(&self, dates: Dates) -> Option<(i64, bool)> {
        let period = dates.period(self.held.front()?.as_ref().ok()?.0.records.first()?);
        Some((period, dates.is_suspect(period) && self.believed != Some(period)))
    }
}

/// How many records after one with a suspect date must be as far ahead. It takes more if the date has yet to come.
const WITNESSES: usize = 2;
const WITNESSES_OF_THE_FUTURE: usize = 100;

pub struct StreamFeed {
    source: Option<Arc<dyn Source>>,
    waker: Waker,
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
    pub fn new(source: Option<Arc<dyn Source>>, waker: Waker, process: usize) -> Self {
        Self { source, waker, process: process as u32, state: Mutex::default() }
    }

    fn read(&self, state: &mut State) -> Result<Option<(Batch, Position)>, Error> {
        let reader = match (&mut state.reader, &self.source) {
            (Some(reader), _) => reader,
            (none, Some(source)) => none.insert(source.open(&InputState::stream(""), &self.waker)?),
            (None, None) => return Ok(None),
        };
        let next = reader.read(u64::MAX)?;
        state.ended = matches!(next, Next::Ended);
        Ok(if let Next::Batch(batch) = next { Some((batch, reader.position())) } else { None })
    }

    pub fn is_open(&self) -> bool {
        lock(&self.state).reader.is_some()
    }

    /// Holds one more batch, if one has come.
    fn receive(&self, state: &mut State) {
        let next = self.read(state).transpose();
        state.held.extend(next);
    }

    /// Shows `look` the stream from its start for as long as it returns true. The batches are kept for the run.
    pub fn preview(
        &self,
        is_aborted: impl Fn() -> bool,
        mut look: impl FnMut(&Batch) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let (state, mut seen) = (&mut *lock(&self.state), 0);
        while !state.ended && !is_aborted() {
            self.receive(state);
            match state.held.get(seen) {
                Some(Ok((batch, _))) if look(batch)? => seen += 1,
                Some(_) => break,
                None => std::thread::sleep(Duration::from_millis(2)),
            }
        }
        Ok(())
    }

    /// Whether the records after the next bear out its suspect period; `None` until enough of them have come.
    fn is_borne_out(&self, state: &mut State, dates: Dates, period: i64) -> Option<bool> {
        let is_future = dates.calendar.is_future(period);
        let wanted = if is_future { WITNESSES_OF_THE_FUTURE } else { WITNESSES };
        loop {
            let later: Vec<bool> = state
                .held_records()
                .skip(1)
                .take(wanted)
                .map(|record| dates.is_suspect(dates.period(record)))
                .collect();
            if later.contains(&false) || later.len() == wanted {
                return Some(!later.contains(&false));
            } else if state.ended || state.held.iter().any(Result::is_err) {
                return Some(!is_future || dates.extent.is_none());
            }
            let held = state.held.len();
            self.receive(state);
            if state.held.len() == held && !state.ended {
                return None;
            }
        }
    }

    /// Takes the next record out as a bad one.
    fn reject_next(state: &mut State, dates: Dates, period: i64) -> Result<(), Error> {
        let Some(Ok((batch, _))) = state.held.front_mut() else { return Ok(()) };
        let (record, file, cause) = (batch.records.remove(0), "the stream".into(), dates.calendar.cause(period));
        if dates.on_bad_record == OnBadRecord::Stop {
            state.batches = 0;
            return Err(InputError::Malformed { file, line: record.line, cause }.into());
        }
        *batch.skipped.entry(REJECTED.into()).or_default() += 1;
        batch.rejects.push(Reject { file, line: record.line, cause, record: batch.text(&record).into() });
        Ok(())
    }

    pub fn begin(&self, order: &StreamOrder) {
        let state = &mut *lock(&self.state);
        (state.batches, state.records, state.serial) = (order.batches, order.records, 0);
    }

    pub fn take(&self, order: &StreamOrder, began: Instant) -> Result<Take, Error> {
        let state = &mut *lock(&self.state);
        if state.batches == 0 || state.records == 0 || began.elapsed() >= order.patience {
            return Ok(Take::Over);
        }
        if state.held.is_empty() {
            self.receive(state);
        }
        while let Some(dates) = order.dates
            && let Some((period, true)) = state.next_period(dates)
        {
            match self.is_borne_out(state, dates, period) {
                Some(true) => state.believed = Some(period),
                Some(false) => Self::reject_next(state, dates, period)?,
                None => return Ok(Take::Wait(began + order.patience)),
            }
        }
        let Some((mut batch, position)) = state.held.pop_front().transpose().inspect_err(|_| state.batches = 0)? else {
            return Ok(if state.ended { Take::Over } else { Take::Wait(began + order.patience) });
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
        if state.records == 0 || state.batches == 0 {
            // The phase is over for the workers that are waiting, too.
            self.waker.wake_by_ref();
        }
        let is_late = |record: &&Record| order.dates.is_some_and(|dates| dates.period(record) < dates.late_before);
        let late = batch.records.iter().filter(is_late).count() as u64;
        Ok(Take::Batch(Taken { batch, input: order.first_input + self.process, order: state.serial, late }))
    }

    pub fn end(&self, order: &StreamOrder) -> Progress {
        let state = lock(&self.state);
        let status = StreamStatus {
            ended: state.ended && state.held.is_empty(),
            next: order.dates.and_then(|dates| state.next_period(dates)).filter(|next| !next.1).map(|next| next.0),
        };
        let positions = vec![(order.first_input + self.process, state.position, true)];
        Progress { positions, bytes: 0, spent: state.batches == 0, next_part: None, stream: Some(status) }
    }
}
