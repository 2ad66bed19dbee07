//! Finds out what there is to read: asks the sources for their splits, and sorts a replay by date.

use super::context::Context;
use super::horizon::Calendar;
use super::ledger::Ledger;
use super::peers::{Failure, Peers};
use super::policy::{Heard, Policy};
use super::replay::{PassOrder, Replay};
use super::schedule::{Plan, Schedule};
use crate::error::{Error, ErrorKind};
use crate::remote::is_object;
use crate::settings::{CalendarUnit, EpochRule};
use crate::sketch::mix;
use crate::source::Source;

/// A followed input is looked at no more often than this, in milliseconds. A listing of a bucket costs money.
const LOOK_EVERY: i64 = 200;
const LIST_EVERY: i64 = 1000;
/// A run that does not follow its inputs gives up after this many transient errors in a row.
const MOST_SETBACKS: u32 = 3;

pub struct Planner<'a> {
    context: &'a Context,
    pub schedule: Schedule,
    /// When the call's inputs were last discovered, by the schedule's clock.
    looked_at: Option<i64>,
    /// Whether something has gone wrong that calls for another look, and how often since the last good phase.
    must_look: bool,
    setbacks: u32,
    /// Whether the dates of the known inputs have been indexed.
    indexed: bool,
    /// Names the spool files of the last pass. No other attempt at this run comes to the same name.
    spool_name: u64,
}

impl<'a> Planner<'a> {
    pub fn new(context: &'a Context, schedule: Schedule, session: u64) -> Self {
        Self { context, schedule, looked_at: None, must_look: false, setbacks: 0, indexed: false, spool_name: session }
    }

    /// Decides whether the run goes on after an error, with another look at its inputs.
    pub fn survives(&mut self, error: &Error, ledger: &Ledger<'_>) -> bool {
        let (is_first, follows) = (self.setbacks == 0, self.context.job.follows());
        self.setbacks = self.setbacks.saturating_add(1);
        let survives = error.is_transient() && (follows || self.setbacks < MOST_SETBACKS);
        if survives && is_first && ledger.rejects.is_some() && !self.context.is_ending() {
            ledger.observer.notice(format!("{error}; trying again"));
        }
        (self.must_look, self.indexed) = (true, false);
        self.looked_at = self.looked_at.map(|_| self.schedule.now);
        survives
    }

    /// Whether the inputs have been discovered in this call.
    pub fn has_begun(&self) -> bool {
        self.looked_at.is_some()
    }

    pub fn note_success(&mut self) {
        self.setbacks = 0;
    }

    fn look(&mut self, ledger: &mut Ledger<'_>, policy: &mut Policy, peers: &mut Peers<'_>) -> Result<(), Failure> {
        let changes = self.discover(&*self.context.replayable, ledger, peers)?;
        let is_first = self.looked_at.replace(self.schedule.now).is_none();
        if changes > 0 || is_first {
            ledger.state.forget_old_inputs(self.context.job.run.settings.is_documents());
            self.schedule.divide(&ledger.state);
            ledger.metrics.start_pass(ledger.state.unread_bytes(), false);
            self.indexed = false;
        }
        if is_first && self.context.job.addends.is_empty() {
            policy.note_new_inputs();
        }
        if ledger.state.unfinished().next().is_none() {
            self.note_success();
        }
        self.must_look = false;
        Ok(())
    }

    /// What to read next; `None` at the end of the input.
    pub fn plan(
        &mut self,
        ledger: &mut Ledger<'_>,
        policy: &mut Policy,
        peers: &mut Peers<'_>,
    ) -> Result<Option<Plan>, Failure> {
        match self.try_to_plan(ledger, policy, peers) {
            // At the first look, a server that does not answer is more likely a wrong address than an outage.
            Err(Failure::Agreed(error))
                if (self.looked_at.is_some() || error.kind() != ErrorKind::Io) && self.survives(&error, ledger) =>
            {
                Ok(Some(self.schedule.pause(&ledger.state)))
            }
            outcome => outcome,
        }
    }

