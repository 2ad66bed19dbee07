//! The statistics of the experiments. One that has nothing to go by is NaN, which tables show as empty.

use crate::search::documents::binomial;
use crate::sketch::{Bits, bits_cosine};

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// The share of the answers that are yes.
pub fn share(answers: impl IntoIterator<Item = bool>) -> f64 {
    mean(answers.into_iter().map(f64::from))
}

/// The mean of each column of rows of one length.
pub fn column_means(rows: &[Vec<f64>]) -> Vec<f64> {
    (0..rows.first().map_or(0, Vec::len)).map(|column| mean(rows.iter().map(|row| row[column]))).collect()
}

/// The rank of each value, where equal values share the mean of their ranks.
fn ranks(values: &[f64]) -> Vec<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = |&value: &f64| sorted.partition_point(|&v| v < value) + sorted.partition_point(|&v| v <= value);
    values.iter().map(|value| rank(value) as f64 / 2.0).collect()
}

/// Spearman's rank correlation.
pub fn spearman(a: &[f64], b: &[f64]) -> f64 {
    let middle = a.len() as f64 / 2.0;
    let (a, b) = (ranks(a), ranks(b));
    let moment = |x: &[f64], y: &[f64]| mean(x.iter().zip(y).map(|(x, y)| (x - middle) * (y - middle)));
    moment(&a, &b) / libm::sqrt(moment(&a, &a) * moment(&b, &b))
}

/// The mean absolute error that perfectly independent projections are expected to make on these true cosines. The
/// Hamming distance is then binomial. Cosines are rounded to a thousandth, so that each is worked out once.
pub fn ideal_error(cosines: &[f64], bits: Bits) -> f64 {
    let mut known = hashbrown::HashMap::new();
    mean(cosines.iter().map(|cosine| libm::round(cosine * 1000.0)).map(|thousandths| {
        *known.entry(thousandths as i32).or_insert_with(|| {
            let cosine = thousandths / 1000.0;
            let chances = binomial(bits.get(), libm::acos(cosine) / std::f64::consts::PI);
            chances.iter().zip(0..).map(|(chance, hamming)| chance * (bits_cosine(hamming, bits) - cosine).abs()).sum()
        })
    }))
}

/// Definition 1 of Stein (2007), over the pairs of true and embedded similarities that a threshold has let through.
pub fn stress(pairs: impl IntoIterator<Item = (f64, f64)>) -> f64 {
    let add = |(error, size), (truth, embedded): (f64, f64)| {
        (error + (truth - embedded) * (truth - embedded), size + truth * truth)
    };
    let (error, size): (f64, f64) = pairs.into_iter().fold((0.0, 0.0), add);
    error / size
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Sequence;

    #[test]
    fn spearman_without_ties_follows_the_formula_of_rank_differences() {
        let mut random = Sequence::from_state(3);
        let (a, b) = (random.choose(40, 40), random.choose(40, 40));
        let squares: usize = a.iter().zip(&b).map(|(a, b)| a.abs_diff(*b).pow(2)).sum();
        let cubed = |ranks: &[usize]| ranks.iter().map(|&rank| rank.pow(3) as f64).collect::<Vec<_>>();
        let plain = 1.0 - 6.0 * squares as f64 / (40.0 * (40.0 * 40.0 - 1.0));
        assert!((spearman(&cubed(&a), &cubed(&b)) - plain).abs() < 1e-12);
    }

    #[test]
    fn spearman_gives_ties_their_mean_rank() {
        // The ranks 1, 2.5, 2.5, 4 against 1, 2, 3, 4 have a covariance of 4.5 and variances of 4.5 and 5.
        assert!((spearman(&[1.0, 7.0, 7.0, 9.0], &[1.0, 2.0, 3.0, 4.0]) - 0.9f64.sqrt()).abs() < 1e-12);
        assert!(spearman(&[1.0, 1.0], &[1.0, 2.0]).is_nan() && spearman(&[], &[]).is_nan());
    }

    #[test]
    fn the_ideal_error_is_that_of_simulated_bits() {
        let (mut random, bits) = (Sequence::from_state(5), Bits::new(64).unwrap());
        // At a cosine of one half, a third of the bits differ.
        let mut estimate = || bits_cosine((0..64).filter(|_| random.below(3) == 0).count() as u32, bits);
        let simulated = mean((0..20_000).map(|_| (estimate() - 0.5).abs()));
        assert!((ideal_error(&[0.5], bits) - simulated).abs() < 0.003);
        assert!(ideal_error(&[1.0], bits) < 1e-9);
    }

    #[test]
    fn stress_is_squared_error_over_squared_truth() {
        assert_eq!(stress([(1.0, 0.5), (0.5, 1.0)]), 0.5 / 1.25);
        assert!(stress([]).is_nan());
    }
}
