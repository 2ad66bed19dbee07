//! Van Durme and Lall (2010): what the length of a signature and the size of the pool do to the error.

use super::{Study, error_axis, lengths};
use crate::eval::section::row;
use crate::eval::stats::ideal_error;
use crate::eval::{Result, Section, Table};
use crate::report::{Axis, Mark, Plot, Series};
use crate::settings::Settings;
use crate::sketch::{Bits, Projection, Sequence, Signature, Signatures, mix};

/// The paper's Table 1: bits, online and offline.
const TABLE_1: [(usize, f64, f64); 5] =
    [(16, 0.2885, 0.2892), (32, 0.2112, 0.2095), (64, 0.1486, 0.1506), (128, 0.1081, 0.1083), (256, 0.0769, 0.0755)];
/// The most pairs that one cloud shows.
const PLOTTED: usize = 4000;

fn in_paper(bits: Bits) -> Option<(f64, f64)> {
    TABLE_1.iter().find(|entry| entry.0 == bits.get()).map(|entry| (entry.1, entry.2))
}

/// Table 1 and Figures 1 and 2.
pub fn by_length(study: &Study<'_>) -> Result<Section> {
    let (pairs, lengths) = (&study.all, lengths(16, 1024));
    let longest = lengths[lengths.len() - 1];
    let errors = study.averaged(&[Projection::Independent, study.settings.projection], |&projection, settings| {
        let signatures = study.vocabulary.sign(&Settings { bits: longest, projection, ..settings }, &pairs.words)?;
        Ok(lengths.iter().map(|&bits| pairs.error(&signatures, bits)).collect())
    })?;
    let columns = ["bits", "online", "offline", "ideal", "paper, online", "paper, offline"];
    let mut table = Table::new("Error by signature length (2010, Table 1)", columns);
    for (at, &bits) in lengths.iter().enumerate() {
        let (online, offline) = in_paper(bits).unzip();
        table.push(row![bits.get(), errors[1][at], errors[0][at], ideal_error(&pairs.truth, bits), online, offline]);
    }
    let bits_axis = || Axis::log("bits").ticks(lengths.iter().map(|bits| (bits.get() as f64, bits.get().to_string())));
    let curves = [(1, Mark::Line), (2, Mark::Line), (4, Mark::Points), (3, Mark::Dashed)];
    let summary =
        Plot::new("Error by length", bits_axis(), error_axis()).with(curves.map(|(y, mark)| table.column(y, mark)));

    let signatures = study.vocabulary.sign(&Settings { bits: longest, ..study.settings.clone() }, &pairs.words)?;
    let points = |bits| pairs.truth.iter().copied().zip(pairs.estimates(&signatures, bits)).take(PLOTTED);
    let least = if pairs.truth.iter().any(|&cosine| cosine < 0.0) { -1.0 } else { 0.0 };
    let scatter = |bits: Bits| {
        let (x, y) = (Axis::linear("true cosine").range(least, 1.0), Axis::linear("estimate").range(-1.0, 1.0));
        Plot::new(&format!("Estimated against true cosine, {} bits (Figure 1)", bits.get()), x, y).with([
            Series::new("", Mark::Cloud, points(bits)),
            Series::new("", Mark::Dashed, [(least, least), (1.0, 1.0)]),
        ])
    };
    let mut jitter = Sequence::new(study.settings.seed, "jitter", 0);
    let strips = lengths.iter().map(|&bits| {
        let spread = |(truth, estimate): (f64, f64)| {
            (bits.get() as f64 * libm::exp2(0.6 * (jitter.unit() - 0.5)), (estimate - truth).abs())
        };
        Series::new("", Mark::Cloud, points(bits).take(PLOTTED / 4).map(spread)).colour(0)
    });
    let spread =
        Plot::new("Error of single pairs (Figure 2)", bits_axis(), Axis::linear("absolute error")).with(strips);
    let scatters = lengths.iter().copied().filter(|bits| [32, 256].contains(&bits.get())).map(scatter);
    Ok(Section::new("Signature length")
        .text(
            "Online signatures read their random values from the pool. Offline ones give each feature and bit a \
             Gaussian of its own. The ideal is what independent projections are expected to give on these pairs; \
             single seeds scatter around it, since many words share their heaviest features. Estimates are not clamped.",
        )
        .table(table)
        .plots([summary, spread].into_iter().chain(scatters)))
}

/// The panel's signatures by Algorithm 1 as printed, where each bit has a hash function of its own into the pool.
fn sign_bit_by_bit(study: &Study<'_>, settings: &Settings) -> Signatures {
    let (pool, mut signatures) = (settings.pool(), Signatures::new(settings.bits));
    let (values, salt) = (pool.values(), Sequence::new(settings.seed, "bit by bit", 0).word());
    for &word in &study.panel.words {
        let mut sums = vec![0i64; settings.bits.get()];
        for (feature, weight) in study.vocabulary.vector(word).iter() {
            let mut places = Sequence::from_state(mix(feature.hash() ^ salt));
            for sum in &mut sums {
                *sum = sum.saturating_add(weight.saturating_mul(values[places.below(values.len())].into()));
            }
        }
        signatures.push(Signature::from_sums(settings.bits, &sums).words());
    }
    signatures
}

/// Figure 3.
pub fn by_pool_size(study: &Study<'_>) -> Result<Section> {
    const SIZES: [usize; 7] = [4, 10, 30, 100, 1000, 10_000, 100_000];
    // The printed algorithm has no centring, so its vectors would not be those of the true cosines.
    let is_centred = study.text.rarity.is_some();
    let errors = study.averaged(&SIZES, |&pool_size, settings| {
        let [gaussian, quantile] = [Projection::Gaussian, Projection::Quantile].map(|projection| Settings {
            pool_size,
            projection,
            ..settings.clone()
        });
        let printed = (!is_centred).then(|| study.panel.error(&sign_bit_by_bit(study, &gaussian), settings.bits));
        Ok(vec![study.panel_error(&gaussian)?, study.panel_error(&quantile)?, printed.unwrap_or(f64::NAN)])
    })?;
    let bits = study.settings.bits;
    let columns = ["pool size", "gaussian", "quantile", "gaussian, a hash for each bit", "paper"];
    let mut table = Table::new(format!("Error by pool size at {} bits (2010, Figure 3)", bits.get()), columns);
    for (size, errors) in SIZES.into_iter().zip(errors) {
        let paper = in_paper(bits).filter(|_| size == 10_000).map(|paper| paper.0);
        table.push(row![size, errors[0], errors[1], errors[2], paper]);
    }
    let plot = Plot::new("Error by pool size", Axis::log("pool size"), error_axis()).with(table.lines());
    Ok(Section::new("Pool size")
        .text(
            "A run takes 64 neighbouring entries of the pool for each hash, which is faster than the paper's hash for \
             each bit and needs a larger pool. The paper finds 100 entries reasonable and 10,000 enough.",
        )
        .table(table)
        .plots([plot]))
}
