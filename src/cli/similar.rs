//! `streamsig similar`.

use super::Failure;
use super::output::{Cell, OutputArgs};
use super::reading::EpochArgs;
use crate::error::Error;
use crate::query::{Comparison, Estimator, Query};
use crate::settings::KeyKind;
use crate::store::EpochView;

/// List the keys nearest to one key, or to a text
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  streamsig similar run London\n  streamsig similar run oil -k 25 --epoch 1987-03 --estimator bits\n  streamsig similar run --text 'Oil prices fell'"
)]
pub struct Args {
    #[command(flatten)]
    epoch: EpochArgs,
    /// The key; put -- before one that starts with a dash
    #[arg(allow_negative_numbers = true, required_unless_present = "text")]
    key: Option<String>,
    /// Instead of a key, in a run of documents or fields: a text to compare with. The run is not changed
    #[arg(long, conflicts_with = "key", allow_hyphen_values = true)]
    text: Option<String>,
    /// How many to list
    #[arg(short = 'k', long = "top", value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    /// What ranks the shortlist that the bits give [default: sums where the epoch has them, otherwise bits]
    #[arg(long)]
    estimator: Option<Estimator>,
    #[command(flatten)]
    output: OutputArgs,
}

/// The `count` keys nearest to the key `asked`, or with `is_text` to that text.
pub fn neighbours_of(
    asked: &str,
    is_text: bool,
    count: usize,
    (view, query): (&EpochView, &Query<'_>),
) -> Result<Vec<Comparison>, Error> {
    if !is_text {
        Ok(query.similar(query.rank(asked)?, count)?)
    } else if view.run.settings.key == KeyKind::Word {
        Err(Error::usage("--text needs a run with --key doc or --key field:NAME; give a word as the key"))
    } else {
        Ok(query.similar_to_text(asked, count)?)
    }
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let view = self.epoch.view()?;
        let query = Query::new(&view, self.estimator)?;
        let (is_text, asked) = (self.text.is_some(), self.text.or(self.key).unwrap_or_default());
        let found = neighbours_of(&asked, is_text, self.count as usize, (&view, &query))?;
        let mut rows = self.output.rows(&["key", "hamming", "cosine"])?;
        for near in found {
            rows.row(&[
                Cell::Text(view.snapshot.keys.get(near.rank)),
                Cell::Integer(near.hamming.into()),
                Cell::Real(near.cosine),
            ])?;
        }
        Ok(rows.finish()?)
    }
}
