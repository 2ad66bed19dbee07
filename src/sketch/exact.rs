//! Exact sums, each key in the smallest form that holds it.

use std::sync::Arc;

use super::kernel::{self, Lane};
use super::slab::Slab;
use super::terms::unpack;
use super::{Overflow, Pool, Sums, Term, Terms};

/// Where a key's sums are. A key starts as a list of its features, becomes a row when the list would cost half as
/// much as one, and widens when a lane needs it. `bound` is at least the size of every lane.
#[derive(Clone, Copy, Debug, Default)]
pub enum Cell {
    #[default]
    Empty,
    List {
        class: u8,
        len: u16,
        at: u32,
    },
    Short {
        bound: u16,
        at: u32,
    },
    Int {
        bound: u32,
        at: u32,
    },
    Long {
        at: u32,
    },
    /// A feature vector or a lossy row, which is kept elsewhere.
    Other {
        at: u32,
    },
}

impl Cell {
    /// Its place in the other store, if it is in one.
    #[inline(always)]
    pub fn other(self) -> Option<u32> {
        if let Self::Other { at } = self { Some(at) } else { None }
    }
}

/// Runs `$body` with `$row` as the lanes of a cell that is a row, whatever their type.
macro_rules! with_row {
    ($self:ident.$get:ident($cell:expr), $row:ident => $body:expr, _ => $other:expr) => {
        match $cell {
            Cell::Short { at, .. } => {
                let $row = $self.shorts.$get(at);
                $body
            }
            Cell::Int { at, .. } => {
                let $row = $self.ints.$get(at);
                $body
            }
            Cell::Long { at } => {
                let $row = $self.longs.$get(at);
                $body
            }
            _ => $other,
        }
    };
}

/// The storage behind [`Cell`]s. Rows hold sums shifted left by `shift`; lists hold the weights as they came.
pub struct ExactRows {
    pool: Arc<Pool>,
    shift: u32,
    /// Class `c` holds lists of up to `2 << c` words.
    lists: Vec<Slab<Term>>,
    shorts: Slab<i16>,
    ints: Slab<i32>,
    longs: Slab<i64>,
    spare: Terms,
}

impl ExactRows {
    pub fn new(pool: Arc<Pool>, shift: u32) -> Self {
        let lanes = pool.lanes();
        Self {
            lists: (0..(lanes / 8).ilog2()).map(|class| Slab::new(2 << class)).collect(),
            shorts: Slab::new(lanes),
            ints: Slab::new(lanes),
            longs: Slab::new(lanes),
            spare: Terms::default(),
            pool,
            shift,
        }
    }

    pub fn bytes(&self) -> usize {
        self.lists.iter().map(Slab::bytes).sum::<usize>() + self.shorts.bytes() + self.ints.bytes() + self.longs.bytes()
    }

