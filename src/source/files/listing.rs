//! The files and objects that are there now.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::names::{file_name, lineages};
use crate::error::{Error, ErrorKind};
use crate::input::{self, InputFile, Passed, Selection};
use crate::remote::{Buckets, Object, is_object};
use crate::source::{is_topic, is_url};
use crate::store::{Checkpoint, FileVersion};

#[derive(Clone, Debug)]
pub struct Listed {
    pub file: InputFile,
    pub version: FileVersion,
    /// False for a file that the call does not name, and that is listed only because a known input may have become it.
    pub is_input: bool,
}

pub struct Lister<'a> {
    pub run: &'a Checkpoint,
    pub output: &'a Path,
    pub selection: &'a Selection,
    pub buckets: &'a Buckets,
    pub notice: &'a dyn Fn(String),
}

/// A root as the user wrote it, where that still leads to the same place, so that new files are named alike.
fn spelling(root: &InputFile) -> PathBuf {
    let as_written = Path::new(&root.name).canonicalize().is_ok_and(|path| path == root.path);
    if as_written { PathBuf::from(&root.name) } else { root.path.clone() }
}

impl Lister<'_> {
    /// A file may be missing for a while, as a log is during its rotation. A missing folder would look like one with
    /// nothing new, for ever.
    fn check_missing(&self, root: &InputFile) -> Result<(), Error> {
        let name = &root.name;
        if self.run.inputs.iter().any(|input| input.source.name == *name || input.source.path == root.path) {
            (self.notice)(format!("the input {name} is not there"));
            return Ok(());
        }
        let message = format!(
            "the input {name} is missing from {}\nPut it back, name its new place, or add --retire {name} to go on without it.",
            root.path.parent().unwrap_or(&root.path).display()
        );
        Err(Error::new(ErrorKind::Input, message))
    }

    fn objects(&self, root: &InputFile) -> Result<Vec<Listed>, Error> {
        let address = self.buckets.address(&root.path)?;
        let mut objects = address.bucket.list(&address.key)?;
        let in_folder = !objects.is_empty() || address.key.is_empty();
        if !in_folder {
            objects.extend(address.bucket.find(&address.key)?);
        }
        if objects.is_empty() {
            (self.notice)(format!("there is no object at or below {}", root.name));
        }
        // A published run has its pool before any other file.
        let runs: Vec<String> =
            objects.iter().filter_map(|object| object.key.strip_suffix("pool.bin")).map(Into::into).collect();
        let (mut listed, mut passed) = (Vec::new(), BTreeMap::<Passed, BTreeSet<String>>::new());
        // An empty object holds no record, and mostly stands for a folder.
        for Object { key, bytes, modified, tag } in objects.into_iter().filter(|object| object.bytes > 0) {
            let (name, below) = (address.url(&key), key.get(address.key.len()..).unwrap_or_default());
            if let Some(run) = runs.iter().find(|&run| (run.is_empty() || run.ends_with('/')) && key.starts_with(run)) {
                passed.entry(Passed::OtherRun).or_default().insert(address.url(run));
            } else if let Some(reason) = self.selection.passes_path(below.trim_start_matches('/')).filter(|_| in_folder)
            {
                passed.entry(reason).or_default().insert(name);
            } else {
                let version =
                    FileVersion { bytes, modified: (modified, 0), changed: (modified, 0), inode: tag, born: None };
                listed.push(Listed {
                    file: InputFile { path: name.clone().into(), name, in_folder },
                    version,
                    is_input: true,
                });
            }
        }
        let mut verdicts =
            input::companions(&listed.iter().map(|object| &*object.file.name).collect::<Vec<_>>()).into_iter();
        listed.retain(|Listed { file, .. }| {
            let is_known = || self.run.inputs.iter().any(|input| input.source.path == file.path);
            let reason = verdicts.next().flatten().filter(|_| !is_known());
            reason.map(|reason| passed.entry(reason).or_default().insert(file.name.clone())).is_none()
        });
        passed.into_iter().for_each(|(reason, names)| (self.notice)(reason.notice(&Vec::from_iter(names))));
        Ok(listed)
    }

    /// Where known inputs may be without being named: under rotated names beside a file that is named by itself, and
    /// wherever an earlier call has left one unfinished.
    fn relatives(&self) -> Vec<PathBuf> {
        let mut named = BTreeMap::<&Path, HashSet<String>>::new();
        for root in self.run.roots.iter().filter(|root| !is_url(&root.path) && !root.path.is_dir()) {
            named.entry(root.path.parent().unwrap_or(&root.path)).or_default().insert(file_name(&root.path).into());
        }
        let mut paths = Vec::new();
        for (folder, names) in named.iter().filter(|_| !self.run.inputs.is_empty()) {
            let beside = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
            paths.extend(beside.filter(|path| lineages(&file_name(path)).iter().any(|name| names.contains(name))));
        }
        paths.sort();
        let unfinished = self.run.inputs.iter().filter(|input| !input.finished && input.is_file());
        let is_excluded = |path: &Path| {
            let mut below = self.run.roots.iter().filter_map(|root| path.strip_prefix(&root.path).ok());
            below.any(|below| self.selection.passes_path(&below.to_string_lossy()) == Some(Passed::Excluded))
        };
        let unfinished = unfinished
            .filter(|input| input.is_started() || !input.source.in_folder || !is_excluded(&input.source.path));
        paths.extend(unfinished.map(|input| input.source.path.clone()));
        paths
    }

    /// In the order of the roots, and within a folder in that of the names.
    pub fn list(&self) -> Result<Vec<Listed>, Error> {
        let present = self.run.inputs.iter().filter(|input| !input.is_gone);
        let known: HashSet<&Path> = present.map(|input| &*input.source.path).collect();
        let (mut local, mut objects) = (Vec::new(), Vec::new());
        for root in self.run.roots.iter().filter(|root| !is_topic(&root.path)) {
            if is_object(&root.path) {
                objects.extend(self.objects(root)?);
            } else if root.path.exists() {
                local.push(spelling(root));
            } else {
                self.check_missing(root)?;
            }
        }
        let listing = input::discover_new(&local, Some(self.output), self.selection, &|path| known.contains(path));
        // A root that has gone this very moment is found missing by the next look.
        let is_whole = || local.iter().all(|root| root.exists());
        let listing =
            listing.map_err(|error| if is_whole() { Error::from(error) } else { Error::from(error).transient() })?;
        listing.notices.into_iter().for_each(self.notice);

        let relative =
            |path: PathBuf| (InputFile { name: path.to_string_lossy().into(), path, in_folder: false }, false);
        let named = listing.sources.into_iter().map(|file| (file, true));
        let (mut listed, mut paths, mut links) = (Vec::<Listed>::new(), HashSet::new(), Vec::new());
        // A file with several hard links is read by one of them, and by the one that the run knows if there is one.
        let mut places: HashMap<(u64, u64), usize> = HashMap::new();
        for (file, is_input) in named.chain(self.relatives().into_iter().map(relative)) {
            if is_object(&file.path) && !self.run.roots.iter().any(|root| file.path.starts_with(&root.path)) {
                objects.extend(self.objects(&file)?.into_iter().map(|object| Listed { is_input: false, ..object }));
            }
            let found = file.path.metadata().ok().filter(|found| found.is_file() && paths.insert(file.path.clone()));
            let Some(found) = found else { continue };
            let mut entry = Listed { version: FileVersion::from(&found), file, is_input };
            let first = if found.nlink() > 1 {
                *places.entry((found.dev(), found.ino())).or_insert(listed.len())
            } else {
                listed.len()
            };
            match listed.get_mut(first) {
                Some(first) if !known.contains(&*entry.file.path) => {
                    links.push(format!("{} as {}", entry.file.name, first.file.name))
                }
                Some(first) if !known.contains(&*first.file.path) => {
                    std::mem::swap(first, &mut entry);
                    links.push(format!("{} as {}", entry.file.name, first.file.name));
                }
                _ => listed.push(entry),
            }
        }
        if !links.is_empty() {
            (self.notice)(Passed::Repeated.notice(&links));
        }
        listed.extend(objects.into_iter().filter(|object| paths.insert(object.file.path.clone())));
        Ok(listed)
    }
}
