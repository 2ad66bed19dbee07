//! Searches over changing snapshots, held to brute force and to themselves run afresh.

use std::collections::BTreeSet;

use super::link_diff::Link;
use super::*;
use crate::sketch::{Bits, Changes, Sequence, Snapshot, hamming, mix};

type Found = BTreeSet<(Vec<u8>, Vec<u8>, u32)>;

/// Changes `count` keys out of `keys` to signatures in `clumps` clumps, and removes a few.
fn clumped(random: &mut Sequence, count: usize, keys: usize, clumps: usize) -> Changes {
    let mut changes = Changes::new(Bits::new(128).unwrap());
    for key in random.choose(count, keys) {
        if count < keys && random.below(5) == 0 {
            changes.removed.push(format!("k{key}").as_bytes());
            continue;
        }
        let (clump, exact) = (random.below(clumps) as u64, clumps == 1 || random.below(10) == 0);
        let mut noise = || if exact { 0 } else { random.word() & random.word() & random.word() };
        changes.signatures.push(&[mix(clump + 1) ^ noise(), mix(!clump) ^ noise()]);
        changes.keys.push(format!("k{key}").as_bytes());
        changes.counts.push(1);
    }
    changes
}

struct Following {
    search: NeighbourSearch,
    links: LinkDiff,
    held: BTreeSet<Link>,
}

impl Following {
    fn new(options: &SearchOptions) -> Self {
        Self { search: NeighbourSearch::new(options.clone()), links: LinkDiff::default(), held: BTreeSet::new() }
    }

    fn update(&mut self, snapshot: &Snapshot, step: &crate::sketch::Step) -> (Found, SearchReport) {
        let report = Solo::run(self.search.update(snapshot, step, &mut Solo));
        let lists = Solo::run(self.search.deal_lists(snapshot, &mut Solo));
        self.links.update(lists, self.search.goal(), snapshot, &Solo, |link, diff| {
            assert!(if diff > 0 { self.held.insert(link) } else { self.held.remove(&link) });
        });
        let ranks = snapshot.ranks();
        let name = |id: u32| snapshot.keys.get(ranks[id as usize] as usize).to_vec();
        (self.held.iter().map(|link| (name(link.from), name(link.to), link.distance)).collect(), report)
    }
}

fn brute_force(snapshot: &Snapshot, goal: Goal) -> Found {
    let mut found = Found::new();
    for a in 0..snapshot.len() {
        let distance = |b| hamming(snapshot.signatures.get(a), snapshot.signatures.get(b));
        let mut all: Vec<_> =
            (0..snapshot.len()).filter(|&b| b != a).map(|b| (distance(b), snapshot.keys.get(b))).collect();
        all.sort();
        let near = all.into_iter().filter(|near| near.0 <= goal.max_hamming).take(goal.top.unwrap_or(usize::MAX));
        found.extend(near.map(|(distance, b)| (snapshot.keys.get(a).to_vec(), b.to_vec(), distance)));
    }
    found
}

#[test]
fn following_changes_equals_searching_afresh() {
    let goals = [(Some(4), 128), (Some(3), 26), (None, 24)].map(|(top, max_hamming)| Goal { top, max_hamming });
    for method in [Method::Scan, Method::Bands, Method::Pleb] {
        for (seed, goal) in goals.into_iter().enumerate() {
            let options = SearchOptions { beam: 16, ..SearchOptions::new(Some(method), goal) };
            let (mut random, mut following) = (Sequence::from_state(seed as u64), Following::new(&options));
            let mut snapshot = Snapshot::new(Bits::new(128).unwrap());
            for count in [0, 1, 600, 5, 5, 30, 0, 200, 10, 10] {
                let step;
                (snapshot, step) = snapshot.apply(clumped(&mut random, count, 700, 30));
                let (found, report) = following.update(&snapshot, &step);
                let (afresh, same_report) = Following::new(&options).update(&snapshot, &step);
                assert!(found == afresh && report == same_report, "{method:?} {goal:?} {count}");
                if method == Method::Scan {
                    assert!(found == brute_force(&snapshot, goal), "{goal:?} {count}");
                } else if snapshot.len() > 100 {
                    let truth = brute_force(&snapshot, goal);
                    assert!(
                        found.intersection(&truth).count() * 10 >= truth.len() * 9,
                        "{method:?} {goal:?} {report:?}"
                    );
                    assert!(report.recall.unwrap() >= 0.93, "{report:?}");
                }
            }
        }
    }
}

#[test]
fn a_crowd_of_equal_signatures_is_capped_and_still_exact() {
    let options = SearchOptions::new(Some(Method::Bands), Goal { top: Some(2), max_hamming: 128 });
    let (snapshot, step) =
        Snapshot::new(Bits::new(128).unwrap()).apply(clumped(&mut Sequence::from_state(0), 6000, 6000, 1));
    let (found, report) = Following::new(&options).update(&snapshot, &step);
    assert!(report.crowded);
    assert!(
        found == Following::new(&SearchOptions { method: Some(Method::Scan), ..options }).update(&snapshot, &step).0
    );
}

#[test]
fn components_are_named_by_their_least_node() {
    let labelled = labelled_components(7, [(4, 5), (3, 5), (1, 3), (0, 2)].into_iter());
    assert_eq!(labelled, [(0, 0), (1, 1), (0, 2), (1, 3), (1, 4), (1, 5)]);
}
