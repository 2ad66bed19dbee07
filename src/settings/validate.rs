//! The one place where given settings become valid ones, and where two sets of them are compared.

use super::{Family, Format, KeyKind, Rank, Search, SettingFlags, Settings, SettingsError, Weights};
use crate::sketch::{Contexts, Counters, Projection};

impl SettingFlags {
    /// These, and for the rest `others`. A threshold replaces that of the others, whichever measure each is in.
    pub fn or(self, mut others: Self) -> Self {
        if self.jaccard.or(self.threshold).is_some() {
            (others.jaccard, others.threshold) = (None, None);
        }
        self.or_each(others)
    }

    /// The settings of a new run.
    pub fn resolve(self) -> Result<Settings, SettingsError> {
        self.or_defaults().validated()
    }

    /// The settings with which a run goes on. Those that would alter its sums must be as stored.
    pub fn resume(self, stored: &Settings) -> Result<Settings, SettingsError> {
        let settings = self.or_stored(stored.clone());
        // The pairs of all epochs must have the same columns.
        let measures = |difference: &Difference| ["jaccard", "threshold"].contains(&&*difference.0);
        let mixes_measures = settings.is_documents() && settings.jaccard.and(settings.threshold).is_some();
        let other_measure = stored.differences(&settings).find(measures).filter(|_| mixes_measures);
        match stored.fixed_difference(&settings).or(other_measure) {
            Some((name, stored, given)) => Err(SettingsError(format!(
                "this run has --{name} {stored}, and cannot go on with {given}; leave that setting out, or choose another --out"
            ))),
            None => settings.validated(),
        }
    }
}

/// A setting's name and its two values.
pub type Difference = (String, String, String);

impl Settings {
    /// Each setting's name and value as a flag would give it.
    pub fn entries(&self) -> Vec<(String, String)> {
        let Ok(serde_json::Value::Object(map)) = serde_json::to_value(self) else { return Vec::new() };
        let show = |value| match value {
            serde_json::Value::String(text) => text,
            serde_json::Value::Null => "none".into(),
            other => other.to_string().trim_end_matches(".0").into(),
        };
        map.into_iter().map(|(name, value)| (name, show(value))).collect()
    }

    pub fn differences(&self, other: &Self) -> impl Iterator<Item = Difference> + use<> {
        let pairs = self.entries().into_iter().zip(other.entries());
        pairs.filter(|(ours, theirs)| ours != theirs).map(|((name, ours), (_, theirs))| (name, ours, theirs))
    }

    /// The first difference that would alter the sums.
    pub fn fixed_difference(&self, other: &Self) -> Option<Difference> {
        let fixed = Self::fixed();
        self.differences(other).find(|difference| fixed.contains(&difference.0))
    }

    pub fn validated(self) -> Result<Self, SettingsError> {
        let broken = self.ranges().into_iter().chain(self.combinations()).find(|rule| !rule.0).map(|rule| rule.1);
        broken.map_or(Ok(self), |message| Err(SettingsError(message.into())))
    }

    fn ranges(&self) -> Vec<(bool, &'static str)> {
        let within = |value: Option<usize>, most: usize| value.is_none_or(|value| (1..=most).contains(&value));
        vec![
            ((2..=1 << 28).contains(&self.pool_size), "--pool-size takes a number from 2 to 268435456"),
            (self.weight_decimals <= 9, "--weight-decimals takes a number from 0 to 9"),
            ((1..=1 << 30).contains(&self.max_record_bytes), "--max-record-bytes takes a number from 1 to 1073741824"),
            (self.decay > 0.0 && self.decay <= 1.0, "--decay takes a factor above 0 and at most 1"),
            ((0.001..1e12).contains(&self.forget_below), "--forget-below takes a count of at least 0.001"),
            ((0.0..1e19).contains(&self.min_count), "--min-count takes a count of at least 0"),
            (self.threshold.is_none_or(|t| (-1.0..=1.0).contains(&t)), "--threshold takes a cosine from -1 to 1"),
            (self.jaccard.is_none_or(|j| j > 0.0 && j <= 1.0), "--jaccard takes a share above 0 and at most 1"),
            (
                self.recall > 0.0 && self.recall < 1.0,
                "--recall takes a share above 0 and below 1; --search scan is exact",
            ),
            (self.top <= u32::MAX as usize, "--top is too large; 0 sets no cap"),
            (within(self.permutations, 100_000), "--permutations takes a number from 1 to 100000"),
            (within(Some(self.beam), 1 << 20), "--beam takes a number from 1 to 1048576"),
            (within(self.bands, 10_000), "--bands takes a number from 1 to 10000"),
            (within(self.band_length, self.bits.get()), "--band-length takes a number from 1 to --bits"),
            (self.passage.is_none_or(|words| (2..=1 << 20).contains(&words)), "--passage takes 2 to 1048576 words"),
            ((0.1..=100.0).contains(&self.interval_width), "--interval-width takes a width from 0.1 to 100"),
            (self.dimensions.is_none_or(|n| (2..=1024).contains(&n)), "--dimensions takes a number from 2 to 1024"),
            (within(self.contexts, Contexts::MOST), "--contexts takes a number from 1 to 65535"),
            (self.keep_epochs != Some(0), "--keep-epochs takes a number of at least 1"),
            (self.reference_tokens != Some(0), "--reference-tokens takes a number of at least 1"),
        ]
    }

