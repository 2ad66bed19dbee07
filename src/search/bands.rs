//! Banded hashing (Stein 2007): keys are compared if they agree on all the bits of any band.

use super::band_index::{BandIndex, ENTRY_COST, band_mask};
use super::neighbours::Neighbours;
use super::sample::Sample;
use super::targets::{Targets, fetched};
use super::{Collective, SearchOptions};
use crate::sketch::{Bits, GONE, Isa, Signatures, Step, hamming, multiversion};

/// The keys of a fuller bucket are compared only with this many of them, the first by rank.
const CROWD: usize = if cfg!(test) { 1 << 12 } else { 1 << 15 };

/// The length of a band controls precision, and their number recall.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Banding {
    pub length: usize,
    pub bands: usize,
}

/// The chance that `length` distinct random components out of `of` miss all that differ.
fn agreement(differing: usize, of: usize, length: usize) -> f64 {
    (0..length.min(of)).map(|i| of.saturating_sub(differing + i) as f64 / (of - i) as f64).product()
}

/// The least number of bands, up to `most`, that finds the share `recall` of pairs, where `weights[d]` is how many
/// pairs differ in `d` components. The numbers tried rise by a quarter, so that small changes leave it alone.
pub fn bands_for(weights: &[f64], length: usize, recall: f64, most: usize) -> Option<usize> {
    let total: f64 = weights.iter().sum();
    let weighted = weights.iter().enumerate().filter(|entry| *entry.1 > 1e-9 * total);
    let misses: Vec<(f64, f64)> =
        weighted.map(|(d, &weight)| (1.0 - agreement(d, weights.len() - 1, length), weight)).collect();
    std::iter::successors(Some(1usize), |bands| Some(bands + bands.div_ceil(4)))
        .take_while(|&bands| bands <= most)
        .find(|&bands| {
            misses.iter().map(|(miss, weight)| weight * libm::pow(*miss, bands as f64)).sum::<f64>()
                <= (1.0 - recall) * total
        })
}

impl Banding {
    /// The cheapest banding that the sample's distances say will reach the recall.
    pub fn choose(set: &Signatures, options: &SearchOptions, sample: &Sample) -> Self {
        const MOST_BANDS: usize = 600;
        let bits = set.bits().get();
        let (mut wanted, mut typical) = (vec![0.0; bits + 1], vec![0.0; bits + 1]);
        sample.truth.iter().flatten().for_each(|neighbour| wanted[neighbour.distance() as usize] += 1.0);
        if sample.pairs() < 50 {
            wanted[options.goal.max_hamming as usize] += 50.0;
        }
        for (i, &a) in sample.keys.iter().enumerate() {
            sample.keys[..i]
                .iter()
                .for_each(|&b| typical[hamming(set.get(a as usize), set.get(b as usize)) as usize] += 1.0);
        }
        let per_pair = set.len() as f64 / typical.iter().sum::<f64>().max(1.0);
        let cost = |banding: &Self| {
            let met = typical.iter().enumerate().map(|(d, pairs)| pairs * agreement(d, bits, banding.length));
            (banding.bands as f64 * (ENTRY_COST as f64 + met.sum::<f64>() * per_pair)) as u64
        };
        let lengths: Vec<usize> =
            options.band_length.map_or_else(|| (1..=(bits / 4).min(16)).map(|half| 2 * half).collect(), |l| vec![l]);
        let enough = lengths.iter().filter_map(|&length| {
            let bands = bands_for(&wanted, length, options.aim(), options.bands.unwrap_or(MOST_BANDS))?;
            Some(Self { length, bands: options.bands.unwrap_or(bands) })
        });
        enough.min_by_key(cost).unwrap_or(Self { length: lengths[0], bands: options.bands.unwrap_or(MOST_BANDS) })
    }
}

/// One worker's bands. Members are versions of keys: a key that is searched anew is entered anew, and its old
/// entries are passed over until the tables are rebuilt.
pub struct Bands {
    banding: Banding,
    index: BandIndex,
    /// The rank of each version, or `GONE`.
    ranks: Vec<u32>,
    /// The members that all keys found in their buckets in the first search.
    meetings: usize,
    crowded: bool,
}

