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
use super::{Amount, Key, KeyId, Pool, Term, Updates, prefetch, prefetch_at};

/// Where the feature extractor puts its updates.
pub trait UpdateSink {
    fn add(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]);

    /// One occurrence each, with two terms, of keys that are their own ids. Each comes with its hash.
    #[inline(always)]
    fn add_couples(&mut self, couples: impl ExactSizeIterator<Item = (KeyId, u64, [Term; 2])>)
    where
        Self: Sized,
    {
        couples.for_each(|(id, hash, terms)| self.add(Key { id, hash, text: &[] }, Amount::once(2), &terms));
    }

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
/// A key that has gone out of use gives way after about this many updates of others.
const HOTTEST: u16 = 255;
const NO_ROW: u16 = u16::MAX;
/// The updates that go through each stage together. Their cache misses then overlap, and are over by the next stage.
const QUEUE: usize = 128;
/// The buffer to which the terms of a key without a slot are written, which saves a branch.
const WASTE: usize = SLOTS + QUEUE;

/// What a slot's buffer holds, in one word, so that one addition notes an update. From the low bits up: the place of the
/// next term among those of all buffers, the updates in the buffer, their terms, and the heat.
#[derive(Clone, Copy, Default)]
struct Filling(u64);

impl Filling {
    fn empty(buffer: u16, heat: u16) -> Self {
        Self((usize::from(buffer) * BUFFER) as u64 | u64::from(heat) << 48)
    }

    /// What one update with this many terms adds.
    #[inline(always)]
    fn step(terms: usize) -> u64 {
        (terms as u64 * (1 | 1 << 40)) | 1 << 32 | 1 << 48
    }

    #[inline(always)]
    fn end(self) -> u32 {
        self.0 as u32
    }

    fn updates(self) -> u8 {
        (self.0 >> 32) as u8
    }

    #[inline(always)]
    fn len(self) -> usize {
        usize::from((self.0 >> 40) as u8)
    }

    /// Rises with each update of the key, and falls with each of a key that wants its place. Each new buffer cuts it
    /// back to [`HOTTEST`], so it cannot overflow.
    #[inline(always)]
    fn heat(self) -> u16 {
        (self.0 >> 48) as u16
    }

    fn with_heat(self, heat: u16) -> Self {
        Self(self.0 << 16 >> 16 | u64::from(heat) << 48)
    }
}

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Slot {
    id: KeyId,
    filling: Filling,
    buffer: u16,
    row: u16,
    fills: u8,
}

