//! The files of an epoch: its snapshot, pairs, changes and clusters in Parquet, or its two deltas.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

use hashbrown::HashMap;
use parquet::data_type::{ByteArrayType, DoubleType, FixedLenByteArrayType, Int64Type};

use super::alignment::CommonOrder;
use super::columns::{self, Table};
use super::pages::{Column, Values};
use super::sealed::{self, FileSum};
use super::varint::{Unread, put_bytes};
use super::{AtPath, Folder, Manifest, Pair, PairRow, Scores, StoreError};
use crate::settings::Settings;
use crate::sketch::{Arrival, Epoch, Signatures, Snapshot, Strings};

pub const SNAPSHOT_DELTA: &str = "snapshot.delta";
pub const PAIRS_DELTA: &str = "pairs.delta";
const SNAPSHOT: &str = "snapshot.parquet";
const PAIRS: &str = "pairs.parquet";
const CHANGES: &str = "changes.parquet";
const CLUSTERS: &str = "clusters.parquet";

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

    /// Signatures and vectors hardly compress, and are written and read often, so their files are left as they are.
    pub(super) fn write(
        &mut self,
        name: &str,
        rows: usize,
        columns: &[(&str, Column<'_>)],
        compress: bool,
    ) -> Result<(), StoreError> {
        self.sums.insert(name.into(), columns::write(&self.folder.join(name), rows, columns, compress)?);
        Ok(())
    }

    pub(super) fn open(&self, name: &str) -> Result<Option<Table>, StoreError> {
        self.sums.get(name).map(|sum| Table::open(&self.folder.join(name), sum)).transpose()
    }

    /// Each section is compressed apart.
    pub(super) fn write_delta(&mut self, name: &str, sections: &[Vec<u8>; 2]) -> Result<(), StoreError> {
        let (path, mut bytes) = (self.folder.join(name), sealed::header());
        for section in sections {
            put_bytes(&zstd::bulk::compress(section, 1).at("write", &path)?, &mut bytes);
        }
        self.sums.insert(name.into(), sealed::write_bytes(&path, &bytes)?);
        Ok(())
    }

    pub(super) fn delta(&self, name: &str) -> Result<[Vec<u8>; 2], StoreError> {
        let path = self.folder.join(name);
        let bytes = self.sums.get(name).ok_or_else(|| self.damaged("its manifest names no changes"))?.read(&path)?;
        sealed::check_header(&path, &bytes)?;
        let mut unread = Unread(&bytes[sealed::HEADER_BYTES..]);
        let mut section = || {
            let packed = unread.bytes()?;
            let size = zstd::zstd_safe::get_frame_content_size(packed).ok()??;
            zstd::bulk::decompress(packed, usize::try_from(size).ok()?).ok()
        };
        section().zip(section()).map(Into::into).ok_or_else(|| StoreError::damaged(&path, "it cannot be unpacked"))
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
            ("key", Values::Text(&|row| snapshot.keys.get(row))),
            ("count", if unit == 1.0 { Values::Integer(&whole) } else { Values::Real(&real) }),
            ("signature", Values::Fixed(settings.bits.bytes(), &|rows| snapshot.signatures.to_bytes(rows))),
            ("epoch", Values::Integer(&|row| arrivals[row].epoch.0.into())),
            ("input", Values::Integer(&|row| arrivals[row].input.into())),
            ("record", Values::Integer(&|row| arrivals[row].record as i64)),
            ("passage", Values::Integer(&|row| arrivals[row].passage.into())),
        ];
        let columns = columns.map(|(name, values)| (name, Column::Plain(values)));
        self.write(SNAPSHOT, snapshot.len(), &columns[..if settings.is_documents() { 7 } else { 3 }], false)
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

    /// `row` gives the snapshot that a row's ranks are of, its pair and its `diff`. `number` turns such a rank into the
    /// number of its key in `keys`.
    fn write_pair_rows<'a>(
        &mut self,
        name: &str,
        scores: &Scores,
        (rows, row): (usize, impl Fn(usize) -> (&'a Snapshot, Pair, i8)),
        (key, number): (impl Fn(usize) -> &'a [u8], impl Fn(u32, i8) -> u32),
    ) -> Result<(), StoreError> {
        let a = |rows: Range<usize>| rows.map(&row).map(|(_, pair, diff)| number(pair.a, diff)).collect();
        let b = |rows: Range<usize>| rows.map(&row).map(|(_, pair, diff)| number(pair.b, diff)).collect();
        let distances =
            |rows: Range<usize>| rows.map(&row).map(|(snapshot, pair, _)| scores.hamming(snapshot, pair)).collect();
        let (keys, whole) = (Values::Text(&|number| key(number)), Values::Integer(&|distance| distance as i64));
        let signs = |rows: Range<usize>| rows.map(|at| u32::from(row(at).2 > 0)).collect();
        let (estimate, cosine) = (|distance| scores.cosine(distance as u32), |at| scores.cosine(row(at).1.score));
        let cosines = match scores {
            Scores::Hamming(_) => Column::Numbered(Values::Real(&estimate), &distances),
            Scores::Cosine | Scores::Jaccard => Column::Plain(Values::Real(&cosine)),
        };
        let jaccard = |at| scores.jaccard(row(at).0, row(at).1).unwrap_or_default();
        let mut columns = vec![
            ("a", Column::Numbered(keys, &a)),
            ("b", Column::Numbered(keys, &b)),
            ("hamming", Column::Numbered(whole, &distances)),
            ("cosine", cosines),
        ];
        let diff = Values::Integer(&|sign| 2 * sign as i64 - 1);
        columns.extend((name == CHANGES).then_some(("diff", Column::Numbered(diff, &signs))));
        columns.extend(matches!(scores, Scores::Jaccard).then_some(("jaccard", Column::Plain(Values::Real(&jaccard)))));
        self.write(name, rows, &columns, true)
    }

    pub(super) fn write_pairs(
        &mut self,
        scores: &Scores,
        snapshot: &Snapshot,
        pairs: &[Pair],
    ) -> Result<(), StoreError> {
        let keys = |rank| snapshot.keys.get(rank);
        self.write_pair_rows(PAIRS, scores, (pairs.len(), |at| (snapshot, pairs[at], 1)), (keys, |rank, _| rank))
    }

    /// `rows` are what [`CommonOrder::changes`] gives.
    pub(super) fn write_changes(
        &mut self,
        scores: &Scores,
        [before, after]: [&Snapshot; 2],
        order: &CommonOrder,
        rows: &[(Pair, i8)],
    ) -> Result<(), StoreError> {
        // A key goes by its new rank. Those that have gone come after all others.
        let number =
            |rank: u32, diff: i8| if diff > 0 { rank } else { order.moved(rank).unwrap_or(after.len() as u32 + rank) };
        let key = |number: usize| {
            number.checked_sub(after.len()).map_or_else(|| after.keys.get(number), |old| before.keys.get(old))
        };
        let row = |at: usize| (if rows[at].1 < 0 { before } else { after }, rows[at].0, rows[at].1);
        self.write_pair_rows(CHANGES, scores, (rows.len(), row), (key, number))
    }

    /// The pairs or their changes. An epoch with no pairs before it has no file of changes, since
    /// its pairs are its changes.
    pub(super) fn pairs(&self, scores: &Scores, changes: bool) -> Result<PairTable, StoreError> {
        let changes = changes && self.sums.contains_key(CHANGES);
        Ok(PairTable {
            table: self.open(if changes { CHANGES } else { PAIRS })?,
            changes,
            has_jaccard: matches!(scores, Scores::Jaccard),
        })
    }

    /// The pairs by the ranks of the epoch's `snapshot`, in order.
    pub(super) fn ranked_pairs(&self, snapshot: &Snapshot, scores: &Scores) -> Result<Vec<Pair>, StoreError> {
        let (ranks, mut pairs): (HashMap<&[u8], u32>, _) = (snapshot.keys.iter().zip(0..).collect(), Vec::new());
        let rank = |key: &[u8]| ranks.get(key).copied().map_or_else(|| self.rank(snapshot, key), Ok);
        self.pairs(scores, false)?.for_each(|row| {
            pairs.push(Pair { a: rank(row.a)?, b: rank(row.b)?, score: scores.score(row.hamming, row.cosine) });
            Ok::<_, StoreError>(())
        })?;
        Ok(pairs)
    }

    /// `members` are the ranks of a cluster's name and of a key in it, sorted.
    pub fn write_clusters(&mut self, snapshot: &Snapshot, members: &[(u32, u32)]) -> Result<(), StoreError> {
        let columns = [
            ("cluster", Values::Text(&|row| snapshot.keys.get(members[row].0 as usize))),
            ("key", Values::Text(&|row| snapshot.keys.get(members[row].1 as usize))),
        ];
        self.write(CLUSTERS, members.len(), &columns.map(|(name, values)| (name, Column::Plain(values))), true)
    }

    fn rank(&self, snapshot: &Snapshot, key: &[u8]) -> Result<u32, StoreError> {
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
    has_jaccard: bool,
}

impl PairTable {
    pub fn for_each<E: From<StoreError>>(&self, mut visit: impl FnMut(PairRow<'_>) -> Result<(), E>) -> Result<(), E> {
        for group in self.table.iter().flat_map(Table::groups) {
            let group = group?;
            let (mut a, mut b) = (group.column::<ByteArrayType>("a")?, group.column::<ByteArrayType>("b")?);
            let (mut hamming, mut cosine) =
                (group.column::<Int64Type>("hamming")?, group.column::<DoubleType>("cosine")?);
            let mut diffs = self.changes.then(|| group.column::<Int64Type>("diff")).transpose()?;
            let mut shares = self.has_jaccard.then(|| group.column::<DoubleType>("jaccard")).transpose()?;
            while let a @ [_, ..] = a.next()? {
                let (b, hamming, cosine) = (b.next()?, hamming.next()?, cosine.next()?);
                let diffs = diffs.as_mut().map(|diffs| diffs.next()).transpose()?;
                let shares = shares.as_mut().map(|shares| shares.next()).transpose()?;
                for at in 0..a.len() {
                    let diff = diffs.map_or(1, |diffs| diffs[at] as i8);
                    visit(PairRow {
                        a: a[at].data(),
                        b: b[at].data(),
                        hamming: hamming[at] as u32,
                        cosine: cosine[at],
                        jaccard: shares.map(|shares| shares[at]),
                        diff,
                    })?;
                }
            }
        }
        Ok(())
    }
}
