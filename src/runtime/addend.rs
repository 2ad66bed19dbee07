//! The sums of another run, which a merge starts from.

use crate::error::Error;
use crate::flow::DocumentStore;
use crate::sketch::{Epoch, KeyTable};
use crate::store::{DocumentReader, Run, StoredSums, SumsReader, Volume};

/// One of the runs to add up.
pub struct Addend {
    pub run: Run,
    pub sums: Option<StoredSums>,
    pub documents: Vec<Volume>,
    /// The number that its first input has in the merged run.
    pub first_input: u32,
}

impl Addend {
    /// Adds the keys that `worker` of `workers` owns.
    pub fn add_keys(&self, table: &mut KeyTable, worker: usize, workers: usize) -> Result<(), Error> {
        let Some(sums) = &self.sums else { return Ok(()) };
        let reader = SumsReader::open_briefly(&self.run, sums)?;
        reader.for_each_owned(worker, workers, |entry| Ok(table.absorb(entry.key, &entry.state())?))
    }

    /// Adds one worker's share of the documents. They all join the merged run's first epoch.
    pub fn add_documents(&self, store: &mut DocumentStore, share: (usize, usize)) -> Result<(), Error> {
        DocumentReader::new(&self.run, &self.documents, self.sums.as_ref())?.for_each(share, |mut document, _| {
            (document.arrival.epoch, document.arrival.input) = (Epoch(0), document.arrival.input + self.first_input);
            store.push(&document)
        })
    }
}
