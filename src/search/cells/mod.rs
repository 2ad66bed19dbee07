//! `--search cells`: an approximate search in which an epoch costs what has moved.
//!
//! An epoch of real text changes most signatures, but by a few bits each. So each key keeps more candidates than it
//! needs, and an epoch ranks those again by the new signatures. A key is *looked up* only when it is new, or has
//! drifted too far from where it was last looked up. A lookup compares it with the members of the cells whose centres
//! lie near it, for the lists of both.
//!
//! How far a key may drift and how many cells it visits follow from one number, the *effort*. Each epoch measures its
//! recall on a sample. If that falls short, the effort rises and more keys are looked up before the epoch ends.
//!
//! Unlike the other searches, this one builds on earlier epochs, so its state is in the checkpoint. The result still
//! does not depend on the workers: a list is always the best of a *set* of offers, ties go by rank, and which offers
//! are made is decided from values that all workers agree on.

mod audit;
mod draft;
mod grid;
mod lookup;
mod rows;
mod saved;
mod share;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::audit::Audit;
use self::draft::Draft;
use self::grid::Grid;
use self::lookup::Lookup;
use self::rows::Rows;
pub use self::saved::SavedCells;
use self::share::Share;
use super::link_diff::Link;
use super::{Collective, DealtLists, Goal, Method, Neighbour, SearchOptions, SearchReport};
use crate::sketch::{Bits, Snapshot, Step};

/// A repair looks up keys that have not drifted, too. It goes round all keys in this many slices.
const SLICES: usize = 64;
/// A list has twice the candidates that it needs, and at least this many more.
const LEAST_SPARE: usize = 22;
/// Eight steps of effort halve the drift and the misses. The bounds keep a long calm or a long storm from lasting on.
const LEAST_EFFORT: i32 = -8;
const MOST_EFFORT: i32 = 40;

/// What all workers agree on, apart from the lists.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Tuning {
    grid: Grid,
    effort: i32,
    next_slice: usize,
}

impl Tuning {
    /// By how many bits a key may differ from its anchor before it is looked up again. The cost of a search is
    /// much the same over a wide range of this and the next, since the effort makes up for either.
    fn drift(&self, bits: Bits) -> u32 {
        (bits.get() as f64 / 18.0 * libm::exp2(-f64::from(self.effort) / 8.0)) as u32
    }

    /// The share of the true neighbours that may lie outside the cells that a lookup visits. Lists also gain by other
    /// keys' lookups, and lose by drift.
    fn allowed_misses(&self, recall: f64) -> f64 {
        ((1.0 - recall) * 2.0 * libm::exp2(-f64::from(self.effort) / 8.0)).min(0.9)
    }
}

/// An epoch that has been searched, and that the lists do not show yet.
pub struct Searched {
    draft: Draft,
    tuning: Tuning,
}

/// One worker's part: the lists of the keys whose ids fall to it.
pub struct CellSearch {
    options: SearchOptions,
    tuning: Tuning,
    rows: Rows,
    /// The cell of every key, by id.
    cells: Vec<u32>,
    audit: Audit,
    /// A checkpoint's state, which needs the first snapshot to find its keys again.
    saved: Vec<SavedCells>,
    /// Whether the links of the lists have been emitted. Those that come from a checkpoint have not.
    is_announced: bool,
}

impl CellSearch {
    /// `saved` is this worker's share of a checkpoint's parts, the newest layer first. A new search has none.
    pub fn new(options: SearchOptions, bits: Bits, saved: Vec<SavedCells>) -> Self {
        let top = options.goal.top.unwrap_or(1);
        Self {
            tuning: Tuning::default(),
            rows: Rows::new(top + top.max(LEAST_SPARE), bits),
            cells: Vec::new(),
            audit: Audit::new(top),
            saved,
            is_announced: false,
            options,
        }
    }

    pub fn goal(&self) -> Goal {
        self.options.goal
    }

