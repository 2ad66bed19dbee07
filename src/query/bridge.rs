//! Carries a vector across a change of basis, so that it can be compared with those of later epochs.
//!
//! A new basis is turned as close to the old one as it can be, but it still moves every key a little, and some a lot. The
//! epoch that brings it stores each key's vector by both. Their difference is the work of the basis alone, and adding it
//! to an earlier vector leaves only what the text has done.

use crate::sketch::{Epoch, Strings, Vectors, direction, unit_vector};
use crate::store::{Run, StoreError};

pub struct Bridge {
    keys: Strings,
    former: Vectors,
    new: Vectors,
}

impl Bridge {
    /// Those that lie between the ends of two epochs, in order.
    pub fn between(run: &Run, from: Epoch, to: Epoch) -> impl Iterator<Item = Result<Self, StoreError>> {
        let open = |epoch: u32| {
            let manifest = run.folder.manifest(Epoch(epoch))?;
            if !manifest.has_replaced_basis() {
                return Ok(None);
            }
            let keys = run.view(manifest.clone())?.snapshot.keys;
            Ok(Some(Self { former: run.former_vectors(&manifest, &keys)?, new: run.vectors(&manifest, &keys)?, keys }))
        };
        (from.0 + 1..=to.0).filter(|_| run.settings.is_reduced()).filter_map(move |epoch| open(epoch).transpose())
    }

    /// A key that lacks one of the two vectors stays as it is.
    pub fn carry(&self, key: &[u8], vector: &mut [i8]) {
        let Ok(rank) = self.keys.search(key) else { return };
        let (former, new) = (self.former.get(rank), self.new.get(rank));
        if former.iter().any(|&value| value != 0) {
            let parts = unit_vector(vector).zip(unit_vector(former)).zip(unit_vector(new));
            let moved: Vec<f32> = parts.map(|((own, former), new)| own - former + new).collect();
            vector.iter_mut().zip(direction(&moved)).for_each(|(value, moved)| *value = moved);
        }
    }
}
