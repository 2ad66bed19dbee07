//! The graph, and the handle by which a worker feeds it.
//!
//! ```text
//! ┌──── time is (epoch, tick) ────┐ ┌──────────────── time is the epoch ────────────────┐
//!                                                                 ┌─ pairs ────┐
//! records ─ extract ═ sum ════════════ replicate ═ neighbours ════┤            ╞═ commit
//!                                                                 └─ clusters ─┘
//! ```
//!
//! A double line is an exchange among the workers.

use std::rc::Rc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Inspect, Leave, Probe};
use timely::dataflow::{InputHandle, ProbeHandle};
use timely::worker::Worker;

use super::marks::{Mark, Time, Work};
use super::operators::{clusters, commit, extract, neighbours, pairs, replicate, sum};
use super::{Barrier, Environment, ExtractState, Outcome, Searcher, SumState};
use crate::features::Origin;
use crate::input::Batch;
use crate::sketch::{Decay, Epoch};
use crate::store::Publisher;

/// timely has no back-pressure, so a worker waits when it is this many ticks ahead of what has been summed.
const LEAD: u64 = 8;
/// Workers tick at their own pace. To meet at a mark, they all go on to the next multiple of this.
const STRIDE: u64 = 1 << 32;

/// What one worker's operators start from.
pub struct State {
    pub extraction: ExtractState,
    pub sums: SumState,
    /// `None` if the run searches for no pairs.
    pub searcher: Option<Searcher>,
    /// Only worker 0 has one.
    pub publisher: Option<Publisher>,
}

pub struct Graph {
    /// `None` once it has been closed.
    input: Option<InputHandle<Time, CapacityContainerBuilder<Vec<Work>>>>,
    time: Time,
    /// The latest time at which any worker has sent updates to this one.
    latest_update: Box<dyn Fn() -> Time>,
    summed: ProbeHandle<Time>,
    searched: ProbeHandle<u32>,
    committed: ProbeHandle<u32>,
}

impl Graph {
    /// On worker 0, `hear` is told of each epoch that has been written.
    pub fn build(worker: &mut Worker, env: &Environment, state: State, hear: impl Fn(&Outcome) + 'static) -> Self {
        let (mut input, summed, committed) = (InputHandle::new(), ProbeHandle::new(), ProbeHandle::new());
        let searched = ProbeHandle::new();
        let latest_update = worker.dataflow::<u32, _, _>(|epochs| {
            let (signatures, barriers, latest_update) = epochs.scoped::<Time, _, _>("Ingest", |ticks| {
                let work = input.to_stream(ticks);
                let marks = work.clone().flat_map(|work| if let Work::Mark(mark) = work { Some(mark) } else { None });
                let updates = extract(work, state.extraction, env);
                let sums = sum(updates, marks, state.sums, env);
                (sums.signatures.leave(epochs), sums.barriers.probe_with(&summed).leave(epochs), sums.latest_update)
            });
            let snapshots = replicate(signatures, env);
            let (links, barriers) = neighbours(snapshots.clone(), barriers, state.searcher, env);
            let pairs = pairs(links.clone(), snapshots.clone(), env);
            let clusters = clusters(links, env);
            commit(barriers.probe_with(&searched), snapshots, pairs, clusters, state.publisher, env)
                .inspect(hear)
                .probe_with(&committed);
            latest_update
        });
        Self { input: Some(input), time: (0, 0), latest_update, summed, searched, committed }
    }

    fn advance_to(&mut self, time: Time) {
        self.time = time;
        self.input.iter_mut().for_each(|input| input.advance_to(time));
    }

    fn send(&mut self, work: Work) {
        if let Some(input) = &mut self.input {
            input.send_batch(&mut vec![work]);
        }
    }

    fn send_mark(&mut self, mark: Mark) {
        let (epoch, tick) = (self.time.0, (self.time.1 / STRIDE + 1) * STRIDE);
        self.advance_to((epoch, tick));
        self.send(Work::Mark(mark));
        self.advance_to((epoch, tick + STRIDE));
    }

    /// For a run that does not start with epoch 0.
    pub fn skip_to(&mut self, epoch: Epoch) {
        self.advance_to(self.time.max((epoch.0, 0)));
    }

    /// `input` is the number of the batch's input, and `order` its place among the batches.
    pub fn send_records(&mut self, batch: Batch, input: u32, order: u64) {
        self.send(Work::Records { batch: Rc::new(batch), origin: Origin { epoch: Epoch(self.time.0), input }, order });
    }

    pub fn tick(&mut self) {
        self.advance_to((self.time.0, self.time.1 + 1));
    }

    /// Has a worker without input keep up with those that have some, which would otherwise wait for it.
    pub fn keep_up(&mut self) {
        let (epoch, tick) = (self.latest_update)();
        // A worker that has already gone on to the next mark is not followed.
        if epoch == self.time.0 && tick >= self.time.1 && tick / STRIDE == self.time.1 / STRIDE {
            self.advance_to((epoch, tick + 1));
        }
    }

    /// Whether the reader should wait for the sums.
    pub fn is_too_far_ahead(&self) -> bool {
        let (epoch, tick) = self.time;
        self.summed.less_than(&(epoch, tick - (tick % STRIDE).min(LEAD)))
    }

    /// Whether all that any worker has sent before this one's present time is in the sums.
    pub fn is_summed(&self) -> bool {
        !self.summed.less_than(&self.time)
    }

    /// Sets the decay that applies if a record comes next.
    pub fn prepare_decay(&mut self, decay: Option<Decay>) {
        self.send_mark(Mark::Decay(decay));
    }

    /// The readings are up to date once the graph [`is_summed`](Self::is_summed). With `release`, they take in the
    /// updates that were held back to be sorted.
    pub fn measure(&mut self, release: bool) {
        self.send_mark(Mark::Measure { release });
    }

    /// Takes a checkpoint, ends the epoch, or both. Nothing waits for the barrier to arrive.
    pub fn send_barrier(&mut self, barrier: Barrier) {
        if barrier.closing.is_none() {
            return self.send_mark(Mark::Barrier(Box::new(barrier)));
        }
        let epoch = self.time.0;
        self.advance_to((epoch, u64::MAX));
        self.send(Work::Mark(Mark::Barrier(Box::new(barrier))));
        self.advance_to((epoch + 1, 0));
    }

    /// The first epoch that the search is not through with.
    pub fn first_unsearched(&self) -> Option<Epoch> {
        self.searched.with_frontier(|frontier| frontier.first().copied().map(Epoch))
    }

    /// The first epoch that the commit is not through with; `None` once the input is closed and all is written.
    pub fn first_unwritten(&self) -> Option<Epoch> {
        self.committed.with_frontier(|frontier| frontier.first().copied().map(Epoch))
    }

    pub fn close(&mut self) {
        self.input = None;
    }
}
