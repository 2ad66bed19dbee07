//! The exact search: every query against every signature, tile by tile.

use super::Collective;
use super::neighbours::{Goal, Neighbour, Neighbours};
#[cfg(target_arch = "x86_64")]
use super::slices::Slices;
use super::targets::Targets;
use crate::sketch::{Isa, Signatures, hamming, multiversion};

/// The queries that pass over a tile while it is in cache.
const QUERIES: usize = 512;

/// Offers each of `queries` all of `members` and, if `mutual`, the members the queries too.
pub async fn offer(
    lists: &mut Neighbours,
    set: &Signatures,
    queries: &[u32],
    members: &[u32],
    mutual: bool,
    group: &mut impl Collective,
) {
    if queries.is_empty() {
        return;
    }
    #[cfg(target_arch = "x86_64")]
    if let Some(mut slices) = Slices::new(Isa::best(), lists, set, members, queries.len()) {
        for queries in queries.chunks(QUERIES) {
            slices.ask(queries);
            for tile in slices.tiles(0) {
                (0..queries.len()).for_each(|query| slices.compare(lists, query, tile.clone(), mutual));
                group.spend(queries.len() * tile.len()).await;
            }
        }
        return;
    }
    let mut targets = Targets::new(set.bits());
    targets.fill(lists, set, members);
    for queries in queries.chunks(QUERIES) {
        for tile in targets.tiles(0) {
            for &key in queries {
                if mutual {
                    targets.introduce(lists, key, set.get(key as usize), tile.clone());
                } else {
                    targets.offer(lists, key, set.get(key as usize), tile.clone());
                }
            }
            group.spend(queries.len() * tile.len()).await;
        }
    }
}

/// Compares this worker's share of the pairs among `members`, each once, and offers it to both its keys.
pub async fn offer_among(lists: &mut Neighbours, set: &Signatures, members: &[u32], group: &mut impl Collective) {
    let own = group.share(members.chunks(QUERIES).zip((0..).step_by(QUERIES)));
    #[cfg(target_arch = "x86_64")]
    if let Some(mut slices) = Slices::new(Isa::best(), lists, set, members, members.len() / group.size()) {
        for (queries, first) in own {
            slices.ask(queries);
            for tile in slices.tiles(first) {
                for query in 0..queries.len() {
                    slices.compare(lists, query, tile.start.max(first + query + 1)..tile.end, true);
                }
                group.spend(queries.len() * tile.len()).await;
            }
        }
        return;
    }
    let mut targets = Targets::new(set.bits());
    targets.fill(lists, set, members);
    for (queries, first) in own {
        for tile in targets.tiles(first) {
            for (&key, at) in queries.iter().zip(first..) {
                targets.introduce(lists, key, set.get(key as usize), tile.start.max(at + 1)..tile.end);
            }
            group.spend(queries.len() * tile.len()).await;
        }
    }
}

multiversion! {
    fn distances(set: &Signatures, query: &[u64]) -> Vec<Neighbour> {
        let mut all = Vec::with_capacity(set.len());
        for (rank, other) in set.iter().enumerate() {
            all.push(Neighbour::new(hamming(query, other), rank as u32));
        }
        all
    }
}

/// The signatures nearest to one query, nearest first.
pub fn nearest(set: &Signatures, query: &[u64], goal: Goal) -> Vec<Neighbour> {
    let mut all = distances(Isa::best(), set, query);
    all.retain(|neighbour| neighbour.distance() <= goal.max_hamming);
    if let Some(top) = goal.top.filter(|&top| top < all.len()) {
        all.select_nth_unstable(top);
        all.truncate(top);
    }
    all.sort_unstable();
    all
}
