//! The library's error.

use crate::error::{self, ErrorKind};

/// What went wrong: a [kind](Self::kind) to match on, and a line or two for a person to read.
// This must never get a `From` of its own. With one, the compiler can no longer infer the error type of a caller's
// closure that uses `?`, and programs that compile today would stop compiling.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(error::Error);

impl Error {
    pub(crate) fn of(cause: impl Into<error::Error>) -> Self {
        Self(cause.into())
    }

    pub(super) fn usage(message: String) -> Self {
        Self(error::Error::usage(message))
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind()
    }
}
