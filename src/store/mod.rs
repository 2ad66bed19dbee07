//! The run folder: manifests, snapshots, pairs and checkpoints. `docs/format.md` describes the files.

mod checkpoint;
mod columns;
mod error;
mod folder;
mod manifest;
mod pair_changes;
mod publisher;
mod rejects;
mod sealed;
mod sums;
mod tables;
mod verify;
mod view;

pub use checkpoint::{Checkpoint, FileVersion, InputState, OpenEpoch, PendingEpoch, Stretch};
pub use error::{AtPath, StoreError};
pub use folder::{Folder, FolderLock};
pub use manifest::{Manifest, Tally};
pub use pair_changes::PairChanges;
pub use publisher::{FinishedEpoch, Publisher};
pub use rejects::Rejects;
pub use sums::{Entry, StoredSums, SumsReader, SumsWriter};
pub use tables::{EpochFiles, Pair, Scores};
pub use verify::verify;
pub use view::{EpochView, Run};
