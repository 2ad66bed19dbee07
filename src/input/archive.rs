//! tar and zip archives, as one member after another.
//!
//! Both libraries lend out a member only while the archive is borrowed. So each archive is walked by a thread of its own,
//! which sends the members in blocks, and ends when the archive is dropped.

use std::collections::BTreeMap;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::path::Path;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};

use super::compression::{Bytes, Expansion};
use super::error::Halt;
use super::selection::{self, Passed, PassedOver, Selection};
use super::supply::{Supply, plain_file};
use crate::sync::lock;

const BLOCK: u64 = 64 << 10;
const BLOCKS_AHEAD: usize = 16;
/// How much of cards may wait for the end of an archive. Any more are read as data.
const MAX_HELD_BYTES: u64 = 16 << 20;
const TAR_BLOCK: u64 = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    Tar,
    Zip,
}

impl Container {
    pub fn of(head: &[u8]) -> Option<Self> {
        if [b"PK\x03\x04", b"PK\x05\x06"].iter().any(|magic| head.starts_with(*magic)) {
            return Some(Self::Zip);
        }
        // Old archives have no magic, but all have a checksum of the header, in which its own bytes count as spaces.
        let has_magic =
            head.get(257..).is_some_and(|rest| rest.starts_with(b"ustar\0") || rest.starts_with(b"ustar  \0"));
        let has_checksum = head.first_chunk::<{ TAR_BLOCK as usize }>().is_some_and(|header| {
            let bytes = header[..148].iter().chain(&[b' '; 8]).chain(&header[156..]);
            let sum: u32 = bytes.map(|byte| u32::from(*byte)).sum();
            header.contains(&0) && tar::Header::from_byte_slice(header).cksum().is_ok_and(|stated| stated == sum)
        });
        (has_magic || has_checksum).then_some(Self::Tar)
    }

    fn damage(self, error: &io::Error) -> String {
        let (cause, name) = (error.to_string(), if self == Self::Tar { "tar" } else { "zip" });
        // A cause with a second line has its remedy already.
        if cause.contains('\n') {
            cause
        } else {
            format!("the {name} archive is truncated or corrupt ({cause})\nDownload or copy the file again.")
        }
    }
}

enum Event {
    /// Its blocks follow, and then an empty one.
    Member(String),
    Block(Vec<u8>),
    End(PassedOver),
    /// It is sent again and again, so that whoever asks next hears of it too.
    Failed(String),
}

#[derive(Clone)]
struct Events(Arc<Mutex<Receiver<Event>>>);

impl Events {
    fn next(&self) -> Event {
        let event = lock(&self.0).recv();
        event.unwrap_or_else(|_| Event::Failed("the archive is corrupt\nDownload or copy the file again.".into()))
    }
}

/// Takes a walk through all entries.
type Route = Box<dyn FnOnce(&mut Walk) -> io::Result<()> + Send>;

pub struct Archive {
    pub name: String,
    pub passed: PassedOver,
    events: Events,
    expansion: Expansion,
}

impl Archive {
    pub fn open(
        container: Container,
        name: &str,
        (mut supply, path): (Supply, Option<&Path>),
        selection: Selection,
    ) -> Result<Self, Halt> {
        let ((sender, receiver), expansion) = (mpsc::sync_channel(BLOCKS_AHEAD), supply.expansion.clone());
        let mut walk = Walk::new(sender, name, selection, &expansion);
        let walk_through: Route = match container {
            Container::Tar => {
                let bytes = expansion.guard(supply.into_bytes());
                Box::new(|walk| walk.tar(bytes))
            }
            Container::Zip => {
                // A copy has been counted as it was made.
                let (file, counts) = match path.and_then(|path| plain_file(path, b"PK")) {
                    Some(file) => (file, expansion.clone()),
                    None => (supply.seekable(None, b"PK")?, Expansion::default()),
                };
                Box::new(move |walk| walk.zip(BufReader::new(counts.count(file))))
            }
        };
        let thread = std::thread::Builder::new().name("archive".into()).spawn(move || {
            if let Err(error) = walk_through(&mut walk).and_then(|()| walk.finish()) {
                while walk.sender.send(Event::Failed(container.damage(&error))).is_ok() {}
            }
        });
        thread.map_err(|error| Halt::Damaged(format!("cannot start a thread to read it: {error}")))?;
        let events = Events(Arc::new(Mutex::new(receiver)));
        Ok(Self { name: name.into(), passed: PassedOver::default(), events, expansion })
    }

