//! Sums frequent keys where they are read, and addresses all other updates to their owners.

use std::sync::Arc;

use super::backlog::Backlog;
use super::kernel::{self, Lane, multiversion};
use super::slab::Slab;
use super::{Amount, Key, KeyId, Pool, Term, Updates};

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
    /// The partial sums and the backlog.
    Both,
    Partials,
    Nothing,
}

const SLOTS: usize = 1 << 14;
const NO_ROW: u16 = u16::MAX;
/// The lead over the other keys of its slot at which a key gets a row.
const ADMIT: u16 = 6;
/// After this many updates, rows that had fewer than `KEEP` of them are given up.
const SWEEP_EVERY: u32 = 1 << 21;
const KEEP: u16 = 24;
/// The memory of all rows, which should stay in cache.
const ROW_BYTES: usize = 4 << 20;

/// The updates that are queued before they are added, and how far ahead in that queue rows are fetched.
const QUEUE: usize = 512;
const AHEAD: usize = 16;

/// A row and the two terms to add to it.
type Queued = (u32, [Term; 2]);

#[inline(always)]
fn add_each<T: Lane>(pool: &Pool, rows: &mut [T], lanes: usize, queue: &[Queued]) {
    for (at, (row, terms)) in queue.iter().enumerate() {
        if let Some((ahead, _)) = queue.get(at + AHEAD) {
            kernel::prefetch(&rows[*ahead as usize * lanes..][..lanes]);
        }
        kernel::add_small_inline(pool, &mut rows[*row as usize * lanes..][..lanes], terms, 0);
    }
}

multiversion! {
    fn add_queued<T: Lane>(pool: &Pool, rows: &mut [T], queue: &[Queued]) {
        // The default length gets a copy of its own, with the loops unrolled.
        match pool.lanes() {
            256 => add_each(pool, rows, 256, queue),
            lanes => add_each(pool, rows, lanes, queue),
        }
    }
}

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Slot {
    id: KeyId,
    count: u32,
    features: u32,
    /// No lane of the row is larger than this.
    bound: u32,
    /// Updates since the last sweep; without a row, the key's lead in a majority vote.
    heat: u16,
    row: u16,
}

/// A direct-mapped cache of partial sums in lanes of type `T`.
///
/// Which keys it holds depends on the order of the input. The totals at the owners do not.
pub struct Combiner<T> {
    pool: Arc<Pool>,
    slots: Box<[Slot]>,
    /// All in one page.
    rows: Slab<T>,
    /// Updates that the slots have counted and the rows still lack. Adding them in a loop of their own keeps the rows'
    /// cache misses apart from the branches that sort keys.
    queue: Vec<Queued>,
    max_rows: usize,
    until_sweep: u32,
    backlog: Backlog,
    outbox: Outbox,
}

impl<T: Lane> Combiner<T> {
    const ROOM: u64 = if T::MAX < i32::MAX as u64 { T::MAX } else { i32::MAX as u64 };

    pub fn new(pool: Arc<Pool>, workers: usize) -> Self {
        let empty = Slot { id: KeyId::default(), count: 0, features: 0, bound: 0, heat: 0, row: NO_ROW };
        let max_rows = (ROW_BYTES / (pool.lanes() * size_of::<T>())).clamp(1024, SLOTS);
        Self {
            slots: vec![empty; SLOTS].into(),
            rows: Slab::paged(pool.lanes(), max_rows),
            queue: Vec::with_capacity(QUEUE),
            max_rows,
            until_sweep: SWEEP_EVERY,
            backlog: Backlog::new(workers),
            outbox: Outbox::new(workers),
            pool,
        }
    }

    /// What is ready for the owners.
    pub fn outbox(&mut self, hold: Hold) -> &mut Outbox {
        if hold == Hold::Nothing {
            (0..SLOTS).for_each(|at| self.send(at));
        }
        self.backlog.release(&mut self.outbox, hold != Hold::Both);
        &mut self.outbox
    }

    fn catch_up(&mut self) {
        add_queued(self.pool.isa(), &self.pool, self.rows.first_page(), &self.queue);
        self.queue.clear();
    }

    fn send(&mut self, at: usize) {
        if self.slots[at].count > 0 {
            self.catch_up();
            let slot = &mut self.slots[at];
            let (key, row) = (Key::with_id(slot.id, &[]), self.rows.get_mut(slot.row.into()));
            let amount = Amount { count: slot.count.into(), features: slot.features.into(), position: 0 };
            self.outbox.of(key).push_partial(key, amount, row.iter().map(|&sum| sum.into() as i32));
            row.fill(T::default());
            (slot.count, slot.features, slot.bound) = (0, 0, 0);
        }
    }

    /// Tightens the row's bound, and empties the row if `reach` would still come near its limit.
    #[cold]
    fn make_room(&mut self, at: usize, reach: u64) {
        self.catch_up();
        let slot = &mut self.slots[at];
        slot.bound = kernel::peak(self.pool.isa(), self.rows.get(slot.row.into())) as u32;
        if u64::from(slot.bound) + reach > Self::ROOM / 4 * 3 {
            self.send(at);
        }
    }

    #[cold]
    fn sweep(&mut self) {
        self.until_sweep = SWEEP_EVERY;
        for at in 0..SLOTS {
            let Slot { row, heat, count, .. } = self.slots[at];
            let idle = row != NO_ROW && heat < KEEP;
            if idle || count > SWEEP_EVERY {
                self.send(at);
            }
            if idle {
                self.rows.release(row.into());
                self.slots[at].row = NO_ROW;
            }
            self.slots[at].heat = 0;
        }
    }

    #[inline(always)]
    fn vote(&mut self, at: usize, id: KeyId) {
        let slot = &mut self.slots[at];
        if slot.row != NO_ROW {
            return;
        }
        if slot.id == id {
            slot.heat = slot.heat.saturating_add(1);
            if slot.heat >= ADMIT && !id.is_hashed() && self.rows.len() < self.max_rows {
                slot.row = self.rows.allocate() as u16;
            }
        } else {
            slot.id = if slot.heat <= 1 { id } else { slot.id };
            slot.heat = slot.heat.saturating_sub(1).max(1);
        }
    }
}

impl<T: Lane> UpdateSink for Combiner<T> {
    #[inline(always)]
    fn add(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]) {
        self.until_sweep -= 1;
        if self.until_sweep == 0 {
            self.sweep();
        }
        let at = key.hash as usize % SLOTS;
        let slot = &self.slots[at];
        // With at most 255 features an update and a sweep now and then, the slot's totals stay within 32 bits.
        let plain = amount == Amount::once(terms.len()) && terms.len() < 256;
        if slot.id == key.id
            && slot.row != NO_ROW
            && plain
            && let Some(reach) = self.pool.small_reach(terms)
        {
            if u64::from(slot.bound) + reach > Self::ROOM {
                self.make_room(at, reach);
            }
            let slot = &mut self.slots[at];
            slot.count += 1;
            slot.features += terms.len() as u32;
            slot.bound += reach as u32;
            slot.heat = slot.heat.saturating_add(1);
            match *terms {
                [left, right] => self.queue.push((slot.row.into(), [left, right])),
                _ => kernel::add_small_inline(&self.pool, self.rows.get_mut(slot.row.into()), terms, 0),
            }
            if self.queue.len() == QUEUE {
                self.catch_up();
            }
        } else {
            self.vote(at, key.id);
            self.backlog.push(key, amount, terms);
        }
    }

    #[inline(always)]
    fn expect(&self, hash: u64) {
        kernel::prefetch(std::slice::from_ref(&self.slots[hash as usize % SLOTS]));
    }
}
