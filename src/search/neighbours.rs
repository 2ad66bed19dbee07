//! The nearest keys found so far for each key, kept from epoch to epoch.

use serde::{Deserialize, Serialize};

use super::Collective;
use super::lists::NeighbourLists;

use crate::sketch::{GONE, Step, huge_vec, prefetch};

/// Which neighbours are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Goal {
    /// How many for each key; `None` for all.
    pub top: Option<usize>,
    pub max_hamming: u32,
}

/// A distance and a rank in one word, ordered as neighbours are: nearest first, ties by key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Neighbour(u64);

impl Neighbour {
    /// Worse than any.
    pub(super) const NONE: Self = Self(u64::MAX);

    #[inline(always)]
    pub fn new(distance: u32, rank: u32) -> Self {
        Self(u64::from(distance) << 32 | u64::from(rank))
    }

    #[inline(always)]
    pub fn distance(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline(always)]
    pub fn rank(self) -> u32 {
        self.0 as u32
    }
}

impl Goal {
    /// Sorts what several workers found for one key, and keeps what is wanted.
    pub fn select(self, found: &mut Vec<Neighbour>) {
        found.sort_unstable();
        found.dedup();
        found.truncate(self.top.unwrap_or(usize::MAX));
    }
}

/// A list for each rank.
///
/// Invariant: a list holds every candidate offered to it that is no worse than its limit. Lists run a little longer
/// than the goal, so that a key that loses a neighbour seldom has to be searched again.
pub struct Neighbours {
    goal: Goal,
    spare: usize,
    lists: NeighbourLists,
    limits: Vec<Neighbour>,
}

impl Neighbours {
    /// Empty lists for `len` keys, with room for `spare` more than the goal.
    pub fn new(goal: Goal, spare: usize, len: usize) -> Self {
        let (capacity, open) = (goal.top.map(|top| top.saturating_add(spare)), Neighbour::new(goal.max_hamming, GONE));
        let mut limits = huge_vec(len);
        limits.resize(len, open);
        Self { goal, spare, lists: NeighbourLists::new(capacity, len), limits }
    }

    /// The greatest distance that can still enter the list.
    #[inline(always)]
    pub fn bound(&self, key: u32) -> u32 {
        self.limits[key as usize].distance()
    }

    #[inline(always)]
    pub fn offer(&mut self, key: u32, distance: u32, other: u32) {
        let (neighbour, limit) = (Neighbour::new(distance, other), &mut self.limits[key as usize]);
        if neighbour <= *limit && key != other {
            *limit = self.lists.insert(key as usize, neighbour).min(*limit);
        }
    }

    /// Says that the key will soon be offered something.
    #[inline(always)]
    pub fn expect(&self, key: u32) {
        prefetch(std::slice::from_ref(&self.limits[key as usize]));
        self.lists.prefetch(key as usize);
    }

    /// Offers two keys to each other, and returns their bounds.
    #[inline(always)]
    pub fn introduce(&mut self, a: u32, b: u32, distance: u32) -> (u32, u32) {
        self.offer(a, distance, b);
        self.offer(b, distance, a);
        (self.bound(a), self.bound(b))
    }

    /// Gives all that the group's lists hold for each of `keys` to the worker that `holder` names, and empties the others'.
    pub async fn concentrate(&mut self, keys: &[u32], holder: impl Fn(u32) -> usize, group: &mut impl Collective) {
        let mut parts: Vec<Vec<(u32, Neighbour)>> = vec![Vec::new(); group.size()];
        for &key in keys.iter().filter(|&&key| holder(key) != group.index()) {
            parts[holder(key)].extend(self.lists.get(key as usize).iter().map(|&neighbour| (key, neighbour)));
            self.lists.set(key as usize, &[]);
            self.limits[key as usize] = Neighbour::new(self.goal.max_hamming, GONE);
        }
        for (key, neighbour) in group.scatter(parts).await.into_iter().flatten() {
            self.offer(key, neighbour.distance(), neighbour.rank());
        }
    }

    /// Appends the key's best.
    pub fn best(&mut self, key: u32, out: &mut Vec<Neighbour>) {
        out.extend(self.lists.get(key as usize).iter().take(self.goal.top.unwrap_or(usize::MAX)));
    }

    /// Moves the lists to the ranks of the next snapshot, of `len` keys, and takes the touched keys out of them.
    ///
    /// Returns the keys, in order, whose lists are now empty and must be searched anew. All others need only be
    /// offered the touched keys.
    pub fn advance(&mut self, step: &Step, len: usize) -> Vec<u32> {
        let mut stale = vec![false; len];
        step.touched.iter().for_each(|&rank| stale[rank as usize] = true);
        let kept: Vec<u32> =
            step.moved.iter().map(|&rank| if rank == GONE || stale[rank as usize] { GONE } else { rank }).collect();
        let (mut next, mut list) = (Self::new(self.goal, self.spare, len), Vec::new());
        for (old, &rank) in kept.iter().enumerate().filter(|entry| *entry.1 != GONE) {
            let moved =
                self.lists.get(old).iter().map(|near| Neighbour::new(near.distance(), kept[near.rank() as usize]));
            list.clear();
            list.extend(moved.filter(|near| near.rank() != GONE));
            if self.limits[old].rank() != GONE {
                match list.last() {
                    Some(&last) if Some(list.len()) >= self.goal.top => next.limits[rank as usize] = last,
                    _ => {
                        stale[rank as usize] = true;
                        continue;
                    }
                }
            }
            next.lists.set(rank as usize, &list);
        }
        *self = next;
        (0..len as u32).filter(|&rank| stale[rank as usize]).collect()
    }
}
