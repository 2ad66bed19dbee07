//! The sums of the keys that one worker owns, and their signatures.

use std::cell::RefCell;
use std::rc::Rc;

use crate::cluster::Parcel;
use crate::error::Error;
use crate::search::documents::HashFamily;
use crate::settings::Settings;
use crate::sketch::{Changes, KeyId, KeyTable, Model, Seed, Terms, Updates};

pub struct KeySums {
    /// Shared only with [`Vectors`]. No borrow of it may last across an `await`.
    pub table: Rc<RefCell<KeyTable>>,
    family: Option<HashFamily>,
    pub(super) min_count: i64,
    seed: Seed,
}

/// Reads the vectors of the documents that a worker owns. They are too large to travel with the signatures, and a
/// document never changes once its epoch has closed, so the search can read them while later ones are added.
pub struct Vectors(Rc<RefCell<KeyTable>>);

impl Vectors {
    pub fn get(&self, id: KeyId) -> Option<Terms> {
        self.0.borrow().vector(id).cloned()
    }
}

impl KeySums {
    /// With a `family`, documents get its codes beside their signatures.
    pub fn new(settings: &Settings, model: Model, family: Option<HashFamily>) -> Self {
        Self {
            table: Rc::new(RefCell::new(KeyTable::new(model, settings.storage()))),
            family: family.filter(|family| *family != HashFamily::Sign),
            min_count: settings.stored_count(settings.min_count),
            seed: settings.seed,
        }
    }

    pub fn vectors(&self) -> Vectors {
        Vectors(self.table.clone())
    }

    pub fn add(&self, parcel: Parcel<Updates>) -> Result<(), Error> {
        match parcel.payload.transpose()? {
            Some(updates) => Ok(self.table.borrow_mut().apply(&updates)?),
            None => Ok(()),
        }
    }

    /// The signatures that have changed since the last call.
    pub fn sign(&self) -> Result<Changes, Error> {
        let mut table = self.table.borrow_mut();
        let mut changes = table.changes(self.min_count)?;
        if let Some(family) = &self.family {
            for vector in changes.keys.iter().filter_map(|key| table.vector(KeyId::of(key))) {
                family.encode(vector, table.model(), self.seed, &mut changes.codes)?;
            }
        }
        Ok(changes)
    }
}
