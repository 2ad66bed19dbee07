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
use crate::error::Error;
use crate::flow::async_operator::{AsyncOperator, Outlet};
use crate::flow::{Barrier, Closing, Environment, WorkerGroup};
use crate::search::Collective;
use crate::settings::Search;
use crate::sketch::return_freed_memory;
use crate::store::StoredCells;

/// After a stop, the searches get this long in all to end by themselves. A short one is better finished than stored.
const GRACE: Duration = Duration::from_millis(400);
/// A signal sets a flag and wakes nobody, so a search that waits for its peers looks at the flag this often.
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// The comparisons that take one core about a quarter of a minute.
const SLOW: f64 = 2e10;
const LINKS_AT_ONCE: usize = 1 << 14;

struct Searching {
    /// `None` if there is no search, and after the last epoch.
    searcher: Option<Searcher>,
    /// No epoch can be searched after one that was abandoned, since each builds on the last.
    has_abandoned: bool,
    stored: Option<StoredCells>,
    has_warned: bool,
    /// When a search first saw the stop.
    stopped_at: Option<Instant>,
    env: Environment,
    group: WorkerGroup,
    /// An abandoned search leaves its group in the middle of a round, so the vote and checkpoints have their own.
    voters: WorkerGroup,
    timer: Activator,
    links: Outlet<u32, LinkChange>,
}

/// Runs `work`, but gives it up if it outlasts a stop.
async fn unless_stopped<T>(
    work: impl Future<Output = T>,
    env: &Environment,
    timer: &Activator,
    stopped_at: &mut Option<Instant>,
) -> Option<T> {
    let (mut work, mut next_look) = (pin!(work), Instant::now());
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
    /// Says once, and before the time is spent, that comparing all keys in every epoch will take long.
    fn warn_if_slow(&mut self, keys: usize, closing: &Closing) {
        let (settings, epochs) = (&self.env.run.settings, f64::from(closing.manifest.index.0) + 1.0);
        let is_exact = matches!(settings.search, Search::Auto | Search::Scan) && !settings.is_documents();
        // The keys grow about as the root of the text, and an epoch changes about half of them. A live run is taken to
        // go on for as long again.
        let progress = closing.progress.unwrap_or(0.5);
        let comparisons = (keys as f64).powi(2) / progress * epochs * (1.0 / progress - 1.0) / 2.0;
        let has_many_epochs = epochs / progress >= 8.0 && !closing.last && settings.top > 0;
        if is_exact && has_many_epochs && comparisons >= SLOW && self.group.index() == 0 && !self.has_warned {
            self.has_warned = true;
            (self.env.notice)(
                "searching every epoch exactly will be slow; `--job replay` finds 95% of the nearest many times \
                 faster, by --search cells and --store changes"
                    .into(),
            );
        }
    }

    /// Adds the search's state to a checkpoint.
    async fn pass_on(&mut self, mut barrier: Barrier, output: &mut Outlet<u32, Barrier>) -> Result<(), Error> {
        if let Some(save) = &mut barrier.save {
            if let Some(searcher) = &mut self.searcher {
                let began = Instant::now();
                self.stored = searcher.save(&self.env.run, save, &mut self.voters).await?;
                self.env.metrics.checkpoint_time.add_time(began);
            }
            save.checkpoint.cells.clone_from(&self.stored);
        }
        if barrier.closing.as_ref().is_some_and(|closing| closing.last) {
            self.searcher = None;
            return_freed_memory();
        }
        output.send(vec![barrier]);
        Ok(())
    }

    async fn search(&mut self, version: &SnapshotVersion, closing: &mut Closing) -> Result<(), Error> {
        self.warn_if_slow(version.snapshot.len(), closing);
        closing.abandoned = self.has_abandoned;
        let Some(searcher) = self.searcher.as_mut().filter(|_| !closing.abandoned) else { return Ok(()) };
        let search = searcher.search(version, closing.manifest.index, closing.last, &mut self.group);
        let outcome = unless_stopped(search, &self.env, &self.timer, &mut self.stopped_at).await.transpose()?;
        // One worker may have finished just as another gave up. The epoch needs the links of all or of none.
        let all_finished = !self.voters.gather(outcome.is_some()).await.contains(&false);
        let Some((found, report)) = outcome.filter(|_| all_finished) else {
            (closing.abandoned, self.has_abandoned) = (true, true);
            return Ok(());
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
        Ok(())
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
    let ranks = Rc::new(RefCell::new(Arc::default()));
    let (group, voters, timer) = (operator.group(env.workers), operator.group(env.workers), operator.activator());
    let mut searching = Searching {
        searcher,
        has_abandoned: false,
        stored: None,
        has_warned: false,
        stopped_at: None,
        env: env.clone(),
        group,
        voters,
        timer,
        links: link_outlet,
    };
    let newest_ranks = ranks.clone();
    operator.run(async move |mut clock| {
        let mut closings = Vec::new();
        while let Some(turn) = clock.next().await {
            for barrier in barriers.take_items(&turn.time) {
                if barrier.closing.is_some() {
                    closings.push(barrier)
                } else {
                    searching.pass_on(barrier, &mut passed_on).await?
                }
            }
            let Some(mut barrier) = closings.pop_if(|_| turn.closed) else { continue };
            let version = snapshots.take_items(&turn.time).next();
            if let (Some(version), Some(closing)) = (version, &mut barrier.closing) {
                let began = Instant::now();
                newest_ranks.replace(version.ranks.clone());
                searching.search(&version, closing).await?;
                searching.env.metrics.search_time.add_time(began);
            }
            searching.pass_on(barrier, &mut passed_on).await?;
        }
        Ok(())
    });
    let settings = &env.run.settings;
    (if settings.is_documents() && settings.top > 0 { best(links, settings.top, ranks) } else { links }, searched)
}
