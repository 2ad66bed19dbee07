//! Records that are out of date order, set aside on the disk by period, so that a replay by date holds no later epoch in memory.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_64;

use super::pieces::{Piece, Whereabouts};
use crate::input::{Batch, Record};
use crate::store::{AtPath, StoreError};

const PIECE_BYTES: usize = 512 << 10;
/// What one worker holds of unfinished pieces.
const HELD_BYTES: usize = 32 << 20;

pub fn read(folder: &Path, file: u64, (offset, length): (u64, u64), xxh3: u64) -> Result<Batch, StoreError> {
    let (path, mut bytes) = (folder.join(format!("{file:016x}")), vec![0; length as usize]);
    File::open(&path).and_then(|file| file.read_exact_at(&mut bytes, offset)).at("read", &path)?;
    let batch = (xxh3_64(&bytes) == xxh3).then(|| bincode::deserialize(&bytes).ok()).flatten();
    batch.ok_or_else(|| StoreError::damaged(&path, "a checksum does not match"))
}

fn size(batch: &Batch) -> usize {
    batch.strings.len() + size_of_val(&batch.records[..])
}

pub struct SpoolWriter {
    path: PathBuf,
    file: File,
    name: u64,
    offset: u64,
    /// By input, stretch and period.
    held: BTreeMap<(u32, u32, i64), Batch>,
    held_bytes: usize,
    pieces: Vec<Piece>,
}

impl SpoolWriter {
    /// `name` is one that no other writer has had.
    pub fn create(folder: PathBuf, name: u64) -> Result<Self, StoreError> {
        std::fs::create_dir_all(&folder).at("create", &folder)?;
        let path = folder.join(format!("{name:016x}"));
        let file = File::create(&path).at("write", &path)?;
        Ok(Self { path, file, name, offset: 0, held: BTreeMap::new(), held_bytes: 0, pieces: Vec::new() })
    }

    pub fn push(&mut self, place: (u32, u32, i64), from: &Batch, record: &Record) -> Result<(), StoreError> {
        // The members of an archive can be of different kinds.
        if self.held.get(&place).is_some_and(|batch| batch.content != from.content) {
            self.write(place)?;
        }
        let batch = self.held.entry(place).or_insert_with(|| Batch { content: from.content, ..Batch::default() });
        self.held_bytes -= size(batch);
        batch.push(record, from.text(record), from.label(record));
        self.held_bytes += size(batch);
        if size(batch) >= PIECE_BYTES {
            self.write(place)?;
        }
        if self.held_bytes >= HELD_BYTES { self.flush() } else { Ok(()) }
    }

    fn write(&mut self, place: (u32, u32, i64)) -> Result<(), StoreError> {
        let (batch, (input, stretch, period)) = (self.held.remove(&place).unwrap_or_default(), place);
        self.held_bytes -= size(&batch);
        let bytes = bincode::serialize(&batch).map_err(io::Error::other).at("write", &self.path)?;
        self.file.write_all(&bytes).at("write", &self.path)?;
        self.pieces.push(Piece {
            period,
            input,
            stretch,
            records: batch.records.len() as u64,
            last_record: batch.records.last().map_or(0, |record| record.number),
            digest: batch.digest(),
            late: false,
            bytes: bytes.len() as u64,
            whereabouts: Whereabouts::Spool { file: self.name, offset: self.offset, xxh3: xxh3_64(&bytes) },
        });
        self.offset += bytes.len() as u64;
        Ok(())
    }

    /// Closes the file, which lets other machines see all of it.
    pub fn finish(self) -> Vec<Piece> {
        self.pieces
    }

    pub fn flush(&mut self) -> Result<(), StoreError> {
        self.held.keys().copied().collect::<Vec<_>>().into_iter().try_for_each(|place| self.write(place))
    }
}
