//! Gathers the updates of each key where they are read, so that a key's sums are visited once for many of them.
//!
//! A row of sums is eight cache lines, and fetching it costs more than adding to it. So an update goes one of three ways:
//!
//! - A key that has been seen lately has a *slot*, and its terms are only appended to the slot's buffer.
//! - A full buffer goes to the key's owner as one update. For the very commonest keys it is added to a *partial* row
//!   here, which keeps them off the network and spreads their work over all readers.
//! - Any other update waits in the [`Backlog`].

use std::hint::select_unpredictable;
use std::sync::Arc;

use super::backlog::Backlog;
use super::slab::Slab;
use super::{Amount, Key, KeyId, Pool, Term, Updates, prefetch};

/// Where the feature extractor puts its updates.
pub trait UpdateSink {
    fn add(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]);

    /// Says that an update of the key with this hash will come soon.
    #[inline(always)]
    fn expect(&self, _hash: u64) {}
}

/// A batch of updates for each worker.
#[derive(Debug)]
pub struct Outbox(pub Vec<Updates>);

impl Outbox {
    pub fn new(workers: usize) -> Self {
        Self(vec![Updates::default(); workers])
    }

    #[inline(always)]
    fn of(&mut self, key: Key<'_>) -> &mut Updates {
        let owner = KeyId::owner(key.hash, self.0.len());
        &mut self.0[owner]
    }
}

impl UpdateSink for Outbox {
    #[inline(always)]
    fn add(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]) {
        self.of(key).push(key, amount, terms);
    }
}

/// What a [`Combiner`] keeps back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hold {
    /// What the slots hold, and the backlog.
    Both,
    Partials,
    Nothing,
}

