//! `streamsig first-stories`.

use super::Failure;
use super::output::{Cell, OutputArgs};
use super::reading::{EpochArgs, need_documents, note_unsearched};
use crate::store::Scores;

/// List each document with its nearest earlier one, or as new
///
/// A document is new if no earlier one reaches the run's threshold. Documents come in the order of the stream.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  streamsig first-stories run\n  streamsig first-stories run --epoch 1987-03-02 --this-epoch --new"
)]
pub struct Args {
    #[command(flatten)]
    epoch: EpochArgs,
    /// Only the documents that the epoch itself brought
    #[arg(long)]
    this_epoch: bool,
    /// Only the new ones
    #[arg(long)]
    new: bool,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let view = self.epoch.view()?;
        need_documents(&view, "first-stories")?;
        note_unsearched(&view.manifest);
        let arrival = |rank: u32| view.arrivals[rank as usize];
        let mut nearest = vec![None; view.snapshot.len()];
        for pair in view.pairs()? {
            let (earlier, later) = if arrival(pair.a) < arrival(pair.b) { (pair.a, pair.b) } else { (pair.b, pair.a) };
            let found = (pair.score, arrival(earlier), earlier);
            nearest[later as usize] = Some(nearest[later as usize].map_or(found, |best| found.min(best)));
        }
        let mut order = view.stream_order();
        order.retain(|&rank| {
            (!self.this_epoch || arrival(rank).epoch == view.manifest.index)
                && (!self.new || nearest[rank as usize].is_none())
        });
        let key = |rank: u32| Cell::Text(view.snapshot.keys.get(rank as usize));
        let mut rows = self.output.rows(&["key", "epoch", "story", "nearest", "cosine"])?;
        for rank in order {
            let epoch = Cell::Integer(arrival(rank).epoch.0.into());
            rows.row(&match nearest[rank as usize] {
                Some((score, _, earlier)) => {
                    [key(rank), epoch, "seen".into(), key(earlier), Cell::Real(Scores::Cosine.cosine(score))]
                }
                None => [key(rank), epoch, "new".into(), Cell::Empty, Cell::Empty],
            })?;
        }
        Ok(rows.finish()?)
    }
}
