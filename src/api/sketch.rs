//! Sums in memory, on one thread.

use std::sync::Arc;

use super::{Config, Error, Snapshot};
use crate::features::{Extractor, Origin};
use crate::input::{Batch, Record};
use crate::settings::Settings;
use crate::sketch::{self, Amount, Combiner, Feature, Hold, Key, KeyTable, Terms, UpdateSink};

/// Updates are applied once they take this many bytes.
const PENDING_BYTES: usize = 1 << 18;

/// The running sums of every key seen so far.
///
/// Sums are exact integers, so the order of what is added makes no difference, and sketches of the parts of a stream
/// merge into exactly the sketch of the whole. Memory follows the number of keys.
///
/// ```
/// use streamsig::{Config, Sketch};
///
/// let config = Config::new().min_count(1);
/// let (mut first, mut second, mut whole) = (Sketch::new(&config)?, Sketch::new(&config)?, Sketch::new(&config)?);
/// first.add_text("Prices rose on Monday in Oslo.")?;
/// second.add_text("Prices fell on Friday in Lima.")?;
/// whole.add_text("Prices fell on Friday in Lima.\nPrices rose on Monday in Oslo.")?;
///
/// first.merge(second)?;
/// assert!(first.snapshot()?.iter().eq(whole.snapshot()?.iter()));
/// # Ok::<(), streamsig::Error>(())
/// ```
pub struct Sketch {
    settings: Settings,
    extractor: Extractor,
    combiner: Combiner,
    table: KeyTable,
    snapshot: Arc<sketch::Snapshot>,
}

impl Sketch {
    /// An empty sketch. It fails if a setting is out of its range.
    pub fn new(config: &Config) -> Result<Self, Error> {
        let (settings, rules, model) = config.resolve()?;
        Ok(Self {
            extractor: Extractor::new(rules),
            combiner: Combiner::new(model.pool().clone(), 1),
            table: KeyTable::new(model, settings.storage()),
            snapshot: Arc::new(sketch::Snapshot::new(settings.bits)),
            settings,
        })
    }

    fn apply(&mut self, all: bool) -> Result<(), Error> {
        let hold = if all { Hold::Nothing } else { Hold::Both };
        let due = self.combiner.outbox(hold).0.iter_mut().filter(|updates| all || updates.bytes() >= PENDING_BYTES);
        due.into_iter().try_for_each(|updates| self.table.apply(&updates.take())).map_err(Error::of)
    }

    /// Adds each word of a text with its context, which stops at the end of a line or a sentence. A token of more
    /// than 1024 bytes is left out.
    pub fn add_text(&mut self, text: &str) -> Result<(), Error> {
        let mut batch = Batch::default();
        batch.push(&Record::default(), text, "");
        self.extractor.extract(&batch, Origin::default(), &mut self.combiner).map_err(Error::of)?;
        self.apply(false)
    }

    /// Adds a feature of any kind to a key, and the weight to its count. A negative weight retracts exactly.
    ///
    /// A sum that leaves 64 bits is an error of this or a later call, after which the sketch is of no further use.
    ///
    /// ```
    /// use streamsig::{Config, Sketch};
    ///
    /// let mut sketch = Sketch::new(&Config::new().min_count(1))?;
    /// for (user, item, weight) in [("u1", "tea", 3), ("u1", "jam", 1), ("u2", "tea", 6), ("u2", "jam", 2), ("u3", "oil", 4)] {
    ///     sketch.add(user, item, weight)?;
    /// }
    /// let nearest = &sketch.snapshot()?.similar("u1", 1)[0];
    /// assert_eq!((nearest.key.as_str(), nearest.hamming), ("u2", 0));
    /// # Ok::<(), streamsig::Error>(())
    /// ```
    pub fn add(&mut self, key: &str, feature: &str, weight: i64) -> Result<(), Error> {
        let mut terms = Terms::default();
        terms.push(Feature::of(feature), weight);
        self.combiner.add(Key::new(key.as_bytes()), Amount { count: weight, features: weight, position: 0 }, &terms.0);
        self.apply(false)
    }

    /// Adds all that another sketch has seen. It fails if the two differ in a setting that shapes the sums.
    pub fn merge(&mut self, mut other: Self) -> Result<(), Error> {
        if let Some((name, ours, theirs)) = self.settings.fixed_difference(&other.settings) {
            return Err(Error::usage(format!("cannot merge a sketch with {name} {theirs} into one with {ours}")));
        }
        other.apply(true)?;
        other.table.for_each(|key, state| self.table.absorb(key, state)).map_err(Error::of)
    }

    /// The signatures as they are now. Only the keys that changed since the last call are signed again.
    pub fn snapshot(&mut self) -> Result<Snapshot, Error> {
        self.apply(true)?;
        let changes = self.table.changes(self.settings.stored_count(self.settings.min_count)).map_err(Error::of)?;
        self.snapshot = Arc::new(self.snapshot.apply(changes).0);
        Ok(Snapshot::new(self.snapshot.clone(), &self.settings))
    }
}

impl std::fmt::Debug for Sketch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sketch").field("bits", &self.settings.bits.get()).finish_non_exhaustive()
    }
}
