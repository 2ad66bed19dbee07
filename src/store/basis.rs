//! The basis of a run with `--dimensions`, as a checkpoint holds it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::sealed::{self, FileSum};
use super::{Folder, Run, StoreError};
use crate::embedding::Basis;
use crate::sketch::{Contexts, Epoch};

const BASIS: &str = "basis.bin";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BasisFile {
    /// Below the run folder.
    pub folder: String,
    pub sum: FileSum,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredBasis {
    pub file: BasisFile,
    /// The epoch at whose end it was fitted.
    pub epoch: Epoch,
    /// What decay has left of the counts that it was fitted to.
    pub counts: i64,
}

impl BasisFile {
    pub fn write(run: &Folder, folder: String, basis: &Basis) -> Result<Self, StoreError> {
        sealed::create_folder(&run.path().join(&folder))?;
        Ok(Self { sum: sealed::write_listed(&run.path().join(&folder).join(BASIS), basis)?, folder })
    }

    pub(super) fn path(&self, run: &Folder) -> PathBuf {
        run.path().join(&self.folder).join(BASIS)
    }

    pub fn read(&self, run: &Run, contexts: &Contexts) -> Result<Basis, StoreError> {
        let path = self.path(&run.folder);
        let basis: Basis = sealed::read_listed(&path, &self.sum)?;
        let fits = basis.fits(contexts.columns(), run.settings.dimensions.unwrap_or(0));
        if fits { Ok(basis) } else { Err(StoreError::damaged(&path, "it does not fit the run's settings")) }
    }
}

impl Run {
    /// The features that a run with `--dimensions` counts.
    pub fn contexts(&self) -> Result<Option<Contexts>, StoreError> {
        let table = self.settings.is_reduced().then(|| self.folder.table(&self.settings)).transpose()?;
        Ok(table.and_then(|table| self.settings.context_columns(&table)))
    }

    /// The basis of the checkpoint, if it has one.
    pub fn basis(&self, contexts: &Contexts) -> Result<Option<Basis>, StoreError> {
        let mut stored = self.folder.checkpoint()?.basis;
        loop {
            let Some(tried) = stored else { return Ok(None) };
            let outcome = tried.file.read(self, contexts);
            stored = self.folder.checkpoint()?.basis;
            // A run that is still going may have put a newer one in its place just now.
            if outcome.is_ok() || stored.as_ref().is_some_and(|now| now.file == tried.file) {
                return outcome.map(Some);
            }
        }
    }
}
