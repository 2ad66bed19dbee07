//! The search over drifting, coming and going keys, held to brute force and to itself resumed from its saved state.

use std::collections::{BTreeMap, BTreeSet};

use super::*;
use crate::search::{Goal, Solo};
use crate::sketch::{Changes, Sequence, hamming, mix};

const TOP: usize = 5;

type Keys = BTreeMap<String, [u64; 2]>;
type Links = BTreeSet<(String, String, u32)>;

/// A search with the snapshots that it sees, which number their keys by their own history.
struct Following {
    search: CellSearch,
    snapshot: Snapshot,
    links: BTreeSet<Link>,
    layers: Vec<Vec<u8>>,
}

impl Following {
    fn resume(layers: &[Vec<u8>], recall: f64) -> Self {
        let (bits, goal) = (Bits::new(128).unwrap(), Goal { top: Some(TOP), max_hamming: 128 });
        let saved = layers.iter().rev().map(|layer| bincode::deserialize(layer).unwrap()).collect();
        let search = CellSearch::new(SearchOptions { recall, ..SearchOptions::new(None, goal) }, bits, saved);
        Self { search, snapshot: Snapshot::new(bits), links: BTreeSet::new(), layers: Vec::new() }
    }

    fn update(&mut self, keys: &Keys, keep_layers: usize) -> (Links, SearchReport) {
        let mut changes = Changes { removed: self.snapshot.keys.clone(), ..Changes::new(Bits::new(128).unwrap()) };
        for (key, signature) in keys {
            changes.keys.push(key.as_bytes());
            changes.counts.push(1);
            changes.signatures.push(signature);
        }
        let (snapshot, step) = self.snapshot.apply(changes);
        let ranks = snapshot.ranks();
        let (searched, report) = Solo::run(self.search.search(&snapshot, &step, &ranks, &mut Solo));
        self.search.accept(searched, &snapshot, &ranks, &Solo, |link, diff| {
            assert!(if diff > 0 { self.links.insert(link) } else { self.links.remove(&link) });
        });
        self.layers.truncate(keep_layers);
        let saved = self.search.save(self.layers.len() as u8, &snapshot, &ranks, &Solo);
        self.layers.push(bincode::serialize(&saved).unwrap());
        let name = |id: u32| String::from_utf8_lossy(snapshot.keys.get(ranks[id as usize] as usize)).into_owned();
        let links = self.links.iter().map(|link| (name(link.from), name(link.to), link.distance)).collect();
        self.snapshot = snapshot;
        (links, report)
    }
}

/// Moves `count` keys a little, and adds and removes some. New keys lie in clumps that `subject` chooses.
fn evolve(keys: &mut Keys, random: &mut Sequence, count: usize, subject: u64) {
    for _ in 0..count {
        let (key, clump) = (format!("k{}", random.below(2500)), subject + random.below(40) as u64);
        if random.below(12) == 0 {
            keys.remove(&key);
        } else if let Some(signature) = keys.get_mut(&key).filter(|_| subject == 0) {
            (0..6).for_each(|_| signature[random.below(2)] ^= 1 << random.below(64));
        } else {
            keys.insert(key, [mix(clump + 1), mix(!clump)].map(|word| word ^ random.word() & random.word()));
        }
    }
}

fn true_recall(keys: &Keys, links: &Links) -> f64 {
    let (mut found, mut wanted) = (0, 0);
    for (key, signature) in keys {
        let others = keys.iter().filter(|other| other.0 != key);
        let mut distances: Vec<u32> = others.map(|other| hamming(signature, other.1)).collect();
        distances.sort_unstable();
        distances.truncate(TOP);
        let own = links.range((key.clone(), String::new(), 0)..).take_while(|link| link.0 == *key);
        found += own
            .inspect(|link| assert_eq!(link.2, hamming(signature, &keys[&link.1])))
            .filter(|link| Some(&link.2) <= distances.last())
            .count();
        wanted += distances.len();
    }
    if wanted == 0 { 1.0 } else { found as f64 / wanted as f64 }
}

#[test]
fn every_epoch_holds_its_recall_and_a_resume_changes_nothing() {
    for (seed, recall) in [(1, 0.9), (2, 0.99)] {
        let (mut random, mut keys) = (Sequence::from_state(seed), Keys::new());
        let mut steady = Following::resume(&[], recall);
        let epochs =
            [(0, 0), (1, 0), (3, 0), (3000, 0), (20, 0), (0, 0), (4000, 0), (20, 0), (4000, 0), (5000, 99), (300, 0)];
        for (count, subject) in epochs {
            evolve(&mut keys, &mut random, count, subject);
            let mut resumed = Following::resume(&steady.layers, recall);
            let (links, report) = steady.update(&keys, 1 + random.below(5));
            assert!(resumed.update(&keys, 0) == (links.clone(), report.clone()), "{count} {report:?}");
            assert!(report.recall.is_none_or(|measured| measured >= recall), "{report:?}");
            assert!(true_recall(&keys, &links) >= recall - 0.02, "{count} {report:?}");
            assert!(count != 0 || report.lookups.unwrap_or(0) == 0, "{report:?}");
            assert!(count != 20 || report.lookups < Some(keys.len() as u64 / 4), "{report:?}");
        }
        assert!(steady.update(&Keys::new(), 0).0.is_empty());
    }
}

#[test]
fn a_crowd_of_equal_signatures_links_to_its_first_keys() {
    let keys: Keys = (0..1000).map(|number| (format!("k{number:04}"), [7, 7])).collect();
    let (links, _) = Following::resume(&[], 0.95).update(&keys, 0);
    assert_eq!(links.len(), keys.len() * TOP);
    assert!(links.iter().all(|link| *link.1 <= *"k0005"));
}
