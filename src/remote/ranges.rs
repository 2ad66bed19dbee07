//! An object as a stream of bytes, fetched a range at a time and a little ahead.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::{Buf, Bytes};

use super::{Address, Pending};
use crate::error::Error;

/// Most objects are opened only to look at their start, so the first range is short and none is fetched beyond it.
const FIRST_BYTES: u64 = 128 << 10;
const RANGE_BYTES: u64 = 4 << 20;
const RANGES_AHEAD: usize = 3;

pub struct Ranges {
    address: Address,
    tag: u64,
    unasked: Range<u64>,
    asked: VecDeque<Pending>,
    /// `None` before the first range.
    bytes: Option<Bytes>,
    /// Why a request has failed. The parsers above would take that for damage, so the caller looks here first.
    failure: Arc<OnceLock<Error>>,
}

impl Ranges {
    pub fn new(address: Address, tag: u64, range: Range<u64>, failure: Arc<OnceLock<Error>>) -> Self {
        Self { address, tag, unasked: range, asked: VecDeque::new(), bytes: None, failure }
    }

    fn next_range(&mut self) -> Result<Bytes, Error> {
        let (length, ahead) = if self.bytes.is_some() { (RANGE_BYTES, RANGES_AHEAD) } else { (FIRST_BYTES, 1) };
        while self.asked.len() < ahead && !self.unasked.is_empty() {
            let range = self.unasked.start..self.unasked.end.min(self.unasked.start + length);
            self.unasked.start = range.end;
            self.asked.push_back(self.address.bucket.fetch(&self.address.key, self.tag, range));
        }
        self.asked.pop_front().map_or(Ok(Bytes::new()), |wait| wait())
    }
}

impl Read for Ranges {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes.as_ref().is_none_or(Bytes::is_empty) {
            let next = self.failure.get().cloned().map_or_else(|| self.next_range(), Err);
            self.bytes = Some(next.map_err(|error| io::Error::other(self.failure.get_or_init(|| error).clone()))?);
        }
        self.bytes.as_mut().map_or(Ok(0), |bytes| bytes.reader().read(buffer))
    }
}
