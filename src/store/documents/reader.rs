//! Reads documents back: all of them in the order of their logs, or one by its place.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufReader, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use super::entry::decode;
use super::{Document, Listed, Log, Volume, paths};
use crate::search::documents::VectorSource;
use crate::sketch::{Arrival, DocumentKey, KeyState, Shelf, Sums, Terms};
use crate::store::error::optional;
use crate::store::sealed::{self, HEADER_BYTES};
use crate::store::{AtPath, Folder, Manifest, Run, StoreError, StoredSums, SumsReader};
use crate::sync::lock;

/// A process can count on only 1,024 open files.
const MOST_OPEN_FILES: usize = 256;
/// Format 1 did not store the length of a text, so it is estimated from its shingles.
const CHARACTERS_A_TOKEN: u64 = 6;

fn damaged(path: &Path, offset: u64) -> StoreError {
    StoreError::damaged(path, format!("the checksum of the document at byte {offset} does not match"))
}

/// Reads single entries of some logs, which are numbered in the order of their volumes.
pub struct Shelves {
    paths: Vec<PathBuf>,
    open: Mutex<HashMap<u32, Arc<File>>>,
    most_open: usize,
}

impl Shelves {
    /// Each volume is its folder and its number of logs. This process has `readers` of these.
    pub fn new<'a>(run: &Folder, volumes: impl Iterator<Item = (&'a str, usize)>, readers: usize) -> Self {
        let of_volume =
            |(folder, logs): (&'a str, usize)| (0..logs).map(move |worker| paths(run, folder, worker)[0].clone());
        Self {
            paths: volumes.flat_map(of_volume).collect(),
            open: Mutex::default(),
            most_open: MOST_OPEN_FILES / readers,
        }
    }

    /// A network file system shows what another machine has appended only to those who open the file after that.
    pub fn close_files(&mut self) {
        self.open = Mutex::default();
    }

    fn read<T>(&self, shelf: Shelf, unpack: impl FnOnce(&[u8], Terms) -> T) -> Result<T, StoreError> {
        let path = self
            .paths
            .get(shelf.file as usize)
            .ok_or_else(|| StoreError::damaged(Path::new("a log of documents"), "it is not listed"))?;
        let file = {
            let mut open = lock(&self.open);
            if !open.contains_key(&shelf.file) {
                if open.len() >= self.most_open {
                    open.clear();
                }
                open.insert(shelf.file, Arc::new(File::open(path).at("read", path)?));
            }
            open[&shelf.file].clone()
        };
        let mut entry = vec![0; shelf.bytes as usize];
        file.read_exact_at(&mut entry, shelf.offset).at("read", path)?;
        decode(&entry).map(|(name, vector)| unpack(name, vector)).ok_or_else(|| damaged(path, shelf.offset))
    }
}

impl VectorSource for Shelves {
    type Error = StoreError;

    fn vector(&mut self, shelf: Shelf) -> Result<Terms, StoreError> {
        self.read(shelf, |_, vector| vector)
    }
}

/// All documents of a checkpoint.
pub struct DocumentReader {
    /// The two paths of each log, and what counts of them.
    logs: Vec<([PathBuf; 2], Log)>,
    shelves: Shelves,
    /// By arrival. It is read when it is first needed.
    index: OnceLock<Vec<Listed>>,
    /// Format 1 kept the vectors as sums. They come instead of the logs.
    sums: Option<SumsReader>,
}

fn document_of(key: DocumentKey<'_>, state: KeyState) -> Document {
    let vector = if let Sums::Terms(vector) = state.sums { vector } else { Terms::default() };
    let shingles: u64 = vector.iter().map(|(_, weight)| weight.unsigned_abs()).sum();
    let length = shingles.saturating_mul(CHARACTERS_A_TOKEN).try_into().unwrap_or(u32::MAX);
    Document { arrival: key.arrival, name: key.name.into(), length, vector }
}

impl DocumentReader {
    pub fn new(run: &Run, volumes: &[Volume], sums: Option<&StoredSums>) -> Result<Self, StoreError> {
        let logs = volumes.iter().flat_map(|volume| {
            volume
                .logs
                .iter()
                .enumerate()
                .map(|(worker, log)| (paths(&run.folder, &volume.folder, worker), log.clone()))
        });
        Ok(Self {
            logs: logs.collect(),
            shelves: Shelves::new(&run.folder, volumes.iter().map(|volume| (&*volume.folder, volume.logs.len())), 1),
            index: OnceLock::new(),
            sums: sums.map(|sums| SumsReader::open_briefly(run, sums)).transpose()?,
        })
    }

