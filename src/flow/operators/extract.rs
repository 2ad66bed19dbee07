//! Records to parcels of updates, each addressed to the owner of its keys.

use std::sync::Arc;

use timely::container::NoopBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
use timely::dataflow::{Stream, StreamVec};

use crate::cluster::Parcel;
use crate::features::{Extractor, Rules};
use crate::flow::Environment;
use crate::flow::marks::{Mark, Time, Work};
use crate::settings::Settings;
use crate::sketch::{Combiner, Contexts, Counters, Hold, Outbox, Overflow, Pool, Projection, Updates};

/// Where updates go first.
enum Sink {
    Direct(Outbox),
    /// Nothing is ever added to a document, so it stays with the worker that has read it. These are its number and the
    /// number of all workers.
    Own(Outbox, usize, usize),
    ByColumn(Outbox, Arc<Contexts>),
    Combined(Box<Combiner>),
}

/// The tokenizer of one worker, and the partial sums of the frequent keys that it has read.
pub struct ExtractState {
    extractor: Extractor,
    sink: Sink,
}

impl ExtractState {
    pub fn new(settings: &Settings, rules: Arc<Rules>, pool: &Arc<Pool>, (index, workers): (usize, usize)) -> Self {
        let adds_up = settings.counters == Counters::Exact && !settings.keep_vectors;
        let sink = if let Some(contexts) = rules.contexts() {
            Sink::ByColumn(Outbox::new(workers), contexts.clone())
        } else if settings.is_documents() {
            Sink::Own(Outbox::new(1), index, workers)
        } else if !adds_up || settings.features.reach().is_none() || settings.projection == Projection::Independent {
            Sink::Direct(Outbox::new(workers))
        } else {
            Sink::Combined(Box::new(Combiner::new(pool.clone(), workers)))
        };
        Self { sink, ..Self::direct(rules, workers) }
    }

    /// Sends every update as it is.
    pub fn direct(rules: Arc<Rules>, workers: usize) -> Self {
        Self { extractor: Extractor::new(rules), sink: Sink::Direct(Outbox::new(workers)) }
    }

    /// A parcel for every worker, even an empty one, by which an idle worker learns the time.
    pub(in crate::flow) fn perform(&mut self, work: &Work) -> Result<Vec<Parcel<Updates>>, Overflow> {
        let (hold, order) = match work {
            Work::Records { batch, origin, order } => {
                match &mut self.sink {
                    Sink::Direct(sink) | Sink::Own(sink, ..) => self.extractor.extract(batch, *origin, sink),
                    Sink::ByColumn(sink, contexts) => self.extractor.extract_by_column(batch, *origin, contexts, sink),
                    Sink::Combined(sink) => self.extractor.extract(batch, *origin, &mut **sink),
                }?;
                (Hold::Both, *order)
            }
            Work::Mark(Mark::Decay(_) | Mark::Measure { release: false }) => return Ok(Vec::new()),
            Work::Mark(Mark::Measure { release: true }) => (Hold::Partials, 0),
            // What is signed, stored or decayed must be whole sums, so none may be left with its reader.
            Work::Mark(Mark::Barrier(_)) => (Hold::Nothing, 0),
        };
        let outbox = match &mut self.sink {
            Sink::Own(outbox, index, workers) => {
                let parcel =
                    |to| Parcel::new(to, order, if to == *index { outbox.0[0].take() } else { Updates::default() });
                return Ok((0..*workers).map(parcel).collect());
            }
            Sink::Direct(outbox) | Sink::ByColumn(outbox, _) => outbox,
            Sink::Combined(combiner) => combiner.outbox(hold),
        };
        let parcels: Vec<_> =
            outbox.0.iter_mut().enumerate().map(|(to, updates)| Parcel::new(to, order, updates.take())).collect();
        // A run needs most memory while it writes its last epoch, and by then the combiner has done its work.
        if let (Sink::Combined(_), Work::Mark(Mark::Barrier(barrier))) = (&self.sink, work)
            && barrier.closing.as_ref().is_some_and(|closing| closing.last)
        {
            self.sink = Sink::Direct(Outbox::new(parcels.len()));
        }
        Ok(parcels)
    }
}

pub fn extract<'scope>(
    work: StreamVec<'scope, Time, Work>,
    mut state: ExtractState,
    env: &Environment,
) -> Stream<'scope, Time, Parcel<Updates>> {
    let (this_worker, abort, readings) = (work.scope().index(), env.abort.clone(), env.readings.clone());
    work.unary::<NoopBuilder<Parcel<Updates>>, _, _, _>(Pipeline, "Extract", |_, _| {
        move |input, output| {
            input.for_each(|time, works| {
                let readings = &mut *readings.borrow_mut();
                for work in works.drain(..) {
                    // After an abort this worker's input stands still, so the epoch that lacks the batch never ends.
                    let Ok(mut parcels) = state.perform(&work).map_err(|overflow| abort.raise(overflow)) else {
                        return;
                    };
                    let sent = parcels.iter().filter(|parcel| parcel.to != this_worker);
                    let sent = sent.flat_map(|parcel| parcel.payload.iter().flatten());
                    readings.load.exchanged_bytes += sent.map(|updates| updates.bytes() as u64).sum::<u64>();
                    output.session_with_builder(&time).give_containers(parcels.iter_mut());
                }
                readings.extracted.tokens += state.extractor.take_counts(&mut readings.extracted.skipped);
            });
        }
    })
}
