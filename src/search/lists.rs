//! The storage of the keys' lists of neighbours.

use super::Neighbour;
use crate::sketch::{huge_vec, prefetch};

const ROW: usize = 16;

/// A sorted list, padded with [`Neighbour::NONE`].
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Row([Neighbour; ROW]);

/// A list for each key. One with a capacity is sorted and has no repeats; one without is neither until it is read.
pub enum NeighbourLists {
    /// Short lists, which take an entry in two cache lines and without a branch.
    Rows(Vec<Row>, usize),
    Capped(Vec<Vec<Neighbour>>, usize),
    Open(Vec<Vec<Neighbour>>),
}

/// Puts a neighbour in its place in a list, unless it is there already or too far. Returns whether it did.
#[inline(always)]
pub fn insert(list: &mut [Neighbour], new: Neighbour) -> bool {
    let at = list.partition_point(|&other| other < new);
    if list.get(at).is_none_or(|&other| other == new) {
        return false;
    }
    list.copy_within(at..list.len() - 1, at + 1);
    list[at] = new;
    true
}

fn tidy(list: &mut Vec<Neighbour>) {
    list.sort_unstable();
    list.dedup();
}

impl NeighbourLists {
    pub fn new(capacity: Option<usize>, len: usize) -> Self {
        match capacity {
            Some(capacity @ ..=ROW) => {
                let mut rows = huge_vec(len);
                rows.resize(len, Row([Neighbour::NONE; ROW]));
                Self::Rows(rows, capacity)
            }
            Some(capacity) => Self::Capped(vec![Vec::new(); len], capacity),
            None => Self::Open(vec![Vec::new(); len]),
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, key: usize) {
        if let Self::Rows(rows, _) = self {
            prefetch(&rows[key].0);
        }
    }

    /// Adds a neighbour that is no worse than the last of a full list. Returns the last if the list is then full,
    /// and otherwise [`Neighbour::NONE`].
    #[inline(always)]
    pub fn insert(&mut self, key: usize, new: Neighbour) -> Neighbour {
        let Self::Rows(rows, capacity) = self else { return self.insert_in_vector(key, new) };
        let Row(row) = &mut rows[key];
        let (old, known) = (*row, row.iter().fold(false, |known, &other| known | (other == new)));
        let new = if known { Neighbour::NONE } else { new };
        *row = std::array::from_fn(|at| old[at].min(if at == 0 { new } else { new.max(old[at - 1]) }));
        row[*capacity - 1]
    }

    fn insert_in_vector(&mut self, key: usize, new: Neighbour) -> Neighbour {
        match self {
            Self::Capped(lists, capacity) => {
                let list = &mut lists[key];
                if let Err(at) = list.binary_search(&new) {
                    list.truncate(*capacity - 1);
                    list.insert(at, new);
                }
                return list.get(*capacity - 1).copied().unwrap_or(Neighbour::NONE);
            }
            Self::Open(lists) => {
                // These are long, so they are put in order only when they would grow.
                let list = &mut lists[key];
                if list.len() == list.capacity() {
                    tidy(list);
                    list.reserve(list.len());
                }
                list.push(new);
            }
            Self::Rows(..) => {}
        }
        Neighbour::NONE
    }

    /// The list, in order.
    pub fn get(&mut self, key: usize) -> &[Neighbour] {
        match self {
            Self::Rows(rows, capacity) => {
                let row = &rows[key].0[..*capacity];
                &row[..row.iter().filter(|&&entry| entry != Neighbour::NONE).count()]
            }
            Self::Capped(lists, _) => &lists[key],
            Self::Open(lists) => {
                tidy(&mut lists[key]);
                &lists[key]
            }
        }
    }

    /// `list` must be in order, and within the capacity.
    pub fn set(&mut self, key: usize, list: &[Neighbour]) {
        match self {
            Self::Rows(rows, _) => rows[key].0 = std::array::from_fn(|at| *list.get(at).unwrap_or(&Neighbour::NONE)),
            Self::Capped(lists, _) | Self::Open(lists) => lists[key] = list.to_vec(),
        }
    }
}
