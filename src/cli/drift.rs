//! `streamsig drift`.

use std::path::PathBuf;

use serde_json::Value;

use super::log::counted;
use super::output::{Cell, OutputArgs};
use super::periods::PeriodArgs;
use super::{Failure, log};
use crate::error::ErrorKind;
use crate::query::{Query, Tracker, find_key};
use crate::store::Run;

const EXAMPLES: &str = "\
Examples:
  streamsig drift run --from 2001-06 --to 2001-12              two snapshots; the later includes the earlier
  streamsig drift run --from 2001-06 --separate                up to June against what came after
  streamsig drift run --from 1801..1900 --to 1901..2000        two periods, each on its own
  streamsig drift run mouse                                    one key, epoch by epoch";

/// List the keys whose use changed most, with the neighbours that each gained and lost
///
/// The order is by score: the angle in degrees that a key moved beyond what keys with like counts move by chance.
/// With a KEY, it lists that key in each epoch instead: its count, its cosine with the first row, and its neighbours.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The run folder
    dir: PathBuf,
    /// Follow this key through all epochs, or from --from to --to; put -- before one that starts with a dash
    #[arg(allow_negative_numbers = true, conflicts_with_all = ["count", "all_keys"])]
    key: Option<String>,
    /// How many keys to list
    #[arg(short = 'k', long = "top", value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    /// How many of a key's nearest neighbours are listed, or can be gained or lost
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(0..=1000))]
    neighbours: u16,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    periods: PeriodArgs,
}

impl Args {
    /// An epoch that lacks the key has no row.
    fn follow(&self, run: &Run, key: &str) -> Result<(), Failure> {
        let (mut tracker, mut rows) = (Tracker::new(run), None);
        for period in self.periods.each_epoch(run)? {
            let period = period?;
            let Some(rank) = find_key(&period.snapshot.keys, &run.settings, key) else { continue };
            let rows = match &mut rows {
                Some(rows) => rows,
                None => rows.insert(self.output.rows(&["epoch", "count", "cosine", "neighbours"])?),
            };
            let epoch = &period.span.last;
            let named = format!("{} ({})", epoch.index, epoch.label);
            rows.row(&[
                if rows.is_table() { Cell::Text(named.as_bytes()) } else { Cell::Integer(epoch.index.0.into()) },
                Cell::Count(period.snapshot.counts[rank] as f64 / run.settings.count_unit() as f64),
                Cell::Real(tracker.cosines(&period, &[rank])?[0]),
                Cell::List(&period.neighbours(rank, self.neighbours.into())),
            ])?;
        }
        let Some(rows) = rows else {
            // If the newest epoch lacks it too, this says why, and suggests other spellings.
            let view = run.view(run.manifest(None)?)?;
            Query::new(&view, None)?.rank(key)?;
            return Err(Failure::of(
                ErrorKind::NotFound,
                format!("'{key}' reaches --min-count in none of these epochs"),
            ));
        };
        Ok(rows.finish()?)
    }

    pub fn run(self) -> Result<(), Failure> {
        let run = Run::open(&self.dir)?;
        if let Some(key) = &self.key {
            return self.follow(&run, key);
        }
        let drift = self.periods.drift(&run)?;
        let ([from, to], keys) = (&drift.periods, counted((drift.shifts.len() + drift.left_out) as u64, "key"));
        log::event("drift", &format!("Comparing {} with {}: {keys} in both.", from.span, to.span), Value::Null);
        if drift.left_out > 0 {
            log::notice(&format!(
                "numbers and punctuation are left out: {}; --all-keys lists them",
                counted(drift.left_out as u64, "key")
            ));
        }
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
