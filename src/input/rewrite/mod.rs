//! Writes an input again without some of its records, or with a note on each. All else stays as it is.

mod arrow;
mod notes;
mod parquet;
mod splicer;

use std::io;

pub use self::arrow::rewrite_arrow;
pub use self::notes::Note;
pub use self::parquet::rewrite_parquet;
pub(super) use self::splicer::{Splicer, Stretch};
use super::InputError;

/// What becomes of a record.
#[derive(Clone, Copy)]
pub enum Edit<'a> {
    Keep,
    Drop,
    Annotate(Note<'a>),
}

#[derive(Debug)]
pub enum RewriteError {
    Input(InputError),
    Output(io::Error),
    /// The input cannot take notes, for this reason.
    Unfit(String),
    /// The input cannot be written again at all, for this reason.
    Unsupported(String),
}

impl From<InputError> for RewriteError {
    fn from(error: InputError) -> Self {
        Self::Input(error)
    }
}

impl From<io::Error> for RewriteError {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}
