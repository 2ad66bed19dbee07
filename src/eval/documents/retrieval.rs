//! Figure 5: recall, precision and time of each hash family, beside a linear scan.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use super::collection::{Collection, Histogram};
use crate::eval::section::row;
use crate::eval::{Result, Section, Table};
use crate::parallel;
use crate::report::{Axis, Plot};
use crate::search::Solo;
use crate::search::documents::{Corpus, Matcher, Signer, VectorSource};
use crate::settings::{Family, Search, Settings};
use crate::sketch::{DocumentKey, Epoch, Model, Shelf, SignedDocuments, Snapshot, Terms, Weighting};

/// The documents for which the linear scan is timed.
const SCANNED: usize = 100;

/// Signs and encodes the first `count` documents, as the close of an epoch does.
fn prepare(collection: &Collection<'_>, settings: &Settings, count: usize) -> Result<(Corpus, Matcher)> {
    let (options, bits) = (settings.match_options(&collection.table), settings.bits);
    let signer = Signer::new(Model::new(Arc::new(settings.pool()), 0, Weighting::Plain), options.clone());
    let (mut signed, mut corpus) = (SignedDocuments::new(bits), Corpus::new(bits));
    let keys = collection.keys.iter().filter_map(DocumentKey::from_bytes);
    for ((key, vector), offset) in keys.zip(&collection.vectors).zip(0..).take(count) {
        signer.sign(key, vector, Shelf { offset, ..Shelf::default() }, &mut signed)?;
    }
    corpus.admit(vec![signed], &Snapshot::new(bits));
    Ok((corpus, Matcher::new(options, bits, &Solo)))
}

/// Vectors in memory, whose shelves are their numbers.
impl VectorSource for &[Terms] {
    type Error = Infallible;

    fn vector(&mut self, shelf: Shelf) -> std::result::Result<Terms, Infallible> {
        Ok(self[shelf.offset as usize].clone())
    }
}

/// The true cosines of the pairs that a family proposes.
fn proposed(collection: &Collection<'_>, settings: &Settings) -> Result<Histogram> {
    let (corpus, matcher) = prepare(collection, settings, collection.len())?;
    Ok(matcher.proposals(&corpus).into_iter().map(|(a, b)| collection.cosine(a as usize, b as usize)).collect())
}

fn microseconds_each(began: Instant, documents: usize) -> f64 {
    began.elapsed().as_secs_f64() * 1e6 / documents as f64
}

/// The time for a document, from its vector to its checked pairs.
fn time_matching(collection: &Collection<'_>, settings: &Settings, count: usize) -> Result<f64> {
    let ranks: Vec<u32> = (0..count as u32).collect();
    let began = Instant::now();
    let (corpus, mut matcher) = prepare(collection, settings, count)?;
    // No document is of this epoch, so no time goes into measuring recall.
    let Ok(_) = Solo::run(matcher.update((&corpus, &ranks), Epoch(1), &mut &collection.vectors[..], &mut Solo));
    Ok(microseconds_each(began, count))
}

/// The time to take the true cosine of a document with each before it, on some evenly spaced documents.
fn time_linear_scan(collection: &Collection<'_>, count: usize) -> f64 {
    let (began, documents) = (Instant::now(), (0..count).step_by(count.div_ceil(SCANNED)));
    for document in documents.clone() {
        (0..document).for_each(|earlier| _ = std::hint::black_box(collection.cosine(document, earlier)));
    }
    microseconds_each(began, documents.len())
}

pub fn by_family(collection: &Collection<'_>) -> Result<Section> {
    let mut families = vec![Family::Sign, Family::Pstable, Family::Fuzzy];
    families.extend(collection.settings.has_sets().then_some(Family::Minhash));
    let settings: Vec<_> = families.iter().map(|&family| Settings { family, ..collection.settings.clone() }).collect();
    let proposals = parallel::try_map(&settings, |settings| proposed(collection, settings))?;
    let columns = |first: &str, last: &[&str]| {
        let last = last.iter().map(ToString::to_string);
        [first.to_owned()].into_iter().chain(families.iter().map(Family::to_string)).chain(last).collect::<Vec<_>>()
    };
    let mut recall = Table::new("Recall at each similarity (2007, Figure 5)", columns("cosine from", &["true pairs"]));
    let mut precision = Table::new("Precision at each threshold (2007, Figure 5)", columns("threshold", &[]));
    for bin in Histogram::BINS / 4..Histogram::BINS {
        let (start, pairs) = (Histogram::start(bin), collection.histogram.0[bin]);
        let found = proposals.iter().map(|proposed| (proposed.0[bin] as f64 / pairs as f64).into());
        recall.push([start.into()].into_iter().chain(found).chain([pairs.into()]).collect());
        precision.push(row![start; proposals.iter().map(|all| all.at_least(bin) as f64 / all.at_least(0) as f64)]);
    }
    let threshold = Histogram::bin(collection.settings.cluster_threshold());
    let caption = format!("Pairs with a cosine of {} or more", Histogram::start(threshold));
    let mut totals = Table::new(caption, ["family", "proposed", "found", "true pairs", "recall"]);
    for (family, proposed) in families.iter().zip(&proposals) {
        let (found, all) = (proposed.at_least(threshold), collection.histogram.at_least(threshold));
        totals.push(row![family.to_string(), proposed.at_least(0), found, all, found as f64 / all as f64]);
    }

    let caption = "Microseconds for a document, by the size of the collection (2007, Figure 5)";
    let mut times = Table::new(caption, columns("documents", &["scan of signatures", "linear scan"]));
    let scan = Settings { search: Search::Scan, ..collection.settings.clone() };
    for count in (0..5).rev().map(|halvings| collection.len() >> halvings) {
        let matching = settings.iter().chain([&scan]).map(|settings| time_matching(collection, settings, count));
        let all: Vec<f64> = matching.chain([Ok(time_linear_scan(collection, count))]).collect::<Result<_>>()?;
        times.push(row![count; all.into_iter().map(|time| time.ceil() as usize)]);
    }

    let share = |label| Axis::linear(label).range(0.0, 1.0);
    let plots = [
        Plot::new("Recall at similarity", share("true cosine"), share("recall"))
            .with(recall.lines().take(families.len())),
        Plot::new("Precision at similarity", share("threshold"), share("precision")).with(precision.lines()),
        Plot::new("Time against size", Axis::log("documents"), Axis::log("microseconds for a document"))
            .with(times.lines()),
    ];
    Ok(Section::new("Retrieval by hash keys")
        .text(
            "Each family sets its bands for the --threshold and proposes the pairs that share a hash key and whose \
             signatures are near enough. Recall is the share of the pairs in a step of 0.05 that it proposes, and \
             precision the share of its proposals that reach a threshold. A run checks every proposal, so precision \
             costs only time. The linear scan finds every pair. On 100,000 web pages the paper finds both of its \
             families excellent above 0.8, and fuzzy fingerprints the more precise.",
        )
        .table(totals)
        .plots(plots)
        .table(recall)
        .table(precision)
        .table(times))
}
