//! Pools, counters, signatures and estimators. No I/O and no threads.

mod backlog;
mod combiner;
mod contexts;
mod counts;
mod document;
mod estimate;
mod exact;
mod hash;
mod kernel;
mod layers;
mod lossy;
mod model;
mod pool;
mod signature;
mod slab;
mod snapshot;
mod table;
mod terms;
mod updates;
mod vectors;
mod weights;

pub use combiner::{Combiner, Hold, Outbox, UpdateSink};
pub use contexts::{ByColumn, Commonest, Contexts, Role};
pub use counts::{Counts, entries as count_entries};
pub use document::{Arrival, DocumentKey, Shelf, SignedDocuments};
pub use estimate::{asymmetric_cosine, bits_cosine, max_hamming, sums_cosine};
pub use hash::{Feature, Key, KeyId, Seed, Sequence, mix};
pub(crate) use kernel::multiversion;
pub use kernel::{Isa, pack_flags, prefetch, prefetch_at};
pub use layers::{UNSAVED, layer_sizes, layers_to_keep};
pub use lossy::{Lossy, expected_accepts, expected_ones};
pub use model::{Extent, KeyState, Model, Sums, Weighting};
pub use pool::{Pool, Projection, normal_cdf};
pub use signature::{Bits, Signature, Signatures, hamming};
pub use slab::{huge_vec, return_freed_memory};
pub use snapshot::{Changes, Epoch, GONE, Snapshot, Step, Strings};
pub use table::{CountedKey, Counters, Decay, Embedded, KeyTable, Storage};
pub use terms::{Term, Terms, true_cosine, unpack};
pub use updates::{Amount, Payload, Updates};
pub use vectors::{Vectors, cosine_score, direction, dot, dot_by, unit_vector, vector_cosine};
pub use weights::{FeatureCounts, Rarity};

/// A sum or a count has left the range of 64 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a sum has grown past 64 bits; scale the weights down or lower --weight-decimals")]
pub struct Overflow;