    /// Searches `snapshot`, which `step` has made of the last one. `ranks` has the rank of each id.
    ///
    /// Nothing that a checkpoint holds changes before [`accept`](Self::accept), so a search can be given up.
    pub async fn search(
        &mut self,
        snapshot: &Snapshot,
        step: &Step,
        ranks: &[u32],
        group: &mut impl Collective,
    ) -> (Searched, SearchReport) {
        let share = Share::new(snapshot, &step.touched, ranks, group);
        self.rows.grow(share.places());
        self.cells.resize(ranks.len(), 0);
        if !self.is_announced {
            self.restore(&share, group).await;
        }
        let (mut tuning, mut draft) = (self.tuning.clone(), Draft::begin(&self.rows, &share, group).await);
        let mut report = SearchReport::of(Method::Cells);
        if snapshot.len() == 0 {
            return (Searched { draft, tuning }, report);
        }
        if tuning.grid.is_outdated(snapshot.len()) {
            tuning.grid = Grid::fit(&snapshot.signatures, group).await;
            let all: Vec<u32> = share.own_ranks().collect();
            tuning.grid.assign(&all, &share, &mut self.cells, group).await;
        }
        self.audit.update(&share, group).await;

        let (bits, mut lookups, mut repairs) = (snapshot.signatures.bits(), 0, 0);
        let mut due = draft.due(&self.rows, &share, tuning.drift(bits), |_| false);
        let measure = loop {
            let nearest = tuning.grid.assign(&due, &share, &mut self.cells, group).await;
            let (top, mut lookup) =
                (self.audit.top(), Lookup::new(&tuning.grid, &self.cells, &share, &self.rows, &mut draft));
            lookup.visit_nearest(&due, &nearest, group).await;
            // A new key knows only its nearest cells, and overrates its reach. A list that earlier epochs have added to
            // misses less than one lookup does, which the first epoch must make up for.
            let is_new = |rank: u32| !self.rows.heads[share.home(rank).1].is_used;
            let estimate =
                |rank: u32| Some(lookup.reach(rank, top)).filter(|&reach| is_new(rank) && reach as usize <= bits.get());
            let misses =
                tuning.allowed_misses(self.options.recall) / if self.tuning.grid.len() == 0 { 1.5 } else { 1.0 };
            let margin = self.audit.margin(&tuning.grid, &self.cells, &share, misses, estimate, group).await;
            // The last term takes over where the sample is too small to tell the margin, and ends in an exact search.
            lookups += lookup.visit_around(&due, &nearest, top, margin + (1 << repairs >> 7), group).await;
            let measure = self.audit.measure(&draft, &self.rows, &share, self.options.goal, group).await;
            // A repair goes a little beyond the goal, so that the next epoch does not need another.
            if measure.for_tuning >= if repairs == 0 { self.options.recall } else { self.options.aim() } {
                break measure;
            }
            tuning.effort = MOST_EFFORT.min(tuning.effort + 1);
            let (first, count) = (tuning.next_slice, SLICES.min(1 << repairs));
            let is_in_slice = |rank: u32| (rank as usize + SLICES - first) % SLICES < count;
            due = draft.due(&self.rows, &share, tuning.drift(bits), is_in_slice);
            (tuning.next_slice, repairs) = ((first + count) % SLICES, repairs + 1);
        };
        if repairs == 0 && lookups > 0 && 1.0 - measure.for_tuning < (1.0 - self.options.recall) * 0.75 {
            tuning.effort = LEAST_EFFORT.max(tuning.effort - 1);
        }
        tuning.grid.note_lookups(lookups);
        (report.recall, report.cells, report.lookups) = (measure.recall, Some(tuning.grid.len()), Some(lookups));
        (Searched { draft, tuning }, report)
    }

    /// All candidates that the lists would hold once they had taken in what was found.
    pub fn candidates(
        &self,
        searched: &Searched,
        snapshot: &Snapshot,
        ranks: &[u32],
        group: &impl Collective,
    ) -> DealtLists {
        let share = Share::new(snapshot, &[], ranks, group);
        DealtLists::whole(share.places(), |place, lists| {
            let candidates = (0..self.rows.capacity).map(|at| searched.draft.candidate(place, at, &self.rows, &share));
            lists.extend(candidates.take_while(|&candidate| candidate != Neighbour::NONE));
        })
    }

    /// Takes what was found into the lists. Calls `emit` with 1 for each link that is new, and with -1 for each that
    /// has gone.
    pub fn accept(
        &mut self,
        Searched { draft, tuning }: Searched,
        snapshot: &Snapshot,
        ranks: &[u32],
        group: &impl Collective,
        mut emit: impl FnMut(Link, i32),
    ) {
        let (share, goal) = (Share::new(snapshot, &[], ranks, group), self.options.goal);
        let (mut before, mut after) = (Vec::new(), Vec::new());
        for place in 0..share.places() {
            if let Some(row) = draft.row(place) {
                before.clear();
                before.extend(self.rows.links(place, goal).filter(|_| self.is_announced));
                draft.write_back(row, place, &share, &mut self.rows);
                after.clear();
                after.extend(self.rows.links(place, goal));
                for (ours, theirs, diff) in [(&before, &after, -1), (&after, &before, 1)] {
                    for &(to, distance) in ours.iter().filter(|link| !theirs.contains(link)) {
                        emit(Link { from: share.id(place), to, distance }, diff);
                    }
                }
            }
            self.rows.set_cell(place, self.cells[share.id(place) as usize]);
        }
        (self.tuning, self.is_announced) = (tuning, true);
    }
}
