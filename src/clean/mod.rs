//! Writes the inputs of a run of documents again, without the duplicates.
//!
//! ```text
//! verdicts ─── names ─── copying ─── staging
//! what is      where     one input   all appear together,
//! dropped      each goes             once all are whole
//! ```

mod copying;
mod encoder;
mod names;
mod staging;
mod verdicts;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use self::copying::Copier;
use self::staging::Staging;
pub use self::verdicts::Survivor;
use self::verdicts::Verdicts;
use crate::error::{Error, ErrorKind};
use crate::input::{REJECTED, ReadOptions};
use crate::metrics::Metrics;
use crate::parallel;
use crate::query::input_name;
use crate::remote::Buckets;
use crate::source::Original;
use crate::store::{Checkpoint, EpochView, InputState, Run};

pub struct Cleaning {
    pub run: PathBuf,
    pub out: PathBuf,
    pub survivor: Survivor,
    pub annotates: bool,
    pub against: Option<PathBuf>,
    /// Once this is set, the cleaning fails soon.
    pub stop: Arc<AtomicBool>,
}

/// What became of the records.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cleaned {
    pub files: u64,
    pub kept: u64,
    pub duplicates: u64,
    /// Those that match a document of the other run.
    pub matches: u64,
    /// Malformed and filtered items, which the run has not compared. They stay, and are not counted as kept.
    pub others: u64,
}

/// The newest epoch of a run of whole documents.
fn open(path: &Path) -> Result<(Run, Checkpoint), Error> {
    let run = Run::open(path)?;
    if !run.settings.is_documents() || run.settings.passage.is_some() {
        return Err(Error::usage(format!(
            "clean needs a run with --key doc and without --passage, and {} is none",
            path.display()
        )));
    }
    let checkpoint = run.folder.checkpoint()?;
    Ok((run, checkpoint))
}

/// The epoch that has every record of the checkpoint.
fn last_epoch(run: &Run, checkpoint: &Checkpoint) -> Result<EpochView, Error> {
    let is_finished = checkpoint.open.is_none() && checkpoint.unfinished().next().is_none();
    let last = checkpoint
        .epoch
        .previous()
        .filter(|last| is_finished && run.folder.epochs().is_ok_and(|all| all.contains(last)));
    let Some(last) = last else {
        let advice = "is not finished; wait for it, or go on with `streamsig run --resume`";
        return Err(Error::new(ErrorKind::NotFound, format!("the run in {} {advice}", run.folder.path().display())));
    };
    Ok(run.view(run.folder.manifest(last)?)?)
}

/// The inputs that are written again.
fn inputs<'a>(checkpoint: &'a Checkpoint, notice: &dyn Fn(String)) -> Result<Vec<&'a InputState>, Error> {
    let mut inputs = Vec::new();
    for input in checkpoint.inputs.iter().filter(|input| input.is_started() || input.is_file() && !input.is_gone) {
        let name = input_name(input);
        if input.is_retired {
            notice(format!("{name} is retired, so it is not written, and no document is dropped for a copy in it"));
        } else if !input.is_file() || input.source.is_copy() {
            let remedy = "Save it to a file and run on that, or filter it by `streamsig clusters --drop --places`";
            return Err(Error::new(
                ErrorKind::Input,
                format!("{name} came from a pipe, a topic or a program, and cannot be written again\n{remedy}"),
            ));
        } else if input.is_gone {
            let remedy = "Put it back, or resume with --retire if it is not wanted";
            return Err(Error::new(
                ErrorKind::InputChanged,
                format!("{name} has gone since the run read it\n{remedy}"),
            ));
        } else {
            if input.read.waits {
                notice(format!("the last line of {name} has no end, so the run has not read it yet; it is kept"));
            }
            inputs.push(input);
        }
    }
    Ok(inputs)
}

impl Cleaning {
    /// `metrics` shows how many bytes have been read. If anything fails, no file appears.
    pub fn run(&self, metrics: &Arc<Metrics>, notice: &dyn Fn(String)) -> Result<Cleaned, Error> {
        let ((run, checkpoint), buckets) = (open(&self.run)?, Buckets::default());
        let view = last_epoch(&run, &checkpoint)?;
        if view.manifest.search.is_none() && self.against.is_none() {
            return Err(Error::usage(
                "this run has --search none, so it knows no duplicates; only --against can drop anything",
            ));
        }
        let inputs = inputs(&checkpoint, notice)?;
        parallel::try_map(&inputs, |input| Original::open(input, &buckets).map(drop))?;
        let names = names::below_output(&inputs, &checkpoint.roots)?;
        let mut staging = Staging::new(&self.out, &names, &inputs)?;
        if let Some(root) = checkpoint.roots.iter().find(|root| staging.is_within(&root.path)) {
            notice(format!(
                "{} lies in the input folder {}, so a resume would read it too",
                self.out.display(),
                root.name
            ));
        }

        let other = self.against.as_deref().map(open).transpose()?;
        let other = other.map(|(run, _)| run.view(run.manifest(None)?)).transpose()?;
        let verdicts = Verdicts::new(&view, &inputs, self.survivor, other.as_ref())?;
        metrics.start_pass(inputs.iter().map(|input| input.stamp.bytes).sum(), false);
        let copier = Copier {
            options: ReadOptions::of(&run.settings),
            buckets,
            verdicts: &verdicts,
            annotates: self.annotates,
            metrics,
            stop: &self.stop,
        };
        // The largest go first, so that no thread is left with one at the end.
        let mut order: Vec<usize> = (0..inputs.len()).collect();
        order.sort_by_key(|&at| std::cmp::Reverse(inputs[at].stamp.bytes));
        let has_failed = AtomicBool::new(false);
        let written = parallel::try_map(&order, |&at| {
            if has_failed.load(Ordering::Relaxed) {
                return Ok(None);
            }
            let outcome = copier.copy(inputs[at], &staging.path(at), &self.out.join(&names[at]));
            has_failed.fetch_or(outcome.is_err(), Ordering::Relaxed);
            outcome.map(|is_written| is_written.then_some(at))
        })?;
        let written: Vec<(usize, &Path)> = written.into_iter().flatten().map(|at| (at, &*names[at])).collect();
        staging.commit(&written)?;

        let items: u64 = inputs.iter().map(|input| input.read.items).sum();
        let others = if inputs.len() == checkpoint.inputs.len() {
            items.saturating_sub(checkpoint.closed.records)
        } else {
            checkpoint.closed.skipped.get(REJECTED).copied().unwrap_or(0).min(items)
        };
        let (duplicates, matches) = verdicts.dropped();
        let kept = items.saturating_sub(others + duplicates + matches);
        Ok(Cleaned { files: written.len() as u64, kept, duplicates, matches, others })
    }
}