    /// A reader that has all documents of an epoch, and perhaps later ones. A copy that `--publish` has made has none.
    pub fn of_epoch(run: &Run, manifest: &Manifest) -> Result<Option<Self>, StoreError> {
        let checkpoint = optional(run.folder.checkpoint())?.unwrap_or_default();
        // In format 1, an epoch could be published ahead of the checkpoint.
        if checkpoint.epoch > manifest.index {
            return Self::new(run, &checkpoint.documents, checkpoint.sums.as_ref()).map(Some);
        }
        manifest.sums.as_ref().map(|sums| Self::new(run, &[], Some(sums))).transpose()
    }

    fn rows(&self, file: usize) -> Result<Vec<Listed>, StoreError> {
        let ([_, path], log) = &self.logs[file];
        if log.index.bytes == 0 {
            return Ok(Vec::new());
        }
        let bytes = log.index.read_start(path)?;
        sealed::check_header(path, &bytes)?;
        let mut offset = HEADER_BYTES as u64;
        let row = |row| {
            let listed = Listed::decode(row, file as u32, offset);
            offset += u64::from(listed.shelf.bytes);
            listed
        };
        Ok(bytes[HEADER_BYTES..].as_chunks().0.iter().map(row).collect())
    }

    /// Visits the documents of share number `share` of `shares`, in no particular order. One that is in a log comes with
    /// its shelf there.
    pub fn for_each<E: From<StoreError>>(
        &self,
        (share, shares): (usize, usize),
        mut visit: impl FnMut(Document, Option<Shelf>) -> Result<(), E>,
    ) -> Result<(), E> {
        if let Some(sums) = &self.sums {
            sums.for_each_owned(share, shares, |entry| match DocumentKey::from_bytes(entry.key) {
                Some(key) => visit(document_of(key, entry.state()), None),
                None => Ok(()),
            })?;
        }
        let counts = self
            .logs
            .iter()
            .map(|(_, log)| log.index.bytes.saturating_sub(HEADER_BYTES as u64) as usize / Listed::BYTES);
        let total: usize = counts.clone().sum();
        let (wanted, mut before, mut entry) = (share * total / shares..(share + 1) * total / shares, 0, Vec::new());
        for (file, count) in counts.enumerate() {
            let part = wanted.start.saturating_sub(before).min(count)..wanted.end.saturating_sub(before).min(count);
            before += count;
            if part.is_empty() {
                continue;
            }
            let (rows, path) = (self.rows(file)?, &self.logs[file].0[0]);
            let mut vectors = BufReader::with_capacity(1 << 18, File::open(path).at("read", path)?);
            vectors.seek_relative(rows[part.start].shelf.offset as i64).at("read", path)?;
            for &Listed { arrival, shelf, length, .. } in &rows[part] {
                entry.resize(shelf.bytes as usize, 0);
                vectors.read_exact(&mut entry).at("read", path)?;
                let (name, vector) = decode(&entry).ok_or_else(|| damaged(path, shelf.offset))?;
                visit(Document { arrival, name: name.into(), length, vector }, Some(shelf))?;
            }
        }
        Ok(())
    }

    /// The documents of the logs, by arrival.
    pub fn index(&self) -> Result<&[Listed], StoreError> {
        if let Some(index) = self.index.get() {
            return Ok(index);
        }
        let mut index = Vec::new();
        for file in 0..self.logs.len() {
            index.append(&mut self.rows(file)?);
        }
        index.sort_by_key(|listed| listed.arrival);
        Ok(self.index.get_or_init(|| index))
    }

    fn listed(&self, arrival: Arrival) -> Result<Option<Listed>, StoreError> {
        let index = self.index()?;
        Ok(index.binary_search_by_key(&arrival, |listed| listed.arrival).ok().map(|at| index[at]))
    }

    pub fn get(&self, arrival: Arrival) -> Result<Document, StoreError> {
        if let Some(Listed { shelf, length, .. }) = self.listed(arrival)? {
            return self.shelves.read(shelf, |name, vector| Document { arrival, name: name.into(), length, vector });
        }
        let unpack = |key: &[u8], state| DocumentKey::from_bytes(key).map(|key| document_of(key, state));
        let found = self.sums.as_ref().map(|sums| sums.document(arrival, unpack)).transpose()?;
        found
            .flatten()
            .flatten()
            .ok_or_else(|| StoreError::damaged(Path::new("the run"), "it lacks the vector of a document"))
    }

    /// The characters of a document's text.
    pub fn length(&self, arrival: Arrival) -> Result<u32, StoreError> {
        self.listed(arrival)?.map_or_else(|| Ok(self.get(arrival)?.length), |listed| Ok(listed.length))
    }
}
