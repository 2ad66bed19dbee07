//! How the keys and pairs of one epoch line up with those of the one before.
//!
//! This goes by the keys' bytes and not by their ids, so it holds across a resume, and for a reader too.

use std::cmp::Ordering;

use super::Pair;
use super::varint::{Unread, put_rising};
use crate::sketch::{GONE, Strings};

#[derive(Clone, Debug, Default)]
pub struct Alignment {
    /// How many keys there were before.
    pub before: usize,
    /// The old ranks of the keys that have gone, and the new ranks of those that have come, in order.
    pub gone: Vec<u32>,
    pub come: Vec<u32>,
}

/// A stretch of keys that stay, by the ranks at which it starts.
pub struct Stretch {
    pub old: usize,
    pub new: usize,
    pub len: usize,
}

/// What has become of a pair. The numbers are places in the old list and in the new.
#[derive(Clone, Copy)]
pub enum Fate {
    Gone(usize),
    Come(usize),
    /// Its score may have changed.
    Stays(usize, usize),
}

impl Alignment {
    pub fn of(before: &Strings, after: &Strings) -> Self {
        let (mut alignment, mut old, mut new) = (Self { before: before.len(), ..Self::default() }, 0, 0);
        while old < before.len() && new < after.len() {
            let order = before.compare(old, after, new);
            alignment.gone.extend(order.is_lt().then_some(old as u32));
            alignment.come.extend(order.is_gt().then_some(new as u32));
            (old, new) = (old + usize::from(order.is_le()), new + usize::from(order.is_ge()));
        }
        alignment.gone.extend(old as u32..before.len() as u32);
        alignment.come.extend(new as u32..after.len() as u32);
        alignment
    }

    pub fn after(&self) -> usize {
        self.before - self.gone.len() + self.come.len()
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        put_rising(self.gone.iter().copied(), out);
        put_rising(self.come.iter().copied(), out);
    }

    pub fn read(unread: &mut Unread<'_>, before: usize) -> Option<Self> {
        let fits = |ranks: &[u32], len: usize| {
            ranks.is_sorted_by(u32::lt) && ranks.last().is_none_or(|&last| (last as usize) < len)
        };
        let alignment = Self { before, gone: unread.rising()?, come: unread.rising()? };
        (fits(&alignment.gone, before) && fits(&alignment.come, alignment.after())).then_some(alignment)
    }

    pub fn stretches(&self) -> Vec<Stretch> {
        let (mut gone, mut come) = (self.gone.iter().peekable(), self.come.iter().peekable());
        let (mut stretches, mut old, mut new) = (Vec::new(), 0, 0);
        while old < self.before {
            if gone.next_if_eq(&&(old as u32)).is_some() {
                old += 1;
            } else if come.next_if_eq(&&(new as u32)).is_some() {
                new += 1;
            } else {
                let old_left = gone.peek().map_or(self.before, |&&rank| rank as usize) - old;
                let len = come.peek().map_or(old_left, |&&rank| old_left.min(rank as usize - new));
                stretches.push(Stretch { old, new, len });
                (old, new) = (old + len, new + len);
            }
        }
        stretches
    }

    /// The new rank of each old one, or [`GONE`].
    pub fn moved(&self) -> Vec<u32> {
        let mut moved = vec![GONE; self.before];
        for Stretch { old, new, len } in self.stretches() {
            moved[old..old + len].iter_mut().zip(new as u32..).for_each(|(rank, new)| *rank = new);
        }
        moved
    }
}

/// Two epochs' keys in one order, by which their pairs can be merged without a look at a string.
pub struct CommonOrder {
    /// For each old rank: twice the new rank and 1 if the key stays, and otherwise twice the number of new keys that
    /// sort before it.
    old: Vec<u32>,
}

impl CommonOrder {
    pub fn new(alignment: &Alignment, before: &Strings, after: &Strings) -> Self {
        let place = |(rank, &new): (usize, &u32)| match new {
            GONE => 2 * after.search(before.get(rank)).unwrap_or_else(|place| place) as u32,
            _ => 2 * new + 1,
        };
        Self { old: alignment.moved().iter().enumerate().map(place).collect() }
    }

    /// The new rank of an old one, if the key stays.
    #[inline]
    pub fn moved(&self, old: u32) -> Option<u32> {
        Some(self.old[old as usize]).filter(|place| place % 2 == 1).map(|place| place / 2)
    }

    /// Visits the pairs of both epochs in the order of their keys.
    #[inline]
    pub fn merge(&self, before: &[Pair], after: &[Pair], mut visit: impl FnMut(Fate)) {
        let (mut old, mut new) = (0, 0);
        while let (Some(was), Some(is)) = (before.get(old), after.get(new)) {
            let was = u64::from(self.old[was.a as usize]) << 32 | u64::from(self.old[was.b as usize]);
            let order = was.cmp(&(u64::from(2 * is.a + 1) << 32 | u64::from(2 * is.b + 1)));
            visit(match order {
                Ordering::Less => Fate::Gone(old),
                Ordering::Equal => Fate::Stays(old, new),
                Ordering::Greater => Fate::Come(new),
            });
            (old, new) = (old + usize::from(order.is_le()), new + usize::from(order.is_ge()));
        }
        (old..before.len()).map(Fate::Gone).chain((new..after.len()).map(Fate::Come)).for_each(visit);
    }

    /// The rows of the changes: each pair by its own epoch's ranks, with -1 if it is withdrawn and 1 if it is added.
    /// A pair whose score has changed is withdrawn, and then added.
    pub fn changes(&self, before: &[Pair], after: &[Pair]) -> Vec<(Pair, i8)> {
        let mut rows = Vec::new();
        self.merge(before, after, |fate| match fate {
            Fate::Gone(old) => rows.push((before[old], -1)),
            Fate::Come(new) => rows.push((after[new], 1)),
            Fate::Stays(old, new) if before[old].score != after[new].score => {
                rows.extend([(before[old], -1), (after[new], 1)])
            }
            Fate::Stays(..) => {}
        });
        rows
    }
}