    /// The name and the bytes of the next member. Whatever is unread of the last one is passed over.
    pub fn next_member(&mut self) -> Result<Option<(String, Supply)>, Halt> {
        loop {
            match self.events.next() {
                Event::Block(_) => {}
                Event::Member(name) => {
                    let bytes = MemberBytes { events: Some(self.events.clone()), block: Cursor::default() };
                    let supply = Supply::member(Box::new(bytes), &self.expansion);
                    return Ok(Some((name, supply.map_err(|error| Halt::Damaged(error.to_string()))?)));
                }
                Event::End(passed) => {
                    self.passed.absorb(passed);
                    return Ok(None);
                }
                Event::Failed(cause) => return Err(Halt::Damaged(cause)),
            }
        }
    }
}

struct MemberBytes {
    /// `None` once the member has ended.
    events: Option<Events>,
    block: Cursor<Vec<u8>>,
}

impl Read for MemberBytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.block.position() == self.block.get_ref().len() as u64 {
            match self.events.as_ref().map(Events::next) {
                Some(Event::Block(block)) if !block.is_empty() => self.block = Cursor::new(block),
                Some(Event::Failed(cause)) => return Err(io::Error::other(cause)),
                _ => self.events = None,
            }
        }
        self.block.read(buffer)
    }
}

/// The thread's side.
struct Walk {
    sender: SyncSender<Event>,
    name: String,
    selection: Selection,
    expansion: Expansion,
    passed: PassedOver,
    /// Whether a README is data is known only when all names are, so it waits here.
    cards: Vec<(String, Vec<u8>)>,
    held_bytes: u64,
    /// For each folder with structured data, one such path that is columnar and one that is not.
    structured: BTreeMap<(String, bool), String>,
}

impl Walk {
    fn new(sender: SyncSender<Event>, name: &str, selection: Selection, expansion: &Expansion) -> Self {
        let (name, expansion, passed) = (name.into(), expansion.clone(), PassedOver::default());
        Self {
            sender,
            name,
            selection,
            expansion,
            passed,
            cards: Vec::new(),
            held_bytes: 0,
            structured: BTreeMap::new(),
        }
    }

