//! What the settings mean for the sketch and the search.

use super::{Family, Features, Format, KeyKind, Rank, Search, Settings, Weights};
use crate::embedding::Rotation;
use crate::search::documents::{HashFamily, MatchOptions, Measure};
use crate::search::{Goal, Method, Ranker, SearchOptions};
use crate::sketch::{Commonest, Contexts, FeatureCounts, Pool, Rarity, Storage, max_hamming};

/// The cosine at which pairs join clusters in a run with no threshold. Nearest neighbours alone connect everything.
pub const CLUSTER_THRESHOLD: f64 = 0.9;

impl Settings {
    pub fn is_documents(&self) -> bool {
        self.key == KeyKind::Doc
    }

    /// Whether keys are documents in which every feature weighs 1.
    pub fn has_sets(&self) -> bool {
        !self.count_repeats && self.weights == Weights::Raw
    }

    /// What two documents must reach to be a pair.
    pub fn measure(&self) -> Measure {
        self.jaccard.map_or(Measure::Cosine(self.threshold.unwrap_or(CLUSTER_THRESHOLD)), Measure::Jaccard)
    }

    /// No pair has a lower cosine.
    pub fn least_cosine(&self) -> Option<f64> {
        self.jaccard.or(self.threshold).map(|_| self.measure().least_cosine())
    }

    /// Whether the run has a frozen table of feature shares.
    pub fn needs_table(&self) -> bool {
        self.weights == Weights::Rarity || self.family == Family::Fuzzy || self.is_reduced()
    }

    /// Whether keys are counts, which a basis makes into vectors.
    pub fn is_reduced(&self) -> bool {
        self.dimensions.is_some()
    }

    /// The length of a key's vector. Without `--dimensions`, that is its sums.
    pub fn vector_length(&self) -> usize {
        self.dimensions.unwrap_or(self.bits.get())
    }

    /// Whether kept vectors are weighed by the totals of each epoch.
    pub fn needs_totals(&self) -> bool {
        self.weights == Weights::Pmi && !self.is_reduced()
    }

    /// Whether a pair has the cosine of two vectors, and not the estimate from its bits.
    pub fn has_true_cosines(&self) -> bool {
        self.is_documents() || self.rank == Rank::Sums
    }

    /// `None` if the bits choose the pairs. Documents are always checked by their vectors, and need none.
    pub fn ranker(&self) -> Option<Ranker> {
        let is_needed = self.rank == Rank::Sums && !self.is_documents() && self.search != Search::None;
        let top = Some(self.top).filter(|&top| top > 0);
        is_needed.then(|| Ranker { top, threshold: self.threshold.unwrap_or(-1.0), recall: self.recall })
    }

    pub fn rotation(&self) -> Option<Rotation> {
        self.dimensions.map(|dimensions| Rotation::new(self.seed, dimensions, self.bits))
    }

    pub fn context_columns(&self, table: &FeatureCounts) -> Option<Contexts> {
        let commonest = match (self.stop_commonest, self.features) {
            (Some(count), _) => Commonest::Stopped(count),
            (None, Features::Window(_)) => Commonest::PassedOver,
            (None, _) => Commonest::Counted,
        };
        self.contexts.map(|most| Contexts::new(table, most, commonest))
    }

    /// How a weight of 1 is read.
    pub fn weight_unit(&self) -> i64 {
        if self.format == Format::Triples { 10i64.pow(self.weight_decimals) } else { 1 }
    }

    /// Whether decay would round whole numbers too coarsely, so that sums and counts get fraction bits.
    fn needs_fractions(&self) -> bool {
        self.decay < 1.0 && self.weight_unit() < 1000
    }

    pub fn sum_shift(&self) -> u32 {
        if self.needs_fractions() { 8 } else { 0 }
    }

    pub fn storage(&self) -> Storage {
        let count_shift = if self.needs_fractions() { 16 } else { 0 };
        Storage {
            counters: self.counters,
            vectors: self.keep_vectors,
            count_shift,
            columns: self.contexts,
            directions: self.ranker().is_some(),
        }
    }

    /// How a count of 1 is stored.
    pub fn count_unit(&self) -> i64 {
        self.weight_unit() << self.storage().count_shift
    }

    /// The least stored count that is at least `count`.
    pub fn stored_count(&self, count: f64) -> i64 {
        (count * self.count_unit() as f64 - 1e-6).ceil() as i64
    }

    /// The stored count below which decay forgets a key.
    pub fn least_kept_count(&self) -> i64 {
        self.stored_count(self.forget_below).max(1)
    }

    pub fn pool(&self) -> Pool {
        Pool::new(self.seed, self.bits, self.projection, self.pool_size)
    }

    pub fn rarity(&self, table: FeatureCounts) -> Rarity {
        Rarity::new(table, self.stop_commonest.unwrap_or(0))
    }

    /// Whether an epoch's pairs depend on the searches before it, so that a resume may skip none.
    pub fn search_has_history(&self) -> bool {
        self.search == Search::Cells
    }

    /// Whether each epoch stores its clusters.
    pub fn keeps_clusters(&self) -> bool {
        self.clusters && self.search != Search::None
    }

    /// Whether the dataflow keeps them up to date. Those of documents are worked out when they are written.
    pub fn has_cluster_labels(&self) -> bool {
        self.keeps_clusters() && !self.is_documents()
    }

    pub fn cluster_threshold(&self) -> f64 {
        self.measure().least_cosine()
    }

    /// The search among the signatures of keys that are not documents.
    pub fn search_options(&self) -> SearchOptions {
        let by_bits = Goal {
            top: Some(self.top).filter(|&top| top > 0),
            max_hamming: max_hamming(self.threshold.unwrap_or(-1.0), self.bits),
        };
        SearchOptions {
            method: match self.search {
                Search::Scan => Some(Method::Scan),
                Search::Pleb => Some(Method::Pleb),
                Search::Bands => Some(Method::Bands),
                Search::Cells => Some(Method::Cells),
                Search::Auto | Search::None => None,
            },
            goal: self.ranker().map_or(by_bits, |ranker| ranker.proposals(self.bits)),
            seed: self.seed,
            recall: self.recall,
            beam: self.beam,
            permutations: self.permutations,
            bands: self.bands,
            band_length: self.band_length,
        }
    }

    /// The search among documents, given the run's table of feature shares.
    pub fn match_options(&self, table: &FeatureCounts) -> MatchOptions {
        let family = match self.family {
            Family::Sign => HashFamily::Sign,
            Family::Minhash => HashFamily::MinHash,
            Family::Pstable => HashFamily::Pstable { width: self.interval_width },
            Family::Fuzzy => HashFamily::Fuzzy { expected: Box::new(table.prefix_shares()) },
        };
        MatchOptions {
            family: matches!(self.search, Search::Auto | Search::Bands).then_some(family),
            measure: self.measure(),
            top: self.top,
            recall: self.recall,
            seed: self.seed,
            bands: self.bands,
            band_length: self.band_length,
        }
    }
}
