//! `streamsig info`.

use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::{Value, json};

use super::Failure;
use super::log::{counted, grouped};
use super::output::{Cell, OutputArgs, printable};
use crate::store::{Manifest, Run, Tally};

/// Show a run's settings and epochs
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  streamsig info run --json")]
pub struct Args {
    /// The run folder
    dir: PathBuf,
    /// Only this epoch
    #[arg(long, value_name = "INDEX-or-LABEL")]
    epoch: Option<String>,
    /// Write one JSON object
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// With --format, only the rows of the epochs are written
    #[command(flatten)]
    output: OutputArgs,
}

/// A manifest without what only the store needs.
fn public(manifest: &Manifest) -> Value {
    let mut value = json!(manifest);
    value
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.retain(|name, _| !["digest", "delta", "files", "sums"].contains(&&**name)));
    value
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let run = Run::open(&self.dir)?;
        let manifests =
            if self.epoch.is_some() { vec![run.manifest(self.epoch.as_deref())?] } else { run.manifests()? };
        let mut out = io::stdout();
        if self.json {
            let epochs: Vec<Value> = manifests.iter().map(public).collect();
            return Ok(writeln!(
                out,
                "{:#}",
                json!({ "format_version": run.folder.format_version()?, "settings": run.settings, "epochs": epochs })
            )?);
        }
        let whole = self.output.format.is_none();
        if whole {
            let mut rows = self.output.rows(&["setting", "value"])?;
            let given = run.settings.entries().into_iter().filter(|(name, value)| value != "none" || name == "search");
            given.into_iter().try_for_each(|(name, value)| rows.row(&[(&*name).into(), (&*value).into()]))?;
            rows.finish().and_then(|()| writeln!(out))?;
        }
        let mut rows =
            self.output.rows(&["index", "label", "records", "tokens", "keys", "pairs", "late", "search", "recall"])?;
        let mut total = Tally::default();
        for manifest in &manifests {
            let Manifest { index, label, tally, keys, pairs, search, .. } = manifest;
            let [records, tokens, keys, pairs, late] =
                [tally.records, tally.tokens, *keys, *pairs, tally.late].map(|n| Cell::Integer(n as i64));
            let method = search.as_ref().map_or("none".into(), |search| format!("{:?}", search.method).to_lowercase());
            let recall = search
                .as_ref()
                .and_then(|search| search.vector_recall.or(search.recall))
                .map_or(Cell::Empty, Cell::Real);
            rows.row(&[
                Cell::Integer(index.0.into()),
                (&**label).into(),
                records,
                tokens,
                keys,
                pairs,
                late,
                (&*method).into(),
                recall,
            ])?;
            total.add(tally);
        }
        rows.finish()?;
        if whole {
            total
                .skipped
                .iter()
                .try_for_each(|(cause, &count)| writeln!(out, "{}: {}", printable(cause), grouped(count)))?;
            let checkpoint = match run.folder.checkpoint() {
                // A copy that --publish has made has none.
                Err(error) if error.is_not_found() => Default::default(),
                checkpoint => checkpoint?,
            };
            if checkpoint.open.is_some() || !checkpoint.pending.is_empty() || checkpoint.unfinished().next().is_some() {
                let (records, inputs) = (
                    counted(checkpoint.tally.records, "record"),
                    counted(checkpoint.unfinished().count() as u64, "input"),
                );
                writeln!(
                    out,
                    "The run is still going, or was stopped. --resume would start in epoch {}, after {records}, with {inputs} to read.",
                    checkpoint.epoch
                )?;
            }
        }
        Ok(())
    }
}
