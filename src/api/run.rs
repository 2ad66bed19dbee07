//! A run folder, for reading.

use std::path::Path;
use std::sync::Arc;

use super::{Error, Pair, Snapshot, Vectors};
use crate::sketch::Epoch;
use crate::store::{self, Manifest, PairReader, StoreError};

/// What one epoch of a [`Run`] holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EpochInfo {
    /// Its number.
    pub index: Epoch,
    /// Its name, such as a date.
    pub label: String,
    /// The records of this epoch alone.
    pub records: u64,
    /// The tokens of this epoch alone.
    pub tokens: u64,
    /// The keys in its snapshot.
    pub keys: u64,
    /// Its pairs.
    pub pairs: u64,
}

impl EpochInfo {
    pub(super) fn of(Manifest { index, label, tally, keys, pairs, .. }: &Manifest) -> Self {
        Self {
            index: *index,
            label: label.clone(),
            records: tally.records,
            tokens: tally.tokens,
            keys: *keys,
            pairs: *pairs,
        }
    }
}

/// A folder that `streamsig run` wrote or is still writing. Every file is checked as it is read.
///
/// ```
/// use streamsig::Run;
///
/// # let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1/words");
/// let run = Run::open(folder)?;
/// for epoch in run.epochs()? {
///     let snapshot = run.snapshot(epoch.index)?;
///     assert_eq!(snapshot.len() as u64, epoch.keys);
///     assert_eq!(run.pairs(epoch.index)?.len() as u64, epoch.pairs);
///     println!("{}: {:?}", epoch.label, snapshot.similar("Monday", 3));
/// }
/// # Ok::<(), streamsig::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Run(store::Run);

impl Run {
    /// Opens the run in a folder. It takes no lock.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        store::Run::open(folder.as_ref()).map(Self).map_err(Error::of)
    }

    /// The epochs that are complete now, oldest first.
    pub fn epochs(&self) -> Result<Vec<EpochInfo>, Error> {
        Ok(self.0.manifests().map_err(Error::of)?.iter().map(EpochInfo::of).collect())
    }

    /// The signatures at the end of an epoch.
    pub fn snapshot(&self, epoch: Epoch) -> Result<Snapshot, Error> {
        let view = self.0.folder.manifest(epoch).and_then(|manifest| self.0.view(manifest)).map_err(Error::of)?;
        Ok(Snapshot::new(Arc::new(view.snapshot), &self.0.settings))
    }

    /// The vectors at the end of an epoch. A run with `dimensions` has them for every epoch. Any other has its sums only
    /// for the newest checkpointed epoch, or with `keep-sums`, and the error for the rest is of the kind `NotFound`.
    pub fn vectors(&self, epoch: Epoch) -> Result<Vectors, Error> {
        let view = self.0.folder.manifest(epoch).and_then(|manifest| self.0.view(manifest)).map_err(Error::of)?;
        let values = crate::query::matrix(&view).map_err(Error::of)?;
        Ok(Vectors::new(view.snapshot, self.0.settings.vector_length(), values))
    }

    /// The pairs that the run found for an epoch, sorted.
    pub fn pairs(&self, epoch: Epoch) -> Result<Vec<Pair>, Error> {
        let (mut pairs, text) = (Vec::new(), |key: &[u8]| String::from_utf8_lossy(key).into_owned());
        let table = self.0.folder.manifest(epoch).and_then(|manifest| PairReader::new(&self.0).pairs(&manifest));
        let read = table.and_then(|table| {
            table.for_each(|row| {
                pairs.push(Pair { a: text(row.a), b: text(row.b), hamming: row.hamming, cosine: row.cosine });
                Ok::<_, StoreError>(())
            })
        });
        read.map(|()| pairs).map_err(Error::of)
    }
}
