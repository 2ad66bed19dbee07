//! Decompressed bytes in blocks, from a file or from a stream that may stand still.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::compression::{Bytes, Expansion, Provenance, unpack};
use super::error::Halt;

/// A file is read in blocks of exactly this size, so that nothing depends on how its reads fall.
const BLOCK: usize = 64 << 10;
/// How many blocks a stream is read ahead.
const BLOCKS_AHEAD: usize = 16;
/// How long a stream is given to complete a sample.
const SAMPLE_WAIT: Duration = Duration::from_millis(100);

enum Origin {
    File(Bytes),
    Stream(Receiver<io::Result<Vec<u8>>>),
    /// The end, or the failure that every further pull repeats.
    Over(Result<(), Halt>),
}

/// The bytes of one input. Everything before a failure is handed out before the failure is.
pub struct Supply {
    origin: Origin,
    /// Pulled, and not yet decoded.
    pub bytes: Vec<u8>,
    pub expansion: Expansion,
    /// Whether the end of a file is only where its writer has come to. It is then idle there, as a stream would be.
    pub is_open_ended: bool,
    /// The thread that reads a stream.
    pub thread: Option<JoinHandle<()>>,
    /// If it is set, a copy of all that is pulled from a file is appended to it.
    pub copy: Option<VecDeque<u8>>,
}

impl Supply {
    fn new(origin: Origin, expansion: Expansion) -> Self {
        Self { origin, bytes: Vec::new(), expansion, is_open_ended: false, thread: None, copy: None }
    }

    /// For input that never keeps its reader waiting.
    pub fn file(raw: Bytes) -> io::Result<Self> {
        Self::file_with_breaks(raw, &[], Provenance::File)
    }

    /// A line break is put in at each of these places, which count decompressed bytes.
    pub fn file_with_breaks(raw: Bytes, breaks: &[u64], provenance: Provenance) -> io::Result<Self> {
        let expansion = Expansion::default();
        let mut bytes = unpack(expansion.count(raw), &expansion, provenance)?.bytes;
        if !breaks.is_empty() {
            bytes = Box::new(Broken { bytes, offset: 0, breaks: breaks.iter().copied().collect() });
        }
        Ok(Self::new(Origin::File(bytes), expansion))
    }

    /// For bytes that are known not to be compressed.
    pub fn plain(bytes: Vec<u8>) -> Self {
        Self::new(Origin::File(Box::new(io::Cursor::new(bytes))), Expansion::default())
    }

    /// For a member of the archive that has this `expansion`.
    pub fn member(raw: Bytes, expansion: &Expansion) -> io::Result<Self> {
        Ok(Self::new(Origin::File(unpack(raw, expansion, Provenance::Member)?.bytes), expansion.clone()))
    }

    /// For a reader that is handed its text in another way.
    pub fn empty() -> Self {
        Self::new(Origin::Over(Ok(())), Expansion::default())
    }

    /// Reads on a thread of its own, which ends with the stream or at its first read after the supply is dropped.
    pub fn stream(raw: Bytes) -> io::Result<Self> {
        let expansion = Expansion::default();
        let counts = expansion.clone();
        let (sender, receiver) = mpsc::sync_channel(BLOCKS_AHEAD);
        let thread = std::thread::Builder::new().name("input".into()).spawn(move || {
            if let Err(error) = forward(raw, &counts, &sender) {
                sender.send(Err(error)).ok();
            }
        })?;
        Ok(Self { thread: Some(thread), ..Self::new(Origin::Stream(receiver), expansion) })
    }

    /// The input as a file, for a format whose index is at its end. That is the file at `path` if it starts with `magic`,
    /// and so is not compressed. Anything else is copied to a temporary file.
    pub fn seekable(&mut self, path: Option<&Path>, magic: &[u8]) -> Result<File, Halt> {
        if let Some(file) = path.and_then(|path| plain_file(path, magic)) {
            return Ok(file);
        }
        let failed = |error| Halt::Damaged(format!("cannot copy it to a temporary file: {error}\nCheck TMPDIR."));
        let mut file = tempfile::tempfile().map_err(failed)?;
        loop {
            self.expansion.note_unpacked(self.bytes.len()).map_err(|error| Halt::Damaged(error.to_string()))?;
            file.write_all(&self.bytes).map_err(failed)?;
            self.bytes.clear();
            if !self.pull(None)? {
                return Ok(file);
            }
        }
    }

    /// The cause, if the bytes have already been found to end in damage.
    pub fn failure(&self) -> Option<String> {
        if let Origin::Over(Err(Halt::Damaged(cause))) = &self.origin { Some(cause.clone()) } else { None }
    }

    /// All that is left, as one run of bytes.
    pub fn into_bytes(self) -> Bytes {
        Box::new(Rest { supply: self, at: 0 })
    }

