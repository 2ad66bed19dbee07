//! The vectors that each epoch of a run with `--dimensions` stores beside its signatures.

use parquet::data_type::{ByteArrayType, FixedLenByteArrayType};

use super::alignment::Alignment;
use super::pages::{Column, Values};
use super::{EpochFiles, Manifest, Run, StoreError};
use crate::settings::Settings;
use crate::sketch::{Epoch, GONE, Snapshot, Strings, Vectors};

const VECTORS: &str = "vectors.parquet";
/// In an epoch that is stored as changes: only those that are new or differ.
const CHANGED_VECTORS: &str = "changed-vectors.parquet";
/// In an epoch that has replaced the basis: what the old one makes of the same counts.
const FORMER_VECTORS: &str = "former-vectors.parquet";

/// The ranks of the keys that are new or have another vector.
pub(super) fn changed(before: &Vectors, after: &Vectors, alignment: &Alignment) -> Vec<usize> {
    let mut is_same = vec![false; after.len()];
    for (old, &new) in before.iter().zip(&alignment.moved()).filter(|entry| *entry.1 != GONE && !after.is_empty()) {
        is_same[new as usize] = old == after.get(new as usize);
    }
    (0..after.len()).filter(|&rank| !is_same[rank]).collect()
}

impl EpochFiles {
    fn write_rows(
        &mut self,
        name: &str,
        keys: &Strings,
        vectors: &Vectors,
        ranks: &[usize],
        width: usize,
    ) -> Result<(), StoreError> {
        let bytes = |rows: std::ops::Range<usize>| {
            ranks[rows].iter().map(|&rank| bytemuck::cast_slice(vectors.get(rank))).collect::<Vec<&[u8]>>().concat()
        };
        let key = |row: usize| keys.get(ranks[row]);
        let columns =
            [("key", Column::Plain(Values::Text(&key))), ("vector", Column::Plain(Values::Fixed(width, &bytes)))];
        self.write(name, ranks.len(), &columns, false)
    }

    /// Writes all vectors, or with `changed` those of some ranks.
    pub(super) fn write_vectors(
        &mut self,
        settings: &Settings,
        snapshot: &Snapshot,
        changed: Option<&[usize]>,
    ) -> Result<(), StoreError> {
        let (all, width): (Vec<usize>, _) = ((0..snapshot.len()).collect(), settings.vector_length());
        let (name, ranks) = changed.map_or((VECTORS, &all[..]), |ranks| (CHANGED_VECTORS, ranks));
        self.write_rows(name, &snapshot.keys, &snapshot.vectors, ranks, width)?;
        if snapshot.former_vectors.is_empty() {
            return Ok(());
        }
        self.write_rows(FORMER_VECTORS, &snapshot.keys, &snapshot.former_vectors, &all, width)
    }

    /// Copies the rows of a file to the ranks that their keys have among `keys`. Tells whether there is such a file.
    fn read_rows(&self, name: &str, keys: &Strings, vectors: &mut Vectors) -> Result<bool, StoreError> {
        let Some(table) = self.open(name)? else { return Ok(false) };
        let (mut next, mut fits) = (0, true);
        for group in table.groups() {
            let (group, mut ranks) = (group?, Vec::new());
            // Both are in order, so one pass finds them all.
            group.for_each::<ByteArrayType>("key", |key| {
                while next < keys.len() && keys.get(next) < key.data() {
                    next += 1;
                }
                ranks.push(Some(next).filter(|&rank| rank < keys.len() && keys.get(rank) == key.data()));
            })?;
            let mut ranks = ranks.into_iter();
            group.for_each::<FixedLenByteArrayType>("vector", |vector| {
                fits &= vector.len() == vectors.dimensions();
                if let Some(rank) = ranks.next().flatten().filter(|_| fits) {
                    vectors.get_mut(rank).copy_from_slice(bytemuck::cast_slice(vector.data()));
                }
            })?;
        }
        if fits { Ok(true) } else { Err(self.damaged("its vectors do not have the run's dimensions")) }
    }

    /// The rows of a file for `keys`; none if there is no such file.
    fn rows_if_any(&self, name: &str, settings: &Settings, keys: &Strings) -> Result<Vectors, StoreError> {
        let mut vectors = Vectors::zeros(settings.vector_length(), keys.len());
        Ok(if self.read_rows(name, keys, &mut vectors)? { vectors } else { Vectors::default() })
    }

    /// Fills in what [`write_vectors`](Self::write_vectors) has written of a whole snapshot.
    pub(super) fn read_vectors(&self, settings: &Settings, snapshot: &mut Snapshot) -> Result<(), StoreError> {
        snapshot.vectors = self.rows_if_any(VECTORS, settings, &snapshot.keys)?;
        snapshot.former_vectors = self.rows_if_any(FORMER_VECTORS, settings, &snapshot.keys)?;
        Ok(())
    }
}

impl Manifest {
    /// Whether the epoch has put a new basis in the place of another.
    pub fn has_replaced_basis(&self) -> bool {
        self.files.contains_key(FORMER_VECTORS)
    }
}

impl Run {
    /// The vectors of an epoch, given the keys of its snapshot. There are none in a run without `--dimensions`.
    pub fn vectors(&self, manifest: &Manifest, keys: &Strings) -> Result<Vectors, StoreError> {
        let Some(dimensions) = self.settings.dimensions else { return Ok(Vectors::default()) };
        let (mut vectors, base) =
            (Vectors::zeros(dimensions, keys.len()), manifest.delta.map_or(manifest.index, |delta| delta.base));
        for epoch in (base.0..=manifest.index.0).map(Epoch) {
            let files = EpochFiles::of(&self.folder, &self.folder.stored_manifest(epoch)?);
            if !files.read_rows(if epoch == base { VECTORS } else { CHANGED_VECTORS }, keys, &mut vectors)? {
                return Err(files.damaged("its manifest names no vectors"));
            }
        }
        Ok(vectors)
    }

    /// What the basis before gives the counts of an epoch that [has replaced it](Manifest::has_replaced_basis).
    pub fn former_vectors(&self, manifest: &Manifest, keys: &Strings) -> Result<Vectors, StoreError> {
        EpochFiles::of(&self.folder, manifest).rows_if_any(FORMER_VECTORS, &self.settings, keys)
    }
}
