//! Finds out what there is to read: asks the sources for their splits, and sorts a replay by date.

use super::context::Context;
use super::ledger::Ledger;
use super::peers::{Failure, Peers};
use super::policy::{Heard, Policy};
use super::replay::Replay;
use super::schedule::{Plan, Schedule};
use crate::settings::{CalendarUnit, EpochRule};
use crate::sketch::mix;
use crate::source::Source;

pub struct Planner<'a> {
    context: &'a Context,
    pub schedule: Schedule,
    /// Whether the call's inputs have been discovered, and whether the dates of the known ones have been indexed.
    discovered: bool,
    indexed: bool,
    /// Names the spool files of the last pass. No other attempt at this run comes to the same name.
    spool_name: u64,
}

impl<'a> Planner<'a> {
    pub fn new(context: &'a Context, schedule: Schedule, session: u64) -> Self {
        Self { context, schedule, discovered: false, indexed: false, spool_name: session }
    }

    /// What to read next; `None` at the end of the input.
    pub fn plan(
        &mut self,
        ledger: &mut Ledger<'_>,
        policy: &mut Policy,
        peers: &mut Peers<'_>,
    ) -> Result<Option<Plan>, Failure> {
        let (context, catching_up) = (self.context, policy.is_catching_up(ledger.state.epoch));
        let is_endless = context.replayable.is_endless();
        // A run that catches up must first arrive at its published epochs, with the inputs that it knew then.
        let may_discover = !catching_up && !policy.is_stopping();
        if may_discover && (!self.discovered || is_endless && ledger.state.unfinished().next().is_none()) {
            let is_first = !std::mem::replace(&mut self.discovered, true);
            if self.discover(&*context.replayable, ledger, peers)? > 0 || is_first {
                self.schedule.divide(&ledger.state);
                ledger.metrics.start_pass(ledger.unread_bytes(), false);
                self.indexed = false;
            }
            if is_first && context.job.addends.is_empty() {
                policy.note_new_inputs();
            }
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
            let splits = self.discover(&**stream, ledger, peers)?;
            self.schedule.add_streams(ledger.state.inputs.len() - splits..ledger.state.inputs.len());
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
        ledger.metrics.start_pass(ledger.unread_bytes(), true);
        peers.barrier()?;
        self.spool_name = mix(self.spool_name);
        let Some((replay, findings)) =
            Replay::index(self.context, &mut ledger.state, unit, catching_up, self.spool_name, peers)?
        else {
            return Ok(false);
        };
        ledger.metrics.start_pass(replay.bytes(), false);
        self.schedule.replay = replay;
        ledger.count(findings)?;
        Ok(true)
    }
}
