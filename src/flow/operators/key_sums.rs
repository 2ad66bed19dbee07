//! The sums of the keys that one worker owns: their decay, their signatures and their layers in a checkpoint.

use std::cell::RefCell;
use std::sync::Arc;

use super::Embedder;
use super::accumulator::Accumulator;
use crate::cluster::Parcel;
use crate::error::Error;
use crate::flow::{Closing, Environment, Save, WorkerGroup};
use crate::search::Collective;
use crate::settings::{Format, Settings};
use crate::sketch::{
    Changes, Decay, Epoch, FeatureCounts, KeyTable, Model, Strings, Updates, Weighting, layers_to_keep,
    return_freed_memory,
};
use crate::store::{Checkpoint, Folder, PendingEpoch, StoredSums, SumsWriter};

const FORGOTTEN: &str = "keys forgotten by decay";

pub struct KeySums {
    /// No borrow of it may last across an `await`.
    table: RefCell<KeyTable>,
    /// Set if the sums are counts, which a basis signs.
    embedder: Option<Embedder>,
    /// Applied before the next update.
    decay: Option<Decay>,
    /// The keys that decay has taken in the open epoch.
    forgotten: u64,
    /// Where the sums were last stored, and where they were last stored at the end of an epoch.
    stored: Option<StoredSums>,
    stored_at_end: Option<(Epoch, StoredSums)>,
    decays_since_stored: Vec<Decay>,
    /// What the next signatures must be preceded by, after a pending epoch.
    carried: Changes,
}

impl KeySums {
    /// The table is empty, and is to be filled with the sums that `checkpoint` names.
    pub fn new(settings: &Settings, model: Model, embedder: Option<Embedder>, checkpoint: &Checkpoint) -> Self {
        Self {
            table: RefCell::new(KeyTable::new(model, settings.storage())),
            embedder,
            decay: None,
            forgotten: 0,
            stored: checkpoint.sums.clone(),
            stored_at_end: checkpoint.epoch_sums.clone(),
            decays_since_stored: Vec::new(),
            carried: Changes::new(settings.bits),
        }
    }

    pub fn fill<T>(&mut self, fill: impl FnOnce(&mut KeyTable) -> T) -> T {
        fill(&mut self.table.borrow_mut())
    }
}

pub(super) struct Summing {
    pub state: KeySums,
    pub env: Environment,
    pub group: WorkerGroup,
}

impl Summing {
    fn apply_decay(&mut self) -> Result<(), Error> {
        if let Some(decay) = self.state.decay.take() {
            let least = self.env.run.settings.least_kept_count();
            self.state.decays_since_stored.push(decay);
            self.state.embedder.iter_mut().for_each(|embedder| embedder.decay(decay));
            self.state.forgotten += self.state.table.borrow_mut().decay(decay, least)?;
        }
        Ok(())
    }

    /// PMI weighs a feature by its total over all keys, and so over all workers.
    async fn reweigh_by_pmi(&mut self) -> Result<(), Error> {
        let (own, mut totals) = (self.state.table.borrow_mut().feature_counts()?, FeatureCounts::default());
        self.group.gather(own).await.iter().for_each(|part| totals.merge(part));
        self.state.table.borrow_mut().reweigh(Weighting::Pmi(Arc::new(totals)));
        Ok(())
    }

    fn sign(&mut self) -> Result<Changes, Error> {
        let mut changes = std::mem::replace(&mut self.state.carried, Changes::new(self.env.run.settings.bits));
        let (settings, table) = (&self.env.run.settings, self.state.table.get_mut());
        let min_count = settings.stored_count(settings.min_count);
        changes.append(match &mut self.state.embedder {
            Some(embedder) => embedder.sign(table, min_count)?,
            None => table.changes(min_count)?,
        });
        Ok(changes)
    }

    /// The signatures of an epoch that the sums are already past.
    fn recall(&mut self, pending: &PendingEpoch) -> Result<Changes, Error> {
        let bits = self.env.run.settings.bits;
        if self.group.index() > 0 {
            return Ok(Changes::new(bits));
        }
        // The stored snapshot is whole, and so is whatever comes after it. Each withdraws all keys of the one before.
        let snapshot = pending.snapshot(&self.env.run)?;
        let removed: Strings = std::mem::replace(&mut self.state.carried.removed, snapshot.keys.clone());
        Ok(Changes {
            keys: snapshot.keys,
            counts: snapshot.counts,
            signatures: snapshot.signatures,
            removed,
            documents: Vec::new(),
            vectors: snapshot.vectors,
            former_vectors: snapshot.former_vectors,
        })
    }

