//! How any thread ends a run that has failed.
//!
//! timely has no way to fail: a worker that closed its inputs and left would let the others finish with part of the
//! data. So the thread that fails raises this, and every worker that sees it leaves without another step. No frontier
//! moves after that, and so nothing more is committed.

use std::sync::{Arc, Mutex, OnceLock};

use crate::error::Error;
use crate::sync::lock;

type Reaction = Box<dyn FnOnce(&Error) + Send>;

#[derive(Default)]
struct State {
    cause: OnceLock<Error>,
    reactions: Mutex<Vec<Reaction>>,
}

#[derive(Clone, Default)]
pub struct Abort(Arc<State>);

impl Abort {
    /// The first cause is the one that counts, since later ones tend to follow from it.
    pub fn raise(&self, cause: impl Into<Error>) {
        let _ = self.0.cause.set(cause.into());
        self.react();
    }

    /// Fails with the cause, if there is one.
    pub fn check(&self) -> Result<(), Error> {
        self.0.cause.get().cloned().map_or(Ok(()), Err)
    }

    pub fn is_raised(&self) -> bool {
        self.0.cause.get().is_some()
    }

    /// Has `reaction` called once there is a cause. It is for waking whatever might wait for ever.
    pub fn on_raise(&self, reaction: impl FnOnce(&Error) + Send + 'static) {
        lock(&self.0.reactions).push(Box::new(reaction));
        self.react();
    }

    fn react(&self) {
        if let Some(cause) = self.0.cause.get() {
            // The lock is held throughout, so no caller goes on before the reactions are over.
            let mut reactions = lock(&self.0.reactions);
            reactions.drain(..).for_each(|reaction| reaction(cause));
        }
    }
}
