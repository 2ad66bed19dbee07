//! Finding near signatures: the exact scan, PLEB and bands. No I/O and no threads.
//!
//! Every search is a function of the snapshot and the settings alone. Work is divided among a [`Team`], and what is
//! kept from the epoch before is only a quicker way to the same answer.

mod band_index;
mod bands;
mod components;
pub mod documents;
mod edges;
mod finder;
mod lists;
mod neighbours;
mod planes;
mod pleb;
mod radix;
mod sample;
mod scan;
mod targets;
mod team;

pub use components::{components, name_clusters};
pub use edges::Edges;
pub use finder::{Finder, Method, SearchOptions, SearchReport};
pub use neighbours::{Goal, Neighbour};
pub use scan::nearest;
pub use team::{Solo, Team};

#[cfg(test)]
mod tests;
