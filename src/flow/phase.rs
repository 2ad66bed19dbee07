//! One phase on one worker: takes batches and sends them through the dataflow until the order is carried out.

use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use timely::worker::Worker;

use super::RunError;
use super::driver::Shared;
use super::feed::{Order, Progress, Take, Taken};
use super::graph::{Load, Sketching};
use super::operators::Work;
use crate::features::Origin;
use crate::input::{Batch, Reject};
use crate::metrics::unix_millis;
use crate::sketch::{Counters, Epoch};
use crate::store::Tally;

/// What was found in the input.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Findings {
    pub tally: Tally,
    /// The sum of the records' hashes.
    pub digest: u64,
    pub rejects: Vec<Reject>,
    pub notices: Vec<String>,
}

impl Findings {
    /// Takes what a batch says beside its records.
    pub fn take_from(&mut self, batch: &mut Batch) {
        std::mem::take(&mut batch.skipped).into_iter().for_each(|(cause, count)| self.tally.skip(&cause, count));
        self.rejects.append(&mut batch.rejects);
        self.notices.append(&mut batch.notices);
    }

    pub fn cap_rejects(&mut self, most: usize) {
        self.tally.skip("rejects left out of the rejects file", self.rejects.len().saturating_sub(most) as u64);
        self.rejects.truncate(most);
    }

    pub fn add(&mut self, other: Self) {
        self.tally.add(&other.tally);
        self.digest = self.digest.wrapping_add(other.digest);
        self.rejects.extend(other.rejects);
        self.notices.extend(other.notices);
    }
}

/// What a worker tells the others at the end of a phase.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub findings: Findings,
    /// From the first worker of each process.
    pub progress: Option<Progress>,
    /// An input that could not be read.
    pub error: Option<String>,
    pub stop: bool,
    pub took: Duration,
    pub now: i64,
    pub since_checkpoint: Duration,
    pub load: Load,
}

pub fn run(
    worker: &mut Worker,
    graph: &mut Sketching,
    shared: &Shared,
    order: &Order,
    epoch: Epoch,
) -> Result<Report, RunError> {
    let (began, mut report) = (Instant::now(), Report::default());
    // Lossy counters sort all of a phase's updates, which must then have one time.
    let ticks = shared.job.settings.counters == Counters::Exact;
    loop {
        match shared.feed.take(order, began) {
            Ok(Take::Batch(Taken { mut batch, input, order, late })) => {
                report.findings.take_from(&mut batch);
                let tally = Tally { records: batch.records.len() as u64, late, ..Tally::default() };
                report.findings.add(Findings { tally, digest: batch.digest(), ..Findings::default() });
                graph.send(worker, Work::Records { batch: Rc::new(batch), origin: Origin { epoch, input }, order });
                if ticks {
                    graph.tick(worker);
                }
            }
            Ok(Take::Wait(until)) => {
                if ticks {
                    graph.keep_up();
                }
                worker.step_or_park(Some(until.saturating_duration_since(Instant::now())));
            }
            Ok(Take::Over) => break,
            Err(error) => {
                report.error = Some(error.to_string());
                break;
            }
        }
    }
    if matches!(order, Order::Stream(_)) && report.findings.tally.records > 0 {
        // A stream may stand still now, and the metrics should show its keys meanwhile.
        graph.send(worker, Work::Release);
    }
    graph.settle(worker)?;
    report.findings.tally.tokens = graph.reading.borrow_mut().extractor.take_counts(&mut report.findings.tally.skipped);
    Ok(Report {
        progress: worker.index().is_multiple_of(shared.workers).then(|| shared.feed.end(order)),
        stop: shared.observer.stop.load(Ordering::Relaxed),
        took: began.elapsed(),
        now: unix_millis(),
        load: graph.load(),
        ..report
    })
}
