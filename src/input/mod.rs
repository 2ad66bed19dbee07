//! Bytes to records: finding inputs, decompressing, decoding and parsing, with a file per format.

mod batch;
mod options;

pub use batch::{Batch, Content, Position, Record, Reject};
pub use options::{Label, ReadOptions};
