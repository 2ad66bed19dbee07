//! The keys that one worker owns, with their counts and sums.

mod signing;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

pub use self::signing::{CountedKey, Embedded};
use super::counts::CountRows;
use super::exact::{Cell, ExactRows};
use super::lossy::LossyRows;
use super::updates::{Payload, Update};
use super::{
    Counts, FeatureCounts, Key, KeyId, KeyState, Lossy, Model, Overflow, Sequence, Strings, Sums, Term, Terms, UNSAVED,
    Updates, Weighting, huge_vec, kernel, layer_sizes, mix,
};

/// How sums are kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Counters {
    #[default]
    Exact,
    Lossy(Lossy),
}

/// What a [`KeyTable`] keeps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Storage {
    pub counters: Counters,
    /// Whether keys stay lists of features for good.
    pub vectors: bool,
    /// The fraction bits of counts.
    pub count_shift: u32,
    /// Set if keys are rows of counts, with at most this many columns.
    pub columns: Option<usize>,
    /// Whether the directions of the sums go out with the signatures.
    pub directions: bool,
}

/// A factor from 0 to 1 in 32 fraction bits, with the one rule by which decayed values are rounded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Decay(u64);

impl Decay {
    pub fn new(factor: f64, periods: u64) -> Self {
        Self(libm::round(libm::pow(factor, periods as f64) * 4_294_967_296.0) as u64)
    }

    /// Rounds toward zero, so that a count always shrinks and a vector and its negation decay alike.
    #[inline]
    pub fn apply(self, value: i64) -> i64 {
        (((u128::from(value.unsigned_abs()) * u128::from(self.0)) >> 32) as i64).wrapping_mul(value.signum())
    }
}

#[derive(Clone, Copy)]
struct Slot {
    id: KeyId,
    count: i64,
    features: i64,
    cell: Cell,
    /// Whether it has been updated since the last call of `changes`.
    changed: bool,
    /// Whether `changes` last gave it as present.
    listed: bool,
    /// Whether it has totals in `later_counts`.
    positioned: bool,
    /// The [layer](super::layers) of the checkpoint that holds it as it is, but for the decays since.
    layer: u8,
}

/// A hash table from keys to their state, built for batches: it looks a group of keys up in stages, so that their
/// cache misses overlap.
pub struct KeyTable {
    model: Model,
    storage: Storage,
    /// Open addressing. An entry is the low half of the key's hash above the slot's index plus one, or 0.
    index: Vec<u64>,
    slots: Vec<Slot>,
    names: HashMap<KeyId, Box<[u8]>>,
    /// The totals of an n-gram's key at the positions after the first.
    later_counts: HashMap<KeyId, Vec<i64>>,
    exact: ExactRows,
    lossy: Option<LossyRows>,
    counts: Option<CountRows>,
    /// Each with the length that it had when it was last consolidated.
    vectors: Vec<(Terms, usize)>,
    forgotten: Strings,
}

const GROUP: usize = 24;

impl KeyTable {
    pub fn new(model: Model, storage: Storage) -> Self {
        Self {
            index: vec![0; 1 << 10],
            slots: Vec::new(),
            names: HashMap::new(),
            later_counts: HashMap::new(),
            exact: ExactRows::new(model.pool().clone(), model.shift()),
            lossy: match storage.counters {
                Counters::Exact => None,
                Counters::Lossy(kind) => Some(LossyRows::new(kind, model.pool().clone())),
            },
            counts: storage.columns.map(|columns| CountRows::new(columns, model.shift())),
            vectors: Vec::new(),
            forgotten: Strings::default(),
            model,
            storage,
        }
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Signs by another weighting from now on, which changes every key.
    pub fn reweigh(&mut self, weighting: Weighting) {
        self.model = self.model.reweighed(weighting);
        self.touch_all();
    }

    /// Has every key signed again.
    pub fn touch_all(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.changed = true);
    }

    /// The memory of the lists, rows and vectors.
    pub fn counter_bytes(&self) -> usize {
        let vectors: usize = self.vectors.iter().map(|vector| 8 * vector.0.0.capacity()).sum();
        let counts = self.counts.as_ref().map_or(0, CountRows::bytes);
        self.exact.bytes() + counts + self.lossy.as_ref().map_or(0, LossyRows::bytes) + vectors
    }

