//! The changes of the pairs, epoch after epoch, for a consumer that keeps a copy of them.

use crate::error::{Error, ErrorKind};
use crate::sketch::Epoch;
use crate::store::{Manifest, PairReader, PairRow, PairRows, Run, StoreError};

pub struct ChangeFeed<'a> {
    run: &'a Run,
    reader: PairReader<'a>,
    next: Epoch,
}

impl<'a> ChangeFeed<'a> {
    /// `from` is an index or a label. The index wins where it could be either, since indices are what the feed prints.
    /// It may be that of the epoch that comes next, as it is for a consumer that has seen all.
    pub fn new(run: &'a Run, from: &str) -> Result<Self, Error> {
        let epochs = run.folder.epochs()?;
        let coming = epochs.last().map_or(Epoch(0), |newest| newest.next());
        let index = from.parse().map(Epoch).ok().filter(|&index| index <= coming);
        let next = match index.map_or_else(|| run.manifest(Some(from)).map(|manifest| manifest.index), Ok) {
            Err(error @ StoreError::NoSuchEpoch { .. }) if epochs.first() > Some(&Epoch(0)) => {
                return Err(Error::new(
                    ErrorKind::NotFound,
                    format!("{error}; the epochs before those have been pruned"),
                ));
            }
            next => next?,
        };
        Ok(Self { run, reader: PairReader::new(run), next })
    }

    /// The next epoch with its changes; `None` if it has not been published yet.
    pub fn next(&mut self) -> Result<Option<(Manifest, PairRows)>, Error> {
        let read = self.run.folder.manifest(self.next).map(|manifest| (self.reader.changes(&manifest), manifest));
        let (missing, is_published) = match read {
            Ok((Ok(rows), manifest)) => {
                self.next = self.next.next();
                return Ok(Some((manifest, rows)));
            }
            Ok((Err(error), _)) => (error, true),
            Err(error) => (error, false),
        };
        let epochs = self.run.folder.epochs()?;
        match epochs.first() {
            _ if !missing.is_not_found() => Err(missing.into()),
            Some(&oldest) if oldest > self.next => Err(Error::new(
                ErrorKind::NotFound,
                format!(
                    "epoch {} has been pruned, and its changes with it; start anew from `pairs --epoch {oldest}` and go on \
                 with --from {}, and give the run a larger --keep-epochs",
                    self.next,
                    oldest.next()
                ),
            )),
            // It may have been published just after the first look, and is then read at the next.
            _ if !is_published && (epochs.contains(&self.next) || epochs.last() < Some(&self.next)) => Ok(None),
            _ => Err(missing.into()),
        }
    }
}

/// Visits the changes, but for the pairs that are withdrawn only to be added at another distance.
pub fn for_each_arrival_and_departure<E: From<StoreError>>(
    changes: &PairRows,
    mut visit: impl FnMut(PairRow<'_>) -> Result<(), E>,
) -> Result<(), E> {
    // A withdrawal waits for the next row, which tells whether the pair comes back.
    let (mut a, mut b, mut withdrawn) = (Vec::new(), Vec::new(), None::<PairRow<'static>>);
    changes.for_each(|row| {
        if let Some(gone) = withdrawn.take() {
            if row.a == a && row.b == b {
                return Ok(());
            }
            visit(PairRow { a: &a, b: &b, ..gone })?;
        }
        if row.diff > 0 {
            return visit(row);
        }
        let PairRow { hamming, cosine, jaccard, diff, .. } = row;
        row.a.clone_into(&mut a);
        row.b.clone_into(&mut b);
        withdrawn = Some(PairRow { a: &[], b: &[], hamming, cosine, jaccard, diff });
        Ok(())
    })?;
    withdrawn.map_or(Ok(()), |gone| visit(PairRow { a: &a, b: &b, ..gone }))
}
