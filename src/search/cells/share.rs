//! One epoch's snapshot as a worker sees it.
//!
//! A key has three numbers. Its *rank* breaks ties and finds its signature, but moves from epoch to epoch. Its *id*
//! stays, and names its holder. Its *place* is where its holder keeps its list.

use crate::search::Collective;
use crate::sketch::{GONE, Snapshot};

pub struct Share<'a> {
    pub snapshot: &'a Snapshot,
    /// By id.
    pub ranks: &'a [u32],
    /// The ranks of the keys that are new or have another signature.
    pub touched: &'a [u32],
    index: u32,
    size: u32,
}

impl<'a> Share<'a> {
    pub fn new(snapshot: &'a Snapshot, touched: &'a [u32], ranks: &'a [u32], group: &impl Collective) -> Self {
        Self { snapshot, ranks, touched, index: group.index() as u32, size: group.size() as u32 }
    }

    /// How many ids fall to this worker, in use or not.
    pub fn places(&self) -> usize {
        self.ranks.len().saturating_sub(self.index as usize).div_ceil(self.size as usize)
    }

    #[inline]
    pub fn id(&self, place: usize) -> u32 {
        place as u32 * self.size + self.index
    }

    /// `None` if no key has the place now.
    #[inline]
    pub fn rank(&self, place: usize) -> Option<u32> {
        Some(self.ranks[self.id(place) as usize]).filter(|&rank| rank != GONE)
    }

    /// The worker that holds the list of an id, and its place there.
    #[inline]
    pub fn home_of_id(&self, id: u32) -> (usize, usize) {
        ((id % self.size) as usize, (id / self.size) as usize)
    }

    #[inline]
    pub fn home(&self, rank: u32) -> (usize, usize) {
        self.home_of_id(self.snapshot.ids[rank as usize])
    }

    #[inline]
    pub fn signature(&self, rank: u32) -> &'a [u64] {
        self.snapshot.signatures.get(rank as usize)
    }

    pub fn own_ranks(&self) -> impl Iterator<Item = u32> {
        (0..self.places()).filter_map(|place| self.rank(place))
    }

    /// For each id, whether its distances are other than in the last epoch: it is touched, or has gone.
    pub fn stale_ids(&self) -> Vec<bool> {
        let mut stale: Vec<bool> = self.ranks.iter().map(|&rank| rank == GONE).collect();
        self.touched.iter().for_each(|&rank| stale[self.snapshot.ids[rank as usize] as usize] = true);
        stale
    }
}
