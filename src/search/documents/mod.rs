//! Matching documents in two steps (Stein 2007): hash keys propose pairs, and the true cosine decides.

mod corpus;
mod family;
mod matcher;

pub use corpus::Corpus;
pub use family::{HashFamily, binomial, prefix_deviations};
pub use matcher::{Match, MatchOptions, Matcher, hamming_cut};
