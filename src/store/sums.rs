//! The sums of a checkpoint: a part for each worker, sorted by key in checksummed blocks behind an index, so that
//! one key can be read without the rest.

use std::cmp::Ordering;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::sealed::{self, FileSum, HEADER_BYTES, NewFile};
use super::{AtPath, Folder, StoreError};
use crate::sketch::{Arrival, FeatureCounts, KeyId, KeyState, Sums, Terms};

const BLOCK_BYTES: usize = 32 << 10;
const TOTALS: &str = "totals.bin";
/// The tags of a key's sums. A row's tag is the bytes of a lane.
const TERMS: u8 = 0;
const LOSSY: u8 = 1;

/// Names a set of parts. Part `i` of `n` holds the keys that worker `i` of `n` owns.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredSums {
    /// Below the run folder.
    pub folder: String,
    pub parts: Vec<FileSum>,
}

fn part_path(folder: &Folder, name: &str, part: usize) -> PathBuf {
    folder.path().join(name).join(format!("part-{part:04}.sums"))
}

impl StoredSums {
    pub(super) fn paths<'a>(&'a self, folder: &'a Folder) -> impl Iterator<Item = (PathBuf, &'a FileSum)> {
        self.parts.iter().enumerate().map(|(part, sum)| (part_path(folder, &self.folder, part), sum))
    }

    /// Stores the totals of the features, by which PMI weighs these sums.
    pub fn write_totals(&self, folder: &Folder, totals: &FeatureCounts) -> Result<(), StoreError> {
        sealed::write_binary(&folder.path().join(&self.folder).join(TOTALS), totals)
    }

    pub fn totals(&self, folder: &Folder) -> Result<FeatureCounts, StoreError> {
        sealed::read_binary(&folder.path().join(&self.folder).join(TOTALS))
    }
}

#[derive(Serialize, Deserialize)]
struct Block {
    first_key: Vec<u8>,
    offset: u64,
    bytes: u64,
    xxh3: u64,
}

fn put_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    put_number(bytes.len() as u64, out);
    out.extend_from_slice(bytes);
}

fn put_lanes<const WIDTH: usize>(lanes: impl ExactSizeIterator<Item = [u8; WIDTH]>, out: &mut Vec<u8>) {
    put_number((WIDTH * lanes.len()) as u64, out);
    let start = out.len();
    out.resize(start + WIDTH * lanes.len(), 0);
    out[start..].as_chunks_mut().0.iter_mut().zip(lanes).for_each(|(bytes, lane)| *bytes = lane);
}

fn encode(key: &[u8], state: &KeyState, out: &mut Vec<u8>) {
    put_bytes(key, out);
    put_number(state.counts.len() as u64, out);
    state.counts.iter().chain([&state.features]).for_each(|&total| put_number(total as u64, out));
    match &state.sums {
        Sums::Terms(terms) => {
            out.push(TERMS);
            put_lanes(terms.0.iter().map(|term| term.to_le_bytes()), out);
        }
        Sums::Lossy { stream_length, row } => {
            out.push(LOSSY);
            put_bytes(row, out);
            put_number(*stream_length, out);
        }
        Sums::Row(row) => {
            let size = row.iter().fold(0, |size, &sum| size | (sum ^ sum >> 63));
            out.push([2, 4, 8][usize::from(size > i16::MAX.into()) + usize::from(size > i32::MAX.into())]);
            match out.last() {
                Some(2) => put_lanes(row.iter().map(|&sum| (sum as i16).to_le_bytes()), out),
                Some(4) => put_lanes(row.iter().map(|&sum| (sum as i32).to_le_bytes()), out),
                _ => put_lanes(row.iter().map(|sum| sum.to_le_bytes()), out),
            }
        }
    }
}

/// Reads a block's entries. Every length is checked against what is there.
struct Entries<'a>(&'a [u8]);

/// A key whose state has not been unpacked yet.
pub struct Entry<'a> {
    pub key: &'a [u8],
    counts: Vec<i64>,
    features: i64,
    tag: u8,
    payload: &'a [u8],
    stream_length: u64,
}

impl<'a> Entries<'a> {
    fn number(&mut self) -> Option<u64> {
        let bytes = self.0.split_off(..=self.0.iter().take(10).position(|&byte| byte < 0x80)?)?;
        Some(bytes.iter().rev().fold(0, |number, &byte| number << 7 | u64::from(byte & 0x7f)))
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = usize::try_from(self.number()?).ok()?;
        self.0.split_off(..len)
    }

    fn entry(&mut self) -> Option<Entry<'a>> {
        let key = self.bytes()?;
        let counts =
            (0..self.number().filter(|&n| n <= 256)?).map(|_| Some(self.number()? as i64)).collect::<Option<_>>()?;
        let (features, tag) = (self.number()? as i64, *self.0.split_off_first()?);
        let payload = self.bytes().filter(|_| [TERMS, LOSSY, 2, 4, 8].contains(&tag))?;
        Some(Entry {
            key,
            counts,
            features,
            tag,
            payload,
            stream_length: if tag == LOSSY { self.number()? } else { 0 },
        })
    }
}

impl Entry<'_> {
    pub fn state(self) -> KeyState {
        let payload = self.payload;
        let sums = match self.tag {
            TERMS => Sums::Terms(Terms(payload.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes)).collect())),
            LOSSY => Sums::Lossy { stream_length: self.stream_length, row: payload.to_vec() },
            2 => Sums::Row(payload.as_chunks().0.iter().map(|&bytes| i16::from_le_bytes(bytes).into()).collect()),
            4 => Sums::Row(payload.as_chunks().0.iter().map(|&bytes| i32::from_le_bytes(bytes).into()).collect()),
            _ => Sums::Row(payload.as_chunks().0.iter().map(|&bytes| i64::from_le_bytes(bytes)).collect()),
        };
        KeyState { counts: self.counts, features: self.features, sums }
    }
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

