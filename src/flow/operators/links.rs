//! Pairs as a differential collection, and the clusters that follow from it.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, RwLock};

use differential_dataflow::algorithms::graphs::propagate::propagate_at;
use differential_dataflow::operators::ThresholdTotal;
use differential_dataflow::{ExchangeData, VecCollection};
use timely::dataflow::ProbeHandle;
use timely::dataflow::operators::{Exchange, Inspect, Probe};

use super::{Board, read_board};

/// How far apart two keys are, by the run's [`Scores`](crate::store::Scores).
pub type Score = u32;

/// Two ids of the snapshot and their score. In a pair, the lower id comes first.
pub type Link = (u32, u32, Score);

/// The changes of a collection that worker 0 has not taken yet.
pub type Collected<D> = Rc<RefCell<Vec<(D, i32)>>>;

type Of<'scope, D> = VecCollection<'scope, u32, D, i32>;

pub trait Links<'scope>: Sized {
    /// Keeps the links that are among the `top` best of either end. Ties go to the key that sorts first.
    fn best(self, top: usize, board: Arc<RwLock<Board>>) -> Self;

    /// Each link once, though both its ends may have found it.
    fn pairs(self) -> Self;

    /// Labels each end of a link within `limit` by the least id that it is connected with.
    fn components(self, limit: Score) -> Of<'scope, (u32, u32)>;
}

impl<'scope> Links<'scope> for Of<'scope, Link> {
    fn best(self, top: usize, board: Arc<RwLock<Board>>) -> Self {
        self.flat_map(|(a, b, score)| [(a, (score, b)), (b, (score, a))])
            .reduce(move |_, links, best| {
                // Ranks move between epochs, but the order of two keys does not.
                let (board, mut links): (_, Vec<(Score, u32)>) =
                    (read_board(&board), links.iter().map(|link| *link.0).collect());
                links.sort_unstable_by_key(|&(score, other)| (score, board.ranks[other as usize]));
                best.extend(links.into_iter().take(top).map(|link| (link, 1)));
            })
            .map(|(a, (score, b))| (a.min(b), a.max(b), score))
    }

    fn pairs(self) -> Self {
        self.distinct_total_core()
    }

    fn components(self, limit: Score) -> Of<'scope, (u32, u32)> {
        let edges = self.filter(move |link| link.2 <= limit).flat_map(|(a, b, _)| [(a, b), (b, a)]);
        // Low labels set out first, and most high ones are then beaten before they have travelled.
        propagate_at(edges.clone(), edges.map(|(node, _)| (node, node)), |&label| label.into())
    }
}

/// Sends a collection's changes to worker 0.
pub fn collect<D: ExchangeData>(collection: Of<'_, D>, probe: &ProbeHandle<u32>) -> Collected<D> {
    let collected = Collected::default();
    let changes = collected.clone();
    collection
        .inner
        .exchange(|_| 0)
        .inspect(move |(data, _, diff)| changes.borrow_mut().push((data.clone(), *diff)))
        .probe_with(probe);
    collected
}
