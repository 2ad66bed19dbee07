//! `--rank sums`: signatures propose neighbours, and the vectors choose among them.
//!
//! Bits are too coarse to tell the tenth nearest from the hundredth, so the proposals hold only some of the true
//! neighbours. But a neighbour's neighbours are likely to be near too. So each round compares a key with those, until a
//! sample has the recall that was asked for (Dong, Charikar and Li 2011).
//!
//! A round reads only the lists of the round before, which all workers have. So the result does not depend on the workers.

use super::lists::insert;
use super::sample::least_hashes;
use super::{Collective, DealtLists, Goal, Neighbour};
use crate::sketch::{Bits, GONE, Isa, KeyId, Snapshot, Vectors, cosine_score, dot, dot_by, multiversion, prefetch};

/// The keys whose true neighbours are found by comparing them with all.
const SAMPLE: usize = 200;
/// The rounds end here even if the recall is short, since the later ones find next to nothing.
const MOST_ROUNDS: usize = 8;
/// They also end when one has found less than this share of what is still missing.
const LEAST_GAIN: f64 = 0.25;
/// Without a sample to go by, there are this many.
const BLIND_ROUNDS: usize = 2;
/// A list has room for this many even if fewer are wanted, since the links that just miss lead to some that do not.
const LEAST_WIDTH: usize = 14;
/// A round follows at most this many links from a key, and as many to it.
const MOST_FOLLOWED: usize = 24;
/// Set in a link that the last round found. Two older links have been followed together before.
const NEW: u32 = 1 << 31;
const NO_LINK: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
pub struct Ranker {
    /// `None` for all that reach the threshold.
    pub top: Option<usize>,
    pub threshold: f64,
    pub recall: f64,
}

struct Space<'a> {
    vectors: &'a Vectors,
    /// The inverse of each vector's length.
    scales: Vec<f64>,
    isa: Isa,
}

impl Space<'_> {
    /// The same from both sides, to the bit.
    #[inline(always)]
    fn neighbour(&self, key: u32, other: u32) -> Neighbour {
        let (a, b) = (key as usize, other as usize);
        let cosine =
            f64::from(dot_by(self.isa, self.vectors.get(a), self.vectors.get(b))) * (self.scales[a] * self.scales[b]);
        Neighbour::new(cosine_score(cosine), other)
    }
}

multiversion! {
    fn scales(vectors: &Vectors) -> Vec<f64> {
        let mut scales = Vec::with_capacity(vectors.len());
        for vector in vectors.iter() {
            scales.push(1.0 / f64::from(dot(vector, vector).max(1)).sqrt());
        }
        scales
    }
}

multiversion! {
    /// Puts the nearest of `others` in the key's list, which is in order and padded with [`Neighbour::NONE`].
    fn offer(space: &Space<'_>, key: u32, others: &[u32], list: &mut [Neighbour]) {
        for (at, &other) in others.iter().enumerate() {
            if let Some(&ahead) = others.get(at + 6) {
                prefetch(space.vectors.get(ahead as usize));
                prefetch(std::slice::from_ref(&space.scales[ahead as usize]));
            }
            let neighbour = space.neighbour(key, other);
            if Some(&neighbour) < list.last() && other != key {
                insert(list, neighbour);
            }
        }
    }
}

/// The lists of all keys, by rank.
struct Graph {
    width: usize,
    /// `width` for each key: ranks, some of them with [`NEW`], and then [`NO_LINK`].
    links: Vec<u32>,
}

impl Graph {
    fn of(&self, key: u32) -> impl Iterator<Item = u32> + '_ {
        self.links[key as usize * self.width..][..self.width].iter().copied().take_while(|&link| link != NO_LINK)
    }

    /// Each key's first links, and the keys that have it among theirs. Those that have it nearest are taken first.
    fn both_ways(&self) -> Self {
        let (keys, followed) = (self.links.len() / self.width, self.width.min(MOST_FOLLOWED));
        let mut both = Self { width: 2 * followed, links: vec![NO_LINK; keys * 2 * followed] };
        let mut lens = Vec::with_capacity(keys);
        for (key, row) in both.links.chunks_exact_mut(2 * followed).enumerate() {
            lens.push(
                row.iter_mut().zip(self.of(key as u32).take(followed)).map(|(place, link)| *place = link).count(),
            );
        }
        for (at, key) in (0..followed).flat_map(|at| (0..keys).map(move |key| (at, key))) {
            let link = self.links[key * self.width + at];
            let other = (link & !NEW) as usize;
            if link != NO_LINK && lens[other] < both.width {
                let row = &mut both.links[other * both.width..][..both.width];
                if !row[..followed].iter().any(|&known| known & !NEW == key as u32) {
                    row[lens[other]] = key as u32 | link & NEW;
                    lens[other] += 1;
                }
            }
        }
        both
    }
}

