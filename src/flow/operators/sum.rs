//! Each worker adds up the updates of its keys, signs them when an epoch ends, and stores them at a checkpoint.

use std::sync::Arc;
use std::time::Instant;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::{Stream, StreamVec};

use super::{Embedder, KeySums, Searcher};
use crate::cluster::{Parcel, by_address};
use crate::error::Error;
use crate::flow::async_operator::AsyncOperator;
use crate::flow::marks::{Mark, Time};
use crate::flow::{Barrier, Closing, Environment, Save, WorkerGroup};
use crate::search::Collective;
use crate::search::documents::MatchOptions;
use crate::settings::{Format, Settings};
use crate::sketch::{
    Arrival, Changes, Counters, Decay, Epoch, FeatureCounts, KeyTable, Model, Strings, Updates, Weighting,
    layers_to_keep, return_freed_memory,
};
use crate::store::{Checkpoint, Folder, PendingEpoch, StoredSums, SumsWriter};

const FORGOTTEN: &str = "keys forgotten by decay";

pub struct SumState {
    sums: KeySums,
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

impl SumState {
    /// The table is empty, and is to be filled with the sums that `checkpoint` names.
    pub fn new(
        settings: &Settings,
        model: Model,
        documents: Option<&MatchOptions>,
        embedder: Option<Embedder>,
        checkpoint: &Checkpoint,
    ) -> Self {
        Self {
            sums: KeySums::new(settings, model, documents.and_then(|options| options.family.clone())),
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
        fill(&mut self.sums.table.borrow_mut())
    }

    /// The search among the documents of these sums.
    pub fn document_searcher(&self, options: MatchOptions) -> Searcher {
        Searcher::documents(options, self.sums.vectors())
    }
}

struct Summing {
    state: SumState,
    env: Environment,
    group: WorkerGroup,
}

impl Summing {
    fn apply_decay(&mut self) -> Result<(), Error> {
        if let Some(decay) = self.state.decay.take() {
            let least = self.env.run.settings.least_kept_count();
            self.state.decays_since_stored.push(decay);
            self.state.embedder.iter_mut().for_each(|embedder| embedder.decay(decay));
            self.state.forgotten += self.state.sums.table.borrow_mut().decay(decay, least)?;
        }
        Ok(())
    }

    fn add(&mut self, mut parcels: Vec<Parcel<Updates>>) -> Result<(), Error> {
        parcels.sort_by_key(|parcel| parcel.order);
        for parcel in parcels {
            if parcel.payload.iter().flatten().any(|updates| !updates.is_empty()) {
                self.apply_decay()?;
            }
            self.state.sums.add(parcel)?;
        }
        Ok(())
    }

    fn measure(&self) {
        let (table, load) = (self.state.sums.table.borrow(), &mut self.env.readings.borrow_mut().load);
        (load.keys, load.counter_bytes) = (table.len() as u64, table.counter_bytes() as u64);
    }

    /// PMI weighs a feature by its total over all keys, and so over all workers.
    async fn reweigh_by_pmi(&mut self) -> Result<(), Error> {
        let (own, mut totals) = (self.state.sums.table.borrow_mut().feature_counts()?, FeatureCounts::default());
        self.group.gather(own).await.iter().for_each(|part| totals.merge(part));
        self.state.sums.table.borrow_mut().reweigh(Weighting::Pmi(Arc::new(totals)));
        Ok(())
    }

    fn sign(&mut self) -> Result<Changes, Error> {
        let mut changes = std::mem::replace(&mut self.state.carried, Changes::new(self.env.run.settings.bits));
        let sums = &self.state.sums;
        changes.append(match &mut self.state.embedder {
            Some(embedder) => embedder.sign(&mut sums.table.borrow_mut(), sums.min_count)?,
            None => sums.sign()?,
        });
        Ok(changes)
    }

    /// The signatures of an epoch that the sums are already past.
    fn recall(&mut self, pending: &PendingEpoch) -> Result<Changes, Error> {
        let bits = self.env.run.settings.bits;
        if self.env.run.settings.is_documents() {
            // A document's signature never changes, and its key tells its epoch.
            let is_due =
                |key: &[u8]| Arrival::from_bytes(key).is_some_and(|arrival| arrival.epoch <= pending.manifest.index);
            let due;
            (due, self.state.carried) = self.sign()?.partition(is_due);
            return Ok(due);
        } else if self.group.index() > 0 {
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
            codes: Vec::new(),
            vectors: snapshot.vectors,
            former_vectors: snapshot.former_vectors,
        })
    }

