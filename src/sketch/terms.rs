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
