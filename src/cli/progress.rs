//! What a run shows while it goes, and its closing summary.

use std::io::IsTerminal;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::log::{self, counted, grouped, quoted};
use crate::metrics::Metrics;
use crate::runtime::{Happening, Prepared, Totals};
use crate::sketch::Isa;
use crate::store::{Manifest, Run};
use crate::sync::lock;

/// Past this many, the notices of a run that ends by itself are only counted.
const MOST_NOTICES: u64 = 12;

#[derive(Default)]
struct Heard {
    notices: u64,
    newest: Option<Manifest>,
}

pub struct Progress {
    pub metrics: Arc<Metrics>,
    run: Run,
    bar: ProgressBar,
    began: Instant,
    live: bool,
    is_first: bool,
    heard: Mutex<Heard>,
}

impl Progress {
    pub fn start(job: &Prepared) -> Arc<Self> {
        let shown = std::io::stderr().is_terminal() && !log::is_json() && job.flags.quiet != Some(true);
        let progress = Arc::new(Self {
            metrics: Arc::default(),
            run: job.run.clone(),
            is_first: job.process == 0,
            bar: if shown { ProgressBar::no_length() } else { ProgressBar::hidden() },
            began: Instant::now(),
            live: job.is_live(),
            heard: Mutex::default(),
        });
        if shown {
            let drawing = progress.clone();
            std::thread::spawn(move || {
                while !drawing.bar.is_finished() {
                    drawing.draw();
                    std::thread::sleep(Duration::from_millis(250));
                }
            });
        }
        progress
    }

    fn draw(&self) {
        let Metrics { read_bytes, input_bytes, tokens, keys, epoch, .. } = &*self.metrics;
        let (read, all, busy) = (read_bytes.get(), input_bytes.get(), self.metrics.ingest_time.get());
        if read < self.bar.position() {
            self.bar.reset_eta();
        }
        let template = if read < all {
            "{bar:24} {percent:>3}%, {eta} left  {wide_msg}"
        } else {
            "{spinner} {elapsed}  {wide_msg}"
        };
        self.bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
        self.bar.set_length(all);
        self.bar.set_position(read.min(all));
        self.bar.set_message(if self.metrics.surveying.get() == 1 {
            "first pass over the input".into()
        } else if self.metrics.closing.get() == 1 {
            format!("searching and writing, up to epoch {}", epoch.get().saturating_sub(1))
        } else {
            let rate = tokens.get() as f64 / busy.max(1) as f64;
            format!(
                "epoch {}, {} tokens, {rate:.1}M/s, {} keys",
                epoch.get(),
                grouped(tokens.get()),
                grouped(keys.get())
            )
        });
        self.bar.tick();
    }

    /// Prints without tearing the bar.
    pub fn say(&self, print: impl FnOnce()) {
        self.bar.suspend(print);
    }

    pub fn hear(&self, happening: Happening<'_>) {
        let mut heard = lock(&self.heard);
        match happening {
            Happening::Notice(text) => {
                heard.notices += 1;
                if heard.notices <= MOST_NOTICES || self.live || log::is_json() {
                    self.say(|| log::notice(&text));
                }
            }
            Happening::Published(manifest) => {
                if self.live || log::is_json() {
                    let fields = json!({ "index": manifest.index, "label": manifest.label, "records": manifest.tally.records,
                        "tokens": manifest.tally.tokens, "keys": manifest.keys, "pairs": manifest.pairs });
                    self.say(|| log::event("epoch", &published(manifest), fields));
                }
                heard.newest = Some(manifest.clone());
            }
            Happening::Progress => {}
        }
    }

    /// A run that has failed has no totals.
    pub fn finish(&self, totals: Option<&Totals>) {
        self.bar.finish_and_clear();
        let heard = std::mem::take(&mut *lock(&self.heard));
        if heard.notices > MOST_NOTICES && !self.live && !log::is_json() {
            log::notice(&format!(
                "{} like these; --log-format json shows all",
                counted(heard.notices - MOST_NOTICES, "more notice")
            ));
        }
        match totals {
            Some(totals) if self.is_first => self.summarize(totals, heard.newest),
            Some(_) => log::event("done", "Done. Process 0 has the summary.", json!({})),
            None => {}
        }
    }

