//! People's ratings of how similar words are, and how well cosines agree with them.

use std::path::Path;

use clap::ValueEnum;

use super::section::row;
use super::stats::spearman;
use super::{Result, Section, Table};
use crate::input::{InputError, read_list};
use crate::query::{Estimator, Query, QueryError, find_key};
use crate::store::EpochView;

/// A word-similarity file.
pub struct Ratings {
    name: String,
    pairs: Vec<([String; 2], f64)>,
}

/// Two words and the first number after them, parted by tabs, commas, semicolons or spaces.
fn parse(line: &str) -> Option<([String; 2], f64)> {
    let parted_by = |separator: char| {
        let fields = line.split(separator).map(|field| field.trim().trim_matches('"'));
        let mut fields = fields.filter(|field| !field.is_empty());
        let words = [fields.next()?, fields.next()?].map(str::to_owned);
        let number = |field: &str| field.replace(',', ".").parse().ok().filter(|rating: &f64| rating.is_finite());
        Some((words, fields.find_map(number)?))
    };
    ['\t', ';', ',', ' '].into_iter().find_map(parted_by)
}

impl Ratings {
    /// Passes over a header and over lines that start with `#`.
    pub fn read(path: &Path) -> Result<Self> {
        let file = path.display().to_string();
        let unfit = |line| InputError::Unfit {
            file: file.clone(),
            line,
            cause: "expected two words and a rating, such as `tiger cat 7.35`".into(),
        };
        let mut pairs = Vec::new();
        let lines = read_list(path, None)?.lines.into_iter().filter(|line| !line.1.starts_with('#'));
        for (at, (number, line)) in lines.enumerate() {
            match parse(&line) {
                None if at > 0 => return Err(unfit(number).into()),
                pair => pairs.extend(pair),
            }
        }
        if pairs.is_empty() {
            return Err(unfit(1).into());
        }
        Ok(Self { name: path.file_name().map_or(file, |name| name.to_string_lossy().into_owned()), pairs })
    }
}

/// The correlation of each file with each estimator. `rank` finds a word, and `cosine` is `None` for an estimator that
/// cannot be had.
pub(super) fn agreement<E>(
    files: &[Ratings],
    rank: impl Fn(&str) -> Result<Option<usize>, E>,
    cosine: impl Fn(Estimator, usize, usize) -> Result<Option<f64>, E>,
) -> Result<Section, E> {
    let columns = ["ratings", "pairs", "pairs found"].map(String::from).into_iter();
    let estimators = Estimator::value_variants();
    let mut table = Table::new("Spearman correlation", columns.chain(estimators.iter().map(Estimator::to_string)));
    for file in files {
        let (mut pairs, mut ratings) = (Vec::new(), Vec::new());
        for ([a, b], rating) in &file.pairs {
            if let Some(pair) = rank(a)?.zip(rank(b)?) {
                pairs.push(pair);
                ratings.push(*rating);
            }
        }
        let correlation = |&estimator: &Estimator| {
            let cosines: Option<Vec<f64>> =
                pairs.iter().map(|&(a, b)| cosine(estimator, a, b)).collect::<Result<_, E>>()?;
            Ok(cosines.map(|cosines| spearman(&cosines, &ratings)))
        };
        let correlations: Vec<_> = estimators.iter().map(correlation).collect::<Result<_, E>>()?;
        table.push(row![&*file.name, file.pairs.len(), pairs.len(); correlations]);
    }
    Ok(Section::new("Agreement with people's ratings")
        .text(
            "The rank correlation between the ratings and each estimate of the cosine. A pair is left out if either \
             of its words has no signature.",
        )
        .table(table))
}

/// Scores an epoch of a run by the cosines that `compare` gives.
pub fn score_run(view: &EpochView, files: &[Ratings]) -> Result<Section, QueryError> {
    let mut queries = Vec::new();
    for &estimator in Estimator::value_variants() {
        match Query::new(view, Some(estimator)) {
            Err(QueryError::NoSums(_) | QueryError::NoVectors) => {}
            query => queries.push((estimator, query?)),
        }
    }
    let cosine = |estimator, a, b| {
        let Some((_, query)) = queries.iter().find(|query| query.0 == estimator) else { return Ok(None) };
        Ok(query.compare(a, [b].into_iter())?.first().map(|found| found.cosine))
    };
    agreement(files, |word| Ok(find_key(&view.snapshot.keys, &view.run.settings, word)), cosine)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_of_the_common_layouts_parse() {
        for line in ["a\tb\t7.5", "a b  7.5", "\"a\",\"b\",7.5", "a;b;7,5", "a\tb\tN\t7.5\t3"] {
            assert_eq!(parse(line), Some((["a".into(), "b".into()], 7.5)), "{line}");
        }
        assert_eq!(parse("New York\tcity, big\t1").unwrap().0, ["New York", "city, big"]);
        assert!(["a b", "a b c", "a b NaN", ""].into_iter().all(|line| parse(line).is_none()));
    }
}
