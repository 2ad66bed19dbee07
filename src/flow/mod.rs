//! The dataflow: one graph from records to the commit, and its operators. [`graph`] has the picture.

mod async_operator;
mod background;
pub mod embedded;
mod environment;
mod graph;
mod group;
mod marks;
mod operators;

pub use environment::{Environment, Load};
pub use graph::{Graph, State};
pub use group::WorkerGroup;
pub use marks::{Barrier, Closing, Save};
pub use operators::{DocumentStore, Embedder, ExtractState, KeySums, Outcome, Searcher, SumState};
