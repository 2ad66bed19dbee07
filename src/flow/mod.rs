//! The dataflow, and the loop on each worker that feeds it, closes its epochs and checkpoints it.
//!
//! Work goes in phases of about half a second. At the end of each, all workers hear each other's reports and change
//! their copies of the [`Checkpoint`](crate::store::Checkpoint) alike. Every decision follows from that copy, so all
//! take the same one, and a checkpoint holds exactly the records that its positions say.

mod admit;
mod closing;
mod driver;
mod error;
mod feed;
mod graph;
mod job;
mod merge;
pub mod operators;
mod peers;
mod phase;
mod publisher;
mod reference;
mod replay;
mod schedule;
mod start;

pub use error::RunError;
pub use job::{Event, Job, Observer, Summary, is_stream, read_lists};
