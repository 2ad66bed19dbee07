//! `streamsig match`.

use std::path::PathBuf;

use super::output::{Cell, OutputArgs};
use super::reading::{EpochArgs, cosine, need_documents, readers};
use super::{Failure, log};
use crate::input::ReadOptions;
use crate::parallel;
use crate::query::{Lookup, QueryError, extractor};
use crate::search::documents::Measure;
use crate::settings::{Format, TextRecord};

/// The records that one thread takes at a time.
const RECORDS: usize = 64;

/// List the records of new inputs that match a run's documents
///
/// Each is listed with its nearest document, if that reaches the threshold. The inputs are read as the run's own were,
/// in whatever format they have. The run is not changed.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  streamsig match run today.jsonl\n  echo 'a title to look for' | streamsig match run -"
)]
pub struct Args {
    #[command(flatten)]
    epoch: EpochArgs,
    /// The files or folders, or - for standard input
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// The least cosine of a match [default: the run's threshold]
    #[arg(long, value_name = "COSINE", value_parser = cosine)]
    threshold: Option<f64>,
    /// The column or dotted path that holds the text [default: the run's]
    #[arg(long, value_name = "NAME")]
    text_field: Option<String>,
    /// The column or dotted path that names a record [default: the run's]
    #[arg(long, value_name = "NAME")]
    id_field: Option<String>,
    /// What a record of plain text is [default: the run's]
    #[arg(long, value_name = "UNIT")]
    text_record: Option<TextRecord>,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let view = self.epoch.view()?;
        need_documents(&view, "match")?;
        let mut settings = view.run.settings.clone();
        if settings.passage.is_some() {
            return Err(Failure::Usage(
                "this run has passages and no whole documents; ask it with `streamsig passages`".into(),
            ));
        } else if self.threshold.is_some_and(|threshold| threshold <= 0.0) {
            return Err(Failure::Usage("documents need a --threshold above 0".into()));
        }
        settings.text_field = self.text_field.unwrap_or(settings.text_field);
        settings.id_field = self.id_field.unwrap_or(settings.id_field);
        settings.text_record = self.text_record.unwrap_or(settings.text_record);
        // Only text can be mistaken for another format, and so needs to be named.
        let format = if settings.format == Format::Text { Format::Text } else { Format::Auto };
        let options = ReadOptions {
            format,
            needs_time: false,
            include: Vec::new(),
            exclude: Vec::new(),
            ..ReadOptions::of(&settings)
        };
        let readers = readers(self.inputs, &options)?;
        let mut lookup = Lookup::new(&view, self.threshold.map_or(settings.measure(), Measure::Cosine))?;
        let (template, mut rows) = (extractor(&view.run)?, self.output.rows(&["key", "match", "cosine"])?);
        let (mut records, mut matches, mut skipped) = (0, 0, crate::store::Tally::default());
        for reader in readers {
            let mut reader = reader?;
            while let Some(batch) = reader.read(u64::MAX)? {
                batch.notices.iter().for_each(|notice| log::notice(notice));
                batch.skipped.iter().for_each(|(cause, &count)| skipped.skip(cause, count));
                records += batch.records.len() as u64;
                lookup.expect(batch.records.len() as u64)?;
                let found = parallel::try_map(&batch.records.chunks(RECORDS).collect::<Vec<_>>(), |records| {
                    let mut extractor = template.another();
                    records.iter().map(|record| lookup.nearest(&extractor.vector_of(&batch, record)?)).collect::<Result<
                        Vec<_>,
                        QueryError,
                    >>(
                    )
                })?;
                for (record, found) in batch.records.iter().zip(found.concat()) {
                    let Some((rank, cosine)) = found else { continue };
                    rows.row(&[
                        batch.label(record).into(),
                        Cell::Text(view.snapshot.keys.get(rank)),
                        Cell::Real(cosine),
                    ])?;
                    matches += 1;
                }
                // Whoever feeds a pipe may be waiting for the answer.
                if !rows.is_table() {
                    rows.flush()?;
                }
            }
        }
        rows.finish()?;
        skipped.skipped.iter().for_each(|(cause, &count)| log::notice(&format!("{cause}: {}", log::grouped(count))));
        let summary = format!("Found a match for {} of {}.", log::grouped(matches), log::counted(records, "record"));
        log::event("summary", &summary, serde_json::Value::Null);
        Ok(())
    }
}
