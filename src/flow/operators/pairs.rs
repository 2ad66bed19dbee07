//! Turns links into pairs. Two keys that have found each other are one pair, which lasts as long as either link does.

use timely::dataflow::channels::pact::{Exchange, Pipeline};

use super::replicate::SnapshotVersion;
use super::{ByEpoch, LinkChange};
use crate::flow::Environment;
use crate::flow::async_operator::AsyncOperator;
use crate::store::{Pair, PairChanges};

/// The pairs of one worker, in order and by the ranks of the last snapshot.
///
/// This is what differential's `distinct` would keep, as one sorted vector. Most pairs change their distance in every
/// epoch, and a merge then costs a fraction of what an arrangement does, in time and in memory.
#[derive(Default)]
struct PairSet {
    pairs: Vec<Pair>,
    /// How many links stand behind each.
    links: Vec<u8>,
}

/// The links with this sign of `diff`, by `ranks` and in order. Most of the sorting is one pass that counts.
fn ranked(links: &[Vec<LinkChange>], sign: i16, ranks: &[u32]) -> Vec<Pair> {
    let pairs = links.iter().flatten().filter(|link| link.diff.signum() == sign).map(|link| {
        let (a, b) = (ranks[link.ends.0 as usize], ranks[link.ends.1 as usize]);
        Pair { a: a.min(b), b: a.max(b), score: link.score }
    });
    if links.iter().map(Vec::len).sum::<usize>() < ranks.len() / 16 {
        let mut few: Vec<Pair> = pairs.collect();
        few.sort_unstable();
        return few;
    }
    let mut starts = vec![0usize; ranks.len()];
    pairs.clone().for_each(|pair| starts[pair.a as usize] += 1);
    let total = starts.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));
    let mut sorted = vec![Pair::default(); total];
    for pair in pairs {
        sorted[starts[pair.a as usize]] = pair;
        starts[pair.a as usize] += 1;
    }
    for same_first in sorted.chunk_by_mut(|x, y| x.a == y.a) {
        same_first.sort_unstable_by_key(|pair| u64::from(pair.b) << 32 | u64::from(pair.score));
    }
    sorted
}

impl PairSet {
    fn push(&mut self, pair: Pair, links: usize) {
        self.pairs.push(pair);
        self.links.push(links as u8);
    }

    /// Takes away the links `lost`, which are by the old ranks, and adds the links `found`, which are by the new.
    /// `moved` keeps the order of the ranks, so one pass over all three lists does it.
    fn update(&mut self, lost: &[Pair], found: &[Pair], moved: &[u32]) -> PairChanges {
        let (old, mut changes) = (std::mem::take(self), PairChanges::default());
        self.pairs.reserve(old.pairs.len());
        let (mut lost, mut found) = (lost.iter().peekable(), found.chunk_by(Pair::eq).peekable());
        for (pair, links) in old.pairs.into_iter().zip(old.links) {
            let left = usize::from(links) - std::iter::from_fn(|| lost.next_if_eq(&&pair)).count();
            if left == 0 {
                changes.withdrawn.push(pair);
                continue;
            }
            let pair = pair.moved(moved);
            while let Some(new) = found.next_if(|new| new[0] < pair) {
                self.push(new[0], new.len());
                changes.added.push(new[0]);
            }
            self.push(pair, left + found.next_if(|new| new[0] == pair).map_or(0, <[Pair]>::len));
        }
        for new in found {
            self.push(new[0], new.len());
            changes.added.push(new[0]);
        }
        changes
    }
}

/// Each worker emits the changes of its share of the pairs, in order.
pub fn pairs<'scope>(
    links: ByEpoch<'scope, LinkChange>,
    snapshots: ByEpoch<'scope, SnapshotVersion>,
    env: &Environment,
) -> ByEpoch<'scope, PairChanges> {
    let mut operator = AsyncOperator::new("Pairs", links.scope(), &env.abort);
    let links = operator.input(links, Exchange::new(|link: &LinkChange| link.ends.0.into()));
    let (snapshots, (mut output, changes)) = (operator.input(snapshots, Pipeline), operator.output());
    operator.run(async move |mut clock| {
        let mut set = PairSet::default();
        while let Some(epoch) = clock.next_closed().await {
            let Some(version) = snapshots.take_items(&epoch).next() else { continue };
            let links = links.take(&epoch);
            let (lost, found) = (ranked(&links, -1, &version.ranks_before), ranked(&links, 1, &version.ranks));
            drop(links);
            output.send(vec![set.update(&lost, &found, &version.step.moved)]);
        }
        Ok(())
    });
    changes
}
