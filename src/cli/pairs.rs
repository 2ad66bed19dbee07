//! `streamsig pairs`.

use std::time::Duration;

use super::Failure;
use super::output::{Cell, OutputArgs, Rows};
use super::reading::{EpochArgs, note_unsearched};
use crate::query::{ChangeFeed, for_each_arrival_and_departure};
use crate::sketch::Epoch;
use crate::store::{PairReader, PairRow, PairRows, Run};

const COLUMNS: [&str; 7] = ["epoch", "a", "b", "hamming", "cosine", "diff", "jaccard"];
const LOOK_EVERY: Duration = Duration::from_millis(100);
const EXAMPLES: &str = "\
Examples:
  streamsig pairs run --format csv > pairs.csv
  streamsig pairs run --epoch 1987-03 --changes
  streamsig pairs run --changes --from 0 --follow --ignore-distance";

/// List the similar pairs of an epoch, or how they change from epoch to epoch
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    epoch: EpochArgs,
    /// List what the epoch added (1) and withdrew (-1) instead. A pair whose distance changed is withdrawn and added
    #[arg(long)]
    changes: bool,
    /// List the changes of this epoch and of all later ones, in order, with each one's index in a first column
    #[arg(long, value_name = "INDEX-or-LABEL", requires = "changes", conflicts_with = "epoch")]
    from: Option<String>,
    /// Then wait for new epochs, and list each as it is published
    #[arg(long, requires = "from")]
    follow: bool,
    /// List only the pairs that came or went
    #[arg(long, requires = "changes")]
    ignore_distance: bool,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    /// Of one entry for each of [`COLUMNS`], those that are printed.
    fn shown<'a, T: Copy>(&self, all: &'a mut [T; 7], has_jaccard: bool) -> &'a [T] {
        if !self.changes {
            all[5] = all[6];
        }
        &all[usize::from(self.from.is_none())..5 + usize::from(self.changes) + usize::from(has_jaccard)]
    }

    fn rows(&self, run: &Run) -> std::io::Result<Rows> {
        self.output.rows(self.shown(&mut { COLUMNS }, run.settings.jaccard.is_some()))
    }

    fn print(&self, epoch: Epoch, pairs: &PairRows, out: &mut Rows) -> Result<(), Failure> {
        let print = |pair: PairRow<'_>| {
            let [epoch, hamming, diff] = [epoch.0.into(), pair.hamming.into(), pair.diff.into()].map(Cell::Integer);
            let jaccard = pair.jaccard.map_or(Cell::Empty, Cell::Real);
            let mut cells =
                [epoch, Cell::Text(pair.a), Cell::Text(pair.b), hamming, Cell::Real(pair.cosine), diff, jaccard];
            Ok::<_, Failure>(out.row(self.shown(&mut cells, pair.jaccard.is_some()))?)
        };
        if self.ignore_distance { for_each_arrival_and_departure(pairs, print) } else { pairs.for_each(print) }
    }

    fn feed(&self, from: &str) -> Result<(), Failure> {
        let run = Run::open(&self.epoch.dir)?;
        let mut feed = ChangeFeed::new(&run, from)?;
        // A start that has been pruned is refused before even the header is written.
        let (mut next, mut out) = (feed.next()?, self.rows(&run)?);
        next.iter().for_each(|(manifest, _)| note_unsearched(manifest));
        loop {
            match next {
                Some((manifest, changes)) => self.print(manifest.index, &changes, &mut out)?,
                None if self.follow => std::thread::sleep(LOOK_EVERY),
                None => return Ok(out.finish()?),
            }
            out.flush()?;
            next = feed.next()?;
        }
    }

    pub fn run(self) -> Result<(), Failure> {
        if let Some(from) = &self.from {
            return self.feed(from);
        }
        let (run, manifest) = self.epoch.manifest()?;
        note_unsearched(&manifest);
        let mut reader = PairReader::new(&run);
        let pairs = if self.changes { reader.changes(&manifest) } else { reader.pairs(&manifest) }?;
        let mut out = self.rows(&run)?;
        self.print(manifest.index, &pairs, &mut out)?;
        Ok(out.finish()?)
    }
}
