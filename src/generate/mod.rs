//! Synthetic corpora. A corpus is a function of its recipe alone, on any platform.

mod corpus;
mod language;
mod spelling;
mod stories;
mod write;
mod zipf;

pub use corpus::{Corpus, Recipe, Size};
pub use language::Language;
pub use stories::{CHANGING_WORD, stories};
pub use write::{Layout, write_corpus, write_truth};
