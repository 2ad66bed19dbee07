//! A run as its readers see it. Nothing here takes a lock, so all of it works while the run goes on.

use std::path::Path;
use std::sync::Arc;

use super::chain::Chain;
use super::error::optional;
use super::{DocumentReader, EpochFiles, Folder, Manifest, Pair, Scores, StoreError, StoredSums, SumsReader};
use crate::search::{communities, labelled_components, name_clusters};
use crate::settings::{Settings, Weights};
use crate::sketch::{Arrival, Counters, Epoch, Model, Rarity, Snapshot, Terms, Weighting};

#[derive(Clone, Debug)]
pub struct Run {
    pub folder: Folder,
    pub settings: Settings,
}

impl Run {
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        let folder = Folder::new(path);
        Ok(Self { settings: folder.settings()?, folder })
    }

    /// The manifests of the published epochs, in order.
    pub fn manifests(&self) -> Result<Vec<Manifest>, StoreError> {
        self.folder
            .epochs()?
            .into_iter()
            .filter_map(|epoch| optional(self.folder.manifest(epoch)).transpose())
            .collect()
    }

    /// The epoch with this label or, failing that, this index; with neither, the newest.
    pub fn manifest(&self, wanted: Option<&str>) -> Result<Manifest, StoreError> {
        let epochs = self.folder.epochs()?;
        let (Some(&first), Some(&last)) = (epochs.first(), epochs.last()) else {
            return Err(StoreError::NoEpochs(self.folder.path().into()));
        };
        let Some(wanted) = wanted else { return self.folder.manifest(last) };
        let has_label = |&&epoch: &&Epoch| self.folder.manifest(epoch).is_ok_and(|manifest| manifest.label == wanted);
        match epochs.iter().find(has_label).or_else(|| epochs.iter().find(|epoch| wanted.parse() == Ok(epoch.0))) {
            Some(&epoch) => self.folder.manifest(epoch),
            None => {
                self.manifests()?;
                let name = |epoch| self.folder.manifest(epoch).map(|manifest| format!("{epoch} ({})", manifest.label));
                Err(StoreError::NoSuchEpoch { wanted: wanted.into(), first: name(first)?, last: name(last)? })
            }
        }
    }

    pub fn view(&self, manifest: Manifest) -> Result<EpochView, StoreError> {
        let files = EpochFiles::of(&self.folder, &manifest);
        let (snapshot, arrivals) = match manifest.delta {
            Some(delta) => Chain::open(self, delta.base, manifest.index, false)?.snapshot(),
            None => files.snapshot(&self.settings)?,
        };
        Ok(EpochView { run: self.clone(), manifest, files, snapshot, arrivals })
    }

    /// The weights that the extractor applies, if any.
    pub fn rarity(&self) -> Result<Option<Arc<Rarity>>, StoreError> {
        let rarity = || Ok(Arc::new(self.settings.rarity(self.folder.table(&self.settings)?)));
        (self.settings.weights == Weights::Rarity).then(rarity).transpose()
    }

    /// The model for sums that have no PMI totals yet. Documents are not centred: their weights alone play the part
    /// of an inverse document frequency.
    pub fn model(&self, rarity: Option<Arc<Rarity>>) -> Result<Model, StoreError> {
        let weighting = rarity.filter(|_| !self.settings.is_documents()).map_or(Weighting::Plain, Weighting::Centred);
        Ok(Model::new(Arc::new(self.folder.pool(&self.settings)?), self.settings.sum_shift(), weighting))
    }

    /// The exact sums at the end of an epoch, if they are still stored, with the model that reads them. Documents
    /// have a [`DocumentReader`] instead.
    pub fn sums(&self, manifest: &Manifest) -> Result<Option<(SumsReader, Model)>, StoreError> {
        let stored = || -> Result<Option<StoredSums>, StoreError> {
            if manifest.sums.is_some() || self.settings.counters != Counters::Exact {
                return Ok(manifest.sums.clone());
            }
            // A copy that --publish has made has no checkpoint.
            let newest = optional(self.folder.checkpoint())?.and_then(|checkpoint| checkpoint.epoch_sums);
            Ok(newest.filter(|(epoch, _)| *epoch == manifest.index).map(|(_, sums)| sums))
        };
        let open = |sums: StoredSums| -> Result<_, StoreError> {
            let (reader, mut model) = (SumsReader::open(self, &sums)?, self.model(self.rarity()?)?);
            if self.settings.needs_totals() {
                model = model.reweighed(Weighting::Pmi(Arc::new(sums.totals(&self.folder)?)));
            }
            Ok((reader, model))
        };
        match stored()?.map(open).transpose() {
            // A newer checkpoint may have taken their place just now.
            Err(error) if error.is_not_found() && stored()?.is_none() => Ok(None),
            other => other,
        }
    }
}

