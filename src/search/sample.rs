//! A sample of keys with their true neighbours, by which approximate searches are set and measured.

use super::neighbours::{Goal, Neighbour, Neighbours};
use super::{Collective, scan};
use crate::sketch::{KeyId, Snapshot};

pub const QUERIES: usize = 500;

/// The `count` indices with the least hashes, in the order of those.
pub fn least_hashes(hashes: impl Iterator<Item = (u64, u32)>, count: usize) -> Vec<u32> {
    let mut hashes: Vec<(u64, u32)> = hashes.collect();
    if count < hashes.len() {
        hashes.select_nth_unstable(count);
        hashes.truncate(count);
    }
    hashes.sort_unstable();
    hashes.into_iter().map(|entry| entry.1).collect()
}

pub struct Sample {
    goal: Goal,
    /// Chosen by the hash of the key, so that the sample changes little from one epoch to the next.
    pub keys: Vec<u32>,
    pub truth: Vec<Vec<Neighbour>>,
}

impl Sample {
    pub async fn draw(snapshot: &Snapshot, goal: Goal, group: &mut impl Collective) -> Self {
        let keys = least_hashes(snapshot.keys.iter().map(|key| KeyId::of(key).hash64()).zip(0..), QUERIES);
        let (mine, all): (Vec<u32>, Vec<u32>) =
            (group.share(keys.clone()).collect(), (0..snapshot.len() as u32).collect());
        let mut lists = Neighbours::new(goal, 0, snapshot.len());
        scan::offer(&mut lists, &snapshot.signatures, &mine, &all, false, group).await;
        let mut sample = Self { goal, keys, truth: Vec::new() };
        sample.truth = sample.collect(&mut lists, group).await;
        sample
    }

    async fn collect(&self, lists: &mut Neighbours, group: &mut impl Collective) -> Vec<Vec<Neighbour>> {
        let mut found = vec![Vec::new(); self.keys.len()];
        self.keys.iter().zip(&mut found).for_each(|(&key, found)| lists.best(key, found));
        let mut all = vec![Vec::new(); self.keys.len()];
        for part in group.gather(found).await {
            all.iter_mut().zip(part).for_each(|(all, part)| all.extend(part));
        }
        all.iter_mut().for_each(|found| self.goal.select(found));
        all
    }

    pub fn pairs(&self) -> usize {
        self.truth.iter().map(Vec::len).sum()
    }

    /// The share of the true neighbours that the group has found, where one at an equal distance will do.
    pub async fn recall(&self, lists: &mut Neighbours, group: &mut impl Collective) -> Option<f64> {
        let found = self.collect(lists, group).await;
        let hits = found.iter().zip(&self.truth).map(|(found, truth)| {
            found
                .iter()
                .filter(|neighbour| Some(neighbour.distance()) <= truth.last().map(|last| last.distance()))
                .count()
        });
        (self.pairs() > 0).then(|| hits.sum::<usize>() as f64 / self.pairs() as f64)
    }
}
