//! The two dataflows of a run: from records to the snapshot, and from links to pairs and clusters.

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::AsCollection;
use serde::{Deserialize, Serialize};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::operators::Probe;
use timely::dataflow::{InputHandle, ProbeHandle};
use timely::worker::Worker;

use super::RunError;
use super::driver::Shared;
use super::operators::{Collected, Extract, Link, Links, Owner, Post, Reading, Score, SumByKey, Work, collect};
use crate::settings::Search;
use crate::sketch::max_hamming;

type Input<T, D> = InputHandle<T, CapacityContainerBuilder<Vec<D>>>;

/// timely has no back-pressure, so a worker waits when it is this many ticks ahead of what has been applied.
const LEAD: u64 = 8;
/// A time is a phase in its high half and a tick of that phase in its low.
const PHASE: u64 = 1 << 32;

/// What one worker holds, and what it has sent to the others.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Load {
    pub keys: u64,
    pub counter_bytes: u64,
    pub exchanged_bytes: u64,
}

pub struct Sketching {
    input: Input<u64, Work>,
    probe: ProbeHandle<u64>,
    pub reading: Rc<RefCell<Reading>>,
    pub owner: Rc<RefCell<Owner<u64>>>,
}

impl Sketching {
    pub fn build(worker: &mut Worker, shared: &Shared, reading: Reading, owner: Owner<u64>) -> Self {
        let (reading, owner) = (Rc::new(RefCell::new(reading)), Rc::new(RefCell::new(owner)));
        let searching = if shared.job.settings.search == Search::None { 1 } else { shared.processes };
        let keepers = (0..searching).map(|process| (process * shared.workers) as u64).collect();
        let (mut input, probe) = (Input::new(), ProbeHandle::new());
        worker.dataflow(|scope| {
            input
                .to_stream(scope)
                .extract(reading.clone())
                .sum_by_key(owner.clone())
                .post(shared.board.clone(), keepers)
                .probe_with(&probe);
        });
        Self { input, probe, reading, owner }
    }

    pub fn send(&mut self, worker: &mut Worker, work: Work) {
        self.input.send_batch(&mut vec![work]);
        worker.step();
    }

    pub fn load(&self) -> Load {
        let (table, exchanged_bytes) = (&self.owner.borrow().table, self.reading.borrow().exchanged);
        Load { keys: table.len() as u64, counter_bytes: table.counter_bytes() as u64, exchanged_bytes }
    }

    /// Moves on by a tick, and waits if that is too far ahead.
    pub fn tick(&mut self, worker: &mut Worker) {
        let time = self.input.time() + 1;
        self.input.advance_to(time);
        worker.step();
        worker.step_or_park_while(None, || self.probe.less_than(&(time - (time % PHASE).min(LEAD))));
    }

    /// Has a worker without input keep up with those that have some.
    pub fn keep_up(&mut self) {
        let latest = self.owner.borrow().latest;
        if latest >= *self.input.time() {
            self.input.advance_to(latest + 1);
        }
    }

    /// Ends the phase, and returns when all workers have ended it and all that they sent has been applied.
    pub fn settle(&mut self, worker: &mut Worker) -> Result<(), RunError> {
        let next = (self.input.time() / PHASE + 1) * PHASE;
        self.input.advance_to(next);
        worker.step_or_park_while(None, || self.probe.less_than(&next));
        let fault = self.reading.borrow().fault.map(RunError::from).or(self.owner.borrow_mut().fault.take());
        fault.map_or(Ok(()), Err)
    }
}

/// The changes that one epoch made. Only worker 0 gets any.
#[derive(Default)]
pub struct PairChanges {
    pub pairs: Vec<(Link, i32)>,
    /// Of each key's id with the label of its cluster; `None` if clusters are not kept.
    pub labels: Option<Vec<((u32, u32), i32)>>,
}

pub struct Pairing {
    found: Input<u32, (Link, u32, i32)>,
    /// Documents paired with the first of their group, which `--top` does not cap.
    copies: Input<u32, (Link, u32, i32)>,
    probe: ProbeHandle<u32>,
    pairs: Collected<Link>,
    labels: Option<Collected<(u32, u32)>>,
}

impl Pairing {
    pub fn build(worker: &mut Worker, shared: &Shared) -> Self {
        let settings = &shared.job.settings;
        let (mut found, mut copies, probe) = (Input::new(), Input::new(), ProbeHandle::new());
        let limit =
            if settings.is_documents() { Score::MAX } else { max_hamming(settings.cluster_threshold(), settings.bits) };
        let (pairs, labels) = worker.dataflow(|scope| {
            let mut links = found.to_stream(scope).as_collection();
            if settings.is_documents() && settings.top > 0 {
                links = links.best(settings.top, shared.board.clone());
            }
            let pairs = links.concat(copies.to_stream(scope).as_collection()).pairs();
            let labels = settings.clusters.then(|| collect(pairs.clone().components(limit), &probe));
            (collect(pairs, &probe), labels)
        });
        Self { found, copies, probe, pairs, labels }
    }

    /// Adds or, with a `diff` of -1, withdraws a link between two ids.
    pub fn link(&mut self, (a, b, score): Link, diff: i32, copy: bool) {
        let input = if copy { &mut self.copies } else { &mut self.found };
        input.send(((a.min(b), a.max(b), score), *input.time(), diff));
    }

    pub fn close_epoch(&mut self, worker: &mut Worker) -> PairChanges {
        let next = self.found.time() + 1;
        self.found.advance_to(next);
        self.copies.advance_to(next);
        worker.step_or_park_while(None, || self.probe.less_than(&next));
        PairChanges { pairs: self.pairs.take(), labels: self.labels.as_ref().map(|labels| labels.take()) }
    }
}
