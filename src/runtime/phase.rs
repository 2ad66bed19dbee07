//! One phase of reading on one worker: takes batches and sends them into the graph until the order is carried out.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::context::Context;
use super::feed::{Order, Progress, Take, Taken};
use super::ledger::Findings;
use super::parts;
use super::peers::Peers;
use crate::error::Error;
use crate::flow::Graph;
use crate::sketch::Counters;
use crate::store::{Checkpoint, Tally};

/// What a worker has read in a phase.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub findings: Findings,
    /// From the first worker of each process.
    pub progress: Option<Progress>,
    /// An input that could not be read.
    pub error: Option<Error>,
    pub took: Duration,
}

fn send(
    taken: Taken,
    findings: &mut Findings,
    ticks: bool,
    graph: &mut Graph,
    peers: &mut Peers<'_>,
) -> Result<(), Error> {
    let Taken { mut batch, input, order, late } = taken;
    findings.take_from(&mut batch);
    let tally = Tally { records: batch.records.len() as u64, late, ..Tally::default() };
    findings.add(Findings { tally, digest: batch.digest(), ..Findings::default() });
    graph.send_records(batch, input, order);
    peers.step()?;
    if ticks {
        graph.tick();
        peers.step()?;
        peers.wait_while(None, || graph.is_too_far_ahead())?;
    }
    Ok(())
}

/// Returns when all workers have ended the phase, and all that they sent is in the sums.
pub fn read(
    context: &Context,
    order: &Order,
    run: &Checkpoint,
    graph: &mut Graph,
    peers: &mut Peers<'_>,
) -> Result<Report, Error> {
    let leads_process = peers.index().is_multiple_of(context.workers);
    if leads_process {
        context.feed.begin(order, run);
    }
    peers.barrier()?;
    let (began, mut report) = (Instant::now(), Report::default());
    // Lossy counters sort all of a phase's updates, which must then have one time.
    let ticks = context.job.run.settings.counters == Counters::Exact;
    let mut parted = None;
    if let Order::Parts(order) = order
        && let Some(input) = run.input(order.input)
    {
        let add = |taken, peers: &mut Peers<'_>| send(taken, &mut report.findings, ticks, graph, peers);
        parted = Some(parts::read(context, (*order, input), peers, add)?);
    }
    loop {
        match context.feed.take(order, began) {
            Ok(Take::Batch(taken)) => send(taken, &mut report.findings, ticks, graph, peers)?,
            Ok(Take::Wait(until)) => {
                if ticks {
                    graph.keep_up();
                }
                peers.step_or_sleep(Some(until))?;
            }
            Ok(Take::Over) => break,
            Err(error) => {
                report.error = Some(error);
                break;
            }
        }
    }
    // A stream may stand still now, and the metrics should show its keys meanwhile.
    graph.measure(matches!(order, Order::Stream(_)) && report.findings.tally.records > 0);
    peers.wait_while(None, || !graph.is_summed())?;
    Ok(Report {
        progress: leads_process.then(|| parted.unwrap_or_else(|| context.feed.end(order))),
        took: began.elapsed(),
        ..report
    })
}
