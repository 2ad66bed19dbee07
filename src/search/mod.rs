//! Finding near signatures: the exact scan, PLEB, bands and cells. No I/O and no threads.
//!
//! Every search but [`cells`] is a function of the snapshot and the settings alone. Work is divided among a [`Collective`], and what is
//! kept from the epoch before is only a quicker way to the same answer.

mod band_index;
mod bands;
pub mod cells;
mod collective;
mod communities;
mod components;
pub mod documents;
mod link_diff;
mod lists;
mod neighbour_search;
mod neighbours;
mod planes;
mod pleb;
mod radix;
mod ranking;
mod sample;
mod scan;
#[cfg(target_arch = "x86_64")]
mod slices;
mod targets;

pub use collective::{Collective, Message, Pause, Solo};
pub use communities::communities;
pub use components::{labelled_components, name_clusters};
pub use link_diff::{DealtLists, Link, LinkDiff};
pub use neighbour_search::{Method, NeighbourSearch, SearchOptions, SearchReport};
pub use neighbours::{Goal, Neighbour};
pub use ranking::Ranker;
pub use scan::nearest;

#[cfg(test)]
mod tests;
