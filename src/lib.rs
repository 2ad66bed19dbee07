//! Locality-sensitive signatures over text streams.

mod cluster;
mod features;
mod flow;
mod input;
mod job;
mod metrics;
mod search;
mod sketch;
mod store;

