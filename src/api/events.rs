//! What a job tells its caller, and how the caller stops it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::EpochInfo;
use crate::metrics::Metrics;
use crate::runtime::{Happening, Totals};

/// Something that has happened in a [`Job`](crate::Job). In a cluster, only process 0 has events.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// Something that a person should hear, such as a file that was passed over.
    Notice(String),
    /// Comes about twice a second while the job reads.
    Progress(Progress),
    /// An epoch is on the disk, and [`Run`](crate::Run) can read it.
    Published(EpochInfo),
}

/// How far this call of a job has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The records that it has read.
    pub records: u64,
    /// Their tokens.
    pub tokens: u64,
    /// The keys that have sums.
    pub keys: u64,
    /// How much of `input_bytes` it has read.
    pub read_bytes: u64,
    /// The size of the files that it has to read. Pipes and iterators have none.
    pub input_bytes: u64,
}

impl Event {
    pub(super) fn of(happening: Happening<'_>, metrics: &Metrics) -> Self {
        match happening {
            Happening::Notice(text) => Self::Notice(text),
            Happening::Published(manifest) => Self::Published(EpochInfo::of(manifest)),
            Happening::Progress => Self::Progress(Progress {
                records: metrics.records.get(),
                tokens: metrics.tokens.get(),
                keys: metrics.keys.get(),
                read_bytes: metrics.read_bytes.get(),
                input_bytes: metrics.input_bytes.get(),
            }),
        }
    }
}

/// What one call of a [`Job`](crate::Job) did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The records that it read.
    pub records: u64,
    /// Their tokens.
    pub tokens: u64,
    /// What it left out, capped or repaired, by cause.
    pub skipped: BTreeMap<String, u64>,
    /// The epochs that it published. In a cluster, only process 0 counts them.
    pub epochs: u64,
    /// Whether it was stopped before it was through. A job with `resume` goes on from there.
    pub stopped: bool,
}

impl Summary {
    pub(crate) fn of(Totals { read, epochs, interrupted, .. }: Totals) -> Self {
        Self { records: read.records, tokens: read.tokens, skipped: read.skipped, epochs, stopped: interrupted }
    }
}

/// Stops a [`Job`](crate::Job) from any thread.
#[derive(Clone, Debug, Default)]
pub struct StopHandle(pub(crate) Arc<AtomicBool>);

impl StopHandle {
    /// Asks the job to take a checkpoint and end, as SIGTERM asks the command. It returns at once.
    pub fn stop(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
