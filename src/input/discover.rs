//! From the paths that the user gave to the files that are read.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::compression::{Head, inner_name};
use super::detect;
use super::error::InputError;
use super::selection::{Passed, PassedOver, Selection, companions, printable_name};

/// How much of a file shows whether it is binary.
const HEAD: u64 = 8 << 10;

/// The start of the name of a temporary folder, into which a program has written its table or list for one call.
pub const COPIES: &str = ".streamsig-records-";

/// One input file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InputFile {
    /// Canonical, except for a pipe.
    #[serde(with = "any_path")]
    pub path: PathBuf,
    /// As the user would write it: the argument, joined with the path below it.
    pub name: String,
    pub in_folder: bool,
}

impl InputFile {
    /// Whether it is in a folder of [`COPIES`]. Such a file goes by its own name alone, so that its records get the same ids
    /// in every call.
    pub fn is_copy(&self) -> bool {
        self.path
            .parent()
            .and_then(Path::file_name)
            .is_some_and(|name| name.as_encoded_bytes().starts_with(COPIES.as_bytes()))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    pub sources: Vec<InputFile>,
    pub notices: Vec<String>,
}

/// Lists files in the order given, and folders recursively in name order. The folder `output` is never entered.
pub fn discover(paths: &[PathBuf], output: Option<&Path>, selection: &Selection) -> Result<Listing, InputError> {
    discover_new(paths, output, selection, &|_| false)
}

/// Like [`discover`], but a file whose canonical path is `known` is listed without being opened.
pub fn discover_new(
    paths: &[PathBuf],
    output: Option<&Path>,
    selection: &Selection,
    known: &dyn Fn(&Path) -> bool,
) -> Result<Listing, InputError> {
    let exclude = output.and_then(|folder| folder.canonicalize().ok());
    let (seen, sources, passed) = Default::default();
    let mut walk = Walk { exclude, selection, known, seen, sources, passed, root: PathBuf::new() };
    for path in paths {
        walk.argument(path)?;
    }
    for file in walk.sources.iter_mut().filter(|file| file.is_copy()) {
        file.name = file.path.file_name().unwrap_or_default().to_string_lossy().into();
    }
    Ok(Listing { sources: walk.sources, notices: walk.passed.notices().collect() })
}

struct Walk<'a> {
    exclude: Option<PathBuf>,
    selection: &'a Selection,
    /// The argument that is being walked.
    root: PathBuf,
    known: &'a dyn Fn(&Path) -> bool,
    /// The canonical paths of the files listed and the folders entered.
    seen: HashSet<PathBuf>,
    sources: Vec<InputFile>,
    passed: PassedOver,
}

