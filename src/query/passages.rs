//! Asks of a text which of its passages match those of a run's sources.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Estimator, Query, QueryError, extractor};
use crate::features::{Extractor, passages};
use crate::search::documents::hamming_cut;
use crate::search::{Goal, nearest};
use crate::sketch::{Model, Signature, Sums, true_cosine};
use crate::store::EpochView;

/// The nearest signatures whose vectors are checked, for each passage.
const SHORTLIST: usize = 100;

/// A stretch of the text and a stretch of a source, in characters, made of passages that match.
#[derive(Clone, Debug, PartialEq)]
pub struct PassageMatch {
    pub place: Range<usize>,
    pub source: String,
    pub source_place: Range<usize>,
    /// Of the best pair of passages in it.
    pub cosine: f64,
}

pub struct PassageSearch<'a> {
    view: &'a EpochView,
    query: Query<'a>,
    model: Model,
    extractor: Extractor,
    length: usize,
    threshold: f64,
}

/// Splits `source@start-end`, which may end in the `#2` of a repeated id.
fn locate(key: &str) -> Option<(String, Range<usize>)> {
    let (source, place) = key.rsplit_once('@')?;
    let (place, repeat) = place.split_at(place.find('#').unwrap_or(place.len()));
    let (start, end) = place.split_once('-')?;
    Some((format!("{source}{repeat}"), start.parse().ok()?..end.parse().ok()?))
}

fn join(a: &mut Range<usize>, b: &Range<usize>) {
    *a = a.start.min(b.start)..a.end.max(b.end);
}

impl<'a> PassageSearch<'a> {
    /// `length` is that of the run's passages.
    pub fn new(view: &'a EpochView, length: usize, threshold: f64) -> Result<Self, QueryError> {
        Ok(Self {
            view,
            query: Query::new(view, Some(Estimator::Exact))?,
            model: view.run.model(None)?,
            extractor: extractor(&view.run)?,
            length,
            threshold,
        })
    }

    /// The matches in the order of the text. Its passages are cut more finely than the sources', so that one of them
    /// lines up with any that was copied.
    pub fn search(&mut self, text: &str) -> Result<Vec<PassageMatch>, QueryError> {
        let (snapshot, bits) = (&self.view.snapshot, self.view.run.settings.bits);
        let goal = Goal { top: Some(SHORTLIST), max_hamming: hamming_cut(self.threshold, bits) };
        let mut by_source: BTreeMap<String, Vec<PassageMatch>> = BTreeMap::new();
        for passage in passages(text, self.length, self.length / 8) {
            let vector = self.extractor.vector(&text[passage.bytes])?;
            let signature = Signature::from_sums(bits, &self.model.project(&vector)?);
            for rank in nearest(&snapshot.signatures, signature.words(), goal).iter().map(|near| near.rank() as usize) {
                let Sums::Terms(theirs) = self.query.state(rank)?.0.sums else { continue };
                let cosine = true_cosine(&vector, &theirs);
                let located =
                    locate(&String::from_utf8_lossy(snapshot.keys.get(rank))).filter(|_| cosine >= self.threshold);
                let Some((source, source_place)) = located else { continue };
                let mut found =
                    PassageMatch { place: passage.chars.clone(), source: source.clone(), source_place, cosine };
                let known = by_source.entry(source).or_default();
                let touch = |a: &Range<usize>, b: &Range<usize>| a.start <= b.end + 1 && b.start <= a.end + 1;
                while let Some(at) = known
                    .iter()
                    .position(|old| touch(&old.place, &found.place) && touch(&old.source_place, &found.source_place))
                {
                    let old = known.swap_remove(at);
                    join(&mut found.place, &old.place);
                    join(&mut found.source_place, &old.source_place);
                    found.cosine = found.cosine.max(old.cosine);
                }
                known.push(found);
            }
        }
        let mut matches: Vec<PassageMatch> = by_source.into_values().flatten().collect();
        matches.sort_by_key(|found| (found.place.start, found.source.clone(), found.source_place.start));
        Ok(matches)
    }
}
