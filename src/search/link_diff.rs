//! Puts the workers' lists together, and tells how each key's neighbours have changed.

use super::{Collective, Goal, Neighbour, NeighbourSearch};
use crate::sketch::Snapshot;

/// `to` is among the nearest of `from`. Both are ids of the snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    pub from: u32,
    pub to: u32,
    /// The Hamming distance, or the score of a cosine if the vectors have ranked.
    pub distance: u32,
}

/// The neighbours last given for the keys whose ids fall to this worker.
#[derive(Default)]
pub struct LinkDiff {
    /// Each list is of distances and ids, sorted.
    lists: Vec<Neighbour>,
    ends: Vec<usize>,
}

/// What each worker has found for the keys whose ids fall to this one: lists end to end, and their borders.
pub struct DealtLists(Vec<(Vec<Neighbour>, Vec<usize>)>);

impl DealtLists {
    /// Lists that are whole, one for each of this worker's ids. `fill` appends that of a place.
    pub(super) fn whole(places: usize, mut fill: impl FnMut(usize, &mut Vec<Neighbour>)) -> Self {
        let (mut lists, mut ends) = (Vec::new(), vec![0]);
        for place in 0..places {
            fill(place, &mut lists);
            ends.push(lists.len());
        }
        Self(vec![(lists, ends)])
    }

    pub(super) fn places(&self) -> usize {
        self.0.first().map_or(0, |(_, ends)| ends.len() - 1)
    }

    /// Makes `list` the best that any worker has found for a place.
    pub(super) fn read(&self, place: usize, goal: Goal, list: &mut Vec<Neighbour>) {
        list.clear();
        self.0.iter().for_each(|(lists, ends)| list.extend_from_slice(&lists[ends[place]..ends[place + 1]]));
        if self.0.len() > 1 {
            goal.select(list);
        }
    }
}

impl NeighbourSearch {
    /// Deals the lists out by id.
    pub async fn deal_lists(&mut self, snapshot: &Snapshot, group: &mut impl Collective) -> DealtLists {
        let mut parts: Vec<(Vec<Neighbour>, Vec<usize>)> = vec![(Vec::new(), vec![0]); group.size()];
        for (id, &rank) in snapshot.ranks().iter().enumerate() {
            let (lists, ends) = &mut parts[id % group.size()];
            if (rank as usize) < snapshot.len() {
                self.lists.best(rank, lists);
            }
            ends.push(lists.len());
        }
        DealtLists(group.scatter(parts).await)
    }
}

impl LinkDiff {
    /// Calls `emit` with 1 for each link that is new since the last call, and with -1 for each that has gone.
    pub fn update(
        &mut self,
        dealt: DealtLists,
        goal: Goal,
        snapshot: &Snapshot,
        group: &impl Collective,
        mut emit: impl FnMut(Link, i32),
    ) {
        let (size, places) = (group.size(), dealt.places());
        let (mut next, mut list) = (Self::default(), Vec::new());
        for (place, from) in (0..places).zip((group.index() as u32..).step_by(size)) {
            dealt.read(place, goal, &mut list);
            list.iter_mut()
                .for_each(|near| *near = Neighbour::new(near.distance(), snapshot.ids[near.rank() as usize]));
            list.sort_unstable();
            let start = place.checked_sub(1).and_then(|before| self.ends.get(before)).map_or(0, |&end| end);
            let old = self.ends.get(place).map_or(&[][..], |&end| &self.lists[start..end]);
            if old != list {
                for (ours, theirs, diff) in [(old, &list[..], -1), (&list[..], old, 1)] {
                    for near in ours.iter().filter(|near| theirs.binary_search(near).is_err()) {
                        emit(Link { from, to: near.rank(), distance: near.distance() }, diff);
                    }
                }
            }
            next.lists.extend_from_slice(&list);
            next.ends.push(next.lists.len());
        }
        *self = next;
    }
}
