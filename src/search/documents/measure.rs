//! How alike two documents must be, and the exact check of that.

use super::binomial;
use crate::sketch::{Bits, Term, Terms, true_cosine};

/// A threshold, in either measure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    Cosine(f64),
    /// The shingles that two have in common, as a share of those that either has.
    Jaccard(f64),
}

/// Lets a pair that lies right at the threshold pass, however it is rounded.
const ROUNDING: f64 = 1e-12;

impl Measure {
    /// The lowest cosine that passes. At a given Jaccard share, that of two sets of one size is the lowest.
    pub fn least_cosine(self) -> f64 {
        match self {
            Self::Cosine(cosine) => cosine,
            Self::Jaccard(share) => 2.0 * share / (1.0 + share),
        }
    }

    /// The lowest Jaccard share of two sets that pass. At a given cosine, that of a set within another is the lowest.
    pub fn least_jaccard(self) -> f64 {
        match self {
            Self::Cosine(cosine) => cosine * cosine,
            Self::Jaccard(share) => share,
        }
    }

    /// How much two sets of these sizes must have in common.
    fn least_common(self, a: usize, b: usize) -> usize {
        let (a, b) = (a as f64, b as f64);
        let common = match self {
            Self::Cosine(cosine) => (cosine - ROUNDING) * libm::sqrt(a * b),
            Self::Jaccard(share) => (share - ROUNDING) / (1.0 + share) * (a + b),
        };
        libm::ceil(common) as usize
    }
}

/// The Jaccard share of two sets with this cosine and these sizes. The cosine need be right only to a billionth.
pub fn jaccard_of(cosine: f64, a: i64, b: i64) -> f64 {
    let (a, b) = (a as f64, b as f64);
    let common = libm::round(cosine * libm::sqrt(a * b));
    common / (a + b - common)
}

/// The distance within which all but one in ten thousand of the pairs at this cosine lie.
pub fn hamming_cut(threshold: f64, bits: Bits) -> u32 {
    let chances = binomial(bits.get(), libm::acos(threshold.clamp(-1.0, 1.0)) / std::f64::consts::PI);
    let mut below = 0.0;
    let short = chances.iter().take_while(|&&chance| {
        below += chance;
        below < 0.9999
    });
    short.count() as u32
}

/// One vector, made ready to be compared with many.
pub struct Probe<'a> {
    vector: &'a Terms,
    measure: Measure,
    /// For a set, a bit for each of its features, at the place that the feature's high bits give. Otherwise empty.
    marks: Vec<u64>,
    shift: u32,
}

/// The terms that two sets share, by a merge without branches.
fn common(a: &[Term], b: &[Term]) -> usize {
    let (mut i, mut j, mut common) = (0, 0, 0);
    while let (Some(x), Some(y)) = (a.get(i), b.get(j)) {
        common += usize::from(x == y);
        (i, j) = (i + usize::from(x <= y), j + usize::from(y <= x));
    }
    common
}

impl<'a> Probe<'a> {
    pub fn new(vector: &'a Terms, measure: Measure) -> Self {
        let places = (64 * vector.0.len().max(1)).next_power_of_two();
        let (mut marks, shift) = (Vec::new(), 64 - places.ilog2());
        if vector.is_set() {
            marks.resize(places / 64, 0);
            vector.0.iter().map(|term| (term >> shift) as usize).for_each(|at| marks[at / 64] |= 1 << (at % 64));
        }
        Self { vector, measure, marks, shift }
    }

    /// The true cosine, if the two are alike enough.
    pub fn check(&self, other: &Terms) -> Option<f64> {
        if self.marks.is_empty() || !other.is_set() {
            return Some(true_cosine(self.vector, other))
                .filter(|&found| found >= self.measure.least_cosine() - ROUNDING);
        }
        let (ours, theirs) = (&self.vector.0, &other.0);
        let least = self.measure.least_common(ours.len(), theirs.len()).max(1);
        // The marks count every shared feature and few others, several times as fast as the merge.
        let is_marked = |at: usize| (self.marks[at / 64] >> (at % 64) & 1) as usize;
        if theirs.iter().map(|term| is_marked((term >> self.shift) as usize)).sum::<usize>() < least {
            return None;
        }
        let common = common(ours, theirs);
        (common >= least).then(|| common as f64 / libm::sqrt(ours.len() as f64 * theirs.len() as f64))
    }
}
