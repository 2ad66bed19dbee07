//! Finds the candidates of texts that are not in the corpus, among documents that no longer change.

use super::minhash::{self, MinHasher};
use super::proposals::{MOST_CHECKED, Shortlist};
use super::{Measure, hamming_cut};
use crate::search::Neighbour;
use crate::search::planes::Planes;
use crate::sketch::{Isa, Seed, Signatures, Terms, hamming};

/// The chance that the bands find a match which lies right at the threshold.
const RECALL: f64 = 0.999;

pub struct Tables<'a> {
    signatures: &'a Signatures,
    planes: Planes,
    measure: Measure,
    cut: u32,
    /// A table for each band: the key above the document, in order.
    bands: Option<(MinHasher, Vec<Vec<u64>>)>,
}

impl<'a> Tables<'a> {
    /// Until it has bands, each question is a scan of all signatures.
    pub fn new(signatures: &'a Signatures, measure: Measure) -> Self {
        let mut planes = Planes::new(signatures.bits());
        signatures.iter().for_each(|signature| planes.push(signature));
        Self { signatures, planes, measure, cut: hamming_cut(measure.least_cosine(), signatures.bits()), bands: None }
    }

    /// `read` must show it the number and the set of each document.
    pub fn add_bands<E>(
        &mut self,
        seed: Seed,
        read: impl FnOnce(&mut dyn FnMut(u32, &Terms)) -> Result<(), E>,
    ) -> Result<(), E> {
        let banding = minhash::banding(self.measure.least_jaccard(), RECALL, None, None);
        let hasher = MinHasher::new(seed, banding);
        let mut tables: Vec<Vec<u64>> = (0..banding.bands).map(|_| Vec::with_capacity(self.signatures.len())).collect();
        read(&mut |document, set| {
            let keys = hasher.keys(Isa::best(), set);
            tables.iter_mut().zip(keys).for_each(|(table, key)| table.push(u64::from(key) << 32 | u64::from(document)));
        })?;
        tables.iter_mut().for_each(|table| table.sort_unstable());
        (self.bands, self.planes) = (Some((hasher, tables)), Planes::new(self.signatures.bits()));
        Ok(())
    }

    /// The documents that may be near enough to one with this vector and signature.
    pub fn candidates(&self, vector: &Terms, signature: &[u64]) -> Vec<Neighbour> {
        let mut list = Shortlist::new(self.cut);
        if let Some((hasher, tables)) = &self.bands {
            let mut members = Vec::new();
            for (table, key) in tables.iter().zip(hasher.keys(Isa::best(), vector).into_iter().map(u64::from)) {
                let bucket = table[table.partition_point(|entry| entry >> 32 < key)..].iter();
                members.extend(
                    bucket.take_while(|&entry| entry >> 32 == key).take(MOST_CHECKED).map(|&entry| entry as u32),
                );
            }
            members.sort_unstable();
            members.dedup();
            for member in members {
                list.offer(hamming(signature, self.signatures.get(member as usize)), member);
            }
        } else {
            self.planes
                .scan(signature, 0..self.signatures.len(), self.cut, |at, distance| list.offer(distance, at as u32));
        }
        list.finish().found
    }
}
