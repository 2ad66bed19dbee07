//! How the pairs of one epoch differ from those of the one before.

use serde::{Deserialize, Serialize};

use super::Pair;

/// Both lists are in order. A pair may be in both, if one link behind it went as another came.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PairChanges {
    /// By the ranks of the epoch before.
    pub withdrawn: Vec<Pair>,
    pub added: Vec<Pair>,
}

impl PairChanges {
    /// Puts the shares of several workers together.
    pub fn merge(parts: Vec<Self>) -> Self {
        let mut parts = parts.into_iter();
        let mut all = parts.next().unwrap_or_default();
        for mut part in parts {
            all.withdrawn.append(&mut part.withdrawn);
            all.added.append(&mut part.added);
        }
        // The stable sort finds the runs, and only merges them.
        all.withdrawn.sort();
        all.added.sort();
        all
    }
}
