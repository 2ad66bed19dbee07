//! Why a run fails.

use crate::cluster::{ClusterError, Damaged};
use crate::input::InputError;
use crate::settings::SettingsError;
use crate::sketch::Overflow;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum RunError {
    #[error(transparent)]
    Job(#[from] SettingsError),
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Cluster(#[from] ClusterError),
    #[error(transparent)]
    Overflow(#[from] Overflow),
    #[error(transparent)]
    Damaged(#[from] Damaged),
    #[error("{0} already holds a run; add --resume to go on with it, or choose another --out")]
    Exists(String),
    #[error(
        "the part of {0} that this run has already read has changed; put it back as it was, or run again into a new folder"
    )]
    Changed(String),
    #[error("{0} was read in part and is now missing; put it back, or run again into a new folder")]
    Gone(String),
    #[error("the input is empty: it has no records{0}")]
    Empty(String),
    #[error("{0} is not the folder that process 0 writes to; --out must be one folder that all processes share")]
    NotShared(String),
    #[error("cannot merge {run}: {reason}")]
    Unmergeable { run: String, reason: String },
    /// A failure that another thread or process has put into words.
    #[error("{0}")]
    Told(String),
}
