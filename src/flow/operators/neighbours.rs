//! Searches each epoch's snapshot, and emits the links that have come and gone.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Poll;
use std::time::{Duration, Instant};

use timely::dataflow::channels::pact::Pipeline;
use timely::scheduling::Activator;

use super::best::best;
use super::replicate::SnapshotVersion;
use super::{ByEpoch, LinkChange, Searcher};
use crate::flow::async_operator::{AsyncOperator, Outlet};
use crate::flow::{Barrier, Closing, Environment, WorkerGroup};
use crate::search::Collective;

/// After a stop, a search gets this long to end by itself. A short one is better finished than stored.
const GRACE: Duration = Duration::from_millis(400);
/// A signal sets a flag and wakes nobody, so a search that waits for its peers looks at the flag this often.
const LOOK_EVERY: Duration = Duration::from_millis(100);
const LINKS_AT_ONCE: usize = 1 << 14;

struct Searching {
    /// `None` once a search has been abandoned. Its state is then half changed, and no later epoch can use it.
    searcher: Option<Searcher>,
    env: Environment,
    group: WorkerGroup,
    /// An abandoned search leaves its group in the middle of a round, so the vote on it has a group of its own.
    voters: WorkerGroup,
    timer: Activator,
    links: Outlet<u32, LinkChange>,
}

/// Runs `work`, but gives it up if it outlasts a stop.
async fn unless_stopped<T>(work: impl Future<Output = T>, env: &Environment, timer: &Activator) -> Option<T> {
    let (mut work, mut next_look, mut stopped_at) = (pin!(work), Instant::now(), None);
    poll_fn(|context| {
        if env.stop.load(Ordering::Relaxed) && stopped_at.get_or_insert_with(Instant::now).elapsed() >= GRACE {
            return Poll::Ready(None);
        }
        if Instant::now() >= next_look {
            next_look = Instant::now() + LOOK_EVERY;
            timer.activate_after(LOOK_EVERY);
        }
        work.as_mut().poll(context).map(Some)
    })
    .await
}

impl Searching {
    async fn search(&mut self, version: &SnapshotVersion, closing: &mut Closing) {
        let Some(mut searcher) = self.searcher.take() else {
            closing.abandoned = true;
            return;
        };
        let search = searcher.search(version, closing.manifest.index, closing.last, &mut self.group);
        let outcome = unless_stopped(search, &self.env, &self.timer).await;
        // One worker may have finished just as another gave up. The epoch needs the links of all or of none.
        let all_finished = !self.voters.gather(outcome.is_some()).await.contains(&false);
        let Some((found, report)) = outcome.filter(|_| all_finished) else {
            closing.abandoned = true;
            return;
        };
        let mut links = Vec::new();
        searcher.changes(found, version, &self.group, |link| {
            links.push(link);
            if links.len() == LINKS_AT_ONCE {
                self.links.send(std::mem::take(&mut links));
            }
        });
        self.links.send(links);
        closing.manifest.search = Some(report);
        self.searcher = Some(searcher).filter(|_| !closing.last);
    }
}

/// Returns the links, and the barriers with the report of each search.
pub fn neighbours<'scope>(
    snapshots: ByEpoch<'scope, SnapshotVersion>,
    barriers: ByEpoch<'scope, Barrier>,
    searcher: Option<Searcher>,
    env: &Environment,
) -> (ByEpoch<'scope, LinkChange>, ByEpoch<'scope, Barrier>) {
    let mut operator = AsyncOperator::new("Neighbours", snapshots.scope(), &env.abort);
    let (snapshots, barriers) = (operator.input(snapshots, Pipeline), operator.input(barriers, Pipeline));
    let ((link_outlet, links), (mut passed_on, searched)) = (operator.output(), operator.output());
    let (searches, ranks) = (searcher.is_some(), Rc::new(RefCell::new(Arc::default())));
    let (group, voters, timer) = (operator.group(env.workers), operator.group(env.workers), operator.activator());
    let mut searching = Searching { searcher, env: env.clone(), group, voters, timer, links: link_outlet };
    let newest_ranks = ranks.clone();
    operator.run(async move |mut clock| {
        let mut closings = Vec::new();
        while let Some(turn) = clock.next().await {
            for barrier in barriers.take_items(&turn.time) {
                if barrier.closing.is_some() { closings.push(barrier) } else { passed_on.send(vec![barrier]) }
            }
            let Some(mut barrier) = closings.pop_if(|_| turn.closed) else { continue };
            let version = snapshots.take_items(&turn.time).next();
            if let (Some(version), Some(closing), true) = (version, &mut barrier.closing, searches) {
                let began = Instant::now();
                newest_ranks.replace(version.ranks.clone());
                searching.search(&version, closing).await;
                searching.env.metrics.search_time.add_time(began);
            }
            passed_on.send(vec![barrier]);
        }
        Ok(())
    });
    let settings = &env.run.settings;
    (if settings.is_documents() && settings.top > 0 { best(links, settings.top, ranks) } else { links }, searched)
}
