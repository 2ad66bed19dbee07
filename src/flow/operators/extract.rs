//! Records to parcels of updates, each addressed to the owner of its keys.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use timely::container::NoopBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
use timely::dataflow::{Stream, StreamVec};
use timely::progress::Timestamp;

use crate::cluster::Parcel;
use crate::features::{Extractor, Origin, Rules};
use crate::input::Batch;
use crate::settings::{Settings, Weights};
use crate::sketch::{Combiner, Counters, Hold, Outbox, Overflow, Pool, Projection, Updates};

/// The order of the parcel that tells an owner to sign.
pub(super) const SIGN: u64 = u64::MAX;

#[derive(Clone)]
pub enum Work {
    /// `order` is the batch's place in the input, which lossy counters go by.
    Records { batch: Rc<Batch>, origin: Origin, order: u64 },
    /// Sends the updates that were held back to be sorted.
    Release,
    /// Sends those and the partial sums.
    Flush,
    /// Flushes, and has this worker sign its keys once all that was sent until now has arrived.
    Sign,
}

/// Where updates go first.
enum Sink {
    Direct(Outbox),
    Short(Combiner<i16>),
    /// For weights that would soon fill 16 bits.
    Wide(Combiner<i32>),
}

/// The state of one worker's reading side.
pub struct Reading {
    pub extractor: Extractor,
    sink: Sink,
    /// The bytes sent to other workers.
    pub exchanged: u64,
    pub fault: Option<Overflow>,
}

impl Reading {
    pub fn new(settings: &Settings, rules: Arc<Rules>, pool: &Arc<Pool>, workers: usize) -> Self {
        let adds_up = settings.counters == Counters::Exact && !settings.keep_vectors;
        let sink = if !adds_up || settings.features.reach().is_none() || settings.projection == Projection::Independent
        {
            Sink::Direct(Outbox::new(workers))
        } else if settings.weights == Weights::Rarity || settings.features.reach() > Some(16) {
            Sink::Wide(Combiner::new(pool.clone(), workers))
        } else {
            Sink::Short(Combiner::new(pool.clone(), workers))
        };
        Self { sink, ..Self::direct(rules, workers) }
    }

    /// Sends every update as it is.
    pub fn direct(rules: Arc<Rules>, workers: usize) -> Self {
        Self { extractor: Extractor::new(rules), sink: Sink::Direct(Outbox::new(workers)), exchanged: 0, fault: None }
    }

    fn perform(&mut self, work: &Work) -> &mut Outbox {
        let result = match (work, &mut self.sink) {
            (Work::Records { batch, origin, .. }, Sink::Direct(sink)) => self.extractor.extract(batch, *origin, sink),
            (Work::Records { batch, origin, .. }, Sink::Short(sink)) => self.extractor.extract(batch, *origin, sink),
            (Work::Records { batch, origin, .. }, Sink::Wide(sink)) => self.extractor.extract(batch, *origin, sink),
            _ => Ok(()),
        };
        self.fault = self.fault.or(result.err());
        let hold = match work {
            Work::Records { .. } => Hold::Both,
            Work::Release => Hold::Partials,
            Work::Flush | Work::Sign => Hold::Nothing,
        };
        match &mut self.sink {
            Sink::Direct(outbox) => outbox,
            Sink::Short(combiner) => combiner.outbox(hold),
            Sink::Wide(combiner) => combiner.outbox(hold),
        }
    }
}

pub trait Extract<'scope, T: Timestamp> {
    /// Every piece of work gives every worker a parcel, even an empty one, by which an idle worker learns the time.
    fn extract(self, reading: Rc<RefCell<Reading>>) -> Stream<'scope, T, Parcel<Updates>>;
}

impl<'scope, T: Timestamp> Extract<'scope, T> for StreamVec<'scope, T, Work> {
    fn extract(self, reading: Rc<RefCell<Reading>>) -> Stream<'scope, T, Parcel<Updates>> {
        let me = self.scope().index();
        self.unary::<NoopBuilder<Parcel<Updates>>, _, _, _>(Pipeline, "Extract", |_, _| {
            move |input, output| {
                input.for_each(|time, works| {
                    let (mut reading, mut session) = (reading.borrow_mut(), output.session_with_builder(&time));
                    for work in works.drain(..) {
                        let mut exchanged = 0;
                        for (to, updates) in reading.perform(&work).0.iter_mut().enumerate() {
                            let order = match work {
                                Work::Records { order, .. } => order,
                                Work::Sign if to == me => SIGN,
                                Work::Sign | Work::Flush | Work::Release => 0,
                            };
                            exchanged += if to == me { 0 } else { updates.bytes() as u64 };
                            session.give_container(&mut Parcel::new(to, order, updates.take()));
                        }
                        reading.exchanged += exchanged;
                    }
                });
            }
        })
    }
}
