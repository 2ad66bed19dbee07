//! The settings of a run: defined once for flags, job files and manifests, and validated once.

mod choices;

pub use choices::*;
