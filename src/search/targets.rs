//! Some keys, laid out so that a query is compared with many of them at once.

use std::ops::Range;

use super::neighbours::Neighbours;
use super::planes::{Lanes, Planes};
use crate::sketch::{Bits, Signatures, prefetch};

/// How many keys ahead a loop over scattered keys asks for their memory.
const AHEAD: usize = 12;

pub struct Targets {
    ranks: Vec<u32>,
    planes: Planes,
    /// No less than each key's bound.
    bounds: Vec<Lanes>,
}

/// The keys of `ranks` with their signatures, which are fetched ahead.
#[inline(always)]
pub fn fetched<'a>(set: &'a Signatures, ranks: &'a [u32]) -> impl Iterator<Item = (u32, &'a [u64])> {
    ranks.iter().enumerate().map(move |(at, &rank)| {
        ranks.get(at + AHEAD).into_iter().for_each(|&coming| prefetch(set.get(coming as usize)));
        (rank, set.get(rank as usize))
    })
}

impl Targets {
    pub fn new(bits: Bits) -> Self {
        Self { ranks: Vec::new(), planes: Planes::new(bits), bounds: Vec::new() }
    }

    /// Holds these keys from now on, in this order.
    pub fn fill(&mut self, lists: &Neighbours, set: &Signatures, ranks: &[u32]) {
        ranks.clone_into(&mut self.ranks);
        self.planes.clear();
        fetched(set, ranks).for_each(|(_, signature)| self.planes.push(signature));
        self.bounds = self.planes.bounds(ranks.iter().map(|&rank| lists.bound(rank)));
    }

    /// The places from `start` on, in stretches that stay in cache.
    pub fn tiles(&self, start: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let tile = self.planes.tile();
        (start..self.ranks.len()).step_by(tile).map(move |start| start..start + tile)
    }

    /// Offers a key the targets at `places`.
    #[inline]
    pub fn offer(&self, lists: &mut Neighbours, key: u32, query: &[u64], places: Range<usize>) {
        self.planes.scan(
            query,
            places,
            lists.bound(key),
            #[inline(always)]
            |place, distance| {
                lists.offer(key, distance, self.ranks[place]);
                lists.bound(key)
            },
        );
    }

    /// Offers a key and the targets at `places` to each other.
    #[inline]
    pub fn introduce(&mut self, lists: &mut Neighbours, key: u32, query: &[u64], places: Range<usize>) {
        self.introduce_where(lists, key, query, places, |_| true);
    }

    /// The same for the targets whose ranks pass `test`, which is asked only about those that are near enough.
    #[inline]
    pub fn introduce_where(
        &mut self,
        lists: &mut Neighbours,
        key: u32,
        query: &[u64],
        places: Range<usize>,
        test: impl Fn(u32) -> bool,
    ) {
        self.planes.scan_mutual(
            query,
            places,
            lists.bound(key),
            &mut self.bounds,
            #[inline(always)]
            |place, distance| {
                let other = self.ranks[place];
                if test(other) { lists.introduce(key, other, distance) } else { (lists.bound(key), lists.bound(other)) }
            },
        );
    }
}
