//! Hash tables over masked codes, which grow by sorted runs as a differential trace does.

use super::{Collective, radix};
use crate::sketch::{Seed, Sequence, mix};

/// Entries are a bucket in the high half and a member in the low. Older runs are longer and hold lower members.
struct Band {
    mask: Vec<u64>,
    /// The mask's bits, if they are few enough to be the bucket as they are. Longer masks are hashed.
    positions: Option<Vec<usize>>,
    runs: Vec<Vec<u64>>,
}

const MOST_POSITIONS: usize = 16;
/// What entering a member in a band costs, in comparisons.
pub const ENTRY_COST: usize = 250;

/// The members of a bucket, in rising order.
pub struct Bucket<'a> {
    old: &'a [&'a [u64]],
    gained: &'a [u64],
}

impl Bucket<'_> {
    pub fn len(&self) -> usize {
        self.old.iter().map(|run| run.len()).sum::<usize>() + self.gained()
    }

    /// How many of the members, the last ones, are new.
    pub fn gained(&self) -> usize {
        self.gained.len()
    }

    pub fn members(&self) -> impl Iterator<Item = u32> {
        self.old.iter().copied().flatten().chain(self.gained).map(|&entry| entry as u32)
    }
}

/// A table for each of some bands, at eight bytes for a member in a band.
#[derive(Default)]
pub struct BandIndex {
    bands: Vec<Band>,
}

/// The mask of band number `band`: `length` random components, of `width` bits each, out of the range `components`.
pub fn band_mask(
    seed: Seed,
    band: usize,
    length: usize,
    components: std::ops::Range<usize>,
    width: usize,
    words: usize,
) -> Vec<u64> {
    let mut mask = vec![0; words];
    for component in Sequence::new(seed, "band", band as u64).choose(length, components.len()) {
        let bit = (components.start + component) * width;
        mask[bit / 64] |= ((1 << width) - 1) << (bit % 64);
    }
    mask
}

#[inline(always)]
fn bucket(code: &[u64], mask: &[u64], positions: Option<&[usize]>) -> u64 {
    if let Some(positions) = positions {
        return positions.iter().fold(0, |bits, at| bits << 1 | code[at / 64] >> (at % 64) & 1) << 32;
    }
    let fold = |hash: u64, (word, mask): (&u64, &u64)| {
        let product = u128::from(hash ^ word & mask) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    mix(code.iter().zip(mask).fold(1, fold)) & !0xffff_ffff
}

/// The number of leading entries below `limit`, at a cost that follows the answer.
fn gallop(entries: &[u64], limit: u64) -> usize {
    let mut end = 1;
    while end < entries.len() && entries[end] < limit {
        end *= 2;
    }
    end / 2 + entries[end / 2..end.min(entries.len())].partition_point(|&entry| entry < limit)
}

impl BandIndex {
    pub fn new(masks: impl Iterator<Item = Vec<u64>>) -> Self {
        let band = |mask: Vec<u64>| {
            let set: Vec<usize> = (0..64 * mask.len()).filter(|at| mask[at / 64] >> (at % 64) & 1 == 1).collect();
            Band { mask, positions: (set.len() <= MOST_POSITIONS).then_some(set), runs: Vec::new() }
        };
        Self { bands: masks.map(band).collect() }
    }

    pub fn bands(&self) -> usize {
        self.bands.len()
    }

    /// Whether two codes share a bucket only if they [`agree`](Self::agree), and never by a collision of hashes.
    pub fn is_exact(&self) -> bool {
        self.bands.iter().all(|band| band.positions.is_some())
    }

    /// Whether the codes are equal on any of the bands.
    #[inline]
    pub fn agree(&self, a: &[u64], b: &[u64]) -> bool {
        self.bands.iter().any(|band| a.iter().zip(b).zip(&band.mask).all(|((a, b), mask)| (a ^ b) & mask == 0))
    }

    /// Adds members, which must rise and lie above all earlier ones, with their codes.
    ///
    /// Visits each bucket that gains some and then has two or more.
    pub async fn insert<'a, C: Collective>(
        &mut self,
        new: impl Iterator<Item = (u32, &'a [u64])> + Clone,
        group: &mut C,
        mut visit: impl AsyncFnMut(Bucket<'_>, &mut C),
    ) {
        let mut scratch = Vec::new();
        for Band { mask, positions, runs } in &mut self.bands {
            let mut run: Vec<u64> = new
                .clone()
                .map(|(member, code)| bucket(code, mask, positions.as_deref()) | u64::from(member))
                .collect();
            radix::sort(&mut run, &mut scratch);
            let mut cursors: Vec<&[u64]> = runs.iter().map(Vec::as_slice).collect();
            let mut old = cursors.clone();
            for gained in run.chunk_by(|a, b| a >> 32 == b >> 32) {
                for (cursor, old) in cursors.iter_mut().zip(&mut old) {
                    *cursor = &cursor[gallop(cursor, gained[0] & !0xffff_ffff)..];
                    *old = &cursor[..gallop(cursor, gained[0] | 0xffff_ffff)];
                }
                let bucket = Bucket { old: &old, gained };
                if bucket.len() > 1 {
                    visit(bucket, group).await;
                }
            }
            while let Some(mut older) = runs.pop_if(|older| older.len() <= 4 * run.len()) {
                older.reserve_exact(run.len());
                older.append(&mut run);
                older.sort();
                run = older;
            }
            group.spend(ENTRY_COST * run.len()).await;
            runs.push(run);
        }
    }
}
