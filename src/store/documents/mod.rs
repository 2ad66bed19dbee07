//! The vectors of documents. A document never changes, so each worker appends those that it reads to a log of its own.
//!
//! A checkpoint names how much of each log counts. Every call of the run starts new logs, in a folder that is its alone,
//! so a process that has outlived a crash cannot write into those of the next. The logs of one call are a *volume*.

mod entry;
mod growing;
mod reader;
mod writer;

use std::path::PathBuf;

pub use entry::{Document, Listed};
pub use reader::{DocumentReader, Shelves};
use serde::{Deserialize, Serialize};
pub use writer::DocumentWriter;

use super::sealed::FileSum;
use super::{AtPath, Folder, StoreError};

/// A resume leaves this many volumes as they are.
const FEW_VOLUMES: usize = 8;

/// The part of one worker's two files that counts. Both are empty, and absent, if it has read no document.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Log {
    pub vectors: FileSum,
    pub index: FileSum,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Volume {
    /// Below the run folder.
    pub folder: String,
    pub logs: Vec<Log>,
}

/// The path of a log's vectors, and that of its index.
fn paths(run: &Folder, volume: &str, worker: usize) -> [PathBuf; 2] {
    ["vectors", "index"].map(|kind| run.path().join(volume).join(format!("part-{worker:04}.{kind}")))
}

impl Volume {
    pub fn is_empty(&self) -> bool {
        self.bytes() == 0
    }

    fn bytes(&self) -> u64 {
        self.logs.iter().map(|log| log.vectors.bytes).sum()
    }

    /// Each file, with the part of it that counts.
    pub(super) fn files<'a>(&'a self, run: &'a Folder) -> impl Iterator<Item = (PathBuf, &'a FileSum)> {
        let files = |(worker, log): (usize, &'a Log)| {
            paths(run, &self.folder, worker).into_iter().zip([&log.vectors, &log.index])
        };
        self.logs.iter().enumerate().flat_map(files).filter(|(_, sum)| sum.bytes > 0)
    }

    /// Gives back the disk that a crash has left beyond the checkpoint.
    pub(super) fn cut_back(&self, run: &Folder) -> Result<(), StoreError> {
        for (path, sum) in
            self.files(run).filter(|(path, sum)| path.metadata().is_ok_and(|file| file.len() > sum.bytes))
        {
            std::fs::File::options()
                .write(true)
                .open(&path)
                .and_then(|file| file.set_len(sum.bytes))
                .at("write", &path)?;
        }
        Ok(())
    }

    /// How many of the oldest volumes a resume keeps. It reads all of them anyway, and copies the rest into its own. Each
    /// that stays is larger than all later ones together, so they are few, and a document is copied only a few times.
    pub fn to_keep(volumes: &[Self]) -> usize {
        let is_outgrown = |&at: &usize| volumes[at].bytes() <= volumes[at + 1..].iter().map(Self::bytes).sum();
        (0..volumes.len()).find(is_outgrown).filter(|_| volumes.len() > FEW_VOLUMES).unwrap_or(volumes.len())
    }
}
