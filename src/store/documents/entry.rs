//! One document as bytes: its entry among the vectors, and its row in the index.

use xxhash_rust::xxh3::xxh3_64;

use crate::sketch::{Arrival, Shelf, Terms};
use crate::store::varint::{Unread, put_bytes};

/// The tags of a vector, which are the bytes of each of its terms. A set needs no weights.
const SET: u8 = 6;
const WEIGHTED: u8 = 8;

#[derive(Clone, Debug, Default)]
pub struct Document {
    pub arrival: Arrival,
    /// Its id, which other documents may have too.
    pub name: Vec<u8>,
    /// The characters of its text.
    pub length: u32,
    /// Consolidated, and empty if it has no token.
    pub vector: Terms,
}

/// What the index says of a document.
#[derive(Clone, Copy, Debug)]
pub struct Listed {
    pub arrival: Arrival,
    pub shelf: Shelf,
    pub length: u32,
    pub is_empty: bool,
}

impl Document {
    /// Appends the entry: a checksum of the rest, the id, a tag and the terms.
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend([0; 4]);
        put_bytes(&self.name, out);
        if self.vector.is_set() {
            out.push(SET);
            let terms = out.len();
            out.resize(terms + 6 * self.vector.0.len(), 0);
            for (bytes, term) in out[terms..].as_chunks_mut::<6>().0.iter_mut().zip(&self.vector.0) {
                bytes.copy_from_slice(&term.to_le_bytes()[2..]);
            }
        } else {
            out.push(WEIGHTED);
            self.vector.0.iter().for_each(|term| out.extend(term.to_le_bytes()));
        }
        let checksum = xxh3_64(&out[start + 4..]) as u32;
        out[start..start + 4].copy_from_slice(&checksum.to_le_bytes());
    }
}

/// The id and the vector of an entry; `None` if it is damaged.
pub(super) fn decode(entry: &[u8]) -> Option<(&[u8], Terms)> {
    let (_, body) =
        entry.split_first_chunk().filter(|(sum, body)| u32::from_le_bytes(**sum) == xxh3_64(body) as u32)?;
    let mut unread = Unread(body);
    let (name, tag) = (unread.bytes()?, *unread.0.split_off_first()?);
    let member = |&[a, b, c, d, e, f]: &[u8; 6]| u64::from_le_bytes([1, 0, a, b, c, d, e, f]);
    let terms = match tag {
        SET => unread.0.as_chunks().0.iter().map(member).collect(),
        WEIGHTED => unread.0.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes)).collect(),
        _ => return None,
    };
    Some((name, Terms(terms)))
}

impl Listed {
    pub(super) const BYTES: usize = Arrival::BYTES + 9;

    /// The entries lie end to end, so a row holds only the size of its own.
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.arrival.to_bytes());
        out.extend(self.shelf.bytes.to_le_bytes());
        out.extend(self.length.to_le_bytes());
        out.push(self.is_empty.into());
    }

    pub(super) fn decode(row: &[u8; Self::BYTES], file: u32, offset: u64) -> Self {
        let number = |at: usize| u32::from_le_bytes(std::array::from_fn(|i| row[Arrival::BYTES + at + i]));
        Self {
            arrival: Arrival::from_bytes(row).unwrap_or_default(),
            shelf: Shelf { file, bytes: number(0), offset },
            length: number(4),
            is_empty: row[Self::BYTES - 1] != 0,
        }
    }
}
