//! The signatures of an epoch, sorted by key, and how one epoch's follow from the last's.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Bits, Signatures, SignedDocuments, Vectors};

/// The number of an epoch, from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Epoch(
    /// The number.
    pub u32,
);

impl Epoch {
    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub(crate) fn previous(self) -> Option<Self> {
        self.0.checked_sub(1).map(Self)
    }
}

impl std::fmt::Display for Epoch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// Byte strings, end to end.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Strings {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Strings {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    fn start(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |before| self.ends[before])
    }

    #[inline]
    pub fn span(&self, index: usize) -> Range<usize> {
        self.start(index)..self.ends[index]
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.span(index)]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }

    #[inline]
    pub fn push(&mut self, string: &[u8]) {
        self.push_with(|bytes| bytes.extend_from_slice(string));
    }

    #[inline]
    pub fn push_with(&mut self, append: impl FnOnce(&mut Vec<u8>)) {
        append(&mut self.bytes);
        self.ends.push(self.bytes.len());
    }

    pub fn extend_from(&mut self, other: &Self, range: Range<usize>) {
        let (start, base) = (other.start(range.start), self.bytes.len());
        self.bytes.extend_from_slice(&other.bytes[start..other.start(range.end)]);
        self.ends.extend(other.ends[range].iter().map(|end| end - start + base));
    }

    /// The first eight bytes as a number, which orders most strings without a second look.
    #[inline]
    fn prefix(&self, index: usize) -> u64 {
        let span = self.span(index);
        let padded = || std::array::from_fn(|i| self.bytes.get(span.start + i).copied().unwrap_or(0));
        let word = u64::from_be_bytes(self.bytes[span.start..].first_chunk().copied().unwrap_or_else(padded));
        word & !u64::MAX.checked_shr(8 * span.len().min(8) as u32).unwrap_or(0)
    }

    #[inline]
    pub fn compare(&self, index: usize, other: &Self, other_index: usize) -> std::cmp::Ordering {
        self.prefix(index).cmp(&other.prefix(other_index)).then_with(|| self.get(index).cmp(other.get(other_index)))
    }

    /// The indices in the order of their strings.
    pub fn order(&self) -> Vec<u32> {
        let mut order: Vec<(u64, u32)> = (0..self.len()).map(|index| (self.prefix(index), index as u32)).collect();
        order.sort_unstable_by_key(|entry| entry.0);
        for tied in order.chunk_by_mut(|a, b| a.0 == b.0).filter(|tied| tied.len() > 1) {
            tied.sort_unstable_by_key(|entry| self.get(entry.1 as usize));
        }
        order.into_iter().map(|entry| entry.1).collect()
    }

    /// Where `string` is, or would be, among sorted strings.
    pub fn search(&self, string: &[u8]) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = (low + high) / 2;
            match self.get(middle).cmp(string) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Ok(middle),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }
}

/// Keys that are new or have changed, and keys that have gone, in any order. A key in both is present.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Changes {
    pub keys: Strings,
    pub counts: Vec<i64>,
    pub signatures: Signatures,
    pub removed: Strings,
    /// New documents, which have no keys yet. They come instead of all else.
    pub documents: Vec<SignedDocuments>,
    /// These two are empty, or have a row for each key. See [`Snapshot`].
    pub vectors: Vectors,
    pub former_vectors: Vectors,
}

impl Changes {
    pub fn new(bits: Bits) -> Self {
        Self { signatures: Signatures::new(bits), ..Self::default() }
    }

    pub fn append(&mut self, mut other: Self) {
        self.documents.append(&mut other.documents);
        if self.keys.len() + self.removed.len() == 0 {
            *self = Self { documents: std::mem::take(&mut self.documents), ..other };
            return;
        }
        self.keys.extend_from(&other.keys, 0..other.keys.len());
        self.signatures.extend_from(&other.signatures, 0..other.keys.len());
        self.removed.extend_from(&other.removed, 0..other.removed.len());
        self.vectors.extend_from(&other.vectors, 0..other.keys.len());
        self.former_vectors.extend_from(&other.former_vectors, 0..other.keys.len());
        self.counts.extend(other.counts);
    }
}

/// The rank of a key that is no longer there.
pub const GONE: u32 = u32::MAX;

/// How a snapshot differs from the one before it.
#[derive(Clone, Debug, Default)]
pub struct Step {
    /// The new rank of each old rank, or [`GONE`].
    pub moved: Vec<u32>,
    /// The new ranks, in order, of the keys that are new or have another signature.
    pub touched: Vec<u32>,
}

