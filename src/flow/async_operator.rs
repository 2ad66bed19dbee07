//! Operators whose logic is an `async` block.
//!
//! A timely operator is a closure that must return promptly, which suits a sum but not a search that takes minutes
//! and has rounds of its own. Here the closure polls a future instead. The future reads like a plain loop over the
//! times, owns the operator's state, and gives the thread back at each `await`.
//!
//! The operator holds a capability for each time at which it has received anything, until the logic is through with
//! that time. If the logic fails, the capabilities are kept for good, so that nothing downstream sees the time end.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use timely::Container;
use timely::dataflow::channels::pact::ParallelizationContract;
use timely::dataflow::channels::pushers::Output;
use timely::dataflow::operators::Capability;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::{Scope, Stream};
use timely::order::TotalOrder;
use timely::progress::Timestamp;
use timely::scheduling::{Activator, SyncActivator};

use super::WorkerGroup;
use crate::cluster::Abort;
use crate::error::Error;

struct Held<T: Timestamp> {
    /// One for each output.
    capabilities: Vec<Capability<T>>,
    /// Whether anything has arrived since this time's last turn.
    has_news: bool,
}

struct Times<T: Timestamp> {
    held: BTreeMap<T, Held<T>>,
    /// The earliest time at which anything can still arrive; `None` once all inputs have ended.
    frontier: Option<T>,
    /// The latest time at which anything has arrived.
    latest: T,
}

/// Says which time to work on. Nothing earlier will arrive any more.
pub struct Turn<T> {
    pub time: T,
    /// Whether the frontier has passed the time, which makes this its last turn.
    pub closed: bool,
}

pub struct Clock<T: Timestamp> {
    times: Rc<RefCell<Times<T>>>,
    /// The time whose last turn has been handed out.
    finished: Option<T>,
}

impl<T: Timestamp + TotalOrder> Clock<T> {
    /// Ends the present turn, and waits until the earliest time has news or has closed. `None` is the end of the input.
    pub async fn next(&mut self) -> Option<Turn<T>> {
        if let Some(time) = self.finished.take() {
            self.times.borrow_mut().held.remove(&time);
        }
        // timely schedules the operator when messages or the frontier change, so no waker is needed.
        let turn = poll_fn(|_| {
            let Times { held, frontier, .. } = &mut *self.times.borrow_mut();
            let Some((time, held)) = held.iter_mut().next() else {
                return if frontier.is_none() { Poll::Ready(None) } else { Poll::Pending };
            };
            let closed = frontier.as_ref().is_none_or(|frontier| frontier > time);
            if closed || frontier.as_ref() == Some(time) && std::mem::take(&mut held.has_news) {
                Poll::Ready(Some(Turn { time: time.clone(), closed }))
            } else {
                Poll::Pending
            }
        });
        let turn = turn.await?;
        self.finished = turn.closed.then(|| turn.time.clone());
        Some(turn)
    }

    /// Waits for the next time that has closed.
    pub async fn next_closed(&mut self) -> Option<T> {
        loop {
            let turn = self.next().await?;
            if turn.closed {
                return Some(turn.time);
            }
        }
    }
}

/// What has arrived on one input, by time.
pub struct Inbox<T, C>(Rc<RefCell<BTreeMap<T, Vec<C>>>>);

impl<T: Ord, C> Inbox<T, C> {
    pub fn take(&self, time: &T) -> Vec<C> {
        self.0.borrow_mut().remove(time).unwrap_or_default()
    }
}

impl<T: Ord, D> Inbox<T, Vec<D>> {
    pub fn take_items(&self, time: &T) -> impl Iterator<Item = D> + use<T, D> {
        self.take(time).into_iter().flatten()
    }
}

pub struct Outlet<T: Timestamp, D: 'static> {
    output: Output<T, Vec<D>>,
    times: Rc<RefCell<Times<T>>>,
}

impl<T: Timestamp, D: 'static> Outlet<T, D> {
    /// Sends at the time of the present turn, which is the earliest that is held.
    pub fn send(&mut self, mut items: Vec<D>) {
        let port = self.output.output_index();
        if let Some(held) = self.times.borrow().held.values().next() {
            self.output.activate().give(&held.capabilities[port], &mut items);
        }
    }
}

