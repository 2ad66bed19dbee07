//! The operators, a file each. Each owns its state, and acts on an epoch when the frontier has passed it.

mod accumulator;
mod best;
mod clusters;
mod collections;
mod commit;
mod document_store;
mod embedder;
mod extract;
mod key_sums;
mod neighbours;
mod pairs;
mod replicate;
mod searcher;
mod sum;

use serde::{Deserialize, Serialize};
use timely::dataflow::StreamVec;

pub use clusters::clusters;
pub use commit::{Outcome, commit};
pub use document_store::DocumentStore;
pub use embedder::Embedder;
pub use extract::{ExtractState, extract};
pub use key_sums::KeySums;
pub use neighbours::neighbours;
pub use pairs::pairs;
pub use replicate::replicate;
pub use searcher::Searcher;
pub use sum::{SumState, sum};

/// A stream whose time is the epoch.
type ByEpoch<'scope, D> = StreamVec<'scope, u32, D>;

/// One key has found another, or has lost it again.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LinkChange {
    /// The two ids of the snapshot, the lower first.
    ends: (u32, u32),
    /// How far apart they are, by the run's [`Scores`](crate::store::Scores).
    score: u32,
    /// 1 for a link that has come, and -1 for one that has gone.
    diff: i16,
    /// Whether the two are documents with the same vector, which `--top` does not cap.
    is_copy: bool,
}

impl LinkChange {
    fn new(a: u32, b: u32, score: u32, diff: i32) -> Self {
        Self { ends: (a.min(b), a.max(b)), score, diff: diff as i16, is_copy: false }
    }
}
