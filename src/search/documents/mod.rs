//! Matching documents in two steps (Stein 2007): hash keys propose pairs, and the two vectors decide.
//!
//! ```text
//! signer ─── corpus ─── proposals ─── verdict
//! signature  names and  who shares a  who is near enough,
//! and code   copies     hash key      and what a crowd lists
//! ```
//!
//! What is found for a document depends only on the documents before it, and never on how they were divided among
//! workers and epochs. A resume therefore needs no state of the search.

mod corpus;
mod family;
mod matcher;
mod measure;
mod minhash;
mod proposals;
mod signer;
mod tables;
mod verdict;

pub use corpus::Corpus;
pub use family::{HashFamily, binomial, prefix_deviations};
pub use matcher::{MatchOptions, Matcher};
pub use measure::{Measure, Probe, hamming_cut, jaccard_of};
pub use signer::Signer;
pub use tables::Tables;
pub use verdict::{CROWD, Match, VectorSource};
