//! Prepares the job that adds up runs made apart. It is an ordinary run whose first epoch is open with their sums.

use std::collections::HashMap;
use std::path::PathBuf;

use super::Prepared;
use super::addend::Addend;
use crate::error::{Error, ErrorKind};
use crate::input::ReadOptions;
use crate::settings::{RunFlags, SettingFlags, Settings, SettingsError};
use crate::sketch::Counters;
use crate::store::{Checkpoint, Folder, InputState, OpenEpoch, Run};

/// Why `run` cannot be added to `first`, if it cannot.
fn objection(run: &Run, first: &Run, state: &Checkpoint) -> Result<Option<String>, Error> {
    let other = first.folder.path().display();
    let ranked_alike = Settings { rank: first.settings.rank, ..run.settings.clone() };
    Ok(Some(if let Some((name, ours, theirs)) = ranked_alike.fixed_difference(&first.settings) {
        format!("it has --{name} {ours}, and {other} has {theirs}")
    } else if run.settings.decay < 1.0 {
        "it has --decay, and sums that decayed apart do not add up".into()
    } else if run.settings.counters != Counters::Exact {
        "it has lossy --counters, which do not add up".into()
    } else if state.open.is_some() || state.unfinished().next().is_some() || !state.has_records() {
        "it is not finished; go on with `streamsig run --resume` first".into()
    } else if run.folder.lists()? != first.folder.lists()? {
        format!("it has other --stopwords or --keys than {other}")
    } else if run.folder.pool(&run.settings)?.values() != first.folder.pool(&first.settings)?.values() {
        format!("it has another pool than {other}")
    } else if run.folder.table(&run.settings)? != first.folder.table(&first.settings)? {
        format!("it has another weight table than {other}; give runs one table with --weights-from")
    } else {
        return Ok(None);
    }))
}

impl Prepared {
    pub fn merge(runs: &[PathBuf], given: SettingFlags, flags: RunFlags) -> Result<Self, Error> {
        let flags = flags.validated()?;
        let runs: Vec<Run> = runs.iter().map(|path| Run::open(path)).collect::<Result<_, _>>()?;
        let (Some(first), Some(out)) = (runs.first(), &flags.out) else {
            return Err(SettingsError("give the runs to merge, and --out".into()).into());
        };
        // A run's epochs must all be ranked and measured alike, but this one has none yet.
        let (jaccard, threshold) = match (given.jaccard, given.threshold) {
            (None, None) => (first.settings.jaccard, first.settings.threshold),
            asked => asked,
        };
        let rank = given.rank.unwrap_or(first.settings.rank);
        let settings = given.resume(&Settings { rank, jaccard, threshold, ..first.settings.clone() })?;
        let (mut merged, mut addends) = (Checkpoint::default(), Vec::new());
        // Inputs are the same if their records are, or if one file has grown between two runs.
        let (mut by_records, mut by_path) = (HashMap::new(), HashMap::new());
        for (number, run) in runs.iter().enumerate() {
            let state = run.folder.checkpoint()?;
            let refuse = |reason| {
                Err(Error::new(ErrorKind::Input, format!("cannot merge {}: {reason}", run.folder.path().display())))
            };
            if let Some(reason) = objection(run, first, &state)? {
                return refuse(reason);
            }
            for input in state.inputs.iter().filter(|input| input.is_started() && input.read.digest != 0) {
                let mut earlier = *by_records.entry((input.read.items, input.read.digest)).or_insert(number);
                let (holder, read) = *by_path.entry(input.source.path.clone()).or_insert((number, input.read));
                let holds_both = || crate::source::holds_both(input, read, &ReadOptions::of(&run.settings));
                if holder != number && (input.is_partition || input.is_file() && holds_both()) {
                    earlier = holder;
                }
                if earlier != number {
                    let other = runs[earlier].folder.path().display();
                    return refuse(format!(
                        "it and {other} read the same input, {}, which would count twice",
                        input.source.name
                    ));
                }
            }
            let first_input = merged.next_input;
            addends.push(Addend { run: run.clone(), sums: state.sums, documents: state.documents, first_input });
            merged.tally.add(&state.closed);
            merged.digest = merged.digest.wrapping_add(state.digest);
            merged.closed_period = merged.closed_period.max(state.closed_period);
            merged.first_period = merged.first_period.into_iter().chain(state.first_period).min();
            merged.next_input += state.next_input;
            merged.inputs.extend(
                state.inputs.into_iter().map(|input| InputState { number: first_input + input.number, ..input }),
            );
        }
        merged.open =
            Some(OpenEpoch { period: merged.closed_period.take().unwrap_or_default(), label: "merged".into() });
        let folder = Folder::new(out);
        let lock = Some(folder.lock()?);
        if folder.holds_work()? {
            return Err(Error::new(
                ErrorKind::Exists,
                format!("{} already holds a run; choose another --out", out.display()),
            ));
        }
        let fresh = Some((first.folder.lists()?, merged));
        let (roots, pipes, records, notices) = Default::default();
        Ok(Self {
            step: None,
            run: Run { folder, settings },
            flags,
            process: 0,
            roots,
            pipes,
            records,
            addends,
            fresh,
            lock,
            notices,
        })
    }
}
