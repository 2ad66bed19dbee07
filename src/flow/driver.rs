//! The loop that every worker runs: plan, read, hear the others, and close or checkpoint where that is due.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, RwLock};
use std::time::Instant;

use timely::worker::Worker;

use super::admit::{Admissions, Admitter};
use super::closing::Searching;
use super::feed::{Feed, Order};
use super::graph::{Load, Sketching};
use super::operators::Board;
use super::peers::Peers;
use super::phase::{self, Findings, Report};
use super::publisher::Publisher;
use super::replay::Replay;
use super::schedule::{Plan, Schedule};
use super::{Event, Job, Observer, RunError, Summary};
use crate::cluster::Alarm;
use crate::metrics::Metrics;
use crate::search::Team;
use crate::settings::{CalendarUnit, EpochRule};
use crate::sketch::{Decay, Epoch, mix};
use crate::store::{Checkpoint, OpenEpoch, Rejects};

/// What the workers of a process have in common.
pub struct Shared {
    pub job: Job,
    pub observer: Observer,
    pub alarm: Alarm,
    pub feed: Feed,
    pub board: Arc<RwLock<Board>>,
    /// In each process.
    pub workers: usize,
    pub processes: usize,
}

pub struct Driver<'a> {
    pub(super) shared: &'a Shared,
    pub(super) peers: Peers<'a>,
    pub(super) graph: Sketching,
    pub(super) searching: Option<Searching>,
    pub(super) state: Checkpoint,
    pub(super) schedule: Schedule,
    /// Only worker 0 has these two, and only it uses the admitter.
    pub(super) publisher: Option<Publisher>,
    pub(super) rejects: Option<Rejects>,
    pub(super) admitter: Admitter,
    /// Whether the call's inputs have been admitted, and whether the dates of the admitted ones have been indexed.
    pub(super) admitted: bool,
    pub(super) indexed: bool,
    /// The newest epoch at the start, and its digest. The checkpoint may be older: the run then catches up with the
    /// inputs that it knew, and publishes nothing until it has.
    pub(super) published: Option<(Epoch, u64)>,
    /// Together they name files that no other attempt at this run will name.
    pub(super) session: u64,
    pub(super) serial: u64,
    /// Whether the sums have changed since the checkpoint.
    pub(super) unsaved: bool,
    pub(super) saved_at: Instant,
    pub(super) summary: Summary,
    /// Every process counts once, by its first worker. The others count into metrics that nobody reads.
    pub(super) metrics: Arc<Metrics>,
}

pub fn drive(worker: &mut Worker, shared: &Shared) {
    let is_first = worker.index() == 0;
    let interrupted = Summary { interrupted: true, ..Summary::default() };
    let driver = Driver::start(Peers::new(worker, &shared.alarm), shared);
    // The driver is kept until the outcome is known: dropping it would close its inputs, and let the others go on.
    let mut driver = driver.unwrap_or_else(|error| shared.alarm.fail(error));
    let summary = driver.as_mut().map_or(Ok(interrupted), Driver::run).unwrap_or_else(|error| {
        driver.iter().flat_map(|driver| &driver.publisher).for_each(Publisher::drain);
        shared.alarm.fail(error)
    });
    if is_first {
        (shared.observer.events)(Event::Finished(summary));
    }
}

