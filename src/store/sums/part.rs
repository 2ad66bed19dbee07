//! One file of sums: keys in order, in checksummed blocks behind an index, so that one key can be read without the rest.

use std::cmp::Ordering;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Mutex;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::entry::{Entry, encode};
use crate::sketch::KeyState;
use crate::store::sealed::{self, FileSum, HEADER_BYTES, NewFile};
use crate::store::varint::Unread;
use crate::store::{AtPath, Folder, StoreError};
use crate::sync::lock;

const BLOCK_BYTES: usize = 32 << 10;

pub fn part_path(folder: &Folder, name: &str, part: usize) -> PathBuf {
    folder.path().join(name).join(format!("part-{part:04}.sums"))
}

#[derive(Serialize, Deserialize)]
struct Block {
    first_key: Vec<u8>,
    offset: u64,
    bytes: u64,
    xxh3: u64,
}

/// Writes one part. Keys must come in the order of their bytes.
pub struct SumsWriter {
    file: NewFile,
    index: Vec<Block>,
    block: Vec<u8>,
    first_key: Vec<u8>,
}

impl SumsWriter {
    pub fn create(folder: &Folder, name: &str, part: usize) -> Result<Self, StoreError> {
        sealed::create_folder(&folder.path().join(name))?;
        let mut file = NewFile::create(&part_path(folder, name, part))?;
        file.write_all(&sealed::header()).at("write", file.path())?;
        Ok(Self { file, index: Vec::new(), block: Vec::new(), first_key: Vec::new() })
    }

    pub fn push(&mut self, key: &[u8], state: &KeyState) -> Result<(), StoreError> {
        if self.block.is_empty() {
            self.first_key = key.to_vec();
        }
        encode(key, state, &mut self.block);
        if self.block.len() >= BLOCK_BYTES { self.end_block() } else { Ok(()) }
    }

    fn end_block(&mut self) -> Result<(), StoreError> {
        let (first_key, offset) = (std::mem::take(&mut self.first_key), self.file.len());
        self.index.push(Block { first_key, offset, bytes: self.block.len() as u64, xxh3: xxh3_64(&self.block) });
        self.file.write_all(&self.block).at("write", self.file.path())?;
        self.block.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<FileSum, StoreError> {
        if !self.block.is_empty() {
            self.end_block()?;
        }
        let mut index = bincode::serialize(&self.index).map_err(io::Error::other).at("write", self.file.path())?;
        index.extend([self.file.len(), xxh3_64(&index)].map(u64::to_le_bytes).concat());
        self.file.write_all(&index).at("write", self.file.path())?;
        self.file.commit()
    }
}

pub struct Part {
    path: PathBuf,
    /// `None` if it is opened for each read.
    file: Option<File>,
    bytes: u64,
    index: Vec<Block>,
    cursor: Mutex<Cursor>,
}

/// Where the last look-up ended, so that keys asked for in order cost one pass.
#[derive(Default)]
struct Cursor {
    block: Option<usize>,
    bytes: Vec<u8>,
    /// All entries before `at` sort before `wanted`.
    at: usize,
    wanted: Vec<u8>,
}

impl Part {
    pub fn open(path: PathBuf, sum: &FileSum, stays_open: bool) -> Result<Self, StoreError> {
        let file = File::open(&path).at("read", &path)?;
        sum.check_length(&path, file.metadata().at("read", &path)?.len())?;
        let mut part = Self { path, file: Some(file), bytes: sum.bytes, index: Vec::new(), cursor: Mutex::default() };
        sealed::check_header(&part.path, &part.read(0, HEADER_BYTES as u64)?)?;
        let end = sum.bytes.saturating_sub(16);
        let footer = part.read(end, 16)?;
        let [offset, xxh3] = [0, 1].map(|i| u64::from_le_bytes(footer.as_chunks().0[i]));
        let index = part.read_checked(offset, end.wrapping_sub(offset), xxh3)?;
        part.index = bincode::deserialize(&index).map_err(|error| StoreError::damaged(&part.path, error))?;
        part.file.take_if(|_| !stays_open);
        Ok(part)
    }

    fn read(&self, offset: u64, len: u64) -> Result<Vec<u8>, StoreError> {
        if offset.checked_add(len).is_none_or(|end| end > self.bytes) {
            return Err(StoreError::damaged(&self.path, "its index points past its end"));
        }
        let mut bytes = vec![0; len as usize];
        let outcome = match &self.file {
            Some(file) => file.read_exact_at(&mut bytes, offset),
            None => File::open(&self.path).and_then(|file| file.read_exact_at(&mut bytes, offset)),
        };
        outcome.at("read", &self.path).map(|()| bytes)
    }

    fn read_checked(&self, offset: u64, len: u64, xxh3: u64) -> Result<Vec<u8>, StoreError> {
        let bytes = Some(self.read(offset, len)?).filter(|bytes| xxh3_64(bytes) == xxh3);
        bytes.ok_or_else(|| {
            StoreError::damaged(&self.path, format!("the checksum of the block at byte {offset} does not match"))
        })
    }

    pub fn visit<E: From<StoreError>>(&self, mut visit: impl FnMut(Entry<'_>) -> Result<(), E>) -> Result<(), E> {
        for block in &self.index {
            let bytes = self.read_checked(block.offset, block.bytes, block.xxh3)?;
            let mut entries = Unread(&bytes);
            while !entries.0.is_empty() {
                visit(Entry::read(&mut entries).ok_or_else(|| self.malformed())?)?;
            }
        }
        Ok(())
    }

    /// What `unpack` makes of the key whose first `len` bytes are `wanted`.
    pub fn find<T>(
        &self,
        wanted: &[u8],
        len: usize,
        unpack: impl FnOnce(Entry<'_>) -> T,
    ) -> Result<Option<T>, StoreError> {
        let after = self.index.partition_point(|block| &block.first_key[..len.min(block.first_key.len())] <= wanted);
        let Some(block) = self.index[..after].last() else { return Ok(None) };
        let mut cursor = lock(&self.cursor);
        if cursor.block != Some(after) {
            let bytes = self.read_checked(block.offset, block.bytes, block.xxh3)?;
            *cursor = Cursor { block: Some(after), bytes, ..Cursor::default() };
        }
        if wanted < &cursor.wanted[..] {
            cursor.at = 0;
        }
        wanted.clone_into(&mut cursor.wanted);
        while cursor.at < cursor.bytes.len() {
            let mut entries = Unread(&cursor.bytes[cursor.at..]);
            let entry = Entry::read(&mut entries).ok_or_else(|| self.malformed())?;
            match entry.key[..len.min(entry.key.len())].cmp(wanted) {
                Ordering::Less => cursor.at = cursor.bytes.len() - entries.0.len(),
                Ordering::Equal => return Ok(Some(unpack(entry))),
                Ordering::Greater => break,
            }
        }
        Ok(None)
    }

    fn malformed(&self) -> StoreError {
        StoreError::damaged(&self.path, "an entry is malformed")
    }
}
