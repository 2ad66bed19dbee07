//! Locality-sensitive signatures over text streams.

mod cli;
mod cluster;
mod features;
mod flow;
mod input;
mod job;
mod metrics;
mod search;
mod sketch;
mod store;

#[doc(hidden)]
pub use cli::command_line;
