//! Compares the files that are there with those that the run knows: which are new, have grown, have moved or have
//! changed.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::feed::open_at;
use super::{Job, Observer, RunError};
use crate::input::{self, InputFile, Position, ReadOptions};
use crate::settings::Settings;
use crate::store::{Checkpoint, FileVersion, InputState};

/// A followed file is read once it has stayed the same for this long.
const SETTLE: Duration = Duration::from_millis(900);

/// The new state of some inputs, by number. Numbers past the last are new inputs, in order.
pub type Admissions = Vec<(usize, InputState)>;

/// Whether a file still holds both what `input` read of it and what lies before `other`.
pub fn holds_both(input: &InputState, other: Position, settings: &Settings) -> bool {
    [input.read, other].into_iter().all(|read| open_at(&input.source, read, &ReadOptions::of(settings)).is_ok())
}

/// What a file keeps when it is renamed, moved to another disk, or copied to another folder.
#[derive(PartialEq, Eq, Hash)]
enum Likeness<'a> {
    Inode(u64),
    Modified(u64, (i64, i64)),
    Name(u64, Option<&'a OsStr>),
}

fn likenesses(source: &InputFile, stamp: FileVersion) -> [Likeness<'_>; 3] {
    [
        Likeness::Inode(stamp.inode),
        Likeness::Modified(stamp.bytes, stamp.modified),
        Likeness::Name(stamp.bytes, source.path.file_name()),
    ]
}

#[derive(Default)]
pub struct Admitter {
    /// When following: the files that have changed, and since when each has had its stamp.
    settling: HashMap<PathBuf, (FileVersion, Instant)>,
    told: HashSet<String>,
}

/// The roots as the user wrote them, where that still leads to the same place, so that new files are named alike.
pub fn root_paths(state: &Checkpoint) -> Vec<PathBuf> {
    let spelling = |root: &InputFile| {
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
        let stamped = listing.sources.iter().filter_map(|source| Some((source, FileVersion::of(&source.path).ok()?)));
        let listed: Vec<(&InputFile, FileVersion)> = stamped.collect();
        let inodes: HashMap<&Path, u64> = listed.iter().map(|(source, stamp)| (&*source.path, stamp.inode)).collect();
        let mut away: HashMap<Likeness<'_>, Vec<usize>> = HashMap::new();
        for (number, input) in files() {
            if input.is_started() && inodes.get(&*input.source.path) != Some(&input.stamp.inode) {
                likenesses(&input.source, input.stamp)
                    .into_iter()
                    .for_each(|mark| away.entry(mark).or_default().push(number));
            }
        }

        let (mut admissions, mut settling, mut found) = (Admissions::new(), HashMap::new(), HashSet::new());
        let mut strangers = Vec::new();
        for &(source, stamp) in &listed {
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
            let continues = |number: usize| open_at(source, state.inputs[number].read, &options).map(|_| number);
            let own = number.filter(|number| !found.contains(number)).map(continues);
            let twins = likenesses(source, stamp).into_iter().filter_map(|mark| away.get(&mark)).flatten().copied();
            // Any file continues one of which nothing was read.
            let proven = matches!(own, Some(Ok(number)) if state.inputs[number].is_started());
            let twin = twins.filter(|twin| !proven && !found.contains(twin)).find(|&twin| continues(twin).is_ok());
            if let (Some(&Ok(number)), None) = (own.as_ref(), twin) {
                admissions.push((number, InputState { stamp, finished: false, ..state.inputs[number].clone() }));
                found.insert(number);
                continue;
            }
            let Some(twin) = twin else {
                strangers.push((source, stamp, number.zip(own.and_then(Result::err))));
                continue;
            };
            let old = &state.inputs[twin];
            observer.notice(format!("{} was read before, as {}", source.name, old.source.path.display()));
            let source = InputFile { path: source.path.clone(), ..old.source.clone() };
            let finished = old.finished && old.stamp.bytes == stamp.bytes;
            admissions.push((twin, InputState { source, stamp, finished, ..old.clone() }));
            found.insert(twin);
        }
        // Another file may stand in a known one's place only if that has turned up elsewhere, as when a log is rotated.
        let mut next = state.inputs.len();
        for (source, stamp, displaced) in strangers {
            if let Some((number, changed)) = displaced.filter(|(number, _)| !found.contains(number)) {
                let inode = state.inputs[number].stamp.inode;
                if settling.values().any(|(other, _)| other.inode == inode) {
                    continue;
                }
                return Err(changed);
            }
            admissions.push((next, InputState::new(source.clone(), stamp)));
            next += 1;
        }
        self.settling = settling;

        for (number, input) in
            files().filter(|(number, input)| !input.finished && !found.contains(number) && !input.source.path.exists())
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
