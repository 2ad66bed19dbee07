//! Goes through the members of an archive, each of which is read as a file in a folder would be.
//!
//! To the run an archive is one input: its items are those of all its members, in order.

use super::{Reader, window};
use crate::input::archive::{Archive, Container};
use crate::input::compression::MAX_NESTING;
use crate::input::detect;
use crate::input::error::InputError;
use crate::input::formats::Parser;
use crate::input::selection::Passed;
use crate::input::supply::Supply;

impl Reader {
    /// What the unread bytes are, if they are an archive that is not refused.
    fn container(&mut self) -> Option<Container> {
        let head = self.window.decoder.supply.sample(detect::SAMPLE);
        let is_begun = self.format_1_items > 0 || self.position.format.is_some();
        Container::of(head).filter(|_| !is_begun && detect::refusal(&self.name, head, &self.options).is_none())
    }

    pub fn is_archive(&mut self) -> bool {
        !self.archives.is_empty() || self.is_between_members || self.container().is_some()
    }

    /// The parser for the input or for its next member; `None` after the last member.
    pub(super) fn next_parser(&mut self) -> Result<Option<Box<dyn Parser>>, InputError> {
        self.next_file()?.then(|| self.choose_parser()).transpose()
    }

    /// Moves on until the window shows something that is no archive, and tells whether there is any.
    pub(super) fn next_file(&mut self) -> Result<bool, InputError> {
        loop {
            if self.is_between_members && !self.next_member()? {
                return Ok(false);
            }
            match self.container() {
                Some(container) => self.enter(container)?,
                None => return Ok(true),
            }
        }
    }

    fn enter(&mut self, container: Container) -> Result<(), InputError> {
        if self.archives.len() == MAX_NESTING {
            let cause = format!("archives are nested more than {MAX_NESTING} deep\nUnpack it first.");
            return Err(InputError::Open { file: self.name.clone(), cause });
        }
        let mut supply = std::mem::replace(&mut self.window.decoder.supply, Supply::empty());
        (self.window.decoder.supply.thread, supply.is_open_ended) = (supply.thread.take(), false);
        let selection = self.options.selection().map_err(InputError::Options)?;
        if self.in_folder && self.archives.is_empty() {
            let remedy = "if it also lies unpacked in the folder, leave it out with --exclude";
            self.draft.notice(format!("it is read from an archive; {remedy}"));
        }
        let selection = if self.in_folder { selection.including_all() } else { selection };
        let archive = Archive::open(container, &self.name, (supply, self.path.take().as_deref()), selection);
        self.archives.push(archive.map_err(|halt| InputError::halted(&self.name, halt))?);
        self.is_between_members = true;
        Ok(())
    }

    fn next_member(&mut self) -> Result<bool, InputError> {
        while let Some(archive) = self.archives.last_mut() {
            let Some((name, mut supply)) =
                archive.next_member().map_err(|halt| InputError::halted(&archive.name, halt))?
            else {
                self.name.clone_from(&archive.name);
                let passed = std::mem::take(&mut archive.passed);
                self.archives.pop();
                match self.archives.last_mut() {
                    Some(outer) => outer.passed.absorb(passed),
                    None => passed.notices().for_each(|notice| self.draft.notice(notice)),
                }
                continue;
            };
            if detect::is_stray_binary(&name, supply.sample(detect::SAMPLE)) && supply.failure().is_none() {
                archive.passed.note(Passed::Binary, name);
                continue;
            }
            supply.thread = self.window.decoder.supply.thread.take();
            self.window = window(supply, &self.options)?;
            (self.name, self.in_folder, self.is_between_members) = (name, true, false);
            self.earlier_items = self.position.items;
            return Ok(true);
        }
        Ok(false)
    }
}
