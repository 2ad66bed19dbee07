//! The Parquet files of an epoch: its snapshot, pairs, changes and clusters.

use std::collections::BTreeMap;
use std::path::PathBuf;

use parquet::basic::Compression;
use parquet::data_type::{ByteArrayType, FixedLenByteArrayType};
use serde::{Deserialize, Serialize};

use super::columns::{self, Column, Table};
use super::sealed::{self, FileSum};
use super::{Folder, Manifest, StoreError};
use crate::settings::Settings;
use crate::sketch::{Arrival, Epoch, Signatures, Snapshot, Strings, bits_cosine, hamming};

const SNAPSHOT: &str = "snapshot.parquet";
const PAIRS: &str = "pairs.parquet";
const CHANGES: &str = "changes.parquet";
const CLUSTERS: &str = "clusters.parquet";

/// Two ranks of a snapshot, `a < b`, and how far apart they are by the run's [`Scores`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Pair {
    pub a: u32,
    pub b: u32,
    pub score: u32,
}

/// A pair as it is stored and printed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PairRow<'a> {
    pub a: &'a [u8],
    pub b: &'a [u8],
    pub hamming: u32,
    pub cosine: f64,
    /// -1 for a pair that was withdrawn.
    pub diff: i8,
}

/// What the one number of a pair is. Lower is nearer.
#[derive(Clone, Debug)]
pub enum Scores {
    /// The Hamming distance, with the estimate for each.
    Hamming(Vec<f64>),
    /// How many billionths the true cosine lies below 1.
    Cosine,
}

impl Scores {
    pub fn of(settings: &Settings) -> Self {
        let estimates = (0..=settings.bits.get() as u32).map(|distance| bits_cosine(distance, settings.bits));
        if settings.is_documents() { Self::Cosine } else { Self::Hamming(estimates.collect()) }
    }

    pub fn score(&self, hamming: u32, cosine: f64) -> u32 {
        match self {
            Self::Hamming(_) => hamming,
            Self::Cosine => ((1.0 - cosine) * 1e9).round() as u32,
        }
    }

    pub fn cosine(&self, score: u32) -> f64 {
        match self {
            Self::Hamming(estimates) => estimates.get(score as usize).copied().unwrap_or(-1.0),
            Self::Cosine => (1e9 - f64::from(score)) / 1e9,
        }
    }

    fn hamming(&self, snapshot: &Snapshot, pair: Pair) -> u32 {
        match self {
            Self::Hamming(_) => pair.score,
            Self::Cosine => hamming(snapshot.signatures.get(pair.a as usize), snapshot.signatures.get(pair.b as usize)),
        }
    }
}

/// The files of one epoch with their checksums: those written so far, or those that a manifest names.
pub struct EpochFiles {
    folder: PathBuf,
    pub sums: BTreeMap<String, FileSum>,
}

impl EpochFiles {
    pub fn create(folder: PathBuf) -> Result<Self, StoreError> {
        sealed::create_folder(&folder).map(|()| Self { folder, sums: BTreeMap::new() })
    }

    pub(super) fn at(folder: PathBuf, sums: BTreeMap<String, FileSum>) -> Self {
        Self { folder, sums }
    }

    pub fn of(folder: &Folder, manifest: &Manifest) -> Self {
        Self { folder: folder.epoch_path(manifest.index), sums: manifest.files.clone() }
    }

