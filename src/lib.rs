//! Locality-sensitive signatures over text streams.

mod features;
mod input;
mod job;
mod search;
mod sketch;
