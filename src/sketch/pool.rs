//! The pool of random values from which every feature's vector is read.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::kernel::{self, Lane, RUN};
use super::terms::{mass, unpack};
use super::{Bits, Feature, Isa, Seed, Sequence, Term, mix};

/// Gaussians are multiplied by this and rounded. Clipped at 63, two of them add within a byte.
const SCALE: f64 = 20.0;
const CLIP: f64 = 63.0;
/// The quantiles from which independent Gaussians are drawn.
const QUANTILES: usize = 1 << 16;

/// What the pool holds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Projection {
    /// Samples of the standard normal distribution.
    #[default]
    Gaussian,
    /// Its evenly spaced quantiles.
    Quantile,
    /// -1, 0 and 1, with this share of zeros.
    Sparse(f64),
    /// No pool: a Gaussian of its own for each feature and bit, as in the offline method.
    Independent,
}

/// The random vector of every feature, as runs of 64 neighbouring entries of one cyclic array.
///
/// The array is mirrored and so sums to zero. Otherwise its mean would be added once for each feature, and all keys
/// with many features would look alike.
#[derive(Clone, Debug)]
pub struct Pool {
    bits: Bits,
    /// The pool, followed by its own start so that no run wraps.
    values: Vec<i8>,
    size: u64,
    /// One for each run of a row: a multiply-shift hash of the feature gives the run's offset.
    multipliers: Vec<u64>,
    independent: bool,
    peak: u64,
    /// The mass of terms that the 16-bit kernel can take at once; 0 if it cannot be used.
    small_mass: u64,
    isa: Isa,
}

impl Pool {
    pub fn new(seed: Seed, bits: Bits, projection: Projection, size: usize) -> Self {
        let size = if projection == Projection::Independent { QUANTILES } else { size.max(2) };
        let mut rng = ChaCha8Rng::from_seed(std::array::from_fn(|i| seed.0.to_le_bytes().get(i).map_or(0, |&b| b)));
        let mut unit = || ((rng.next_u64() >> 12) as f64 + 0.5) / (1u64 << 52) as f64;
        let half = size / 2;
        let mut values: Vec<i8> = match projection {
            Projection::Gaussian => (0..half)
                .map(|_| libm::sqrt(-2.0 * libm::log(unit())) * libm::cos(std::f64::consts::TAU * unit()))
                .map(|gaussian| libm::round(gaussian * SCALE).clamp(-CLIP, CLIP) as i8)
                .collect(),
            Projection::Quantile | Projection::Independent => {
                let steps: Vec<f64> = (0..CLIP as u8).map(|v| normal_cdf((f64::from(v) + 0.5) / SCALE)).collect();
                let share = |i: usize| (size - i) as f64 / (size + 1) as f64;
                (0..half).map(|i| steps.partition_point(|&step| step < share(i)) as i8).collect()
            }
            Projection::Sparse(zeros) => {
                let ones = (libm::round((1.0 - zeros) * half as f64) as usize).max(1);
                (0..half).map(|i| i8::from(i < ones)).collect()
            }
        };
        values.extend_from_within(..);
        values[half..].iter_mut().for_each(|value| *value = -*value);
        values.resize(size, 0);
        for i in (1..size).rev() {
            values.swap(i, ((unit() * (i + 1) as f64) as usize).min(i));
        }
        Self::from_values(seed, bits, projection, values)
    }

    /// The pool with these stored values, which must not be empty.
    pub fn from_values(seed: Seed, bits: Bits, projection: Projection, mut values: Vec<i8>) -> Self {
        let size = values.len().max(1);
        values.resize(size, 0);
        (0..RUN).for_each(|i| values.push(values[i]));
        let mut sequence = Sequence::new(seed, "runs", 0);
        let peak = values.iter().map(|value| u64::from(value.unsigned_abs())).max().unwrap_or(0).max(1);
        let independent = projection == Projection::Independent;
        Self {
            bits,
            values,
            size: size as u64,
            multipliers: (0..bits.words()).map(|_| sequence.word() | 1).collect(),
            independent,
            peak,
            small_mass: if independent { 0 } else { i16::MAX as u64 / peak },
            isa: Isa::best(),
        }
    }

    #[cfg(test)]
    pub fn with_isa(self, isa: Isa) -> Self {
        Self { isa, ..self }
    }

    pub fn values(&self) -> &[i8] {
        &self.values[..self.size as usize]
    }

    pub fn bits(&self) -> Bits {
        self.bits
    }

    /// The length of a row: the bits, rounded up to whole runs.
    pub fn lanes(&self) -> usize {
        self.multipliers.len() * RUN
    }

    pub fn isa(&self) -> Isa {
        self.isa
    }

    /// The standard deviation of the values.
    pub fn deviation(&self) -> f64 {
        libm::sqrt(self.values().iter().map(|&v| f64::from(v) * f64::from(v)).sum::<f64>() / self.size as f64)
    }

    #[inline(always)]
    pub(super) fn multipliers(&self) -> &[u64] {
        &self.multipliers
    }

