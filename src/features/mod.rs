//! Records to updates: tokens, sentences, and the features of words and of whole records.

mod characters;
mod context;
mod extractor;
mod normalize;
mod passages;
mod rules;
mod segment;
mod split;
mod tokens;

pub use extractor::{EMPTY_DOCUMENTS, Extractor, Origin};
pub use normalize::normalize;
pub use passages::passages;
pub use rules::{Rules, WordLists};

#[cfg(test)]
mod tests;
