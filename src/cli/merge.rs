//! `streamsig merge`.

use std::path::PathBuf;

use super::{Failure, log, run};
use crate::runtime::Prepared;
use crate::settings::{LogFormat, Rank, RunFlags, Search, SettingFlags};

const EXAMPLES: &str = "\
Examples:
  streamsig merge run-1994 run-1995 --out both
  streamsig merge run --top 50 --min-count 3 --out wider      search one run anew, without reading its input";

/// Add up the final sums of runs made apart with the same seed and settings, and find the pairs
///
/// The new run has one epoch and can be resumed. It searches as the first run did, unless flags say otherwise.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The finished runs
    #[arg(value_name = "DIR", required = true)]
    runs: Vec<PathBuf>,
    /// The folder for the new run
    #[arg(short, long, value_name = "DIR")]
    out: PathBuf,
    /// Threads [default: the cores available]
    #[arg(long, value_name = "N")]
    workers: Option<usize>,
    /// Print only errors
    #[arg(short, long)]
    quiet: bool,
    /// How notices are written to standard error [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    /// Keys with a lower count stay out of the snapshot and the pairs
    #[arg(long, value_name = "COUNT", help_heading = "Pairs")]
    min_count: Option<f64>,
    /// Neighbours for each key; 0 for no cap, which needs a threshold
    #[arg(long, value_name = "N", help_heading = "Pairs")]
    top: Option<usize>,
    /// The least cosine of a pair
    #[arg(long, value_name = "COSINE", allow_negative_numbers = true, help_heading = "Pairs")]
    threshold: Option<f64>,
    /// For documents, instead of --threshold: the least share of their shingles that two have in common
    #[arg(long, value_name = "J", help_heading = "Pairs")]
    jaccard: Option<f64>,
    /// How pairs are found; scan is exact in Hamming space
    #[arg(long, help_heading = "Pairs")]
    search: Option<Search>,
    /// What chooses a key's pairs and gives their cosine
    #[arg(long, value_name = "BY", help_heading = "Pairs")]
    rank: Option<Rank>,
    /// What an approximate search sets its own parameters to reach
    #[arg(long, value_name = "SHARE", help_heading = "Pairs")]
    recall: Option<f64>,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let Self { runs, out, workers, quiet, log_format, min_count, top, threshold, jaccard, search, rank, recall } =
            self;
        log::configure(log_format == Some(LogFormat::Json), quiet);
        let flags = RunFlags { out: Some(out), workers, quiet: Some(quiet), ..RunFlags::default() };
        let given =
            SettingFlags { min_count, top, threshold, jaccard, search, rank, recall, ..SettingFlags::default() };
        run::execute(Prepared::merge(&runs, given, flags)?)
    }
}