/// Keys in the order of their bytes, so that a key's rank breaks ties, with their counts and signatures.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub keys: Strings,
    pub counts: Vec<i64>,
    pub signatures: Signatures,
    /// Empty unless the run has `--dimensions` or ranks by sums, and they have been read.
    pub vectors: Vectors,
    /// Empty unless the epoch has replaced a basis. Then these are the vectors that the old one gives the same counts.
    pub former_vectors: Vectors,
    /// A number for each key that stays while ranks move. It is never stored.
    pub ids: Vec<u32>,
    /// The ids of keys that went in earlier steps.
    spare_ids: Vec<u32>,
    next_id: u32,
}

impl Snapshot {
    pub fn new(bits: Bits) -> Self {
        Self { signatures: Signatures::new(bits), ..Self::default() }
    }

    /// The snapshot of columns that are sorted by key.
    pub fn from_columns(keys: Strings, counts: Vec<i64>, signatures: Signatures) -> Self {
        let next_id = keys.len() as u32;
        Self { keys, counts, signatures, ids: (0..next_id).collect(), next_id, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.counts.len()
    }

    /// The rank of each id, or [`GONE`].
    pub fn ranks(&self) -> Vec<u32> {
        let mut ranks = vec![GONE; self.next_id as usize];
        self.ids.iter().enumerate().for_each(|(rank, &id)| ranks[id as usize] = rank as u32);
        ranks
    }

    /// The next snapshot, by one merge.
    pub fn apply(&self, changes: Changes) -> (Self, Step) {
        let order = changes.keys.order();
        self.apply_in_order(changes, &order)
    }

    /// The same for a caller that has the [`order`](Strings::order) of the changed keys.
    pub fn apply_in_order(&self, changes: Changes, order: &[u32]) -> (Self, Step) {
        let mut next =
            Self { spare_ids: self.spare_ids.clone(), next_id: self.next_id, ..Self::new(self.signatures.bits()) };
        let most = self.len() + changes.counts.len();
        next.signatures.reserve(most);
        next.vectors.reserve_like(&changes.vectors, most);
        next.former_vectors.reserve_like(&changes.former_vectors, most);
        next.counts.reserve(most);
        next.ids.reserve(most);
        next.keys.ends.reserve(most);
        next.keys.bytes.reserve(self.keys.bytes.len() + changes.keys.bytes.len());
        let mut step = Step { moved: Vec::with_capacity(self.len()), touched: Vec::new() };
        let mut removed: Vec<usize> = changes.removed.iter().filter_map(|key| self.keys.search(key).ok()).collect();
        removed.sort_unstable_by(|a, b| b.cmp(a));
        let mut freed = Vec::new();

        // Copies the old keys up to `end`, but for the removed ones.
        let mut copy = |next: &mut Self, moved: &mut Vec<u32>, end: usize| {
            while moved.len() < end {
                while removed.pop_if(|rank| *rank < moved.len()).is_some() {}
                let kept = moved.len()..removed.last().map_or(end, |&rank| rank.min(end));
                moved.extend(next.len() as u32..(next.len() + kept.len()) as u32);
                next.keys.extend_from(&self.keys, kept.clone());
                next.signatures.extend_from(&self.signatures, kept.clone());
                next.vectors.extend_from(&self.vectors, kept.clone());
                next.counts.extend_from_slice(&self.counts[kept.clone()]);
                next.ids.extend_from_slice(&self.ids[kept.clone()]);
                if kept.end < end {
                    freed.push(self.ids[kept.end]);
                    moved.push(GONE);
                }
            }
        };
        for at in order.iter().map(|&at| at as usize) {
            let mut old = step.moved.len();
            while old < self.len() && self.keys.compare(old, &changes.keys, at).is_lt() {
                old += 1;
            }
            copy(&mut next, &mut step.moved, old);
            let (rank, signature) = (next.len() as u32, changes.signatures.get(at));
            let known = old < self.len() && self.keys.compare(old, &changes.keys, at).is_eq();
            if !known || self.signatures.get(old) != signature {
                step.touched.push(rank);
            }
            let id = if known {
                step.moved.push(rank);
                self.ids[old]
            } else {
                next.spare_ids.pop().unwrap_or_else(|| {
                    next.next_id += 1;
                    next.next_id - 1
                })
            };
            next.ids.push(id);
            next.keys.push(changes.keys.get(at));
            next.counts.push(changes.counts[at]);
            next.signatures.push(signature);
            next.vectors.extend_from(&changes.vectors, at..at + 1);
            // A new basis changes every key, so none of these comes from the last snapshot.
            next.former_vectors.extend_from(&changes.former_vectors, at..at + 1);
        }
        copy(&mut next, &mut step.moved, self.len());
        next.spare_ids.extend(freed);
        (next, step)
    }
}
