//! The sums of a checkpoint, in layers: a whole one, and above it the keys that have changed since.
//!
//! A key's newest copy is the one that counts. Decay changes every key, but alike, so a layer only notes the decays
//! that have come after it, and its reader applies them.

mod entry;
mod part;

use std::path::{Path, PathBuf};

pub use entry::Entry;
use hashbrown::HashSet;
pub use part::SumsWriter;
use part::{Part, part_path};
use serde::{Deserialize, Serialize};

use super::sealed::{self, FileSum};
use super::{Folder, StoreError};
use crate::sketch::{Arrival, Decay, FeatureCounts, KeyId, KeyState};

const TOTALS: &str = "totals.bin";
/// A layer that would have to be read through more decays than this is written anew.
const MOST_DECAYS: usize = 32;

/// A process can count on only 1,024 open files, and `drift` has two readers.
const MOST_OPEN_PARTS: usize = 384;

/// Names a set of parts. Part `i` of `n` holds the keys that worker `i` of `n` owns.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layer {
    /// Below the run folder.
    pub folder: String,
    pub parts: Vec<FileSum>,
    /// In the order in which they came after it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    decays: Vec<Decay>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredSums {
    #[serde(flatten)]
    pub top: Layer,
    /// The oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    below: Vec<Layer>,
}

impl StoredSums {
    pub fn new(below: Vec<Layer>, folder: String, parts: Vec<FileSum>) -> Self {
        Self { top: Layer { folder, parts, decays: Vec::new() }, below }
    }

    /// The oldest first.
    pub fn layers(&self) -> impl Iterator<Item = &Layer> {
        self.below.iter().chain([&self.top])
    }

    /// The layers after some more decays, for a new one to lie on. There are none if they are not fit for that.
    pub fn foundation(&self, decays: &[Decay]) -> Vec<Layer> {
        let decayed = |layer: &Layer| Layer { decays: [&layer.decays, decays].concat(), ..layer.clone() };
        let layers: Vec<Layer> = self.layers().map(decayed).collect();
        let is_fit =
            layers.iter().all(|layer| layer.decays.len() <= MOST_DECAYS && Folder::is_checkpoints(&layer.folder));
        if is_fit { layers } else { Vec::new() }
    }

    pub(super) fn paths<'a>(&'a self, folder: &'a Folder) -> impl Iterator<Item = (PathBuf, &'a FileSum)> {
        self.layers().flat_map(move |layer| layer.paths(folder))
    }

    /// Stores the totals of the features, by which PMI weighs these sums.
    pub fn write_totals(&self, folder: &Folder, totals: &FeatureCounts) -> Result<(), StoreError> {
        sealed::write_binary(&folder.path().join(&self.top.folder).join(TOTALS), totals)
    }

    pub fn totals(&self, folder: &Folder) -> Result<FeatureCounts, StoreError> {
        sealed::read_binary(&folder.path().join(&self.top.folder).join(TOTALS))
    }
}

impl Layer {
    fn paths<'a>(&'a self, folder: &'a Folder) -> impl Iterator<Item = (PathBuf, &'a FileSum)> {
        self.parts.iter().enumerate().map(|(part, sum)| (part_path(folder, &self.folder, part), sum))
    }
}

struct OpenLayer {
    parts: Vec<Part>,
    decays: Vec<Decay>,
}

/// Open layers.
pub struct SumsReader {
    layers: Vec<OpenLayer>,
    /// The count below which decay forgets a key.
    least: i64,
}

impl SumsReader {
    /// Unless they have very many parts, they stay readable when a newer checkpoint deletes their files.
    pub fn open(run: &super::Run, sums: &StoredSums) -> Result<Self, StoreError> {
        Self::new(run, sums, sums.paths(&run.folder).count() <= MOST_OPEN_PARTS)
    }

    /// Keeps no file open, for when every worker has a reader.
    pub fn open_briefly(run: &super::Run, sums: &StoredSums) -> Result<Self, StoreError> {
        Self::new(run, sums, false)
    }

    fn new(run: &super::Run, sums: &StoredSums, stays_open: bool) -> Result<Self, StoreError> {
        let open = |layer: &Layer| {
            let parts: Vec<Part> = layer
                .paths(&run.folder)
                .map(|(path, sum)| Part::open(path, sum, stays_open))
                .collect::<Result<_, _>>()?;
            if parts.is_empty() {
                return Err(StoreError::damaged(Path::new(&layer.folder), "it has no parts"));
            }
            Ok(OpenLayer { parts, decays: layer.decays.clone() })
        };
        Ok(Self { layers: sums.layers().map(open).collect::<Result<_, _>>()?, least: run.settings.least_kept_count() })
    }

    pub fn key(&self, key: &[u8]) -> Result<Option<KeyState>, StoreError> {
        for OpenLayer { parts, decays } in self.layers.iter().rev() {
            let part = &parts[KeyId::owner(KeyId::of(key).hash64(), parts.len())];
            if let Some(state) =
                part.find(key, usize::MAX, |entry| entry.decayed(decays, self.least).map(Entry::state))?
            {
                return Ok(state);
            }
        }
        Ok(None)
    }

    /// What `unpack` makes of the key and the state of a document, as format 1 has stored it.
    pub(super) fn document<T>(
        &self,
        arrival: Arrival,
        unpack: impl Fn(&[u8], KeyState) -> T,
    ) -> Result<Option<T>, StoreError> {
        let (prefix, mut parts) = (arrival.to_bytes(), self.layers.iter().flat_map(|layer| &layer.parts));
        parts
            .find_map(|part| part.find(&prefix, prefix.len(), |entry| unpack(entry.key, entry.state())).transpose())
            .transpose()
    }

    /// Visits every key, in no particular order.
    pub fn for_each<E: From<StoreError>>(&self, visit: impl FnMut(Entry<'_>) -> Result<(), E>) -> Result<(), E> {
        self.for_each_owned(0, 1, visit)
    }

    /// Visits the keys that `worker` of `workers` owns, reading only the parts that can hold any.
    pub fn for_each_owned<E: From<StoreError>>(
        &self,
        worker: usize,
        workers: usize,
        mut visit: impl FnMut(Entry<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut in_newer_layers = HashSet::new();
        for (layer, OpenLayer { parts, decays }) in self.layers.iter().enumerate().rev() {
            for part in &parts[worker * parts.len() / workers..((worker + 1) * parts.len()).div_ceil(workers)] {
                part.visit(|mut entry| {
                    let id = KeyId::of(entry.key);
                    if KeyId::owner(id.hash64(), workers) != worker || in_newer_layers.contains(&id) {
                        return Ok(());
                    } else if layer > 0 {
                        in_newer_layers.insert(id);
                    }
                    entry.layer = layer as u8;
                    entry.decayed(decays, self.least).map_or(Ok(()), &mut visit)
                })?;
            }
        }
        Ok(())
    }
}
