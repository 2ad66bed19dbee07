//! The pairs of an epoch, or their changes, row by row, whichever way the epoch is stored.

use super::alignment::{Alignment, CommonOrder};
use super::chain::Chain;
use super::tables::PairTable;
use super::{EpochFiles, Manifest, Pair, PairRow, Run, Scores, StoreError};
use crate::sketch::Snapshot;

enum Rows {
    Stored(PairTable),
    Pairs(Snapshot, Vec<Pair>),
    /// The snapshots before and after, and the rows by their ranks.
    Changes(Box<[Snapshot; 2]>, Vec<(Pair, i8)>),
}

/// Holds all that it needs in memory, so a run that prunes the epoch meanwhile cannot cut its rows short.
pub struct PairRows {
    rows: Rows,
    scores: Scores,
}

impl PairRows {
    pub fn for_each<E: From<StoreError>>(&self, mut visit: impl FnMut(PairRow<'_>) -> Result<(), E>) -> Result<(), E> {
        match &self.rows {
            Rows::Stored(table) => table.for_each(visit),
            Rows::Pairs(snapshot, pairs) => {
                pairs.iter().try_for_each(|&pair| visit(self.scores.row(snapshot, pair, 1)))
            }
            Rows::Changes(snapshots, rows) => rows
                .iter()
                .try_for_each(|&(pair, diff)| visit(self.scores.row(&snapshots[usize::from(diff > 0)], pair, diff))),
        }
    }
}

/// Reads the pairs of a run. It is quickest at the changes of one epoch after another.
pub struct PairReader<'a> {
    run: &'a Run,
    chain: Option<Chain<'a>>,
}

impl<'a> PairReader<'a> {
    pub fn new(run: &'a Run) -> Self {
        Self { run, chain: None }
    }

    fn rows(&self, rows: Rows) -> PairRows {
        PairRows { rows, scores: Scores::of(&self.run.settings) }
    }

    pub fn pairs(&self, manifest: &Manifest) -> Result<PairRows, StoreError> {
        let Some(delta) = &manifest.delta else {
            return Ok(self.rows(Rows::Stored(
                EpochFiles::of(&self.run.folder, manifest).pairs(&Scores::of(&self.run.settings), false)?,
            )));
        };
        let (snapshot, pairs) = Chain::open(self.run, delta.base, manifest.index, true)?.contents();
        Ok(self.rows(Rows::Pairs(snapshot, pairs)))
    }

    pub fn changes(&mut self, manifest: &Manifest) -> Result<PairRows, StoreError> {
        let Some((delta, previous)) = manifest.delta.as_ref().zip(manifest.index.previous()) else {
            return Ok(self.rows(Rows::Stored(
                EpochFiles::of(&self.run.folder, manifest).pairs(&Scores::of(&self.run.settings), true)?,
            )));
        };
        let at_hand = self.chain.take().filter(|chain| chain.epoch == previous);
        let mut chain = at_hand.map_or_else(|| Chain::open(self.run, delta.base, previous, true), Ok)?;
        let (before, old_pairs) = chain.contents();
        chain.advance(manifest)?;
        let (after, new_pairs) = self.chain.insert(chain).contents();
        let order = CommonOrder::new(&Alignment::of(&before.keys, &after.keys), &before.keys, &after.keys);
        Ok(self.rows(Rows::Changes(Box::new([before, after]), order.changes(&old_pairs, &new_pairs))))
    }
}
