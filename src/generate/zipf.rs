//! Ranks drawn by a power law, in constant time from a table that stays in cache.

const CELL_BITS: u32 = 14;
/// The fraction bits of a rank in the table.
const FRACTION: u32 = 16;

/// The rank at each of many equal steps of probability. Ranks between two steps are equally likely.
pub struct Zipf(Vec<u64>);

impl Zipf {
    /// Ranks below `len`, with weights that fall as 1 / (rank + `offset`), and past `knee` with the power 1.8, as
    /// those of the rare words of a large corpus do.
    pub fn new(len: u32, offset: f64, knee: f64) -> Self {
        let weight = |rank: f64| 1.0 / (rank + offset) / libm::pow(1.0 + (rank + offset) / knee, 0.8);
        // The weight of all ranks below each of some ranks, which lie further apart as the curve flattens.
        let (mut below, mut rank, mut total) = (vec![(0.0, 0.0)], 0, 0.0);
        while rank < len {
            let width = (rank / 256).clamp(1, len - rank);
            total += f64::from(width) * weight(f64::from(rank) + f64::from(width) / 2.0);
            rank += width;
            below.push((f64::from(rank), total));
        }
        let step = |cell: u32| {
            let wanted = total * f64::from(cell) / f64::from(1 << CELL_BITS);
            let at = below.partition_point(|point| point.1 < wanted).clamp(1, below.len() - 1);
            let (low, high) = (below[at - 1], below[at]);
            let rank = low.0 + (high.0 - low.0) * (wanted - low.1) / (high.1 - low.1);
            ((rank * f64::from(1 << FRACTION)) as u64).min((u64::from(len) << FRACTION) - 1)
        };
        Self((0..=1 << CELL_BITS).map(step).collect())
    }

    /// The rank that the high 38 bits of a random word pick.
    #[inline]
    pub fn rank(&self, random: u64) -> u32 {
        let (cell, within) = ((random >> (64 - CELL_BITS)) as usize, random << CELL_BITS >> 40);
        let (low, high) = (self.0[cell], self.0[cell + 1]);
        ((low + ((u128::from(high - low) * u128::from(within)) >> 24) as u64) >> FRACTION) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Sequence;

    #[test]
    fn ranks_have_the_shares_of_their_weights() {
        let (zipf, mut random, mut counts) = (Zipf::new(50, 0.5, f64::INFINITY), Sequence::from_state(1), [0; 50]);
        (0..1_000_000).for_each(|_| counts[zipf.rank(random.word()) as usize] += 1);
        let harmonic: f64 = (1..=50).map(|rank| 1.0 / f64::from(rank)).sum();
        for (count, rank) in counts.into_iter().zip(1..) {
            assert!((f64::from(count) * f64::from(rank) * harmonic / 1e6 - 1.0).abs() < 0.06, "{rank}: {count}");
        }
        assert_eq!([zipf.rank(0), zipf.rank(u64::MAX)], [0, 49]);
    }
}
