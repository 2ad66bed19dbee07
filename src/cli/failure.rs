//! How a command fails, which decides its exit code.

use std::io;

use crate::error::{Error, ErrorKind};
use crate::input::InputError;
use crate::query::{PeriodError, QueryError};
use crate::settings::SettingsError;
use crate::sketch::{Isa, Overflow};
use crate::store::StoreError;

#[derive(Debug)]
pub enum Failure {
    /// A wrong call or job file.
    Usage(String),
    Other(Error),
    /// Whoever read the results has had enough.
    ClosedPipe,
}

impl Failure {
    pub fn of(kind: ErrorKind, message: impl ToString) -> Self {
        Self::Other(Error::new(kind, message))
    }
}

impl From<SettingsError> for Failure {
    fn from(error: SettingsError) -> Self {
        Self::Usage(error.0)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        if error.kind() == ErrorKind::Usage { Self::Usage(error.to_string()) } else { Self::Other(error) }
    }
}

/// A bare I/O error is one of standard output. Every other file is named where it is used.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Self::ClosedPipe
        } else {
            Self::of(ErrorKind::Io, format!("cannot write the results: {error}"))
        }
    }
}

macro_rules! other_failures {
    ($($error:ty),*) => {$(
        impl From<$error> for Failure {
            fn from(error: $error) -> Self {
                Self::Other(error.into())
            }
        }
    )*};
}
other_failures!(StoreError, PeriodError, QueryError, InputError, Overflow);

pub fn check_environment() -> Result<(), Failure> {
    match std::env::var(Isa::VARIABLE) {
        Ok(name) if !name.is_empty() && !Isa::NAMES.contains(&&*name) => {
            Err(Failure::Usage(format!("{} is '{name}', and must be one of {}", Isa::VARIABLE, Isa::NAMES.join(", "))))
        }
        _ => Ok(()),
    }
}