multiversion! {
    /// Compares the members from `old` on with all the others, one pair at a time.
    fn compare_few(lists: &mut Neighbours, set: &Signatures, members: &[u32], old: usize) {
        for (at, &a) in members.iter().enumerate().skip(old) {
            let query = set.get(a as usize);
            for &b in &members[..at] {
                lists.introduce(a, b, hamming(query, set.get(b as usize)));
            }
        }
    }
}

impl Bands {
    pub fn new(banding: Banding, bits: Bits, options: &SearchOptions, group: &impl Collective) -> Self {
        let mask = |band| band_mask(options.seed, band, banding.length, 0..bits.get(), 1, bits.words());
        Self {
            banding,
            index: BandIndex::new(group.share(0..banding.bands).map(mask)),
            ranks: Vec::new(),
            meetings: 0,
            crowded: false,
        }
    }

    /// Whether the tables can take a step rather than be built again. The head of a crowded bucket can change for
    /// keys that the step does not touch, so those rule it out.
    pub fn can_advance(&self, banding: Banding, step: &Step, len: usize) -> bool {
        self.banding == banding && !self.crowded && self.ranks.len() + step.touched.len() <= len + len / 2
    }

    pub fn is_crowded(&self) -> bool {
        self.crowded
    }

    pub fn advance(&mut self, step: &Step) {
        self.ranks.iter_mut().filter(|rank| **rank != GONE).for_each(|rank| *rank = step.moved[*rank as usize]);
    }

    /// Short bands have large buckets, and a few new keys then share one with nearly every key. Scanning all keys
    /// once and testing the near ones finds the same pairs as fetching each key again for every band.
    fn scan_is_quicker(&self, fresh: usize, len: usize) -> bool {
        /// What fetching a member of a bucket costs, in comparisons of the scan.
        const FETCH_COST: usize = 120;
        let fetches = fresh.saturating_mul(self.meetings / len.max(1)).min(self.index.bands() * len);
        self.index.is_exact() && fresh * len < FETCH_COST * fetches
    }

    /// Enters the keys `fresh`, which are in order, and compares them with all that share a bucket.
    pub async fn search(
        &mut self,
        lists: &mut Neighbours,
        set: &Signatures,
        fresh: &[u32],
        group: &mut impl Collective,
    ) {
        let mut is_fresh = vec![false; set.len()];
        fresh.iter().for_each(|&rank| is_fresh[rank as usize] = true);
        self.ranks.iter_mut().filter(|rank| is_fresh.get(**rank as usize) == Some(&true)).for_each(|rank| *rank = GONE);
        let (first, by_scan) = (self.ranks.len() as u32, self.scan_is_quicker(fresh.len(), set.len()));
        self.ranks.extend(fresh);
        let (mut targets, mut members, isa) = (Targets::new(set.bits()), Vec::new(), Isa::best());
        let entries = fresh.iter().zip(first..).map(|(&rank, version)| (version, set.get(rank as usize)));
        self.index
            .insert(entries, group, async |bucket, group| {
                self.meetings += if first == 0 { bucket.len() * bucket.len() } else { 0 };
                if by_scan && bucket.len() <= CROWD {
                    return;
                }
                members.clear();
                let ranks = bucket.members().map(|version| self.ranks[version as usize]);
                ranks.filter(|&rank| rank != GONE).for_each(|rank| members.push(rank));
                let old = members.len() - bucket.gained();
                self.crowded |= members.len() > CROWD;
                if members.len() <= 8 || members.len() - old == 1 {
                    return compare_few(isa, lists, set, &members, old);
                }
                let (known, new) = members.split_at(old);
                targets.fill(lists, set, new);
                for (at, (key, query)) in fetched(set, new).enumerate() {
                    targets.introduce(lists, key, query, 0..at.min(CROWD));
                    group.spend(at.min(CROWD)).await;
                }
                for (key, query) in fetched(set, known) {
                    targets.introduce(lists, key, query, 0..new.len());
                    group.spend(new.len()).await;
                }
            })
            .await;
        if by_scan {
            targets.fill(lists, set, fresh);
            for tile in targets.tiles(0) {
                for (query, key) in set.iter().zip(0..) {
                    let agrees = |other: u32| self.index.agree(query, set.get(other as usize));
                    targets.introduce_where(lists, key, query, tile.clone(), agrees);
                    group.spend(tile.len()).await;
                }
            }
        }
    }
}
