//! The state of `--search cells` in a checkpoint: layers, each with a part from every worker.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::sealed::{self, FileSum};
use super::{Folder, StoreError};
use crate::search::cells::SavedCells;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CellLayer {
    /// Below the run folder.
    pub folder: String,
    pub parts: Vec<FileSum>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredCells {
    /// The lists serve only for the `--top` that they were made for.
    pub top: usize,
    /// The oldest first. One call of the program wrote them all, so they have equally many parts.
    pub layers: Vec<CellLayer>,
}

fn part_path(folder: &Folder, name: &str, part: usize) -> PathBuf {
    folder.path().join(name).join(format!("part-{part:04}.cells"))
}

impl StoredCells {
    pub fn write_part(folder: &Folder, name: &str, part: usize, saved: &SavedCells) -> Result<FileSum, StoreError> {
        sealed::create_folder(&folder.path().join(name))?;
        sealed::write_listed(&part_path(folder, name, part), saved)
    }

    /// Each file with its number among the parts, the newest layer first.
    pub(super) fn paths<'a>(&'a self, folder: &'a Folder) -> impl Iterator<Item = (usize, PathBuf, &'a FileSum)> {
        self.layers.iter().rev().flat_map(move |layer| {
            layer.parts.iter().enumerate().map(move |(part, sum)| (part, part_path(folder, &layer.folder, part), sum))
        })
    }

    /// The parts that fall to `worker` of `workers`, the newest layer first.
    pub fn read_share(&self, folder: &Folder, worker: usize, workers: usize) -> Result<Vec<SavedCells>, StoreError> {
        let own = self.paths(folder).filter(|(part, ..)| part % workers == worker);
        own.map(|(_, path, sum)| sealed::read_listed(&path, sum)).collect()
    }
}
