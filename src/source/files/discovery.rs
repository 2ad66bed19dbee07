//! One look at the files: what has become of the known inputs, and which files are new.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::identity::{Identifier, Sought};
use super::listing::Listed;
use super::names::{file_name, lineages, originals};
use super::probe::{Changed, Prober};
use crate::error::{Error, ErrorKind};
use crate::input::{Label, Passed, inner_name, is_stray_binary};
use crate::metrics::unix_millis;
use crate::remote::is_object;
use crate::source::{Discovered, Terms};
use crate::store::{Checkpoint, FileVersion, InputState};

/// A file that has not been written to for this many seconds is taken to be whole, however it ends.
pub const STILL_SECONDS: i64 = 600;
/// A followed file that can be read only whole must have stood still for this long.
const SETTLE: Duration = Duration::from_millis(900);
/// A new one that can be read as it grows waits at most this long, for enough of it to tell its format by.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// A followed file that is not ready yet.
#[derive(Clone, Copy)]
struct Settling {
    version: FileVersion,
    first_seen: Instant,
    still_since: Instant,
}

/// What one look passes on to the next. None of it changes what is counted.
#[derive(Default)]
pub struct Memory {
    settling: HashMap<PathBuf, Settling>,
    /// The copies that were passed over, each with the path of its original.
    copies: HashMap<PathBuf, (FileVersion, PathBuf)>,
}

pub struct Discovery<'a> {
    pub terms: &'a Terms,
    pub prober: Prober<'a>,
    pub run: &'a Checkpoint,
    pub notice: &'a dyn Fn(String),
    pub before: &'a Memory,
    pub after: Memory,
}

fn is_fresh(version: FileVersion) -> bool {
    (unix_millis() / 1000).abs_diff(version.modified.0) < STILL_SECONDS.unsigned_abs()
}

pub fn waiting_notice(input: &InputState) -> String {
    format!(
        "the last record of {} has no end, and may still be being written; a resume counts it once it has one, or once \
         the file has stood still for {} minutes",
        input.source.path.display(),
        STILL_SECONDS / 60
    )
}

