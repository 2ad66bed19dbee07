//! MinHash (Broder 1997). Two sets have the same least hash with a chance equal to their Jaccard share.

use crate::search::bands::Banding;
use crate::sketch::{Isa, Seed, Sequence, Term, Terms, mix, multiversion};

/// Hashes are taken this many at a time, so that their least values stay in registers.
const LANES: usize = 32;
/// Longer keys propose fewer pairs that fail, but need more bands, and each band costs 12 bytes a document.
const MOST_BANDS: usize = 24;
const LONGEST_KEY: usize = 8;
/// Below this length, nearly all documents in one language would share a key. More bands are the lesser evil.
const SHORTEST_KEY: usize = 2;
const MOST_SHORT_BANDS: usize = 200;

/// The longest keys of which a modest number finds the share `recall` of the pairs at this Jaccard share.
pub fn banding(jaccard: f64, recall: f64, bands: Option<usize>, length: Option<usize>) -> Banding {
    let needed = |length: usize| {
        let agreement = libm::pow(jaccard, length as f64);
        (libm::ceil(libm::log1p(-recall) / libm::log1p(-agreement)) as usize).max(1)
    };
    let longest = (SHORTEST_KEY..=LONGEST_KEY).rfind(|&length| needed(length) <= bands.unwrap_or(MOST_BANDS));
    let shortest = if needed(SHORTEST_KEY) <= bands.unwrap_or(MOST_SHORT_BANDS) { SHORTEST_KEY } else { 1 };
    let length = length.or(longest).unwrap_or(shortest);
    Banding { length, bands: bands.unwrap_or(needed(length).min(MOST_SHORT_BANDS)) }
}

/// A feature is a good hash already, so a multiplication and an addition make each further one.
#[derive(Clone)]
struct Hashes {
    factors: [u32; LANES],
    addends: [u32; LANES],
}

multiversion! {
    fn least_values(hashes: &Hashes, terms: &[Term]) -> [u32; LANES] {
        let mut least = [u32::MAX; LANES];
        for term in terms {
            let feature = (term >> 32) as u32;
            for ((least, factor), addend) in least.iter_mut().zip(&hashes.factors).zip(&hashes.addends) {
                *least = feature.wrapping_mul(*factor).wrapping_add(*addend).min(*least);
            }
        }
        least
    }
}

#[derive(Clone)]
pub struct MinHasher {
    banding: Banding,
    hashes: Vec<Hashes>,
}

impl MinHasher {
    pub fn new(seed: Seed, banding: Banding) -> Self {
        let mut random = Sequence::new(seed, "minhash", 0);
        let mut draw = || std::array::from_fn(|_| random.word() as u32 | 1);
        let groups = (banding.bands * banding.length).div_ceil(LANES);
        Self { banding, hashes: (0..groups).map(|_| Hashes { factors: draw(), addends: draw() }).collect() }
    }

    /// The key of a set in each band.
    pub fn keys(&self, isa: Isa, set: &Terms) -> Vec<u32> {
        let least: Vec<[u32; LANES]> = self.hashes.iter().map(|hashes| least_values(isa, hashes, &set.0)).collect();
        let key = |values: &[u32]| values.iter().fold(1, |hash, &value| mix(hash ^ u64::from(value))) as u32;
        least.as_flattened().chunks(self.banding.length).take(self.banding.bands).map(key).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Feature;

    #[test]
    fn keys_agree_as_often_as_the_jaccard_share_says_on_every_instruction_set() {
        let (hasher, mut random) = (MinHasher::new(Seed(1), Banding { length: 3, bands: 20 }), Sequence::from_state(2));
        let mut agreeing = 0;
        for _ in 0..1000 {
            let all: Vec<Term> = (0..50).map(|_| Terms::small(Feature::from_hash(random.word()), 1)).collect();
            let [a, b] = [&all[..40], &all[10..]].map(|part| Terms(part.to_vec()));
            let keys = hasher.keys(Isa::best(), &a);
            assert!(Isa::available().into_iter().all(|isa| hasher.keys(isa, &a) == keys));
            agreeing += keys.iter().zip(hasher.keys(Isa::best(), &b)).filter(|(x, y)| *x == y).count();
        }
        assert!((agreeing as f64 / 20_000.0 - 0.6f64.powi(3)).abs() < 0.01, "{agreeing}");
    }
}