    /// Each rule is whether it holds, and what to say if it does not.
    fn combinations(&self) -> Vec<(bool, &'static str)> {
        let (doc, triples) = (self.key == KeyKind::Doc, self.format == Format::Triples);
        let (words, exact) = (self.key == KeyKind::Word && !triples, self.counters == Counters::Exact);
        let (steady, pmi) = (self.decay == 1.0, self.weights == Weights::Pmi);
        let table_given = self.weights_from.is_some() || self.reference.is_some() || self.reference_tokens.is_some();
        let banded = matches!(self.search, Search::Auto | Search::Bands);
        let is_reduced = self.dimensions.is_some();
        vec![
            (!is_reduced || !doc, "--dimensions is for words and fields; documents are compared by their own shingles"),
            (!is_reduced || pmi, "--dimensions needs --weights pmi"),
            (is_reduced == self.contexts.is_some(), "--contexts needs --weights pmi and --dimensions N"),
            (exact || self.rank == Rank::Bits, "lossy counters have no sums to rank by; use --counters exact"),
            (
                self.key == KeyKind::Word || !matches!(self.format, Format::Triples | Format::Ngrams),
                "triples and n-grams bring their own keys; leave out --key",
            ),
            (
                !triples || self.features == super::Features::Terms,
                "triples bring their own features; leave out --features",
            ),
            (!words || self.features.reach().is_some(), "words take --features bigram, window:N or positional:N"),
            (
                words || self.features.reach().is_none(),
                "documents and fields take --features terms, shingles:N or chars:N",
            ),
            (doc || self.count_repeats, "--count-repeats=false needs --key doc"),
            (doc || self.jaccard.is_none(), "--jaccard needs --key doc"),
            (self.jaccard.and(self.threshold).is_none(), "give --jaccard or --threshold, not both"),
            (
                self.has_sets() || self.jaccard.is_none(),
                "--jaccard compares sets, so it goes with neither --count-repeats nor --weights",
            ),
            (
                !doc || self.has_sets() || self.family != Family::Minhash,
                "--family minhash hashes sets, so it goes with neither --count-repeats nor --weights",
            ),
            (
                self.top > 0 || self.least_cosine().is_some(),
                "--top 0 sets no cap on neighbours, so it needs a --threshold",
            ),
            (doc || self.passage.is_none(), "--passage needs --key doc"),
            (doc || self.family == Family::Sign, "--family needs --key doc"),
            (!doc || exact, "documents are checked by their vectors, so they need --counters exact"),
            (!doc || steady, "a document never changes once it is read, so --decay does not go with --key doc"),
            (!doc || !pmi, "--weights pmi would change earlier documents with each new one; use --weights rarity"),
            (!doc || self.keep_vectors, "documents are checked by their vectors, so --keep-vectors cannot be off"),
            (!doc || self.search != Search::Pleb, "documents take --search bands or scan, not pleb"),
            (
                !doc || self.search != Search::Cells,
                "documents never move, so they take --search bands or scan, not cells",
            ),
            (
                self.search != Search::Cells || (1..=1000).contains(&self.top),
                "--search cells keeps a list for each key, so it needs a --top from 1 to 1000",
            ),
            (!doc || self.min_count <= 1.0, "every document has a count of 1, so --min-count would leave out all"),
            (!doc || self.least_cosine() > Some(0.0), "documents need a --threshold above 0"),
            (
                matches!(self.family, Family::Sign | Family::Minhash) || self.search != Search::Scan,
                "--search scan uses no hash --family",
            ),
            (!pmi || self.keep_vectors, "--weights pmi is computed from the vectors, so --keep-vectors cannot be off"),
            (exact || self.weights == Weights::Raw, "lossy counters keep no sums to weigh; use --counters exact"),
            (exact || steady, "lossy counters keep no sums to decay; use --counters exact"),
            (exact || !self.keep_vectors, "lossy counters save the memory that --keep-vectors spends; choose one"),
            (exact || !self.keep_sums, "lossy counters have no sums for --keep-sums to keep"),
            (exact || matches!(self.projection, Projection::Sparse(_)), "lossy counters need --projection sparse:P"),
            (
                steady || !self.keep_vectors || is_reduced,
                "kept vectors do not decay; leave out --decay or --keep-vectors, or give --weights pmi --dimensions N",
            ),
            (
                self.needs_table() || !table_given,
                "--weights-from, --reference and --reference-tokens need --weights rarity, --dimensions or --family fuzzy",
            ),
            (
                self.stop_commonest.is_none()
                    || (self.weights == Weights::Rarity || is_reduced)
                        && matches!(self.features, super::Features::Window(_)),
                "--stop-commonest needs --features window:N with --weights rarity or --dimensions, whose table holds the tokens' counts",
            ),
            (self.weights_from.is_none() || self.reference.is_none(), "give --weights-from or --reference, not both"),
            (
                self.search != Search::None || !self.clusters || doc,
                "--clusters needs pairs, which --search none leaves out",
            ),
            (
                self.permutations.is_none() || matches!(self.search, Search::Auto | Search::Pleb),
                "--permutations needs --search pleb",
            ),
            (banded || self.bands.or(self.band_length).is_none(), "--bands and --band-length need --search bands"),
        ]
    }
}
