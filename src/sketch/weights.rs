//! Totals of features, and the weights that follow from them.

use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::{Amount, Feature, Key, KeyId, Term, Terms, UpdateSink};

/// Added to a feature's share, so that no weight grows without bound.
const SMOOTHING: f64 = 1e-5;
/// Rarity weights are divided by this and rounded, to lie from 1 to 79: the terms of a window then add in 16 bits.
const RARITY_STEP: f64 = 4.0;
/// PMI weights are kept in this many parts of a nat.
pub(super) const PMI_UNIT: f64 = 16.0;

/// How often each feature was seen. Features that are left out count as never seen.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Sorted", into = "Sorted")]
pub struct FeatureCounts {
    counts: HashMap<Feature, i64>,
    total: i64,
}

#[derive(Serialize, Deserialize)]
struct Sorted {
    total: i64,
    counts: Vec<(Feature, i64)>,
}

impl From<Sorted> for FeatureCounts {
    fn from(sorted: Sorted) -> Self {
        Self { counts: sorted.counts.into_iter().collect(), total: sorted.total }
    }
}

impl From<FeatureCounts> for Sorted {
    fn from(table: FeatureCounts) -> Self {
        Self { counts: table.sorted(), total: table.total }
    }
}

impl FeatureCounts {
    #[inline]
    pub fn count(&mut self, feature: Feature, count: i64) {
        let entry = self.counts.entry(feature).or_default();
        *entry = entry.saturating_add(count);
        self.total = self.total.saturating_add(count);
    }

    pub fn merge(&mut self, other: &Self) {
        other.counts.iter().for_each(|(&feature, &count)| self.count(feature, count));
    }

    pub fn total(&self) -> i64 {
        self.total
    }

    pub fn sorted(&self) -> Vec<(Feature, i64)> {
        let mut counts: Vec<_> = self.counts.iter().map(|(&feature, &count)| (feature, count)).collect();
        counts.sort_unstable();
        counts
    }

    /// Forgets the features too rare for their share to change their weight. The total stays.
    pub fn prune(&mut self) {
        let least = (self.total as f64 * SMOOTHING / 50.0) as i64;
        self.counts.retain(|_, count| *count > least);
    }

    /// Ties go by the feature's hash.
    pub fn commonest_first(&self) -> Vec<(Feature, i64)> {
        let mut counts = self.sorted();
        counts.sort_by_key(|entry| std::cmp::Reverse(entry.1));
        counts
    }

    /// Forgets all but the `count` commonest features. The total stays.
    pub fn keep_commonest(&mut self, count: usize) {
        self.counts = self.commonest_first().into_iter().take(count).collect();
    }

    /// Takes out the `count` commonest features, as if they had never been seen.
    fn remove_commonest(&mut self, count: usize) -> HashSet<Feature> {
        let mut commonest = if count == 0 { Vec::new() } else { self.commonest_first() };
        commonest.truncate(count);
        for (feature, seen) in &commonest {
            self.counts.remove(feature);
            self.total = self.total.saturating_sub(*seen);
        }
        commonest.into_iter().map(|entry| entry.0).collect()
    }

    fn share(&self, count: i64) -> f64 {
        count.max(0) as f64 / self.total.max(1) as f64
    }

    /// The share of each prefix class.
    pub fn prefix_shares(&self) -> [f64; Feature::PREFIX_CLASSES] {
        let mut classes = [0i64; Feature::PREFIX_CLASSES];
        for (feature, &count) in &self.counts {
            classes[feature.prefix_class()] = classes[feature.prefix_class()].saturating_add(count.max(0));
        }
        let total = classes.iter().map(|&count| count as f64).sum::<f64>().max(1.0);
        classes.map(|count| count as f64 / total)
    }

    /// The positive pointwise mutual information of a consolidated vector's key with each of its features.
    pub fn pmi(&self, vector: &Terms) -> Terms {
        let key_total: f64 = vector.iter().map(|(_, count)| count as f64).sum();
        let mut weighted = Terms::default();
        for (feature, count) in vector.iter().filter(|entry| entry.1 > 0) {
            let expected = key_total * self.share(self.counts.get(&feature).copied().unwrap_or(count));
            let weight = libm::round(PMI_UNIT * libm::log(count as f64 / expected));
            if weight > 0.0 && weight.is_finite() {
                weighted.push(feature, weight as i64);
            }
        }
        weighted
    }
}

/// Counts the features of updates, and keeps nothing else of them.
impl UpdateSink for FeatureCounts {
    #[inline]
    fn add(&mut self, _: Key<'_>, _: Amount, terms: &[Term]) {
        super::terms::unpack(terms).for_each(|(feature, weight)| self.count(feature, weight.saturating_abs()));
    }
}

/// The weight (share + 1e-5)^-0.5 of every feature, from a frozen table.
#[derive(Clone, Debug)]
pub struct Rarity {
    weights: HashMap<Feature, u8>,
    unseen: u8,
    /// The features that are taken out of the text, and so have no share.
    stopped: HashSet<Feature>,
    /// Each feature's share times its weight: the vector of a key with one feature of no particular kind.
    pub(super) mean: Vec<(Feature, f64)>,
    pub(super) mean_squared: f64,
}

impl Rarity {
    /// The weights for a text without the `stop` commonest features of the table.
    pub fn new(mut table: FeatureCounts, stop: usize) -> Self {
        let stopped = table.remove_commonest(stop);
        let weight = |share: f64| libm::round(1.0 / libm::sqrt(share + SMOOTHING) / RARITY_STEP).max(1.0) as u8;
        let shares: Vec<_> = table.sorted().into_iter().map(|(feature, count)| (feature, table.share(count))).collect();
        let unseen = weight(0.0);
        let mean: Vec<_> = shares.iter().map(|&(feature, share)| (feature, share * f64::from(weight(share)))).collect();
        Self {
            weights: shares.iter().map(|&(f, share)| (f, weight(share))).filter(|entry| entry.1 != unseen).collect(),
            mean_squared: mean.iter().map(|entry| entry.1 * entry.1).sum(),
            mean,
            unseen,
            stopped,
        }
    }

    /// Whether a token is among the commonest that were to be left out.
    #[inline(always)]
    pub fn stops(&self, token: KeyId) -> bool {
        !self.stopped.is_empty() && self.stopped.contains(&Feature::from_hash(token.hash64()))
    }

    #[inline(always)]
    pub fn weight(&self, feature: Feature) -> u8 {
        self.weights.get(&feature).copied().unwrap_or(self.unseen)
    }
}