    /// The first entry from the key's place on that is empty or passes `is_it`, as its place and slot.
    #[inline(always)]
    fn probe(&self, hash: u64, is_it: impl Fn(usize) -> bool) -> (usize, Option<usize>) {
        let mask = self.index.len() - 1;
        let mut at = hash as usize & mask;
        loop {
            let entry = self.index[at];
            let slot = (entry as u32 as usize).wrapping_sub(1);
            if entry == 0 || (entry >> 32) as u32 == hash as u32 && is_it(slot) {
                return (at, (entry != 0).then_some(slot));
            }
            at = (at + 1) & mask;
        }
    }

    fn find_or_insert(&mut self, key: Key<'_>) -> usize {
        let (at, found) = self.probe(key.hash, |slot| self.slots[slot].id == key.id);
        if let Some(slot) = found {
            return slot;
        }
        if key.id.is_hashed() {
            self.names.insert(key.id, key.text.into());
        }
        let cell = if let Some(lossy) = &mut self.lossy {
            Cell::Other { at: lossy.allocate() }
        } else if let Some(counts) = &mut self.counts {
            Cell::Other { at: counts.allocate() }
        } else if self.storage.vectors {
            self.vectors.push(Default::default());
            Cell::Other { at: self.vectors.len() as u32 - 1 }
        } else {
            Cell::Empty
        };
        if self.slots.len() == self.slots.capacity() {
            let old = std::mem::take(&mut self.slots);
            self.slots = huge_vec(2 * old.len() + 16);
            self.slots.extend(old);
        }
        self.slots.push(Slot {
            id: key.id,
            count: 0,
            features: 0,
            cell,
            changed: true,
            listed: false,
            positioned: false,
            layer: UNSAVED,
        });
        self.index[at] = key.hash << 32 | self.slots.len() as u64;
        if self.slots.len() * 5 > self.index.len() * 3 {
            self.rebuild_index();
        }
        self.slots.len() - 1
    }

    fn rebuild_index(&mut self) {
        let size = (self.slots.len() * 2).next_power_of_two().max(1 << 10);
        self.index = huge_vec(size);
        self.index.resize(size, 0);
        for slot in 0..self.slots.len() {
            let hash = self.slots[slot].id.hash64();
            let at = self.probe(hash, |_| false).0;
            self.index[at] = hash << 32 | (slot as u64 + 1);
        }
    }

