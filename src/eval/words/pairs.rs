//! Random pairs of words with their true cosines, against which estimates are measured.

use super::Vocabulary;
use crate::eval::stats::mean;
use crate::sketch::{Bits, Seed, Sequence, Signatures, bits_cosine, hamming};

pub struct Pairs {
    /// The words that pairs are drawn from. Signatures are given in this order.
    pub words: Vec<usize>,
    /// Places in `words`.
    pub pairs: Vec<(usize, usize)>,
    pub truth: Vec<f64>,
}

/// The distance within the first bits of two signatures. Those are the signature that a run of that length gives.
pub fn distance_within(a: &[u64], b: &[u64], bits: Bits) -> u32 {
    let (whole, rest) = (bits.get() / 64, bits.get() % 64);
    hamming(&a[..whole], &b[..whole]) + if rest == 0 { 0 } else { ((a[whole] ^ b[whole]) << (64 - rest)).count_ones() }
}

impl Pairs {
    /// Draws with replacement, but never pairs a word with itself.
    pub fn draw(vocabulary: &Vocabulary, words: Vec<usize>, count: usize, seed: Seed) -> Self {
        let mut random = Sequence::new(seed, "pairs", 0);
        let mut pair = || {
            let first = random.below(words.len());
            (first, (first + 1 + random.below(words.len() - 1)) % words.len())
        };
        let pairs: Vec<_> = (0..count).map(|_| pair()).collect();
        let truth = pairs.iter().map(|&(a, b)| vocabulary.true_cosine(words[a], words[b])).collect();
        Self { words, pairs, truth }
    }

    /// The cosine of each pair by the first `bits` of its signatures.
    pub fn estimates(&self, signatures: &Signatures, bits: Bits) -> impl Iterator<Item = f64> {
        self.pairs
            .iter()
            .map(move |&(a, b)| bits_cosine(distance_within(signatures.get(a), signatures.get(b), bits), bits))
    }

    pub fn error_of(&self, estimates: impl Iterator<Item = f64>) -> f64 {
        mean(estimates.zip(&self.truth).map(|(estimate, truth)| (estimate - truth).abs()))
    }

    pub fn error(&self, signatures: &Signatures, bits: Bits) -> f64 {
        self.error_of(self.estimates(signatures, bits))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_counts_only_its_own_bits() {
        let mut random = Sequence::from_state(1);
        let [a, b] = [(); 2].map(|()| [(); 3].map(|()| random.word()));
        for length in [16, 64, 72, 192] {
            let plain = (0..length).filter(|j| (a[j / 64] ^ b[j / 64]) >> (j % 64) & 1 == 1).count();
            assert_eq!(distance_within(&a, &b, Bits::new(length).unwrap()) as usize, plain);
        }
    }
}
