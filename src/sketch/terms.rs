//! Weighted features, packed a word each.

use serde::{Deserialize, Serialize};

use super::{Feature, Overflow};

/// A feature in the high 48 bits and its weight in the low 16. A weight of `i16::MIN` says that the real weight is
/// the next word.
pub type Term = u64;

const ESCAPE: i16 = i16::MIN;

/// A sparse vector as a list of terms, in which a feature may repeat.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Terms(pub Vec<Term>);

impl Terms {
    /// The one word of a term with a small positive weight.
    #[inline(always)]
    pub fn small(feature: Feature, weight: u8) -> Term {
        feature.0 | u64::from(weight)
    }

    #[inline]
    pub fn push(&mut self, feature: Feature, weight: i64) {
        match i16::try_from(weight) {
            Ok(small) if small != ESCAPE => self.0.push(feature.0 | u64::from(small as u16)),
            _ => self.0.extend([feature.0 | u64::from(ESCAPE as u16), weight as u64]),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Feature, i64)> + Clone + '_ {
        unpack(&self.0)
    }

    /// Sorts by feature, adds up repeats and drops zeros, so that equal vectors are equal lists.
    pub fn consolidate(&mut self) -> Result<(), Overflow> {
        if self.0.iter().all(|&term| term as i16 != ESCAPE) {
            self.0.sort_unstable();
            if self.0.windows(2).all(|w| (w[0] ^ w[1]) >> 16 != 0) && self.0.iter().all(|&term| term as i16 != 0) {
                return Ok(());
            }
        }
        let mut entries: Vec<(Feature, i64)> = self.iter().collect();
        entries.sort_unstable_by_key(|entry| entry.0);
        self.0.clear();
        for same in entries.chunk_by(|a, b| a.0 == b.0) {
            let weight = i64::try_from(same.iter().map(|e| i128::from(e.1)).sum::<i128>()).map_err(|_| Overflow)?;
            if weight != 0 {
                self.push(same[0].0, weight);
            }
        }
        Ok(())
    }

    /// [`consolidate`](Self::consolidate) for [`small`](Self::small) terms, where a repeat is dropped and not added.
    pub fn count_once(&mut self) {
        sort_hashes(&mut self.0);
        self.0.dedup();
    }

    /// Whether every weight is 1.
    pub fn is_set(&self) -> bool {
        self.0.iter().fold(0, |odd, &term| odd | (term ^ 1)) as u16 == 0
    }

    /// The square of the length of a consolidated vector.
    pub fn norm_squared(&self) -> f64 {
        self.iter().map(|(_, weight)| weight as f64 * weight as f64).sum()
    }

    /// The dot product of two consolidated vectors.
    pub fn dot(&self, other: &Self) -> f64 {
        let (mut theirs, mut sum) = (other.iter().peekable(), 0.0);
        for (feature, weight) in self.iter() {
            while theirs.next_if(|entry| entry.0 < feature).is_some() {}
            if let Some((_, other_weight)) = theirs.next_if(|entry| entry.0 == feature) {
                sum += weight as f64 * other_weight as f64;
            }
        }
        sum
    }
}

/// Sorts words whose high bits are evenly spread. Dealing them out by those bits leaves few out of order.
fn sort_hashes(words: &mut [u64]) {
    /// More than this many with the same high bits are repeats, or made to collide. Insertion would then be slow.
    const FEW: u16 = 24;
    if !(32..=1 << 14).contains(&words.len()) {
        return words.sort_unstable();
    }
    let buckets = (2 * words.len()).next_power_of_two();
    let (mut starts, shift) = (vec![0u16; buckets], 64 - buckets.ilog2());
    words.iter().for_each(|word| starts[(word >> shift) as usize] += 1);
    if starts.iter().copied().max() > Some(FEW) {
        return words.sort_unstable();
    }
    starts.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));
    let mut dealt = vec![0; words.len()];
    for &word in words.iter() {
        let start = &mut starts[(word >> shift) as usize];
        dealt[usize::from(*start)] = word;
        *start += 1;
    }
    // One pass without branches puts nearly all in place, so that the branch of the insertion is rarely taken.
    let mut greatest = dealt[0];
    for (word, &next) in words.iter_mut().zip(&dealt[1..]) {
        (*word, greatest) = (greatest.min(next), greatest.max(next));
    }
    words[dealt.len() - 1] = greatest;
    for mut at in 1..words.len() {
        while at > 0 && words[at - 1] > words[at] {
            words.swap(at - 1, at);
            at -= 1;
        }
    }
}

pub fn unpack(terms: &[Term]) -> impl Iterator<Item = (Feature, i64)> + Clone + '_ {
    let mut words = terms.iter();
    std::iter::from_fn(move || {
        let &term = words.next()?;
        let weight = if term as i16 == ESCAPE { *words.next()? as i64 } else { i64::from(term as i16) };
        Some((Feature::from_hash(term), weight))
    })
}

/// The sum of the weights' sizes if all are single words, and at least 32,768 if not.
#[inline(always)]
pub fn mass(terms: &[Term]) -> u64 {
    terms.iter().map(|&term| u64::from((term as i16).unsigned_abs())).sum()
}

/// The cosine of two consolidated vectors; 0 if either is empty.
pub fn true_cosine(a: &Terms, b: &Terms) -> f64 {
    super::estimate::cosine(a.dot(b), a.norm_squared(), b.norm_squared())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sort_of_hashes_equals_the_plain_one() {
        let mut random = crate::sketch::Sequence::from_state(1);
        for (len, kinds) in [(0, 1), (31, 99), (32, 9), (200, 1 << 30), (999, 300), (500, 3), (1 << 14, 1 << 30)] {
            let mut words: Vec<u64> = (0..len).map(|_| crate::sketch::mix(random.below(kinds) as u64)).collect();
            let mut plain = words.clone();
            plain.sort_unstable();
            sort_hashes(&mut words);
            assert_eq!(words, plain);
        }
    }

    #[test]
    fn weights_of_every_size_survive_and_cancel() {
        let [a, b, c] = ["a", "b", "c"].map(Feature::of);
        let mut terms = Terms::default();
        for (feature, weight) in [(a, 30_000), (b, -32_768), (a, 30_000), (c, 1 << 40), (c, -(1 << 40))] {
            terms.push(feature, weight);
        }
        terms.consolidate().unwrap();
        let mut expected = vec![(a, 60_000), (b, -32_768)];
        expected.sort();
        assert_eq!(terms.iter().collect::<Vec<_>>(), expected);
        terms.push(a, i64::MAX);
        assert_eq!(terms.consolidate(), Err(Overflow));
    }
}
