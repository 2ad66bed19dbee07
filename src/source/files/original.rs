//! An input that a run has read to its end, opened again to be copied.

use super::content::Content;
use crate::error::{Error, ErrorKind};
use crate::input::{Bytes, Position, ReadOptions, Reader};
use crate::remote::{Buckets, is_object};
use crate::store::{FileVersion, InputState};

pub struct Original<'a> {
    input: &'a InputState,
    content: Content,
    /// As it is now; `None` for an object, whose every request names the version that was read.
    version: Option<FileVersion>,
}

impl<'a> Original<'a> {
    /// Refuses a file that is gone, or that a glance shows to have changed.
    pub fn open(input: &'a InputState, buckets: &Buckets) -> Result<Self, Error> {
        let path = &input.source.path;
        let missing = |cause: std::io::Error| {
            let remedy = "If it has moved, resume the run on its new place. If it is not wanted, resume with --retire";
            Error::new(ErrorKind::InputChanged, format!("cannot read {} again: {cause}\n{remedy}", path.display()))
        };
        let version = (!is_object(path)).then(|| FileVersion::of(path).map_err(missing)).transpose()?;
        let original = Self { input, content: Content::of(input, buckets)?, version };
        let has_edges = |version: FileVersion| {
            input.print.is_none_or(|print| original.content.has_edges(version.bytes, print.edges))
        };
        match version {
            Some(version) if version.bytes != input.stamp.bytes || !has_edges(version) => Err(original.changed()),
            _ => Ok(original),
        }
    }

    fn changed(&self) -> Error {
        let remedy =
            "If it has only grown, go on with `streamsig run --resume` first. Otherwise run again into a new folder";
        Error::new(
            ErrorKind::InputChanged,
            format!("{} has changed since the run read it\n{remedy}", self.input.source.path.display()),
        )
    }

    /// Whether the file system says that nothing has touched it. If not, its records must show that they are the same.
    pub fn is_untouched(&self) -> bool {
        self.version.is_none_or(|version| version.is_same(&self.input.stamp))
    }

    pub fn is_local(&self) -> bool {
        self.version.is_some()
    }

    /// As they are stored, compressed or not.
    pub fn bytes(&self) -> Bytes {
        self.content.all()
    }

    /// Reads `bytes` as the run did.
    pub fn reader(&self, bytes: Bytes, options: &ReadOptions) -> Result<Reader, Error> {
        self.content.reader(bytes, self.input, options)
    }

    /// Fails unless a reader that has come to `end` has seen the records that the run did.
    pub fn check_end(&self, end: Position) -> Result<(), Error> {
        let read = self.input.read;
        if (end.items, end.digest) == (read.items, read.digest) { Ok(()) } else { Err(self.changed()) }
    }

    /// Reads it through, to see that it has the records that the run has read.
    pub fn check_records(&self, options: &ReadOptions) -> Result<(), Error> {
        let mut reader = self.reader(self.bytes(), options)?;
        let has_more =
            |reader: &mut Reader| reader.read(1).map_or(true, |_| reader.position().items > self.input.read.items);
        if reader.skip_to(self.input.read) == Ok(true) && !has_more(&mut reader) { Ok(()) } else { Err(self.changed()) }
    }

    /// Fails if it has changed since it was opened. This must follow all reading.
    pub fn check_still(&self) -> Result<(), Error> {
        let is_same = |then: FileVersion| FileVersion::of(&self.input.source.path).is_ok_and(|now| now.is_same(&then));
        if self.version.is_none_or(is_same) { self.content.check() } else { Err(self.changed()) }
    }
}
