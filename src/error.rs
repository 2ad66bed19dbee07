//! The error that a run ends with. Workers send it to each other, and the library wraps it.

use serde::{Deserialize, Serialize};

use crate::sketch::Overflow;

/// What kind of thing went wrong, for a program to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting is unknown, out of its range or at odds with another. The command exits with 2 for this kind.
    Usage,
    /// An input is missing, empty or malformed.
    Input,
    /// What a run has already read of an input is no longer there as it was.
    InputChanged,
    /// The output folder holds a run that was not to be resumed, or files that are no part of a run.
    Exists,
    /// Another job is writing to the output folder.
    Locked,
    /// There is no such run or epoch.
    NotFound,
    /// A file of the run folder is damaged, or a later release wrote it.
    Damaged,
    /// The system refused to read, write or start something, as on a full disk.
    Io,
    /// A sum has grown past 64 bits.
    Overflow,
    /// Another process of the cluster is missing, differs or has failed.
    Cluster,
    /// A fault in streamsig itself.
    Internal,
}

/// What went wrong: a [kind](Self::kind), and a line or two for a person to read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    is_transient: bool,
}

impl Error {
    pub fn new(kind: ErrorKind, message: impl ToString) -> Self {
        Self { kind, message: message.to_string(), is_transient: false }
    }

    /// Marks an error that may be gone at the next look, as when a log is being rotated or a server is restarting.
    pub fn transient(self) -> Self {
        Self { is_transient: true, ..self }
    }

    pub fn is_transient(&self) -> bool {
        self.is_transient
    }

    pub fn usage(message: impl ToString) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    /// The error for a thread that could not be started.
    pub fn no_thread(cause: std::io::Error) -> Self {
        Self::new(ErrorKind::Io, format!("cannot start a thread: {cause}"))
    }

    /// The error for a panic that was caught.
    pub fn of_panic(payload: Box<dyn std::any::Any + Send>) -> Self {
        let text = payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str));
        let text = text.unwrap_or("no message");
        Self::new(
            ErrorKind::Internal,
            format!("internal error: {text}\nThe last checkpoint is whole. Please report this"),
        )
    }

    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl From<Overflow> for Error {
    fn from(error: Overflow) -> Self {
        Self::new(ErrorKind::Overflow, error)
    }
}
