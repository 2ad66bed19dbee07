//! The kernel of a long scan on AVX2, which has no instruction that counts bits.
//!
//! A *slice* holds the same bit of 256 signatures. The distance of `q` and `s` is `|q| + |s| - 2 |q & s|`, and the last
//! count needs only the slices of the bits that `q` has, about half of all. Flipping the same bits in all
//! signatures changes no distance, so those that most signatures have are flipped first, which leaves fewer. The slices are added by carry-save adders, with each
//! binary digit of the 256 sums in a slice of its own. That takes about 3 instructions for a pair where a table of nibbles
//! takes 8. Listing a query's bits and slicing the signatures pays only if both are many.

use std::arch::x86_64::*;
use std::ops::Range;

use bytemuck::cast;

use super::neighbours::Neighbours;
use crate::sketch::{Isa, Signatures, hamming};

const BLOCK: usize = 256;
/// The slices that are added in one round.
const ROUND: usize = 16;
/// The binary digits of the greatest distance, for signatures of under 512 bits and for any.
const FEW_DIGITS: usize = 9;
const DIGITS: usize = 14;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Slice([u64; 4]);

/// A number for each signature of a block, the lowest digit first.
type Numbers = [Slice; DIGITS];

fn put(numbers: &mut [Slice], lane: usize, number: u32) {
    for (digit, slice) in numbers.iter_mut().enumerate() {
        let word = &mut slice.0[lane / 64];
        *word = *word & !(1 << (lane % 64)) | u64::from(number >> digit & 1) << (lane % 64);
    }
}

/// The bits that most of some of these signatures have.
fn majority(set: &Signatures, ranks: &[u32]) -> Vec<u64> {
    let (mut counts, sample) = (vec![0; set.bits().words() * 64], ranks.iter().step_by(ranks.len().div_ceil(BLOCK)));
    let half = sample.len() / 2;
    sample.flat_map(|&rank| ones(set.get(rank as usize).iter().copied())).for_each(|bit| counts[bit] += 1);
    counts.chunks(64).map(|word| word.iter().rfold(0, |bits, &count| bits << 1 | u64::from(count > half))).collect()
}

fn differences(a: &[u64], b: &[u64]) -> impl Iterator<Item = usize> {
    ones(a.iter().zip(b).map(|(a, b)| a ^ b))
}

fn ones(words: impl IntoIterator<Item = u64>) -> impl Iterator<Item = usize> {
    words.into_iter().enumerate().flat_map(|(at, word)| {
        let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|&rest| rest != 0).map(move |rest| 64 * at + rest.trailing_zeros() as usize)
    })
}

/// Some keys, laid out in slices.
pub struct Slices<'a> {
    set: &'a Signatures,
    ranks: &'a [u32],
    bits: usize,
    flipped: Vec<u64>,
    /// For each block, a slice for each bit and then one of zeros.
    slices: Vec<Slice>,
    /// For each block: minus each signature's number of ones, and no less than its bound.
    negated_sizes: Vec<Numbers>,
    bounds: Vec<Numbers>,
    /// The same bounds as plain numbers.
    plain_bounds: Vec<u32>,
    /// For each query: its rank, its number of ones, and which of `rounds` list them.
    queries: Vec<(u32, u32, Range<usize>)>,
    /// Where slices lie in a block, in units of 8 bytes, which an instruction can scale by itself.
    rounds: Vec<[u16; ROUND]>,
}

impl<'a> Slices<'a> {
    /// `None` where another kernel is as fast.
    pub fn new(isa: Isa, lists: &Neighbours, set: &'a Signatures, ranks: &'a [u32], queries: usize) -> Option<Self> {
        (isa.has_avx2() && !isa.has_avx512() && queries >= BLOCK && ranks.len() >= 4 * BLOCK).then_some(())?;
        let (bits, blocks) = (set.bits().get(), ranks.len().div_ceil(BLOCK));
        let (mut slices, mut negated_sizes) =
            (vec![Slice::default(); blocks * (bits + 1)], vec![Numbers::default(); blocks]);
        let plain_bounds: Vec<u32> = ranks.iter().map(|&rank| lists.bound(rank).min(bits as u32)).collect();
        let (mut bounds, flipped) = (negated_sizes.clone(), majority(set, ranks));
        for (place, &rank) in ranks.iter().enumerate() {
            let (block, lane, mut size) = (place / BLOCK, place % BLOCK, 0u32);
            for bit in differences(set.get(rank as usize), &flipped) {
                slices[block * (bits + 1) + bit].0[lane / 64] |= 1 << (lane % 64);
                size += 1;
            }
            put(&mut negated_sizes[block], lane, size.wrapping_neg());
            put(&mut bounds[block], lane, plain_bounds[place]);
        }
        Some(Self {
            set,
            ranks,
            bits,
            flipped,
            slices,
            negated_sizes,
            bounds,
            plain_bounds,
            queries: Vec::new(),
            rounds: Vec::new(),
        })
    }

