//! The bytes of one version of a file or an object.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, OnceLock};

use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, ErrorKind};
use crate::input::{Bytes, Framing, Head, InputError, InputFile, ReadOptions, Reader};
use crate::remote::{Address, Buckets, Ranges, is_object};
use crate::store::{FileVersion, Fingerprint, InputState};

const HEAD_BYTES: u64 = 4096;
const EDGE_BYTES: u64 = 1024;

#[derive(Clone)]
enum Place {
    /// It stays this file, whatever its path comes to mean.
    File(Arc<File>),
    Object(Address, Arc<OnceLock<Error>>),
}

#[derive(Clone)]
pub struct Content {
    place: Place,
    name: String,
    version: FileVersion,
    /// What the edges must hash to, once that is known.
    edges: Option<u64>,
}

/// A part of a file. It ends early if the file has been cut.
struct Part {
    file: Arc<File>,
    range: Range<u64>,
}

impl Read for Part {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(usize::try_from(self.range.end - self.range.start).unwrap_or(usize::MAX));
        let count = if most == 0 { 0 } else { self.file.read_at(&mut buffer[..most], self.range.start)? };
        self.range.start += count as u64;
        Ok(count)
    }
}

/// A first look at a file.
pub struct Glance {
    pub print: Fingerprint,
    /// Its start, decompressed.
    pub head: Vec<u8>,
    pub is_damaged: bool,
}

impl Glance {
    /// Whether it starts as another did.
    pub fn starts_as(&self, other: &Fingerprint) -> bool {
        self.head.get(..other.head_bytes.into()).is_some_and(|head| xxh3_64(head) == other.head)
    }

    /// The `head` of each fingerprint that it would start as.
    pub fn heads(&self) -> Vec<u64> {
        (0..=HEAD_BYTES.ilog2()).rev().filter_map(|power| self.head.get(..1 << power)).map(xxh3_64).collect()
    }
}

impl Content {
    pub fn open(
        file: &InputFile,
        version: FileVersion,
        print: Option<Fingerprint>,
        buckets: &Buckets,
    ) -> Result<Self, Error> {
        let (name, edges) = (file.path.display().to_string(), print.map(|print| print.edges));
        let place = if is_object(&file.path) {
            Place::Object(buckets.address(&file.path)?, Arc::default())
        } else {
            Place::File(Arc::new(File::open(&file.path).map_err(|cause| {
                let error = Error::from(InputError::open(&file.name, &cause));
                if cause.kind() == io::ErrorKind::NotFound { error.transient() } else { error }
            })?))
        };
        Ok(Self { place, name, version, edges })
    }

    pub fn of(input: &InputState, buckets: &Buckets) -> Result<Self, Error> {
        Self::open(&input.source, input.stamp, input.print, buckets)
    }

    pub fn is_local(&self) -> bool {
        matches!(self.place, Place::File(_))
    }

    pub fn bytes(&self, range: Range<u64>) -> Bytes {
        match &self.place {
            Place::File(file) => Box::new(Part { file: file.clone(), range }),
            Place::Object(address, failure) => {
                Box::new(Ranges::new(address.clone(), self.version.inode, range, failure.clone()))
            }
        }
    }

    pub fn all(&self) -> Bytes {
        self.bytes(0..self.version.bytes)
    }

    /// The edges of the first `length` bytes of a file, or `None` if it has fewer.
    fn edge_bytes(&self, length: u64) -> Option<Vec<u8>> {
        let Place::File(file) = &self.place else { return None };
        let edge = length.min(EDGE_BYTES);
        let mut bytes = vec![0; 2 * edge as usize];
        let (first, last) = bytes.split_at_mut(edge as usize);
        file.read_exact_at(first, 0).and_then(|()| file.read_exact_at(last, length - edge)).ok().map(|()| bytes)
    }

    /// Whether a file has the edges that it had at some earlier length, as one that has only grown does.
    pub fn has_edges(&self, length: u64, edges: u64) -> bool {
        self.edge_bytes(length).is_some_and(|bytes| xxh3_64(&bytes) == edges)
    }

    fn stale(&self) -> Error {
        Error::new(ErrorKind::InputChanged, format!("{} was cut or replaced while it was read", self.name)).transient()
    }

    /// Fails unless all that has been read so far was of this version. A file that is cut and written again keeps its
    /// inode, so this must follow every read whose result is used.
    pub fn check(&self) -> Result<(), Error> {
        let is_intact = match &self.place {
            Place::Object(_, failure) => return failure.get().cloned().map_or(Ok(()), Err),
            Place::File(file) => {
                file.metadata().is_ok_and(|now| FileVersion::from(&now).is_same(&self.version))
                    || self.edges.is_none_or(|edges| self.has_edges(self.version.bytes, edges))
            }
        };
        if is_intact { Ok(()) } else { Err(self.stale()) }
    }

    pub fn glance(&mut self) -> Result<Glance, Error> {
        let edges = if let Place::File(file) = &self.place {
            let is_listed = file.metadata().is_ok_and(|now| FileVersion::from(&now).inode == self.version.inode);
            self.edge_bytes(self.version.bytes).filter(|_| is_listed).ok_or_else(|| self.stale())?
        } else {
            Vec::new()
        };
        self.edges = Some(xxh3_64(&edges));
        let head = Head::read(self.all(), HEAD_BYTES);
        self.check()?;
        let Head { bytes: head, is_compressed, is_damaged } =
            head.map_err(|error| InputError::open(&self.name, &error))?;
        let length = head.len().checked_ilog2().map_or(0, |power| 1 << power);
        let print = Fingerprint {
            head: xxh3_64(&head[..length]),
            head_bytes: length as u16,
            edges: xxh3_64(&edges),
            is_compressed,
            ends_line: edges.last().is_none_or(|byte| matches!(byte, b'\n' | b'\r')),
        };
        Ok(Glance { print, head, is_damaged })
    }

    /// Reads `raw` as `input` is read.
    pub fn reader(&self, raw: Bytes, input: &InputState, options: &ReadOptions) -> Result<Reader, Error> {
        let (format, is_open_ended) = (input.read.format.filter(|_| input.read.items > 0), input.is_open_ended);
        let framing = Framing {
            is_local: self.is_local(),
            format,
            is_open_ended,
            breaks: &input.breaks,
            format_1_items: input.format_1_items,
        };
        let reader = Reader::framed(raw, &input.source, framing, options);
        if reader.is_err() {
            self.check()?;
        }
        Ok(reader?)
    }
}
