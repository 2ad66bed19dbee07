//! Locality-sensitive bit signatures for the words of a text stream, or for any keys with additive features.
//!
//! Each key has a row of running sums, and each feature seen with it adds that feature's random vector to them. The
//! signs of the sums are the key's [`Signature`], and the Hamming distance between two signatures estimates the angle
//! between the keys' feature vectors.
//!
//! | to | use |
//! | --- | --- |
//! | run the whole job, with epochs, pairs and checkpoints, as `streamsig run` does | [`Job`] |
//! | sketch text or features in memory, and merge sketches | [`Sketch`], set up by a [`Config`] |
//! | look keys up, and search for neighbours and pairs | [`Snapshot`] |
//! | read what `streamsig run` wrote | [`Run`], and its [`Vectors`] |
//! | keep signatures inside a timely dataflow of your own | [`SignWords`] |
//!
//! ```
//! use streamsig::{Config, Sketch};
//!
//! let mut sketch = Sketch::new(&Config::new().min_count(2))?;
//! sketch.add_text("The bank said on Monday that rates would rise. Talks resume next Monday in Oslo.")?;
//! sketch.add_text("The union said on Friday that talks had failed. Trade resumes next Friday in Lima.")?;
//!
//! let snapshot = sketch.snapshot()?;
//! assert_eq!(snapshot.similar("Monday", 1)[0].key, "Friday");
//! # Ok::<(), streamsig::Error>(())
//! ```

#![warn(missing_docs)]

mod api;
mod clean;
mod cli;
mod cluster;
mod embedding;
mod error;
mod eval;
mod features;
mod flow;
mod generate;
#[doc(hidden)]
pub mod host;
mod input;
mod metrics;
mod parallel;
mod query;
#[cfg_attr(not(feature = "s3"), allow(dead_code))]
mod remote;
mod report;
mod runtime;
mod search;
mod settings;
mod sketch;
mod source;
mod store;
mod sync;

pub use api::{
    Change, Config, Context, Entry, EpochInfo, Error, Event, Job, Neighbour, Pair, Progress, Record, Run, SignWords,
    Sketch, Snapshot, StopHandle, Summary, Vectors,
};
#[doc(hidden)]
pub use cli::command_line;
pub use error::ErrorKind;
pub use sketch::{Epoch, Seed, Signature};

#[cfg(doctest)]
#[doc = include_str!("../docs/guide/rust.md")]
struct Guide;