impl Discovery<'_> {
    fn has_documents(&self) -> bool {
        matches!(self.terms.options.label, Label::Id(_))
    }

    fn is_open_ended(&self, file: &Changed) -> bool {
        let (print, is_fresh) = (file.glance.print, is_fresh(file.listed.version));
        let can_grow = self.terms.expects_more && !print.is_compressed && !is_object(&file.listed.file.path);
        // A followed file is read on from where it ends, so it stays open even if it is old.
        can_grow && if print.ends_line { self.terms.follows } else { is_fresh }
    }

    fn is_ready(&mut self, file: &Changed) -> Result<bool, Error> {
        let (Listed { file: place, version, .. }, now) = (&file.listed, Instant::now());
        if !self.terms.follows || is_object(&place.path) {
            return Ok(true);
        }
        let mut settling = self.before.settling.get(&place.path).copied().unwrap_or(Settling {
            version: *version,
            first_seen: now,
            still_since: now,
        });
        if settling.version != *version {
            (settling.version, settling.still_since) = (*version, now);
        }
        let is_ready = now - settling.still_since >= SETTLE
            || now - settling.first_seen >= LONGEST_WAIT && self.prober.is_appendable(file)?;
        self.after.settling.insert(place.path.clone(), settling);
        Ok(is_ready)
    }

    /// The state of an input that is now `file`.
    fn moved(&self, input: InputState, file: &Changed) -> InputState {
        let (Listed { file: place, version, .. }, print) = (&file.listed, file.glance.print);
        if input.source.path != place.path {
            (self.notice)(format!("{} was read before, as {}", place.name, input.source.path.display()));
        }
        let is_as_long =
            input.stamp.bytes == version.bytes && input.print.is_none_or(|before| before.edges == print.edges);
        let mut input = InputState { stamp: *version, print: Some(print), is_gone: false, ..input };
        input.source.path.clone_from(&place.path);
        if input.is_retired {
            input.close();
        } else if !is_as_long || input.read.waits {
            (input.finished, input.is_open_ended) = (false, self.is_open_ended(file));
        }
        input
    }

    /// The new state of an input that is as it was, if it has one.
    fn unchanged(&self, input: &InputState) -> Option<InputState> {
        let mut now = InputState { is_gone: false, ..input.clone() };
        if input.is_retired {
            now.close();
        } else if input.finished && input.read.waits && !is_fresh(input.stamp) {
            (now.finished, now.is_open_ended) = (false, false);
        } else if input.finished && input.read.waits && !self.terms.follows {
            (self.notice)(waiting_notice(input));
        }
        (now != *input).then_some(now)
    }

    /// The new state of an input that was found nowhere.
    fn lost(&self, mut input: InputState, stands: bool) -> Result<InputState, Error> {
        let path = input.source.path.display();
        if !input.finished && !input.is_retired && input.is_started() {
            let message = format!(
                "{path} was read in part and is now missing\nPut it back, or add --retire {path} to keep what was counted and go on."
            );
            return Err(Error::new(ErrorKind::InputChanged, message));
        } else if input.read.waits && !stands {
            (self.notice)(format!("{path} has gone, and with it a last record that had no end"));
        }
        if !stands || input.is_retired {
            input.close();
        }
        Ok(InputState { is_gone: !stands, ..input })
    }

    /// The file that this one is a copy of. A rotator makes its copy before it deletes or cuts the original, and the copy
    /// takes the original's place only then.
    fn original<'l>(
        &self,
        file: &Changed,
        plain: &HashMap<&Path, (&'l Listed, bool)>,
    ) -> Result<Option<&'l Listed>, Error> {
        let Listed { file: place, version, .. } = &file.listed;
        for name in originals(&file_name(&place.path)) {
            let Some(&(original, is_known)) = plain.get(&*place.path.with_file_name(name)) else { continue };
            let is_later = version.born.zip(original.version.born).is_none_or(|(copy, original)| copy >= original);
            let could_be = (is_known || place.in_folder && !self.has_documents()) && is_later && version.bytes > 0;
            let was_found =
                self.before.copies.get(&place.path) == Some(&(*version, original.file.path.clone())) && is_known;
            if could_be && (was_found || self.prober.is_copy(file, original)?) {
                return Ok(Some(original));
            }
        }
        Ok(None)
    }

    /// Whether a file that the call does not name is a generation of a log that it does, which has come and gone since the
    /// last look. `vacated` has the paths that inputs have left, each with when its input was last written.
    fn is_missed(&self, file: &Listed, vacated: &HashMap<PathBuf, (i64, i64)>) -> bool {
        let path = &file.file.path;
        let is_later =
            |name: &String| vacated.get(&path.with_file_name(name)).is_some_and(|&then| file.version.modified >= then);
        let is_missed = lineages(&file_name(path)).iter().any(is_later);
        if is_missed {
            (self.notice)(format!("{} was rotated out between two looks, and is read too", file.file.name));
        }
        is_missed
    }

    /// The files that are no known input and are ready to be read. `counted` has the paths of the others that can be
    /// originals.
    fn admit(&mut self, new: Vec<&Changed>, listed: &[Listed], counted: &HashSet<&Path>) -> Result<Discovered, Error> {
        let new_paths: HashSet<&Path> = new.iter().map(|file| &*file.listed.file.path).collect();
        let mut plain = HashMap::new();
        for original in listed.iter().filter(|_| !new.is_empty()) {
            let (path, name) = (&*original.file.path, file_name(&original.file.path));
            // Only a plain file is ever copied or compressed by a rotator.
            if inner_name(&name) == name && (counted.contains(path) || new_paths.contains(path)) {
                plain.insert(path, (original, counted.contains(path)));
            }
        }
        let (mut admitted, mut binary) = (Vec::new(), Vec::new());
        for file in new {
            let Listed { file: place, version, .. } = &file.listed;
            if is_object(&place.path)
                && place.in_folder
                && !file.glance.is_damaged
                && is_stray_binary(&place.name, &file.glance.head)
            {
                binary.push(place.name.clone());
            } else if let Some(original) = self.original(file, &plain)? {
                (self.notice)(format!(
                    "{} is a copy of {}, and is passed over while that is there",
                    place.name, original.file.name
                ));
                self.after.copies.insert(place.path.clone(), (*version, original.file.path.clone()));
            } else if !file.listed.is_input || self.is_ready(file)? {
                let (print, is_open_ended) = (Some(file.glance.print), self.is_open_ended(file));
                admitted.push(InputState { print, is_open_ended, ..InputState::new(place.clone(), *version) });
            }
        }
        if !binary.is_empty() {
            (self.notice)(Passed::Binary.notice(&binary));
        }
        Ok(admitted)
    }

    fn stands(&self, input: &InputState, listed: &HashMap<&Path, &Listed>) -> bool {
        let path = &*input.source.path;
        let is_there = || {
            if is_object(path) {
                !self.run.roots.iter().any(|root| path.starts_with(&root.path))
            } else {
                path.exists()
            }
        };
        !input.is_gone && !listed.contains_key(path) && is_there()
    }

    pub fn run(&mut self, listed: &[Listed]) -> Result<Discovered, Error> {
        let by_path: HashMap<&Path, &Listed> = listed.iter().map(|file| (&*file.file.path, file)).collect();
        let mut discovered = Discovered::new();
        let (mut unchanged, mut counted, mut sought, mut unread) =
            (HashSet::new(), HashSet::new(), Vec::new(), HashMap::new());
        let (present, gone): (Vec<_>, Vec<_>) =
            self.run.inputs.iter().filter(|input| input.is_file()).partition(|input| !input.is_gone);
        for input in present.into_iter().chain(gone) {
            let path = &*input.source.path;
            if by_path.get(path).is_some_and(|file| file.version.is_same(&input.stamp)) && unchanged.insert(path) {
                discovered.extend(self.unchanged(input));
                counted.extend((!self.has_documents() || input.seen().items > 1).then_some(path));
            } else if input.is_started() || !input.stretches.is_empty() {
                sought.push(Sought { input: input.clone(), stands: self.stands(input, &by_path), found: None });
            } else {
                unread.insert(path, input.clone());
            }
        }
        let changed: Vec<&Listed> = listed.iter().filter(|file| !unchanged.contains(&*file.file.path)).collect();
        let files = self.prober.glance_at_all(&changed)?;
        let (follows, has_documents, is_taken) = (self.terms.follows, self.has_documents(), vec![false; files.len()]);
        let mut identifier =
            Identifier { prober: self.prober, follows, has_documents, files: &files, sought, is_taken };
        identifier.identify()?;

        let has_left =
            |sought: &&Sought| sought.found.is_none_or(|file| files[file].listed.file.path != sought.input.source.path);
        let left = identifier.sought.iter().filter(has_left).map(|sought| &sought.input).chain(unread.values());
        let roots: HashSet<&Path> = self.run.roots.iter().map(|root| &*root.path).collect();
        let left = left.filter(|input| !input.is_gone && roots.contains(&*input.source.path));
        let vacated = left.map(|input| (input.source.path.clone(), input.stamp.modified)).collect();
        for Sought { input, stands, found } in identifier.sought {
            let now = match found.map(|file| &files[file]) {
                Some(file) if file.glance.print.is_compressed && !self.is_ready(file)? => continue,
                Some(file) => {
                    counted.insert(&file.listed.file.path);
                    self.moved(input, file)
                }
                None => self.lost(input, stands)?,
            };
            discovered.extend((self.run.input(now.number) != Some(&now)).then_some(now));
        }
        let new = files.iter().zip(identifier.is_taken).filter(|(_, is_taken)| !is_taken).map(|(file, _)| file);
        let new = new.filter(|file| file.listed.is_input || self.is_missed(&file.listed, &vacated)).collect();
        let mut admitted = self.admit(new, listed, &counted)?;
        for input in &mut admitted {
            // Nothing was counted of it, so it only keeps its turn.
            if let Some(before) = unread.remove(&*input.source.path) {
                input.number = before.number;
                input.is_retired = before.is_retired
                    && (before.stamp.inode, before.stamp.born) == (input.stamp.inode, input.stamp.born);
                input.finished = input.is_retired;
            }
        }
        let inodes: HashSet<u64> = files.iter().map(|file| file.listed.version.inode).collect();
        for (path, mut input) in unread {
            if !input.finished
                && !input.is_retired
                && !by_path.contains_key(path)
                && !inodes.contains(&input.stamp.inode)
            {
                (self.notice)(format!("{} has gone before any of it was read, and is left out", input.source.name));
            }
            input.close();
            discovered.push(InputState { is_gone: true, ..input });
        }
        discovered.append(&mut admitted);
        Ok(discovered)
    }
}
