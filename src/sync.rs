//! The one rule for locks.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Takes the lock even if a thread has panicked with it. That panic ends the run by itself, and a second would hide it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
