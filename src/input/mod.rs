//! Bytes to records: finding inputs, decompressing, decoding and parsing, with a file per format.
//!
//! ```text
//! discover ─ compression ─ archive ─ supply ─ decode ─ window ─ formats/* ─ reader
//!   files      bytes       members   blocks    UTF-8    items    records    batches
//! ```

mod archive;
mod batch;
mod compression;
mod dates;
mod decimal;
mod decode;
mod detect;
mod discover;
mod error;
mod fields;
mod formats;
mod list;
mod options;
mod reader;
mod rewrite;
mod selection;
mod shifts;
mod supply;
#[cfg(test)]
mod tests;
mod window;

pub use batch::{Batch, Content, Landmarks, Position, Record, Reject};
pub use compression::{Bytes, Codec, Head, decompress, inner_name};
pub use detect::is_stray_binary;
pub use discover::{COPIES, InputFile, discover, discover_new};
pub use error::InputError;
pub use formats::{Cuts, clean_name, panic_is_caught};
pub use list::read_list;
pub use options::{Label, ReadOptions, check_options};
#[cfg(feature = "kafka")]
pub use reader::MessageReader;
pub use reader::{Framing, PartRecords, REJECTED, Reader, detect_format, is_archive};
pub use rewrite::{Edit, Note, RewriteError, rewrite_arrow, rewrite_parquet};
pub use selection::{Passed, Selection, companions};
