//! Which known input each file is.
//!
//! A file can be an input only if it starts with all that was counted of that input. But so does a true duplicate, so there
//! must be a second reason too. Each pass below tries one, the strongest first, and an input is matched at most once.
//! Where content is all there is and the choice matters, the run stops and asks.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::Hash;
use std::path::{Path, PathBuf};

use super::names::{file_name, is_compression, is_rotation, lineages, originals};
use super::probe::{Changed, Prober};
use crate::error::{Error, ErrorKind};
use crate::source::changed;
use crate::store::InputState;

/// A known input that is not where it was as it was.
pub struct Sought {
    pub input: InputState,
    /// Whether it is still at its place, and that is only not among the inputs of this call.
    pub stands: bool,
    /// The changed file that it is.
    pub found: Option<usize>,
}

pub struct Identifier<'a> {
    pub prober: Prober<'a>,
    pub follows: bool,
    pub has_documents: bool,
    pub files: &'a [Changed],
    pub sought: Vec<Sought>,
    pub is_taken: Vec<bool>,
}

fn is_same_file(input: &InputState, file: &Changed) -> bool {
    let (then, now) = (input.stamp, file.listed.version);
    then.inode == now.inode
        && !crate::remote::is_object(&input.source.path)
        && then.born.zip(now.born).is_none_or(|(then, now)| then == now)
}

/// The folder that was copied, if `new` is the copy of `old`: what is left of `old` without the end that both share.
fn copied_folder(old: &Path, new: &Path) -> PathBuf {
    let shared = old.iter().rev().zip(new.iter().rev()).take_while(|(old, new)| old == new).count();
    old.ancestors().nth(shared).unwrap_or(old).into()
}

fn cannot_tell(input: &InputState, file: &Changed, if_same: &str) -> Error {
    let (old, new) = (input.source.path.display(), file.listed.file.path.display());
    let message = format!(
        "{new} starts as {old} did, and may be that input or a duplicate\nIf it is the same \
         input, {if_same}. If it is another, add --retire {old}."
    );
    Error::new(ErrorKind::InputChanged, message)
}

