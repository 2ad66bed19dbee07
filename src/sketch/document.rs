//! Documents on their way to the snapshot, where each gets a name of its own.

use serde::{Deserialize, Serialize};

use super::{Bits, Epoch, Signatures, Strings, Terms};

/// A document's place in the stream. Earlier documents sort first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..4].copy_from_slice(&self.epoch.0.to_be_bytes());
        bytes[4..8].copy_from_slice(&self.input.to_be_bytes());
        bytes[8..16].copy_from_slice(&self.record.to_be_bytes());
        bytes[16..].copy_from_slice(&self.passage.to_be_bytes());
        bytes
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

/// Ids can repeat, so a document goes by its arrival. The digest of its vector shows copies without a look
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
        [&self.arrival.to_bytes()[..], &self.digest.to_be_bytes()[..], self.name].concat()
    }

    pub fn from_bytes(bytes: &'a [u8]) -> Option<Self> {
        let (digest, name) = bytes.get(Arrival::BYTES..)?.split_first_chunk()?;
        Some(Self { arrival: Arrival::from_bytes(bytes)?, digest: u128::from_be_bytes(*digest), name })
    }
}

/// Where a document's vector is stored. Only the store knows what the numbers mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shelf {
    pub file: u32,
    pub bytes: u32,
    pub offset: u64,
}

/// All that is kept in memory of some documents, in any order. It is in columns, so that a reader can free one at a time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SignedDocuments {
    pub arrivals: Vec<Arrival>,
    pub digests: Vec<u128>,
    pub shelves: Vec<Shelf>,
    pub names: Strings,
    pub counts: Vec<i64>,
    pub signatures: Signatures,
    /// The same number of words for each, from which its hash keys are taken. There are none if the signature serves.
    pub codes: Vec<u64>,
}

impl SignedDocuments {
    pub fn new(bits: Bits) -> Self {
        Self { signatures: Signatures::new(bits), ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.arrivals.len()
    }

    /// Its code is to be appended to `codes`.
    pub fn push(&mut self, key: DocumentKey<'_>, shelf: Shelf, count: i64, signature: &[u64]) {
        self.arrivals.push(key.arrival);
        self.digests.push(key.digest);
        self.shelves.push(shelf);
        self.names.push(key.name);
        self.counts.push(count);
        self.signatures.push(signature);
    }

    /// Takes out the documents that had arrived by the end of `epoch`.
    pub fn take_until(&mut self, epoch: Epoch) -> Self {
        let all = std::mem::replace(self, Self::new(self.signatures.bits()));
        if all.arrivals.iter().all(|arrival| arrival.epoch <= epoch) {
            return all;
        }
        let (mut taken, code_words) = (self.clone(), all.codes.len() / all.len());
        for (at, &arrival) in all.arrivals.iter().enumerate() {
            let part = if arrival.epoch <= epoch { &mut taken } else { &mut *self };
            let key = DocumentKey { arrival, digest: all.digests[at], name: all.names.get(at) };
            part.push(key, all.shelves[at], all.counts[at], all.signatures.get(at));
            part.codes.extend_from_slice(&all.codes[at * code_words..][..code_words]);
        }
        taken
    }
}
