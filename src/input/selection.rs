//! Which files of a folder, a bucket or an archive are data, as far as their names tell.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Write;

use glob::{MatchOptions, Pattern};

use super::detect::by_name;
use super::error::quoted;
use crate::settings::Format;

/// How many files a notice names.
const MOST_NAMED: usize = 5;
/// How many globs the braces of one may stand for.
const MAX_ALTERNATIVES: usize = 1024;

/// Why something that was found is not read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Passed {
    Hidden,
    Binary,
    Special,
    Repeated,
    Output,
    OtherRun,
    Marker,
    Card,
    Excluded,
}

impl Passed {
    pub fn notice(self, names: &[String]) -> String {
        self.counted_notice(names, names.len())
    }

    fn counted_notice(self, names: &[String], count: usize) -> String {
        let reason = match self {
            Self::Hidden => "passed over as hidden",
            Self::Binary => "passed over as binary",
            Self::Special => "passed over as a link that cannot be followed, a pipe or a device",
            Self::Repeated => "named more than once, and read once",
            Self::Output => "passed over as the run's own output",
            Self::OtherRun => "passed over as the folder of a run",
            Self::Marker => "passed over as a marker, a cache or an unfinished attempt",
            Self::Card => "passed over as a description of the data beside it",
            Self::Excluded => "passed over by --include or --exclude",
        };
        let named = names[..names.len().min(MOST_NAMED)].join(", ");
        match count.saturating_sub(MOST_NAMED) {
            0 => format!("{reason}: {named}"),
            more => format!("{reason}: {named} and {more} more"),
        }
    }
}

/// For each reason, the first few names and the number of all.
#[derive(Default)]
pub struct PassedOver(BTreeMap<Passed, (Vec<String>, usize)>);

impl PassedOver {
    pub fn note(&mut self, reason: Passed, name: String) {
        let (names, count) = self.0.entry(reason).or_default();
        *count += 1;
        names.extend((names.len() < MOST_NAMED).then_some(name));
    }

    pub fn absorb(&mut self, other: Self) {
        for (reason, (names, count)) in other.0 {
            let ours = self.0.entry(reason).or_default();
            ours.0.extend(names);
            ours.1 += count;
        }
    }

    pub fn notices(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(reason, (names, count))| reason.counted_notice(names, *count))
    }
}

/// Bytes that are not UTF-8 are written `\xNN`, so that two files never share a name.
pub fn printable_name(bytes: &[u8]) -> String {
    let mut name = String::new();
    for chunk in bytes.utf8_chunks() {
        name.push_str(chunk.valid());
        for byte in chunk.invalid() {
            write!(name, "\\x{byte:02x}").ok();
        }
    }
    name
}

/// The globs of `--include` and `--exclude`. Paths are those below the folder that was named, parted by `/`.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    include: Vec<Pattern>,
    exclude: Vec<Pattern>,
}

/// The patterns for one glob, with `{a,b}` written out. One without a slash matches at any depth.
fn patterns(glob: &str) -> Result<Vec<Pattern>, String> {
    let wrong = |cause: &str| format!("the glob {} cannot be read: {cause}", quoted(glob));
    let (mut open, mut patterns) = (vec![glob.trim_end_matches('/').to_owned()], Vec::new());
    while let Some(next) = open.pop() {
        if let Some((start, after)) = next.split_once('}')
            && let Some((before, choices)) = start.rsplit_once('{')
        {
            open.extend(choices.split(',').map(|choice| format!("{before}{choice}{after}")));
        } else {
            let below = next.trim_start_matches("./").trim_start_matches('/');
            let anchored = if next.contains('/') { below.into() } else { format!("**/{next}") };
            patterns.push(Pattern::new(&anchored).map_err(|error| wrong(error.msg))?);
        }
        if open.len() + patterns.len() > MAX_ALTERNATIVES {
            return Err(wrong("it has too many alternatives"));
        }
    }
    Ok(patterns)
}

fn matches(patterns: &[Pattern], path: &str) -> bool {
    let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
    patterns.iter().any(|pattern| pattern.matches_with(path, options))
}

