//! From the paths that the user gave to the files that are read.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Write;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::compression::Head;
use super::detect;
use super::error::InputError;

/// How much of a file shows whether it is binary.
const HEAD: u64 = 8 << 10;
/// How many files a notice names.
const MOST_NAMED: usize = 5;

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

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    pub sources: Vec<InputFile>,
    pub notices: Vec<String>,
}

/// Lists files in the order given, and folders recursively in name order. The folder `exclude` is never entered.
pub fn discover(paths: &[PathBuf], exclude: Option<&Path>) -> Result<Listing, InputError> {
    discover_new(paths, exclude, &|_| false)
}

/// Like [`discover`], but a file whose canonical path is `known` is listed without being opened.
pub fn discover_new(
    paths: &[PathBuf],
    exclude: Option<&Path>,
    known: &dyn Fn(&Path) -> bool,
) -> Result<Listing, InputError> {
    let exclude = exclude.and_then(|folder| folder.canonicalize().ok());
    let mut walk = Walk { exclude, known, seen: HashSet::new(), sources: Vec::new(), passed: BTreeMap::new() };
    for path in paths {
        walk.argument(path)?;
    }
    let notices = walk.passed.iter().map(|(reason, names)| reason.notice(names)).collect();
    Ok(Listing { sources: walk.sources, notices })
}

/// Why something that was found is not read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Passed {
    Hidden,
    Binary,
    Special,
    Repeated,
    Output,
    OtherRun,
}

impl Passed {
    pub fn notice(self, names: &[String]) -> String {
        let reason = match self {
            Self::Hidden => "passed over as hidden",
            Self::Binary => "passed over as binary",
            Self::Special => "passed over as a broken link, a pipe or a device",
            Self::Repeated => "named more than once, and read once",
            Self::Output => "passed over as the run's own output",
            Self::OtherRun => "passed over as the folder of a run",
        };
        let named = names[..names.len().min(MOST_NAMED)].join(", ");
        match names.len().saturating_sub(MOST_NAMED) {
            0 => format!("{reason}: {named}"),
            more => format!("{reason}: {named} and {more} more"),
        }
    }
}

struct Walk<'a> {
    exclude: Option<PathBuf>,
    known: &'a dyn Fn(&Path) -> bool,
    /// The canonical paths of the files listed and the folders entered.
    seen: HashSet<PathBuf>,
    sources: Vec<InputFile>,
    passed: BTreeMap<Passed, Vec<String>>,
}

impl Walk<'_> {
    fn argument(&mut self, path: &Path) -> Result<(), InputError> {
        let failed = |error| InputError::open(&name_of(path), &error);
        let kind = fs::metadata(path).map_err(failed)?;
        let descriptor = ["/dev/fd", "/dev/stdin", "/proc/self/fd"].iter().any(|start| path.starts_with(start));
        if kind.is_dir() {
            self.folder(path, &path.canonicalize().map_err(failed)?)
        } else {
            let real = if kind.is_file() && !descriptor { path.canonicalize().map_err(failed)? } else { path.into() };
            self.list(path, real, false);
            Ok(())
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
        entries.sort_by_cached_key(fs::DirEntry::file_name);
        entries.iter().try_for_each(|entry| self.entry(&path.join(entry.file_name()), entry))
    }

    fn entry(&mut self, path: &Path, entry: &fs::DirEntry) -> Result<(), InputError> {
        if entry.file_name().as_encoded_bytes().starts_with(b".") {
            self.pass(Passed::Hidden, path);
            return Ok(());
        }
        let target = match entry.file_type() {
            Ok(kind) if !kind.is_symlink() => Ok((entry.path(), kind)),
            _ => entry.path().canonicalize().and_then(|real| Ok((real.clone(), fs::metadata(real)?.file_type()))),
        };
        match target {
            Ok((real, _)) if self.exclude.as_ref().is_some_and(|output| real.starts_with(output)) => {
                self.pass(Passed::Output, path);
            }
            Ok((real, kind)) if kind.is_dir() => self.folder(path, &real)?,
            Ok((real, kind)) if kind.is_file() && (self.known)(&real) => self.list(path, real, true),
            Ok((real, kind)) if kind.is_file() => match is_binary(&real) {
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
        self.passed.entry(reason).or_default().push(name_of(path));
    }
}

fn is_binary(path: &Path) -> io::Result<bool> {
    Ok(detect::is_binary(&Head::read(Box::new(File::open(path)?), HEAD)?.bytes))
}

/// Bytes that are not UTF-8 are written `\xNN`, so that two files never share a name.
fn name_of(path: &Path) -> String {
    let mut name = String::new();
    for chunk in path.as_os_str().as_encoded_bytes().utf8_chunks() {
        name.push_str(chunk.valid());
        for byte in chunk.invalid() {
            write!(name, "\\x{byte:02x}").ok();
        }
    }
    name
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
