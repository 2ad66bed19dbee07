//! What can go wrong with a run folder.

use std::io;
use std::path::{Path, PathBuf};

use super::sealed::FORMAT_VERSION;
use crate::error::{Error, ErrorKind};
use crate::sketch::Overflow;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("cannot {action} {}: {source}{}", path.display(), remedy(source))]
    Io { action: &'static str, path: PathBuf, source: io::Error },
    #[error("{} is damaged: {cause}; restore it from a copy, or run again into a new folder", path.display())]
    Damaged { path: PathBuf, cause: String },
    #[error("{} has format version {found}, and this streamsig reads up to {FORMAT_VERSION}; upgrade streamsig", path.display())]
    Newer { path: PathBuf, found: u64 },
    #[error("{} holds no run; give the folder that `streamsig run --out` wrote", .0.display())]
    NoRun(PathBuf),
    #[error("another run is writing to {}; wait for it, or choose another --out", .0.display())]
    Locked(PathBuf),
    #[error("{} is in the way and is not part of a run; choose another --out", .0.display())]
    InTheWay(PathBuf),
    #[error("{} has no complete epoch yet; wait for the run, or go on with `streamsig run --resume`", .0.display())]
    NoEpochs(PathBuf),
    #[error("there is no epoch '{wanted}'; the run has {first} to {last}, which `streamsig info` lists")]
    NoSuchEpoch { wanted: String, first: String, last: String },
    #[error(transparent)]
    Overflow(#[from] Overflow),
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        let kind = match error {
            StoreError::Io { .. } => ErrorKind::Io,
            StoreError::Damaged { .. } | StoreError::Newer { .. } => ErrorKind::Damaged,
            StoreError::NoRun(_) | StoreError::NoEpochs(_) | StoreError::NoSuchEpoch { .. } => ErrorKind::NotFound,
            StoreError::Locked(_) => ErrorKind::Locked,
            StoreError::InTheWay(_) => ErrorKind::Exists,
            StoreError::Overflow(_) => ErrorKind::Overflow,
        };
        Self::new(kind, error)
    }
}

fn remedy(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
            "\nMake room and try again; a run keeps its last epoch and checkpoint whole, and goes on with --resume"
        }
        _ => "",
    }
}

impl StoreError {
    pub fn damaged(path: &Path, cause: impl ToString) -> Self {
        Self::Damaged { path: path.into(), cause: cause.to_string() }
    }

    pub fn is_not_found(&self) -> bool {
        matches!(self, Self::Io { source, .. } if source.kind() == io::ErrorKind::NotFound)
    }
}

/// Says what was being done to which file.
pub trait AtPath<T> {
    fn at(self, action: &'static str, path: &Path) -> Result<T, StoreError>;
}

impl<T> AtPath<T> for io::Result<T> {
    fn at(self, action: &'static str, path: &Path) -> Result<T, StoreError> {
        self.map_err(|source| StoreError::Io { action, path: path.into(), source })
    }
}

/// Turns a missing file into `None`.
pub fn optional<T>(result: Result<T, StoreError>) -> Result<Option<T>, StoreError> {
    match result {
        Err(error) if error.is_not_found() => Ok(None),
        other => other.map(Some),
    }
}