    fn try_to_plan(
        &mut self,
        ledger: &mut Ledger<'_>,
        policy: &mut Policy,
        peers: &mut Peers<'_>,
    ) -> Result<Option<Plan>, Failure> {
        let (context, catching_up) = (self.context, policy.is_catching_up(ledger.state.epoch));
        let is_endless = context.job.follows();
        let wants_to_look =
            self.looked_at.is_none() || self.must_look || is_endless && ledger.state.unfinished().next().is_none();
        // A run that catches up must first arrive at its published epochs, with the inputs that it knew then.
        if wants_to_look && !catching_up && !policy.is_stopping() {
            let every =
                if ledger.state.roots.iter().any(|root| is_object(&root.path)) { LIST_EVERY } else { LOOK_EVERY };
            if self.looked_at.is_none_or(|then| !(0..every).contains(&(self.schedule.now - then))) {
                self.look(ledger, policy, peers)?;
            }
        }
        if self.must_look && !catching_up {
            return Ok(Some(self.schedule.pause(&ledger.state)));
        }
        if let EpochRule::Calendar(unit) = context.job.run.settings.epoch
            && !std::mem::replace(&mut self.indexed, true)
            && ledger.state.unfinished().next().is_some()
            && !self.index_dates(unit, catching_up, ledger, peers)?
        {
            policy.hear(Heard { stop: true, ..Heard::default() });
            return Ok(None);
        }
        if let Some(plan) = self.schedule.files(&ledger.state) {
            return Ok(Some(plan));
        } else if catching_up {
            // Once the last published epoch has closed, there may be new inputs to discover.
            let state = &ledger.state;
            return Ok(state.open.as_ref().map(|open| Plan { period: open.period + 1, ..self.schedule.idle(state) }));
        }
        if let Some(stream) = context.stream.as_ref().filter(|_| !self.schedule.has_streams()) {
            let first = ledger.state.next_input;
            self.discover(&**stream, ledger, peers)?;
            self.schedule.add_streams(first..ledger.state.next_input);
        }
        Ok(self.schedule.stream(&ledger.state).or_else(|| is_endless.then(|| self.schedule.idle(&ledger.state))))
    }

    /// Returns the number of splits that are new or have changed.
    fn discover(&self, source: &dyn Source, ledger: &mut Ledger<'_>, peers: &mut Peers<'_>) -> Result<usize, Failure> {
        let discover = || source.discover(&ledger.state, &|notice| self.context.observer.notice(notice));
        let discovered = peers.broadcast(discover)?.map_err(Failure::Agreed)?;
        let count = discovered.len();
        ledger.admit(discovered);
        Ok(count)
    }

    /// Returns false if a stop cut the pass short.
    fn index_dates(
        &mut self,
        unit: CalendarUnit,
        catching_up: bool,
        ledger: &mut Ledger<'_>,
        peers: &mut Peers<'_>,
    ) -> Result<bool, Failure> {
        if peers.index() == 0 {
            self.context.job.run.folder.drop_spool()?;
        }
        ledger.metrics.start_pass(ledger.state.unread_bytes(), true);
        peers.barrier()?;
        self.spool_name = mix(self.spool_name);
        let (numbers, pass): (Vec<u32>, _) = (
            ledger.state.unfinished().map(|(number, _)| number).collect(),
            PassOrder {
                calendar: Calendar { unit, now: self.schedule.now },
                known_only: catching_up,
                name: self.spool_name,
                // A followed log may rotate between two readings. Many processes would each parse all of a file to get at
                // their share, while they can share out a spool.
                copies: self.context.job.follows() || self.context.processes > 2,
            },
        );
        let Some((replay, findings)) = Replay::index(self.context, &mut ledger.state, pass, peers)? else {
            return Ok(false);
        };
        numbers.into_iter().for_each(|number| ledger.note_end(number));
        ledger.metrics.start_pass(replay.bytes(), false);
        self.schedule.replay = replay;
        ledger.count(findings)?;
        Ok(true)
    }
}