struct Activation(SyncActivator);

impl Wake for Activation {
    fn wake(self: Arc<Self>) {
        // A worker that has gone needs no waking.
        let _ = self.0.activate();
    }
}

/// Moves what has arrived on an input to its inbox. It is told the number of outputs.
type Receiver = Box<dyn FnMut(usize)>;

pub struct AsyncOperator<'scope, T: Timestamp> {
    builder: OperatorBuilder<'scope, T>,
    scope: Scope<'scope, T>,
    abort: Abort,
    times: Rc<RefCell<Times<T>>>,
    receivers: Vec<Receiver>,
}

impl<'scope, T: Timestamp + TotalOrder> AsyncOperator<'scope, T> {
    pub fn new(name: &str, scope: Scope<'scope, T>, abort: &Abort) -> Self {
        let times = Times { held: BTreeMap::new(), frontier: Some(T::minimum()), latest: T::minimum() };
        let (builder, times) = (OperatorBuilder::new(name.into(), scope), Rc::new(RefCell::new(times)));
        Self { builder, scope, abort: abort.clone(), times, receivers: Vec::new() }
    }

    pub fn input<C: Container>(
        &mut self,
        stream: Stream<'scope, T, C>,
        pact: impl ParallelizationContract<T, C> + 'static,
    ) -> Inbox<T, C> {
        let (mut input, times) = (self.builder.new_input(stream, pact), self.times.clone());
        let inbox = Inbox(Rc::default());
        let arrived = Rc::clone(&inbox.0);
        self.receivers.push(Box::new(move |outputs| {
            input.for_each(|capability, container| {
                let Some(time) = capability.least() else { return };
                let (times, capabilities) =
                    (&mut *times.borrow_mut(), (0..outputs).map(|port| capability.delayed(time, port)));
                let hold = || Held { capabilities: capabilities.collect(), has_news: true };
                times.held.entry(time.clone()).or_insert_with(hold).has_news = true;
                times.latest = times.latest.clone().max(time.clone());
                arrived.borrow_mut().entry(time.clone()).or_default().push(std::mem::take(container));
            });
        }));
        inbox
    }

    pub fn output<D: 'static>(&mut self) -> (Outlet<T, D>, Stream<'scope, T, Vec<D>>) {
        let (output, stream) = self.builder.new_output();
        (Outlet { output, times: self.times.clone() }, stream)
    }

    /// This operator on all workers, for rounds of exchange within one time.
    pub fn group(&self, workers_per_process: usize) -> WorkerGroup {
        WorkerGroup::new(self.scope.worker(), self.builder.operator_info().address, workers_per_process, &self.abort)
    }

    /// Can have the operator polled after a delay.
    pub fn activator(&self) -> Activator {
        self.scope.activator_for(self.builder.operator_info().address)
    }

    /// Tells the latest time at which anything has arrived.
    pub fn latest_time(&self) -> impl Fn() -> T + use<T> {
        let times = self.times.clone();
        move || times.borrow().latest.clone()
    }

    pub fn run(self, logic: impl AsyncFnOnce(Clock<T>) -> Result<(), Error> + 'static) {
        let Self { builder, scope, abort, times, mut receivers } = self;
        let activator = scope.worker().sync_activator_for(builder.operator_info().address.to_vec());
        let (waker, outputs) = (Waker::from(Arc::new(Activation(activator))), builder.shape().outputs());
        let mut task = Some(Box::pin(logic(Clock { times: times.clone(), finished: None })));
        builder.build(move |_| {
            move |frontiers| {
                receivers.iter_mut().for_each(|receive| receive(outputs));
                times.borrow_mut().frontier =
                    frontiers.iter().filter_map(|input| input.frontier().first().cloned()).min();
                let Some(running) = &mut task else { return };
                if let Poll::Ready(outcome) = running.as_mut().poll(&mut Context::from_waker(&waker)) {
                    outcome.unwrap_or_else(|error| abort.raise(error));
                    task = None;
                }
            }
        });
    }
}
