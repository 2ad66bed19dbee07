//! Where a command's rows and notices go when a program has asked, and not a person at a terminal.
//!
//! The Python module reads a run through the commands themselves, so the two cannot come to differ. A command runs on one
//! thread, and finds its audience there.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::Value;

use super::columns::Table;
use crate::metrics::Metrics;
use crate::sync::lock;

thread_local! {
    static CURRENT: RefCell<Option<Arc<Audience>>> = const { RefCell::new(None) };
}

/// A line that the command would have written to standard error.
#[derive(Clone, Debug)]
pub struct Remark {
    pub is_warning: bool,
    pub message: String,
}

#[derive(Default)]
pub struct Audience {
    /// Set when the answer is no longer wanted.
    pub stop: Arc<AtomicBool>,
    pub metrics: Arc<Metrics>,
    pub remarks: Mutex<Vec<Remark>>,
    /// The figures of the summary, if there has been one.
    pub facts: Mutex<Value>,
    pub table: Mutex<Option<Table>>,
}

impl Audience {
    /// That of the command on this thread, if it has one.
    pub(super) fn current() -> Option<Arc<Self>> {
        CURRENT.with_borrow(Clone::clone)
    }

    pub(super) fn attend<R>(self: &Arc<Self>, command: impl FnOnce() -> R) -> R {
        CURRENT.set(Some(self.clone()));
        let outcome = command();
        CURRENT.take();
        outcome
    }

    pub(super) fn has_left(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub fn tell(&self, is_warning: bool, message: String) {
        lock(&self.remarks).push(Remark { is_warning, message });
    }
}