    #[inline(always)]
    #[allow(unsafe_code)]
    pub(super) fn run(&self, feature: u64, multiplier: u64) -> &[i8; RUN] {
        let offset = (((feature >> 16).wrapping_mul(multiplier) >> 32) * self.size) >> 32;
        debug_assert!(offset as usize + RUN <= self.values.len());
        // SAFETY: the offset is `size` times a fraction below 1, and `values` has `size + RUN` entries. This is the
        // innermost step of the kernels, where a check costs a quarter of the instructions.
        unsafe { &*self.values.as_ptr().add(offset as usize).cast() }
    }

    /// The vector of one feature, a run at a time.
    pub fn runs(&self, feature: Feature) -> impl Iterator<Item = [i8; RUN]> + '_ {
        self.multipliers.iter().map(move |&multiplier| {
            if !self.independent {
                return *self.run(feature.0, multiplier);
            }
            let mut sequence = Sequence::from_state(mix(feature.0 ^ multiplier));
            let words: [u64; RUN / 4] = std::array::from_fn(|_| sequence.word());
            let value = |j: usize| self.values.get(usize::from((words[j / 4] >> (j % 4 * 16)) as u16));
            std::array::from_fn(|j| value(j).copied().unwrap_or(0))
        })
    }

    /// How far `terms` can move a sum, if the 16-bit kernel can take them at once.
    #[inline(always)]
    pub(super) fn small_reach(&self, terms: &[Term]) -> Option<u64> {
        let mass = mass(terms);
        (mass <= self.small_mass).then_some(mass * self.peak)
    }

    /// How far `terms` can move a sum.
    #[inline]
    pub(super) fn reach(&self, terms: &[Term]) -> u128 {
        let exact = || unpack(terms).map(|(_, weight)| u128::from(weight.unsigned_abs())).sum::<u128>();
        self.small_reach(terms).map_or_else(|| exact() * u128::from(self.peak), u128::from)
    }

    /// Adds the projection of `terms`, shifted left, modulo the range of `T`.
    #[inline]
    pub(super) fn add<T: Lane>(&self, row: &mut [T], mut terms: &[Term], shift: u32) {
        if self.small_reach(terms).is_some() {
            return kernel::add_small(self.isa, self, row, terms, shift);
        }
        while let Some(&first) = terms.first() {
            let mut mass = 0;
            let small = terms.iter().take_while(|&&term| {
                mass += u64::from((term as i16).unsigned_abs()).max(1);
                mass <= self.small_mass
            });
            let mut taken = small.count();
            if taken > 0 {
                kernel::add_small(self.isa, self, row, &terms[..taken], shift);
            } else {
                taken = if first as i16 == i16::MIN { terms.len().min(2) } else { 1 };
                for (feature, weight) in unpack(&terms[..taken]) {
                    for (block, run) in row.chunks_exact_mut(RUN).zip(self.runs(feature)) {
                        kernel::add_scaled(self.isa, block, run.iter().copied(), weight.wrapping_shl(shift));
                    }
                }
            }
            terms = &terms[taken..];
        }
    }
}

/// The distribution function of the standard normal distribution.
pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / std::f64::consts::SQRT_2)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Terms;

    const ALL: [Projection; 4] =
        [Projection::Gaussian, Projection::Quantile, Projection::Sparse(0.5), Projection::Independent];

    #[test]
    fn every_pool_sums_to_zero_and_has_its_spread() {
        for (projection, deviation) in ALL.into_iter().zip([SCALE, SCALE, 0.5f64.sqrt(), SCALE]) {
            for size in [2, 7, 10_000, 10_001] {
                let pool = Pool::new(Seed(3), Bits::default(), projection, size);
                assert_eq!(pool.values().iter().map(|&v| i64::from(v)).sum::<i64>(), 0);
                assert!(size < 100 || (pool.deviation() / deviation - 1.0).abs() < 0.03, "{projection:?}");
            }
        }
    }

    #[test]
    fn every_kernel_equals_the_plain_sum() {
        let mut random = Sequence::from_state(1);
        for (projection, isa) in ALL.into_iter().flat_map(|p| Isa::available().into_iter().map(move |isa| (p, isa))) {
            let pool = Pool::new(Seed(1), Bits::new(200).unwrap(), projection, 999).with_isa(isa);
            for (len, largest) in
                [(1, 1), (2, 1), (2, 9), (31, 1), (32, 1), (519, 1), (700, 1), (50, 400), (20, 40_000), (9, 1 << 40)]
            {
                let (mut terms, mut plain) = (Terms::default(), vec![0i64; pool.lanes()]);
                for _ in 0..len {
                    let feature = Feature::from_hash(random.word());
                    let weight = if largest == 1 { 1 } else { random.below(2 * largest) as i64 - largest as i64 };
                    terms.push(feature, weight);
                    plain
                        .iter_mut()
                        .zip(pool.runs(feature).flatten())
                        .for_each(|(s, v)| *s += 8 * weight * i64::from(v));
                }
                let mut row = vec![0i64; pool.lanes()];
                pool.add(&mut row, &terms.0, 3);
                assert_eq!(row, plain, "{projection:?} {isa:?} {len} {largest}");
                assert!(u128::from(kernel::peak(isa, &row)) <= pool.reach(&terms.0) << 3);
                let mut words = [0; 4];
                kernel::signs(isa, &row, 200, &mut words);
                assert!((0..256).all(|j| (words[j / 64] >> (j % 64) & 1 == 1) == (j < 200 && plain[j] > 0)));
            }
        }
    }
}