    fn send(&self, event: Event) -> io::Result<()> {
        self.sender.send(event).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn send_member(&self, name: String, size: u64, mut bytes: impl Read) -> io::Result<()> {
        self.send(Event::Member(name))?;
        let mut left = size;
        loop {
            let mut block = Vec::with_capacity(left.min(BLOCK) as usize);
            let count = bytes.by_ref().take(BLOCK).read_to_end(&mut block)?;
            self.expansion.note_unpacked(count)?;
            if count == 0 && left > 0 {
                return Err(io::Error::other("it ends inside a member"));
            }
            left = left.saturating_sub(count as u64);
            self.send(Event::Block(block))?;
            if count == 0 {
                return Ok(());
            }
        }
    }

    /// The path of an entry within the archive and its full name, unless it is passed over.
    fn admit(&mut self, path: &str, is_file: bool) -> io::Result<Option<(String, String)>> {
        let path =
            path.split(['/', '\\']).filter(|part| !matches!(*part, "" | "." | "..")).collect::<Vec<_>>().join("/");
        let name = format!("{}/{path}", self.name);
        if path.contains("_delta_log/00000000000000000001.") {
            return Err(io::Error::other(
                "it holds a Delta Lake table, which may have replaced some of its files\nUnpack it first.",
            ));
        }
        match self.selection.passes_path(&path).or((!is_file).then_some(Passed::Special)) {
            Some(reason) => self.passed.note(reason, name),
            None => return Ok(Some((path, name))),
        }
        Ok(None)
    }

    fn member(&mut self, (path, name): (String, String), size: u64, bytes: impl Read) -> io::Result<()> {
        let file_name = path.rsplit('/').next().unwrap_or(&path);
        if selection::may_be_companion(file_name)
            && self.held_bytes.saturating_add(size).saturating_add(TAR_BLOCK) <= MAX_HELD_BYTES
        {
            let mut held = Vec::new();
            bytes.take(size + 1).read_to_end(&mut held)?;
            self.held_bytes += size + TAR_BLOCK;
            self.cards.push((path, held));
            return Ok(());
        }
        if selection::is_structured(file_name) {
            let folder = path[..path.len() - file_name.len()].to_owned();
            self.structured.entry((folder, selection::is_columnar(file_name))).or_insert_with(|| path.clone());
        }
        self.send_member(name, size, bytes)
    }

    fn finish(&mut self) -> io::Result<()> {
        let cards = std::mem::take(&mut self.cards);
        let paths: Vec<&str> =
            cards.iter().map(|(path, _)| path).chain(self.structured.values()).map(String::as_str).collect();
        let verdicts = selection::companions(&paths);
        for ((path, bytes), verdict) in cards.into_iter().zip(verdicts) {
            let name = format!("{}/{path}", self.name);
            if let Some(reason) = verdict {
                self.passed.note(reason, name);
            } else {
                self.send_member(name, bytes.len() as u64, &bytes[..])?;
            }
        }
        let passed = std::mem::take(&mut self.passed);
        self.send(Event::End(passed))
    }

    fn tar(&mut self, bytes: Bytes) -> io::Result<()> {
        let counts = Expansion::default();
        let mut archive = tar::Archive::new(counts.count(bytes));
        // Reading on through the zeros finds an archive that was appended, and lets a codec check its checksum.
        archive.set_ignore_zeros(true);
        let mut end = 0;
        for entry in archive.entries()? {
            let entry = entry?;
            let kind = entry.header().entry_type();
            end = entry.raw_file_position().saturating_add(entry.size().div_ceil(TAR_BLOCK).saturating_mul(TAR_BLOCK));
            let path = selection::printable_name(&entry.path_bytes());
            if kind.is_dir() || kind.is_pax_global_extensions() || path.ends_with('/') {
                continue;
            } else if kind.is_gnu_sparse() || path.contains("GNUSparseFile.") {
                return Err(io::Error::other(format!(
                    "its member {path} is stored as a sparse file\nUnpack it first."
                )));
            } else if let Some(names) = self.admit(&path, kind.is_file() || kind.is_contiguous())? {
                self.member(names, entry.size(), entry)?;
            }
        }
        if counts.raw_bytes() < end.saturating_add(TAR_BLOCK) {
            return Err(io::Error::other("the mark of its end is missing"));
        }
        Ok(())
    }

    fn zip(&mut self, file: impl Read + Seek) -> io::Result<()> {
        let mut archive = zip::ZipArchive::new(file)?;
        if archive.has_overlapping_entries()? {
            return Err(io::Error::other(
                "its members overlap, as those of a bomb do\nIf you trust it, unpack it first.",
            ));
        } else if archive.has_duplicate_names() {
            return Err(io::Error::other("two of its members have the same name\nUnpack it first, and choose one."));
        }
        for index in 0..archive.len() {
            let entry = archive.by_index_raw(index)?;
            let (path, is_file, is_folder) = (entry.name()?.into_owned(), entry.is_file(), entry.is_dir());
            // Most tools write UTF-8 without the flag that says so.
            let path = str::from_utf8(entry.name_raw()).map_or(path, Into::into);
            drop(entry);
            let Some(names) = (!is_folder).then(|| self.admit(&path, is_file)).transpose()?.flatten() else { continue };
            let unreadable =
                |error| io::Error::other(format!("its member {path} cannot be read ({error})\nUnpack it first."));
            let entry = archive.by_index(index).map_err(unreadable)?;
            self.member(names, entry.size(), entry)?;
        }
        Ok(())
    }
}