impl Slot {
    /// Goes on with an empty buffer, and returns the slot as it was.
    fn turn_to(&mut self, buffer: u16) -> Self {
        std::mem::replace(
            self,
            Self { buffer, filling: Filling::empty(buffer, self.filling.heat().min(HOTTEST)), ..*self },
        )
    }
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Pair([Slot; 2]);

/// One occurrence of a key that is its own id, with one term or two.
#[derive(Clone, Copy, Default)]
struct Queued {
    id: KeyId,
    hash: u64,
    /// See [`Filling::step`].
    step: u64,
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
    /// The slots whose buffers have been set aside as full, as they were.
    full: Vec<Slot>,
    rows: Slab<i32>,
    totals: Vec<Totals>,
    backlog: Backlog,
    outbox: Outbox,
}

#[inline(always)]
fn pair_of(hash: u64) -> usize {
    hash as usize % (SLOTS / 2)
}

/// Gives a slot a spare buffer. The full one is emptied later, when it has come into the cache.
#[cold]
fn set_aside(slot: &mut Slot, buffers: &[Term], spare: &mut Vec<u16>, full: &mut Vec<Slot>) {
    if let Some(fresh) = spare.pop() {
        prefetch(&buffers.as_chunks::<BUFFER>().0[usize::from(slot.buffer)]);
        full.push(slot.turn_to(fresh));
    }
}

impl Combiner {
    pub fn new(pool: Arc<Pool>, workers: usize) -> Self {
        let slot = |at: usize| Slot {
            id: KeyId::default(),
            buffer: at as u16,
            filling: Filling::empty(at as u16, 0),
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
        let (buffers, pairs) = (self.buffers.first_page(), &mut self.pairs[..SLOTS / 2]);
        let (mut places, mut misses, mut missed) = ([0u32; QUEUE], [0u8; 256], 0u8);
        // First each update is given its place. Whether its key has a slot cannot be predicted, so that takes no branch.
        for (number, (update, place)) in queue.iter().zip(&mut places).enumerate() {
            let slots = &mut pairs[pair_of(update.hash)].0;
            let slot = &mut slots[usize::from(slots[1].id.0[0] == update.id.0[0])];
            if slot.filling.len() > BUFFER - 2 {
                set_aside(slot, buffers, &mut self.spare, &mut self.full);
            }
            let is_hit = slot.id.is(update.id);
            *place = select_unpredictable(is_hit, slot.filling.end(), (WASTE * BUFFER) as u32);
            prefetch_at(buffers, *place as usize + 1);
            slot.filling.0 = slot.filling.0.wrapping_add(select_unpredictable(is_hit, update.step, 0));
            misses[usize::from(missed)] = number as u8;
            missed = missed.wrapping_add(u8::from(!is_hit));
        }
        for (update, &place) in queue.iter().zip(&places) {
            buffers[place as usize..place as usize + 2].copy_from_slice(&update.terms);
        }
        while let Some(was) = self.full.pop() {
            let pair = pair_of(was.id.hash64());
            self.spill(2 * pair + usize::from(self.pairs[pair].0[1].id.is(was.id)), was);
            self.spare.push(was.buffer);
        }
        for &number in &misses[..missed.into()] {
            let Queued { id, hash, step, terms } = self.queue[usize::from(number)];
            let key = Key { id, hash, text: &[] };
            if step == Filling::step(2) {
                self.miss(key, Amount::once(2), &terms);
            } else {
                self.miss(key, Amount::once(1), &terms[..1]);
            }
        }
    }

    /// Adds what a slot has held to the key's partial row, or else sends it.
    #[inline(never)]
    fn spill(&mut self, at: usize, was: Slot) {
        let slot = &mut self.pairs[at / 2].0[at % 2];
        let terms = &self.buffers.get(was.buffer.into())[..was.filling.len()];
        let amount = Amount { count: was.filling.updates().into(), features: terms.len() as i64, position: 0 };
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
        let was = slot.turn_to(slot.buffer);
        if was.filling.len() > 0 {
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
        let way = usize::from(slots[1].filling.heat() < slots[0].filling.heat());
        if key.id.is_hashed() || slots.iter().any(|slot| slot.id.is(key.id)) {
            return;
        } else if let Some(heat) = slots[way].filling.heat().checked_sub(1) {
            slots[way].filling = slots[way].filling.with_heat(heat);
            return;
        } else if slots[way].filling.len() > 0 || slots[way].row != NO_ROW {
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
        } else if slots[way].filling.len() + terms.len() > BUFFER {
            self.empty_buffer(2 * pair_of(key.hash) + way);
        }
        let slot = &mut self.pairs[pair_of(key.hash)].0[way];
        self.buffers.get_mut(slot.buffer.into())[slot.filling.len()..][..terms.len()].copy_from_slice(terms);
        slot.filling.0 = slot.filling.0.wrapping_add(Filling::step(terms.len()));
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
        self.expect(key.hash);
        self.queue[self.queued % QUEUE] =
            Queued { id: key.id, hash: key.hash, step: Filling::step(terms.len()), terms: couple };
        self.queued += 1;
        if self.queued == QUEUE {
            self.work_off_queue();
        }
    }

    #[inline(always)]
    fn expect(&self, hash: u64) {
        prefetch_at(&self.pairs, pair_of(hash));
    }

    #[inline(always)]
    fn add_couples(&mut self, mut couples: impl ExactSizeIterator<Item = (KeyId, u64, [Term; 2])>) {
        while couples.len() > 0 {
            let (room, pairs) = (&mut self.queue[self.queued..], &self.pairs[..]);
            self.queued += room.len().min(couples.len());
            for (queued, (id, hash, terms)) in room.iter_mut().zip(&mut couples) {
                prefetch_at(pairs, pair_of(hash));
                *queued = Queued { id, hash, step: Filling::step(2), terms };
            }
            if self.queued == QUEUE {
                self.work_off_queue();
            }
        }
    }
}
