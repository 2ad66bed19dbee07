//! The documents that one worker has read. Each goes to the disk and is signed as it comes, so no vector stays in memory.

use super::accumulator::Accumulator;
use crate::cluster::{Damaged, Parcel};
use crate::error::Error;
use crate::flow::{Closing, Environment, Save, WorkerGroup};
use crate::search::Collective;
use crate::search::documents::Signer;
use crate::sketch::{Changes, DocumentKey, Epoch, Payload, Shelf, SignedDocuments, Terms, Updates};
use crate::store::{Checkpoint, Document, DocumentReader, DocumentWriter, Folder, Run, Shelves, Volume};

pub struct DocumentStore {
    signer: Signer,
    writer: DocumentWriter,
    /// The volumes of earlier calls that stay as they are, and the folder of this call's.
    kept: Vec<Volume>,
    folder: String,
    /// Signed, and not yet sent on with an epoch.
    unsent: SignedDocuments,
    /// How many of this worker's documents have a token.
    count: u64,
}

impl DocumentStore {
    /// The store of worker number `index` of `size`, with its share of the checkpoint's documents.
    pub fn open(
        run: &Run,
        signer: Signer,
        checkpoint: &Checkpoint,
        session: u64,
        (index, size): (usize, usize),
    ) -> Result<Self, Error> {
        let (kept, folder) =
            (checkpoint.documents[..Volume::to_keep(&checkpoint.documents)].to_vec(), Folder::volume_name(session));
        let kept_logs: usize = kept.iter().map(|volume| volume.logs.len()).sum();
        let writer = DocumentWriter::new(&run.folder, &folder, index, (kept_logs + index) as u32);
        let mut store =
            Self { signer, writer, kept, folder, unsent: SignedDocuments::new(run.settings.bits), count: 0 };
        let stored = DocumentReader::new(run, &checkpoint.documents, checkpoint.sums.as_ref())?;
        stored.for_each((index, size), |document, shelf| {
            match shelf.filter(|shelf| (shelf.file as usize) < kept_logs) {
                Some(shelf) => store.sign(
                    DocumentKey::new(document.arrival, &document.vector, &document.name),
                    &document.vector,
                    shelf,
                ),
                None => store.push(&document),
            }
        })?;
        Ok(store)
    }

    /// Reads the vectors of all `size` workers, of which `in_process` are in this process.
    pub fn shelves(&self, run: &Folder, size: usize, in_process: usize) -> Shelves {
        let kept = self.kept.iter().map(|volume| (&*volume.folder, volume.logs.len()));
        Shelves::new(run, kept.chain([(&*self.folder, size)]), in_process)
    }

    fn sign(&mut self, key: DocumentKey<'_>, vector: &Terms, shelf: Shelf) -> Result<(), Error> {
        self.count += u64::from(!vector.0.is_empty());
        Ok(self.signer.sign(key, vector, shelf, &mut self.unsent)?)
    }

    /// Adds a document that this run has not stored yet.
    pub fn push(&mut self, document: &Document) -> Result<(), Error> {
        let shelf = self.writer.push(document)?;
        self.sign(DocumentKey::new(document.arrival, &document.vector, &document.name), &document.vector, shelf)
    }

    pub(super) fn start(self, env: &Environment, group: WorkerGroup) -> impl Accumulator + use<> {
        Storing { store: self, env: env.clone(), group }
    }
}

struct Storing {
    store: DocumentStore,
    env: Environment,
    group: WorkerGroup,
}

impl Accumulator for Storing {
    fn add(&mut self, parcels: Vec<Parcel<Updates>>) -> Result<(), Error> {
        let mut document = Document::default();
        for updates in parcels.into_iter().filter_map(|parcel| parcel.payload) {
            for update in updates?.iter() {
                let (Some(key), Payload::Terms(terms)) = (DocumentKey::from_bytes(update.key.text), update.payload)
                else {
                    return Err(Damaged.into());
                };
                (document.arrival, document.length) =
                    (key.arrival, update.amount.features.try_into().unwrap_or(u32::MAX));
                key.name.clone_into(&mut document.name);
                terms.clone_into(&mut document.vector.0);
                let shelf = self.store.writer.push(&document)?;
                self.store.sign(key, &document.vector, shelf)?;
            }
        }
        Ok(())
    }

    fn measure(&self) {
        let load = &mut self.env.readings.borrow_mut().load;
        (load.keys, load.counter_bytes) =
            (self.store.count, self.store.count * self.env.run.settings.bits.bytes() as u64);
    }

    async fn close(&mut self, closing: &mut Closing) -> Result<Option<Changes>, Error> {
        if closing.is_published {
            return Ok(None);
        }
        // The search reads every worker's vectors.
        if self.group.size() > self.env.workers {
            self.store.writer.sync()?;
        } else {
            self.store.writer.flush()?;
        }
        if closing.pending.is_none() {
            closing.manifest.keys_tracked = self.group.gather(self.store.count).await.iter().sum();
        }
        let documents = vec![self.store.unsent.take_until(closing.manifest.index)];
        Ok(Some(Changes { documents, ..Changes::new(self.env.run.settings.bits) }))
    }

    async fn save(&mut self, Save { checkpoint, .. }: &mut Save, _: Option<Epoch>) -> Result<(), Error> {
        let own =
            Volume { folder: self.store.folder.clone(), logs: self.group.gather(self.store.writer.sync()?).await };
        checkpoint.documents = self.store.kept.iter().cloned().chain((!own.is_empty()).then_some(own)).collect();
        // What format 1 kept as sums has been copied into this call's volume.
        (checkpoint.sums, checkpoint.epoch_sums) = (None, None);
        Ok(())
    }
}
