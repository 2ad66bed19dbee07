//! The vectors of an epoch.

use super::Neighbour;
use crate::sketch::{self, hamming};

/// A row of numbers for each key of an epoch, in the order of the keys' bytes. Their cosines are closer to the truth than
/// those of the signatures.
///
/// In a run with `dimensions`, such as the job `meaning`, the rows have that many numbers and a length of 1. In any other
/// they are the sums, a number for each bit.
pub struct Vectors {
    snapshot: sketch::Snapshot,
    dimensions: usize,
    values: Vec<f32>,
}

fn dot(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}

impl Vectors {
    pub(super) fn new(snapshot: sketch::Snapshot, dimensions: usize, values: Vec<f32>) -> Self {
        Self { snapshot, dimensions, values }
    }

    fn key(&self, rank: usize) -> String {
        String::from_utf8_lossy(self.snapshot.keys.get(rank)).into_owned()
    }

    fn row(&self, rank: usize) -> &[f32] {
        &self.values[rank * self.dimensions..][..self.dimensions]
    }

    /// The numbers in a row.
    pub fn dimensions(&self) -> usize {
        self.dimensions
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.snapshot.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// One key's row.
    pub fn get(&self, key: &str) -> Option<&[f32]> {
        self.snapshot.keys.search(key.as_bytes()).ok().map(|rank| self.row(rank))
    }

    /// All keys with their rows, in order.
    pub fn iter(&self) -> impl Iterator<Item = (String, &[f32])> {
        (0..self.len()).map(|rank| (self.key(rank), self.row(rank)))
    }

    /// The `count` keys whose rows are nearest to this key's, nearest first; none if the key is not there. It costs one
    /// pass over the rows.
    pub fn similar(&self, key: &str, count: usize) -> Vec<Neighbour> {
        let (Ok(rank), set) = (self.snapshot.keys.search(key.as_bytes()), &self.snapshot.signatures) else {
            return Vec::new();
        };
        let (own, square) = (self.row(rank), dot(self.row(rank), self.row(rank)));
        let cosine = |row: &[f32]| dot(own, row) / (square * dot(row, row)).sqrt().max(f64::MIN_POSITIVE);
        let others = (0..self.len()).filter(|&other| other != rank);
        let mut all: Vec<(usize, f64)> = others.map(|other| (other, cosine(self.row(other)))).collect();
        all.sort_by(|a, b| b.1.total_cmp(&a.1));
        let neighbour = |(other, cosine): (usize, f64)| Neighbour {
            key: self.key(other),
            hamming: hamming(set.get(rank), set.get(other)),
            cosine,
        };
        all.into_iter().take(count).map(neighbour).collect()
    }
}

impl std::fmt::Debug for Vectors {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Vectors")
            .field("keys", &self.len())
            .field("dimensions", &self.dimensions)
            .finish_non_exhaustive()
    }
}
