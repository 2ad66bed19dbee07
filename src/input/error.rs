//! What can go wrong with an input.

use std::io;

/// Why an input cannot be read further. The message names the place, the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InputError {
    #[error("cannot read {file}: {cause}")]
    Open { file: String, cause: String },
    /// The bytes themselves are broken, as in a truncated archive.
    #[error("{file}, line {line}: {cause}")]
    Damaged { file: String, line: u64, cause: String },
    /// One record is bad, and the others may be good.
    #[error("{file}, line {line}: {cause}\nMend the record, or pass over bad records with --on-bad-record skip.")]
    Malformed { file: String, line: u64, cause: String },
    #[cfg(feature = "kafka")]
    #[error("{partition}, offset {offset}: {cause}\nPass over bad records with --on-bad-record skip.")]
    BadMessage { partition: String, offset: u64, cause: String },
    #[error("{file}, line {line}: a record is longer than {limit} bytes\nCheck --format, or raise --max-record-bytes.")]
    TooLong { file: String, line: u64, limit: usize },
    /// The input cannot be read with these options, so passing over records would not help.
    #[error("{file}, line {line}: {cause}")]
    Unfit { file: String, line: u64, cause: String },
    #[error("{0}")]
    Options(String),
}

impl InputError {
    pub fn open(file: &str, error: &io::Error) -> Self {
        let cause = match error.kind() {
            io::ErrorKind::NotFound => "there is no such file or folder".into(),
            io::ErrorKind::PermissionDenied => "permission is denied".into(),
            _ => error.to_string(),
        };
        Self::Open { file: file.into(), cause }
    }

    /// For a halt that has no line.
    pub(super) fn halted(file: &str, halt: Halt) -> Self {
        let cause = match halt {
            Halt::Damaged(cause) | Halt::Unfit(cause) => cause,
            Halt::Idle => "the stream stood still".into(),
            Halt::TooLong => "a record is longer than --max-record-bytes".into(),
        };
        Self::Open { file: file.into(), cause }
    }
}

/// Why a parser has no next item. The reader adds the file and the line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Halt {
    /// A live stream has nothing more for now. The unfinished item is not consumed.
    Idle,
    Damaged(String),
    TooLong,
    Unfit(String),
}

/// What is wrong with one record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The record can be passed over.
    Malformed(String),
    /// The options are at fault, and other records would be lost the same way.
    Unfit(String),
}

/// A value from the input as it appears in a message: quoted, short, and without control characters.
pub fn quoted(value: &str) -> String {
    const SHOWN: usize = 60;
    let shown: String = value.chars().take(SHOWN).map(|c| if c.is_control() { ' ' } else { c }).collect();
    let more = if value.chars().nth(SHOWN).is_some() { "..." } else { "" };
    format!("\"{shown}{more}\"")
}

/// The start of `text`, of at most `limit` bytes.
pub fn clipped(text: &str, limit: usize) -> &str {
    (0..=limit.min(text.len())).rev().find_map(|end| text.get(..end)).unwrap_or_default()
}
