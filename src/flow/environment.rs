//! What the operators of one worker know of the run, and what they report of themselves.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::{Deserialize, Serialize};

use crate::cluster::Abort;
use crate::metrics::Metrics;
use crate::store::{Run, Tally};

#[derive(Clone)]
pub struct Environment {
    pub run: Run,
    /// In each process.
    pub workers: usize,
    pub abort: Abort,
    /// Set once the run has been asked to checkpoint and end.
    pub stop: Arc<AtomicBool>,
    pub metrics: Arc<Metrics>,
    pub notice: Arc<dyn Fn(String)>,
    pub readings: Rc<RefCell<Readings>>,
}

/// What one worker holds, and what it has sent to the others.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Load {
    pub keys: u64,
    pub counter_bytes: u64,
    pub exchanged_bytes: u64,
}

/// Operators write these and never read them, so nothing outside the graph can change a result through them.
#[derive(Default)]
pub struct Readings {
    pub load: Load,
    /// The tokens extracted, and what was left out of them, since this was last taken.
    pub extracted: Tally,
}