impl Walk<'_> {
    fn argument(&mut self, path: &Path) -> Result<(), InputError> {
        let failed = |error| InputError::open(&name_of(path), &error);
        let kind = fs::metadata(path).map_err(failed)?;
        let descriptor = ["/dev/fd", "/dev/stdin", "/proc/self/fd"].iter().any(|start| path.starts_with(start));
        if kind.is_dir() {
            let first = self.sources.len();
            self.root = path.into();
            self.folder(path, &path.canonicalize().map_err(failed)?)?;
            self.pass_companions(first);
            Ok(())
        } else {
            let real = if kind.is_file() && !descriptor { path.canonicalize().map_err(failed)? } else { path.into() };
            self.list(path, real, false);
            Ok(())
        }
    }

    /// Takes the cards and the like out of the sources from `first` on, unless the run has them already.
    fn pass_companions(&mut self, first: usize) {
        let found = self.sources.split_off(first);
        let verdicts = companions(&found.iter().map(|file| &*file.name).collect::<Vec<_>>());
        for (file, verdict) in found.into_iter().zip(verdicts) {
            match verdict.filter(|_| !(self.known)(&file.path)) {
                Some(reason) => {
                    self.seen.remove(&file.path);
                    self.passed.note(reason, file.name);
                }
                None => self.sources.push(file),
            }
        }
    }

    fn folder(&mut self, path: &Path, real: &Path) -> Result<(), InputError> {
        if self.exclude.as_deref() == Some(real) {
            self.pass(Passed::Output, path);
            return Ok(());
        }
        if !self.seen.insert(real.into()) {
            self.pass(Passed::Repeated, path);
            return Ok(());
        }
        let mut entries = match fs::read_dir(real).and_then(Iterator::collect::<io::Result<Vec<_>>>) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            entries => entries.map_err(|error| InputError::open(&name_of(path), &error))?,
        };
        let holds = |name: &str| entries.iter().any(|entry| entry.file_name() == name);
        // A run that is only just starting has no settings yet.
        if holds("run.json") && (holds("pool.bin") || holds("epochs")) || holds("lock") && holds("pool.bin") {
            self.pass(Passed::OtherRun, path);
            return Ok(());
        }
        if holds("_delta_log") {
            check_delta_log(path, &real.join("_delta_log"))?;
        }
        entries.sort_by_cached_key(fs::DirEntry::file_name);
        entries.iter().try_for_each(|entry| self.entry(&path.join(entry.file_name()), entry))
    }

    fn entry(&mut self, path: &Path, entry: &fs::DirEntry) -> Result<(), InputError> {
        let target = match entry.file_type() {
            Ok(kind) if !kind.is_symlink() => Ok((entry.path(), kind)),
            _ => entry.path().canonicalize().and_then(|real| Ok((real.clone(), fs::metadata(real)?.file_type()))),
        };
        let is_folder = target.as_ref().is_ok_and(|(_, kind)| kind.is_dir());
        let below = name_of(path.strip_prefix(&self.root).unwrap_or(path));
        if let Some(reason) = self.selection.passes(&below, is_folder) {
            self.pass(reason, path);
            return Ok(());
        }
        match target {
            Ok((real, _)) if self.exclude.as_ref().is_some_and(|output| real.starts_with(output)) => {
                self.pass(Passed::Output, path);
            }
            Ok((real, kind)) if kind.is_dir() => self.folder(path, &real)?,
            Ok((real, kind)) if kind.is_file() && (self.known)(&real) => self.list(path, real, true),
            Ok((real, kind)) if kind.is_file() => match is_binary(&real, &below) {
                Ok(true) => self.pass(Passed::Binary, path),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                // Any other failure is reported when the file is read.
                _ => self.list(path, real, true),
            },
            _ => self.pass(Passed::Special, path),
        }
        Ok(())
    }

    fn list(&mut self, path: &Path, real: PathBuf, in_folder: bool) {
        if self.seen.insert(real.clone()) {
            self.sources.push(InputFile { path: real, name: name_of(path), in_folder });
        } else {
            self.pass(Passed::Repeated, path);
        }
    }

    fn pass(&mut self, reason: Passed, path: &Path) {
        self.passed.note(reason, name_of(path));
    }
}

/// Whether a file that was merely found in a folder can be passed over.
fn is_binary(path: &Path, name: &str) -> io::Result<bool> {
    let head = Head::read(Box::new(File::open(path)?), HEAD)?;
    Ok(!head.is_damaged
        && (head.is_compressed || inner_name(name) == name)
        && detect::is_stray_binary(name, &head.bytes))
}

/// A Delta Lake table keeps the files that it has replaced, so reading all would count their rows again.
fn check_delta_log(table: &Path, log: &Path) -> Result<(), InputError> {
    let has_removed = |entry: fs::DirEntry| match entry.path().extension() {
        Some(extension) if extension == "json" => {
            fs::read(entry.path()).is_ok_and(|actions| memchr::memmem::find(&actions, b"{\"remove\":").is_some())
        }
        _ => false,
    };
    if fs::read_dir(log).into_iter().flatten().flatten().any(has_removed) {
        let cause = "it is a Delta Lake table that has replaced some of its files\nWrite it out as plain Parquet first, or \
                     name the files that are current.";
        return Err(InputError::Open { file: name_of(table), cause: cause.into() });
    }
    Ok(())
}

fn name_of(path: &Path) -> String {
    printable_name(path.as_os_str().as_encoded_bytes())
}

/// A path as a string where the format is for people and the path is UTF-8, and otherwise as its bytes.
mod any_path {
    use std::path::{Path, PathBuf};

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Readable {
        Text(String),
        Bytes(Vec<u8>),
    }

    pub fn serialize<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
        match path.to_str() {
            Some(text) if serializer.is_human_readable() => text.serialize(serializer),
            _ => path.as_os_str().as_encoded_bytes().serialize(serializer),
        }
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<PathBuf, D::Error> {
        if !deserializer.is_human_readable() {
            return Vec::deserialize(deserializer).map(from_bytes);
        }
        Ok(match Readable::deserialize(deserializer)? {
            Readable::Text(text) => text.into(),
            Readable::Bytes(bytes) => from_bytes(bytes),
        })
    }

    #[cfg(unix)]
    fn from_bytes(bytes: Vec<u8>) -> PathBuf {
        <std::ffi::OsString as std::os::unix::ffi::OsStringExt>::from_vec(bytes).into()
    }

    #[cfg(not(unix))]
    fn from_bytes(bytes: Vec<u8>) -> PathBuf {
        String::from_utf8_lossy(&bytes).into_owned().into()
    }
}
