//! One worker's part in keeping the basis of a run with `--dimensions`, and in signing by it.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::sync::Arc;

use crate::embedding::{Basis, ColumnTotals, Fit, KeyRow, Rotation, Sample};
use crate::error::Error;
use crate::search::Collective;
use crate::sketch::{
    Changes, Contexts, CountedKey, Decay, Embedded, Epoch, KeyId, KeyTable, Vectors, return_freed_memory,
};
use crate::store::{BasisFile, BasisNote, Checkpoint, Run, StoredBasis};

struct Fitted {
    basis: Basis,
    epoch: Epoch,
    /// What decay has left of the counts that it was fitted to.
    counts: i64,
    /// `None` until a checkpoint has stored it.
    file: Option<BasisFile>,
}

pub struct Embedder {
    run: Run,
    dimensions: usize,
    contexts: Arc<Contexts>,
    rotation: Rotation,
    /// `None` until an epoch has ended with any counts.
    fitted: Option<Fitted>,
    /// The basis that the last call of `refit` has replaced, if it did.
    former: Option<Basis>,
}

/// Frequent keys sort first, and ties go by the id.
fn frequency_order(key: &CountedKey<'_>) -> (Reverse<i64>, KeyId) {
    (Reverse(key.count), key.id)
}

fn keep_first<T: Ord>(items: &mut Vec<T>, count: usize) {
    if count < items.len() {
        items.select_nth_unstable(count);
        items.truncate(count);
    }
}

impl Embedder {
    /// `None` for a run without `--dimensions`.
    pub fn open(run: &Run, contexts: Option<Arc<Contexts>>, checkpoint: &Checkpoint) -> Result<Option<Self>, Error> {
        let (Some(dimensions), Some(contexts), Some(rotation)) =
            (run.settings.dimensions, contexts, run.settings.rotation())
        else {
            return Ok(None);
        };
        let read = |stored: &StoredBasis| -> Result<Fitted, Error> {
            let basis = stored.file.read(run, &contexts)?;
            Ok(Fitted { basis, epoch: stored.epoch, counts: stored.counts, file: Some(stored.file.clone()) })
        };
        let fitted = checkpoint.basis.as_ref().map(read).transpose()?;
        Ok(Some(Self { run: run.clone(), dimensions, contexts, rotation, fitted, former: None }))
    }

    pub(super) fn decay(&mut self, decay: Decay) {
        self.fitted.iter_mut().for_each(|fitted| fitted.counts = decay.apply(fitted.counts));
    }

    pub(super) fn note(&self) -> Option<BasisNote> {
        self.fitted.as_ref().map(|fitted| BasisNote { epoch: fitted.epoch, directions: fitted.basis.rank() })
    }

    fn row<'a>(&self, key: &CountedKey<'a>) -> KeyRow<'a> {
        KeyRow { counts: key.row, column: self.contexts.column_of(key.id) }
    }

    /// The rows of the commonest keys, and how many those are among all workers.
    async fn sample(&self, table: &RefCell<KeyTable>, group: &mut impl Collective) -> Result<(Sample, usize), Error> {
        table.borrow_mut().consolidate()?;
        let (mut own_totals, mut own) = (ColumnTotals::new(self.contexts.columns()), Vec::new());
        for key in table.borrow().counted_keys().filter(|key| !key.row.is_empty()) {
            own_totals.add_row(key.row);
            own.push(frequency_order(&key));
        }
        keep_first(&mut own, Sample::KEYS);
        let (mut totals, mut commonest) = (ColumnTotals::new(self.contexts.columns()), Vec::new());
        let own: Vec<(i64, KeyId)> = own.into_iter().map(|(count, id)| (count.0, id)).collect();
        for (part, keys) in group.gather((own_totals, own)).await {
            totals.add(&part);
            commonest.extend(keys.into_iter().map(|(count, id)| (Reverse(count), id)));
        }
        keep_first(&mut commonest, Sample::KEYS);
        let (last, table) = (commonest.iter().max().copied(), table.borrow());
        let least = last.map_or(1, |(Reverse(count), _)| count.max(1)) as f64;
        let chosen = table.counted_keys().filter(|key| !key.row.is_empty() && Some(frequency_order(key)) <= last);
        Ok((Sample::new(&totals, chosen.map(|key| (self.row(&key), key.count as f64 / least))), commonest.len()))
    }

    /// Fits the basis anew at the end of an epoch if a third of the counts have come since it was fitted. The rule
    /// looks at nothing else, so it falls alike after a resume. All fits of a growing stream together cost a few times the
    /// last.
    pub(super) async fn refit(
        &mut self,
        epoch: Epoch,
        table: &RefCell<KeyTable>,
        group: &mut impl Collective,
    ) -> Result<(), Error> {
        self.former = None;
        let own = table.borrow().features();
        let counts = group.gather(own).await.into_iter().fold(0, i64::saturating_add);
        let known = self.fitted.as_ref().map_or(0, |fitted| fitted.counts);
        if counts == 0 || counts - known < counts / 3 {
            return Ok(());
        }
        let ((sample, keys), settings) = (self.sample(table, group).await?, &self.run.settings);
        let most =
            Fit::supported_directions(keys, (counts >> settings.sum_shift()) as f64 / settings.weight_unit() as f64);
        self.former = self.fitted.take().map(|fitted| fitted.basis);
        let fit = Fit { dimensions: self.dimensions, most, seed: settings.seed, former: self.former.as_ref() };
        self.fitted = Some(Fitted { basis: fit.run(sample, group).await, epoch, counts, file: None });
        table.borrow_mut().touch_all();
        return_freed_memory();
        Ok(())
    }

    /// After a new basis, the changes also have the vectors that the former one gives. A reader can then tell what the
    /// basis has done to a key from what the text has.
    pub(super) fn sign(&mut self, table: &mut KeyTable, min_count: i64) -> Result<Changes, Error> {
        let former = self.former.take();
        let Some(fitted) = &self.fitted else { return Ok(Changes::new(self.run.settings.bits)) };
        let embed = |keys: &[CountedKey<'_>]| {
            let by = |basis: &Basis| basis.embed(keys.iter().map(|key| self.row(key)));
            Embedded { vectors: by(&fitted.basis), former_vectors: former.as_ref().map_or_else(Vectors::default, by) }
        };
        Ok(table.changes_by(min_count, embed, |vector| self.rotation.sign(vector))?)
    }

    /// Stores the basis unless an earlier checkpoint has. `name` is that of the checkpoint's own folder.
    pub(super) async fn save(&mut self, name: &str, group: &mut impl Collective) -> Result<Option<StoredBasis>, Error> {
        let Some(fitted) = &mut self.fitted else { return Ok(None) };
        if fitted.file.is_none() {
            // It outlives the layers of the sums, so it has a folder of its own.
            let write = || BasisFile::write(&self.run.folder, format!("{name}-basis"), &fitted.basis);
            let written = (group.index() == 0).then(write).transpose()?;
            fitted.file = group.gather(written).await.into_iter().flatten().next();
        }
        Ok(fitted.file.clone().map(|file| StoredBasis { file, epoch: fitted.epoch, counts: fitted.counts }))
    }
}