impl Identifier<'_> {
    /// A document that is a whole file is known by its name, and copies of it are what the run is looking for.
    fn is_document(&self, input: &InputState) -> bool {
        self.has_documents && input.seen().items == 1
    }

    /// Offers each file that is left to the inputs that are left and share a key with it, until `take` says that one has.
    fn pass<K: Hash + Eq>(
        &mut self,
        keys_of_input: impl Fn(&Sought) -> Vec<K>,
        keys_of_file: impl Fn(&Changed) -> Vec<K>,
        mut take: impl FnMut(&mut Self, usize, usize) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        // The last is tried first, and one that is present goes before one that had gone.
        let mut order: Vec<usize> =
            (0..self.sought.len()).rev().filter(|&at| self.sought[at].found.is_none()).collect();
        order.sort_by_key(|&at| !self.sought[at].input.is_gone);
        let mut by_key: HashMap<K, Vec<usize>> = HashMap::new();
        for at in order {
            keys_of_input(&self.sought[at]).into_iter().for_each(|key| by_key.entry(key).or_default().push(at));
        }
        for file in 0..if by_key.is_empty() { 0 } else { self.files.len() } {
            for key in if self.is_taken[file] { Vec::new() } else { keys_of_file(&self.files[file]) } {
                let Some(candidates) = by_key.get_mut(&key) else { continue };
                while candidates.pop_if(|at| self.sought[*at].found.is_some()).is_some() {}
                for &at in candidates.iter().rev() {
                    if !self.is_taken[file] && self.sought[at].found.is_none() && take(self, at, file)? {
                        (self.sought[at].found, self.is_taken[file]) = (Some(file), true);
                    }
                }
            }
        }
        Ok(())
    }

    fn continues(&mut self, at: usize, file: usize) -> Result<bool, Error> {
        let (input, file) = (&mut self.sought[at].input, &self.files[file]);
        let is_in_place = input.source.path == file.listed.file.path;
        if self.follows && is_same_file(input, file) && self.prober.has_grown(file, input)? {
            return Ok(true);
        } else if !is_in_place && input.print.is_some_and(|print| !file.glance.starts_as(&print)) {
            return Ok(false);
        }
        Ok(self.prober.continues(file, input)?.map(|breaks| input.breaks = breaks).is_some())
    }

    /// Whether its name can lead to an input. A retired one that has gone is not looked for.
    fn has_left(sought: &Sought) -> bool {
        !(sought.stands || sought.input.is_retired && sought.input.is_gone)
    }

    /// Copied or compressed by a rotator. Numbered names are alike by the thousand, so the key has the file's head too.
    fn by_rotation(&mut self) -> Result<(), Error> {
        self.pass(
            |sought| {
                let (name, head) = (file_name(&sought.input.source.path), sought.input.print.map(|print| print.head));
                let names =
                    [lineages(&name).swap_remove(0), name.into()].into_iter().filter(|_| Self::has_left(sought));
                names.map(|name| (name, head)).collect()
            },
            |file| {
                let (names, heads) = (originals(&file_name(&file.listed.file.path)), file.glance.heads());
                let heads = || heads.iter().copied().map(Some).chain([None]);
                names.iter().flat_map(|name| heads().map(|head| (name.clone(), head))).collect()
            },
            |this, at, file| Ok(this.is_rotated(at, file) && this.continues(at, file)?),
        )
    }

    fn is_rotated(&self, at: usize, file: usize) -> bool {
        let input = &self.sought[at].input;
        let (old, new) = (file_name(&input.source.path), file_name(&self.files[file].listed.file.path));
        if self.is_document(input) { is_compression(&old, &new) } else { is_rotation(&old, &new) }
    }

    /// Renamed or linked.
    fn by_inode(&mut self) -> Result<(), Error> {
        self.pass(
            |sought| vec![sought.input.stamp.inode],
            |file| vec![file.listed.version.inode],
            |this, at, file| {
                let (input, now) = (&this.sought[at].input, &this.files[file]);
                // Without a time of birth, the inode of a deleted file may have gone to its duplicate.
                let is_sure = input.stamp.born.and(now.listed.version.born).is_some()
                    || input.stamp.modified == now.listed.version.modified
                    || !this.is_document(input) && !input.is_gone;
                Ok(is_sure && is_same_file(input, now) && this.continues(at, file)?)
            },
        )
    }

    /// Moved, copied or compressed by a tool that keeps the time of the last change, as `mv`, `cp -p`, rsync and gzip do.
    /// A new file's own time is the same as that of its inode.
    fn by_kept_time(&mut self) -> Result<(), Error> {
        self.pass(
            |sought| vec![(sought.input.stamp.modified, sought.input.print.map(|print| print.head))],
            |file| {
                let (version, heads) = (file.listed.version, file.glance.heads().into_iter().map(Some).chain([None]));
                heads.map(|head| (version.modified, head)).filter(|_| version.changed != version.modified).collect()
            },
            |this, at, file| {
                let Sought { input, stands, .. } = &this.sought[at];
                let has_its_name = file_name(&input.source.path) == file_name(&this.files[file].listed.file.path);
                Ok((!stands && !input.is_retired || has_its_name || this.is_rotated(at, file))
                    && this.continues(at, file)?)
            },
        )
    }

    /// Written again under its own path, or moved to another folder.
    fn by_name(&mut self) -> Result<(), Error> {
        self.pass(
            |sought| vec![sought.input.source.path.clone()],
            |file| vec![file.listed.file.path.clone()],
            |this, at, file| {
                // A log that starts as one did that has gone is another log.
                let input = &this.sought[at].input;
                let is_back = !input.is_retired
                    && !this.is_document(input)
                    && input.stamp.bytes == this.files[file].listed.version.bytes;
                Ok((!input.is_gone || is_back) && this.continues(at, file)?)
            },
        )?;
        self.pass(
            |sought| {
                let key =
                    (file_name(&sought.input.source.path).into_owned(), sought.input.print.map(|print| print.head));
                Vec::from_iter(Self::has_left(sought).then_some(key))
            },
            Self::named_heads,
            |this, at, file| {
                let input = &this.sought[at].input;
                let has_moved = input.source.path != this.files[file].listed.file.path;
                Ok(has_moved && !(input.is_gone && this.is_document(input)) && this.continues(at, file)?)
            },
        )
    }

    fn named_heads(file: &Changed) -> Vec<(String, Option<u64>)> {
        let heads = file.glance.heads().into_iter().map(Some).chain([None]);
        heads.map(|head| (file_name(&file.listed.file.path).into_owned(), head)).collect()
    }

    /// Copy-and-truncate loses what is written between its two steps, and the run may have counted that.
    fn by_short_copy(&mut self) -> Result<(), Error> {
        self.pass(
            |sought| {
                let is_wanted = Self::has_left(sought) && !sought.input.is_gone && sought.input.stretches.is_empty();
                Vec::from_iter(is_wanted.then(|| file_name(&sought.input.source.path).into_owned()))
            },
            |file| originals(&file_name(&file.listed.file.path)),
            |this, at, file| {
                let (input, copy) = (&this.sought[at].input, &this.files[file]);
                let starts_alike = input.print.is_some_and(|print| copy.glance.starts_as(&print));
                let is_too_short = input.print.is_some_and(|print| copy.glance.head.len() < print.head_bytes.into());
                if !this.is_rotated(at, file) || !starts_alike && !is_too_short {
                    return Ok(false);
                }
                let likeness = this.prober.likeness(copy, input)?;
                if likeness.is_cut_short && (starts_alike || likeness.shares_most) {
                    let input = &mut this.sought[at].input;
                    (input.read, input.finished, input.is_open_ended) = (likeness.end, true, false);
                    (input.stamp, input.print) = (copy.listed.version, Some(copy.glance.print));
                    return Ok(true);
                } else if likeness.is_cut_short && !input.is_retired {
                    return Err(cannot_tell(input, copy, "take it out of the inputs"));
                }
                Ok(false)
            },
        )
    }

    /// A plain copy whose original is still there is the same input if its whole folder was copied with it.
    fn by_copied_folder(&mut self) -> Result<(), Error> {
        let (mut twins, mut paired) = (BTreeMap::<PathBuf, Vec<(usize, usize)>>::new(), HashSet::new());
        self.pass(
            |sought| {
                let key =
                    (file_name(&sought.input.source.path).into_owned(), sought.input.print.map(|print| print.head));
                Vec::from_iter((sought.stands && !sought.input.is_retired).then_some(key))
            },
            Self::named_heads,
            |this, at, file| {
                if !paired.contains(&at) && this.continues(at, file)? {
                    let folder = copied_folder(&this.sought[at].input.source.path, &this.files[file].listed.file.path);
                    twins.entry(folder).or_default().push((at, file));
                    paired.insert(at);
                }
                Ok(false)
            },
        )?;
        for (folder, twins) in twins {
            let inside =
                || self.sought.iter().filter(|sought| sought.stands && sought.input.source.path.starts_with(&folder));
            let (is_whole, files) =
                (inside().filter(|sought| sought.found.is_none()).count() == twins.len(), inside().count());
            for &(at, file) in &twins {
                if self.is_taken[file] {
                    continue;
                } else if is_whole && files > 1 {
                    (self.sought[at].found, self.is_taken[file]) = (Some(file), true);
                } else if !self.has_documents || is_whole && !self.is_document(&self.sought[at].input) {
                    return Err(cannot_tell(
                        &self.sought[at].input,
                        &self.files[file],
                        "delete the original or copy it with `cp -p`",
                    ));
                }
            }
        }
        Ok(())
    }

    /// What is at the path of an input that was not found is either that input after an edit, or another.
    fn refuse_edits(&mut self) -> Result<(), Error> {
        self.pass(
            |sought| Vec::from_iter((!sought.input.is_gone).then(|| sought.input.source.path.clone())),
            |file| vec![file.listed.file.path.clone()],
            |this, at, file| {
                let (input, file) = (&mut this.sought[at].input, &this.files[file]);
                let likeness = this.prober.likeness(file, input)?;
                if !likeness.shares_most && !likeness.is_cut_short {
                    return Ok(false);
                } else if input.is_retired {
                    // From now on it is recognized as it is.
                    input.close();
                    input.read = likeness.end;
                } else if input.stretches.is_empty() || !this.prober.holds(file, input, input.read)? {
                    return Err(changed(&input.source.path));
                }
                // A replay by date finds out for itself whether the mended part was unread.
                Ok(true)
            },
        )
    }

    /// An editor may keep the old file as a backup, and the input is then found there.
    fn refuse_edited_copies(&self) -> Result<(), Error> {
        let files = self.files.iter().zip(&self.is_taken).filter(|(_, is_taken)| !**is_taken);
        let new: HashMap<&Path, &Changed> = files.map(|(file, _)| (&*file.listed.file.path, file)).collect();
        for (input, backup) in
            self.sought.iter().filter_map(|sought| Some((&sought.input, &self.files[sought.found?].listed.file.path)))
        {
            let (old, name) = (file_name(&input.source.path), file_name(backup));
            let is_backup = name.starts_with(&*old) && name != old && !is_rotation(&old, &name) && !input.is_retired;
            if let Some(file) =
                new.get(&*input.source.path).filter(|_| is_backup && input.seen().landmarks.first[0] != 0)
                && self.prober.likeness(file, input)?.shares_most
            {
                let (path, backup) = (input.source.path.display(), backup.display());
                let message = format!(
                    "{path} looks like an edited copy of what this run has read, which is now {backup}\nMove one of them out \
                     of the inputs, or add --retire {path} to have it counted as another input."
                );
                return Err(Error::new(ErrorKind::InputChanged, message));
            }
        }
        Ok(())
    }

    /// Nothing but its content says that a file is an input that has vanished. One record in common is no sign, and
    /// documents show up as duplicates if they are counted twice. Anything else the user must decide.
    fn refuse_lookalikes(&mut self) -> Result<(), Error> {
        let has_documents = self.has_documents;
        self.pass(
            |Sought { input, stands, .. }| {
                let matters = !stands && !input.is_retired && !has_documents && input.seen().items > 1;
                Vec::from_iter(input.print.filter(|_| matters).map(|print| print.head))
            },
            |file| if file.listed.is_input { file.glance.heads() } else { Vec::new() },
            |this, at, file| {
                let could_be = !this.sought[at].input.is_gone
                    || this.sought[at].input.stamp.bytes == this.files[file].listed.version.bytes;
                if could_be && this.continues(at, file)? {
                    return Err(cannot_tell(&this.sought[at].input, &this.files[file], "give it its old name again"));
                }
                Ok(false)
            },
        )
    }

    /// Fills in what is found.
    pub fn identify(&mut self) -> Result<(), Error> {
        if self.files.is_empty() {
            return Ok(());
        }
        self.by_inode()?;
        self.by_kept_time()?;
        self.by_rotation()?;
        self.by_name()?;
        self.by_short_copy()?;
        self.by_copied_folder()?;
        self.refuse_edits()?;
        self.refuse_edited_copies()?;
        self.refuse_lookalikes()
    }
}
