//! `streamsig compare`.

use super::Failure;
use super::output::{Cell, OutputArgs};
use super::reading::EpochArgs;
use crate::query::{Estimator, Query};

/// Estimate how alike two keys are
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  streamsig compare run London Paris --estimator bits")]
pub struct Args {
    #[command(flatten)]
    epoch: EpochArgs,
    /// The first key
    #[arg(allow_negative_numbers = true)]
    a: String,
    /// The second key
    #[arg(allow_negative_numbers = true)]
    b: String,
    /// What the cosine is estimated from [default: sums where the epoch has them, otherwise bits]
    #[arg(long)]
    estimator: Option<Estimator>,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let view = self.epoch.view()?;
        let query = Query::new(&view, self.estimator)?;
        let (a, b) = (query.rank(&self.a)?, query.rank(&self.b)?);
        let mut cells: Vec<Cell<'_>> = query
            .compare(a, [b].into_iter())?
            .iter()
            .flat_map(|found| [Cell::Integer(found.hamming.into()), Cell::Real(found.cosine)])
            .collect();
        cells.extend(query.distance(a, b)?.map(Cell::Real));
        let mut rows = self.output.rows(&["hamming", "cosine", "distance"][..cells.len()])?;
        rows.row(&cells)?;
        Ok(rows.finish()?)
    }
}
