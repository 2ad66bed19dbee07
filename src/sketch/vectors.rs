//! Directions with a byte for each dimension. Rounding to a byte moves a cosine by about 0.001, and the dot products
//! are then integers, which every CPU computes alike.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::estimate::cosine;
use super::{Isa, multiversion};

/// Vectors of one length, end to end. Only their directions have a meaning. A row of zeros stands for no vector.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vectors {
    dimensions: usize,
    values: Vec<i8>,
}

/// Values scaled so that the largest just fits a byte.
pub fn direction(values: &[f32]) -> impl Iterator<Item = i8> {
    let largest = values.iter().fold(f32::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
    values.iter().map(move |&value| (value / largest * f32::from(i8::MAX) + 0.5f32.copysign(value)) as i8)
}

/// The vector scaled to length 1, unless it is all zeros.
pub fn unit_vector(vector: &[i8]) -> impl Iterator<Item = f32> {
    let length = libm::sqrtf(dot(vector, vector).max(1) as f32);
    vector.iter().map(move |&value| f32::from(value) / length)
}

#[inline(always)]
pub fn dot(a: &[i8], b: &[i8]) -> i32 {
    a.iter().zip(b).fold(0, |sum: i32, (&a, &b)| sum.wrapping_add(i32::from(a).wrapping_mul(b.into())))
}

/// [`dot`] by the fastest kernel of an instruction set. No value of `b` may be -128, which [`direction`] never gives.
#[inline(always)]
#[allow(unsafe_code)]
pub fn dot_by(isa: Isa, a: &[i8], b: &[i8]) -> i32 {
    #[cfg(target_arch = "x86_64")]
    if isa.has_avx2() {
        // SAFETY: an `Isa` is only made for features that the CPU has reported.
        return unsafe { dot_avx2(a, b) };
    }
    #[cfg(target_arch = "aarch64")]
    if isa.has_neon() {
        // SAFETY: as above.
        return unsafe { dot_neon(a, b) };
    }
    let _ = isa;
    dot(a, b)
}

#[cfg(target_arch = "aarch64")]
#[target_feature(enable = "neon")]
#[inline]
fn dot_neon(a: &[i8], b: &[i8]) -> i32 {
    use std::arch::aarch64::*;

    use bytemuck::cast;

    let ((a, rest_of_a), (b, rest_of_b)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let (mut lows, mut highs) = (vdupq_n_s32(0), vdupq_n_s32(0));
    for (a, b) in a.iter().zip(b).map(|(&a, &b)| (cast(a), cast(b))) {
        lows = vpadalq_s16(lows, vmull_s8(vget_low_s8(a), vget_low_s8(b)));
        highs = vpadalq_s16(highs, vmull_high_s8(a, b));
    }
    vaddvq_s32(vaddq_s32(lows, highs)).wrapping_add(dot(rest_of_a, rest_of_b))
}

/// The instruction multiplies unsigned bytes by signed ones, so the signs of `a` are first moved to `b`.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn dot_avx2(a: &[i8], b: &[i8]) -> i32 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    let ((a, rest_of_a), (b, rest_of_b)) = (a.as_chunks::<32>(), b.as_chunks::<32>());
    let mut sums = _mm256_setzero_si256();
    for (&a, &b) in a.iter().zip(b) {
        let products = _mm256_maddubs_epi16(_mm256_abs_epi8(cast(a)), _mm256_sign_epi8(cast(b), cast(a)));
        sums = _mm256_add_epi32(sums, _mm256_madd_epi16(products, _mm256_set1_epi16(1)));
    }
    cast::<_, [i32; 8]>(sums).into_iter().fold(dot(rest_of_a, rest_of_b), i32::wrapping_add)
}

multiversion! {
    fn dots(a: &[i8], b: &[i8]) -> [i32; 3] {
        [dot(a, b), dot(a, a), dot(b, b)]
    }
}

pub fn vector_cosine(a: &[i8], b: &[i8]) -> f64 {
    let [both, first, second] = dots(Isa::best(), a, b).map(f64::from);
    cosine(both, first, second)
}

/// How many billionths a cosine lies below 1. Pairs are ordered and stored by this number.
#[inline(always)]
pub fn cosine_score(cosine: f64) -> u32 {
    ((1.0 - cosine) * 1e9).round() as u32
}

impl Vectors {
    /// `len` rows of zeros.
    pub fn zeros(dimensions: usize, len: usize) -> Self {
        Self { dimensions, values: vec![0; dimensions * len] }
    }

    pub fn dimensions(&self) -> usize {
        self.dimensions
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.dimensions.max(1)
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> &[i8] {
        &self.values[index * self.dimensions..][..self.dimensions]
    }

    pub fn get_mut(&mut self, index: usize) -> &mut [i8] {
        &mut self.values[index * self.dimensions..][..self.dimensions]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[i8]> {
        self.values.chunks_exact(self.dimensions.max(1))
    }

    /// The first row sets the length of all.
    pub fn push(&mut self, vector: &[i8]) {
        debug_assert!(self.is_empty() || vector.len() == self.dimensions);
        self.dimensions = vector.len();
        self.values.extend_from_slice(vector);
    }

    /// Appends the [`direction`] of a row of sums.
    pub fn push_sums(&mut self, sums: &[i64]) {
        let scale = f64::from(i8::MAX) / sums.iter().map(|sum| sum.unsigned_abs()).fold(1, u64::max) as f64;
        self.dimensions = sums.len();
        self.values.extend(sums.iter().map(|&sum| libm::round(sum as f64 * scale) as i8));
    }

    /// Makes room for `len` vectors like those of `other`, if that has any.
    pub fn reserve_like(&mut self, other: &Self, len: usize) {
        if !other.is_empty() && self.values.capacity() == 0 {
            self.values = super::huge_vec(len * other.dimensions);
        }
    }

    /// Does nothing if `other` is empty, as it is in a run that has no vectors.
    pub fn extend_from(&mut self, other: &Self, range: Range<usize>) {
        if !other.is_empty() {
            self.dimensions = other.dimensions;
            self.values.extend_from_slice(&other.values[range.start * other.dimensions..range.end * other.dimensions]);
        }
    }

    pub fn cosine(&self, a: usize, b: usize) -> f64 {
        vector_cosine(self.get(a), self.get(b))
    }

    /// The `count` rows nearest to the one at `index`, with their cosines: nearest first, and ties by index.
    pub fn nearest(&self, index: usize, count: usize) -> Vec<(usize, f64)> {
        let others = (0..self.len()).filter(|&other| other != index);
        let mut all: Vec<(usize, f64)> = others.map(|other| (other, self.cosine(index, other))).collect();
        let order = |a: &(usize, f64), b: &(usize, f64)| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0));
        if count < all.len() {
            all.select_nth_unstable_by(count, order);
            all.truncate(count);
        }
        all.sort_unstable_by(order);
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::{Sequence, sums_cosine};

    #[test]
    fn every_kernel_gives_the_plain_dot_product() {
        let mut random = Sequence::from_state(1);
        for len in [0, 5, 32, 100, 256] {
            let mut draw =
                || (0..len).map(|_| [-127, 127, random.below(255) as i32 - 127][random.below(3)] as i8).collect();
            let (a, b): (Vec<i8>, Vec<i8>) = (draw(), draw());
            Isa::available().into_iter().for_each(|isa| assert_eq!(dot_by(isa, &a, &b), dot(&a, &b)));
        }
    }

    #[test]
    fn a_byte_for_each_dimension_keeps_the_cosine() {
        let (mut random, mut vectors) = (Sequence::from_state(3), Vectors::default());
        let rows: Vec<Vec<i64>> =
            (0..40).map(|row| (0..200).map(|_| (random.below(2001) as i64 - 700) << row).collect()).collect();
        rows.iter().for_each(|row| vectors.push_sums(row));
        for (other, cosine) in vectors.nearest(0, 100) {
            assert!((cosine - sums_cosine(&rows[0], &rows[other])).abs() < 0.002);
        }
        vectors.push_sums(&[0; 200]);
        assert_eq!((vectors.cosine(0, 40), vectors.nearest(40, 2)), (0.0, vec![(0, 0.0), (1, 0.0)]));
    }
}
