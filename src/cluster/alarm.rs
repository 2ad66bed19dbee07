//! How any thread ends the run.
//!
//! A worker that returned early would let the others finish with partial data, and one that panicked would hang
//! them. So a thread that fails tells the main thread and then stands still, and the process exits.

use std::sync::{Arc, Condvar, Mutex, PoisonError};

type Outcome = Result<(), String>;

#[derive(Clone, Default)]
pub struct Alarm(Arc<(Mutex<Option<Outcome>>, Condvar)>);

impl Alarm {
    /// The first outcome is the one that counts.
    pub fn settle(&self, outcome: Outcome) {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(outcome);
        self.0.1.notify_all();
    }

    pub fn fail(&self, error: impl ToString) -> ! {
        self.settle(Err(error.to_string()));
        loop {
            std::thread::park();
        }
    }

    pub(super) fn wait(&self) -> Result<(), String> {
        let outcome = self.0.0.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = self.0.1.wait_while(outcome, |outcome| outcome.is_none()).unwrap_or_else(PoisonError::into_inner);
        outcome.clone().unwrap_or(Ok(()))
    }
}
