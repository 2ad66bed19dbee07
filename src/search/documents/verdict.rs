//! Checks a document's candidates by their vectors, and decides which pairs are listed.
//!
//! A *crowd* of n near-copies has n² / 2 pairs, which nobody reads and no memory holds. So a document that has many
//! near-copies before it lists only the nearest of them. That one pair puts it in their cluster.

use std::collections::hash_map::{Entry, HashMap};
use std::rc::Rc;

use super::{Corpus, Measure, Probe};
use crate::search::Neighbour;
use crate::sketch::{Shelf, Terms, cosine_score};

/// A document with this many near-copies before it is in a crowd, unless `--top` is larger.
pub const CROWD: usize = 256;
/// Where the signatures show a crowd, the vectors of this many of the nearest are read, and all must agree.
const WITNESSES: usize = 12;
/// The vectors that one worker keeps in memory.
const CACHE_BYTES: usize = 8 << 20;

/// Reads the vectors of documents.
pub trait VectorSource {
    type Error;

    fn vector(&mut self, shelf: Shelf) -> Result<Terms, Self::Error>;
}

/// Two documents, by their numbers in the [`Corpus`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Match {
    pub earlier: u32,
    pub later: u32,
    /// The [`cosine_score`] of their vectors.
    pub score: u32,
    /// Whether the two have the same vector.
    pub copy: bool,
}

pub struct Verdict {
    pub matches: Vec<Match>,
    pub is_in_crowd: bool,
}

pub struct Judge<'a, S> {
    corpus: &'a Corpus,
    source: &'a mut S,
    measure: Measure,
    top: usize,
    cache: HashMap<u32, Rc<Terms>, hashbrown::DefaultHashBuilder>,
    cached_bytes: usize,
    /// The terms that have been compared since this was last taken.
    pub work: usize,
}

impl<'a, S: VectorSource> Judge<'a, S> {
    /// A `top` of 0 sets no cap.
    pub fn new(corpus: &'a Corpus, source: &'a mut S, measure: Measure, top: usize) -> Self {
        Self { corpus, source, measure, top, cache: HashMap::default(), cached_bytes: 0, work: 0 }
    }

    /// How many near-copies make a crowd.
    pub fn crowd(&self) -> usize {
        CROWD.max(self.top)
    }

    fn vector(&mut self, document: u32) -> Result<Rc<Terms>, S::Error> {
        if self.cached_bytes > CACHE_BYTES {
            self.cache.clear();
            self.cached_bytes = 0;
        }
        Ok(match self.cache.entry(document) {
            Entry::Occupied(cached) => cached.get().clone(),
            Entry::Vacant(room) => {
                let vector = self.source.vector(self.corpus.shelves[document as usize])?;
                self.cached_bytes += 8 * vector.0.len() + 100;
                room.insert(Rc::new(vector)).clone()
            }
        })
    }

    /// All of the candidates that are near enough.
    pub fn check(&mut self, later: u32, candidates: &[Neighbour]) -> Result<Vec<Match>, S::Error> {
        if candidates.is_empty() {
            return Ok(Vec::new());
        }
        let (vector, mut matches) = (self.vector(later)?, Vec::new());
        let probe = Probe::new(&vector, self.measure);
        for earlier in candidates.iter().map(|candidate| candidate.rank()) {
            let cosine = probe.check(&*self.vector(earlier)?);
            matches.extend(cosine.map(|cosine| Match { earlier, later, score: cosine_score(cosine), copy: false }));
        }
        self.work += candidates.len() * vector.0.len();
        Ok(matches)
    }

    fn in_crowd(&self, mut matches: Vec<Match>) -> Verdict {
        matches.sort_unstable_by_key(|found| (found.score, found.earlier));
        matches.truncate(self.top.max(1));
        Verdict { matches, is_in_crowd: true }
    }

    /// For a document whose signature is close to a crowd's worth of others. `None` if the vectors do not bear that out.
    pub fn confirm_crowd(&mut self, later: u32, candidates: &mut [Neighbour]) -> Result<Option<Verdict>, S::Error> {
        let count = WITNESSES.max(self.top).min(candidates.len());
        if count < candidates.len() {
            candidates.select_nth_unstable(count);
        }
        let matches = self.check(later, &candidates[..count])?;
        Ok((matches.len() == count).then(|| self.in_crowd(matches)))
    }

    /// Checks every candidate.
    pub fn settle(&mut self, later: u32, candidates: &[Neighbour]) -> Result<Verdict, S::Error> {
        let matches = self.check(later, candidates)?;
        Ok(if matches.len() >= self.crowd() { self.in_crowd(matches) } else { Verdict { matches, is_in_crowd: false } })
    }
}

/// Drops the matches that cannot be among the `top` best of either end, whatever other workers and epochs find.
/// Ties go to the key that sorts first, which `ranks` tells.
pub fn keep_best(matches: &mut Vec<Match>, top: usize, ranks: &[u32]) {
    let ends = |(found, at): (&Match, u32)| {
        [(found.earlier, found.later), (found.later, found.earlier)]
            .map(|(end, other)| (end, found.score, ranks[other as usize], at))
    };
    let mut ends: Vec<(u32, u32, u32, u32)> = matches.iter().zip(0..).flat_map(ends).collect();
    ends.sort_unstable();
    let mut stays = vec![false; matches.len()];
    ends.chunk_by(|a, b| a.0 == b.0)
        .flat_map(|links| links.iter().take(top))
        .for_each(|link| stays[link.3 as usize] = true);
    let mut stays = stays.into_iter();
    matches.retain(|_| stays.next() == Some(true));
}
