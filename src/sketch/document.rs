//! The key under which a document is stored until it has a name of its own.

use super::{Epoch, Terms};

/// A document's place in the stream. Earlier documents sort first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Arrival {
    pub epoch: Epoch,
    /// The number of its input in the run.
    pub input: u32,
    /// The number of its record in that input.
    pub record: u64,
    /// The number of its passage in that record.
    pub passage: u32,
}

impl Arrival {
    pub const BYTES: usize = 20;

    /// Bytes that sort as arrivals do.
    pub fn to_bytes(self) -> Vec<u8> {
        [
            &self.epoch.0.to_be_bytes()[..],
            &self.input.to_be_bytes(),
            &self.record.to_be_bytes(),
            &self.passage.to_be_bytes(),
        ]
        .concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (epoch, rest) = bytes.split_first_chunk()?;
        let (input, rest) = rest.split_first_chunk()?;
        let (record, rest) = rest.split_first_chunk()?;
        Some(Self {
            epoch: Epoch(u32::from_be_bytes(*epoch)),
            input: u32::from_be_bytes(*input),
            record: u64::from_be_bytes(*record),
            passage: u32::from_be_bytes(*rest.first_chunk()?),
        })
    }
}

/// Ids can repeat, so a document is stored under its arrival. The digest of its vector shows copies without a look
/// at the vectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DocumentKey<'a> {
    pub arrival: Arrival,
    pub digest: u128,
    pub name: &'a [u8],
}

impl<'a> DocumentKey<'a> {
    /// The key of a document with this consolidated vector.
    pub fn new(arrival: Arrival, vector: &Terms, name: &'a [u8]) -> Self {
        Self { arrival, digest: xxhash_rust::xxh3::xxh3_128(bytemuck::cast_slice(&vector.0)), name }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        [&self.arrival.to_bytes(), &self.digest.to_be_bytes()[..], self.name].concat()
    }

    pub fn from_bytes(bytes: &'a [u8]) -> Option<Self> {
        let (digest, name) = bytes.get(Arrival::BYTES..)?.split_first_chunk()?;
        Some(Self { arrival: Arrival::from_bytes(bytes)?, digest: u128::from_be_bytes(*digest), name })
    }
}