/// One worker's lists: those of the keys whose ids fall to it.
struct Lists<'a> {
    space: Space<'a>,
    /// The rank of each id.
    ranks: &'a [u32],
    width: usize,
    lists: Vec<Neighbour>,
    /// The lists as links, for the other workers.
    links: Vec<u32>,
}

impl Lists<'_> {
    /// Offers each key what `propose` gives it, and returns the lists of all workers.
    async fn round(
        &mut self,
        mut propose: impl FnMut(usize, u32, &mut Vec<u32>),
        group: &mut impl Collective,
    ) -> Graph {
        let (mut others, mut before, isa) = (Vec::new(), Vec::new(), Isa::best());
        for (place, &key) in group.share(self.ranks).enumerate().filter(|entry| *entry.1 != GONE) {
            let span = place * self.width..(place + 1) * self.width;
            let list = &mut self.lists[span.clone()];
            others.clear();
            propose(place, key, &mut others);
            list.clone_into(&mut before);
            offer(isa, &self.space, key, &others, list);
            for (link, near) in self.links[span].iter_mut().zip(list.iter()) {
                *link = near.rank() | if before.binary_search(near).is_ok() { 0 } else { NEW };
            }
            group.spend(16 * others.len() + 64).await;
        }
        let mut graph = Graph { width: self.width, links: vec![NO_LINK; self.space.scales.len() * self.width] };
        for (worker, links) in group.gather(self.links.clone()).await.iter().enumerate() {
            let keys = self.ranks.iter().skip(worker).step_by(group.size());
            for (&key, links) in keys.zip(links.chunks_exact(self.width)).filter(|entry| *entry.0 != GONE) {
                graph.links[key as usize * self.width..][..self.width].copy_from_slice(links);
            }
        }
        graph
    }

    /// A round in which each key is offered the keys that are one or two links away.
    async fn look_around(&mut self, graph: &Graph, group: &mut impl Collective) -> Graph {
        // The last key that each has been offered to.
        let (around, mut offered_to) = (graph.both_ways(), vec![GONE; self.space.scales.len()]);
        let propose = |_, key: u32, others: &mut Vec<u32>| {
            graph.of(key).chain([key]).for_each(|known| offered_to[(known & !NEW) as usize] = key);
            around
                .of(key)
                .for_each(|first| prefetch(&around.links[(first & !NEW) as usize * around.width..][..around.width]));
            for first in around.of(key) {
                for second in around.of(first & !NEW).chain([first]).filter(|second| (first | second) & NEW != 0) {
                    if std::mem::replace(&mut offered_to[(second & !NEW) as usize], key) != key {
                        others.push(second & !NEW);
                    }
                }
            }
        };
        self.round(propose, group).await
    }
}

impl Ranker {
    /// What the signatures are to propose. A threshold is lowered by three times the error of their estimate.
    pub fn proposals(&self, bits: Bits) -> Goal {
        let (share, bits) = (libm::acos(self.threshold) / std::f64::consts::PI, bits.get() as f64);
        let farthest = share * bits + 3.0 * libm::sqrt(bits * share * (1.0 - share));
        Goal { top: self.top, max_hamming: libm::ceil(farthest).min(bits) as u32 }
    }

    fn reaches_threshold(&self, neighbour: Neighbour) -> bool {
        neighbour != Neighbour::NONE && neighbour.distance() <= cosine_score(self.threshold)
    }

