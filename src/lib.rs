//! Locality-sensitive signatures over text streams.

mod input;
mod job;
