//! `streamsig pairs`.

use super::Failure;
use super::output::{Cell, OutputArgs};
use super::reading::{EpochArgs, note_unsearched};
use crate::store::EpochFiles;

/// List the similar pairs of an epoch
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  streamsig pairs run --format csv > pairs.csv\n  streamsig pairs run --epoch 1987-03 --changes"
)]
pub struct Args {
    #[command(flatten)]
    epoch: EpochArgs,
    /// List what the epoch added (1) and withdrew (-1) instead
    #[arg(long)]
    changes: bool,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let (run, manifest) = self.epoch.manifest()?;
        note_unsearched(&manifest);
        let (pairs, width) =
            (EpochFiles::of(&run.folder, &manifest).pairs(self.changes)?, 4 + usize::from(self.changes));
        let mut rows = self.output.rows(&["a", "b", "hamming", "cosine", "diff"][..width])?;
        pairs.for_each(|pair| {
            let (hamming, diff) = (Cell::Integer(pair.hamming.into()), Cell::Integer(pair.diff.into()));
            Ok::<_, Failure>(
                rows.row(&[Cell::Text(pair.a), Cell::Text(pair.b), hamming, Cell::Real(pair.cosine), diff][..width])?,
            )
        })?;
        Ok(rows.finish()?)
    }
}