    /// The places from `start` on, in stretches that stay in cache.
    pub fn tiles(&self, start: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let (tile, len) = (((18 << 10) / (self.bits * size_of::<Slice>())).max(1) * BLOCK, self.ranks.len());
        (start..len).step_by(tile).map(move |start| start..len.min(start + tile))
    }

    /// Takes these keys as the queries from now on.
    pub fn ask(&mut self, keys: &[u32]) {
        self.queries.clear();
        self.rounds.clear();
        for &key in keys {
            let (first, mut size) = (self.rounds.len(), 0);
            for bit in differences(self.set.get(key as usize), &self.flipped) {
                if size % ROUND == 0 {
                    self.rounds.push([4 * self.bits as u16; ROUND]);
                }
                self.rounds[first + size / ROUND][size % ROUND] = 4 * bit as u16;
                size += 1;
            }
            self.queries.push((key, size as u32, first..self.rounds.len()));
        }
    }

    /// Offers query number `query` the keys at `places` and, if `mutual`, them the query.
    #[allow(unsafe_code)]
    pub fn compare(&mut self, lists: &mut Neighbours, query: usize, places: Range<usize>, mutual: bool) {
        // SAFETY: `new` has seen that the CPU has these features.
        unsafe {
            if self.bits < 1 << FEW_DIGITS {
                self.compare_in::<FEW_DIGITS>(lists, query, places, mutual);
            } else {
                self.compare_in::<DIGITS>(lists, query, places, mutual);
            }
        }
    }

    #[target_feature(enable = "avx2,popcnt,bmi1,bmi2")]
    fn compare_in<const N: usize>(&mut self, lists: &mut Neighbours, query: usize, places: Range<usize>, mutual: bool) {
        let (key, size, rounds) = self.queries[query].clone();
        for block in places.start / BLOCK..places.end.div_ceil(BLOCK) {
            let bound = lists.bound(key).min(self.bits as u32);
            let complements = self.complements::<N>(block, size, rounds.clone());
            let mut near = at_most(&complements, |digit| spread(bound, digit));
            if mutual {
                near = _mm256_or_si256(near, at_most(&complements, |digit| cast(self.bounds[block][digit].0)));
            }
            if _mm256_testz_si256(near, near) == 1 {
                continue;
            }
            for lane in ones(cast::<_, [u64; 4]>(near)).filter(|lane| places.contains(&(block * BLOCK + lane))) {
                let (place, other) = (block * BLOCK + lane, self.ranks[block * BLOCK + lane]);
                let distance = hamming(self.set.get(key as usize), self.set.get(other as usize));
                lists.offer(key, distance, other);
                if mutual && distance <= self.plain_bounds[place] {
                    lists.offer(other, distance, key);
                    if lists.bound(other) < self.plain_bounds[place] {
                        self.plain_bounds[place] = lists.bound(other);
                        put(&mut self.bounds[block][..N], lane, lists.bound(other));
                    }
                }
            }
        }
    }