    /// Each worker writes its own part of a layer with the keys that have changed, or with `whole`, of all. The parts
    /// count only once the commit has written a checkpoint that names them.
    async fn write_layer(&mut self, name: String, whole: bool) -> Result<StoredSums, Error> {
        let decays = std::mem::take(&mut self.state.decays_since_stored);
        // A reader tells by its count that decay has taken a key. The count of a triple's key can also fall by itself.
        let whole = whole || !decays.is_empty() && self.env.run.settings.format == Format::Triples;
        let mut below =
            self.state.stored.as_ref().filter(|_| !whole).map_or_else(Vec::new, |sums| sums.foundation(&decays));
        let sizes = self.state.table.borrow().layer_sizes(below.len());
        below.truncate(layers_to_keep(&self.group.gather(sizes).await));
        let mut writer = SumsWriter::create(&self.env.run.folder, &name, self.group.index())?;
        self.state.table.borrow_mut().save_layer(below.len() as u8, |key, state| writer.push(key, state))?;
        Ok(StoredSums::new(below, name, self.group.gather(writer.finish()?).await))
    }
}

impl Accumulator for Summing {
    fn prepare_decay(&mut self, decay: Option<Decay>) {
        self.state.decay = decay;
    }

    fn add(&mut self, mut parcels: Vec<Parcel<Updates>>) -> Result<(), Error> {
        parcels.sort_by_key(|parcel| parcel.order);
        for parcel in parcels {
            if parcel.payload.iter().flatten().any(|updates| !updates.is_empty()) {
                self.apply_decay()?;
            }
            if let Some(updates) = parcel.payload.transpose()? {
                self.state.table.get_mut().apply(&updates)?;
            }
        }
        Ok(())
    }

    fn measure(&self) {
        let (table, load) = (self.state.table.borrow(), &mut self.env.readings.borrow_mut().load);
        (load.keys, load.counter_bytes) = (table.len() as u64, table.counter_bytes() as u64);
    }

    async fn close(&mut self, closing: &mut Closing) -> Result<Option<Changes>, Error> {
        if let Some(pending) = &closing.pending {
            return self.recall(pending).map(Some);
        }
        self.apply_decay()?;
        if let Some(embedder) = &mut self.state.embedder {
            embedder.refit(closing.manifest.index, &self.state.table, &mut self.group).await?;
            closing.manifest.basis = embedder.note();
        } else if self.env.run.settings.needs_totals() {
            self.reweigh_by_pmi().await?;
        }
        let forgotten = std::mem::take(&mut self.state.forgotten);
        if closing.is_published && !self.env.run.settings.search_has_history() {
            return Ok(None);
        }
        let changes = self.sign()?;
        let keys = self.state.table.borrow().len() as u64;
        for (keys, forgotten) in self.group.gather((keys, forgotten)).await {
            closing.manifest.keys_tracked += keys;
            closing.noted.skip(FORGOTTEN, forgotten);
        }
        closing.last.then(return_freed_memory);
        Ok(Some(changes))
    }

    async fn save(
        &mut self,
        Save { checkpoint, folder, has_sums }: &mut Save,
        kept_by: Option<Epoch>,
    ) -> Result<(), Error> {
        let ended = checkpoint.epoch.previous().filter(|_| checkpoint.open.is_none());
        if checkpoint.open.is_some() {
            self.apply_decay()?;
            let forgotten = self.group.gather(self.state.forgotten).await;
            checkpoint.tally.skip(FORGOTTEN, forgotten.iter().sum());
        }
        if *has_sums {
            let name = kept_by.map_or_else(|| folder.clone(), Folder::kept_sums_name);
            let sums = self.write_layer(name, kept_by.is_some()).await?;
            if let Some(epoch) = ended {
                if let (Weighting::Pmi(totals), 0) = (self.state.table.borrow().model().weighting(), self.group.index())
                {
                    sums.write_totals(&self.env.run.folder, totals)?;
                }
                self.state.stored_at_end = Some((epoch, sums.clone()));
            }
            self.state.stored = Some(sums);
        }
        if let Some(embedder) = &mut self.state.embedder {
            checkpoint.basis = embedder.save(folder, &mut self.group).await?;
        }
        (checkpoint.sums, checkpoint.epoch_sums) = (self.state.stored.clone(), self.state.stored_at_end.clone());
        Ok(())
    }
}
