//! A sample of keys with their true neighbours, by which the search is set and measured.
//!
//! The keys of the sample are treated like all others, so their recall stands for that of all.

use hashbrown::HashMap;

use super::draft::Draft;
use super::grid::Grid;
use super::rows::Rows;
use super::share::Share;
use crate::search::lists::insert;
use crate::search::planes::Planes;
use crate::search::sample::{QUERIES, least_hashes};
use crate::search::{Collective, Goal, Neighbour};
use crate::sketch::{KeyId, hamming};

/// With fewer true pairs within the threshold, their recall is too noisy to tune by.
const ENOUGH_PAIRS: u64 = 500;

struct Probe {
    rank: u32,
    /// In order, and padded with [`Neighbour::NONE`].
    truth: Vec<Neighbour>,
}

impl Probe {
    fn found(&self) -> &[Neighbour] {
        &self.truth[..self.truth.partition_point(|&entry| entry != Neighbour::NONE)]
    }
}

pub struct Measure {
    /// Of the pairs that the goal wants; `None` if the sample has none.
    pub recall: Option<f64>,
    /// That or, where there are too few of those, the lower of it and the recall of the nearest at any distance.
    pub for_tuning: f64,
}

/// The part of the sample whose lists this worker holds.
pub struct Audit {
    top: usize,
    probes: Vec<Probe>,
    /// The last epoch's truth, by id and with ids. It only saves comparisons, so no checkpoint needs it.
    known: HashMap<u32, Vec<(u32, u32)>>,
}

/// Offers each probe all keys of `ranks`.
async fn compare(
    probes: &mut [Probe],
    ranks: impl Iterator<Item = u32>,
    share: &Share<'_>,
    group: &mut impl Collective,
) {
    let (mut planes, mut tile, mut ranks) =
        (Planes::new(share.snapshot.signatures.bits()), Vec::new(), ranks.peekable());
    while !probes.is_empty() && ranks.peek().is_some() {
        tile.clear();
        tile.extend(ranks.by_ref().take(planes.tile()));
        planes.clear();
        tile.iter().for_each(|&rank| planes.push(share.signature(rank)));
        for Probe { rank, truth } in &mut *probes {
            let bound = |truth: &[Neighbour]| truth[truth.len() - 1].distance().min(u32::MAX >> 1);
            planes.scan(share.signature(*rank), 0..tile.len(), bound(truth), |at, distance| {
                if tile[at] != *rank {
                    insert(truth, Neighbour::new(distance, tile[at]));
                }
                bound(truth)
            });
        }
        group.spend(probes.len() * tile.len()).await;
    }
}

impl Audit {
    pub fn new(top: usize) -> Self {
        Self { top, probes: Vec::new(), known: HashMap::new() }
    }

    pub fn top(&self) -> usize {
        self.top
    }

    /// Draws the sample, and finds its true neighbours.
    pub async fn update(&mut self, share: &Share<'_>, group: &mut impl Collective) {
        let hashed = |rank: u32| (KeyId::of(share.snapshot.keys.get(rank as usize)).hash64(), rank);
        let own = least_hashes(group.share(0..share.snapshot.len() as u32).map(hashed), QUERIES);
        let sample = least_hashes(group.gather(own).await.into_iter().flatten().map(hashed), QUERIES);

        let (stale, mut anew, mut kept) = (share.stale_ids(), Vec::new(), Vec::new());
        for rank in sample.into_iter().filter(|&rank| share.home(rank).0 == group.index()) {
            let id = share.snapshot.ids[rank as usize];
            let is_fresh =
                |truth: &&Vec<(u32, u32)>| !stale[id as usize] && truth.iter().all(|near| !stale[near.0 as usize]);
            let (known, mut truth) = (self.known.get(&id).filter(is_fresh), vec![Neighbour::NONE; self.top]);
            for (entry, &(id, distance)) in truth.iter_mut().zip(known.into_iter().flatten()) {
                *entry = Neighbour::new(distance, share.ranks[id as usize]);
            }
            if known.is_some() { &mut kept } else { &mut anew }.push(Probe { rank, truth });
        }
        compare(&mut anew, 0..share.snapshot.len() as u32, share, group).await;
        compare(&mut kept, share.touched.iter().copied(), share, group).await;
        self.probes = anew.into_iter().chain(kept).collect();
        let id = |rank: u32| share.snapshot.ids[rank as usize];
        let by_id = |probe: &Probe| probe.found().iter().map(|near| (id(near.rank()), near.distance())).collect();
        self.known = self.probes.iter().map(|probe| (id(probe.rank), by_id(probe))).collect();
    }

    /// How far beyond its reach a key must look for centres, to miss only this share of its neighbours' cells.
    /// `estimate` gives the reach that a key will go by, where that is not close to its true one.
    pub async fn margin(
        &self,
        grid: &Grid,
        cells: &[u32],
        share: &Share<'_>,
        misses: f64,
        estimate: impl Fn(u32) -> Option<u32>,
        group: &mut impl Collective,
    ) -> i32 {
        let mut needed = Vec::new();
        for probe in &self.probes {
            let reach = estimate(probe.rank).unwrap_or(probe.found().last().map_or(0, |last| last.distance()));
            needed.extend(probe.found().iter().map(|near| {
                let centre = grid.centres.get(cells[share.snapshot.ids[near.rank() as usize] as usize] as usize);
                hamming(share.signature(probe.rank), centre) as i32 - reach as i32
            }));
        }
        let mut needed = group.gather(needed).await.concat();
        needed.sort_unstable();
        needed.iter().rev().nth((misses * needed.len() as f64) as usize).copied().unwrap_or(0)
    }

    /// A neighbour that is as near as the last true one counts as found.
    pub async fn measure(
        &self,
        draft: &Draft,
        rows: &Rows,
        share: &Share<'_>,
        goal: Goal,
        group: &mut impl Collective,
    ) -> Measure {
        let count = |max_hamming: u32| {
            let mut counts = [0u64; 2];
            for probe in &self.probes {
                let wanted = &probe.found()[..probe.found().partition_point(|near| near.distance() <= max_hamming)];
                let (place, Some(last)) = (share.home(probe.rank).1, wanted.last()) else { continue };
                let is_near = |&at: &usize| draft.candidate(place, at, rows, share).distance() <= last.distance();
                counts =
                    [counts[0] + (0..wanted.len()).filter(is_near).count() as u64, counts[1] + wanted.len() as u64];
            }
            counts
        };
        let parts = group.gather([count(goal.max_hamming), count(u32::MAX)]).await;
        let [within, any] = [0, 1].map(|kind| [0, 1].map(|at| parts.iter().map(|part| part[kind][at]).sum::<u64>()));
        let share_of = |[found, wanted]: [u64; 2]| (wanted > 0).then(|| found as f64 / wanted as f64);
        let (recall, fallback) = (share_of(within), share_of(any).filter(|_| within[1] < ENOUGH_PAIRS));
        Measure { recall, for_tuning: recall.unwrap_or(1.0).min(fallback.unwrap_or(1.0)) }
    }
}
