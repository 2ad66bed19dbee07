//! What is said of a published epoch.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::StoredSums;
use super::sealed::FileSum;
use crate::search::SearchReport;
use crate::sketch::Epoch;

/// What was read in some stretch of the stream.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub records: u64,
    pub tokens: u64,
    /// Records dated before the epoch that they joined.
    pub late: u64,
    /// What was left out, capped or repaired, by cause.
    pub skipped: BTreeMap<String, u64>,
}

impl Tally {
    pub fn add(&mut self, other: &Self) {
        self.records += other.records;
        self.tokens += other.tokens;
        self.late += other.late;
        other.skipped.iter().for_each(|(cause, &count)| self.skip(cause, count));
    }

    pub fn skip(&mut self, cause: &str, count: u64) {
        if count > 0 {
            *self.skipped.entry(cause.into()).or_default() += count;
        }
    }
}

/// Says that an epoch is stored as its changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delta {
    /// The last whole epoch before it.
    pub base: Epoch,
    /// The unpacked size of the snapshots' deltas since then, its own included.
    pub bytes: u64,
}

/// The basis by which an epoch of a run with `--dimensions` was signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BasisNote {
    /// The epoch at whose end it was fitted.
    pub epoch: Epoch,
    /// How many of the dimensions it uses.
    pub directions: usize,
}

/// Written last and by rename, so an epoch exists exactly when its manifest does.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub index: Epoch,
    pub label: String,
    /// Of this epoch alone.
    #[serde(flatten)]
    pub tally: Tally,
    /// The keys in the snapshot.
    pub keys: u64,
    pub pairs: u64,
    pub pairs_added: u64,
    pub pairs_withdrawn: u64,
    /// The keys that have sums, whatever their count.
    pub keys_tracked: u64,
    pub min_count: f64,
    /// No pair has a lower cosine.
    pub threshold: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub jaccard: Option<f64>,
    /// `None` if pairs were not searched for.
    pub search: Option<SearchReport>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub basis: Option<BasisNote>,
    /// The sum of the hashes of all records up to this epoch's end. A replay after a crash must arrive at it again.
    pub digest: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delta: Option<Delta>,
    pub files: BTreeMap<String, FileSum>,
    /// Set if the epoch keeps its sums for good.
    pub sums: Option<StoredSums>,
}
