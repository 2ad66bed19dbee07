//! The vectors of the first documents of a corpus, and an exhaustive comparison of them.

use hashbrown::HashSet;

use crate::eval::postings::Postings;
use crate::eval::text::{Pass, Text};
use crate::eval::{EvalError, Plan, Result};
use crate::parallel;
use crate::settings::Settings;
use crate::sketch::{Amount, DocumentKey, Extent, FeatureCounts, Key, Strings, Term, Terms, UpdateSink, Weighting};

/// Enough for a sample with more documents than the embeddings have dimensions.
const LEAST_DOCUMENTS: usize = 100;

/// How many pairs have a cosine in each twentieth of the range from 0 to 1.
#[derive(Clone, Copy, Default)]
pub struct Histogram(pub [usize; Self::BINS]);

impl Histogram {
    pub const BINS: usize = 20;

    /// The margin keeps a cosine that is a border but for rounding in the bin above it, as a threshold does.
    pub fn bin(cosine: f64) -> usize {
        (((cosine + 1e-12) * Self::BINS as f64) as usize).min(Self::BINS - 1)
    }

    /// The least cosine of a bin.
    pub fn start(bin: usize) -> f64 {
        bin as f64 / Self::BINS as f64
    }

    /// The pairs in this bin and all above it.
    pub fn at_least(&self, bin: usize) -> usize {
        self.0[bin..].iter().sum()
    }
}

impl FromIterator<f64> for Histogram {
    fn from_iter<I: IntoIterator<Item = f64>>(cosines: I) -> Self {
        let mut histogram = Self::default();
        cosines.into_iter().for_each(|cosine| histogram.0[Self::bin(cosine)] += 1);
        histogram
    }
}

#[derive(Default)]
struct Distinct {
    keys: Strings,
    vectors: Vec<Terms>,
    digests: HashSet<u128>,
    copies: usize,
}

impl UpdateSink for Distinct {
    fn add(&mut self, key: Key<'_>, _: Amount, terms: &[Term]) {
        if terms.is_empty() {
            return;
        }
        if DocumentKey::from_bytes(key.text).is_some_and(|document| self.digests.insert(document.digest)) {
            self.keys.push(key.text);
            self.vectors.push(Terms(terms.to_vec()));
        } else {
            self.copies += 1;
        }
    }
}

/// Documents in the order of their arrival. A copy is left out, since a run pairs it without a search.
pub struct Collection<'a> {
    pub settings: &'a Settings,
    /// The keys under which a run would store them.
    pub keys: Strings,
    pub vectors: Vec<Terms>,
    extents: Vec<Extent>,
    pub copies: usize,
    /// The totals of their features, from which prefix classes take their expected shares.
    pub table: FeatureCounts,
    /// The cosines of all pairs.
    pub histogram: Histogram,
    /// For each document but the first, the nearest earlier one and their cosine.
    pub nearest: Vec<(usize, usize, f64)>,
}

impl<'a> Collection<'a> {
    pub fn read(plan: &'a Plan, settings: &'a Settings) -> Result<(Self, Pass)> {
        let (mut distinct, most) = (Distinct::default(), plan.choices.documents as usize);
        let pass = Text::new(plan, settings)?.read(&mut distinct, |distinct| Ok(distinct.vectors.len() < most))?;
        let Distinct { keys, vectors, copies, .. } = distinct;
        if vectors.len() < LEAST_DOCUMENTS {
            let found = vectors.len();
            return Err(EvalError::Unfit(format!(
                "they need {LEAST_DOCUMENTS} distinct documents, and the input has {found}"
            )));
        }
        let mut table = FeatureCounts::default();
        vectors.iter().flat_map(Terms::iter).for_each(|(feature, weight)| table.count(feature, weight));
        let extents = vectors.iter().map(|vector| Weighting::Plain.extent(vector, 0)).collect();
        let (histogram, nearest) = Default::default();
        let mut collection = Self { settings, keys, vectors, extents, copies, table, histogram, nearest };
        collection.compare_all();
        Ok((collection, pass))
    }

    fn compare_all(&mut self) {
        let (postings, later) = (Postings::new(&self.vectors), (1..self.len()).collect::<Vec<_>>());
        let rows = parallel::map(&later, |&document| {
            let cosines = self.cosines(document, &postings, 0..document);
            let nearest =
                cosines.iter().enumerate().fold((0, 0.0), |best, (at, &c)| if c > best.1 { (at, c) } else { best });
            (cosines.into_iter().collect::<Histogram>(), (document, nearest.0, nearest.1))
        });
        for (row, nearest) in rows {
            self.histogram.0.iter_mut().zip(row.0).for_each(|(total, pairs)| *total += pairs);
            self.nearest.push(nearest);
        }
    }

    pub fn len(&self) -> usize {
        self.vectors.len()
    }

    pub fn cosine(&self, a: usize, b: usize) -> f64 {
        self.extents[a].cosine(&self.extents[b], self.vectors[a].dot(&self.vectors[b]))
    }

    /// The cosines of one document with `others`, which are the first that `postings` holds.
    pub fn cosines(
        &self,
        document: usize,
        postings: &Postings,
        others: impl ExactSizeIterator<Item = usize>,
    ) -> Vec<f64> {
        let dots = postings.dots(&self.vectors[document], others.len());
        others.zip(dots).map(|(other, dot)| self.extents[document].cosine(&self.extents[other], dot)).collect()
    }
}
