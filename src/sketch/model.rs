//! From what is stored of a key to the sums that are signed and compared.

use std::sync::Arc;

use super::estimate::cosine;
use super::terms::unpack;
use super::weights::PMI_UNIT;
use super::{Counts, FeatureCounts, Overflow, Pool, Rarity, Terms, true_cosine};

/// A key's sums, apart from the table that held them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sums {
    /// The features themselves, not yet projected or shifted.
    Terms(Terms),
    Row(Vec<i64>),
    /// With `--dimensions`, the counts of its contexts.
    Counts(Counts),
    Lossy {
        stream_length: u64,
        row: Vec<u8>,
    },
}

/// All that is known of a key. Its numbers are in the run's fixed point.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyState {
    /// The totals by position in an n-gram; other keys have one.
    pub counts: Vec<i64>,
    /// The total of its features before weighting, shifted like the sums.
    pub features: i64,
    pub sums: Sums,
}

impl KeyState {
    pub fn count(&self) -> i64 {
        self.counts.iter().map(|count| count.saturating_abs()).max().unwrap_or(0)
    }
}

/// What is done to a key's vector at signature time.
#[derive(Clone, Debug, Default)]
pub enum Weighting {
    #[default]
    Plain,
    /// The vector that the key's feature total would have by chance is subtracted.
    Centred(Arc<Rarity>),
    /// Counts become positive PMI, by these totals over all keys.
    Pmi(Arc<FeatureCounts>),
}

/// All that a true cosine needs of one vector, beside its plain dot product with the other.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extent {
    /// The vector's dot product with the mean, less half of what centring takes from that.
    along_mean: f64,
    /// How many times the mean is subtracted.
    means: f64,
    /// The square of its length after centring.
    norm_squared: f64,
}

impl Extent {
    fn centred(&self, other: &Self, dot: f64) -> f64 {
        dot - other.means * self.along_mean - self.means * other.along_mean
    }

    pub fn cosine(&self, other: &Self, dot: f64) -> f64 {
        cosine(self.centred(other, dot), self.norm_squared, other.norm_squared)
    }
}

impl Weighting {
    /// The extent of a consolidated vector, whose key has this total of features.
    pub fn extent(&self, vector: &Terms, features: i64) -> Extent {
        let mut extent = Extent::default();
        if let Self::Centred(rarity) = self {
            let mean = |f| rarity.mean.binary_search_by_key(&f, |e| e.0).map_or(0.0, |at| rarity.mean[at].1);
            let dot: f64 = vector.iter().map(|(feature, weight)| weight as f64 * mean(feature)).sum();
            extent.means = features as f64;
            extent.along_mean = dot - extent.means * rarity.mean_squared / 2.0;
        }
        Extent { norm_squared: extent.centred(&extent, vector.norm_squared()), ..extent }
    }
}

/// The fraction bits of the centre.
const CENTRE_SHIFT: u32 = 24;

/// A pool with a weighting.
#[derive(Clone, Debug)]
pub struct Model {
    pool: Arc<Pool>,
    shift: u32,
    weighting: Weighting,
    /// The projection of the weighted table, for centring.
    centre: Vec<i64>,
}

impl Model {
    /// `shift` gives the sums that many fraction bits.
    pub fn new(pool: Arc<Pool>, shift: u32, weighting: Weighting) -> Self {
        let mut centre = Vec::new();
        if let Weighting::Centred(rarity) = &weighting {
            let mut mean = Terms::default();
            for &(feature, value) in &rarity.mean {
                mean.push(feature, libm::round(value * f64::from(1 << CENTRE_SHIFT)) as i64);
            }
            centre.resize(pool.lanes(), 0);
            pool.add(&mut centre, &mean.0, 0);
        }
        Self { pool, shift, weighting, centre }
    }

    pub fn reweighed(&self, weighting: Weighting) -> Self {
        Self::new(self.pool.clone(), self.shift, weighting)
    }

    pub fn pool(&self) -> &Arc<Pool> {
        &self.pool
    }

    pub fn shift(&self) -> u32 {
        self.shift
    }

    pub fn weighting(&self) -> &Weighting {
        &self.weighting
    }

    /// The projection of `terms`, a sum for each bit.
    pub fn project(&self, terms: &Terms) -> Result<Vec<i64>, Overflow> {
        let (reach, lanes) = (self.pool.reach(&terms.0) << self.shift, self.pool.lanes());
        let mut sums: Vec<i64> = if reach <= i32::MAX as u128 {
            let mut row = vec![0i32; lanes];
            self.pool.add(&mut row, &terms.0, self.shift);
            row.into_iter().map(i64::from).collect()
        } else if reach <= i64::MAX as u128 {
            let mut row = vec![0i64; lanes];
            self.pool.add(&mut row, &terms.0, self.shift);
            row
        } else {
            let mut row = vec![0i128; lanes];
            for (feature, weight) in unpack(&terms.0) {
                let values = self.pool.runs(feature).flatten();
                row.iter_mut()
                    .zip(values)
                    .for_each(|(sum, v)| *sum += (i128::from(v) * i128::from(weight)) << self.shift);
            }
            row.into_iter().map(|sum| i64::try_from(sum).map_err(|_| Overflow)).collect::<Result<_, _>>()?
        };
        sums.truncate(self.pool.bits().get());
        Ok(sums)
    }

    /// The sums whose signs are the key's signature. Lossy counters have none, and counts need a basis,
    /// so both give an empty row.
    pub fn sums(&self, state: &KeyState) -> Result<Vec<i64>, Overflow> {
        let mut sums = match (&state.sums, &self.weighting) {
            (Sums::Terms(terms), Weighting::Pmi(totals)) => self.project(&totals.pmi(terms))?,
            (Sums::Terms(terms), _) => self.project(terms)?,
            (Sums::Row(row), _) => row.clone(),
            (Sums::Lossy { .. } | Sums::Counts(_), _) => Vec::new(),
        };
        for (sum, &centre) in sums.iter_mut().zip(&self.centre) {
            let expected = (i128::from(state.features) * i128::from(centre)) >> CENTRE_SHIFT;
            *sum = i64::try_from(i128::from(*sum) - expected).map_err(|_| Overflow)?;
        }
        Ok(sums)
    }

    /// The true cosine of two keys whose consolidated vectors were kept.
    pub fn true_cosine(&self, a: &KeyState, b: &KeyState) -> Option<f64> {
        let (Sums::Terms(x), Sums::Terms(y)) = (&a.sums, &b.sums) else { return None };
        Some(match &self.weighting {
            Weighting::Pmi(totals) => true_cosine(&totals.pmi(x), &totals.pmi(y)),
            linear => linear.extent(x, a.features).cosine(&linear.extent(y, b.features), x.dot(y)),
        })
    }

    /// The size of a sum for a vector of length 1, where a weight of 1 is stored as `unit`.
    pub fn scale(&self, unit: i64) -> f64 {
        let unit = if let Weighting::Pmi(_) = self.weighting { PMI_UNIT } else { unit as f64 };
        self.pool.deviation() * unit * f64::from(1 << self.shift)
    }

    /// An estimate of the Euclidean distance between the vectors behind two rows of sums.
    pub fn distance(&self, a: &[i64], b: &[i64], unit: i64) -> f64 {
        let squares: f64 = a.iter().zip(b).map(|(&a, &b)| a as f64 - b as f64).map(|gap| gap * gap).sum();
        libm::sqrt(squares / a.len().max(1) as f64) / self.scale(unit)
    }
}
