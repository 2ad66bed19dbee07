//! Files and folders. Each file is a split.
//!
//! Discovery compares the files that are there with those that the run knows, and tells which are new, have grown,
//! have moved or have changed.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::task::Waker;

use super::{Discovered, Next, Source, SplitReader, changed, read_batch};
use crate::error::{Error, ErrorKind};
use crate::input::{self, InputFile, Position, ReadOptions, Reader};
use crate::settings::Settings;
use crate::store::{Checkpoint, FileVersion, InputState};

/// Opens an input after the part that has been read, and makes sure that this part is as it was.
fn open_at(source: &InputFile, read: Position, options: &ReadOptions) -> Result<Reader, Error> {
    let mut reader = Reader::open(source, options)?;
    if reader.skip_to(read)? { Ok(reader) } else { Err(changed(&source.name)) }
}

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

pub struct FileSource {
    options: ReadOptions,
    /// The run's own folder, which is never read.
    output: PathBuf,
    /// The notices that have been given, since discovery may be repeated.
    told: Mutex<HashSet<String>>,
}

struct FileReader {
    reader: Reader,
    name: String,
    options: ReadOptions,
}

impl SplitReader for FileReader {
    fn read(&mut self, most_records: u64) -> Result<Next, Error> {
        Ok(read_batch(&mut self.reader, most_records, &self.name, &self.options)?.map_or(Next::Ended, Next::Batch))
    }

    fn position(&self) -> Position {
        self.reader.position()
    }

    fn bytes_read(&self) -> u64 {
        self.reader.bytes_read()
    }
}

impl Source for FileSource {
    fn is_replayable(&self) -> bool {
        true
    }

    fn discover(&self, run: &Checkpoint, notice: &dyn Fn(String)) -> Result<Discovered, Error> {
        self.discover_ready(run, notice, |_, _| true)
    }

    fn open(&self, split: &InputState, _: &Waker) -> Result<Box<dyn SplitReader>, Error> {
        let reader = open_at(&split.source, split.read, &self.options)?;
        Ok(Box::new(FileReader { reader, name: split.source.name.clone(), options: self.options.clone() }))
    }
}

/// The roots as the user wrote them, where that still leads to the same place, so that new files are named alike.
pub fn root_paths(state: &Checkpoint) -> Vec<PathBuf> {
    let spelling = |root: &InputFile| {
        let as_written = Path::new(&root.name).canonicalize().is_ok_and(|path| path == root.path);
        if as_written { PathBuf::from(&root.name) } else { root.path.clone() }
    };
    state.roots.iter().filter(|root| root.path.exists()).map(spelling).collect()
}

impl FileSource {
    pub fn new(options: ReadOptions, output: &Path) -> Self {
        Self { options, output: output.into(), told: Mutex::default() }
    }

    /// Discovers the files that pass `is_ready`, which is asked only about those that are new or have changed.
    pub(super) fn discover_ready(
        &self,
        state: &Checkpoint,
        notice: &dyn Fn(String),
        mut is_ready: impl FnMut(&Path, FileVersion) -> bool,
    ) -> Result<Discovered, Error> {
        let files = || state.inputs.iter().enumerate().filter(|(_, input)| !input.is_stream);
        let known: HashMap<&Path, usize> = files().map(|(number, input)| (&*input.source.path, number)).collect();
        let listing = input::discover_new(&root_paths(state), Some(&self.output), &|path| known.contains_key(path))?;
        let mut told = self.told.lock().unwrap_or_else(PoisonError::into_inner);
        listing.notices.into_iter().filter(|text| told.insert(text.clone())).for_each(notice);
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

        let (mut discovered, mut unready, mut found) = (Discovered::new(), HashSet::new(), HashSet::new());
        let mut strangers = Vec::new();
        for &(source, stamp) in &listed {
            let number = known.get(&*source.path).copied();
            if number.is_some_and(|number| state.inputs[number].stamp == stamp) {
                continue;
            }
            if !is_ready(&source.path, stamp) {
                unready.insert(stamp.inode);
                continue;
            }
            let continues = |number: usize| open_at(source, state.inputs[number].read, &self.options).map(|_| number);
            let own = number.filter(|number| !found.contains(number)).map(continues);
            let twins = likenesses(source, stamp).into_iter().filter_map(|mark| away.get(&mark)).flatten().copied();
            // Any file continues one of which nothing was read.
            let proven = matches!(own, Some(Ok(number)) if state.inputs[number].is_started());
            let twin = twins.filter(|twin| !proven && !found.contains(twin)).find(|&twin| continues(twin).is_ok());
            if let (Some(&Ok(number)), None) = (own.as_ref(), twin) {
                discovered.push((Some(number), InputState { stamp, finished: false, ..state.inputs[number].clone() }));
                found.insert(number);
                continue;
            }
            let Some(twin) = twin else {
                strangers.push((source, stamp, number.zip(own.and_then(Result::err))));
                continue;
            };
            let old = &state.inputs[twin];
            notice(format!("{} was read before, as {}", source.name, old.source.path.display()));
            let source = InputFile { path: source.path.clone(), ..old.source.clone() };
            let finished = old.finished && old.stamp.bytes == stamp.bytes;
            discovered.push((Some(twin), InputState { source, stamp, finished, ..old.clone() }));
            found.insert(twin);
        }
        // Another file may stand in a known one's place only if that has turned up elsewhere, as when a log is rotated.
        for (source, stamp, displaced) in strangers {
            if let Some((number, changed)) = displaced.filter(|(number, _)| !found.contains(number)) {
                if unready.contains(&state.inputs[number].stamp.inode) {
                    continue;
                }
                return Err(changed);
            }
            discovered.push((None, InputState::new(source.clone(), stamp)));
        }

        for (number, input) in
            files().filter(|(number, input)| !input.finished && !found.contains(number) && !input.source.path.exists())
        {
            if input.is_started() {
                let advice = "put it back, or run again into a new folder";
                let message = format!("{} was read in part and is now missing; {advice}", input.source.name);
                return Err(Error::new(ErrorKind::InputChanged, message));
            }
            notice(format!("{} has gone before any of it was read, and is left out", input.source.name));
            discovered.push((Some(number), InputState { finished: true, stretches: Vec::new(), ..input.clone() }));
        }
        Ok(discovered)
    }
}
