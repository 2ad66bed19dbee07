//! Counters of a run's progress, which the progress bar, the summary and Prometheus all read.

use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

#[derive(Debug, Default)]
pub struct Gauge(AtomicU64);

impl Gauge {
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    pub fn add(&self, value: u64) {
        self.0.fetch_add(value, Ordering::Relaxed);
    }

    /// Adds the microseconds since `start`.
    pub fn add_time(&self, start: Instant) {
        self.add(start.elapsed().as_micros() as u64);
    }
}

/// All figures are for the whole cluster, since this process started.
#[derive(Debug, Default)]
pub struct Metrics {
    pub records: Gauge,
    pub tokens: Gauge,
    pub late: Gauge,
    pub skipped: Gauge,
    pub keys: Gauge,
    pub counter_bytes: Gauge,
    pub epoch: Gauge,
    pub exchanged_bytes: Gauge,
    pub checkpoints: Gauge,
    /// How much of the known input has been read, and how much there is.
    pub read_bytes: Gauge,
    pub input_bytes: Gauge,
    /// The offsets of topics that lay beyond what has been read, at the last look.
    pub unread_messages: Gauge,
    /// 1 during a pass that comes before the ingest, to index dates or to count features.
    pub surveying: Gauge,
    /// 1 while reading waits for the search and the commit.
    pub closing: Gauge,
    /// The Unix time, in milliseconds, at which the oldest record that is in no epoch yet was read; 0 with none.
    pub unpublished_since: Gauge,
    /// The epochs that have closed, and are not yet searched or not yet written.
    pub unsearched_epochs: Gauge,
    pub unwritten_epochs: Gauge,
    /// 1 once all processes have found each other.
    pub has_joined: Gauge,
    /// Microseconds in each stage. The stages run side by side, so they can add up to more than the time that has passed.
    pub ingest_time: Gauge,
    pub sign_time: Gauge,
    pub search_time: Gauge,
    pub checkpoint_time: Gauge,
    /// What process 0 alone spends on merging the pairs and writing epochs and checkpoints.
    pub write_time: Gauge,
}

pub fn unix_millis() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

impl Metrics {
    /// Begins a pass over this many bytes.
    pub fn start_pass(&self, bytes: u64, surveying: bool) {
        self.read_bytes.set(0);
        self.input_bytes.set(bytes);
        self.surveying.set(surveying.into());
    }

    pub fn stage_seconds(&self) -> [(&'static str, f64); 5] {
        [
            ("ingest", &self.ingest_time),
            ("sign", &self.sign_time),
            ("search", &self.search_time),
            ("checkpoint", &self.checkpoint_time),
            ("write", &self.write_time),
        ]
        .map(|(stage, micros)| (stage, micros.get() as f64 / 1e6))
    }

    /// The text format of Prometheus.
    pub fn exposition(&self) -> String {
        let value = |gauge: &Gauge| gauge.get() as f64;
        let since = Some(value(&self.unpublished_since)).filter(|&since| since > 0.0);
        let lag = since.map_or(0.0, |since| (unix_millis() as f64 - since).max(0.0) / 1e3);
        let backlog = self.input_bytes.get().saturating_sub(self.read_bytes.get()) as f64;
        let rows = [
            ("records_total", "Records accepted.", value(&self.records)),
            ("tokens_total", "Tokens read.", value(&self.tokens)),
            ("late_records_total", "Records dated before the epoch that they joined.", value(&self.late)),
            ("skipped_total", "Records, tokens and bytes left out or repaired.", value(&self.skipped)),
            ("exchanged_bytes_total", "Bytes of updates sent to other workers.", value(&self.exchanged_bytes)),
            ("checkpoints_total", "Checkpoints written.", value(&self.checkpoints)),
            ("keys", "Keys that have sums.", value(&self.keys)),
            ("counter_bytes", "Memory of the sums.", value(&self.counter_bytes)),
            ("epoch", "The index of the epoch that is open or opens next.", value(&self.epoch)),
            ("lag_seconds", "How long ago the oldest record that is in no epoch yet was read.", lag),
            ("search_lag_epochs", "Epochs that have closed and are not yet searched.", value(&self.unsearched_epochs)),
            ("commit_lag_epochs", "Epochs that have closed and are not yet written.", value(&self.unwritten_epochs)),
            ("backlog_bytes", "Bytes of known files that are still to be read.", backlog),
            ("kafka_lag_messages", "Offsets of topics that are still to be read.", value(&self.unread_messages)),
        ];
        let mut text = String::new();
        for (name, help, value) in rows {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            let _ = writeln!(
                text,
                "# HELP streamsig_{name} {help}\n# TYPE streamsig_{name} {kind}\nstreamsig_{name} {value}"
            );
        }
        text.push_str("# HELP streamsig_stage_seconds_total Time spent in each stage.\n# TYPE streamsig_stage_seconds_total counter\n");
        for (stage, seconds) in self.stage_seconds() {
            let _ = writeln!(text, "streamsig_stage_seconds_total{{stage=\"{stage}\"}} {seconds}");
        }
        text
    }
}
