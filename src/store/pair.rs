//! A pair of keys, and what its one number means.

use serde::{Deserialize, Serialize};

use crate::search::documents::jaccard_of;
use crate::settings::Settings;
use crate::sketch::{Snapshot, bits_cosine, cosine_score, hamming};

/// Two ranks of a snapshot, `a < b`, and how far apart they are by the run's [`Scores`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Pair {
    pub a: u32,
    pub b: u32,
    pub score: u32,
}

impl Pair {
    /// Orders pairs by their keys in one comparison.
    #[inline]
    pub fn ends(self) -> u64 {
        u64::from(self.a) << 32 | u64::from(self.b)
    }

    /// The pair by the ranks of the next snapshot, given the new rank of each old one.
    #[inline]
    pub fn moved(self, moved: &[u32]) -> Self {
        Self { a: moved[self.a as usize], b: moved[self.b as usize], ..self }
    }
}

/// A pair as it is stored and printed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PairRow<'a> {
    pub a: &'a [u8],
    pub b: &'a [u8],
    pub hamming: u32,
    pub cosine: f64,
    /// Only in a run with `--jaccard`.
    pub jaccard: Option<f64>,
    /// -1 for a pair that was withdrawn.
    pub diff: i8,
}

/// What the one number of a pair is. Lower is nearer.
#[derive(Clone, Debug)]
pub enum Scores {
    /// The Hamming distance, with the estimate for each.
    Hamming(Vec<f64>),
    /// How many billionths the true cosine lies below 1.
    Cosine,
    /// The same, where the keys are sets and their counts are their sizes.
    Jaccard,
}

impl Scores {
    pub fn of(settings: &Settings) -> Self {
        let estimates = (0..=settings.bits.get() as u32).map(|distance| bits_cosine(distance, settings.bits));
        if settings.jaccard.is_some() {
            Self::Jaccard
        } else if settings.has_true_cosines() {
            Self::Cosine
        } else {
            Self::Hamming(estimates.collect())
        }
    }

    pub fn score(&self, hamming: u32, cosine: f64) -> u32 {
        match self {
            Self::Hamming(_) => hamming,
            Self::Cosine | Self::Jaccard => cosine_score(cosine),
        }
    }

    pub fn cosine(&self, score: u32) -> f64 {
        match self {
            Self::Hamming(estimates) => estimates.get(score as usize).copied().unwrap_or(-1.0),
            Self::Cosine | Self::Jaccard => (1e9 - f64::from(score)) / 1e9,
        }
    }

    pub(super) fn row<'a>(&self, snapshot: &'a Snapshot, pair: Pair, diff: i8) -> PairRow<'a> {
        let [a, b] = [pair.a, pair.b].map(|rank| snapshot.keys.get(rank as usize));
        PairRow {
            a,
            b,
            hamming: self.hamming(snapshot, pair),
            cosine: self.cosine(pair.score),
            jaccard: self.jaccard(snapshot, pair),
            diff,
        }
    }

    pub(super) fn jaccard(&self, snapshot: &Snapshot, pair: Pair) -> Option<f64> {
        let size = |rank: u32| snapshot.counts[rank as usize];
        matches!(self, Self::Jaccard).then(|| jaccard_of(self.cosine(pair.score), size(pair.a), size(pair.b)))
    }

    /// Gives pairs their scores, where those follow from the signatures.
    pub(super) fn fill_in(&self, pairs: &mut [Pair], snapshot: &Snapshot) {
        if let Self::Hamming(_) = self {
            pairs.iter_mut().for_each(|pair| pair.score = Self::Cosine.hamming(snapshot, *pair));
        }
    }

    #[inline]
    pub(super) fn hamming(&self, snapshot: &Snapshot, pair: Pair) -> u32 {
        match self {
            Self::Hamming(_) => pair.score,
            Self::Cosine | Self::Jaccard => {
                hamming(snapshot.signatures.get(pair.a as usize), snapshot.signatures.get(pair.b as usize))
            }
        }
    }
}