/// A key can have one of the two slots that its hash leads to. In English, this many hold the keys of 9 tokens in 10.
const SLOTS: usize = 1 << 15;
/// The terms in a buffer.
const BUFFER: usize = 32;
/// A key gets a partial row when its buffer has been full this often, while there is memory for one.
const FILLS_FOR_A_ROW: u8 = 8;
const ROW_BYTES: usize = 2 << 20;
const NO_ROW: u16 = u16::MAX;
/// The updates that go through each stage together. Their cache misses then overlap, and are over by the next stage.
const QUEUE: usize = 128;
/// Where the terms of a key without a slot are written, which saves a branch.
const WASTE: usize = SLOTS + QUEUE;

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Slot {
    id: KeyId,
    buffer: u16,
    /// The terms in the buffer, and the updates that they came in.
    len: u8,
    count: u8,
    /// Rises with each update of the key, and falls with each of a key that wants its place.
    heat: u8,
    fills: u8,
    row: u16,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Pair([Slot; 2]);

/// One occurrence of a key that is its own id, with one term or two.
#[derive(Clone, Copy, Default)]
struct Queued {
    id: KeyId,
    hash: u64,
    len: u64,
    terms: [Term; 2],
}

/// What a partial row has had.
#[derive(Clone, Copy, Default)]
struct Totals {
    count: i64,
    features: i64,
    /// No lane of the row is larger than this.
    bound: u128,
}

/// Which keys it holds depends on the order of the input. The totals at the owners do not.
pub struct Combiner {
    pool: Arc<Pool>,
    queue: Box<[Queued; QUEUE]>,
    queued: usize,
    pairs: Vec<Pair>,
    /// All in one page.
    buffers: Slab<Term>,
    /// The buffers that no slot has.
    spare: Vec<u16>,
    /// Full buffers: the place of each one's slot, and that slot as it was.
    full: Vec<(usize, Slot)>,
    rows: Slab<i32>,
    totals: Vec<Totals>,
    backlog: Backlog,
    outbox: Outbox,
}

#[inline(always)]
fn pair_of(hash: u64) -> usize {
    hash as usize % (SLOTS / 2)
}

impl Combiner {
    pub fn new(pool: Arc<Pool>, workers: usize) -> Self {
        let slot = |at: usize| Slot {
            id: KeyId::default(),
            buffer: at as u16,
            len: 0,
            count: 0,
            heat: 0,
            fills: 0,
            row: NO_ROW,
        };
        let max_rows = (ROW_BYTES / (pool.lanes() * size_of::<i32>())).clamp(256, 4096);
        let pairs = (0..SLOTS / 2).map(|pair| Pair([slot(2 * pair), slot(2 * pair + 1)])).collect();
        let mut buffers = Slab::paged(BUFFER, WASTE + 1);
        (0..=WASTE).for_each(|_| _ = buffers.allocate());
        Self {
            queue: Box::new([Queued::default(); QUEUE]),
            queued: 0,
            pairs,
            buffers,
            spare: (SLOTS as u16..WASTE as u16).collect(),
            full: Vec::with_capacity(QUEUE),
            rows: Slab::paged(pool.lanes(), max_rows),
            totals: vec![Totals::default(); max_rows],
            backlog: Backlog::new(workers),
            outbox: Outbox::new(workers),
            pool,
        }
    }

    /// What is ready for the owners.
    pub fn outbox(&mut self, hold: Hold) -> &mut Outbox {
        self.work_off_queue();
        if hold == Hold::Nothing {
            (0..SLOTS).for_each(|at| self.vacate(at));
        }
        self.backlog.release(&mut self.outbox, hold != Hold::Both);
        &mut self.outbox
    }

    #[inline(never)]
    fn work_off_queue(&mut self) {
        let queue = &self.queue[..std::mem::take(&mut self.queued).min(QUEUE)];
        let buffers = self.buffers.first_page().as_chunks_mut::<BUFFER>().0;
        let (mut places, mut misses, mut missed) = ([(0u16, 0u8); QUEUE], [0u8; QUEUE], 0);
        // First each update is given its place. Whether its key has a slot cannot be predicted, so that takes no branch.
        for ((update, place), number) in queue.iter().zip(&mut places).zip(0..) {
            let slots = &mut self.pairs[pair_of(update.hash)].0;
            let way = usize::from(slots[1].id.is(update.id));
            let slot = &mut slots[way];
            if usize::from(slot.len) > BUFFER - 2
                && let Some(fresh) = self.spare.pop()
            {
                prefetch(&buffers[usize::from(slot.buffer)]);
                self.full.push((2 * pair_of(update.hash) + way, *slot));
                (slot.buffer, slot.len, slot.count) = (fresh, 0, 0);
            }
            let is_hit = slot.id.is(update.id);
            *place = (select_unpredictable(is_hit, slot.buffer, WASTE as u16), slot.len);
            prefetch(std::slice::from_ref(&buffers[usize::from(place.0)][(usize::from(place.1) + 1) % BUFFER]));
            let hit = u8::from(is_hit);
            (slot.len, slot.count) = (slot.len + hit * update.len as u8, slot.count + hit);
            slot.heat = slot.heat.saturating_add(hit);
            misses[missed % QUEUE] = number;
            missed += usize::from(!is_hit);
        }
        for (update, &(buffer, at)) in queue.iter().zip(&places) {
            buffers[usize::from(buffer)][at.into()..][..2].copy_from_slice(&update.terms);
        }
        while let Some((at, was)) = self.full.pop() {
            self.spill(at, was);
            self.spare.push(was.buffer);
        }
        for &number in &misses[..missed] {
            let Queued { id, hash, len, terms } = self.queue[usize::from(number)];
            let terms = &terms[..len as usize];
            self.miss(Key { id, hash, text: &[] }, Amount::once(terms.len()), terms);
        }
    }

    /// Adds what a slot has held to the key's partial row, or else sends it.
    #[inline(never)]
    fn spill(&mut self, at: usize, was: Slot) {
        let slot = &mut self.pairs[at / 2].0[at % 2];
        let terms = &self.buffers.get(was.buffer.into())[..was.len.into()];
        let amount = Amount { count: was.count.into(), features: was.len.into(), position: 0 };
        slot.fills = slot.fills.saturating_add(1);
        if slot.row == NO_ROW && slot.fills >= FILLS_FOR_A_ROW && self.rows.len() < self.totals.len() {
            slot.row = self.rows.allocate() as u16;
        }
        if let Some(totals) = self.totals.get_mut(usize::from(slot.row)) {
            let row = self.rows.get_mut(slot.row.into());
            prefetch(row);
            let bound = totals.bound + self.pool.reach(terms);
            if bound <= i32::MAX as u128 {
                *totals =
                    Totals { count: totals.count + amount.count, features: totals.features + amount.features, bound };
                return self.pool.add(row, terms, 0);
            }
        }
        let key = Key::with_id(was.id, &[]);
        self.outbox.of(key).push(key, amount, terms);
        self.send_row(at);
    }

    /// Spills a slot's buffer, which it keeps.
    fn empty_buffer(&mut self, at: usize) {
        let slot = &mut self.pairs[at / 2].0[at % 2];
        let was = std::mem::replace(slot, Slot { len: 0, count: 0, ..*slot });
        if was.len > 0 {
            self.spill(at, was);
        }
    }

    /// Sends the slot's partial row, if it has one, and gives that up.
    fn send_row(&mut self, at: usize) {
        let slot = &mut self.pairs[at / 2].0[at % 2];
        let Some(totals) = self.totals.get_mut(usize::from(slot.row)) else { return };
        let (key, Totals { count, features, .. }) = (Key::with_id(slot.id, &[]), std::mem::take(totals));
        let row = std::mem::replace(&mut slot.row, NO_ROW).into();
        if count > 0 {
            self.outbox.of(key).push_partial(
                key,
                Amount { count, features, position: 0 },
                self.rows.get(row).iter().copied(),
            );
        }
        self.rows.release(row);
    }

    /// Sends all that a slot holds.
    fn vacate(&mut self, at: usize) {
        self.pairs[at / 2].0[at % 2].fills = 0;
        self.empty_buffer(at);
        self.send_row(at);
    }

    /// An update of a key without a slot. It goes to the owner, who thus hears of every key, even if the key gets one.
    #[inline(always)]
    fn miss(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]) {
        self.backlog.push(key, amount, terms);
        let slots = &mut self.pairs[pair_of(key.hash)].0;
        let way = usize::from(slots[1].heat < slots[0].heat);
        if key.id.is_hashed() || slots.iter().any(|slot| slot.id.is(key.id)) {
            return;
        } else if let Some(heat) = slots[way].heat.checked_sub(1) {
            slots[way].heat = heat;
            return;
        } else if slots[way].len > 0 || slots[way].row != NO_ROW {
            self.vacate(2 * pair_of(key.hash) + way);
        }
        let slot = &mut self.pairs[pair_of(key.hash)].0[way];
        (slot.id, slot.fills) = (key.id, 0);
    }

    /// Any update that is not queued, such as one of a window. With more terms, a cache miss weighs less.
    #[inline(never)]
    fn add_at_once(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]) {
        let slots = &self.pairs[pair_of(key.hash)].0;
        let way = usize::from(slots[1].id.is(key.id));
        if !slots[way].id.is(key.id) || amount != Amount::once(terms.len()) || !(1..=BUFFER).contains(&terms.len()) {
            return self.miss(key, amount, terms);
        } else if usize::from(slots[way].len) + terms.len() > BUFFER {
            self.empty_buffer(2 * pair_of(key.hash) + way);
        }
        let slot = &mut self.pairs[pair_of(key.hash)].0[way];
        self.buffers.get_mut(slot.buffer.into())[slot.len.into()..][..terms.len()].copy_from_slice(terms);
        (slot.len, slot.count, slot.heat) = (slot.len + terms.len() as u8, slot.count + 1, slot.heat.saturating_add(1));
    }
}

impl UpdateSink for Combiner {
    #[inline(always)]
    fn add(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]) {
        let couple = match *terms {
            _ if key.id.is_hashed() || amount != Amount::once(terms.len()) => {
                return self.add_at_once(key, amount, terms);
            }
            [left, right] => [left, right],
            [only] => [only, 0],
            _ => return self.add_at_once(key, amount, terms),
        };
        prefetch(std::slice::from_ref(&self.pairs[pair_of(key.hash)]));
        self.queue[self.queued % QUEUE] = Queued { id: key.id, hash: key.hash, len: terms.len() as u64, terms: couple };
        self.queued += 1;
        if self.queued == QUEUE {
            self.work_off_queue();
        }
    }

    #[inline(always)]
    fn expect(&self, hash: u64) {
        prefetch(std::slice::from_ref(&self.pairs[pair_of(hash)]));
    }
}
