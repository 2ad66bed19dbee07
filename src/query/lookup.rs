//! Finds the nearest document of a run for texts that are not in it.

use super::QueryError;
use crate::search::documents::{Measure, Probe, Tables};
use crate::sketch::{Model, Signature, Terms, cosine_score};
use crate::store::{DocumentReader, EpochView};

/// Making the bands costs about as much as this many scans.
const SCANS: u64 = 4096;
/// Once a text has this many matches, its further candidates are not read. They come by their bits, the nearest first.
const ENOUGH: usize = 16;

/// The vectors of an epoch's documents.
pub fn documents_of(view: &EpochView) -> Result<DocumentReader, QueryError> {
    DocumentReader::of_epoch(&view.run, &view.manifest)?
        .ok_or_else(|| QueryError::NoDocuments(view.manifest.label.clone()))
}

pub struct Lookup<'a> {
    view: &'a EpochView,
    documents: DocumentReader,
    model: Model,
    measure: Measure,
    tables: Tables<'a>,
    expected: u64,
}

impl<'a> Lookup<'a> {
    pub fn new(view: &'a EpochView, measure: Measure) -> Result<Self, QueryError> {
        let (documents, tables) = (documents_of(view)?, Tables::new(&view.snapshot.signatures, measure));
        // Otherwise each thread that asks would read it.
        documents.index()?;
        Ok(Self { view, documents, model: view.run.model(None)?, measure, tables, expected: 0 })
    }

    /// Says that this many more questions will come. Many are answered faster by bands, if the documents are sets.
    pub fn expect(&mut self, questions: u64) -> Result<(), QueryError> {
        let (view, before) = (self.view, self.expected);
        self.expected += questions;
        if before > SCANS
            || self.expected <= SCANS
            || view.snapshot.len() as u64 <= SCANS
            || !view.run.settings.has_sets()
        {
            return Ok(());
        }
        self.tables.add_bands(view.run.settings.seed, |enter| {
            view.for_each_vector((&self.documents, &view.stream_order()), (0, 1), |rank, vector| {
                enter(rank as u32, &vector);
                Ok(())
            })
        })
    }

    /// The rank and the true cosine of the nearest document that reaches the threshold. Ties go to the earliest.
    pub fn nearest(&self, vector: &Terms) -> Result<Option<(usize, f64)>, QueryError> {
        let signature = Signature::from_sums(self.view.run.settings.bits, &self.model.project(vector)?);
        let mut candidates = self.tables.candidates(vector, signature.words());
        candidates.sort_by_key(|near| (near.distance(), self.view.arrivals[near.rank() as usize]));
        let (probe, mut matches) = (Probe::new(vector, self.measure), Vec::new());
        for rank in candidates.iter().map(|near| near.rank() as usize) {
            let theirs = self.documents.get(self.view.arrivals[rank])?.vector;
            matches.extend(probe.check(&theirs).map(|cosine| (rank, cosine)));
            if theirs == *vector || matches.len() == ENOUGH {
                break;
            }
        }
        Ok(matches.into_iter().min_by_key(|&(rank, cosine)| (cosine_score(cosine), self.view.arrivals[rank])))
    }
}
