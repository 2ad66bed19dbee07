//! The owners: each adds up the updates of its keys, and emits the signatures that changed when it is told to sign.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::operators::{Capability, Operator};
use timely::dataflow::{Stream, StreamVec};
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::extract::SIGN;
use crate::cluster::{Parcel, by_address};
use crate::flow::RunError;
use crate::search::documents::HashFamily;
use crate::settings::Settings;
use crate::sketch::{Changes, Counters, Decay, KeyId, KeyTable, Model, Overflow, Seed, Updates};

/// The state of one worker's keys.
pub struct Owner<T> {
    pub table: KeyTable,
    /// Applied before the next update. It waits because an epoch, and so its decay, begins only with a record.
    pub decay: Option<Decay>,
    pub forgotten: u64,
    /// The latest time at which anything was sent here.
    pub latest: T,
    pub fault: Option<RunError>,
    family: Option<HashFamily>,
    min_count: i64,
    forget_below: i64,
    seed: Seed,
    in_order: bool,
    signs_every_time: bool,
}

impl<T: Timestamp> Owner<T> {
    pub fn new(settings: &Settings, model: Model, family: Option<HashFamily>) -> Self {
        Self {
            table: KeyTable::new(model, settings.storage()),
            decay: None,
            forgotten: 0,
            latest: T::minimum(),
            fault: None,
            family: family.filter(|family| *family != HashFamily::Sign),
            min_count: settings.stored_count(settings.min_count),
            forget_below: settings.stored_count(settings.forget_below).max(1),
            seed: settings.seed,
            in_order: settings.counters != Counters::Exact,
            signs_every_time: false,
        }
    }

    /// Signs without being told to.
    pub fn signing_every_time(self) -> Self {
        Self { signs_every_time: true, ..self }
    }

    pub fn apply_decay(&mut self) -> Result<(), Overflow> {
        if let Some(decay) = self.decay.take() {
            self.forgotten += self.table.decay(decay, self.forget_below)?;
        }
        Ok(())
    }

    fn receive(&mut self, parcel: Parcel<Updates>) -> Result<(), RunError> {
        if let Some(updates) = parcel.payload.transpose()?.filter(|updates| !updates.is_empty()) {
            self.apply_decay()?;
            self.table.apply(&updates)?;
        }
        Ok(())
    }

    fn sign(&mut self) -> Result<Changes, RunError> {
        let mut changes = self.table.changes(self.min_count)?;
        if let Some(family) = &self.family {
            for vector in changes.keys.iter().filter_map(|key| self.table.vector(KeyId::of(key))) {
                family.encode(vector, self.table.model(), self.seed, &mut changes.codes)?;
            }
        }
        Ok(changes)
    }

    fn note<V>(&mut self, result: Result<V, RunError>) -> Option<V> {
        result.map_err(|fault| _ = self.fault.get_or_insert(fault)).ok()
    }
}

struct Pending<T: Timestamp> {
    capability: Capability<T>,
    parcels: Vec<Parcel<Updates>>,
    sign: bool,
}

pub trait SumByKey<'scope, T: Timestamp> {
    /// Updates are applied time by time, so what is signed at a time holds nothing later. A failure is left in
    /// [`Owner::fault`].
    fn sum_by_key(self, owner: Rc<RefCell<Owner<T>>>) -> StreamVec<'scope, T, Changes>;
}

impl<'scope, T: Timestamp + TotalOrder> SumByKey<'scope, T> for Stream<'scope, T, Parcel<Updates>> {
    fn sum_by_key(self, owner: Rc<RefCell<Owner<T>>>) -> StreamVec<'scope, T, Changes> {
        self.unary_frontier::<CapacityContainerBuilder<_>, _, _, _>(by_address(), "SumByKey", |_, _| {
            let mut pending: BTreeMap<T, Pending<T>> = BTreeMap::new();
            move |(input, frontier), output| {
                let mut owner = owner.borrow_mut();
                input.for_each(|capability, parcel| {
                    let Some(time) = capability.least() else { return };
                    owner.latest = owner.latest.clone().max(time.clone());
                    let new = || Pending { capability: capability.delayed(time, 0), parcels: Vec::new(), sign: false };
                    let waiting = pending.entry(time.clone()).or_insert_with(new);
                    waiting.sign |= parcel.order == SIGN;
                    waiting.parcels.push(std::mem::take(parcel));
                });
                while let Some(mut first) = pending.first_entry().filter(|first| !frontier.less_than(first.key())) {
                    let complete = !frontier.less_equal(first.key());
                    if complete || !owner.in_order {
                        first.get_mut().parcels.sort_by_key(|parcel| parcel.order);
                        let result = first.get_mut().parcels.drain(..).try_for_each(|parcel| owner.receive(parcel));
                        owner.note(result);
                    }
                    if !complete {
                        break;
                    }
                    let done = first.remove();
                    if done.sign || owner.signs_every_time {
                        let changes = owner.sign();
                        output.session(&done.capability).give(owner.note(changes).unwrap_or_default());
                    }
                }
            }
        })
    }
}
