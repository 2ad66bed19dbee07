//! `streamsig jobs`.

use std::io::{self, Write};

use super::Failure;
use super::output::OutputArgs;
use crate::settings::BuiltInJob;

/// List the built-in jobs, or print one
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  streamsig jobs\n  streamsig jobs replay > mine.toml\n  streamsig run --job replay archive/ --out run"
)]
pub struct Args {
    /// The job to print, as a job file
    #[arg(conflicts_with = "format")]
    name: Option<String>,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        if let Some(name) = &self.name {
            return Ok(io::stdout().write_all(BuiltInJob::named(name, "job")?.text.as_bytes())?);
        }
        let mut rows = self.output.rows(&["name", "purpose"])?;
        BuiltInJob::ALL.iter().try_for_each(|job| rows.row(&[job.name.into(), (&*job.purpose()).into()]))?;
        Ok(rows.finish()?)
    }
}
