//! `streamsig report`.

use std::path::PathBuf;

use serde_json::Value;

use super::periods::PeriodArgs;
use super::reading::cosine;
use super::{Failure, log};
use crate::query::Drift;
use crate::report::Overview;
use crate::store::{AtPath, Run};

const EXAMPLES: &str = "\
Examples:
  streamsig report run                                         writes run/report.html
  streamsig report run --from 1801..1900 --to 1901..2000 --out centuries.html";

/// Write one HTML page for a run, with a search box, a slider over the epochs, plots, drift, communities and clusters
///
/// The page opens from disk and loads nothing. Drift takes each period on its own where the run has --keep-sums.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The run folder
    dir: PathBuf,
    /// The page [default: DIR/report.html]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// The least cosine of a pair that joins two keys in a cluster [default: the run's, or else 0.9]
    #[arg(long, value_name = "COSINE", value_parser = cosine, allow_negative_numbers = true)]
    threshold: Option<f64>,
    /// The megabytes of signatures and vectors in the page. The slider has as many epochs as fit
    #[arg(long, value_name = "MB", default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..=500))]
    max_size: u16,
    #[command(flatten)]
    periods: PeriodArgs,
}

impl Args {
    /// The drift that was asked for, or else the best that the run allows, or else why there is none.
    fn drift(&self, run: &Run) -> Result<Result<Drift, &'static str>, Failure> {
        let mut periods = self.periods.clone();
        if periods.from.is_none() && periods.to.is_none() && !periods.separate {
            let (manifests, newest) = (run.manifests()?, run.manifest(None)?);
            let halfway = match PeriodArgs::halfway(&manifests, &newest) {
                _ if run.settings.is_documents() => return Ok(Err("Documents never change, so they have no drift.")),
                None => return Ok(Err("The run has one epoch, so there is nothing to compare it with.")),
                Some(halfway) => halfway,
            };
            periods.separate = halfway.sums.is_some() && newest.sums.is_some() && run.settings.decay == 1.0;
        }
        periods.drift(run).map(Ok)
    }

    pub fn run(self) -> Result<(), Failure> {
        let run = Run::open(&self.dir)?;
        let (drift, bytes) = (self.drift(&run)?, u64::from(self.max_size) * 1_000_000);
        let html = Overview { run: &run, drift, threshold: self.threshold, bytes }.html()?;
        let path = self.out.unwrap_or_else(|| self.dir.join("report.html"));
        std::fs::write(&path, &html).at("write", &path)?;
        let message = format!("Wrote {} ({:.1} MB). Open it in a browser.", path.display(), html.len() as f64 / 1e6);
        log::event("report", &message, Value::Null);
        Ok(())
    }
}
