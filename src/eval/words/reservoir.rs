//! Van Durme and Lall (2011): the two approximations on which reservoir counting rests.

use super::{Study, error_axis};
use crate::eval::section::row;
use crate::eval::stats::mean;
use crate::eval::{Result, Section, Table};
use crate::report::{Axis, Mark, Plot, Series};
use crate::settings::Settings;
use crate::sketch::{Projection, Seed, Sequence, expected_accepts, expected_ones};

/// The paper's Table 1: k, n, m, and the mean of its simulated and of its expected accepts.
const TABLE_1: [([usize; 3], f64, f64); 5] = [
    ([10, 20, 10], 3.80, 4.02),
    ([10, 20, 1000], 37.96, 39.31),
    ([50, 150, 1000], 101.30, 101.83),
    ([100, 1100, 100], 8.88, 8.72),
    ([100, 10_100, 10], 0.13, 0.10),
];
const TRIALS: usize = 2000;

/// Figure 1.
pub fn by_zeros(study: &Study<'_>) -> Result<Section> {
    const SHARES: [f64; 8] = [0.0, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9];
    let projections: Vec<_> = SHARES.into_iter().map(Projection::Sparse).chain([Projection::Gaussian]).collect();
    let errors = study
        .averaged(&projections, |&projection, settings| {
            Ok(vec![study.panel_error(&Settings { projection, ..settings })?])
        })?
        .concat();
    let caption = format!("Error by share of zeros at {} bits (2011, Figure 1)", study.settings.bits.get());
    let mut table = Table::new(caption, ["share of zeros", "sparse", "gaussian"]);
    SHARES.into_iter().zip(&errors).for_each(|(share, &error)| table.push(row![share, error, errors[SHARES.len()]]));
    let plot = Plot::new("Error by share of zeros", Axis::linear("share of zeros"), error_axis())
        .with([table.column(1, Mark::Line), table.column(2, Mark::Dashed)]);
    Ok(Section::new("Sparse projections")
        .text(
            "A sparse pool holds only -1, 0 and 1. It serves words with many features of like weight, and fails those \
             that one feature dominates. The paper settles on a half of zeros.",
        )
        .table(table)
        .plots([plot]))
}

/// Table 1 and Figure 2. They need no corpus.
pub fn updates(seed: Seed) -> Section {
    const SIZE: usize = 255;
    let mut random = Sequence::new(seed, "updates", 0);
    let columns = ["k", "n", "m", "simulated", "expected", "paper, simulated", "paper, expected"];
    let mut accepts = Table::new("Accepted updates (2011, Table 1)", columns);
    for ([k, n, m], theirs, their_expected) in TABLE_1 {
        let simulated = mean((0..TRIALS).map(|_| (n + 1..=n + m).filter(|&at| random.below(at) < k).count() as f64));
        accepts.push(row![k, n, m, simulated, expected_accepts(k as f64, n as f64, m as f64), theirs, their_expected]);
    }

    let mut ones = Table::new("Ones in a reservoir of 255 (2011, Figure 2)", ["s", "u", "simulated", "expected"]);
    let mut series = Vec::new();
    for (colour, start) in [0, 64, 128, 192].into_iter().enumerate() {
        let expected = |updates: usize| expected_ones(SIZE as f64, start as f64, updates as f64);
        let simulated = [10, 100, 250, 500, 1000].map(|updates| {
            let mut trial = || (0..updates).fold(start, |ones, _| ones + usize::from(random.below(SIZE) >= ones));
            let simulated = mean((0..TRIALS).map(|_| trial() as f64));
            ones.push(row![start, updates, simulated, expected(updates)]);
            (updates as f64, simulated)
        });
        let curve = (0..=1000).step_by(10).map(|updates| (updates as f64, expected(updates)));
        series.push(Series::new(&format!("s = {start}"), Mark::Points, simulated).colour(colour));
        series.push(Series::new("", Mark::Dashed, curve).colour(colour));
    }
    let title = "Simulated (points) and expected (lines) ones";
    let plot = Plot::new(title, Axis::linear("accepted updates, u"), Axis::linear("ones")).with(series);
    Section::new("Reservoir updates")
        .text(format!(
            "A reservoir of size k that has seen n unit updates takes m more in one step, by two expected values: how \
             many it accepts, and how many ones it holds once u have been accepted on top of s. Each stands here \
             beside the mean of {TRIALS} simulations that flip every coin."
        ))
        .table(accepts)
        .table(ones)
        .plots([plot])
}
