//! How the pairs of one epoch differ from those of the one before, and how a sorted list takes that in.
//!
//! The list is changed in place, by moving the stretches between the changes. With few changes, that costs little more
//! than giving each pair its new ranks.

use serde::{Deserialize, Serialize};

use super::Pair;

/// Both lists are in order. A pair may be in both, if one link behind it went as another came.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PairChanges {
    /// By the ranks of the epoch before.
    pub withdrawn: Vec<Pair>,
    pub added: Vec<Pair>,
}

/// The first place from `start` on whose pair does not sort before `wanted`, at a cost that follows how far that is.
#[inline]
pub fn seek(pairs: &[Pair], start: usize, wanted: Pair) -> usize {
    let is_before = |pair: &Pair| (pair.ends(), pair.score) < (wanted.ends(), wanted.score);
    let (mut low, mut step) = (start, 1);
    while pairs.get(low + step - 1).is_some_and(is_before) {
        (low, step) = (low + step, 2 * step);
    }
    low + pairs[low..pairs.len().min(low + step - 1)].partition_point(is_before)
}

/// `places` must rise.
pub fn remove_at<T: Copy>(items: &mut Vec<T>, places: &[u32]) {
    for (removed, &place) in places.iter().enumerate() {
        let end = places.get(removed + 1).map_or(items.len(), |&next| next as usize);
        items.copy_within(place as usize + 1..end, place as usize - removed);
    }
    items.truncate(items.len() - places.len());
}

/// Puts each of `new` before the item that is at its place now. `places` must not fall.
pub fn insert_at<T: Copy + Default>(items: &mut Vec<T>, places: &[u32], new: &[T]) {
    let mut end = items.len();
    // Doubling would be much memory, for a list that grows by a little in each epoch.
    if items.capacity() < end + new.len() {
        items.reserve_exact(new.len() + end / 16);
    }
    items.resize(end + new.len(), T::default());
    for (before, (&place, &item)) in places.iter().zip(new).enumerate().rev() {
        items.copy_within(place as usize..end, place as usize + before + 1);
        (items[place as usize + before], end) = (item, place as usize);
    }
}

/// `moved` has the new rank of each old one. It keeps their order, so the pairs stay sorted.
pub fn move_ranks(pairs: &mut [Pair], moved: &[u32]) {
    if moved.iter().zip(0..).any(|(&new, old)| new != old) {
        pairs.iter_mut().for_each(|pair| *pair = pair.moved(moved));
    }
}

fn places(pairs: &[Pair], wanted: &[Pair]) -> Vec<u32> {
    let mut place = 0;
    let next = |&pair: &Pair| {
        place = seek(pairs, place, pair);
        place as u32
    };
    wanted.iter().map(next).collect()
}

impl PairChanges {
    /// Puts the shares of several workers together.
    pub fn merge(parts: Vec<Self>) -> Self {
        let mut parts = parts.into_iter();
        let mut all = parts.next().unwrap_or_default();
        for mut part in parts {
            all.withdrawn.append(&mut part.withdrawn);
            all.added.append(&mut part.added);
        }
        // The stable sort finds the runs, and only merges them.
        all.withdrawn.sort_by_key(|pair| pair.ends());
        all.added.sort_by_key(|pair| pair.ends());
        all
    }

    /// Makes the next epoch's pairs of `pairs`. Returns the places that the withdrawn ones had.
    pub(super) fn apply(&self, pairs: &mut Vec<Pair>, moved: &[u32]) -> Vec<u32> {
        let gone = places(pairs, &self.withdrawn);
        remove_at(pairs, &gone);
        move_ranks(pairs, moved);
        let come = places(pairs, &self.added);
        insert_at(pairs, &come, &self.added);
        gone
    }
}