struct Part {
    path: PathBuf,
    file: File,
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
    fn open(path: PathBuf, sum: &FileSum) -> Result<Self, StoreError> {
        let file = File::open(&path).at("read", &path)?;
        sum.check_length(&path, file.metadata().at("read", &path)?.len())?;
        let mut part = Self { path, file, bytes: sum.bytes, index: Vec::new(), cursor: Mutex::default() };
        sealed::check_header(&part.path, &part.read(0, HEADER_BYTES as u64)?)?;
        let end = sum.bytes.saturating_sub(16);
        let footer = part.read(end, 16)?;
        let [offset, xxh3] = [0, 1].map(|i| u64::from_le_bytes(footer.as_chunks().0[i]));
        let index = part.read_checked(offset, end.wrapping_sub(offset), xxh3)?;
        part.index = bincode::deserialize(&index).map_err(|error| StoreError::damaged(&part.path, error))?;
        Ok(part)
    }

    fn read(&self, offset: u64, len: u64) -> Result<Vec<u8>, StoreError> {
        if offset.checked_add(len).is_none_or(|end| end > self.bytes) {
            return Err(StoreError::damaged(&self.path, "its index points past its end"));
        }
        let mut bytes = vec![0; len as usize];
        self.file.read_exact_at(&mut bytes, offset).at("read", &self.path).map(|()| bytes)
    }

    fn read_checked(&self, offset: u64, len: u64, xxh3: u64) -> Result<Vec<u8>, StoreError> {
        let bytes = Some(self.read(offset, len)?).filter(|bytes| xxh3_64(bytes) == xxh3);
        bytes.ok_or_else(|| {
            StoreError::damaged(&self.path, format!("the checksum of the block at byte {offset} does not match"))
        })
    }

    fn visit<E: From<StoreError>>(
        &self,
        blocks: &[Block],
        mut visit: impl FnMut(Entry<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        for block in blocks {
            let bytes = self.read_checked(block.offset, block.bytes, block.xxh3)?;
            let mut entries = Entries(&bytes);
            while !entries.0.is_empty() {
                visit(entries.entry().ok_or_else(|| self.malformed())?)?;
            }
        }
        Ok(())
    }

    /// The state of the key whose first `len` bytes are `wanted`.
    fn find(&self, wanted: &[u8], len: usize) -> Result<Option<KeyState>, StoreError> {
        let after = self.index.partition_point(|block| &block.first_key[..len.min(block.first_key.len())] <= wanted);
        let Some(block) = self.index[..after].last() else { return Ok(None) };
        let mut cursor = self.cursor.lock().unwrap_or_else(PoisonError::into_inner);
        if cursor.block != Some(after) {
            let bytes = self.read_checked(block.offset, block.bytes, block.xxh3)?;
            *cursor = Cursor { block: Some(after), bytes, ..Cursor::default() };
        }
        if wanted < &cursor.wanted[..] {
            cursor.at = 0;
        }
        wanted.clone_into(&mut cursor.wanted);
        while cursor.at < cursor.bytes.len() {
            let mut entries = Entries(&cursor.bytes[cursor.at..]);
            let entry = entries.entry().ok_or_else(|| self.malformed())?;
            match entry.key[..len.min(entry.key.len())].cmp(wanted) {
                Ordering::Less => cursor.at = cursor.bytes.len() - entries.0.len(),
                Ordering::Equal => return Ok(Some(entry.state())),
                Ordering::Greater => break,
            }
        }
        Ok(None)
    }

    fn malformed(&self) -> StoreError {
        StoreError::damaged(&self.path, "an entry is malformed")
    }
}

/// Open parts. They stay readable when a newer checkpoint deletes their files.
pub struct SumsReader {
    parts: Vec<Part>,
}

impl SumsReader {
    pub fn open(folder: &Folder, sums: &StoredSums) -> Result<Self, StoreError> {
        let parts: Vec<Part> = sums.paths(folder).map(|(path, sum)| Part::open(path, sum)).collect::<Result<_, _>>()?;
        if parts.is_empty() {
            Err(StoreError::damaged(Path::new(&sums.folder), "it has no parts"))
        } else {
            Ok(Self { parts })
        }
    }

    pub fn key(&self, key: &[u8]) -> Result<Option<KeyState>, StoreError> {
        self.parts[KeyId::owner(KeyId::of(key).hash64(), self.parts.len())].find(key, usize::MAX)
    }

    pub fn document(&self, arrival: Arrival) -> Result<Option<KeyState>, StoreError> {
        let prefix = arrival.to_bytes();
        self.parts.iter().find_map(|part| part.find(&prefix, prefix.len()).transpose()).transpose()
    }

    /// Visits every key, part by part.
    pub fn for_each<E: From<StoreError>>(&self, mut visit: impl FnMut(Entry<'_>) -> Result<(), E>) -> Result<(), E> {
        self.parts.iter().try_for_each(|part| part.visit(&part.index, &mut visit))
    }

    /// Visits the keys that `worker` of `workers` owns, reading only the parts that can hold any.
    pub fn for_each_owned<E: From<StoreError>>(
        &self,
        worker: usize,
        workers: usize,
        mut visit: impl FnMut(Entry<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let parts = self.parts.len();
        let overlapping = &self.parts[worker * parts / workers..((worker + 1) * parts).div_ceil(workers)];
        overlapping.iter().try_for_each(|part| {
            part.visit(&part.index, |entry| {
                if KeyId::owner(KeyId::of(entry.key).hash64(), workers) == worker { visit(entry) } else { Ok(()) }
            })
        })
    }
}
