//! An inverted index, for the exact dot products of one vector with many.

use hashbrown::HashMap;

use crate::sketch::{Feature, Terms};

#[derive(Default)]
pub struct Postings {
    /// For each feature, the vectors that have it, in order, with its weight there.
    lists: HashMap<Feature, Vec<(usize, f64)>>,
}

impl Postings {
    pub fn new<'a>(vectors: impl IntoIterator<Item = &'a Terms>) -> Self {
        let mut lists: HashMap<Feature, Vec<(usize, f64)>> = HashMap::new();
        for (number, vector) in vectors.into_iter().enumerate() {
            vector.iter().for_each(|(feature, weight)| lists.entry(feature).or_default().push((number, weight as f64)));
        }
        Self { lists }
    }

    /// The dot products of `vector` with the first `count` of the index.
    pub fn dots(&self, vector: &Terms, count: usize) -> Vec<f64> {
        let mut dots = vec![0.0; count];
        for (feature, weight) in vector.iter() {
            let list = self.lists.get(&feature).map_or(&[][..], Vec::as_slice);
            for &(number, theirs) in list.iter().take_while(|entry| entry.0 < count) {
                dots[number] += weight as f64 * theirs;
            }
        }
        dots
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Sequence;

    #[test]
    fn dots_equal_those_of_the_vectors() {
        let mut random = Sequence::from_state(1);
        let mut vector = || {
            let mut terms = Terms::default();
            (0..20).for_each(|_| terms.push(Feature::of(&random.below(50).to_string()), random.below(9) as i64 - 3));
            terms.consolidate().unwrap();
            terms
        };
        let (query, vectors) = (vector(), [(); 12].map(|()| vector()));
        let plain: Vec<f64> = vectors[..9].iter().map(|other| query.dot(other)).collect();
        assert_eq!(Postings::new(&vectors).dots(&query, 9), plain);
    }
}