    /// Applies a batch in order.
    pub fn apply(&mut self, updates: &Updates) -> Result<(), Overflow> {
        let mut updates = updates.iter();
        let mut group: Vec<(Update<'_>, usize)> = Vec::with_capacity(GROUP);
        loop {
            group.clear();
            for update in updates.by_ref().take(GROUP) {
                kernel::prefetch(std::slice::from_ref(&self.index[update.key.hash as usize & (self.index.len() - 1)]));
                group.push((update, usize::MAX));
            }
            if group.is_empty() {
                return Ok(());
            }
            for (update, slot) in &mut group {
                if let Some(likely) = self.probe(update.key.hash, |_| true).1 {
                    *slot = likely;
                    kernel::prefetch(std::slice::from_ref(&self.slots[likely].id));
                    kernel::prefetch(std::slice::from_ref(&self.slots[likely].cell));
                }
            }
            for (update, slot) in &mut group {
                if self.slots.get(*slot).is_none_or(|likely| likely.id != update.key.id) {
                    *slot = self.find_or_insert(update.key);
                }
                self.exact.prefetch(self.slots[*slot].cell);
            }
            if let Some(counts) = &mut self.counts {
                let rows = || group.iter().filter_map(|(_, slot)| self.slots[*slot].cell.other());
                rows().for_each(|at| counts.prefetch_head(at));
                rows().for_each(|at| counts.prefetch_end(at));
            }
            for (update, at) in &group {
                let amount = update.amount;
                let count = amount.count.checked_mul(1 << self.storage.count_shift).ok_or(Overflow)?;
                let features = amount.features.checked_mul(1 << self.model.shift()).ok_or(Overflow)?;
                self.add_totals(*at, amount.position.into(), count, features)?;
                match update.payload {
                    Payload::Terms(terms) => self.add_terms(*at, terms)?,
                    Payload::Partial(sums) => {
                        self.exact.add_sums(&mut self.slots[*at].cell, sums, self.model.shift())?
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn add_totals(&mut self, at: usize, position: usize, count: i64, features: i64) -> Result<(), Overflow> {
        let slot = &mut self.slots[at];
        (slot.changed, slot.layer) = (true, UNSAVED);
        slot.features = slot.features.checked_add(features).ok_or(Overflow)?;
        let total = if position == 0 {
            &mut slot.count
        } else {
            slot.positioned = true;
            let counts = self.later_counts.entry(slot.id).or_default();
            counts.resize(counts.len().max(position), 0);
            &mut counts[position - 1]
        };
        *total = total.checked_add(count).ok_or(Overflow)?;
        Ok(())
    }

    #[inline(always)]
    fn add_terms(&mut self, at: usize, terms: &[Term]) -> Result<(), Overflow> {
        let slot = &mut self.slots[at];
        let Cell::Other { at } = slot.cell else { return self.exact.add(&mut slot.cell, terms) };
        if let Some(counts) = &mut self.counts {
            return counts.add(at, terms);
        } else if let Some(lossy) = &mut self.lossy {
            // The coins follow from the key's history alone, so they fall the same after a resume.
            let mut coins = Sequence::from_state(slot.id.hash64() ^ mix(slot.features as u64));
            return super::terms::unpack(terms)
                .try_for_each(|(feature, weight)| lossy.add(at, feature, weight, &mut coins));
        }
        let (vector, consolidated) = &mut self.vectors[at as usize];
        let is_first = vector.0.is_empty();
        vector.0.extend_from_slice(terms);
        if !is_first && vector.0.len() > 2 * *consolidated + 64 {
            vector.consolidate()?;
            *consolidated = vector.0.len();
        }
        Ok(())
    }

    /// Adds a stored key to this table's.
    pub fn absorb(&mut self, key: &[u8], state: &KeyState) -> Result<(), Overflow> {
        self.restore(key, state, UNSAVED)
    }

    /// Takes in a key that this table lacks, from a layer of its own checkpoint.
    pub fn restore(&mut self, key: &[u8], state: &KeyState, layer: u8) -> Result<(), Overflow> {
        let at = self.find_or_insert(Key::new(key));
        self.add_totals(at, 0, 0, state.features)?;
        state.counts.iter().enumerate().try_for_each(|(position, &count)| self.add_totals(at, position, count, 0))?;
        match (&state.sums, &mut self.lossy, &mut self.slots[at].cell) {
            (Sums::Terms(terms), ..) => self.add_terms(at, &terms.0)?,
            (Sums::Row(sums), _, cell) => self.exact.add_sums(cell, sums, 0)?,
            (Sums::Lossy { stream_length, row }, Some(lossy), Cell::Other { at }) => {
                lossy.restore(*at, *stream_length, row)
            }
            (Sums::Counts(stored), _, cell) => {
                if let (Some(counts), Some(at)) = (&mut self.counts, cell.other()) {
                    counts.absorb(at, stored)?;
                }
            }
            (Sums::Lossy { .. }, ..) => {}
        }
        self.slots[at].layer = layer;
        Ok(())
    }

    fn count(&self, slot: &Slot) -> i64 {
        let later = if slot.positioned { self.later_counts.get(&slot.id) } else { None };
        later.into_iter().flatten().fold(slot.count.saturating_abs(), |most, &count| most.max(count))
    }

    fn push_name(&self, id: KeyId, names: &mut Strings) {
        names.push_with(|bytes| match id.is_hashed().then(|| self.names.get(&id)).flatten() {
            Some(name) => bytes.extend_from_slice(name),
            None => id.write_text(bytes),
        });
    }

    /// Multiplies everything by `decay`, and forgets the keys whose count falls below `least`. Returns their number.
    pub fn decay(&mut self, decay: Decay, least: i64) -> Result<u64, Overflow> {
        self.later_counts.values_mut().flatten().for_each(|count| *count = decay.apply(*count));
        let (before, mut kept) = (self.slots.len(), 0);
        for at in 0..before {
            let mut slot = self.slots[at];
            (slot.count, slot.features, slot.changed) = (decay.apply(slot.count), decay.apply(slot.features), true);
            if self.count(&slot) >= least {
                if let Cell::List { .. } = slot.cell {
                    // A list becomes a row here. A reader of the checkpoint can decay a row, but has no pool for that.
                    slot.layer = UNSAVED;
                }
                match (&mut self.counts, slot.cell.other()) {
                    (Some(counts), Some(at)) => counts.decay(at, decay)?,
                    _ => self.exact.shrink(&mut slot.cell, |sum| decay.apply(sum))?,
                }
                self.slots[kept] = slot;
                kept += 1;
                continue;
            }
            if slot.listed {
                let mut forgotten = std::mem::take(&mut self.forgotten);
                self.push_name(slot.id, &mut forgotten);
                self.forgotten = forgotten;
            }
            match (&mut self.counts, slot.cell.other()) {
                (Some(counts), Some(at)) => counts.release(at),
                _ => self.exact.release(&mut slot.cell),
            }
            self.names.remove(&slot.id);
            self.later_counts.remove(&slot.id);
        }
        if kept < before {
            self.slots.truncate(kept);
            self.rebuild_index();
        }
        Ok((before - kept) as u64)
    }

    /// Sorts in what has been appended to kept vectors and to rows of counts.
    pub fn consolidate(&mut self) -> Result<(), Overflow> {
        self.counts.as_mut().map(CountRows::consolidate).transpose()?;
        for (vector, consolidated) in self.vectors.iter_mut().filter(|vector| vector.0.0.len() != vector.1) {
            vector.consolidate()?;
            *consolidated = vector.0.len();
        }
        Ok(())
    }

    fn state_of(&self, slot: &Slot) -> KeyState {
        let later = if slot.positioned { self.later_counts.get(&slot.id) } else { None };
        KeyState {
            counts: std::iter::once(slot.count).chain(later.into_iter().flatten().copied()).collect(),
            features: slot.features,
            sums: match (slot.cell, &self.lossy, &self.counts) {
                (Cell::Other { at }, Some(lossy), _) => lossy.sums(at),
                (Cell::Other { at }, _, Some(counts)) => Sums::Counts(Counts(counts.get(at).to_vec())),
                (Cell::Other { at }, ..) => Sums::Terms(self.vectors[at as usize].0.clone()),
                (cell, ..) => self.exact.sums(cell),
            },
        }
    }

    /// The totals of the features of all kept vectors.
    pub fn feature_counts(&mut self) -> Result<FeatureCounts, Overflow> {
        self.consolidate()?;
        let mut totals = FeatureCounts::default();
        self.vectors
            .iter()
            .flat_map(|vector| vector.0.iter())
            .for_each(|(feature, count)| totals.count(feature, count));
        Ok(totals)
    }

    /// How many keys each of the checkpoint's `layers` holds as they are, and last how many none does.
    pub fn layer_sizes(&self, layers: usize) -> Vec<u64> {
        layer_sizes(self.slots.iter().map(|slot| slot.layer), layers)
    }

    /// Visits every key in the order of their bytes.
    pub fn for_each<E: From<Overflow>>(
        &mut self,
        visit: impl FnMut(&[u8], &KeyState) -> Result<(), E>,
    ) -> Result<(), E> {
        self.save_layer(0, visit)
    }

    /// Visits the keys that the layers below number `layer` do not hold, in order, and notes that this one does.
    pub fn save_layer<E: From<Overflow>>(
        &mut self,
        layer: u8,
        mut visit: impl FnMut(&[u8], &KeyState) -> Result<(), E>,
    ) -> Result<(), E> {
        self.consolidate()?;
        let due: Vec<u32> = (0..self.slots.len() as u32).filter(|&at| self.slots[at as usize].layer >= layer).collect();
        let mut names = Strings::default();
        for &at in &due {
            self.slots[at as usize].layer = layer;
            self.push_name(self.slots[at as usize].id, &mut names);
        }
        let slot = |at: u32| &self.slots[due[at as usize] as usize];
        let order = names.order();
        for (i, &at) in order.iter().enumerate() {
            if let (Some(&near), Some(&far)) = (order.get(i + 4), order.get(i + 8)) {
                self.exact.prefetch(slot(near).cell);
                kernel::prefetch(std::slice::from_ref(&slot(far).cell));
            }
            visit(names.get(at as usize), &self.state_of(slot(at)))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