impl Driver<'_> {
    fn is_catching_up(&self) -> bool {
        self.published.is_some_and(|(epoch, _)| self.state.epoch <= epoch)
    }

    fn run(&mut self) -> Result<Summary, RunError> {
        loop {
            let plan = self.plan()?;
            let Some(plan) = plan.filter(|plan| !self.summary.interrupted || matches!(plan.order, Order::Stream(_)))
            else {
                if !self.summary.interrupted {
                    self.close_epoch(true)?;
                }
                break;
            };
            if self.state.open.as_ref().is_some_and(|open| open.period != plan.period)
                || self.schedule.room(&self.state) == 0
            {
                self.close_epoch(false)?;
            } else if !self.read(&plan)? && self.summary.interrupted {
                // After a signal a stream is read on only until what had been taken from the pipe is counted.
                break;
            }
        }
        if self.is_catching_up() && !self.summary.interrupted {
            return Err(self.diverged());
        }
        self.checkpoint(None, false)?;
        if self.state.sums.is_none() && !self.summary.interrupted {
            let causes = self.state.tally.skipped.iter().map(|(cause, count)| format!("; {cause}: {count}"));
            return Err(RunError::Empty(causes.collect()));
        }
        Ok(Summary { open_records: self.state.tally.records, ..self.summary.clone() })
    }

    /// What to read next; `None` at the end of the input.
    fn plan(&mut self) -> Result<Option<Plan>, RunError> {
        let (catching_up, follows) = (self.is_catching_up(), self.shared.job.follows());
        if !catching_up
            && !self.summary.interrupted
            && (!self.admitted || follows && self.state.unfinished().next().is_none())
        {
            self.admit()?;
        }
        if let EpochRule::Calendar(unit) = self.shared.job.settings.epoch
            && !self.indexed
        {
            self.index_dates(unit)?;
        }
        Ok(match self.schedule.files(&self.state) {
            // Once the last published epoch has closed, there may be new inputs to admit.
            None if catching_up => {
                self.state.open.as_ref().map(|open| Plan { period: open.period + 1, ..self.schedule.idle(&self.state) })
            }
            None => self.schedule.stream(&mut self.state).or_else(|| follows.then(|| self.schedule.idle(&self.state))),
            files => files,
        })
    }

    fn admit(&mut self) -> Result<(), RunError> {
        let (shared, first) = (self.shared, !std::mem::replace(&mut self.admitted, true));
        let found = if self.peers.index() == 0 {
            self.admitter.survey(&shared.job, &self.state, &shared.observer)?
        } else {
            Admissions::new()
        };
        let admissions = self.peers.announce(found);
        if admissions.is_empty() && !first {
            return Ok(());
        }
        for (number, input) in admissions {
            match self.state.inputs.get_mut(number) {
                Some(known) => *known = input,
                None => self.state.inputs.push(input),
            }
        }
        self.schedule.divide(&self.state);
        self.metrics.start_pass(self.state.unfinished().map(|(_, input)| input.stamp.bytes).sum(), false);
        self.indexed = false;
        // A replay after a crash must find the inputs as they are numbered now.
        if first { self.checkpoint(None, false) } else { Ok(()) }
    }

    fn index_dates(&mut self, unit: CalendarUnit) -> Result<(), RunError> {
        self.indexed = true;
        if self.state.unfinished().next().is_none() {
            return Ok(());
        }
        if self.peers.index() == 0 {
            self.shared.job.folder.drop_spool()?;
        }
        self.metrics.start_pass(self.state.unfinished().map(|(_, input)| input.stamp.bytes).sum(), true);
        self.peers.meet();
        self.serial += 1;
        let (name, catching_up) = (mix(self.session ^ self.serial), self.is_catching_up());
        let Some((replay, findings)) =
            Replay::index(self.shared, &mut self.state, unit, catching_up, name, &mut self.peers)?
        else {
            self.summary.interrupted = true;
            return Ok(());
        };
        self.metrics.start_pass(replay.bytes(), false);
        self.schedule.replay = replay;
        self.count(findings)?;
        if self.shared.job.is_live() || catching_up { Ok(()) } else { self.checkpoint(None, false) }
    }

    fn count(&mut self, mut findings: Findings) -> Result<(), RunError> {
        let tally = &findings.tally;
        self.state.tally.add(tally);
        self.state.digest = self.state.digest.wrapping_add(findings.digest);
        self.summary.read.add(tally);
        self.metrics.records.add(tally.records);
        self.metrics.tokens.add(tally.tokens);
        self.metrics.late.add(tally.late);
        self.metrics.skipped.add(tally.skipped.values().sum());
        if let Some(rejects) = &mut self.rejects {
            findings.rejects.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
            rejects.append(&findings.rejects)?;
            findings.notices.into_iter().for_each(|notice| self.shared.observer.notice(notice));
        }
        Ok(())
    }

    /// Runs one phase. Returns whether it got anywhere.
    fn read(&mut self, plan: &Plan) -> Result<bool, RunError> {
        let (shared, began) = (self.shared, Instant::now());
        self.metrics.closing.set(0);
        let opens = self.state.open.is_none();
        if opens {
            let (factor, periods) = (shared.job.settings.decay, self.schedule.periods_passed(&self.state, plan.period));
            self.graph.owner.borrow_mut().decay = (factor < 1.0 && periods > 0).then(|| Decay::new(factor, periods));
        }
        if self.peers.index().is_multiple_of(shared.workers) {
            shared.feed.begin(&plan.order, &self.state.inputs);
        }
        self.peers.meet();
        let report = phase::run(self.peers.worker, &mut self.graph, shared, &plan.order, self.state.epoch)?;
        let reports = self.peers.gather(Report { since_checkpoint: self.saved_at.elapsed(), ..report });
        self.metrics.ingest_time.add_time(began);

        let has_records = reports.iter().any(|report| report.findings.tally.records > 0);
        if has_records {
            self.graph.owner.borrow_mut().apply_decay()?;
            self.unsaved = true;
        }
        if has_records && opens {
            self.state.open =
                Some(OpenEpoch { period: plan.period, label: self.schedule.label(&self.state, plan.period) });
            self.metrics.unpublished_since.set(self.schedule.now as u64);
        }
        let error = reports.iter().find_map(|report| report.error.clone());
        let due = self.unsaved && reports[0].since_checkpoint >= shared.job.flags.checkpoint_interval();
        let streams = self.schedule.streams.clone();
        self.hear(reports, &plan.order, error.is_some())?;
        if let Some(error) = error {
            // What a pipe gave before the error cannot be had again. A file can, and may be mended further back.
            if let Order::Stream(_) = plan.order {
                self.checkpoint(None, false)?;
            }
            self.publisher.iter().for_each(Publisher::drain);
            self.peers.meet();
            return Err(RunError::Told(error));
        }
        // An epoch that is about to close is checkpointed then.
        if due && self.schedule.continues(&self.state, plan) {
            self.checkpoint(None, false)?;
        }
        Ok(has_records || streams != self.schedule.streams)
    }

    pub(super) fn show(&self, loads: impl Iterator<Item = Load> + Clone) {
        let total = |of: fn(Load) -> u64| loads.clone().map(of).sum();
        self.metrics.keys.set(total(|load| load.keys));
        self.metrics.counter_bytes.set(total(|load| load.counter_bytes));
        self.metrics.exchanged_bytes.set(total(|load| load.exchanged_bytes));
    }

    fn hear(&mut self, reports: Vec<Report>, order: &Order, failed: bool) -> Result<(), RunError> {
        self.show(reports.iter().map(|report| report.load));
        if reports.iter().any(|report| report.stop) {
            self.summary.interrupted = true;
            self.shared.observer.stop.store(true, Ordering::Relaxed);
        }
        let (took, mut spent) = (reports[0].took, false);
        self.schedule.now = reports[0].now;
        if let Order::Pieces(pieces) = order {
            self.metrics.read_bytes.add(pieces.iter().map(|piece| piece.bytes).sum());
            self.schedule.replay.advance(&mut self.state, pieces.len());
            spent = self.schedule.is_full_phase(pieces.len());
        }
        let (mut findings, mut heard) = (Findings::default(), HashMap::new());
        for (worker, report) in reports.into_iter().enumerate() {
            findings.add(report.findings);
            let Some(progress) = report.progress else { continue };
            for (number, read, finished) in progress.positions {
                let input = &mut self.state.inputs[number as usize];
                if *heard.entry(number).or_insert((read, finished)) != (read, finished) && !failed {
                    return Err(RunError::Told(format!(
                        "the processes see different contents in {}; it must not change while it is read",
                        input.source.name
                    )));
                }
                if finished && read.items == 0 && !input.is_stream {
                    findings.notices.push(format!("{} is empty: it has no records", input.source.name));
                }
                (input.read, input.finished) = (read, finished);
            }
            self.schedule
                .streams
                .get_mut(worker / self.shared.workers)
                .into_iter()
                .zip(progress.stream)
                .for_each(|(known, now)| *known = now);
            self.metrics.read_bytes.add(progress.bytes);
            spent |= progress.spent;
        }
        if spent {
            self.schedule.pace(took);
        }
        self.count(findings)
    }
}
