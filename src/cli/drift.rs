//! `streamsig drift`.

use std::path::PathBuf;

use serde_json::Value;

use super::log::counted;
use super::output::{Cell, OutputArgs};
use super::periods::PeriodArgs;
use super::{Failure, log};
use crate::store::Run;

const EXAMPLES: &str = "\
Examples:
  streamsig drift run --from 2001-06 --to 2001-12              two snapshots; the later includes the earlier
  streamsig drift run --from 2001-06 --separate                up to June against what came after
  streamsig drift run --from 1801..1900 --to 1901..2000        two periods, each on its own";

/// List the keys whose use changed most, with the neighbours that each gained and lost
///
/// The order is by score: the angle in degrees that a key moved beyond what keys with like counts move by chance.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The run folder
    dir: PathBuf,
    /// How many keys to list
    #[arg(short = 'k', long = "top", value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    /// How many of a key's nearest neighbours can be gained or lost
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(0..=1000))]
    neighbours: u16,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    periods: PeriodArgs,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let run = Run::open(&self.dir)?;
        let drift = self.periods.drift(&run)?;
        let ([from, to], keys) = (&drift.periods, counted(drift.shifts.len() as u64, "key"));
        log::event("drift", &format!("Comparing {} with {}: {keys} in both.", from.span, to.span), Value::Null);
        if from.span.start() == to.span.start() && run.settings.decay == 1.0 {
            log::notice("one period includes the other, which hides late changes; --separate takes each on its own");
        }
        let mut rows =
            self.output.rows(&["key", "hamming", "cosine", "gained", "lost", "score", "count_from", "count_to"])?;
        for shift in drift.shifts.iter().take(self.count as usize) {
            let [gained, lost] = drift.gained_and_lost(shift, self.neighbours.into());
            let [from, to] =
                drift.counts(shift).map(|count| Cell::Count(count as f64 / run.settings.count_unit() as f64));
            rows.row(&[
                Cell::Text(drift.key(shift)),
                Cell::Integer(shift.hamming.into()),
                Cell::Real(shift.cosine),
                Cell::List(&gained),
                Cell::List(&lost),
                Cell::Real(shift.score),
                from,
                to,
            ])?;
        }
        Ok(rows.finish()?)
    }
}
