//! The lists that an epoch has changed so far. They go by rank, so that one comparison orders two candidates.

use super::rows::Rows;
use super::share::Share;
use crate::search::lists::insert;
use crate::search::{Collective, Neighbour};
use crate::sketch::{GONE, Isa, Signatures, UNSAVED, hamming, multiversion};

const NO_ROW: u32 = u32::MAX;

#[derive(Clone, Copy, Default)]
struct Notes {
    is_looked_up: bool,
    /// Whether a candidate has come or gone.
    has_changed: bool,
}

pub struct Draft {
    capacity: usize,
    /// The row of each place that has one.
    rows: Vec<u32>,
    /// `capacity` for each row, in order and padded with [`Neighbour::NONE`].
    lists: Vec<Neighbour>,
    notes: Vec<Notes>,
}

multiversion! {
    /// Fills `list` with those of `ids` that are still there, by their distance from `query`.
    fn rank_again(query: &[u64], ids: &[u32], ranks: &[u32], set: &Signatures, list: &mut [Neighbour]) {
        for (entry, &id) in list.iter_mut().zip(ids) {
            let rank = ranks[id as usize];
            if rank != GONE {
                *entry = Neighbour::new(hamming(query, set.get(rank as usize)), rank);
            }
        }
        list.sort_unstable();
    }
}

multiversion! {
    /// The places of the keys that are more than `drift` bits from their anchors.
    fn drifted(rows: &Rows, share: &Share<'_>, drift: u32) -> Vec<bool> {
        let mut flags = vec![false; share.places()];
        for (place, flag) in flags.iter_mut().enumerate() {
            if let Some(rank) = share.rank(place) {
                *flag = hamming(rows.anchor(place), share.signature(rank)) > drift;
            }
        }
        flags
    }
}

impl Draft {
    /// Ranks the candidates again wherever a distance may have changed, and drops those that have gone.
    pub(super) async fn begin(rows: &Rows, share: &Share<'_>, group: &mut impl Collective) -> Self {
        let mut draft =
            Self { capacity: rows.capacity, rows: vec![NO_ROW; share.places()], lists: Vec::new(), notes: Vec::new() };
        let (stale, isa) = (share.stale_ids(), Isa::best());
        // Pages that are reserved and never written cost nothing, and a vector that grew would be copied.
        draft.lists.reserve(share.places() * rows.capacity);
        for place in 0..share.places() {
            let ids = rows.ids(place);
            match share.rank(place) {
                None if rows.heads[place].is_used => _ = draft.add_row(place),
                Some(rank) if stale[share.id(place) as usize] || ids.iter().any(|&id| stale[id as usize]) => {
                    let row = draft.add_row(place);
                    let list = &mut draft.list_mut(row)[..ids.len()];
                    rank_again(isa, share.signature(rank), ids, share.ranks, &share.snapshot.signatures, list);
                    draft.notes[row].has_changed = list.last() == Some(&Neighbour::NONE);
                }
                _ => {}
            }
            group.spend(8 * rows.capacity).await;
        }
        draft
    }

    fn add_row(&mut self, place: usize) -> usize {
        self.rows[place] = self.notes.len() as u32;
        self.lists.resize(self.lists.len() + self.capacity, Neighbour::NONE);
        self.notes.push(Notes::default());
        self.notes.len() - 1
    }

    #[inline]
    pub(super) fn row(&self, place: usize) -> Option<usize> {
        Some(self.rows[place]).filter(|&row| row != NO_ROW).map(|row| row as usize)
    }

    #[inline]
    fn list(&self, row: usize) -> &[Neighbour] {
        &self.lists[row * self.capacity..][..self.capacity]
    }

    #[inline]
    fn list_mut(&mut self, row: usize) -> &mut [Neighbour] {
        &mut self.lists[row * self.capacity..][..self.capacity]
    }

    /// The row of a place, which starts as a copy of what is kept.
    #[inline]
    pub(super) fn open(&mut self, place: usize, rows: &Rows, share: &Share<'_>) -> usize {
        self.row(place).unwrap_or_else(|| {
            let row = self.add_row(place);
            for (entry, (id, distance)) in self.list_mut(row).iter_mut().zip(rows.candidates(place)) {
                *entry = Neighbour::new(distance, share.ranks[id as usize]);
            }
            row
        })
    }

    /// Returns the last of the list, which any other must beat.
    #[inline]
    pub(super) fn offer(&mut self, row: usize, neighbour: Neighbour) -> Neighbour {
        self.notes[row].has_changed |= insert(self.list_mut(row), neighbour);
        self.list(row)[self.capacity - 1]
    }

    /// Candidate number `at` of a place, whether it has a row here or not; [`Neighbour::NONE`] past the last.
    #[inline]
    pub(super) fn candidate(&self, place: usize, at: usize, rows: &Rows, share: &Share<'_>) -> Neighbour {
        match self.row(place) {
            Some(row) => self.list(row)[at],
            None => rows
                .candidate(place, at)
                .map_or(Neighbour::NONE, |(id, distance)| Neighbour::new(distance, share.ranks[id as usize])),
        }
    }

    /// The ranks of this worker's keys that are to be looked up, which count as looked up from now on. They are those
    /// that are `picked`, and of those not yet looked up, the ones that are new, have drifted or have run short.
    pub(super) fn due(&mut self, rows: &Rows, share: &Share<'_>, drift: u32, picked: impl Fn(u32) -> bool) -> Vec<u32> {
        let (drifted, mut due) = (drifted(Isa::best(), rows, share, drift), Vec::new());
        let least = (self.capacity / 2 + 1).min(share.snapshot.len() - 1);
        for (place, has_drifted) in drifted.into_iter().enumerate() {
            let Some(rank) = share.rank(place) else { continue };
            let (is_looked_up, len) = match self.row(place) {
                Some(row) => {
                    (self.notes[row].is_looked_up, self.list(row).partition_point(|&entry| entry != Neighbour::NONE))
                }
                None => (false, rows.heads[place].len.into()),
            };
            if picked(rank) || !is_looked_up && (!rows.heads[place].is_used || has_drifted || len < least) {
                let row = self.open(place, rows, share);
                self.notes[row].is_looked_up = true;
                due.push(rank);
            }
        }
        due
    }

    pub(super) fn write_back(&self, row: usize, place: usize, share: &Share<'_>, rows: &mut Rows) {
        let (rank, notes) = (share.rank(place), self.notes[row]);
        let candidates = self.list(row).iter().take_while(|&&entry| entry != Neighbour::NONE);
        rows.set_candidates(
            place,
            candidates.map(|entry| (share.snapshot.ids[entry.rank() as usize], entry.distance())),
        );
        if let Some(rank) = rank.filter(|_| notes.is_looked_up) {
            rows.set_anchor(place, share.signature(rank));
        }
        rows.heads[place].is_used = rank.is_some();
        if notes.is_looked_up || notes.has_changed || rank.is_none() {
            rows.heads[place].layer = UNSAVED;
        }
    }
}
