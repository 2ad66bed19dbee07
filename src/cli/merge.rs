//! `streamsig merge`.

use std::path::PathBuf;

use super::{Failure, log, run};
use crate::flow::Job;
use crate::job::RunFlags;

/// Add up the final sums of runs made apart with the same seed and settings, and find the pairs
///
/// The new run has one epoch, takes its search settings from the first run, and can be resumed.
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  streamsig merge run-1994 run-1995 --out both")]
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
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        log::configure(false, self.quiet);
        let flags =
            RunFlags { out: Some(self.out), workers: self.workers, quiet: Some(self.quiet), ..RunFlags::default() };
        run::execute(Job::prepare_merge(&self.runs, flags)?)
    }
}
