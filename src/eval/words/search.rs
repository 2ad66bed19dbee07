//! Recall against time for the approximate searches, beside the exact scan.

use std::time::Instant;

use super::Study;
use crate::eval::section::row;
use crate::eval::text::flags;
use crate::eval::{EvalError, Result, Section, Table};
use crate::report::{Axis, Plot};
use crate::search::{LinkDiff, Method, NeighbourSearch, SearchOptions, SearchReport, Solo};
use crate::sketch::{Snapshot, Step};

const AIMS: [f64; 4] = [0.5, 0.8, 0.95, 0.99];

struct Found {
    report: SearchReport,
    seconds: f64,
    /// For each word, the distances of its neighbours.
    distances: Vec<Vec<u32>>,
}

fn search(snapshot: &Snapshot, options: SearchOptions) -> Found {
    let (began, mut search) = (Instant::now(), NeighbourSearch::new(options));
    let report = Solo::run(search.update(snapshot, &Step::default(), &mut Solo));
    let (seconds, mut distances) = (began.elapsed().as_secs_f64(), vec![Vec::new(); snapshot.len()]);
    let lists = Solo::run(search.deal_lists(snapshot, &mut Solo));
    LinkDiff::default()
        .update(lists, search.goal(), snapshot, &Solo, |link, _| distances[link.from as usize].push(link.distance));
    Found { report, seconds, distances }
}

impl Found {
    /// The share of the scan's neighbours that were found, where one at an equal distance will do.
    fn recall(&self, scan: &Self) -> f64 {
        let hits = self.distances.iter().zip(&scan.distances).map(|(found, truth)| {
            let farthest = truth.iter().max();
            found.iter().filter(|&distance| Some(distance) <= farthest).count()
        });
        hits.sum::<usize>() as f64 / scan.distances.iter().map(Vec::len).sum::<usize>() as f64
    }
}

pub fn recall_by_time(study: &Study<'_>) -> Result<Section> {
    let snapshot = study.vocabulary.snapshot(study.settings)?;
    let options = |method| SearchOptions { method: Some(method), ..study.settings.search_options() };
    let scan = search(&snapshot, options(Method::Scan));
    if scan.distances.iter().all(Vec::is_empty) {
        return Err(EvalError::Unfit("no two words are as near as --threshold asks".into()));
    }
    let mut table = Table::new("Recall against time", ["search", "aim", "parameters", "recall", "seconds"]);
    table.push(row!["scan", None, "", scan.recall(&scan), scan.seconds]);
    for (name, method) in [("pleb", Method::Pleb), ("bands", Method::Bands)] {
        for recall in AIMS {
            let found = search(&snapshot, SearchOptions { recall, ..options(method) });
            let parameters = match found.report {
                SearchReport { bands: Some(bands), band_length: Some(length), .. } => {
                    format!("--bands {bands} --band-length {length}")
                }
                SearchReport { permutations, .. } => format!("--permutations {}", permutations.unwrap_or(0)),
            };
            table.push(row![name, recall, parameters, found.recall(&scan), found.seconds]);
        }
    }
    let plot = Plot::new("Recall against time", Axis::log("seconds"), Axis::linear("recall")).with(table.groups(4, 3));
    Ok(Section::new("Searching for pairs")
        .text(format!(
            "The neighbours of all {} words are found on one thread, with {}. Each approximate search sets its own \
             parameters for the --recall that is its aim, and is then compared with the scan on every word. The time \
             of the scan grows with the square of the words, and that of the others more slowly.",
            snapshot.len(),
            flags(study.settings, &["top", "threshold", "beam"]),
        ))
        .table(table)
        .plots([plot]))
}
