//! Locality-sensitive signatures over text streams.

mod cluster;
mod features;
mod input;
mod job;
mod search;
mod sketch;
mod store;

