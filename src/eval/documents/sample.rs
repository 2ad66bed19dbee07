//! The documents that are embedded, and Figure 4: how their similarities are distributed.

use std::cell::OnceCell;

use nalgebra::DMatrix;

use super::collection::{Collection, Histogram};
use super::embedding::Spectrum;
use crate::eval::postings::Postings;
use crate::eval::section::row;
use crate::eval::{Result, Section, Table};
use crate::report::{Axis, Mark, Plot, Series};
use crate::sketch::Sequence;

/// A random sample has hardly any near pairs. So, like the paper's special corpora, up to half of this one is made of
/// documents with their nearest, taken evenly from the cosines above a half.
pub struct Sample {
    /// Numbers in the collection. The first `size` are the sample, and the others stand for new documents.
    pub documents: Vec<usize>,
    pub size: usize,
    /// The true cosine of each of the sample, down, with each of `documents`, across.
    pub cosines: DMatrix<f64>,
    spectrum: OnceCell<Spectrum>,
}

impl Sample {
    pub fn draw(collection: &Collection<'_>, size: usize) -> Self {
        let size = size.min(collection.len() * 5 / 6);
        let (wanted, mut random) = (size + size / 5, Sequence::new(collection.settings.seed, "sample", 0));
        let mut bins = vec![Vec::new(); Histogram::BINS];
        for at in random.choose(usize::MAX, collection.nearest.len()) {
            let (later, earlier, cosine) = collection.nearest[at];
            bins[Histogram::bin(cosine)].push([later, earlier]);
        }
        let turns =
            (0..wanted).flat_map(|turn| bins[Histogram::BINS / 2..].iter().filter_map(move |bin| bin.get(turn)));
        let near = turns.flatten().copied().take(wanted / 2);
        let mut taken = vec![false; collection.len()];
        let all = near.chain(random.choose(usize::MAX, collection.len()));
        let chosen: Vec<_> =
            all.filter(|&document| !std::mem::replace(&mut taken[document], true)).take(wanted).collect();
        let documents: Vec<usize> = random.choose(wanted, wanted).into_iter().map(|at| chosen[at]).collect();

        let postings = Postings::new(documents[..size].iter().map(|&document| &collection.vectors[document]));
        let column = |&document: &usize| collection.cosines(document, &postings, documents[..size].iter().copied());
        let cosines = DMatrix::from_vec(size, wanted, documents.iter().flat_map(column).collect());
        Self { documents, size, cosines, spectrum: OnceCell::new() }
    }

    /// The similarity matrix of the sample.
    pub fn similarities(&self) -> DMatrix<f64> {
        self.cosines.columns(0, self.size).into_owned()
    }

    pub fn spectrum(&self) -> Result<&Spectrum> {
        if let Some(known) = self.spectrum.get() {
            return Ok(known);
        }
        Spectrum::of(self.similarities()).map(|spectrum| self.spectrum.get_or_init(|| spectrum))
    }

    /// The places of the two documents of each pair within the sample.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + Clone + use<> {
        (0..self.size).flat_map(|later| (0..later).map(move |earlier| (earlier, later)))
    }
}

pub fn distribution(collection: &Collection<'_>, sample: &Sample) -> Section {
    let sampled: Histogram = sample.pairs().map(|pair| sample.cosines[pair]).collect();
    let histograms = [("the collection", collection.histogram), ("the sample", sampled)];
    let mut table =
        Table::new("Pairs by similarity (2007, Figure 4)", ["cosine from", histograms[0].0, histograms[1].0]);
    (0..Histogram::BINS).for_each(|bin| table.push(row![Histogram::start(bin); histograms.map(|h| h.1.0[bin])]));
    let lines = histograms.map(|(name, histogram)| {
        let point = |bin| (Histogram::start(bin), histogram.0[bin] as f64 / histogram.at_least(0) as f64);
        Series::new(name, Mark::Line, (0..Histogram::BINS).map(point))
    });
    let (x, y) = (Axis::linear("true cosine, in steps of 0.05").range(0.0, 1.0), Axis::log("share of the pairs"));
    Section::new("Distribution of similarities")
        .text(format!(
            "Near pairs are rare, which is why hashing pays and why a random sample has too few to measure on. The \
             sample of {} documents that is embedded is therefore enriched, as the paper's were: up to half of it is \
             documents with their nearest, taken evenly from the cosines above 0.5.",
            sample.size
        ))
        .plots([Plot::new("Distribution of similarities", x, y).with(lines)])
        .table(table)
}