/// The folders above a path, the outermost first, and then the path.
fn with_folders(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/').map(|(end, _)| &path[..end]).chain([path])
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

impl Selection {
    pub fn new(include: &[String], exclude: &[String]) -> Result<Self, String> {
        let all = |globs: &[String]| globs.iter().map(|glob| patterns(glob)).collect::<Result<Vec<_>, _>>();
        Ok(Self { include: all(include)?.concat(), exclude: all(exclude)?.concat() })
    }

    /// For an archive that `--include` has chosen as a whole.
    pub fn including_all(self) -> Self {
        Self { include: Vec::new(), ..self }
    }

    /// Why a file or a whole folder is left out, given that the folders above it are not.
    pub fn passes(&self, path: &str, is_folder: bool) -> Option<Passed> {
        let is_included = || self.include.is_empty() || with_folders(path).any(|part| matches(&self.include, part));
        match file_name(path) {
            name if name.starts_with('.') || name == "__MACOSX" => Some(Passed::Hidden),
            name if is_marker(name) => Some(Passed::Marker),
            _ if matches(&self.exclude, path) || !is_folder && !is_included() => Some(Passed::Excluded),
            _ => None,
        }
    }

    /// Why a file is left out, for its own name or for that of a folder above it.
    pub fn passes_path(&self, path: &str) -> Option<Passed> {
        with_folders(path).find_map(|part| self.passes(part, part.len() < path.len()))
    }
}

/// What Spark, Hadoop, Hive, `datasets` and downloaders write beside the data, or before it is whole.
fn is_marker(name: &str) -> bool {
    const NAMES: [&str; 7] =
        ["_SUCCESS", "_temporary", "_metadata", "_common_metadata", "_spark_metadata", "_delta_log", "_logs"];
    let fingerprint = name.strip_prefix("cache-").filter(|_| name.ends_with(".arrow")).and_then(|rest| rest.get(..16));
    NAMES.contains(&name)
        || fingerprint.is_some_and(|digits| digits.bytes().all(|digit| digit.is_ascii_hexdigit()))
        || ["_started_", "_committed_", "_tmp.", "_task_tmp."].iter().any(|start| name.starts_with(start))
        || ["._COPYING_", "_$folder$", ".incomplete", ".crdownload"].iter().any(|end| name.ends_with(end))
}

/// A README or the like, or what Hugging Face's `datasets` writes to describe a dataset.
fn is_card(name: &str) -> bool {
    const STEMS: [&str; 8] =
        ["readme", "license", "licence", "copying", "citation", "changelog", "notice", "dataset_card"];
    const NAMES: [&str; 6] = [
        "dataset_info.json",
        "dataset_infos.json",
        "dataset_dict.json",
        "dataset-metadata.json",
        "md5sums",
        "sha256sums",
    ];
    let name = name.to_ascii_lowercase();
    let (stem, extension) = name.split_once('.').unwrap_or((&name, ""));
    NAMES.contains(&&*name)
        || STEMS.contains(&stem) && ["", "md", "txt", "rst", "cff", "bib", "html"].contains(&extension)
}

/// Whether the name is that of a format with records and fields.
pub fn is_structured(name: &str) -> bool {
    by_name(name).is_some_and(|format| format != Format::Html) && !is_card(name)
}

pub fn is_columnar(name: &str) -> bool {
    matches!(by_name(name), Some(Format::Parquet | Format::Arrow))
}

/// Whether [`companions`] could leave a file of this name out.
pub fn may_be_companion(name: &str) -> bool {
    is_card(name) || name == "state.json" || name.starts_with('_') && !is_columnar(name)
}

/// Why each of the files of one folder tree is left out for what stands beside it, if it is.
pub fn companions(paths: &[&str]) -> Vec<Option<Passed>> {
    fn folders(path: &str) -> impl Iterator<Item = &str> {
        [""].into_iter().chain(path.match_indices('/').map(|(end, _)| &path[..=end]))
    }
    let holding = |wanted: &dyn Fn(&str) -> bool| -> HashSet<&str> {
        paths.iter().filter(|path| wanted(file_name(path))).flat_map(|path| folders(path)).collect()
    };
    let structured = holding(&is_structured);
    let columnar = holding(&|name| is_columnar(name) && !name.starts_with('_'));
    let saved: HashSet<&str> = paths.iter().filter_map(|path| path.strip_suffix("dataset_info.json")).collect();
    let judge = |path: &&str| {
        let name = file_name(path);
        let folder = &path[..path.len() - name.len()];
        let is_in_dataset = saved.contains(folder) && columnar.contains(folder);
        // Spark and pyarrow leave out what starts with an underscore.
        let is_private = !is_columnar(name) && name.starts_with('_') && columnar.contains(folder);
        if is_private {
            Some(Passed::Marker)
        } else {
            (is_card(name) && structured.contains(folder) || is_in_dataset && name == "state.json")
                .then_some(Passed::Card)
        }
    };
    paths.iter().map(judge).collect()
}
