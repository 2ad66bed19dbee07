//! Appends documents to one worker's log.

use std::io;
use std::path::PathBuf;

use super::growing::GrowingFile;
use super::{Document, Listed, Log, paths};
use crate::sketch::Shelf;
use crate::store::{AtPath, Folder, StoreError, sealed};

pub struct DocumentWriter {
    vectors: GrowingFile,
    index: GrowingFile,
    folder: PathBuf,
    /// The number of this log among all that [`Shelves`](super::Shelves) reads.
    file: u32,
    bytes: Vec<u8>,
}

impl DocumentWriter {
    /// Nothing is written until there is a document.
    pub fn new(run: &Folder, volume: &str, worker: usize, file: u32) -> Self {
        let [vectors, index] = paths(run, volume, worker).map(GrowingFile::new);
        Self { vectors, index, folder: run.path().join(volume), file, bytes: Vec::new() }
    }

    pub fn push(&mut self, document: &Document) -> Result<Shelf, StoreError> {
        if self.vectors.len() == 0 {
            sealed::create_folder(&self.folder)?;
            self.vectors.append(&sealed::header())?;
            self.index.append(&sealed::header())?;
        }
        self.bytes.clear();
        document.encode(&mut self.bytes);
        let too_large = |_| io::Error::other("the vector of one document takes more than 4 GB");
        let bytes = u32::try_from(self.bytes.len()).map_err(too_large).at("write to", &self.folder)?;
        let shelf = Shelf { file: self.file, bytes, offset: self.vectors.len() };
        self.vectors.append(&self.bytes)?;
        self.bytes.clear();
        let Document { arrival, length, .. } = *document;
        Listed { arrival, shelf, length, is_empty: document.vector.0.is_empty() }.encode(&mut self.bytes);
        self.index.append(&self.bytes).map(|()| shelf)
    }

    /// Lets the workers of this machine read all that has been pushed.
    pub fn flush(&mut self) -> Result<(), StoreError> {
        self.vectors.flush()
    }

    /// Puts it on the disk, where other machines and a resume can read it.
    pub fn sync(&mut self) -> Result<Log, StoreError> {
        Ok(Log { vectors: self.vectors.sync()?, index: self.index.sync()? })
    }
}
