//! Compares the files that are there with those that the run knows: which are new, have grown, have moved or have
//! changed.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::feed::open_at;
use super::{Job, Observer, RunError};
use crate::input::{self, Position, ReadOptions, Source};
use crate::job::Settings;
use crate::store::{Checkpoint, InputState, Stamp};

/// A followed file is read once it has stayed the same for this long.
const SETTLE: Duration = Duration::from_millis(900);

/// The new state of some inputs, by number. Numbers past the last are new inputs, in order.
pub type Admissions = Vec<(usize, InputState)>;

/// Whether a file still holds both what `input` read of it and what lies before `other`.
pub fn holds_both(input: &InputState, other: Position, settings: &Settings) -> bool {
    [input.read, other].into_iter().all(|read| open_at(&input.source, read, &ReadOptions::of(settings)).is_ok())
}

#[derive(Default)]
pub struct Admitter {
    /// When following: the files that have changed, and since when each has had its stamp.
    settling: HashMap<PathBuf, (Stamp, Instant)>,
    told: HashSet<String>,
}

/// The roots as the user wrote them, where that still leads to the same place, so that new files are named alike.
pub fn root_paths(state: &Checkpoint) -> Vec<PathBuf> {
    let spelling = |root: &Source| {
        let as_written = Path::new(&root.name).canonicalize().is_ok_and(|path| path == root.path);
        if as_written { PathBuf::from(&root.name) } else { root.path.clone() }
    };
    state.roots.iter().filter(|root| root.path.exists()).map(spelling).collect()
}

impl Admitter {
    pub fn survey(&mut self, job: &Job, state: &Checkpoint, observer: &Observer) -> Result<Admissions, RunError> {
        let options = ReadOptions::of(&job.settings);
        let files = || state.inputs.iter().enumerate().filter(|(_, input)| !input.is_stream);
        let known: HashMap<&Path, usize> = files().map(|(number, input)| (&*input.source.path, number)).collect();
        let listing =
            input::discover_new(&root_paths(state), Some(job.folder.path()), &|path| known.contains_key(path))?;
        listing
            .notices
            .into_iter()
            .filter(|notice| self.told.insert(notice.clone()))
            .for_each(|notice| observer.notice(notice));
        let listed: HashSet<&Path> = listing.sources.iter().map(|source| &*source.path).collect();
        let mut unlisted: HashMap<_, Vec<usize>> = HashMap::new();
        for (number, input) in files().filter(|(_, input)| input.is_started() && !listed.contains(&*input.source.path))
        {
            unlisted.entry((input.source.path.file_name(), input.stamp.bytes)).or_default().push(number);
        }

        let (mut admissions, mut settling, mut next) = (Admissions::new(), HashMap::new(), state.inputs.len());
        let mut moved = HashSet::new();
        for source in &listing.sources {
            let Ok(stamp) = Stamp::of(&source.path) else { continue };
            let number = known.get(&*source.path).copied();
            if number.is_some_and(|number| state.inputs[number].stamp == stamp) {
                continue;
            }
            let since =
                self.settling.get(&source.path).filter(|seen| seen.0 == stamp).map_or_else(Instant::now, |seen| seen.1);
            if job.follows() && since.elapsed() < SETTLE {
                settling.insert(source.path.clone(), (stamp, since));
                continue;
            }
            if let Some(number) = number {
                open_at(source, state.inputs[number].read, &options)?;
                admissions.push((number, InputState { stamp, finished: false, ..state.inputs[number].clone() }));
                continue;
            }
            let mut twins = unlisted.get(&(source.path.file_name(), stamp.bytes)).into_iter().flatten().copied();
            match twins
                .find(|&twin| !moved.contains(&twin) && open_at(source, state.inputs[twin].read, &options).is_ok())
            {
                Some(twin) => {
                    let old = &state.inputs[twin];
                    observer.notice(format!("{} was read before, as {}", source.name, old.source.path.display()));
                    admissions.push((
                        twin,
                        InputState {
                            source: Source { path: source.path.clone(), ..old.source.clone() },
                            stamp,
                            ..old.clone()
                        },
                    ));
                    moved.insert(twin);
                }
                None => {
                    admissions.push((next, InputState::new(source.clone(), stamp)));
                    next += 1;
                }
            }
        }
        self.settling = settling;

        for (number, input) in
            files().filter(|(number, input)| !input.finished && !moved.contains(number) && !input.source.path.exists())
        {
            if input.is_started() {
                return Err(RunError::Gone(input.source.name.clone()));
            }
            observer.notice(format!("{} has gone before any of it was read, and is left out", input.source.name));
            admissions.push((number, InputState { finished: true, stretches: Vec::new(), ..input.clone() }));
        }
        Ok(admissions)
    }
}
