//! Keys through time: how far each has come from where it was first seen.

use hashbrown::HashMap;

use super::Period;
use super::bridge::Bridge;
use crate::sketch::{Epoch, Signature, vector_cosine};
use crate::store::{Run, StoreError};

/// A key in the first period that had it.
struct Origin {
    signature: Signature,
    vector: Option<Vec<i8>>,
}

/// Is shown one period after another, all of one kind and in order.
pub struct Tracker<'a> {
    run: &'a Run,
    origins: HashMap<Vec<u8>, Origin>,
    reached: Option<Epoch>,
}

impl<'a> Tracker<'a> {
    pub fn new(run: &'a Run) -> Self {
        Self { run, origins: HashMap::new(), reached: None }
    }

    /// For the keys at some `ranks` of the next period, the cosine with the first period in which they were asked for.
    pub fn cosines(&mut self, period: &Period, ranks: &[usize]) -> Result<Vec<f64>, StoreError> {
        let epoch = period.span.last.index;
        if let Some(reached) = self.reached.replace(epoch).filter(|_| period.is_published && !self.origins.is_empty()) {
            for bridge in Bridge::between(self.run, reached, epoch) {
                let bridge = bridge?;
                for (key, origin) in &mut self.origins {
                    origin.vector.iter_mut().for_each(|vector| bridge.carry(key, vector));
                }
            }
        }
        let cosine = |&rank: &usize| {
            let (signature, vector) = (period.snapshot.signatures.signature(rank), period.vector(rank));
            let first = || Origin { signature: signature.clone(), vector: vector.map(<[i8]>::to_vec) };
            let origin = self.origins.entry_ref(period.snapshot.keys.get(rank)).or_insert_with(first);
            match origin.vector.as_ref().zip(vector) {
                Some((first, now)) => vector_cosine(first, now),
                None => origin.signature.cosine(&signature),
            }
        };
        Ok(ranks.iter().map(cosine).collect())
    }
}
