//! The sums of another run, which a merge starts from.

use crate::error::Error;
use crate::sketch::{DocumentKey, Epoch, KeyId, KeyTable};
use crate::store::{Run, StoredSums, SumsReader};

/// One of the runs to add up.
pub struct Addend {
    pub run: Run,
    pub sums: StoredSums,
    /// The number that its first input has in the merged run.
    pub first_input: u32,
}

impl Addend {
    /// Adds the keys that `worker` of `workers` owns.
    pub fn add_to(&self, table: &mut KeyTable, documents: bool, worker: usize, workers: usize) -> Result<(), Error> {
        let reader = SumsReader::open_briefly(&self.run, &self.sums)?;
        if !documents {
            return reader.for_each_owned(worker, workers, |entry| Ok(table.absorb(entry.key, &entry.state())?));
        }
        reader.for_each(|entry| {
            let Some(mut key) = DocumentKey::from_bytes(entry.key) else { return Ok(()) };
            (key.arrival.epoch, key.arrival.input) = (Epoch(0), key.arrival.input + self.first_input);
            let key = key.to_bytes();
            if KeyId::owner(KeyId::of(&key).hash64(), workers) == worker {
                table.absorb(&key, &entry.state())?;
            }
            Ok(())
        })
    }
}
