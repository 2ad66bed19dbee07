//! From a document's vector to all that the search keeps of it in memory.

use super::minhash::MinHasher;
use super::{HashFamily, MatchOptions, Measure};
use crate::sketch::{DocumentKey, Isa, Model, Overflow, Shelf, Signature, SignedDocuments, Terms};

pub struct Signer {
    model: Model,
    options: MatchOptions,
    minhasher: Option<MinHasher>,
}

impl Signer {
    pub fn new(model: Model, options: MatchOptions) -> Self {
        let banding = || HashFamily::MinHash.banding(model.pool().bits(), &options);
        let minhasher = (options.family == Some(HashFamily::MinHash)).then(|| MinHasher::new(options.seed, banding()));
        Self { model, options, minhasher }
    }

    /// Adds a document, whose vector is consolidated, to `signed`. One whose sums are all zero has no signature, and is
    /// left out.
    pub fn sign(
        &self,
        key: DocumentKey<'_>,
        vector: &Terms,
        shelf: Shelf,
        signed: &mut SignedDocuments,
    ) -> Result<(), Overflow> {
        let sums = self.model.project(vector)?;
        if sums.iter().all(|&sum| sum == 0) {
            return Ok(());
        }
        // A pair's Jaccard share follows from its cosine and these sizes, and so need not be stored.
        let count = if let Measure::Jaccard(_) = self.options.measure { vector.0.len() as i64 } else { 1 };
        signed.push(key, shelf, count, Signature::from_sums(self.model.pool().bits(), &sums).words());
        match (&self.minhasher, &self.options.family) {
            (Some(minhasher), _) => {
                let word = |two: &[u32]| two.iter().rfold(0, |word, &key| word << 32 | u64::from(key));
                signed.codes.extend(minhasher.keys(Isa::best(), vector).chunks(2).map(word));
                Ok(())
            }
            (None, Some(family)) => family.encode(vector, &self.model, self.options.seed, &mut signed.codes),
            (None, None) => Ok(()),
        }
    }
}
