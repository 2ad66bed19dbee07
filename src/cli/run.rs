//! `streamsig run`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::progress::Progress;
use super::{Failure, log, metrics_server};
use crate::api::Job;
use crate::cluster::CHILD_VARIABLE;
use crate::error::{Error, ErrorKind};
use crate::runtime::{Observer, Prepared};
use crate::settings::{Call, LogFormat};

const EXAMPLES: &str = "\
Examples:
  streamsig run corpus.txt.gz --job meaning --out run                    similar words
  streamsig run gigaword/ --epoch month --out run                        an epoch for each month
  streamsig run gigaword/ --resume --out run                             go on after a crash, or add new files
  streamsig run posts.jsonl --key field:user.name --out run              similar authors
  streamsig run articles.csv --key doc --out run                         near-duplicate documents
  tail -f feed.txt | streamsig run - --epoch wall:10s --decay 0.9 --out run";

/// What `run -h` prints. It fits a terminal of 80 columns and 24 lines.
pub const SHORT_HELP: &str = "\
Read text, and publish signatures and similar pairs for each epoch.

Usage: streamsig run INPUT... --out DIR [--job NAME] [OPTIONS]

Start from a built-in job. `streamsig jobs` lists them all, and prints each.
  --job meaning        words that mean the same
  --job replay         similar words for each month of a dated archive
  --job short-records  duplicates among titles, names or citations
  --job passages       an index of sources, to find copied passages in

The options that are needed most, which win over the job's:
  --out DIR            the folder for the results
  --key doc            find duplicate documents; field:NAME compares authors
  --text-field NAME    the column that holds the text [default: text]
  --epoch month        a result for each month; also year, file, records:N ...
  --time-field NAME    the column that holds the date
  --resume             go on after a stop or a crash, or add new input
  --follow             keep reading as the inputs grow

An INPUT is a file, a folder, a URL of S3 or Kafka, or - for standard input.
`streamsig run --help` has every option, in groups, and examples.
";

/// Read text or features, and publish signatures and similar pairs for each epoch
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
pub struct Args {
    #[command(flatten)]
    call: Call,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        log::configure(self.call.flags.log_format == Some(LogFormat::Json), false);
        let call = self.call.with_job_file()?;
        log::configure(call.flags.log_format == Some(LogFormat::Json), call.flags.quiet == Some(true));
        run(call)
    }
}

/// The command is a [`Job`] with signals, a progress bar and a metrics endpoint around it.
pub fn run(call: Call) -> Result<(), Failure> {
    feed_watchdog().map_err(Error::no_thread)?;
    let child = std::env::var(CHILD_VARIABLE).ok().and_then(|number| number.parse().ok());
    execute(Job::of(call).prepare(None, child)?)
}

/// The job catches a panic and ends with its message. This adds the place, and keeps quiet about the panics that stand
/// for a corrupt input.
fn report_panics() {
    std::panic::set_hook(Box::new(|panic| {
        if let Some(place) = panic.location().filter(|_| !crate::input::panic_is_caught()) {
            log::error(&format!("internal error at {place}: {}", panic.payload_as_str().unwrap_or("no message")));
        }
    }));
}

/// The first signal asks the run to checkpoint and end. A second ends it at once, which loses nothing but time.
/// Each of `flags` is set.
fn stop_on_signals(flags: [&Arc<AtomicBool>; 2]) -> std::io::Result<()> {
    let signalled = Arc::<AtomicBool>::default();
    let stop_on =
        |signal| flags.iter().try_for_each(|&flag| signal_hook::flag::register(signal, flag.clone()).map(drop));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, 128 + signal, signalled.clone())?;
        signal_hook::flag::register(signal, signalled.clone())?;
        stop_on(signal)?;
    }
    // A closed terminal often sends this twice, so it never counts as the second signal.
    if !is_ignored(SIGHUP) {
        stop_on(SIGHUP)?;
    }
    Ok(())
}

/// Tells systemd again and again that this process is not frozen, if its unit has a `WatchdogSec`.
fn feed_watchdog() -> std::io::Result<()> {
    let Some(limit) = sd_notify::watchdog_enabled() else { return Ok(()) };
    let feed = move || loop {
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Watchdog]);
        std::thread::sleep(limit / 3);
    };
    std::thread::Builder::new().name("watchdog".into()).spawn(feed).map(drop::<std::thread::JoinHandle<()>>)
}

/// Whether whoever started the process has said to ignore a signal, as `nohup` does.
#[allow(unsafe_code)]
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Runs a job with a progress bar, and says at the end what it did.
pub fn execute(job: Prepared) -> Result<(), Failure> {
    report_panics();
    // The run also sets `stop` when a peer was asked to.
    let (stop, was_asked, is_apart) = (Arc::default(), Arc::default(), job.is_started_apart());
    stop_on_signals([&was_asked, &stop])
        .map_err(|error| Failure::of(ErrorKind::Io, format!("cannot listen for signals: {error}")))?;
    let progress = Progress::start(&job);
    if let Some(address) = job.flags.metrics.as_deref().filter(|_| job.process == 0 || job.flags.hosts.is_some()) {
        let bound = metrics_server::serve(address, progress.metrics.clone());
        let bound =
            bound.map_err(|error| Failure::of(ErrorKind::Io, format!("cannot serve metrics at {address}: {error}")))?;
        progress.say(|| {
            log::event(
                "metrics",
                &format!("Metrics are at http://{bound}/metrics"),
                serde_json::json!({ "address": bound }),
            )
        });
    }
    let listener = progress.clone();
    let outcome = job.execute(&Observer {
        metrics: progress.metrics.clone(),
        hear: Arc::new(move |happening| listener.hear(happening)),
        stop,
    });
    progress.finish(outcome.as_ref().ok());
    // Exit 0 would tell a supervisor that nothing is left to do, and the job would stay down after one node's reboot.
    if outcome?.interrupted && is_apart && !was_asked.load(Ordering::Relaxed) {
        let cause = "another process was asked to stop, so all have ended after a checkpoint";
        return Err(Failure::of(ErrorKind::Cluster, format!("{cause}; start all processes again with --resume")));
    }
    Ok(())
}
