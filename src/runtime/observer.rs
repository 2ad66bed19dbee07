//! How a run talks to whoever started it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::metrics::Metrics;
use crate::store::{Manifest, Tally};

/// Only process 0 has these.
pub enum Happening<'a> {
    Notice(String),
    /// The metrics have moved on.
    Progress,
    Published(&'a Manifest),
}

#[derive(Clone)]
pub struct Observer {
    pub metrics: Arc<Metrics>,
    pub hear: Arc<dyn Fn(Happening<'_>) + Send + Sync>,
    /// Set it to have the run checkpoint and end.
    pub stop: Arc<AtomicBool>,
}

impl Observer {
    pub(super) fn notice(&self, text: String) {
        (self.hear)(Happening::Notice(text));
    }
}

/// What one call did.
#[derive(Clone, Debug, Default)]
pub struct Totals {
    pub read: Tally,
    /// The epochs that were published. Only process 0 counts them, and the next.
    pub epochs: u64,
    /// The epochs that have closed and that a resume will search.
    pub pending_epochs: u64,
    /// Records that are in the checkpoint and in no epoch yet.
    pub open_records: u64,
    pub interrupted: bool,
}
