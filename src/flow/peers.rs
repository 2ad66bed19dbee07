//! All workers as a [`Team`], over a small dataflow of its own.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::InputHandle;
use timely::dataflow::operators::Operator;
use timely::worker::Worker;

use crate::cluster::{Alarm, Damaged, Parcel, by_address};
use crate::search::Team;

type Letter = Parcel<Vec<u8>>;

pub struct Peers<'w> {
    pub worker: &'w mut Worker,
    input: InputHandle<(), CapacityContainerBuilder<Letter>>,
    /// By `order`, which is the round times the workers plus the sender.
    inbox: Rc<RefCell<BTreeMap<u64, Vec<u8>>>>,
    round: u64,
    alarm: Alarm,
}

impl<'w> Peers<'w> {
    pub fn new(worker: &'w mut Worker, alarm: &Alarm) -> Self {
        let (mut input, inbox) = (InputHandle::new(), Rc::<RefCell<BTreeMap<_, _>>>::default());
        let (received, failing) = (inbox.clone(), alarm.clone());
        worker.dataflow(|scope| {
            input.to_stream(scope).sink(by_address(), "Letters", move |(letters, _)| {
                letters.for_each(|_, letter: &mut Letter| match letter.payload.take() {
                    Some(Ok(bytes)) => drop(received.borrow_mut().insert(letter.order, bytes)),
                    _ => failing.fail(Damaged),
                });
            });
        });
        Self { worker, input, inbox, round: 0, alarm: alarm.clone() }
    }

    /// Returns when every worker has come here.
    pub fn meet(&mut self) {
        self.gather(());
    }

    /// Worker 0's value.
    pub fn announce<T: Serialize + DeserializeOwned + Clone + Default>(&mut self, value: T) -> T {
        self.gather(value).into_iter().next().unwrap_or_default()
    }
}

impl Team for Peers<'_> {
    fn index(&self) -> usize {
        self.worker.index()
    }

    fn size(&self) -> usize {
        self.worker.peers()
    }

    fn scatter<T: Serialize + DeserializeOwned>(&mut self, parts: Vec<T>) -> Vec<T> {
        let (index, size) = (self.index(), self.size());
        let (first, mut own) = (self.round * size as u64, None);
        self.round += 1;
        for (to, part) in parts.into_iter().enumerate() {
            if to == index {
                own = Some(part);
            } else {
                let bytes = bincode::serialize(&part).unwrap_or_else(|error| self.alarm.fail(error));
                self.input.send_batch(&mut Parcel::new(to, first + index as u64, bytes));
            }
        }
        self.worker.step();
        self.worker.step_or_park_while(None, || self.inbox.borrow().range(..first + size as u64).count() + 1 < size);
        let mut inbox = self.inbox.borrow_mut();
        let decode = |bytes: Vec<u8>| bincode::deserialize(&bytes).unwrap_or_else(|_| self.alarm.fail(Damaged));
        (0..size)
            .filter_map(
                |from| if from == index { own.take() } else { inbox.remove(&(first + from as u64)).map(decode) },
            )
            .collect()
    }
}
