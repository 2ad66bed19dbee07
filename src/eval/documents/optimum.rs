//! Section 3.3 and Table 2: the embedding that is best for one threshold.

use super::embedding::{Embedding, Spectrum};
use super::{Collection, Sample};
use crate::eval::section::row;
use crate::eval::stats::share;
use crate::eval::{Result, Section, Table};
use crate::report::{Axis, Mark, Plot, Series};
use crate::sketch::Feature;

/// The level toward which similarities under the threshold are drawn, as in the paper.
const FLOOR: f64 = 0.1;
/// Nine tenths of the step at the threshold lie within 0.03 of it.
const STEEPNESS: f64 = 50.0;
/// Remark 4 takes two documents for similar if the scalar product of their embeddings is above this.
const DECISION: f64 = 0.5;

/// The columns of Table 2. The last three are open at the top, since scalar products can pass 1.
const INTERVALS: [(&str, f64, f64); 4] = [
    ("(0.8, 0.9]", 0.8, 0.9),
    ("(0.85, 1]", 0.85, f64::INFINITY),
    ("(0.9, 1]", 0.9, f64::INFINITY),
    ("(0.95, 1]", 0.95, f64::INFINITY),
];
const OPTIMUM: &str = "threshold-optimum";
const PREFIXES: &str = "prefix classes";
const TABLE_2: [(&str, usize, [f64; 4]); 6] = [
    (OPTIMUM, 50, [0.58, 0.71, 0.84, 0.95]),
    (PREFIXES, 50, [0.17, 0.45, 0.69, 0.85]),
    ("SVD", 50, [0.35, 0.45, 0.57, 0.73]),
    (OPTIMUM, 25, [0.29, 0.38, 0.51, 0.74]),
    (PREFIXES, 25, [0.01, 0.02, 0.09, 0.59]),
    ("SVD", 25, [0.16, 0.22, 0.34, 0.56]),
];

/// Two tanh steps in turn: from 0 to the floor, and at the threshold from there to 1.
fn thresholded(similarity: f64, threshold: f64) -> f64 {
    FLOOR * libm::tanh(similarity / FLOOR)
        + (1.0 - FLOOR) * (1.0 + libm::tanh(STEEPNESS * (similarity - threshold))) / 2.0
}

pub fn precision(collection: &Collection<'_>, sample: &Sample) -> Result<Section> {
    let threshold = collection.settings.cluster_threshold();
    let mut optimum = Spectrum::of(sample.similarities().map(|cosine| thresholded(cosine, threshold)))?;
    let ((negative, moved), plain) = (optimum.repair(), sample.spectrum()?);
    let is_near = |pair: (usize, usize)| sample.cosines[pair] > threshold;

    let columns = || ["embedding", "dimensions"].into_iter().chain(INTERVALS.map(|interval| interval.0));
    let mut ours = Table::new("Precision by embedded similarity (2007, Table 2)", columns().chain(["recall"]));
    let mut measure = |name: &str, dimensions: usize, embedding: &Embedding| {
        let precisions = INTERVALS.map(|(_, low, high)| {
            let is_within = |similarity: f64| similarity > low && similarity <= high;
            share(sample.pairs().filter(|&pair| is_within(embedding.similarity(pair))).map(is_near))
        });
        let found =
            sample.pairs().filter(|&pair| is_near(pair)).map(|pair| embedding.similarity(pair) > INTERVALS[0].1);
        ours.push(row![name, dimensions; precisions.into_iter().chain([share(found)])]);
    };
    for dimensions in [50, 25] {
        measure(OPTIMUM, dimensions, &optimum.embedding(dimensions));
        measure("SVD", dimensions, &plain.embedding(dimensions).normalized());
        measure("LSH", dimensions, &Embedding::projected(collection, sample, dimensions)?.normalized());
    }
    measure(PREFIXES, Feature::PREFIX_CLASSES, &Embedding::by_prefix(collection, sample).normalized());
    let mut theirs = Table::new("The paper's Table 2, on Reuters Corpus Volume 1", columns());
    TABLE_2.into_iter().for_each(|(name, dimensions, figures)| theirs.push(row![name, dimensions; figures]));

    let columns = ["pairs", "dimensions", "true pairs", "precision", "recall"];
    let mut decisions = Table::new("Deciding by a scalar product above 0.5 (2007, Remarks 4 and 5)", columns);
    let within: Vec<_> = sample.pairs().collect();
    let across: Vec<_> =
        (sample.size..sample.documents.len()).flat_map(|new| (0..sample.size).map(move |old| (old, new))).collect();
    let embeddings =
        [25, 50, 100, 200, 400].into_iter().filter(|&dimensions| dimensions <= sample.size).map(|dimensions| {
            let mut embedding = optimum.embedding(dimensions);
            embedding.project(plain, sample.cosines.as_slice().chunks(sample.size).skip(sample.size));
            (dimensions, embedding)
        });
    let embeddings: Vec<_> = embeddings.collect();
    for (name, pairs) in [("within the sample", within), ("with a new document", across)] {
        let near: Vec<_> = pairs.iter().copied().filter(|&pair| is_near(pair)).collect();
        for (dimensions, embedding) in &embeddings {
            let is_taken = |&pair: &(usize, usize)| embedding.similarity(pair) > DECISION;
            let precision = share(pairs.iter().copied().filter(is_taken).map(is_near));
            decisions.push(row![name, *dimensions, near.len(), precision, share(near.iter().map(is_taken))]);
        }
    }

    let unit = |label| Axis::linear(label).range(0.0, 1.0);
    let curve = (0..=200).map(|step| f64::from(step) / 200.0).map(|cosine| (cosine, thresholded(cosine, threshold)));
    let plots = [
        Plot::new("The thresholding function", unit("true cosine"), unit("target")).with([Series::new(
            "",
            Mark::Line,
            curve,
        )]),
        Plot::new("Recall of the decision", Axis::log("dimensions"), unit("recall")).with(decisions.groups(1, 4)),
    ];
    let mut repair =
        Table::new("The repair (2007, Remark 6)", ["documents", "negative eigenvalues", "relative change"]);
    repair.push(row![sample.size, negative, moved]);
    Ok(Section::new("The threshold-optimum embedding")
        .text(format!(
            "This embedding is fitted to similarities that have been pushed to 1 above {threshold} and to {FLOOR} below \
             it. Precision is the share of the pairs with an embedded similarity in the interval whose true cosine is \
             above {threshold}, and recall the share of those pairs that lie in any of the intervals. The similarity \
             is the scalar product for this embedding, and the cosine for the others."
        ))
        .table(ours)
        .table(theirs)
        .text(format!(
            "The thresholded matrix is first repaired to the nearest one without negative eigenvalues, at a change that \
             is given as a share of its Frobenius norm. Then {} further documents, which took no part in the fit, are \
             projected into the embedding and compared with the sample.",
            sample.documents.len() - sample.size
        ))
        .table(repair)
        .table(decisions)
        .plots(plots))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn similarities_go_to_the_floor_or_to_one() {
        for (similarity, target) in [(0.0, 0.0), (0.3, FLOOR), (0.7, FLOOR), (0.8, 0.55), (0.9, 1.0), (1.0, 1.0)] {
            assert!((thresholded(similarity, 0.8) - target).abs() < 0.001, "{similarity}");
        }
    }
}
