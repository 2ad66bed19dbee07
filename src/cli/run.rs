//! `streamsig run`.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGINT, SIGTERM};

use super::progress::Progress;
use super::{Failure, log, metrics_server};
use crate::flow::{Job, Observer};
use crate::settings::{JobFile, LogFormat, RunFlags, SettingFlags};

const EXAMPLES: &str = "\
Examples:
  streamsig run corpus.txt.gz --out run                                  similar words
  streamsig run gigaword/ --epoch month --out run                        an epoch for each month
  streamsig run gigaword/ --resume --out run                             go on after a crash, or add new files
  streamsig run posts.jsonl --key field:user.name --out run              similar authors
  streamsig run articles.csv --key doc --out run                         near-duplicate documents
  tail -f feed.txt | streamsig run - --epoch wall:10s --decay 0.9 --out run";

/// Read text or features, and publish signatures and similar pairs for each epoch
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
pub struct Args {
    /// Files, folders, or - for standard input
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// A TOML file with an `inputs` list and a key for each flag. Flags win over it
    #[arg(long, value_name = "FILE")]
    job: Option<PathBuf>,
    #[command(flatten)]
    flags: RunFlags,
    #[command(flatten)]
    settings: SettingFlags,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        log::configure(self.flags.log_format == Some(LogFormat::Json), false);
        let file = self.job.as_deref().map(JobFile::read).transpose()?.unwrap_or_default();
        let (inputs, flags) =
            (if self.inputs.is_empty() { file.inputs } else { self.inputs }, self.flags.or(file.flags));
        log::configure(flags.log_format == Some(LogFormat::Json), flags.quiet == Some(true));
        execute(Job::prepare(&inputs, self.settings.or(file.settings), flags)?)
    }
}

/// The first signal asks the run to checkpoint and end. A second ends it at once, which loses nothing but time.
fn stop_on_signals() -> std::io::Result<Arc<AtomicBool>> {
    let (stop, signalled) = (Arc::<AtomicBool>::default(), Arc::<AtomicBool>::default());
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, 128 + signal, signalled.clone())?;
        signal_hook::flag::register(signal, signalled.clone())?;
        signal_hook::flag::register(signal, stop.clone())?;
    }
    Ok(stop)
}

/// Runs a job with a progress bar, and says at the end what it did.
pub fn execute(job: Job) -> Result<(), Failure> {
    let stop = stop_on_signals().map_err(|error| Failure::Other(format!("cannot listen for signals: {error}")))?;
    let progress = Progress::start(&job);
    if let Some(address) = job.flags.metrics.as_deref().filter(|_| job.process == 0 || job.flags.hosts.is_some()) {
        let bound = metrics_server::serve(address, progress.metrics.clone());
        let bound = bound.map_err(|error| Failure::Other(format!("cannot serve metrics at {address}: {error}")))?;
        progress.say(|| {
            log::event(
                "metrics",
                &format!("Metrics are at http://{bound}/metrics"),
                serde_json::json!({ "address": bound }),
            )
        });
    }
    let listener = progress.clone();
    let outcome = job.run(Observer {
        metrics: progress.metrics.clone(),
        events: Arc::new(move |event| listener.hear(event)),
        stop,
    });
    progress.finish(outcome.is_ok());
    Ok(outcome?)
}