    /// Some keys, each with the ranks of its true nearest.
    async fn truth(
        &self,
        top: usize,
        space: &Space<'_>,
        snapshot: &Snapshot,
        group: &mut impl Collective,
    ) -> Vec<(u32, Vec<u32>)> {
        let keys = least_hashes(snapshot.keys.iter().map(|key| KeyId::of(key).hash64()).zip(0..), SAMPLE);
        let mut lists: Vec<_> = group.share(keys).map(|key| (key, vec![Neighbour::NONE; top])).collect();
        // Each stretch of the keys stays in cache while the sample passes over it.
        for others in (0..snapshot.len() as u32).collect::<Vec<_>>().chunks(256) {
            lists.iter_mut().for_each(|(key, list)| offer(Isa::best(), space, *key, others, list));
            group.spend(16 * others.len() * lists.len()).await;
        }
        let wanted = |list: Vec<Neighbour>| {
            list.into_iter().filter(|&near| self.reaches_threshold(near)).map(Neighbour::rank).collect()
        };
        group.gather(lists.into_iter().map(|(key, list)| (key, wanted(list))).collect::<Vec<_>>()).await.concat()
    }

    /// Returns the lists by the scores of their cosines, and their recall on a sample if that has pairs. `ranks` has the
    /// rank of each id.
    pub async fn rank(
        &self,
        proposed: DealtLists,
        snapshot: &Snapshot,
        ranks: &[u32],
        group: &mut impl Collective,
    ) -> (DealtLists, Option<f64>) {
        let (goal, places, mut list) = (self.proposals(snapshot.signatures.bits()), proposed.places(), Vec::new());
        let space =
            Space { vectors: &snapshot.vectors, scales: scales(Isa::best(), &snapshot.vectors), isa: Isa::best() };
        let Some(top) = self.top.map(|top| top.min(snapshot.len())) else {
            return (self.check(&proposed, goal, &space, ranks, group).await, None);
        };
        let truth = self.truth(top, &space, snapshot, group).await;
        let (width, pairs) = (top.max(LEAST_WIDTH), truth.iter().map(|entry| entry.1.len()).sum::<usize>());
        let recall = |graph: &Graph| {
            let hits = |(key, nearest): &(u32, Vec<u32>)| {
                graph.of(*key).take(nearest.len()).filter(|link| nearest.contains(&(link & !NEW))).count()
            };
            (pairs > 0).then(|| truth.iter().map(hits).sum::<usize>() as f64 / pairs as f64)
        };
        let (lists, links) = (vec![Neighbour::NONE; places * width], vec![NO_LINK; places * width]);
        let mut own = Lists { space, ranks, width, lists, links };
        let propose = |place, _, others: &mut Vec<u32>| {
            proposed.read(place, goal, &mut list);
            others.extend(list.iter().map(|near| near.rank()));
        };
        let mut graph = own.round(propose, group).await;
        drop(proposed);
        let mut before = f64::NEG_INFINITY;
        for round in 0..MOST_ROUNDS {
            let is_enough = recall(&graph).map_or(round >= BLIND_ROUNDS, |recall| {
                let gain = recall - std::mem::replace(&mut before, recall);
                round > 0 && (recall >= self.recall || gain < (1.0 - recall) * LEAST_GAIN)
            });
            if is_enough || graph.links.iter().all(|&link| link == NO_LINK || link & NEW == 0) {
                break;
            }
            graph = own.look_around(&graph, group).await;
        }
        let best = |place: usize, lists: &mut Vec<Neighbour>| {
            lists.extend(own.lists[place * width..][..top].iter().filter(|&&near| self.reaches_threshold(near)));
        };
        (DealtLists::whole(places, best), recall(&graph))
    }

    /// With no cap, the proposals hold nearly all that reach the threshold, and need only be checked.
    async fn check(
        &self,
        proposed: &DealtLists,
        goal: Goal,
        space: &Space<'_>,
        ranks: &[u32],
        group: &mut impl Collective,
    ) -> DealtLists {
        let (mut kept, mut list) = (Vec::new(), Vec::new());
        for (place, &key) in group.share(ranks).enumerate() {
            proposed.read(place, goal, &mut list);
            let scored = list.iter().map(|near| space.neighbour(key, near.rank()));
            kept.push(scored.filter(|&near| self.reaches_threshold(near)).collect::<Vec<_>>());
            group.spend(32 * list.len()).await;
        }
        DealtLists::whole(kept.len(), |place, lists| lists.extend(std::mem::take(&mut kept[place])))
    }
}
