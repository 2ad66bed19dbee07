//! Starts the workers, feeds the graph, and decides when to close an epoch, to checkpoint and to stop.
//!
//! Every worker runs the same [`driver`], in phases of about half a second. At the end of each, all workers hear each
//! other's reports and change their copies of the [`Checkpoint`](crate::store::Checkpoint) alike. The [`policy`]
//! decides from that copy alone, so all take the same decision, and a checkpoint holds exactly the records that its
//! positions say.

mod addend;
mod context;
mod driver;
mod execute;
mod feed;
mod horizon;
mod in_place;
mod ledger;
mod merge;
mod observer;
mod parts;
mod peers;
mod phase;
mod planner;
mod policy;
mod prepare;
mod replay;
mod schedule;
mod start;
mod weight_table;

pub use observer::{Happening, Observer, Totals};
pub use prepare::{Prepared, Request, read_lists};
