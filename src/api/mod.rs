//! The public library. It wraps the inner types, so that those can change.

mod config;
mod dataflow;
mod run;
mod sketch;
mod snapshot;

pub use config::{Config, Context};
pub use dataflow::{Change, SignWords};
pub use run::{EpochInfo, Run};
pub use sketch::Sketch;
pub use snapshot::{Entry, Neighbour, Pair, Snapshot};

/// What went wrong, in a line or two for a person to read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    fn of(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}
