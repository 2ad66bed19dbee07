//! Records to updates: tokens, sentences, and the features of words and of whole records.

mod context;
mod extractor;
mod passages;
mod rules;
mod segment;
mod split;
mod tokens;

pub use extractor::{Extractor, Origin};
pub use passages::passages;
pub use rules::{Rules, WordLists};

#[cfg(test)]
mod tests;