    /// The distances of a block with all their `N` digits flipped, which is `2 |q & s| - |s| - |q| - 1`.
    #[target_feature(enable = "avx2")]
    #[inline]
    #[allow(unsafe_code)]
    fn complements<const N: usize>(&self, block: usize, size: u32, rounds: Range<usize>) -> [__m256i; N] {
        let slices = self.slices[block * (self.bits + 1)..][..self.bits + 1].as_ptr().cast::<u64>();
        let mut sum: [__m256i; N] = std::array::from_fn(|digit| cast(self.negated_sizes[block][digit].0));
        for round in &self.rounds[rounds] {
            // SAFETY: `ask` lists only the starts of a block's slices. A check here would be a third of the instructions.
            let slice = |at: usize| unsafe { _mm256_load_si256(slices.add(round[at].into()).cast()) };
            // Each slice counts twice, so it goes in at the second digit.
            let mut four = |at: usize| {
                let carries =
                    (add(&mut sum[1], slice(at), slice(at + 1)), add(&mut sum[1], slice(at + 2), slice(at + 3)));
                add(&mut sum[2], carries.0, carries.1)
            };
            let fours = [four(0), four(4), four(8), four(12)];
            let eights = (add(&mut sum[3], fours[0], fours[1]), add(&mut sum[3], fours[2], fours[3]));
            let mut carry = add(&mut sum[4], eights.0, eights.1);
            for digit in &mut sum[5..] {
                (*digit, carry) = (_mm256_xor_si256(*digit, carry), _mm256_and_si256(*digit, carry));
            }
        }
        let mut carry = _mm256_setzero_si256();
        for (digit, sum) in sum.iter_mut().enumerate() {
            carry = add(sum, spread(!size, digit), carry);
        }
        sum
    }
}

/// One digit of a number, for all signatures.
#[target_feature(enable = "avx2")]
#[inline]
fn spread(number: u32, digit: usize) -> __m256i {
    _mm256_srai_epi32::<31>(_mm256_sllv_epi32(_mm256_set1_epi32(number as i32), _mm256_set1_epi32(31 - digit as i32)))
}

/// Adds two slices to a digit, and returns the carry.
#[target_feature(enable = "avx2")]
#[inline]
fn add(digit: &mut __m256i, a: __m256i, b: __m256i) -> __m256i {
    let odd = _mm256_xor_si256(a, b);
    let carry = _mm256_or_si256(_mm256_and_si256(a, b), _mm256_and_si256(odd, *digit));
    *digit = _mm256_xor_si256(odd, *digit);
    carry
}

/// Where the distance is at most the bound. That is the carry out of the bound, the flipped distance and one.
#[target_feature(enable = "avx2")]
#[inline]
fn at_most<const N: usize>(complements: &[__m256i; N], bound: impl Fn(usize) -> __m256i) -> __m256i {
    let mut carry = _mm256_set1_epi32(-1);
    for (digit, &flipped) in complements.iter().enumerate() {
        let bound = bound(digit);
        carry =
            _mm256_or_si256(_mm256_and_si256(flipped, bound), _mm256_and_si256(_mm256_or_si256(flipped, bound), carry));
    }
    carry
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::search::{Goal, Neighbour};
    use crate::sketch::{Bits, Sequence};

    #[test]
    fn the_sliced_scan_equals_the_plain_one() {
        let Some(isa) = Isa::available().into_iter().find(|isa| isa.has_avx2()) else { return };
        let mut random = Sequence::from_state(4);
        for (bits, max_hamming) in [(64, u32::MAX), (256, 256), (256, 100), (512, 600), (8192, u32::MAX)] {
            let (mut set, words) = (Signatures::new(Bits::new(bits).unwrap()), bits / 64);
            [0, u64::MAX].into_iter().for_each(|word| set.push(&vec![word; words]));
            for at in 0..1100 {
                let word = |random: &mut Sequence| {
                    [random.word(), random.word() & random.word(), !(random.word() & random.word())][at % 3]
                };
                set.push(&(0..words).map(|_| word(&mut random)).collect::<Vec<_>>());
            }
            let (ranks, goal) = (Vec::from_iter(0..set.len() as u32), Goal { top: Some(5), max_hamming });
            let mut lists = Neighbours::new(goal, 0, set.len());
            let mut slices = Slices::new(isa, &lists, &set, &ranks, ranks.len()).unwrap();
            slices.ask(&ranks);
            (0..set.len()).for_each(|query| slices.compare(&mut lists, query, query + 1..set.len(), true));
            for &key in ranks.iter().take(3).chain(ranks.iter().step_by(37)) {
                let near =
                    |&other: &u32| Neighbour::new(hamming(set.get(key as usize), set.get(other as usize)), other);
                let mut plain: Vec<_> = ranks
                    .iter()
                    .map(near)
                    .filter(|near| near.rank() != key && near.distance() <= max_hamming)
                    .collect();
                goal.select(&mut plain);
                let mut found = Vec::new();
                lists.best(key, &mut found);
                assert_eq!(found, plain, "{bits} bits, key {key}");
            }
        }
    }
}
