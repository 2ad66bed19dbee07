//! The centres of the cells, and which cell a signature is in.

use serde::{Deserialize, Serialize};

use super::share::Share;
use crate::search::lists::insert;
use crate::search::planes::{BLOCK, Planes};
use crate::search::{Collective, Neighbour};
use crate::sketch::Signatures;

/// The signatures for each centre that the fit looks at, and its rounds. More of either hardly saves a comparison.
const SAMPLE_PER_CELL: usize = 24;
const ROUNDS: usize = 3;
/// How many of a key's nearest cells it visits in any case.
pub const NEAREST: usize = 4;

/// The nearest centres, each with its cell in place of a rank.
pub type Nearest = [Neighbour; NEAREST];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Grid {
    pub centres: Signatures,
    /// The number of keys at the fit, and the lookups since.
    fitted_keys: usize,
    lookups: u64,
}

fn planes_of(centres: &Signatures) -> Planes {
    let mut planes = Planes::new(centres.bits());
    centres.iter().for_each(|centre| planes.push(centre));
    planes
}

fn nearest<const N: usize>(centres: &Planes, query: &[u64]) -> [Neighbour; N] {
    let mut found = [Neighbour::NONE; N];
    centres.scan(query, 0..usize::MAX, u32::MAX >> 1, |cell, distance| {
        insert(&mut found, Neighbour::new(distance, cell as u32));
        found[N - 1].distance().min(u32::MAX >> 1)
    });
    found
}

/// Each bit of a new centre is what most of its members have. A tie, or having no members, leaves it as it was.
fn majorities(centres: &Signatures, set: &Signatures, mut members: Vec<(u32, u32)>) -> Signatures {
    members.sort_unstable();
    let (mut members, mut next) = (members.chunk_by(|a, b| a.0 == b.0).peekable(), Signatures::new(set.bits()));
    for (centre, cell) in centres.iter().zip(0..) {
        let members = members.next_if(|members| members[0].0 == cell).unwrap_or_default();
        let majority = |(word, &old): (usize, &u64)| {
            let mut ones: [u32; 64] = std::array::from_fn(|bit| (old >> bit & 1) as u32);
            for &(_, rank) in members {
                let bits = set.get(rank as usize)[word];
                ones.iter_mut().enumerate().for_each(|(bit, ones)| *ones += 2 * (bits >> bit & 1) as u32);
            }
            (0..64).fold(0, |bits, bit| bits | u64::from(ones[bit] as usize > members.len()) << bit)
        };
        next.push(&centre.iter().enumerate().map(majority).collect::<Vec<u64>>());
    }
    next
}

impl Grid {
    pub fn len(&self) -> usize {
        self.centres.len()
    }

    pub fn planes(&self) -> Planes {
        planes_of(&self.centres)
    }

    pub fn note_lookups(&mut self, lookups: u64) {
        self.lookups += lookups;
    }

    /// Whether the keys have become many more or fewer, or have moved so much that a fit costs little beside it.
    /// The last is what keeps the cells good when the text changes its subject.
    pub fn is_outdated(&self, keys: usize) -> bool {
        2 * keys >= 3 * self.fitted_keys || 2 * keys <= self.fitted_keys || self.lookups >= 4 * keys as u64
    }

    /// k-majority on an evenly spaced sample. There must be a signature.
    pub async fn fit(set: &Signatures, group: &mut impl Collective) -> Self {
        // A cell should fill a block of the scan kernel, and the centres should not outnumber the members visited.
        let cells = (set.len() / BLOCK).min(6 * set.len().isqrt()).max(1);
        let spaced = |count: usize| (0..count).map(move |at| (at * set.len() / count) as u32);
        let mut centres = Signatures::new(set.bits());
        spaced(cells).for_each(|rank| centres.push(set.get(rank as usize)));
        for _ in 0..ROUNDS {
            let (planes, mut members) = (planes_of(&centres), Vec::new());
            for rank in group.share(spaced(set.len().min(SAMPLE_PER_CELL * cells))) {
                members.push((nearest::<1>(&planes, set.get(rank as usize))[0].rank(), rank));
                group.spend(cells).await;
            }
            centres = majorities(&centres, set, group.gather(members).await.concat());
        }
        Self { centres, fitted_keys: set.len(), lookups: 0 }
    }

    /// Puts the keys of all workers' `ranks` in the cells of their nearest centres. `cells` is by id.
    pub async fn assign(
        &self,
        ranks: &[u32],
        share: &Share<'_>,
        cells: &mut [u32],
        group: &mut impl Collective,
    ) -> Vec<Nearest> {
        let (planes, mut found) = (self.planes(), Vec::with_capacity(ranks.len()));
        for &rank in ranks {
            found.push(nearest::<NEAREST>(&planes, share.signature(rank)));
            group.spend(self.len()).await;
        }
        let own =
            ranks.iter().zip(&found).map(|(&rank, nearest)| (share.snapshot.ids[rank as usize], nearest[0].rank()));
        for (id, cell) in group.gather(own.collect::<Vec<_>>()).await.into_iter().flatten() {
            cells[id as usize] = cell;
        }
        found
    }
}