    /// The signatures that the epoch has changed; `None` if nothing downstream needs them.
    async fn close(&mut self, closing: &mut Closing) -> Result<Option<Changes>, Error> {
        if let Some(pending) = &closing.pending {
            return self.recall(pending).map(Some);
        }
        self.apply_decay()?;
        if let Some(embedder) = &mut self.state.embedder {
            embedder.refit(closing.manifest.index, &self.state.sums.table, &mut self.group).await?;
            closing.manifest.basis = embedder.note();
        } else if self.env.run.settings.needs_totals() {
            self.reweigh_by_pmi().await?;
        }
        let forgotten = std::mem::take(&mut self.state.forgotten);
        if closing.is_published && !self.env.run.settings.search_has_history() {
            return Ok(None);
        }
        let changes = self.sign()?;
        let keys = self.state.sums.table.borrow().len() as u64;
        for (keys, forgotten) in self.group.gather((keys, forgotten)).await {
            closing.manifest.keys_tracked += keys;
            closing.noted.skip(FORGOTTEN, forgotten);
        }
        closing.last.then(return_freed_memory);
        Ok(Some(changes))
    }

    /// Each worker writes its own part of a layer with the keys that have changed, or with `whole`, of all. The parts
    /// count only once the commit has written a checkpoint that names them.
    async fn write_layer(&mut self, name: String, whole: bool) -> Result<StoredSums, Error> {
        let decays = std::mem::take(&mut self.state.decays_since_stored);
        // A reader tells by its count that decay has taken a key. The count of a triple's key can also fall by itself.
        let whole = whole || !decays.is_empty() && self.env.run.settings.format == Format::Triples;
        let mut below =
            self.state.stored.as_ref().filter(|_| !whole).map_or_else(Vec::new, |sums| sums.foundation(&decays));
        let sizes = self.state.sums.table.borrow().layer_sizes(below.len());
        below.truncate(layers_to_keep(&self.group.gather(sizes).await));
        let mut writer = SumsWriter::create(&self.env.run.folder, &name, self.group.index())?;
        self.state.sums.table.borrow_mut().save_layer(below.len() as u8, |key, state| writer.push(key, state))?;
        Ok(StoredSums::new(below, name, self.group.gather(writer.finish()?).await))
    }

    /// `kept_by` is the epoch that keeps these sums for good, if one does.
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
                if let (Weighting::Pmi(totals), 0) =
                    (self.state.sums.table.borrow().model().weighting(), self.group.index())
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

pub struct Summed<'scope> {
    /// Each worker's share of the signatures that an epoch has changed.
    pub signatures: StreamVec<'scope, Time, Changes>,
    pub barriers: StreamVec<'scope, Time, Barrier>,
    /// Tells the latest time at which any worker has sent updates to this one.
    pub latest_update: Box<dyn Fn() -> Time>,
}

/// Updates are applied time by time, so what is signed or stored at a mark holds nothing later.
pub fn sum<'scope>(
    updates: Stream<'scope, Time, Parcel<Updates>>,
    marks: StreamVec<'scope, Time, Mark>,
    state: SumState,
    env: &Environment,
) -> Summed<'scope> {
    let mut operator = AsyncOperator::new("Sum", updates.scope(), &env.abort);
    let (updates, marks) = (operator.input(updates, by_address()), operator.input(marks, Pipeline));
    let ((mut signed, signatures), (mut passed_on, barriers)) = (operator.output(), operator.output());
    let latest_update = Box::new(operator.latest_time());
    let mut summing = Summing { state, env: env.clone(), group: operator.group(env.workers) };
    // Lossy counters depend on the order of their updates, so they wait until they have all of a time's.
    let (needs_order, metrics) = (env.run.settings.counters != Counters::Exact, env.metrics.clone());
    operator.run(async move |mut clock| {
        while let Some(turn) = clock.next().await {
            if turn.closed || !needs_order {
                summing.add(updates.take(&turn.time))?;
            }
            if !turn.closed {
                continue;
            }
            for mark in marks.take_items(&turn.time) {
                match mark {
                    Mark::Decay(decay) => summing.state.decay = decay,
                    Mark::Measure { .. } => summing.measure(),
                    Mark::Barrier(mut barrier) => {
                        let began = Instant::now();
                        if let Some(closing) = &mut barrier.closing {
                            signed.send(summing.close(closing).await?.into_iter().collect());
                            metrics.sign_time.add_time(began);
                        }
                        let began = Instant::now();
                        if let Some(save) = &mut barrier.save {
                            let closed = barrier.closing.as_ref().map(|closing| closing.manifest.index);
                            summing.save(save, closed.filter(|_| summing.env.run.settings.keep_sums)).await?;
                            metrics.checkpoint_time.add_time(began);
                        }
                        summing.measure();
                        passed_on.send(vec![*barrier]);
                    }
                }
            }
        }
        // The last search may still be going on, and can use the memory.
        drop(summing);
        return_freed_memory();
        Ok(())
    });
    Summed { signatures, barriers, latest_update }
}
