//! The estimates that use more than the bits: their errors, their neighbours, and their agreement with people.

use clap::ValueEnum;

use super::{Study, Vocabulary};
use crate::eval::ratings::agreement;
use crate::eval::section::row;
use crate::eval::stats::share;
use crate::eval::{Result, Section, Table};
use crate::query::{Estimator, find_key};
use crate::settings::Settings;
use crate::sketch::{Sequence, Signature, Signatures, asymmetric_cosine, bits_cosine, hamming, sums_cosine};

const NEAREST: usize = 10;
const QUERIES: usize = 500;

/// All that a run with kept vectors stores of its words.
struct Stored<'a> {
    vocabulary: &'a Vocabulary,
    sums: Vec<Vec<i64>>,
    signatures: Signatures,
}

impl<'a> Stored<'a> {
    fn new(vocabulary: &'a Vocabulary, settings: &Settings) -> Result<Self> {
        let (model, mut signatures) = (vocabulary.model(settings), Signatures::new(settings.bits));
        let sums: Vec<_> =
            (0..vocabulary.len()).map(|word| model.sums(vocabulary.state(word))).collect::<Result<_, _>>()?;
        sums.iter().for_each(|sums| signatures.push(Signature::from_sums(settings.bits, sums).words()));
        Ok(Self { vocabulary, sums, signatures })
    }

    fn cosine(&self, estimator: Estimator, a: usize, b: usize) -> f64 {
        let set = &self.signatures;
        match estimator {
            Estimator::Bits => bits_cosine(hamming(set.get(a), set.get(b)), set.bits()),
            Estimator::Asymmetric => asymmetric_cosine(&self.sums[a], set.get(b)),
            Estimator::Sums => sums_cosine(&self.sums[a], &self.sums[b]),
            Estimator::Exact => self.vocabulary.true_cosine(a, b),
        }
    }

    /// The words that `similar` lists.
    fn similar(&self, estimator: Estimator, query: usize) -> impl Iterator<Item = usize> {
        let shortlist = estimator.shortlist(&self.signatures, query, NEAREST);
        let mut found: Vec<_> = shortlist.map(|word| (self.cosine(estimator, query, word), word)).collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        found.into_iter().take(NEAREST).map(|near| near.1)
    }
}

pub fn accuracy(study: &Study<'_>) -> Result<Section> {
    let (vocabulary, pairs, estimators) = (&study.vocabulary, &study.all, Estimator::value_variants());
    let queries = Sequence::new(study.settings.seed, "queries", 0).choose(QUERIES, vocabulary.len());
    let truth = vocabulary.true_nearest(&queries, NEAREST);
    let figures = study.averaged(&[()], |(), settings| {
        let stored = Stored::new(vocabulary, &settings)?;
        let measure = |&estimator: &Estimator| {
            let hits = queries.iter().zip(&truth).flat_map(|(&query, truth)| {
                // A word as near as the tenth will do.
                let least = truth.last().map_or(0.0, |tenth| tenth.1 - 1e-9);
                stored.similar(estimator, query).map(move |word| vocabulary.true_cosine(query, word) >= least)
            });
            [pairs.error_of(pairs.pairs.iter().map(|&(a, b)| stored.cosine(estimator, a, b))), share(hits)]
        };
        Ok(estimators.iter().flat_map(measure).collect())
    })?;
    let figures = figures.concat();
    let columns = ["estimator", "error", "error over that of bits", "recall", "recall over that of bits"];
    let mut table = Table::new(format!("Estimators at {} bits", study.settings.bits.get()), columns);
    for (estimator, &[error, recall]) in estimators.iter().zip(figures.as_chunks().0) {
        table.push(row![estimator.to_string(), error, error / figures[0], recall, recall / figures[1]]);
    }
    Ok(Section::new("Estimators")
        .text(format!(
            "Recall is the share of the ten nearest by true cosine that `similar` lists, for {} random words. It takes \
             a shortlist by bits and ranks that again, so even the exact estimator misses some.",
            queries.len()
        ))
        .table(table))
}

pub fn similarity(study: &Study<'_>) -> Result<Section> {
    let stored = Stored::new(&study.vocabulary, study.settings)?;
    agreement(
        &study.plan.ratings,
        |word| Ok(find_key(&study.vocabulary.words, study.settings, word)),
        |estimator, a, b| Ok(Some(stored.cosine(estimator, a, b))),
    )
}
