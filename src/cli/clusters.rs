//! `streamsig clusters`.

use super::output::{Cell, OutputArgs};
use super::reading::{EpochArgs, cosine, note_unsearched};
use super::{Failure, log};

/// List the groups of keys that pairs connect
///
/// A cluster is named after its earliest document, or after the key that sorts first. Keys in no pair are in none.
/// Among words, use --communities: their pairs connect nearly everything.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  streamsig clusters run --communities\n  streamsig clusters run --threshold 0.95\n  streamsig clusters run --drop > duplicates.tsv"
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
    /// List groups of keys that are near each other, such as weekdays or countries. Each has its most typical key first,
    /// and is named after it. All pairs count unless --threshold is given
    #[arg(long, conflicts_with_all = ["keep", "drop"])]
    communities: bool,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let view = self.epoch.view()?;
        note_unsearched(&view.manifest);
        if let Some((_, own)) = self.threshold.zip(view.manifest.threshold).filter(|(asked, own)| asked < own) {
            log::notice(&format!(
                "the run kept no pairs under its own threshold of {own}, so a lower one joins no more"
            ));
        }
        let key = |rank: u32| Cell::Text(view.snapshot.keys.get(rank as usize));
        let members = if self.communities {
            let communities = view.communities(self.threshold)?;
            communities.iter().flat_map(|members| members.iter().map(|&member| (members[0], member))).collect()
        } else {
            view.clusters(self.threshold)?
        };
        if !self.keep && !self.drop {
            let mut rows = self.output.rows(&["cluster", "key"])?;
            members.iter().try_for_each(|&(name, member)| rows.row(&[key(name), key(member)]))?;
            return Ok(rows.finish()?);
        }
        let mut dropped = vec![false; view.snapshot.len()];
        members.iter().for_each(|&(name, member)| dropped[member as usize] = name != member);
        let mut rows = self.output.rows(&["key"])?;
        (0..).zip(dropped).filter(|entry| entry.1 == self.drop).try_for_each(|(rank, _)| rows.row(&[key(rank)]))?;
        Ok(rows.finish()?)
    }
}
