//! Records, in batches that share one allocation.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::settings::Format;

/// What the text of a batch's records is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Content {
    /// Text to tokenize. Context stops at each `\n`.
    #[default]
    Text,
    /// Tokens parted by spaces, a sentence a line, whatever the job's tokenizer.
    Tokens,
    /// The tokens of one n-gram, parted by spaces; the weight is its count.
    Ngram,
    /// One feature; the label is the key and the weight is in fixed point.
    Triple,
}

/// One line, document or row. Its strings are in the [`Batch`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// The place of the record in its input, from 0. Rejected and filtered items take a number too.
    pub number: u64,
    /// The line, or the row of a Parquet file, at which the record starts, from 1.
    pub line: u64,
    /// Seconds since 1970 in UTC.
    pub time: Option<i64>,
    pub weight: i64,
    /// A hash of the text, label, time and weight, by which a change of the input is noticed.
    pub hash: u64,
    pub text: Range<usize>,
    pub label: Range<usize>,
}

/// A malformed record that was passed over.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reject {
    pub file: String,
    pub line: u64,
    pub cause: String,
    /// The record as it was read, cut short if it is very long.
    pub record: String,
}

/// Records of one input, in order.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Batch {
    pub content: Content,
    pub strings: String,
    pub records: Vec<Record>,
    pub rejects: Vec<Reject>,
    /// What was left out or repaired, by cause. Rejects are counted here too.
    pub skipped: BTreeMap<String, u64>,
    /// What the user should hear once about this input, such as the encoding that was detected.
    pub notices: Vec<String>,
}

impl Batch {
    pub fn text(&self, record: &Record) -> &str {
        self.strings.get(record.text.clone()).unwrap_or_default()
    }

    pub fn label(&self, record: &Record) -> &str {
        self.strings.get(record.label.clone()).unwrap_or_default()
    }

    /// The sum of the records' hashes, which is the same however they are divided among batches.
    pub fn digest(&self) -> u64 {
        self.records.iter().fold(0, |sum, record| sum.wrapping_add(record.hash))
    }

    /// Appends a record with the numbers of `like` and these strings.
    pub fn push(&mut self, like: &Record, text: &str, label: &str) {
        let mut store = |string: &str| {
            self.strings.push_str(string);
            self.strings.len() - string.len()..self.strings.len()
        };
        let (text, label) = (store(text), store(label));
        self.records.push(Record { text, label, ..*like });
    }
}

/// How much of an input has been read, in a form that is the same for every format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// Items read: records, rejects and filtered documents.
    pub items: u64,
    /// A chain of the hashes of those items.
    pub digest: u64,
    #[serde(default)]
    pub landmarks: Landmarks,
    /// What the input was found to be. It stays that, whatever the input is later called or gains.
    #[serde(default)]
    pub format: Option<Format>,
    /// Whether a record follows that was still being written.
    #[serde(default)]
    pub waits: bool,
}

/// A few of the records that were read, by their hashes. They tell an input that was edited, which keeps most of them,
/// from another that has taken its name. Zero stands for none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Landmarks {
    /// Two, since many logs start with the same line.
    pub first: [u32; 2],
    /// The greatest, in rising order, which makes them a random sample.
    pub sample: [u32; 4],
}

impl Landmarks {
    pub fn of(record_hash: u64) -> u32 {
        (record_hash >> 32) as u32 | 1
    }

    #[inline]
    pub(super) fn note(&mut self, record_hash: u64) {
        let landmark = Self::of(record_hash);
        if self.first[1] == 0 {
            self.first[usize::from(self.first[0] != 0)] = landmark;
        }
        if landmark > self.sample[0] && !self.sample.contains(&landmark) {
            self.sample[0] = landmark;
            self.sample.sort_unstable();
        }
    }
}
