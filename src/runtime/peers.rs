//! How a driver waits, and how it talks to the other drivers. The graph keeps running while it does.

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use timely::worker::Worker;

use crate::cluster::Abort;
use crate::error::Error;
use crate::flow::WorkerGroup;
use crate::search::{Collective, Message};

/// No operator has this address. A letter to it only keeps the worker from going to sleep.
const NOWHERE: [usize; 1] = [usize::MAX];

/// Every method fails once the run has been aborted, and takes no step after that.
pub struct Peers<'w> {
    worker: &'w mut Worker,
    group: WorkerGroup,
    abort: Abort,
}

impl<'w> Peers<'w> {
    /// timely counts a channel as part of the next dataflow that is built, and forgets it when that one ends. So these
    /// peers are of no use once a dataflow has been built after them.
    pub fn new(worker: &'w mut Worker, workers_per_process: usize, abort: &Abort) -> Self {
        let group = WorkerGroup::new(worker, NOWHERE.into(), workers_per_process, abort);
        Self { worker, group, abort: abort.clone() }
    }

    pub fn index(&self) -> usize {
        self.group.index()
    }

    pub fn size(&self) -> usize {
        self.group.size()
    }

    /// Gives each operator that has work a turn.
    pub fn step(&mut self) -> Result<(), Error> {
        self.abort.check()?;
        self.worker.step();
        Ok(())
    }

    /// Takes a step or, with nothing to do, sleeps until the thread is woken or `deadline` has come.
    pub fn step_or_sleep(&mut self, deadline: Option<Instant>) -> Result<(), Error> {
        self.abort.check()?;
        self.worker.step_or_park(deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())));
        Ok(())
    }

    pub fn wait_while(&mut self, deadline: Option<Instant>, waits: impl Fn() -> bool) -> Result<(), Error> {
        while waits() && deadline.is_none_or(|deadline| Instant::now() < deadline) {
            self.step_or_sleep(deadline)?;
        }
        self.abort.check()
    }

    /// Every worker's value, in the order of the workers.
    pub fn gather<T: Message + Clone>(&mut self, value: T) -> Result<Vec<T>, Error> {
        let (mut gathering, mut context) = (pin!(self.group.gather(value)), Context::from_waker(Waker::noop()));
        loop {
            self.abort.check()?;
            if let Poll::Ready(values) = gathering.as_mut().poll(&mut context) {
                return Ok(values);
            }
            self.worker.step_or_park(None);
        }
    }

    /// Returns when every worker has come here.
    pub fn barrier(&mut self) -> Result<(), Error> {
        self.gather(()).map(drop)
    }

    /// Has worker 0 make a value, and gives it to all.
    pub fn broadcast<T: Message + Clone>(&mut self, make: impl FnOnce() -> T) -> Result<T, Error> {
        let values = self.gather((self.index() == 0).then(make))?;
        values.into_iter().next().flatten().ok_or(crate::cluster::Damaged.into())
    }
}

/// Why a driver cannot go on.
pub enum Failure {
    /// All workers have come to this error at the same point, so the epochs that have closed can still be written.
    Agreed(Error),
    Alone(Error),
}

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Alone(error.into())
    }
}
