//! Definition 1 and Figure 3: precision stress and recall stress against the threshold.

use super::embedding::Embedding;
use super::{Collection, Sample};
use crate::eval::section::row;
use crate::eval::stats::stress;
use crate::eval::{Result, Section, Table};
use crate::report::{Axis, Plot};
use crate::sketch::Feature;

const THRESHOLDS: [f64; 11] = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95];

pub fn by_threshold(collection: &Collection<'_>, sample: &Sample) -> Result<Section> {
    let dimensions = Feature::PREFIX_CLASSES;
    let embeddings = [
        Embedding::projected(collection, sample, dimensions)?,
        Embedding::by_prefix(collection, sample),
        sample.spectrum()?.embedding(dimensions),
    ]
    .map(Embedding::normalized);
    let columns = ["threshold", "LSH", "prefix classes", "SVD"];
    let mut precision = Table::new("Precision stress (2007, Figure 3)", columns);
    let mut recall = Table::new("Recall stress (2007, Figure 3)", columns);
    // The definition takes similarities from 0 to 1.
    let pairs = embeddings.map(|embedding| {
        sample.pairs().map(|pair| (sample.cosines[pair], embedding.similarity(pair).max(0.0))).collect::<Vec<_>>()
    });
    for threshold in THRESHOLDS {
        let above = |side: fn(&(f64, f64)) -> f64| {
            pairs.iter().map(move |pairs| stress(pairs.iter().copied().filter(|pair| side(pair) > threshold)))
        };
        precision.push(row![threshold; above(|pair| pair.1)]);
        recall.push(row![threshold; above(|pair| pair.0)]);
    }
    let plots = [("Precision stress", &precision), ("Recall stress", &recall)].map(|(title, table)| {
        Plot::new(title, Axis::linear("threshold").range(0.0, 1.0), Axis::log("stress")).with(table.lines())
    });
    Ok(Section::new("Stress of embeddings")
        .text(format!(
            "Stress is the squared error of the cosines in {dimensions} dimensions, over the squared true cosines. \
             Precision stress takes the pairs above the threshold in the embedding, and recall stress those that are \
             truly above it. On 2,000 newswire documents the paper finds prefix classes better than LSH throughout, \
             and better than the SVD from some threshold on."
        ))
        .plots(plots)
        .table(precision)
        .table(recall))
}
