//! Holds updates back, sorted roughly by key, so that their owner meets the repeats of a key close together.

use super::{Amount, Key, KeyId, Outbox, Term, Updates, prefetch};

/// The bins of all owners together, and the bytes that they hold. The rows of one bin's keys should fit in cache.
const BINS: usize = 128;
const BUDGET: usize = 4 << 20;

/// A rare word's row is far from any cache, and fetching it costs several times the update. Over some millions of
/// tokens most such words come more than once, and then one fetch serves all.
pub struct Backlog {
    bins: Vec<Updates>,
    owners: usize,
    /// The logarithm of the bins for one owner.
    shift: u32,
    /// The bin that has waited longest, counted across the owners so that they are served in turn.
    turn: usize,
}

impl Backlog {
    pub fn new(owners: usize) -> Self {
        let shift = (BINS / owners).max(1).ilog2();
        Self { bins: vec![Updates::default(); owners << shift], owners, shift, turn: 0 }
    }

    #[inline(always)]
    pub fn push(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]) {
        let within = (key.hash >> 32) as usize & ((1 << self.shift) - 1);
        let bin = &mut self.bins[within * self.owners + KeyId::owner(key.hash, self.owners)];
        bin.push(key, amount, terms);
        // The CPU does not follow this many streams by itself.
        prefetch(bin.words.spare_capacity_mut().get(16..17).unwrap_or_default());
    }

    /// Moves bins to the outbox until the rest are within the budget or, with `all`, until none is left.
    pub fn release(&mut self, outbox: &mut Outbox, all: bool) {
        let mut held: usize = self.bins.iter().map(Updates::bytes).sum();
        while held > if all { 0 } else { BUDGET } {
            let bin = &mut self.bins[self.turn];
            held -= bin.bytes();
            outbox.0[self.turn % self.owners].append(bin);
            if all {
                *bin = Updates::default();
            }
            self.turn = (self.turn + 1) % self.bins.len();
        }
    }
}
