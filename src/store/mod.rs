//! The run folder: manifests, snapshots, pairs and checkpoints. `docs/format.md` describes the files.

mod checkpoint;
mod columns;
mod drift;
mod error;
mod folder;
mod manifest;
mod passages;
mod period;
mod query;
mod rejects;
mod sealed;
mod sums;
mod tables;
mod verify;
mod view;

pub use checkpoint::{Checkpoint, InputState, OpenEpoch, Stamp, Stretch};
pub use drift::Drift;
pub use error::{AtPath, StoreError};
pub use folder::{Folder, FolderLock};
pub use manifest::{Manifest, Tally};
pub use passages::PassageSearch;
pub use period::{Period, PeriodError, Span};
pub use query::{Estimator, Query, QueryError, find_key};
pub use rejects::Rejects;
pub use sealed::FORMAT_VERSION;
pub use sums::{Entry, StoredSums, SumsReader, SumsWriter};
pub use tables::{EpochFiles, Pair, Scores};
pub use verify::verify;
pub use view::{EpochView, Run};
