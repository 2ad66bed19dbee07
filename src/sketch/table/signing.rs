//! Which keys of a table have changed, and their signatures.

use super::{KeyTable, Slot};
use crate::sketch::exact::Cell;
use crate::sketch::{Changes, KeyId, Overflow, Signature, Vectors, Weighting};

/// A key of a table that holds counts.
#[derive(Clone, Copy)]
pub struct CountedKey<'a> {
    pub id: KeyId,
    pub count: i64,
    /// Packed, as in [`Counts`](crate::sketch::Counts).
    pub row: &'a [u8],
}

/// What [`KeyTable::changes_by`] is told of some keys. Those whose vector is all zeros get no signature.
pub struct Embedded {
    pub vectors: Vectors,
    /// Empty unless the basis is new.
    pub former_vectors: Vectors,
}

/// Keys are embedded this many at a time, which bounds the memory beside the result.
const EMBEDDED_AT_ONCE: usize = 4096;

impl KeyTable {
    /// Writes the key's signature and tells whether it has one. Its direction goes to `directions` if those are wanted.
    fn sign(
        &self,
        slot: &Slot,
        scratch: &mut [i16],
        words: &mut [u64],
        directions: &mut Vectors,
    ) -> Result<bool, Overflow> {
        let sums = match (slot.cell, &self.lossy, self.model.weighting()) {
            (Cell::Other { at }, Some(lossy), _) => lossy.leanings(at),
            (Cell::Other { at }, None, Weighting::Plain) => self.model.project(&self.vectors[at as usize].0)?,
            (cell, None, Weighting::Plain) if !self.storage.directions => {
                match self.exact.signs(cell, scratch, words) {
                    Some(any) => return Ok(any),
                    None => self.model.sums(&self.state_of(slot))?,
                }
            }
            _ => self.model.sums(&self.state_of(slot))?,
        };
        words.copy_from_slice(Signature::from_sums(self.model.pool().bits(), &sums).words());
        let any = sums.iter().any(|&sum| sum != 0);
        if any && self.storage.directions {
            directions.push_sums(&sums);
        }
        Ok(any)
    }

    /// The slots that have changed and reach `min_count`, and the changes with the keys that no longer do.
    fn take_due(&mut self, min_count: i64) -> Result<(Vec<usize>, Changes), Overflow> {
        self.consolidate()?;
        let (mut due, mut changes) = (Vec::new(), Changes::new(self.model.pool().bits()));
        changes.removed = std::mem::take(&mut self.forgotten);
        for at in 0..self.slots.len() {
            if !std::mem::take(&mut self.slots[at].changed) {
                continue;
            } else if self.count(&self.slots[at]) >= min_count {
                due.push(at);
            } else {
                self.list(at, None, &mut changes);
            }
        }
        Ok((due, changes))
    }

    /// Adds a key to the changes, as present if it has a signature.
    #[inline]
    fn list(&mut self, at: usize, signature: Option<&[u64]>, changes: &mut Changes) {
        let slot = &self.slots[at];
        if let Some(words) = signature {
            self.push_name(slot.id, &mut changes.keys);
            changes.counts.push(self.count(slot));
            changes.signatures.push(words);
        } else if slot.listed {
            self.push_name(slot.id, &mut changes.removed);
        }
        self.slots[at].listed = signature.is_some();
    }

    /// What has changed since the last call, among the keys with a count of at least `min_count`.
    pub fn changes(&mut self, min_count: i64) -> Result<Changes, Overflow> {
        let ((due, mut changes), pool) = (self.take_due(min_count)?, self.model.pool());
        let (mut scratch, mut words) = (vec![0; pool.lanes()], vec![0; pool.bits().words()]);
        for (i, &at) in due.iter().enumerate() {
            if let Some(&ahead) = due.get(i + 4) {
                self.exact.prefetch(self.slots[ahead].cell);
            }
            let is_present = self.sign(&self.slots[at], &mut scratch, &mut words, &mut changes.vectors)?;
            self.list(at, is_present.then_some(&words), &mut changes);
        }
        Ok(changes)
    }

    fn counted(&self, slot: &Slot) -> CountedKey<'_> {
        let row = self.counts.as_ref().zip(slot.cell.other()).map(|(counts, at)| counts.get(at));
        CountedKey { id: slot.id, count: self.count(slot), row: row.unwrap_or_default() }
    }

    /// All keys, with their rows as of the last [`consolidate`](Self::consolidate).
    pub fn counted_keys(&self) -> impl Iterator<Item = CountedKey<'_>> {
        self.slots.iter().map(|slot| self.counted(slot))
    }

    /// The total of all keys' features.
    pub fn features(&self) -> i64 {
        self.slots.iter().fold(0, |total, slot| total.saturating_add(slot.features.max(0)))
    }

    /// [`changes`](Self::changes) for a table of counts, which cannot sign by itself.
    pub fn changes_by(
        &mut self,
        min_count: i64,
        embed: impl Fn(&[CountedKey<'_>]) -> Embedded,
        sign: impl Fn(&[i8]) -> Signature,
    ) -> Result<Changes, Overflow> {
        let (due, mut changes) = self.take_due(min_count)?;
        for slots in due.chunks(EMBEDDED_AT_ONCE) {
            let embedded = embed(&slots.iter().map(|&at| self.counted(&self.slots[at])).collect::<Vec<_>>());
            changes.vectors.reserve_like(&embedded.vectors, due.len());
            changes.former_vectors.reserve_like(&embedded.former_vectors, due.len());
            for (row, (&at, vector)) in slots.iter().zip(embedded.vectors.iter()).enumerate() {
                let signature = vector.iter().any(|&value| value != 0).then(|| sign(vector));
                self.list(at, signature.as_ref().map(Signature::words), &mut changes);
                if signature.is_some() {
                    changes.vectors.push(vector);
                    changes.former_vectors.extend_from(&embedded.former_vectors, row..row + 1);
                }
            }
        }
        Ok(changes)
    }
}
