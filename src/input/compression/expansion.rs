//! How much a file grows as it is unpacked, by which an archive bomb is known.

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Bytes;

/// Any file may unpack to this much.
const FREE_BYTES: u64 = 256 << 20;
/// Beyond that, it may be this many times what has been read of it. Text comes to about 5, and logs to about 50.
const MAX_RATIO: u64 = 500;

/// The counts of one file, which all its codecs and members share.
#[derive(Clone, Default)]
pub struct Expansion {
    raw: Arc<AtomicU64>,
    made: Arc<AtomicU64>,
}

impl Expansion {
    pub fn raw_bytes(&self) -> u64 {
        self.raw.load(Ordering::Relaxed)
    }

    /// Counts what is read as bytes of the file itself.
    pub fn count<R>(&self, raw: R) -> Box<Counted<R>> {
        Box::new(Counted { raw, count: self.raw.clone() })
    }

    /// Counts what is read as unpacked, and fails once that is out of all proportion.
    pub fn guard(&self, bytes: Bytes) -> Bytes {
        Box::new(Guarded { bytes, expansion: self.clone() })
    }

    pub fn note_raw(&self, count: usize) {
        self.raw.fetch_add(count as u64, Ordering::Relaxed);
    }

    pub fn note_unpacked(&self, count: usize) -> io::Result<()> {
        let made = self.made.fetch_add(count as u64, Ordering::Relaxed) + count as u64;
        if made > FREE_BYTES && made / MAX_RATIO > self.raw_bytes() {
            let remedy = "If you trust it, unpack it first.";
            return Err(io::Error::other(format!(
                "it unpacks to over {MAX_RATIO} times its size, as a bomb does\n{remedy}"
            )));
        }
        Ok(())
    }
}

pub struct Counted<R> {
    raw: R,
    count: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.raw.read(buffer)?;
        self.count.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl<R: Seek> Seek for Counted<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.raw.seek(to)
    }
}

struct Guarded {
    bytes: Bytes,
    expansion: Expansion,
}

impl Read for Guarded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        self.expansion.note_unpacked(count).map(|()| count)
    }
}
