//! The hash families. Each embeds a document, quantizes the components, and hashes tuples of them.

use std::f64::consts::PI;

use super::{MatchOptions, minhash};
use crate::search::band_index::band_mask;
use crate::search::bands::{Banding, bands_for};
use crate::sketch::{Bits, Feature, Model, Overflow, Seed, Sequence, Terms, normal_cdf};

const CLASSES: usize = Feature::PREFIX_CLASSES;
/// The fuzzification schemes, each of which gives a code a byte for every prefix class.
const SCHEMES: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub enum HashFamily {
    /// The signs of the projections: the signature itself.
    Sign,
    /// The projections of the normalized vector, in intervals of this width (Datar et al. 2004).
    Pstable { width: f64 },
    /// The deviations of prefix classes from these expected shares, in coarse intervals.
    Fuzzy { expected: Box<[f64; CLASSES]> },
    /// The least hashes of a set. Its code is the keys themselves, two in a word.
    MinHash,
}

/// How far the share of each prefix class in a vector lies from the expected one, relative to that.
pub fn prefix_deviations(vector: &Terms, expected: &[f64; CLASSES]) -> [f64; CLASSES] {
    let mut weights = [0.0; CLASSES];
    vector.iter().for_each(|(feature, weight)| weights[feature.prefix_class()] += weight.unsigned_abs() as f64);
    let total = weights.iter().sum::<f64>().max(1.0);
    std::array::from_fn(|class| weights[class] / total / expected[class].max(1e-4) - 1.0)
}

/// The chance of each number of successes in `trials`.
pub fn binomial(trials: usize, chance: f64) -> Vec<f64> {
    let (n, chance) = (trials as f64, chance.clamp(1e-12, 1.0 - 1e-12));
    let ways = |k: f64| libm::lgamma(n + 1.0) - libm::lgamma(k + 1.0) - libm::lgamma(n - k + 1.0);
    (0..=trials)
        .map(|k| k as f64)
        .map(|k| libm::exp(ways(k) + k * libm::log(chance) + (n - k) * libm::log1p(-chance)))
        .collect()
}

impl HashFamily {
    /// Appends the code of a consolidated vector, a byte for each component. Sign bits need none, and MinHash has its own.
    pub(super) fn encode(
        &self,
        vector: &Terms,
        model: &Model,
        seed: Seed,
        codes: &mut Vec<u64>,
    ) -> Result<(), Overflow> {
        let mut random = Sequence::new(seed, "intervals", 0);
        let components: Vec<u8> = match self {
            Self::Sign | Self::MinHash => Vec::new(),
            Self::Pstable { width } => {
                let scale = model.scale(1) * libm::sqrt(vector.norm_squared()) * width;
                model
                    .project(vector)?
                    .iter()
                    .map(|&sum| libm::floor(sum as f64 / scale + random.unit()) as i64 as u8)
                    .collect()
            }
            Self::Fuzzy { expected } => {
                let deviations = prefix_deviations(vector, expected);
                // Even schemes have two intervals and odd ones three, with borders of their own for each class.
                let fuzzify = |component: usize| {
                    let borders = [random.unit() * 0.8 - 0.6, random.unit() * 0.8 + 0.4];
                    let used = &borders[..1 + component / CLASSES % 2];
                    used.iter().filter(|&&border| deviations[component % CLASSES] > border).count() as u8
                };
                (0..SCHEMES * CLASSES).map(fuzzify).collect()
            }
        };
        codes.extend(components.as_chunks().0.iter().map(|bytes| u64::from_le_bytes(*bytes)));
        Ok(())
    }

    /// The chance that one component differs for two documents at this cosine. Prefix classes have no such law, so
    /// theirs is a rule of thumb.
    fn disagreement(&self, cosine: f64) -> f64 {
        let angle = libm::acos(cosine.clamp(-1.0, 1.0)) / PI;
        match self {
            Self::Sign | Self::MinHash => angle,
            Self::Pstable { width } => {
                let ratio = width / libm::sqrt(2.0 - 2.0 * cosine).max(1e-9);
                2.0 * normal_cdf(-ratio)
                    + 2.0 / (libm::sqrt(2.0 * PI) * ratio) * (1.0 - libm::exp(-ratio * ratio / 2.0))
            }
            Self::Fuzzy { .. } => 0.75 * angle,
        }
    }

    /// The longest bands of which a modest number finds the wanted share of the pairs that lie right at the threshold.
    /// It does not depend on the documents, so a pair once found stays found.
    pub(super) fn banding(&self, bits: Bits, options: &MatchOptions) -> Banding {
        const MOST_BANDS: usize = 200;
        if *self == Self::MinHash {
            return minhash::banding(
                options.measure.least_jaccard(),
                options.recall,
                options.bands,
                options.band_length,
            );
        }
        let components = if let Self::Fuzzy { .. } = self { CLASSES } else { bits.get() };
        let differing = binomial(components, self.disagreement(options.measure.least_cosine()));
        let most = options.bands.unwrap_or(MOST_BANDS);
        let lengths = options.band_length.map_or(1..=(components * 3 / 4).min(22), |length| length..=length);
        let enough = |length| Some(Banding { length, bands: bands_for(&differing, length, options.recall, most)? });
        let found = lengths.clone().rev().find_map(enough).unwrap_or(Banding { length: *lengths.start(), bands: most });
        Banding { bands: options.bands.unwrap_or(found.bands), ..found }
    }

    pub(super) fn mask(&self, seed: Seed, bits: Bits, band: usize, Banding { length, bands }: Banding) -> Vec<u64> {
        match self {
            Self::MinHash => band_mask(seed, band, 1, band..band + 1, 32, bands.div_ceil(2)),
            Self::Sign => band_mask(seed, band, length, 0..bits.get(), 1, bits.words()),
            Self::Pstable { .. } => band_mask(seed, band, length, 0..bits.get(), 8, bits.bytes()),
            Self::Fuzzy { .. } => {
                let start = band % SCHEMES * CLASSES;
                band_mask(seed, band, length, start..start + CLASSES, 8, SCHEMES * CLASSES / 8)
            }
        }
    }
}
