//! What can be measured on a finished run, with no corpus.

use std::cmp::Reverse;

use super::analogies::{Analogies, score_analogies};
use super::ratings::score_run;
use super::section::row;
use super::{Choices, Ratings, Result, Section, Table};
use crate::query::{Estimator, Query, QueryError};
use crate::sketch::Sequence;
use crate::store::EpochView;

/// The keys on which the estimators are tried.
const QUERIES: usize = 100;
const NEAREST: usize = 10;

/// What people say of words, to hold a run to.
pub struct Judgements {
    ratings: Vec<Ratings>,
    analogies: Vec<Analogies>,
}

impl Judgements {
    pub fn read(choices: &Choices) -> Result<Self> {
        Ok(Self {
            ratings: choices.similarity.iter().map(|path| Ratings::read(path)).collect::<Result<_>>()?,
            analogies: choices.analogies.iter().map(|path| Analogies::read(path)).collect::<Result<_>>()?,
        })
    }

    pub fn score(&self, view: &EpochView) -> Result<Vec<Section>, QueryError> {
        let ratings = (!self.ratings.is_empty()).then(|| score_run(view, &self.ratings));
        let analogies = (!self.analogies.is_empty()).then(|| score_analogies(view, &self.analogies));
        ratings.into_iter().chain(analogies).collect()
    }
}

/// For a run with `--dimensions`: the nearest to some `words`, or to some of high, middling and low frequency.
pub fn nearest_words(view: &EpochView, words: &[String]) -> Result<Section, QueryError> {
    let (query, snapshot) = (Query::new(view, None)?, &view.snapshot);
    let mut ranks: Vec<usize> = words.iter().map(|word| query.rank(word)).collect::<Result<_, _>>()?;
    if ranks.is_empty() {
        let mut all: Vec<usize> = (0..snapshot.len()).collect();
        all.sort_by_key(|&rank| Reverse(snapshot.counts[rank]));
        ranks.extend([100, 20, 4].into_iter().filter_map(|part| all.get(all.len() / part)));
    }
    let key = |rank: usize| String::from_utf8_lossy(snapshot.keys.get(rank)).into_owned();
    let mut table = Table::new("Nearest words by vector", ["word", "nearest"]);
    for rank in ranks {
        let near = query.similar(rank, 5)?.into_iter().map(|near| format!("{} {:.2}", key(near.rank), near.cosine));
        table.push(row![key(rank), near.collect::<Vec<_>>().join(", ")]);
    }
    Ok(Section::new("Nearest words").table(table))
}

/// For a run with `--dimensions`: how close the signatures come to the vectors.
pub fn estimator_errors(view: &EpochView) -> Result<Section, QueryError> {
    let (truth, keys) = (Query::new(view, None)?, view.snapshot.len());
    let sample = Sequence::new(view.run.settings.seed, "queries", 0).choose(QUERIES, keys);
    let nearest: Vec<_> = sample.iter().map(|&rank| truth.similar(rank, NEAREST)).collect::<Result<_, _>>()?;
    let mut table = Table::new("Estimators against the vectors", ["estimator", "error", "recall"]);
    for estimator in [Estimator::Bits, Estimator::Asymmetric] {
        let (query, mut error, mut hits) = (Query::new(view, Some(estimator))?, 0.0, 0);
        for (&rank, nearest) in sample.iter().zip(&nearest) {
            let both = query
                .compare(rank, sample.iter().copied())?
                .into_iter()
                .zip(truth.compare(rank, sample.iter().copied())?);
            error += both.map(|(estimate, truth)| (estimate.cosine - truth.cosine).abs()).sum::<f64>();
            let found = query.similar(rank, NEAREST)?;
            hits += nearest.iter().filter(|near| found.iter().any(|found| found.rank == near.rank)).count();
        }
        let (pairs, wanted) =
            (sample.len() * sample.len().saturating_sub(1), nearest.iter().map(Vec::len).sum::<usize>());
        table.push(row![estimator.to_string(), error / pairs as f64, hits as f64 / wanted as f64]);
    }
    Ok(Section::new("Estimators")
        .text(format!(
            "On {} random keys: the mean error of the cosines among them, and the share of each one's {NEAREST} nearest by \
             vector that `similar` lists by that estimator.",
            sample.len()
        ))
        .table(table))
}
