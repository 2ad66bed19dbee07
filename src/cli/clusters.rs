//! `streamsig clusters`.

use super::output::{Cell, OutputArgs};
use super::reading::{EpochArgs, cosine, need_documents, note_unsearched};
use super::{Failure, log};
use crate::query::{EmptyDocuments, input_names};
use crate::sketch::Arrival;
use crate::store::EpochView;

/// List the groups of keys that pairs connect
///
/// A cluster is named after its earliest document, or after the key that sorts first. Keys in no pair are in none.
/// Among words, use --communities: their pairs connect nearly everything.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  streamsig clusters run --communities\n  streamsig clusters run --threshold 0.95\n  streamsig clusters run --drop --places > duplicates.tsv"
)]
pub struct Args {
    #[command(flatten)]
    epoch: EpochArgs,
    /// The least cosine of a pair that joins two keys [default: the run's, or else 0.9]
    #[arg(long, value_name = "COSINE", value_parser = cosine, allow_negative_numbers = true)]
    threshold: Option<f64>,
    /// List the keys to keep: the one that names each cluster, and all that are in none
    #[arg(long, conflicts_with = "drop")]
    keep: bool,
    /// List the keys to drop: all others
    #[arg(long)]
    drop: bool,
    /// For documents: add the file of each, and its number among the file's records, from 1
    #[arg(long, conflicts_with = "communities")]
    places: bool,
    /// List groups of keys that are near each other, such as weekdays or countries. Each has its most typical key first,
    /// and is named after it. All pairs count unless --threshold is given
    #[arg(long, conflicts_with_all = ["keep", "drop"])]
    communities: bool,
    #[command(flatten)]
    output: OutputArgs,
}

/// A row: the name of a cluster if there is such a column, a key, and its arrival if it is a document.
type Row<'a> = (Option<&'a [u8]>, &'a [u8], Arrival);

impl Args {
    fn print<'a>(
        &self,
        view: &EpochView,
        has_clusters: bool,
        all: impl Iterator<Item = Row<'a>>,
    ) -> Result<(), Failure> {
        let files = if self.places { input_names(&view.run.folder.checkpoint()?) } else { Vec::new() };
        let shown = usize::from(!has_clusters)..if self.places { 4 } else { 2 };
        let mut rows = self.output.rows(&["cluster", "key", "file", "record"][shown.clone()])?;
        for (cluster, key, Arrival { input, record, .. }) in all {
            let file = files.get(input as usize).map_or(Cell::Empty, |name| name.as_str().into());
            rows.row(
                &[Cell::Text(cluster.unwrap_or_default()), Cell::Text(key), file, Cell::Integer(record as i64 + 1)]
                    [shown.clone()],
            )?;
        }
        Ok(rows.finish()?)
    }

    pub fn run(self) -> Result<(), Failure> {
        let view = self.epoch.view()?;
        note_unsearched(&view.manifest);
        if let Some((_, own)) = self.threshold.zip(view.manifest.threshold).filter(|(asked, own)| asked < own) {
            log::notice(&format!(
                "the run kept no pairs under its own threshold of {own}, so a lower one joins no more"
            ));
        }
        if self.places {
            need_documents(&view, "--places")?;
        }
        let members = if self.communities {
            let communities = view.communities(self.threshold)?;
            communities.iter().flat_map(|members| members.iter().map(|&member| (members[0], member))).collect()
        } else {
            view.clusters(self.threshold)?
        };
        let key = |rank: u32| view.snapshot.keys.get(rank as usize);
        let row =
            |cluster, rank: u32| (cluster, key(rank), view.arrivals.get(rank as usize).copied().unwrap_or_default());
        if !self.keep && !self.drop {
            return self.print(&view, true, members.iter().map(|&(name, member)| row(Some(key(name)), member)));
        }
        let mut dropped = vec![false; view.snapshot.len()];
        members.iter().for_each(|&(name, member)| dropped[member as usize] = name != member);
        let empty =
            if self.keep && view.run.settings.is_documents() { EmptyDocuments::of(&view)? } else { Default::default() };
        if empty.unnamed > 0 {
            log::notice(&format!(
                "this folder has no ids for {} without a token, so neither list has them; they are no duplicates, and `clean` keeps them",
                log::counted(empty.unnamed, "document")
            ));
        }
        let listed = (0..).zip(dropped).filter(|entry| entry.1 == self.drop).map(|(rank, _)| row(None, rank));
        let mut rows: Vec<Row<'_>> =
            listed.chain(empty.named.iter().map(|(key, arrival)| (None, &key[..], *arrival))).collect();
        // With places, the list can be walked beside the files.
        if self.places {
            rows.sort_unstable_by_key(|(.., arrival)| (arrival.input, arrival.record, arrival.passage));
        } else {
            rows.sort_by_key(|(_, key, _)| *key);
        }
        self.print(&view, false, rows.into_iter())
    }
}