    fn write(&mut self, name: &str, rows: usize, columns: &[(&str, Column<'_>)]) -> Result<(), StoreError> {
        // Signatures do not compress, and a snapshot is written and read often.
        let compression = if name == SNAPSHOT { Compression::UNCOMPRESSED } else { Compression::SNAPPY };
        self.sums.insert(name.into(), columns::write(&self.folder.join(name), rows, columns, compression)?);
        Ok(())
    }

    fn open(&self, name: &str) -> Result<Option<Table>, StoreError> {
        self.sums.get(name).map(|sum| Table::open(&self.folder.join(name), sum)).transpose()
    }

    pub fn damaged(&self, cause: &str) -> StoreError {
        StoreError::damaged(&self.folder, cause)
    }

    /// `arrivals` is in the order of the snapshot for documents, and empty for other keys.
    pub fn write_snapshot(
        &mut self,
        settings: &Settings,
        snapshot: &Snapshot,
        arrivals: &[Arrival],
    ) -> Result<(), StoreError> {
        let unit = settings.count_unit() as f64;
        let (whole, real) = (|row| snapshot.counts[row], |row| snapshot.counts[row] as f64 / unit);
        let columns = [
            ("key", Column::Text(&|row| snapshot.keys.get(row))),
            ("count", if unit == 1.0 { Column::Integer(&whole) } else { Column::Real(&real) }),
            ("signature", Column::Fixed(settings.bits.bytes(), &|rows| snapshot.signatures.to_bytes(rows))),
            ("epoch", Column::Integer(&|row| arrivals[row].epoch.0.into())),
            ("input", Column::Integer(&|row| arrivals[row].input.into())),
            ("record", Column::Integer(&|row| arrivals[row].record as i64)),
            ("passage", Column::Integer(&|row| arrivals[row].passage.into())),
        ];
        self.write(SNAPSHOT, snapshot.len(), &columns[..if settings.is_documents() { 7 } else { 3 }])
    }

    pub fn snapshot(&self, settings: &Settings) -> Result<(Snapshot, Vec<Arrival>), StoreError> {
        let table = self.open(SNAPSHOT)?.ok_or_else(|| self.damaged("its manifest names no snapshot"))?;
        let (mut keys, mut counts, mut signatures) = (Strings::default(), Vec::new(), Signatures::new(settings.bits));
        let (mut arrivals, unit) = (Vec::new(), settings.count_unit() as f64);
        for group in table.groups() {
            let group = group?;
            group.for_each::<ByteArrayType>("key", |key| keys.push(key.data()))?;
            group
                .for_each::<FixedLenByteArrayType>("signature", |signature| signatures.push_bytes(signature.data()))?;
            if unit == 1.0 {
                counts.extend(group.integers("count")?);
            } else {
                counts.extend(group.reals("count")?.iter().map(|count| (count * unit).round() as i64));
            }
            if settings.is_documents() {
                let (epoch, input) = (group.integers("epoch")?, group.integers("input")?);
                let (record, passage) = (group.integers("record")?, group.integers("passage")?);
                arrivals.extend((0..epoch.len()).map(|row| Arrival {
                    epoch: Epoch(epoch[row] as u32),
                    input: input[row] as u32,
                    record: record[row] as u64,
                    passage: passage[row] as u32,
                }));
            }
        }
        Ok((Snapshot::from_columns(keys, counts, signatures), arrivals))
    }

    /// Writes the pairs or, with `changes`, their changes against the epoch before. A row is the snapshot that its
    /// ranks are of, the pair and its `diff`.
    pub fn write_pairs<'a>(
        &mut self,
        changes: bool,
        scores: &Scores,
        rows: usize,
        row: impl Fn(usize) -> (&'a Snapshot, Pair, i8),
    ) -> Result<(), StoreError> {
        let key = |at: usize, end: fn(Pair) -> u32| row(at).0.keys.get(end(row(at).1) as usize);
        let columns = [
            ("a", Column::Text(&|at| key(at, |pair| pair.a))),
            ("b", Column::Text(&|at| key(at, |pair| pair.b))),
            ("hamming", Column::Integer(&|at| scores.hamming(row(at).0, row(at).1).into())),
            ("cosine", Column::Real(&|at| scores.cosine(row(at).1.score))),
            ("diff", Column::Integer(&|at| row(at).2.into())),
        ];
        self.write(if changes { CHANGES } else { PAIRS }, rows, &columns[..4 + usize::from(changes)])
    }

    /// The pairs or their changes. An epoch with no pairs before it has no file of changes, since
    /// its pairs are its changes.
    pub fn pairs(&self, changes: bool) -> Result<PairTable, StoreError> {
        let changes = changes && self.sums.contains_key(CHANGES);
        Ok(PairTable { table: self.open(if changes { CHANGES } else { PAIRS })?, changes })
    }

    /// `members` are the ranks of a cluster's name and of a key in it, sorted.
    pub fn write_clusters(&mut self, snapshot: &Snapshot, members: &[(u32, u32)]) -> Result<(), StoreError> {
        let columns = [
            ("cluster", Column::Text(&|row| snapshot.keys.get(members[row].0 as usize))),
            ("key", Column::Text(&|row| snapshot.keys.get(members[row].1 as usize))),
        ];
        self.write(CLUSTERS, members.len(), &columns)
    }

    pub(super) fn rank(&self, snapshot: &Snapshot, key: &[u8]) -> Result<u32, StoreError> {
        snapshot
            .keys
            .search(key)
            .map(|rank| rank as u32)
            .map_err(|_| self.damaged("it pairs a key that its snapshot lacks"))
    }

    /// What [`write_clusters`](Self::write_clusters) was given, if it was called.
    pub fn clusters(&self, snapshot: &Snapshot) -> Result<Option<Vec<(u32, u32)>>, StoreError> {
        let Some(table) = self.open(CLUSTERS)? else { return Ok(None) };
        let mut members = Vec::new();
        for group in table.groups() {
            let group = group?;
            for (cluster, key) in group.bytes("cluster")?.iter().zip(group.bytes("key")?) {
                members.push((self.rank(snapshot, cluster.data())?, self.rank(snapshot, key.data())?));
            }
        }
        Ok(Some(members))
    }
}

pub struct PairTable {
    table: Option<Table>,
    changes: bool,
}

impl PairTable {
    pub fn for_each<E: From<StoreError>>(&self, mut visit: impl FnMut(PairRow<'_>) -> Result<(), E>) -> Result<(), E> {
        for group in self.table.iter().flat_map(Table::groups) {
            let group = group?;
            let (a, b, hamming, cosine) =
                (group.bytes("a")?, group.bytes("b")?, group.integers("hamming")?, group.reals("cosine")?);
            let diffs = if self.changes { group.integers("diff")? } else { vec![1; a.len()] };
            for (at, diff) in diffs.into_iter().enumerate() {
                visit(PairRow {
                    a: a[at].data(),
                    b: b[at].data(),
                    hamming: hamming[at] as u32,
                    cosine: cosine[at],
                    diff: diff as i8,
                })?;
            }
        }
        Ok(())
    }
}
