//! The exact search: every query against every signature, tile by tile.

use super::Team;
use super::neighbours::{Goal, Neighbour, Neighbours};
use super::planes::Planes;
use crate::sketch::{Signatures, hamming, multiversion};

/// The queries that pass over a tile while it is in cache.
const QUERIES: usize = 512;

/// Offers each of `queries` all of `members`.
pub fn offer(lists: &mut Neighbours, set: &Signatures, queries: &[u32], members: &[u32]) {
    if queries.is_empty() {
        return;
    }
    let mut planes = Planes::new(set.bits());
    planes.fill(set, members.iter().copied());
    for queries in queries.chunks(QUERIES) {
        for start in (0..planes.len()).step_by(planes.tile()) {
            for &key in queries {
                lists.offer_all(key, set.get(key as usize), &planes, start..start + planes.tile(), members);
            }
        }
    }
}

/// Compares this worker's share of all pairs, each once, and offers it to both its keys.
pub fn offer_mutually(lists: &mut Neighbours, set: &Signatures, team: &impl Team) {
    let (mut planes, len) = (Planes::new(set.bits()), set.len());
    planes.fill(set, 0..len as u32);
    let mut bounds = planes.bounds((0..len as u32).map(|key| lists.bound(key)));
    for first in team.share((0..len).step_by(QUERIES)) {
        for start in (first..len).step_by(planes.tile()) {
            for key in first..len.min(first + QUERIES) {
                let later = start.max(key + 1)..start + planes.tile();
                planes.scan_mutual(
                    (key, set.get(key)),
                    later,
                    &mut bounds,
                    #[inline(always)]
                    |other, distance| lists.introduce(key as u32, other as u32, distance),
                );
            }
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
    let mut all = distances(crate::sketch::Isa::best(), set, query);
    all.retain(|neighbour| neighbour.distance() <= goal.max_hamming);
    if let Some(top) = goal.top.filter(|&top| top < all.len()) {
        all.select_nth_unstable(top);
        all.truncate(top);
    }
    all.sort_unstable();
    all
}
