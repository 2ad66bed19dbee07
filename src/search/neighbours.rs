//! The nearest keys found so far for each key, kept from epoch to epoch.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::planes::Planes;
use crate::sketch::{GONE, Step};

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
    capacity: Option<usize>,
    lists: Vec<Vec<Neighbour>>,
    limits: Vec<Neighbour>,
}

impl Neighbours {
    /// Empty lists for `len` keys, with room for `spare` more than the goal.
    pub fn new(goal: Goal, spare: usize, len: usize) -> Self {
        let (capacity, open) = (goal.top.map(|top| top.saturating_add(spare)), Neighbour::new(goal.max_hamming, GONE));
        Self { goal, capacity, lists: vec![Vec::new(); len], limits: vec![open; len] }
    }

    /// The greatest distance that can still enter the list.
    #[inline(always)]
    pub fn bound(&self, key: u32) -> u32 {
        self.limits[key as usize].distance()
    }

    #[inline(always)]
    pub fn offer(&mut self, key: u32, distance: u32, other: u32) {
        let neighbour = Neighbour::new(distance, other);
        if neighbour <= self.limits[key as usize] && key != other {
            self.insert(key as usize, neighbour);
        }
    }

    fn insert(&mut self, key: usize, neighbour: Neighbour) {
        let list = &mut self.lists[key];
        let Some(capacity) = self.capacity else {
            // Lists without a cap are long, so they are put in order only when they would grow.
            if list.len() == list.capacity() {
                self.goal.select(list);
                list.reserve(list.len());
            }
            return list.push(neighbour);
        };
        let at = if list.len() <= 32 {
            list.iter().filter(|&&n| n < neighbour).count()
        } else {
            list.partition_point(|&n| n < neighbour)
        };
        if list.get(at) == Some(&neighbour) {
            return;
        }
        if list.is_empty() {
            list.reserve_exact(capacity.min(32));
        }
        list.truncate(capacity - 1);
        list.insert(at, neighbour);
        if list.len() == capacity {
            self.limits[key] = list[capacity - 1];
        }
    }

    /// Offers a key the signatures in `range` of `planes`, whose ranks are `ranks`.
    #[inline]
    pub fn offer_all(&mut self, key: u32, query: &[u64], planes: &Planes, range: Range<usize>, ranks: &[u32]) {
        planes.scan(query, range, self.bound(key), |index, distance| {
            self.offer(key, distance, ranks[index]);
            self.bound(key)
        });
    }

    /// Appends the key's best.
    pub fn best(&mut self, key: u32, out: &mut Vec<Neighbour>) {
        let list = &mut self.lists[key as usize];
        if self.capacity.is_none() {
            self.goal.select(list);
        }
        out.extend(list.iter().take(self.goal.top.unwrap_or(usize::MAX)));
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
        let mut next = Self { capacity: self.capacity, ..Self::new(self.goal, 0, len) };
        for ((mut list, limit), &rank) in std::mem::take(&mut self.lists).into_iter().zip(&self.limits).zip(&kept) {
            if rank == GONE {
                continue;
            }
            list.retain_mut(|neighbour| {
                *neighbour = Neighbour::new(neighbour.distance(), kept[neighbour.rank() as usize]);
                neighbour.rank() != GONE
            });
            if limit.rank() != GONE {
                match list.last() {
                    Some(&last) if Some(list.len()) >= self.goal.top => next.limits[rank as usize] = last,
                    _ => {
                        stale[rank as usize] = true;
                        continue;
                    }
                }
            }
            next.lists[rank as usize] = list;
        }
        *self = next;
        (0..len as u32).filter(|&rank| stale[rank as usize]).collect()
    }
}
