//! One worker's part in the search of each epoch, by the scan, PLEB or bands.

use serde::{Deserialize, Serialize};

use super::bands::{Banding, Bands};
use super::neighbours::{Goal, Neighbours};
use super::sample::Sample;
use super::{Collective, pleb, scan};
use crate::sketch::{Bits, Seed, Snapshot, Step};

/// Up to this many keys, `auto` takes the exact scan.
const SCAN_KEYS: usize = 400_000;
/// A mutual scan halves the comparisons, but has every worker fill a list for every key. It pays from this many keys
/// for each worker. The result is the same either way; the unit tests take both with few keys.
const MUTUAL_KEYS: usize = if cfg!(test) { 100 } else { 10_000 };

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Scan,
    Pleb,
    Bands,
    Cells,
}

#[derive(Clone, Debug)]
pub struct SearchOptions {
    /// `None` chooses by the number of keys and the goal.
    pub method: Option<Method>,
    pub goal: Goal,
    pub seed: Seed,
    pub recall: f64,
    pub beam: usize,
    /// Each of these three follows from `recall` unless it is given.
    pub permutations: Option<usize>,
    pub bands: Option<usize>,
    pub band_length: Option<usize>,
}

impl SearchOptions {
    pub const DEFAULT_BEAM: usize = 512;

    pub fn new(method: Option<Method>, goal: Goal) -> Self {
        let (seed, beam) = (Seed::default(), Self::DEFAULT_BEAM);
        Self { method, goal, seed, recall: 0.95, beam, permutations: None, bands: None, band_length: None }
    }

    /// The recall to aim at on a sample: a little more than is wanted, for the sample's error.
    pub(super) fn aim(&self) -> f64 {
        self.recall + (1.0 - self.recall) / 8.0
    }

    fn method_for(&self, keys: usize, bits: Bits) -> Method {
        // Bands pay where all wanted pairs are close: here, within a fifth of the bits, or a cosine of 0.81.
        let close = self.goal.max_hamming as usize <= bits.get() / 5;
        self.method.unwrap_or(match keys {
            ..=SCAN_KEYS => Method::Scan,
            _ if close => Method::Bands,
            _ => Method::Pleb,
        })
    }
}

/// How an epoch's pairs were found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SearchReport {
    pub method: Method,
    /// As measured on a sample, if the method is approximate and the sample had pairs.
    pub recall: Option<f64>,
    pub permutations: Option<usize>,
    pub bands: Option<usize>,
    pub band_length: Option<usize>,
    /// Whether a bucket was too full for all its members to be compared.
    pub crowded: bool,
    /// How many of the epoch's documents had so many near-copies before them that only the nearest are listed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub in_crowds: Option<u64>,
    /// For `cells`: their number, and how many keys were compared with the members of those around them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cells: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lookups: Option<u64>,
    /// With `--rank sums`: the share of the nearest by vector that were found, on a sample. `recall` is then that of the
    /// signatures' proposals.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vector_recall: Option<f64>,
}

impl SearchReport {
    pub(super) fn of(method: Method) -> Self {
        Self {
            method,
            recall: None,
            permutations: None,
            bands: None,
            band_length: None,
            crowded: false,
            in_crowds: None,
            cells: None,
            lookups: None,
            vector_recall: None,
        }
    }
}

/// What is kept of the last epoch's search.
enum Kept {
    Nothing,
    Scan,
    Bands(Bands),
}

/// The scan gives each worker some keys' whole lists. The other methods give it some permutations or bands, and so
/// a part of every key's list. [`LinkDiff`](super::LinkDiff) puts the parts together.
pub struct NeighbourSearch {
    options: SearchOptions,
    pub(super) lists: Neighbours,
    kept: Kept,
}

impl NeighbourSearch {
    pub fn new(options: SearchOptions) -> Self {
        Self { lists: Neighbours::new(options.goal, 0, 0), kept: Kept::Nothing, options }
    }

    pub fn goal(&self) -> Goal {
        self.options.goal
    }

    /// Empties the lists, and returns all ranks.
    fn restart(&mut self, len: usize, spare: usize) -> Vec<u32> {
        self.lists = Neighbours::new(self.options.goal, spare, len);
        (0..len as u32).collect()
    }

    /// Searches `snapshot`, which `step` has made of the last call's.
    pub async fn update(&mut self, snapshot: &Snapshot, step: &Step, group: &mut impl Collective) -> SearchReport {
        let (set, len, goal) = (&snapshot.signatures, snapshot.len(), self.options.goal);
        let spare = goal.top.map_or(0, |top| 3 + top / 5);
        let method = self.options.method_for(len, set.bits());
        let mut report = SearchReport::of(method);
        let kept = std::mem::replace(&mut self.kept, Kept::Nothing);
        if method == Method::Scan {
            let own = if let Kept::Scan = kept { self.lists.advance(step, len) } else { self.restart(len, spare) };
            // Only its holder sees that a key's list has run out.
            let mut fresh = if let Kept::Scan = kept { group.gather(own).await.concat() } else { own };
            fresh.sort_unstable();
            fresh.dedup();
            let size = group.size();
            let holder = |rank: u32| snapshot.ids[rank as usize] as usize % size;
            let mine = (0..len as u32).filter(|&rank| holder(rank) == group.index());
            let (anew, known): (Vec<u32>, Vec<u32>) = mine.partition(|rank| fresh.binary_search(rank).is_ok());
            if fresh.len() >= MUTUAL_KEYS * size {
                scan::offer_among(&mut self.lists, set, &fresh, group).await;
            } else {
                scan::offer(&mut self.lists, set, &anew, &fresh, false, group).await;
            }
            scan::offer(&mut self.lists, set, &known, &fresh, true, group).await;
            // In rounds, so that little is under way at once.
            for keys in fresh.chunks(1 << 14) {
                self.lists.concentrate(keys, holder, group).await;
            }
            self.kept = Kept::Scan;
            return report;
        }
        let sample = Sample::draw(snapshot, goal, group).await;
        if method == Method::Pleb {
            self.restart(len, 0);
            report.permutations = Some(pleb::search(&mut self.lists, set, &self.options, &sample, group).await);
        } else {
            let banding = Banding::choose(set, &self.options, &sample);
            let advanced = match kept {
                Kept::Bands(mut bands) if bands.can_advance(banding, step, len) => {
                    bands.advance(step);
                    let fresh = self.lists.advance(step, len);
                    bands.search(&mut self.lists, set, &fresh, group).await;
                    (!bands.is_crowded()).then_some(bands)
                }
                stale => {
                    drop(stale);
                    None
                }
            };
            let bands = if let Some(bands) = advanced {
                bands
            } else {
                let (mut bands, all) =
                    (Bands::new(banding, set.bits(), &self.options, group), self.restart(len, spare));
                bands.search(&mut self.lists, set, &all, group).await;
                bands
            };
            (report.bands, report.band_length) = (Some(banding.bands), Some(banding.length));
            report.crowded = group.gather(bands.is_crowded()).await.contains(&true);
            self.kept = Kept::Bands(bands);
        }
        report.recall = sample.recall(&mut self.lists, group).await;
        report
    }
}
