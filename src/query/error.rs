//! Why a question has no answer.

use crate::error::{Error, ErrorKind};
use crate::sketch::Overflow;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum QueryError {
    #[error("'{key}' is not in this epoch{}", suggest(near))]
    Unknown { key: String, near: Vec<String> },
    #[error(
        "'{key}' has a count of {count}, under the run's --min-count of {least}, so it has no signature in this epoch"
    )]
    Rare { key: String, count: f64, least: f64 },
    #[error(
        "'{key}' is not in this epoch: it was not seen, or its count is under the run's --min-count of {least}{}",
        suggest(near)
    )]
    UnknownOrRare { key: String, least: f64, near: Vec<String> },
    #[error(
        "'{0}' has no signature, since all its sums are zero: it has no features, they cancel, or PMI gives none a weight"
    )]
    Featureless(String),
    #[error(
        "epoch {0} has no stored sums: only the newest checkpointed epoch has, unless the run has --keep-sums, and lossy counters have none"
    )]
    NoSums(String),
    #[error("the true cosine needs the feature vectors; run with --keep-vectors")]
    NoVectors,
    #[error("the text has no feature that this run counts, so there is nothing to compare")]
    EmptyText,
    #[error(
        "the basis of epoch {0} is no longer stored, so a text cannot be compared with its keys; ask the newest epoch"
    )]
    NoBasis(String),
    #[error(
        "the vectors of epoch {0} are not in this folder; a published copy has none, and a stopped run needs --resume"
    )]
    NoDocuments(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl From<QueryError> for Error {
    fn from(error: QueryError) -> Self {
        match error {
            QueryError::Store(error) => error.into(),
            absent => Self::new(ErrorKind::NotFound, absent),
        }
    }
}

fn suggest(near: &[String]) -> String {
    if near.is_empty() {
        String::new()
    } else {
        format!("; did you mean {}?", near.iter().map(|key| format!("'{key}'")).collect::<Vec<_>>().join(", "))
    }
}

impl From<Overflow> for QueryError {
    fn from(error: Overflow) -> Self {
        Self::Store(error.into())
    }
}
