//! Signatures at one moment, and the searches over them.

use std::sync::Arc;

use crate::search::{Goal, LinkDiff, Method, NeighbourSearch, SearchOptions, Solo, nearest};
use crate::settings::Settings;
use crate::sketch::{self, Signature, Step, bits_cosine, max_hamming};

/// One key of a [`Snapshot`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Entry {
    /// The word, field value or document.
    pub key: String,
    /// How often it was seen, after any decay.
    pub count: f64,
    /// The signs of its sums.
    pub signature: Signature,
}

/// A key near another.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Neighbour {
    /// The key.
    pub key: String,
    /// The bits in which the two signatures differ.
    pub hamming: u32,
    /// The estimate of the cosine that follows from those, or the cosine of two [`Vectors`](super::Vectors).
    pub cosine: f64,
}

/// Two similar keys.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pair {
    /// The key that sorts first.
    pub a: String,
    /// The other key.
    pub b: String,
    /// The bits in which the two signatures differ.
    pub hamming: u32,
    /// The estimate of the cosine that follows from those; for a run of documents, or one that ranks by sums,
    /// the cosine of the two vectors.
    pub cosine: f64,
}

/// Keys with their signatures, in the order of their bytes. Cloning it is cheap.
#[derive(Clone)]
pub struct Snapshot {
    inner: Arc<sketch::Snapshot>,
    unit: f64,
}

impl Snapshot {
    pub(super) fn new(inner: Arc<sketch::Snapshot>, settings: &Settings) -> Self {
        Self { inner, unit: settings.count_unit() as f64 }
    }

    fn key(&self, rank: u32) -> String {
        String::from_utf8_lossy(self.inner.keys.get(rank as usize)).into_owned()
    }

    fn entry(&self, rank: usize) -> Entry {
        let count = self.inner.counts[rank] as f64 / self.unit;
        Entry { key: self.key(rank as u32), count, signature: self.inner.signatures.signature(rank) }
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.inner.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// One key's entry.
    pub fn get(&self, key: &str) -> Option<Entry> {
        self.inner.keys.search(key.as_bytes()).ok().map(|rank| self.entry(rank))
    }

    /// All entries, in order.
    pub fn iter(&self) -> impl Iterator<Item = Entry> {
        (0..self.len()).map(|rank| self.entry(rank))
    }

    /// The `count` keys whose signatures are nearest to this key's, nearest first; none if the key is not there.
    /// It costs one pass over the signatures.
    pub fn similar(&self, key: &str, count: usize) -> Vec<Neighbour> {
        let (Ok(rank), set) = (self.inner.keys.search(key.as_bytes()), &self.inner.signatures) else {
            return Vec::new();
        };
        let found = nearest(set, set.get(rank), Goal { top: Some(count.saturating_add(1)), max_hamming: u32::MAX });
        let others = found.into_iter().filter(|near| near.rank() as usize != rank).take(count);
        others
            .map(|near| Neighbour {
                key: self.key(near.rank()),
                hamming: near.distance(),
                cosine: bits_cosine(near.distance(), set.bits()),
            })
            .collect()
    }

    /// Every pair in which one key is among the `top` nearest of the other and the cosine is at least `threshold`,
    /// sorted. A `top` of 0 sets no cap. The search is exact, and compares all with all on this thread.
    ///
    /// ```
    /// use streamsig::{Config, Sketch};
    ///
    /// let mut sketch = Sketch::new(&Config::new().min_count(1))?;
    /// sketch.add_text("the red door\nthe green door")?;
    /// let pairs = sketch.snapshot()?.pairs(10, 0.9);
    /// assert_eq!(pairs.iter().map(|pair| (&*pair.a, &*pair.b)).collect::<Vec<_>>(), [("green", "red")]);
    /// # Ok::<(), streamsig::Error>(())
    /// ```
    pub fn pairs(&self, top: usize, threshold: f64) -> Vec<Pair> {
        let bits = self.inner.signatures.bits();
        let goal = Goal { top: Some(top).filter(|&top| top > 0), max_hamming: max_hamming(threshold, bits) };
        let (mut search, ranks, mut found) =
            (NeighbourSearch::new(SearchOptions::new(Some(Method::Scan), goal)), self.inner.ranks(), Vec::new());
        Solo::run(search.update(&self.inner, &Step::default(), &mut Solo));
        let lists = Solo::run(search.deal_lists(&self.inner, &mut Solo));
        LinkDiff::default().update(lists, goal, &self.inner, &Solo, |link, _| {
            let (a, b) = (ranks[link.from as usize], ranks[link.to as usize]);
            found.push((a.min(b), a.max(b), link.distance));
        });
        found.sort_unstable();
        found.dedup();
        found
            .into_iter()
            .map(|(a, b, hamming)| Pair { a: self.key(a), b: self.key(b), hamming, cosine: bits_cosine(hamming, bits) })
            .collect()
    }
}

impl std::fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Snapshot").field("keys", &self.len()).finish_non_exhaustive()
    }
}