/// One epoch with its snapshot in memory.
pub struct EpochView {
    pub run: Run,
    pub manifest: Manifest,
    pub files: EpochFiles,
    pub snapshot: Snapshot,
    /// For documents, the arrival of each rank.
    pub arrivals: Vec<Arrival>,
}

impl EpochView {
    /// The ranks of the documents, in the order of their arrival.
    pub fn stream_order(&self) -> Vec<u32> {
        let mut order: Vec<u32> = (0..self.arrivals.len() as u32).collect();
        order.sort_unstable_by_key(|&rank| self.arrivals[rank as usize]);
        order
    }

    /// Visits the vector of each document in this share of them, with its rank, in no particular order. `order` is the
    /// [`stream_order`](Self::stream_order).
    pub fn for_each_vector<E: From<StoreError>>(
        &self,
        (documents, order): (&DocumentReader, &[u32]),
        share: (usize, usize),
        mut visit: impl FnMut(usize, Terms) -> Result<(), E>,
    ) -> Result<(), E> {
        documents.for_each(share, |document, _| {
            let place = order.binary_search_by_key(&document.arrival, |&rank| self.arrivals[rank as usize]);
            place.map_or(Ok(()), |at| visit(order[at] as usize, document.vector))
        })
    }

    /// The pairs by rank, in order.
    pub fn pairs(&self) -> Result<Vec<Pair>, StoreError> {
        match self.manifest.delta {
            Some(delta) => Ok(Chain::open(&self.run, delta.base, self.manifest.index, true)?.contents().1),
            None => self.files.ranked_pairs(&self.snapshot, &Scores::of(&self.run.settings)),
        }
    }

    /// The ranks of each community's members, its name first. A threshold leaves out the pairs below it.
    pub fn communities(&self, threshold: Option<f64>) -> Result<Vec<Vec<u32>>, StoreError> {
        let (scores, least) = (Scores::of(&self.run.settings), threshold.unwrap_or(-1.0) - 1e-9);
        let pairs = self.pairs()?.into_iter().map(|pair| (pair.a, pair.b, scores.cosine(pair.score)));
        Ok(communities(&self.snapshot.counts, pairs.filter(|pair| pair.2 >= least)))
    }

    /// The rank of each cluster's name with that of each member, sorted. Without a threshold, the run's own holds.
    pub fn clusters(&self, threshold: Option<f64>) -> Result<Vec<(u32, u32)>, StoreError> {
        let own = self.manifest.threshold.unwrap_or(crate::settings::CLUSTER_THRESHOLD);
        let threshold = threshold.unwrap_or(own);
        if threshold == own
            && let Some(stored) = self.files.clusters(&self.snapshot)?
        {
            return Ok(stored);
        }
        let scores = Scores::of(&self.run.settings);
        let mut pairs = self.pairs()?;
        pairs.retain(|pair| scores.cosine(pair.score) >= threshold - 1e-9);
        let labels = labelled_components(self.snapshot.len(), pairs.iter().map(|pair| (pair.a, pair.b)));
        Ok(name_clusters(labels, &self.arrivals))
    }
}
