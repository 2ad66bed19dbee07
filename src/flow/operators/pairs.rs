//! Turns links into pairs. Two keys that have found each other are one pair, which lasts as long as either link does.

use timely::dataflow::channels::pact::{Exchange, Pipeline};

use super::replicate::SnapshotVersion;
use super::{ByEpoch, LinkChange};
use crate::flow::Environment;
use crate::flow::async_operator::AsyncOperator;
use crate::store::pair_changes::{insert_at, move_ranks, remove_at, seek};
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
    /// Takes away the links `lost`, which are by the old ranks, and adds the links `found`, which are by the new.
    fn update(&mut self, lost: &[Pair], found: &[Pair], moved: &[u32]) -> PairChanges {
        let (mut changes, mut places, mut place) = (PairChanges::default(), Vec::new(), 0);
        for &pair in lost {
            place = seek(&self.pairs, place, pair);
            self.links[place] -= 1;
            if self.links[place] == 0 {
                changes.withdrawn.push(pair);
                places.push(place as u32);
            }
        }
        remove_at(&mut self.pairs, &places);
        remove_at(&mut self.links, &places);
        move_ranks(&mut self.pairs, moved);

        let (mut places, mut links, mut place) = (Vec::new(), Vec::new(), 0);
        for same in found.chunk_by(Pair::eq) {
            place = seek(&self.pairs, place, same[0]);
            if self.pairs.get(place) == Some(&same[0]) {
                self.links[place] += same.len() as u8;
            } else {
                changes.added.push(same[0]);
                places.push(place as u32);
                links.push(same.len() as u8);
            }
        }
        insert_at(&mut self.pairs, &places, &changes.added);
        insert_at(&mut self.links, &places, &links);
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
