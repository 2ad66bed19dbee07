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
        all.withdrawn.sort_by_key(|pair| pair.ends());
        all.added.sort_by_key(|pair| pair.ends());
        all
    }

    /// The pairs that these changes make of `before`. `moved` has the new rank of each old one, and `room` is a vector
    /// whose memory can be used.
    pub(super) fn apply(self, before: &[Pair], moved: &[u32], mut room: Vec<Pair>) -> Vec<Pair> {
        if before.is_empty() {
            return self.added;
        }
        room.clear();
        room.reserve(before.len() - self.withdrawn.len() + self.added.len());
        let (mut withdrawn, mut added) = (&self.withdrawn[..], &self.added[..]);
        for &pair in before {
            if withdrawn.first().is_some_and(|first| first.ends() == pair.ends()) {
                withdrawn = &withdrawn[1..];
                continue;
            }
            let pair = pair.moved(moved);
            while let [first, rest @ ..] = added
                && first.ends() < pair.ends()
            {
                room.push(*first);
                added = rest;
            }
            room.push(pair);
        }
        room.extend_from_slice(added);
        room
    }
}
