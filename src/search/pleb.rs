//! PLEB (Ravichandran et al. 2005): sort under random permutations of the bits, and compare within a beam.

use super::neighbours::Neighbours;
use super::sample::Sample;
use super::targets::{Targets, fetched};
use super::{Collective, SearchOptions, radix};
use crate::sketch::{Sequence, Signatures};

const MOST_PERMUTATIONS: usize = 4096;
/// Used when the sample has too few pairs to measure recall by.
const BLIND_PERMUTATIONS: usize = 64;

/// The first 64 bits of a permuted signature, by a table for each byte that gives any.
struct Prefix(Vec<(usize, [u64; 256])>);

impl Prefix {
    fn new(positions: &[usize]) -> Self {
        let mut tables: Vec<(usize, [u64; 256])> = Vec::new();
        for (place, &position) in positions.iter().enumerate() {
            let at = tables.iter().position(|table| table.0 == position / 8).unwrap_or_else(|| {
                tables.push((position / 8, [0; 256]));
                tables.len() - 1
            });
            for (byte, bits) in tables[at].1.iter_mut().enumerate() {
                *bits |= (byte as u64 >> (position % 8) & 1) << (63 - place);
            }
        }
        Self(tables)
    }

    #[inline]
    fn of(&self, signature: &[u64]) -> u64 {
        self.0
            .iter()
            .fold(0, |bits, (byte, table)| bits | table[usize::from((signature[byte / 8] >> (byte % 8 * 8)) as u8)])
    }
}

/// The ranks in the order of one permutation. It reads 32 bits of all, and 64 more of those that are still crowded.
fn sorted(set: &Signatures, options: &SearchOptions, permutation: usize, scratch: &mut Vec<u64>) -> Vec<u32> {
    let positions = Sequence::new(options.seed, "permutation", permutation as u64).choose(96, set.bits().get());
    let (first, rest) = positions.split_at(positions.len().min(32));
    let (first, rest) = (Prefix::new(first), Prefix::new(rest));
    let mut entries: Vec<u64> = set.iter().zip(0..).map(|(signature, rank)| first.of(signature) | rank).collect();
    radix::sort(&mut entries, scratch);
    for tied in entries.chunk_by_mut(|a, b| a >> 32 == b >> 32).filter(|tied| tied.len() > options.beam / 4) {
        tied.sort_by_cached_key(|&entry| rest.of(set.get(entry as u32 as usize)));
    }
    entries.into_iter().map(|entry| entry as u32).collect()
}

/// Adds permutations, in rounds, until the sample reaches the recall. Returns their number.
pub async fn search(
    lists: &mut Neighbours,
    set: &Signatures,
    options: &SearchOptions,
    sample: &Sample,
    group: &mut impl Collective,
) -> usize {
    let fixed = options.permutations.or((sample.pairs() < 50).then_some(BLIND_PERMUTATIONS));
    let (mut targets, mut scratch, mut done) = (Targets::new(set.bits()), Vec::new(), 0usize);
    let reach = options.beam.div_ceil(2);
    loop {
        let until = fixed.unwrap_or(done + (done / 8).max(1).next_multiple_of(4));
        for permutation in group.share(done..until) {
            let order = sorted(set, options, permutation, &mut scratch);
            targets.fill(lists, set, &order);
            for (at, (key, query)) in fetched(set, &order).enumerate() {
                order.get(at + reach + 4).into_iter().for_each(|&coming| lists.expect(coming));
                targets.introduce(lists, key, query, at + 1..at + reach + 1);
                group.spend(options.beam.max(256)).await;
            }
        }
        done = until;
        if fixed.is_some() || done >= MOST_PERMUTATIONS || sample.recall(lists, group).await >= Some(options.aim()) {
            return done;
        }
    }
}
