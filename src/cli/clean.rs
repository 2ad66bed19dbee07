//! `streamsig clean`.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::log::{self, counted, grouped, quoted};
use super::{Audience, Failure};
use crate::clean::{Cleaned, Cleaning, Survivor};
use crate::metrics::Metrics;
use crate::settings::LogFormat;

const EXAMPLES: &str = "\
Examples:
  streamsig run shards/ --key doc --out run
  streamsig clean run --out clean/
  streamsig clean run --out longest/ --survivor longest
  streamsig clean train --out clean/ --against test";

/// Write the inputs of a run of documents again, without the duplicates
///
/// Each file keeps its name, format and compression, and each record that stays keeps its bytes. No input is changed.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The run folder
    dir: PathBuf,
    /// The folder for the new files
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Which document of a cluster stays
    #[arg(long, default_value = "first")]
    survivor: Survivor,
    /// Drop nothing, and add the fields streamsig_cluster and streamsig_verdict to each record
    #[arg(long)]
    annotate: bool,
    /// Also drop the documents that match one of this other run, such as a test set
    #[arg(long, value_name = "DIR2")]
    against: Option<PathBuf>,
    /// How notices and the summary are written to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// Print errors only
    #[arg(short, long)]
    quiet: bool,
}

fn show_progress(bar: &ProgressBar, metrics: &Metrics) {
    while !bar.is_finished() {
        let (read, all) = (metrics.read_bytes.get(), metrics.input_bytes.get());
        let template = if all == 0 {
            "{spinner} {elapsed}  finding what to drop"
        } else {
            "{bar:24} {percent:>3}%, {eta} left  writing"
        };
        bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
        bar.set_length(all);
        bar.set_position(read.min(all));
        bar.tick();
        std::thread::sleep(Duration::from_millis(100));
    }
}

impl Args {
    fn summarize(&self, Cleaned { files, kept, duplicates, matches, others }: Cleaned, seconds: f64) {
        let (dropped, out) = (duplicates + matches, quoted(&self.out.to_string_lossy()));
        let (all, share) =
            (counted(kept + dropped, "document"), 100.0 * dropped as f64 / (kept + dropped).max(1) as f64);
        let mut lines = vec![if self.annotate {
            format!("Marked {} of {all} keep and {} drop ({share:.1}%).", grouped(kept), grouped(dropped))
        } else {
            format!("Kept {} of {all} and dropped {} ({share:.1}%).", grouped(kept), grouped(dropped))
        }];
        if let Some(other) = &self.against {
            lines.push(format!("  duplicates: {}", grouped(duplicates)));
            lines.push(format!("  matches of a document in {}: {}", other.display(), grouped(matches)));
        }
        lines.extend(
            (others > 0)
                .then(|| format!("  malformed or filtered records, which stay as they are: {}", grouped(others))),
        );
        lines.push(format!("Wrote {} to {out} in {seconds:.1} s.", counted(files, "file")));
        let fields = json!({ "files": files, "kept": kept, "dropped": dropped, "duplicates": duplicates, "matches": matches,
            "others": others, "seconds": seconds });
        log::event("summary", &lines.join("\n"), fields);
    }

    pub fn run(self) -> Result<(), Failure> {
        log::configure(self.log_format == LogFormat::Json, self.quiet);
        let (began, audience) = (Instant::now(), Audience::current());
        let is_shown = audience.is_none() && std::io::stderr().is_terminal() && !log::is_json() && !self.quiet;
        let (metrics, stop) =
            audience.map(|audience| (audience.metrics.clone(), audience.stop.clone())).unwrap_or_default();
        let bar = if is_shown { ProgressBar::no_length() } else { ProgressBar::hidden() };
        if is_shown {
            let (bar, metrics) = (bar.clone(), metrics.clone());
            std::thread::spawn(move || show_progress(&bar, &metrics));
        }
        let cleaning = Cleaning {
            run: self.dir.clone(),
            out: self.out.clone(),
            survivor: self.survivor,
            annotates: self.annotate,
            against: self.against.clone(),
            stop,
        };
        let outcome = cleaning.run(&metrics, &|notice| bar.suspend(|| log::notice(&notice)));
        bar.finish_and_clear();
        self.summarize(outcome?, began.elapsed().as_secs_f64());
        Ok(())
    }
}
