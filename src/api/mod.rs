//! The public library. It wraps the inner types, so that those can change.

mod config;
mod dataflow;
mod error;
mod events;
mod job;
mod record;
mod run;
mod sketch;
mod snapshot;
mod vectors;

pub use config::{Config, Context};
pub use dataflow::{Change, SignWords};
pub use error::Error;
pub use events::{Event, Progress, StopHandle, Summary};
pub use job::Job;
pub use record::Record;
pub use run::{EpochInfo, Run};
pub use sketch::Sketch;
pub use snapshot::{Entry, Neighbour, Pair, Snapshot};
pub use vectors::Vectors;
