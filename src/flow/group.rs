//! All workers as a [`Collective`], over one of timely's channels.
//!
//! The rounds of a search all happen at one time of the dataflow, and their number depends on the data. A loop in the
//! graph could carry them, but each would then wait for progress tracking, and the search could not be written as a
//! function. Here a round is over when every peer's letter has come.

use std::any::Any;
use std::collections::BTreeMap;
use std::future::{pending, poll_fn};
use std::rc::Rc;
use std::task::Poll;
use std::time::{Duration, Instant};

use timely::communication::{Bytesable, Pull, Push};
use timely::dataflow::channels::ContainerBytes;
use timely::worker::Worker;

use crate::cluster::{Abort, Damaged, Parcel};
use crate::error::{Error, ErrorKind};
use crate::search::{Collective, Message, Pause};

/// How long an operator works before it lets the others on its thread have a turn.
const SLICE: Duration = Duration::from_millis(4);
/// The work between two looks at the clock, in comparisons.
const LOOK_EVERY: usize = 1 << 17;

struct Letter {
    /// Its `order` is the round times the workers plus the sender. It has a payload only between processes.
    parcel: Parcel<Vec<u8>>,
    /// Between the threads of a process, the value is moved.
    moved: Option<Box<dyn Any + Send>>,
}

impl Letter {
    fn open<T: Message>(self) -> Option<T> {
        match self.moved {
            Some(value) => value.downcast().ok().map(|value| *value),
            None => bincode::deserialize(&self.parcel.payload?.ok()?).ok(),
        }
    }
}

impl Bytesable for Letter {
    fn from_bytes(bytes: timely::bytes::arc::Bytes) -> Self {
        Self { parcel: ContainerBytes::from_bytes(bytes), moved: None }
    }

    fn length_in_bytes(&self) -> usize {
        self.parcel.length_in_bytes()
    }

    fn into_bytes<W: std::io::Write>(&self, writer: &mut W) {
        self.parcel.into_bytes(writer);
    }
}

pub struct WorkerGroup {
    index: usize,
    /// The workers of this process.
    neighbours: std::ops::Range<usize>,
    senders: Vec<Box<dyn Push<Letter>>>,
    receiver: Box<dyn Pull<Letter>>,
    /// By order. A quick peer's letter for the next round can come before a slow one's for this.
    arrived: BTreeMap<u64, Letter>,
    round: u64,
    abort: Abort,
    unclocked_work: usize,
    slice_began: Option<Instant>,
}

impl WorkerGroup {
    /// A letter makes timely schedule the operator at `address`.
    pub fn new(worker: &Worker, address: Rc<[usize]>, workers_per_process: usize, abort: &Abort) -> Self {
        let (index, (senders, receiver)) = (worker.index(), worker.allocate(worker.new_identifier(), address));
        let first = index - index % workers_per_process;
        Self {
            index,
            neighbours: first..first + workers_per_process,
            senders,
            receiver,
            arrived: BTreeMap::new(),
            round: 0,
            abort: abort.clone(),
            unclocked_work: 0,
            slice_began: None,
        }
    }

    fn send<T: Message>(&mut self, to: usize, order: u64, value: T) -> Result<(), Error> {
        let letter = if self.neighbours.contains(&to) {
            Letter { parcel: Parcel { to, order, payload: None }, moved: Some(Box::new(value)) }
        } else {
            let bytes = bincode::serialize(&value).map_err(|error| Error::new(ErrorKind::Internal, error))?;
            Letter { parcel: Parcel::new(to, order, bytes), moved: None }
        };
        self.senders[to].send(letter);
        self.senders[to].done();
        Ok(())
    }

    async fn exchange<T: Message>(&mut self, parts: Vec<T>) -> Result<Vec<T>, Error> {
        let size = self.size() as u64;
        let orders = self.round * size..(self.round + 1) * size;
        self.round += 1;
        for (to, part) in parts.into_iter().enumerate() {
            self.send(to, orders.start + self.index as u64, part)?;
        }
        let all_here = poll_fn(|_| {
            while let Some(letter) = self.receiver.recv() {
                if let Some(Err(damaged)) = letter.parcel.payload {
                    return Poll::Ready(Err(damaged));
                }
                self.arrived.insert(letter.parcel.order, letter);
            }
            if self.arrived.range(orders.clone()).count() as u64 == size { Poll::Ready(Ok(())) } else { Poll::Pending }
        });
        all_here.await?;
        orders.map(|order| self.arrived.remove(&order).and_then(Letter::open).ok_or(Damaged.into())).collect()
    }
}

impl Collective for WorkerGroup {
    fn index(&self) -> usize {
        self.index
    }

    fn size(&self) -> usize {
        self.senders.len()
    }

    /// A failure aborts the run, and the round then never ends.
    async fn scatter<T: Message>(&mut self, parts: Vec<T>) -> Vec<T> {
        match self.exchange(parts).await {
            Ok(parts) => parts,
            Err(error) => {
                self.abort.raise(error);
                pending().await
            }
        }
    }

    #[inline]
    fn spend(&mut self, comparisons: usize) -> Pause {
        self.unclocked_work += comparisons;
        if self.unclocked_work < LOOK_EVERY {
            return Pause(false);
        }
        self.unclocked_work = 0;
        let is_spent = self.slice_began.get_or_insert_with(Instant::now).elapsed() >= SLICE;
        self.slice_began.take_if(|_| is_spent);
        Pause(is_spent)
    }
}
