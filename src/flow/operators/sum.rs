//! Each worker takes in its updates, signs them when an epoch ends, and stores them at a checkpoint.

use std::time::Instant;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::{Stream, StreamVec};

use super::accumulator::Accumulator;
use super::key_sums::Summing;
use super::{DocumentStore, KeySums};
use crate::cluster::{Parcel, by_address};
use crate::flow::async_operator::AsyncOperator;
use crate::flow::marks::{Mark, Time};
use crate::flow::{Barrier, Environment, WorkerGroup};
use crate::sketch::{Changes, Counters, Updates, return_freed_memory};

pub enum SumState {
    Keys(Box<KeySums>),
    Documents(Box<DocumentStore>),
}

pub struct Summed<'scope> {
    /// Each worker's share of the signatures that an epoch has changed.
    pub signatures: StreamVec<'scope, Time, Changes>,
    pub barriers: StreamVec<'scope, Time, Barrier>,
    /// Tells the latest time at which any worker has sent updates to this one.
    pub latest_update: Box<dyn Fn() -> Time>,
}

/// Updates are applied time by time, so what is signed or stored at a mark holds nothing later.
pub fn sum<'scope>(
    updates: Stream<'scope, Time, Parcel<Updates>>,
    marks: StreamVec<'scope, Time, Mark>,
    state: SumState,
    env: &Environment,
) -> Summed<'scope> {
    match state {
        SumState::Keys(state) => {
            accumulate(updates, marks, env, |group| Summing { state: *state, env: env.clone(), group })
        }
        SumState::Documents(store) => accumulate(updates, marks, env, |group| store.start(env, group)),
    }
}

fn accumulate<'scope, A: Accumulator + 'static>(
    updates: Stream<'scope, Time, Parcel<Updates>>,
    marks: StreamVec<'scope, Time, Mark>,
    env: &Environment,
    start: impl FnOnce(WorkerGroup) -> A,
) -> Summed<'scope> {
    let mut operator = AsyncOperator::new("Sum", updates.scope(), &env.abort);
    let (updates, marks) = (operator.input(updates, by_address()), operator.input(marks, Pipeline));
    let ((mut signed, signatures), (mut passed_on, barriers)) = (operator.output(), operator.output());
    let latest_update = Box::new(operator.latest_time());
    let (mut summing, keeps_sums) = (start(operator.group(env.workers)), env.run.settings.keep_sums);
    // Lossy counters depend on the order of their updates, so they wait until they have all of a time's.
    let (needs_order, metrics) = (env.run.settings.counters != Counters::Exact, env.metrics.clone());
    operator.run(async move |mut clock| {
        while let Some(turn) = clock.next().await {
            if turn.closed || !needs_order {
                summing.add(updates.take(&turn.time))?;
            }
            if !turn.closed {
                continue;
            }
            for mark in marks.take_items(&turn.time) {
                match mark {
                    Mark::Decay(decay) => summing.prepare_decay(decay),
                    Mark::Measure { .. } => summing.measure(),
                    Mark::Barrier(mut barrier) => {
                        let began = Instant::now();
                        if let Some(closing) = &mut barrier.closing {
                            signed.send(summing.close(closing).await?.into_iter().collect());
                            metrics.sign_time.add_time(began);
                        }
                        let began = Instant::now();
                        if let Some(save) = &mut barrier.save {
                            let closed = barrier.closing.as_ref().map(|closing| closing.manifest.index);
                            summing.save(save, closed.filter(|_| keeps_sums)).await?;
                            metrics.checkpoint_time.add_time(began);
                        }
                        summing.measure();
                        passed_on.send(vec![*barrier]);
                    }
                }
            }
        }
        // The last search may still be going on, and can use the memory.
        drop(summing);
        return_freed_memory();
        Ok(())
    });
    Summed { signatures, barriers, latest_update }
}
