//! Estimates of the cosine between two keys, from less or more of what is known of them.

use super::Bits;

pub(super) fn cosine(dot: f64, a_squared: f64, b_squared: f64) -> f64 {
    if a_squared > 0.0 && b_squared > 0.0 { (dot / libm::sqrt(a_squared * b_squared)).clamp(-1.0, 1.0) } else { 0.0 }
}

/// From two signatures: cos(π · hamming / bits).
pub fn bits_cosine(hamming: u32, bits: Bits) -> f64 {
    libm::cos(std::f64::consts::PI * f64::from(hamming) / bits.get() as f64)
}

/// The greatest distance whose estimate is at least `threshold`.
pub fn max_hamming(threshold: f64, bits: Bits) -> u32 {
    // The margin keeps a distance whose cosine is the threshold but for rounding, such as half the bits and 0.
    (0..=bits.get() as u32).take_while(|&h| bits_cosine(h, bits) >= threshold - 1e-12).last().unwrap_or(0)
}

/// From one key's sums and the other's signature.
///
/// For Gaussian projections, the mean of the sums signed by the other's bits, over the mean of their sizes, is the
/// cosine.
pub fn asymmetric_cosine(sums: &[i64], signature: &[u64]) -> f64 {
    let (mut signed, mut total) = (0.0, 0.0);
    for (j, &sum) in sums.iter().enumerate() {
        signed += if signature[j / 64] >> (j % 64) & 1 == 1 { sum as f64 } else { -(sum as f64) };
        total += (sum as f64).abs();
    }
    if total > 0.0 { signed / total } else { 0.0 }
}

/// From both keys' sums.
pub fn sums_cosine(a: &[i64], b: &[i64]) -> f64 {
    let dot = |a: &[i64], b: &[i64]| a.iter().zip(b).map(|(&a, &b)| a as f64 * b as f64).sum::<f64>();
    cosine(dot(a, b), dot(a, a), dot(b, b))
}
