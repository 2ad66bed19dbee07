//! `streamsig passages`.

use std::path::PathBuf;

use super::output::{Cell, OutputArgs};
use super::reading::{EpochArgs, cosine, readers};
use super::{Failure, log};
use crate::input::{Label, ReadOptions};
use crate::query::PassageSearch;
use crate::settings::TextRecord;

/// Find the passages of suspect files that match a run's sources
///
/// Offsets count characters from 0, and an end is just past the last one. Matches that overlap are joined.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  streamsig run sources/ --job passages --out index\n  streamsig passages index essay.txt"
)]
pub struct Args {
    #[command(flatten)]
    epoch: EpochArgs,
    /// The suspect files or folders, or - for standard input
    #[arg(value_name = "FILE", required = true)]
    suspects: Vec<PathBuf>,
    /// The least cosine of two passages that match [default: the run's]
    #[arg(long, value_name = "COSINE", value_parser = cosine)]
    threshold: Option<f64>,
    /// The encoding of the suspect files [default: detected for each]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let view = self.epoch.view()?;
        let settings = &view.run.settings;
        let length = settings
            .passage
            .ok_or_else(|| Failure::Usage("passages needs a run with --key doc and --passage N".into()))?;
        let mut search = PassageSearch::new(&view, length, self.threshold.unwrap_or(settings.cluster_threshold()))?;
        let options = ReadOptions {
            encoding: self.encoding,
            text_field: settings.text_field.clone(),
            label: Label::Id(settings.id_field.clone()),
            text_record: TextRecord::File,
            ..ReadOptions::default()
        };
        let readers = readers(self.suspects, &options)?;
        let mut rows = self.output.rows(&["file", "start", "end", "source", "source_start", "source_end", "cosine"])?;
        for reader in readers {
            let mut reader = reader?;
            while let Some(batch) = reader.read(u64::MAX)? {
                batch.notices.iter().for_each(|notice| log::notice(notice));
                for record in &batch.records {
                    for found in search.search(batch.text(record))? {
                        let [start, end, from, to] =
                            [found.place.start, found.place.end, found.source_place.start, found.source_place.end]
                                .map(|at| Cell::Integer(at as i64));
                        rows.row(&[
                            batch.label(record).into(),
                            start,
                            end,
                            (&*found.source).into(),
                            from,
                            to,
                            Cell::Real(found.cosine),
                        ])?;
                    }
                }
            }
        }
        Ok(rows.finish()?)
    }
}