    /// Appends to `bytes`, or returns false at the end. A stream is waited for until `deadline`, if there is one.
    pub fn pull(&mut self, deadline: Option<Instant>) -> Result<bool, Halt> {
        let before = self.bytes.len();
        let over = match &mut self.origin {
            Origin::Over(end) => return end.clone().map(|()| false),
            Origin::File(file) => {
                let outcome = read_block(file, &mut self.bytes);
                self.copy.iter_mut().for_each(|copy| copy.extend(&self.bytes[before..]));
                match outcome {
                    Ok(BLOCK) => return Ok(true),
                    Ok(count) if self.is_open_ended => return if count > 0 { Ok(true) } else { Err(Halt::Idle) },
                    end => end.map(drop),
                }
            }
            Origin::Stream(blocks) => {
                let block = match deadline {
                    Some(deadline) => blocks.recv_timeout(deadline.saturating_duration_since(Instant::now())),
                    None => blocks.recv().map_err(RecvTimeoutError::from),
                };
                match block {
                    Err(RecvTimeoutError::Timeout) => return Err(Halt::Idle),
                    Err(RecvTimeoutError::Disconnected) => Err(io::Error::other("reading stopped before the end")),
                    Ok(Err(error)) => Err(error),
                    Ok(Ok(block)) if block.is_empty() => Ok(()),
                    Ok(Ok(block)) => {
                        self.bytes.extend_from_slice(&block);
                        return Ok(true);
                    }
                }
            }
        };
        self.origin = Origin::Over(over.map_err(|error| Halt::Damaged(error.to_string())));
        if self.bytes.len() > before { Ok(true) } else { self.pull(deadline) }
    }

    /// Up to `size` undecoded bytes. A stream is waited for until it has sent a line, and then only briefly.
    pub fn sample(&mut self, size: usize) -> &[u8] {
        let (mut deadline, mut searched, mut has_text) = (None, 0, false);
        while self.bytes.len() < size {
            let has_line = deadline.is_none()
                && self.bytes[searched..].iter().any(|byte| {
                    has_text |= !byte.is_ascii_whitespace();
                    has_text && matches!(byte, b'\n' | b'\r' | b'}')
                });
            if has_line {
                deadline = Some(Instant::now() + SAMPLE_WAIT);
            }
            searched = self.bytes.len();
            // A failure is kept, and met again once the bytes before it are parsed.
            if self.pull(deadline) != Ok(true) {
                break;
            }
        }
        &self.bytes[..size.min(self.bytes.len())]
    }
}

/// Appends a whole block, or what there is before the end or a failure.
fn read_block(file: &mut Bytes, bytes: &mut Vec<u8>) -> io::Result<usize> {
    let start = bytes.len();
    bytes.resize(start + BLOCK, 0);
    let mut end = start;
    let outcome = loop {
        match file.read(&mut bytes[end..]) {
            Ok(count) if count == 0 || end + count == bytes.len() => {
                end += count;
                break Ok(end - start);
            }
            Ok(count) => end += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => break Err(error),
        }
    };
    bytes.truncate(end);
    outcome
}

/// Sends whatever each read gives, and an empty block at the end.
fn forward(raw: Bytes, expansion: &Expansion, sender: &SyncSender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut stream = unpack(expansion.count(raw), expansion, Provenance::File)?.bytes;
    let mut buffer = vec![0; BLOCK];
    loop {
        match stream.read(&mut buffer) {
            Ok(count) if sender.send(Ok(buffer[..count].to_vec())).is_err() || count == 0 => return Ok(()),
            Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
    }
}

struct Broken {
    bytes: Bytes,
    offset: u64,
    breaks: VecDeque<u64>,
}

impl Read for Broken {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let room = self.breaks.front().map_or(u64::MAX, |next| next.saturating_sub(self.offset));
        if room == 0 {
            self.breaks.pop_front();
            return (&b"\n"[..]).read(buffer);
        }
        let count = self.bytes.by_ref().take(room).read(buffer)?;
        self.offset += count as u64;
        Ok(count)
    }
}

/// The file at `path`, if it starts with `magic`.
pub fn plain_file(path: &Path, magic: &[u8]) -> Option<File> {
    let (file, mut start) = (File::open(path).ok()?, vec![0; magic.len()]);
    (file.read_exact_at(&mut start, 0).is_ok() && start == magic).then_some(file)
}

struct Rest {
    supply: Supply,
    at: usize,
}

impl Read for Rest {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.at == self.supply.bytes.len() {
            self.supply.bytes.clear();
            self.at = 0;
            if let Err(Halt::Damaged(cause)) = self.supply.pull(None) {
                return Err(io::Error::other(cause));
            }
        }
        (&self.supply.bytes[self.at..]).read(buffer).inspect(|count| self.at += count)
    }
}
