//! The loop that every worker runs. It asks the planner what there is to read and the policy what to do, and does it.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use timely::worker::Worker;

use super::context::Context;
use super::feed::{Order, Progress};
use super::ledger::{Findings, Ledger, empty_input};
use super::peers::{Failure, Peers};
use super::phase::{self, Report};
use super::planner::Planner;
use super::policy::{Action, Heard, Policy, Standing, Store, Upcoming};
use super::schedule::{Plan, Schedule};
use super::start::{self, Start};
use super::{Happening, Totals};
use crate::error::{Error, ErrorKind};
use crate::flow::{Barrier, Closing, Environment, Graph, Load, Outcome, Save};
use crate::metrics::unix_millis;
use crate::sketch::{Decay, Epoch};
use crate::store::{Folder, Manifest, OpenEpoch, Rejects};

/// While the drivers wait for the graph, they tell each other this often whether one has been asked to stop.
const WAIT: Duration = Duration::from_millis(100);

/// A checkpoint is cheap once a second has passed for this many bytes of counters, and this long in any case. It then
/// takes about a twentieth of the time.
const CHEAP_BYTES_A_SECOND: f64 = 6e6;
const CHEAP_AFTER: Duration = Duration::from_millis(50);

/// What a worker tells the others after every phase, whether it has read or waited.
#[derive(Clone, Serialize, Deserialize)]
struct Status {
    stop: bool,
    now: i64,
    since_checkpoint: Duration,
    first_unwritten: Option<Epoch>,
    load: Load,
}

struct Driver<'a> {
    context: &'a Context,
    env: Environment,
    graph: Graph,
    peers: Peers<'a>,
    policy: Policy,
    planner: Planner<'a>,
    ledger: Ledger<'a>,
    /// The newest epoch at the start, and the digest that a replay of it must arrive at.
    published: Option<(Epoch, u64)>,
    /// With the number of checkpoints, this names folders that no other attempt at this run will name.
    session: u64,
    checkpoints: u64,
    saved_at: Instant,
    has_previewed: bool,
}

pub fn drive<'a>(worker: &'a mut Worker, context: &'a Context) -> Result<Totals, Error> {
    context.feed.wake_this_thread();
    let Some(Start { opening, state, operators, env }) = start::start(worker, context)? else {
        return Ok(Totals { interrupted: true, ..Totals::default() });
    };
    let written = Rc::new(RefCell::new(Totals::default()));
    let (totals, hear) = (written.clone(), context.observer.hear.clone());
    let graph = Graph::build(worker, &env, operators, move |Outcome { published, is_postponed, noted }| {
        let totals = &mut *totals.borrow_mut();
        totals.read.add(noted);
        totals.epochs += published.len() as u64;
        totals.pending_epochs += u64::from(*is_postponed);
        published.iter().for_each(|manifest| hear(Happening::Published(manifest)));
    });

    let (job, peers) = (&context.job, Peers::new(worker, context.workers, &context.abort));
    let first_epoch = state.pending.first().map_or(state.epoch, |pending| pending.manifest.index);
    // An epoch that keeps its sums has all that a checkpoint costs anyway, and one that waits would take up disk.
    let checkpoints_every_epoch = job.is_live() || job.run.settings.keep_sums || job.run.settings.keep_epochs.is_some();
    let mut policy = Policy::new(checkpoints_every_epoch, opening.published.map(|newest| newest.0), first_epoch);
    // Sums that an epoch keeps are pruned with it. If later epochs keep none, the checkpoint needs a copy of its own.
    let is_borrowed = state.sums.as_ref().is_some_and(|sums| !Folder::is_checkpoints(&sums.top.folder));
    policy.hear(Heard {
        has_records: !job.addends.is_empty() || is_borrowed && !job.run.settings.keep_sums,
        ..Heard::default()
    });
    let rejects = (peers.index() == 0).then(|| Rejects::resume(&job.run.folder, state.rejects_bytes)).transpose()?;
    let mut driver = Driver {
        planner: Planner::new(context, Schedule::new(context, &state, opening.now), opening.session),
        ledger: Ledger {
            state,
            read: Default::default(),
            rejects,
            observer: &context.observer,
            metrics: env.metrics.clone(),
            follows: job.follows(),
        },
        published: opening.published,
        session: opening.session,
        has_previewed: opening.has_previewed,
        checkpoints: 0,
        saved_at: Instant::now(),
        context,
        env,
        graph,
        peers,
        policy,
    };
    let outcome = match driver.run() {
        Ok(()) => Ok(()),
        Err(Failure::Agreed(error)) => Err(error),
        Err(Failure::Alone(error)) => return Err(error),
    };
    let interrupted = driver.policy.is_stopping();
    driver.drain()?;
    let mut totals = written.take();
    totals.read.add(&driver.ledger.read);
    let interrupted = interrupted || totals.pending_epochs > 0;
    outcome.map(|()| Totals { interrupted, open_records: driver.ledger.state.tally.records, ..totals })
}