    fn summarize(&self, summary: &Totals, newest: Option<Manifest>) {
        let (read, seconds, dir) =
            (&summary.read, self.began.elapsed().as_secs_f64(), quoted(&self.run.folder.path().to_string_lossy()));
        let mut lines = Vec::new();
        if read.records > 0 {
            let (records, tokens, rate) =
                (counted(read.records, "record"), counted(read.tokens, "token"), read.tokens as f64 / seconds / 1e6);
            let rate = if rate >= 0.1 { format!(" ({rate:.1}M tokens/s)") } else { String::new() };
            lines.push(format!("Read {records} and {tokens} in {seconds:.1} s{rate}."));
        } else if summary.epochs == 0 && !summary.interrupted {
            lines.push("Nothing new to read: the run is up to date.".into());
        }
        lines.extend(
            (read.late > 0).then(|| format!("  late records, which joined a later epoch: {}", grouped(read.late))),
        );
        lines.extend(read.skipped.iter().map(|(cause, &count)| format!("  {cause}: {}", grouped(count))));
        let rejects = self.run.folder.rejects_path();
        lines.extend(
            rejects
                .metadata()
                .is_ok_and(|file| file.len() > 0)
                .then(|| format!("  the malformed records are in {}", rejects.display())),
        );
        if let Some(newest) = &newest {
            lines.push(format!(
                "Wrote {} to {dir}. The newest is {}",
                counted(summary.epochs, "epoch"),
                describe(newest)
            ));
            lines.extend(self.advice(newest, &dir));
        }
        if summary.interrupted {
            let waiting = counted(summary.open_records, "record");
            let pending = match summary.pending_epochs {
                0 => String::new(),
                epochs => format!(" and {} still to be searched", counted(epochs, "closed epoch")),
            };
            lines.push(format!("Stopped by a signal, with {waiting} of the open epoch{pending} in the checkpoint. Go on with the same command and --resume."));
        }
        let stages: serde_json::Map<_, _> =
            self.metrics.stage_seconds().into_iter().map(|(stage, seconds)| (stage.into(), seconds.into())).collect();
        let fields = json!({ "records": read.records, "tokens": read.tokens, "late": read.late, "skipped": read.skipped,
            "epochs": summary.epochs, "interrupted": summary.interrupted, "seconds": seconds, "stage_seconds": stages,
            "keys_tracked": self.metrics.keys.get(), "counter_bytes": self.metrics.counter_bytes.get(),
            "exchanged_bytes": self.metrics.exchanged_bytes.get(), "kernel": Isa::best().name() });
        log::event("summary", &lines.join("\n"), fields);
    }

    fn advice(&self, newest: &Manifest, dir: &str) -> Vec<String> {
        if newest.keys == 0 {
            let (least, tracked) = (newest.min_count, counted(newest.keys_tracked, "key"));
            return vec![format!(
                "Of {tracked}, none has features and a count of {least}. Give more input, or lower --min-count."
            )];
        }
        let settings = &self.run.settings;
        if settings.is_documents() && settings.passage.is_none() && newest.search.is_some() && newest.pairs == 0 {
            return vec!["No two documents are alike enough to be duplicates. A lower --threshold or --jaccard finds looser ones.".into()];
        }
        let commands: &[&str] = match (self.run.settings.is_documents(), self.run.settings.passage) {
            (true, Some(_)) => &["passages {} SUSPECT-FILE"],
            _ if newest.pairs == 0 => &["similar {} KEY", "export {}"],
            (true, None) => &["pairs {}", "clusters {} --drop --places", "clean {} --out clean", "first-stories {}"],
            _ => &["similar {} KEY", "pairs {}", "report {}"],
        };
        ["Try next:".into()]
            .into_iter()
            .chain(commands.iter().map(|command| format!("  streamsig {}", command.replace("{}", dir))))
            .collect()
    }
}

/// The line that announces an epoch.
pub fn published(manifest: &Manifest) -> String {
    format!("Published {}", describe(manifest))
}

fn describe(manifest: &Manifest) -> String {
    let Manifest { index, label, keys, pairs, .. } = manifest;
    let recall = manifest
        .search
        .as_ref()
        .and_then(|search| search.vector_recall.or(search.recall))
        .map(|recall| format!(" (recall {recall:.3} on a sample)"));
    let pairs = if manifest.search.is_some() {
        format!(" and {}{}", counted(*pairs, "pair"), recall.unwrap_or_default())
    } else {
        String::new()
    };
    format!("epoch {index} ({label}), with {}{pairs}.", counted(*keys, "key"))
}