    fn list(&self, cell: Cell) -> &[Term] {
        match cell {
            Cell::List { class, len, at } => &self.lists[usize::from(class)].get(at)[..len.into()],
            _ => &[],
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, cell: Cell) {
        if let Cell::List { class, len, at } = cell {
            let list = self.lists[usize::from(class)].get(at);
            kernel::prefetch(list.get(len.into()..=len.into()).unwrap_or(list));
        }
        with_row!(self.get(cell), row => kernel::prefetch(row), _ => ());
    }

    #[inline(always)]
    pub fn add(&mut self, cell: &mut Cell, terms: &[Term]) -> Result<(), Overflow> {
        match cell {
            Cell::Short { bound, at } => {
                if let Some(reach) = self.pool.small_reach(terms)
                    && u64::from(*bound) + (reach << self.shift) <= i16::MAX as u64
                {
                    *bound += (reach << self.shift) as u16;
                    kernel::add_small(self.pool.isa(), &self.pool, self.shorts.get_mut(*at), terms, self.shift);
                    return Ok(());
                }
            }
            Cell::List { class, len, at } => {
                let start = usize::from(*len);
                if let Some(room) = self.lists[usize::from(*class)].get_mut(*at).get_mut(start..start + terms.len()) {
                    room.copy_from_slice(terms);
                    *len += terms.len() as u16;
                    return Ok(());
                }
            }
            _ => {}
        }
        self.add_slowly(cell, terms)
    }

    fn add_slowly(&mut self, cell: &mut Cell, terms: &[Term]) -> Result<(), Overflow> {
        if !matches!(cell, Cell::Empty | Cell::List { .. }) {
            return self.add_to_row(cell, terms);
        }
        let longest = 1 << self.lists.len();
        let mut all = self.take_list(cell);
        all.0.extend_from_slice(terms);
        let grown = all.0.len();
        if grown > 4 {
            all.consolidate()?;
        }
        // A list that has just been found nearly full of distinct features would soon be sorted again.
        let limit = if grown > longest { longest / 4 * 3 } else { longest };
        if all.0.len() > limit {
            self.add_to_row(cell, &all.0)?;
        } else if !all.0.is_empty() {
            let room = (all.0.len() * 3 / 2).min(grown);
            let class = room.clamp(2, longest).next_power_of_two().ilog2() as usize - 1;
            let at = self.lists[class].allocate();
            self.lists[class].get_mut(at)[..all.0.len()].copy_from_slice(&all.0);
            *cell = Cell::List { class: class as u8, len: all.0.len() as u16, at };
        }
        self.spare = all;
        Ok(())
    }

    /// Empties a cell that is no row, and returns its terms in the spare buffer.
    fn take_list(&mut self, cell: &mut Cell) -> Terms {
        let mut terms = std::mem::take(&mut self.spare);
        terms.0.clear();
        terms.0.extend_from_slice(self.list(*cell));
        self.release(cell);
        terms
    }

    fn add_to_row(&mut self, cell: &mut Cell, terms: &[Term]) -> Result<(), Overflow> {
        if self.make_room(cell, self.pool.reach(terms) << self.shift)? {
            with_row!(self.get_mut(*cell), row => self.pool.add(row, terms, self.shift), _ => ());
            return Ok(());
        }
        let (pool, shift) = (self.pool.clone(), self.shift);
        unpack(terms).try_for_each(|(feature, weight)| {
            self.add_checked(*cell, pool.runs(feature).flatten().map(|v| (i128::from(v) * i128::from(weight)) << shift))
        })
    }

    /// Adds `sums`, shifted left by `shift`.
    pub fn add_sums<T: Lane>(&mut self, cell: &mut Cell, sums: &[T], shift: u32) -> Result<(), Overflow> {
        let isa = self.pool.isa();
        if self.make_room(cell, u128::from(kernel::peak(isa, sums)) << shift)? {
            let sums = sums.iter().copied();
            with_row!(self.get_mut(*cell), row => kernel::add_scaled(isa, row, sums, 1 << shift), _ => ());
            return Ok(());
        }
        self.add_checked(*cell, sums.iter().map(|&sum| i128::from(sum.into()) << shift))
    }

    fn add_checked(&mut self, cell: Cell, values: impl Iterator<Item = i128>) -> Result<(), Overflow> {
        let Cell::Long { at } = cell else { return Err(Overflow) };
        for (sum, value) in self.longs.get_mut(at).iter_mut().zip(values) {
            *sum = i64::try_from(i128::from(*sum) + value).map_err(|_| Overflow)?;
        }
        Ok(())
    }

    /// Makes the cell a row whose lanes can all move by `reach`, and raises its bound by that. If even 64 bits may
    /// not do, the row is of that width and the answer is false.
    fn make_room(&mut self, cell: &mut Cell, reach: u128) -> Result<bool, Overflow> {
        if let Cell::List { .. } = cell {
            let terms = self.take_list(cell);
            self.add_to_row(cell, &terms.0)?;
            self.spare = terms;
        }
        let (bound, limit) = match *cell {
            Cell::Short { bound, .. } => (u128::from(bound), i16::MAX as u128),
            Cell::Int { bound, .. } => (u128::from(bound), i32::MAX as u128),
            _ => (u128::from(u64::MAX), 0),
        };
        let mut needed = bound + reach;
        if needed > limit {
            needed = u128::from(with_row!(self.get(*cell), row => kernel::peak(self.pool.isa(), row), _ => 0)) + reach;
            // Widening a little early keeps a row near its limit from being measured at every update.
            if needed > limit / 8 * 7 && !matches!(cell, Cell::Long { .. }) {
                self.widen(cell, needed + needed / 7 + 8);
            }
        }
        match cell {
            Cell::Short { bound, .. } => *bound = needed as u16,
            Cell::Int { bound, .. } => *bound = needed as u32,
            _ => {}
        }
        Ok(needed <= i64::MAX as u128)
    }

    fn widen(&mut self, cell: &mut Cell, needed: u128) {
        let old: Vec<i64> = with_row!(self.get(*cell), row => widened(row), _ => Vec::new());
        self.release(cell);
        *cell = if needed <= i16::MAX as u128 {
            Cell::Short { bound: 0, at: self.shorts.allocate() }
        } else if needed <= i32::MAX as u128 {
            Cell::Int { bound: 0, at: self.ints.allocate() }
        } else {
            Cell::Long { at: self.longs.allocate() }
        };
        with_row!(self.get_mut(*cell), row => kernel::add_scaled(self.pool.isa(), row, old.into_iter(), 1), _ => ());
    }

    /// Replaces each sum by what `shrink` makes of it, which must be no larger.
    pub fn shrink(&mut self, cell: &mut Cell, shrink: impl Fn(i64) -> i64) -> Result<(), Overflow> {
        fn apply<T: Lane>(row: &mut [T], shrink: impl Fn(i64) -> i64) {
            row.iter_mut().for_each(|sum| *sum = T::narrow(shrink((*sum).into())));
        }
        if let Cell::List { .. } = cell {
            self.make_room(cell, 0)?;
        }
        with_row!(self.get_mut(*cell), row => apply(row, shrink), _ => ());
        Ok(())
    }

    pub fn release(&mut self, cell: &mut Cell) {
        match std::mem::take(cell) {
            Cell::List { class, at, .. } => self.lists[usize::from(class)].release(at),
            Cell::Short { at, .. } => self.shorts.release(at),
            Cell::Int { at, .. } => self.ints.release(at),
            Cell::Long { at } => self.longs.release(at),
            Cell::Empty | Cell::Other { .. } => {}
        }
    }

    pub fn sums(&self, cell: Cell) -> Sums {
        let bits = self.pool.bits().get();
        with_row!(self.get(cell), row => Sums::Row(widened(&row[..bits])), _ => Sums::Terms(Terms(self.list(cell).to_vec())))
    }

    /// Writes the signs of the sums and tells whether any sum is not zero. `None` for a list with large weights.
    pub fn signs(&self, cell: Cell, scratch: &mut [i16], words: &mut [u64]) -> Option<bool> {
        let (isa, bits) = (self.pool.isa(), self.pool.bits().get());
        with_row!(self.get(cell), row => Some(kernel::signs(isa, row, bits, words)), _ => {
            let terms = self.list(cell);
            self.pool.small_reach(terms)?;
            scratch.fill(0);
            kernel::add_small(isa, &self.pool, scratch, terms, 0);
            Some(kernel::signs(isa, scratch, bits, words))
        })
    }
}

fn widened<T: Lane>(row: &[T]) -> Vec<i64> {
    row.iter().map(|&sum| sum.into()).collect()
}
