//! Hash tables over masked codes, which grow by sorted runs as a differential trace does.

use super::radix;
use crate::sketch::{Seed, Sequence, mix};

/// Entries are a bucket in the high half and a member in the low. Older runs are longer and hold lower members.
struct Band {
    mask: Vec<u64>,
    runs: Vec<Vec<u64>>,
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
fn bucket(code: &[u64], mask: &[u64]) -> u64 {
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
        Self { bands: masks.map(|mask| Band { mask, runs: Vec::new() }).collect() }
    }

    /// Adds members, which must rise and lie above all earlier ones, with their codes.
    ///
    /// For each bucket that gains some and then has two or more, calls `visit` with all its members in rising order
    /// and the number of those that were there before.
    pub fn insert<'a>(
        &mut self,
        new: impl Iterator<Item = (u32, &'a [u64])> + Clone,
        mut visit: impl FnMut(&[u32], usize),
    ) {
        let (mut scratch, mut members) = (Vec::new(), Vec::new());
        for Band { mask, runs } in &mut self.bands {
            let mut run: Vec<u64> = new.clone().map(|(member, code)| bucket(code, mask) | u64::from(member)).collect();
            radix::sort(&mut run, &mut scratch);
            let mut cursors: Vec<&[u64]> = runs.iter().map(Vec::as_slice).collect();
            for gained in run.chunk_by(|a, b| a >> 32 == b >> 32) {
                members.clear();
                for cursor in &mut cursors {
                    *cursor = &cursor[gallop(cursor, gained[0] & !0xffff_ffff)..];
                    members.extend(
                        cursor.iter().take_while(|&&entry| entry >> 32 == gained[0] >> 32).map(|&entry| entry as u32),
                    );
                }
                let old = members.len();
                if old + gained.len() > 1 {
                    members.extend(gained.iter().map(|&entry| entry as u32));
                    visit(&members, old);
                }
            }
            while let Some(mut older) = runs.pop_if(|older| older.len() <= 4 * run.len()) {
                older.reserve_exact(run.len());
                older.append(&mut run);
                older.sort();
                run = older;
            }
            runs.push(run);
        }
    }
}
