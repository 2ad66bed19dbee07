//! The state of the search as a checkpoint holds it.
//!
//! It is saved in layers, as the sums are: a layer has the rows that have changed since the one below. Rows name each
//! other by their ids, which hold only within one call of the program. So each row also has its key, and the first
//! checkpoint after a resume saves all rows. Distances are left out, since the next epoch computes them anyway.

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};

use super::share::Share;
use super::{CellSearch, Tuning};
use crate::search::Collective;
use crate::sketch::{GONE, Snapshot, Strings, layer_sizes};

#[derive(Clone, Default, Serialize, Deserialize)]
struct SavedRows {
    ids: Vec<u32>,
    cells: Vec<u32>,
    anchors: Vec<u64>,
    /// Where each row's candidates end.
    ends: Vec<usize>,
    candidates: Vec<u32>,
}

impl SavedRows {
    fn push(&mut self, id: u32, cell: u32, anchor: &[u64], candidates: impl Iterator<Item = u32>) {
        self.ids.push(id);
        self.cells.push(cell);
        self.anchors.extend_from_slice(anchor);
        self.candidates.extend(candidates);
        self.ends.push(self.candidates.len());
    }

    /// The id, cell, anchor and candidates of a row.
    fn get(&self, at: usize) -> (u32, u32, &[u64], &[u32]) {
        let (words, start) =
            (self.anchors.len() / self.ids.len(), at.checked_sub(1).map_or(0, |before| self.ends[before]));
        (self.ids[at], self.cells[at], &self.anchors[at * words..][..words], &self.candidates[start..self.ends[at]])
    }
}

/// One worker's part of one layer.
#[derive(Default, Serialize, Deserialize)]
pub struct SavedCells {
    /// In worker 0's part.
    tuning: Option<Tuning>,
    rows: SavedRows,
    keys: Strings,
    /// The ids that no key has any more, whose rows in lower layers are void.
    unused: Vec<u32>,
}

impl CellSearch {
    /// How many rows each of the checkpoint's `layers` holds as they are, and last how many none does.
    pub fn layer_sizes(&self, layers: usize) -> Vec<u64> {
        layer_sizes(self.rows.heads.iter().map(|head| head.layer), layers)
    }

    /// Makes layer number `layer` of the rows that the layers below it do not hold. `snapshot` and `ranks` are those
    /// of the last epoch that was accepted.
    pub fn save(&mut self, layer: u8, snapshot: &Snapshot, ranks: &[u32], group: &impl Collective) -> SavedCells {
        let share = Share::new(snapshot, &[], ranks, group);
        let mut saved =
            SavedCells { tuning: (group.index() == 0).then(|| self.tuning.clone()), ..SavedCells::default() };
        for place in 0..share.places() {
            if self.rows.heads[place].layer < layer {
                continue;
            }
            self.rows.heads[place].layer = layer;
            let (id, cell) = (share.id(place), self.rows.heads[place].cell);
            match share.rank(place) {
                Some(rank) => {
                    saved.keys.push(snapshot.keys.get(rank as usize));
                    saved.rows.push(id, cell, self.rows.anchor(place), self.rows.ids(place).iter().copied());
                }
                None => saved.unused.push(id),
            }
        }
        saved
    }

    /// Finds the saved keys in the snapshot, and hands each row to the worker that holds it now.
    pub(super) async fn restore(&mut self, share: &Share<'_>, group: &mut impl Collective) {
        let mut parts = std::mem::take(&mut self.saved);
        let newest = parts.iter_mut().find_map(|part| part.tuning.take());
        let Some(tuning) = group.gather(newest).await.into_iter().flatten().next() else { return };
        self.tuning = tuning;

        // The number of the part and of the row in it, for each row that is the newest of its id and still has a key.
        let (mut seen, mut current, mut renamed) = (HashSet::new(), Vec::new(), Vec::new());
        for (number, part) in parts.iter().enumerate() {
            seen.extend(&part.unused);
            for (at, key) in part.keys.iter().enumerate().filter(|&(at, _)| seen.insert(part.rows.ids[at])) {
                if let Ok(rank) = share.snapshot.keys.search(key) {
                    current.push((number, at));
                    renamed.push((part.rows.ids[at], share.snapshot.ids[rank], part.rows.cells[at]));
                }
                group.spend(512).await;
            }
        }
        let renamed = group.gather(renamed).await.concat();
        let mut new_ids = vec![GONE; renamed.iter().map(|entry| entry.0 as usize + 1).max().unwrap_or(0)];
        for (old, new, cell) in renamed {
            (new_ids[old as usize], self.cells[new as usize]) = (new, cell);
        }
        let new_id = |old: &u32| new_ids.get(*old as usize).copied().filter(|&id| id != GONE);
        let mut dealt = vec![SavedRows::default(); group.size()];
        for (old, cell, anchor, candidates) in current.into_iter().map(|(number, at)| parts[number].rows.get(at)) {
            let id = new_ids[old as usize];
            dealt[share.home_of_id(id).0].push(id, cell, anchor, candidates.iter().filter_map(new_id));
        }
        drop(parts);
        for rows in group.scatter(dealt).await {
            for (id, _, anchor, candidates) in (0..rows.ids.len()).map(|at| rows.get(at)) {
                let place = share.home_of_id(id).1;
                self.rows.heads[place].is_used = true;
                self.rows.set_anchor(place, anchor);
                self.rows.set_candidates(place, candidates.iter().take(self.rows.capacity).map(|&id| (id, 0)));
            }
        }
    }
}