/// The progress of those processes that have read different inputs. Where all read the same ones and each keeps a share,
/// they must have come equally far, or else the sums hold part of a batch and must not be stored.
fn distinct_readers<'p>(
    order: &Order,
    all: &'p [&'p Progress],
    cause: Option<&Error>,
) -> Result<&'p [&'p Progress], Error> {
    match order {
        // The account of a replay by date has already passed the pieces that could not be read.
        Order::Pieces(_) if cause.is_some() => {}
        Order::Splits(order) if order.inputs.iter().any(|input| input.1.is_none()) => {
            if all.windows(2).all(|two| two[0].positions == two[1].positions) {
                return Ok(&all[..all.len().min(1)]);
            }
        }
        _ => return Ok(all),
    }
    let cause = cause.map_or("the processes see different contents in an input".into(), Error::to_string);
    Err(Error::new(ErrorKind::InputChanged, format!("{cause}\nThe last checkpoint is whole; go on with --resume.")))
}

impl Driver<'_> {
    fn run(&mut self) -> Result<(), Failure> {
        self.reopen_pending_epochs()?;
        loop {
            let plan = match self.planner.plan(&mut self.ledger, &mut self.policy, &mut self.peers) {
                Err(Failure::Agreed(error)) => return self.fail(error, self.planner.has_begun()),
                plan => plan?,
            };
            let state = &self.ledger.state;
            let (open, is_full) = (state.open.as_ref().map(|open| open.period), self.planner.schedule.room(state) == 0);
            let upcoming = plan.as_ref().map(|plan| Upcoming {
                period: plan.period,
                is_perishable: self.has_previewed || matches!(plan.order, Order::Stream(_)),
            });
            let has_held_epochs = self.policy.has_held_epochs();
            match self.policy.decide(Standing { epoch: state.epoch, open, is_full }, upcoming) {
                Action::Read => plan.map_or(Ok(()), |plan| self.read(&plan))?,
                Action::Wait => drop(self.wait()?),
                Action::Close { with_checkpoint, is_last } => self.close(with_checkpoint, is_last)?,
                Action::CloseAgain => self.close(false, false)?,
                Action::Checkpoint(store) => self.checkpoint(store)?,
                // A checkpoint that publishes epochs excuses their absence. The last one should not.
                Action::Finish(store) if has_held_epochs => {
                    self.checkpoint(store)?;
                    return self.finish(Store::Positions);
                }
                Action::Finish(store) => return self.finish(store),
            }
        }
    }

    /// Sends the epochs that a stop has left unsearched through the graph, ahead of any record.
    fn reopen_pending_epochs(&mut self) -> Result<(), Error> {
        for pending in std::mem::take(&mut self.ledger.state.pending) {
            let epoch = pending.manifest.index;
            let is_published = self.policy.is_catching_up(epoch);
            if is_published && !self.env.run.settings.search_has_history() {
                continue;
            }
            self.graph.skip_to(epoch);
            while self.policy.must_wait_before(epoch) {
                self.wait()?;
            }
            let closing = Closing {
                manifest: pending.manifest.clone(),
                is_published,
                pending: Some(Box::new(pending)),
                ..Closing::default()
            };
            self.graph.send_barrier(Barrier { closing: Some(closing), save: None });
        }
        self.graph.skip_to(self.ledger.state.epoch);
        self.env.metrics.epoch.set(self.ledger.state.epoch.0.into());
        Ok(())
    }

    /// Ends a phase. Returns every worker's report, and whether the graph has ended on all of them.
    fn confer(&mut self, report: Report) -> Result<(Vec<Report>, bool), Error> {
        let status = Status {
            stop: self.env.stop.load(Ordering::Relaxed),
            now: unix_millis(),
            since_checkpoint: self.saved_at.elapsed(),
            first_unwritten: self.graph.first_unwritten(),
            load: self.env.readings.borrow().load,
        };
        let (reports, all): (Vec<Report>, Vec<Status>) = self.peers.gather((report, status))?.into_iter().unzip();
        let first_unwritten = all.iter().filter_map(|status| status.first_unwritten).min();
        let total = |of: fn(Load) -> u64| all.iter().map(|status| of(status.load)).sum::<u64>();
        let cheap_after =
            CHEAP_AFTER + Duration::from_secs_f64(total(|load| load.counter_bytes) as f64 / CHEAP_BYTES_A_SECOND);
        self.policy.hear(Heard {
            checkpoint_is_cheap: all[0].since_checkpoint >= cheap_after,
            has_records: reports.iter().any(|report| report.findings.tally.records > 0),
            stop: all.iter().any(|status| status.stop),
            checkpoint_is_due: all[0].since_checkpoint >= self.context.job.flags.checkpoint_interval(),
            first_unwritten: first_unwritten.unwrap_or(self.ledger.state.epoch),
        });
        // The pipes and the search of this process go by its own flag.
        self.env.stop.fetch_or(self.policy.is_stopping(), Ordering::Relaxed);
        self.planner.schedule.now = all[0].now;
        let behind =
            |first: Option<Epoch>| first.map_or(0, |first| self.ledger.state.epoch.0.saturating_sub(first.0).into());
        self.env.metrics.unsearched_epochs.set(behind(self.graph.first_unsearched()));
        self.env.metrics.unwritten_epochs.set(behind(first_unwritten));
        self.env.metrics.keys.set(total(|load| load.keys));
        self.env.metrics.counter_bytes.set(total(|load| load.counter_bytes));
        self.env.metrics.exchanged_bytes.set(total(|load| load.exchanged_bytes));
        Ok((reports, first_unwritten.is_none()))
    }

    /// A phase without reading, which lasts until the commit moves on. Returns whether the graph has ended.
    fn wait(&mut self) -> Result<bool, Error> {
        self.env.metrics.closing.set(1);
        let (graph, awaited) = (&self.graph, self.policy.first_unwritten());
        let is_behind = || graph.first_unwritten().is_some_and(|epoch| epoch <= awaited);
        self.peers.wait_while(Some(Instant::now() + WAIT), is_behind)?;
        Ok(self.confer(Report::default())?.1)
    }

    /// Waits until all that is in the graph has been written, and every worker knows it.
    fn drain(&mut self) -> Result<(), Error> {
        self.graph.close();
        while !self.wait()? {}
        Ok(())
    }

    fn read(&mut self, plan: &Plan) -> Result<(), Failure> {
        let (began, metrics, state) = (Instant::now(), self.env.metrics.clone(), &self.ledger.state);
        metrics.closing.set(0);
        let factor = self.env.run.settings.decay;
        if state.open.is_none() && factor < 1.0 {
            let periods = self.planner.schedule.periods_passed(state, plan.period);
            self.graph.prepare_decay((periods > 0).then(|| Decay::new(factor, periods)));
        }
        let mut report = phase::read(self.context, &plan.order, state, &mut self.graph, &mut self.peers)?;
        report.findings.tally.add(&std::mem::take(&mut self.env.readings.borrow_mut().extracted));
        let opened_at = self.planner.schedule.now;
        let (mut reports, _) = self.confer(report)?;
        metrics.ingest_time.add_time(began);

        let mut findings = Findings::default();
        reports.iter_mut().for_each(|report| findings.add(std::mem::take(&mut report.findings)));
        if self.ledger.state.open.is_none() && findings.tally.records > 0 {
            let label = self.planner.schedule.label(&self.ledger.state, plan.period);
            self.ledger.state.open = Some(OpenEpoch { period: plan.period, label });
            metrics.unpublished_since.set(opened_at as u64);
        }
        let progress: Vec<_> = reports.iter().filter_map(|report| report.progress.as_ref()).collect();
        let bytes = self.planner.schedule.advance(&mut self.ledger.state, &plan.order, &progress, reports[0].took);
        metrics.read_bytes.add(bytes);
        let error = reports.iter().filter_map(|report| report.error.clone()).min_by_key(Error::is_transient);
        let readers = distinct_readers(&plan.order, &progress, error.as_ref()).map_err(Failure::Agreed)?;
        self.ledger.advance(readers.iter().flat_map(|progress| &progress.positions));
        self.ledger.count(findings)?;
        if self.peers.index() == 0 {
            (self.context.observer.hear)(Happening::Progress);
        }
        let Some(error) = error else {
            if !matches!(plan.order, Order::Idle(_)) {
                self.planner.note_success();
            }
            return Ok(());
        };
        // A stop cuts short the wait for a server, and that is no failure.
        if self.planner.survives(&error, &self.ledger) || error.is_transient() && self.policy.is_stopping() {
            return Ok(());
        }
        // What a pipe gave before the error cannot be had again. A file can, and may be mended further back.
        self.fail(error, matches!(plan.order, Order::Stream(_)))
    }

    /// Ends the run with an error that all workers have. The epochs that have closed are published first.
    fn fail(&mut self, error: Error, keeps_open_epoch: bool) -> Result<(), Failure> {
        if keeps_open_epoch || self.policy.has_held_epochs() {
            let store = self.policy.take_checkpoint();
            self.checkpoint(store)?;
        }
        Err(Failure::Agreed(error))
    }

    fn save(&mut self, store: Store) -> Result<Save, Error> {
        (self.checkpoints, self.saved_at) = (self.checkpoints + 1, Instant::now());
        let (folder, has_sums) = (Folder::sums_name(self.session, self.checkpoints), store == Store::PositionsAndSums);
        Ok(Save { checkpoint: self.ledger.checkpoint()?, folder, has_sums })
    }

    fn checkpoint(&mut self, store: Store) -> Result<(), Error> {
        let save = self.save(store)?;
        self.graph.send_barrier(Barrier { closing: None, save: Some(save) });
        Ok(())
    }

    fn close(&mut self, with_checkpoint: bool, is_last: bool) -> Result<(), Failure> {
        let (index, digest, settings) =
            (self.ledger.state.epoch, self.ledger.state.digest, &self.context.job.run.settings);
        if self.published.is_some_and(|published| published.0 == index && published.1 != digest) {
            return Err(Failure::Agreed(self.ledger.diverged()));
        }
        let Some((label, tally)) = self.ledger.state.close_epoch() else { return Ok(()) };
        self.env.metrics.epoch.set(index.next().0.into());
        self.env.metrics.unpublished_since.set(0);
        let manifest = Manifest { index, label, tally, min_count: settings.min_count, digest, ..Manifest::default() };
        let (read, all) = (self.env.metrics.read_bytes.get(), self.env.metrics.input_bytes.get());
        let progress = (read > 0 && !self.context.job.is_live()).then(|| read as f64 / all.max(read) as f64);
        let closing = Closing {
            manifest,
            is_published: self.policy.is_catching_up(index),
            progress,
            last: is_last,
            ..Closing::default()
        };
        let save = with_checkpoint.then(|| self.save(Store::PositionsAndSums)).transpose()?;
        self.graph.send_barrier(Barrier { closing: Some(closing), save });
        Ok(())
    }

    fn finish(&mut self, store: Store) -> Result<(), Failure> {
        let has_ended = !self.policy.is_stopping();
        if has_ended && self.policy.is_catching_up(self.ledger.state.epoch) {
            return Err(Failure::Agreed(self.ledger.diverged()));
        }
        self.checkpoint(store)?;
        let state = &self.ledger.state;
        let waits = state.inputs.iter().any(|input| input.read.waits);
        if has_ended && state.closed.records + state.tally.records == 0 && !waits {
            let causes: String =
                state.tally.skipped.iter().map(|(cause, count)| format!("; {cause}: {count}")).collect();
            return Err(Failure::Agreed(empty_input(&causes)));
        }
        Ok(())
    }
}
