//! One input, read in batches, with a position that can be returned to.

mod choosing;
mod members;
#[cfg(feature = "kafka")]
mod messages;
mod part;
mod rewriting;

use std::fs::{self, File};
use std::io::Read;
use std::mem;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use xxhash_rust::xxh3::xxh3_64;

#[cfg(feature = "kafka")]
pub use self::messages::MessageReader;
pub use self::part::PartRecords;
use super::archive::Archive;
use super::batch::{Batch, Content, Position, Record, Reject};
use super::compression::{Bytes, Expansion, Provenance};
use super::decode::{self, Decoder};
use super::detect;
use super::discover::InputFile;
use super::error::{Halt, InputError};
use super::formats::{Draft, Item, Parser};
use super::options::{Label, ReadOptions, check_options};
use super::supply::Supply;
use super::window::{Window, is_blank};
use crate::settings::{Format, OnBadRecord};

const BATCH_BYTES: usize = 512 << 10;
const BATCH_ITEMS: u64 = 32 << 10;
const BATCH_REJECTS: usize = 512;
/// How long a batch that holds something waits for a stream, so that a busy pipe gives full batches.
const LINGER: Duration = Duration::from_millis(2);
/// The cause under which bad records are counted.
pub const REJECTED: &str = "malformed records";

/// The format that `source` is read in. A pipe cannot be read twice, so it is judged by its name alone.
pub fn detect_format(source: &InputFile, options: &ReadOptions) -> Result<Format, InputError> {
    if options.format != Format::Auto {
        return Ok(options.format);
    }
    if !fs::metadata(&source.path).map_err(|error| InputError::open(&source.name, &error))?.is_file() {
        return Ok(detect::by_name(&source.name).unwrap_or(Format::Text));
    }
    let mut reader = Reader::open(source, options)?;
    reader.next_file()?;
    reader.format()
}

/// Whether a file is a tar or zip archive. A pipe is not opened, and is taken for none.
pub fn is_archive(source: &InputFile) -> bool {
    source.path.is_file() && Reader::open(source, &ReadOptions::default()).is_ok_and(|mut reader| reader.is_archive())
}

/// How the bytes of a file are to be read.
#[derive(Clone, Copy)]
pub struct Framing<'a> {
    /// Whether the file can be opened by its path, which spares Parquet a copy.
    pub is_local: bool,
    /// What it was found to be before.
    pub format: Option<Format>,
    /// Whether more may be written. A last record that could go on is then left unread.
    pub is_open_ended: bool,
    /// The places at which it once ended without a line break, and was taken to be whole.
    pub breaks: &'a [u64],
    /// How many of its items a run of format 1 has read. They are read as they were then, even where that was wrong, since
    /// the position must be found again.
    pub format_1_items: u64,
}

/// Reads one input from its start to its end.
///
/// An input is a sequence of *items*: records, malformed records and filtered documents. The sequence depends only
/// on the content and the options, and a [`Position`] is a place in it.
pub struct Reader {
    /// That of the input, or of the member that is being read.
    name: String,
    options: ReadOptions,
    /// Where a regular file can be opened again.
    path: Option<PathBuf>,
    in_folder: bool,
    window: Window,
    /// Chosen at the first read, since choosing it may have to wait for a stream.
    parser: Option<Box<dyn Parser>>,
    draft: Draft,
    position: Position,
    /// The malformed item, with its hash, that reading has stopped in front of.
    obstacle: Option<(Reject, u64)>,
    failure: Option<InputError>,
    /// The archives around the member that is being read, the outermost first.
    archives: Vec<Archive>,
    /// Whether the input is an archive, and no member is being read.
    is_between_members: bool,
    /// The items before the current member.
    earlier_items: u64,
    expansion: Expansion,
    format_1_items: u64,
    /// Whether it reads messages or a part of a file, each of which would repeat the same notices.
    is_fragment: bool,
}

enum Step {
    Item,
    Malformed(Reject, u64),
    Idle,
    /// A member has ended. So does the batch, since the next may hold another kind of record.
    Boundary,
    End,
}

impl Reader {
    pub fn open(source: &InputFile, options: &ReadOptions) -> Result<Self, InputError> {
        let failed = |error| InputError::open(&source.name, &error);
        let file = File::open(&source.path).map_err(failed)?;
        if !file.metadata().map_err(failed)?.is_file() {
            return Self::from_stream(Box::new(file), &source.name, options);
        }
        let reader = Self::new(Supply::file(Box::new(file)).map_err(failed)?, &source.name, options)?;
        Ok(Self { path: Some(source.path.clone()), in_folder: source.in_folder, ..reader })
    }

    /// Reads `raw` as the content of `source`.
    pub fn framed(
        raw: Bytes,
        source: &InputFile,
        framing: Framing<'_>,
        options: &ReadOptions,
    ) -> Result<Self, InputError> {
        let provenance = if framing.format_1_items > 0 { Provenance::Format1 } else { Provenance::File };
        let supply = Supply::file_with_breaks(raw, framing.breaks, provenance)
            .map_err(|error| InputError::open(&source.name, &error))?;
        let mut reader = Self::new(supply, &source.name, options)?;
        (reader.path, reader.in_folder) = (framing.is_local.then(|| source.path.clone()), source.in_folder);
        (reader.position.format, reader.format_1_items) = (framing.format, framing.format_1_items);
        reader.set_open_ended(framing.is_open_ended);
        Ok(reader)
    }

    /// An open-ended reader that has come to the end can be read again, once its bytes have more.
    pub fn set_open_ended(&mut self, is_open_ended: bool) {
        self.window.decoder.supply.is_open_ended = is_open_ended;
    }

    pub fn is_open_ended(&self) -> bool {
        self.window.decoder.supply.is_open_ended
    }

    /// Whether the format lets records be read while more are written.
    pub fn is_appendable(&mut self) -> bool {
        !self.is_archive() && self.choose_parser().is_ok_and(|parser| parser.is_appendable())
    }

    /// Gives back memory, for a long wait.
    pub fn shrink(&mut self) {
        self.window.shrink();
        self.draft.batch = Batch::default();
    }

    /// The start of a record whose end has not come, as a reject.
    pub fn unfinished(&self) -> Option<Reject> {
        let record = self.window.rest().to_owned() + &String::from_utf8_lossy(&self.window.decoder.supply.bytes);
        let cause = "the run was stopped before the end of this record had come".into();
        (!record.chars().all(is_blank)).then(|| Reject {
            file: self.name.clone(),
            line: self.window.line(),
            cause,
            record,
        })
    }

    /// Reads a stream that may be compressed, and may stand still for any time. Does not wait for it.
    pub fn from_stream(stream: Box<dyn Read + Send>, name: &str, options: &ReadOptions) -> Result<Self, InputError> {
        Self::new(Supply::stream(stream).map_err(|error| InputError::open(name, &error))?, name, options)
    }

    pub(super) fn new(supply: Supply, name: &str, options: &ReadOptions) -> Result<Self, InputError> {
        check_options(options).map_err(InputError::Options)?;
        let expansion = supply.expansion.clone();
        Ok(Self {
            name: name.into(),
            options: options.clone(),
            path: None,
            in_folder: false,
            window: window(supply, options)?,
            parser: None,
            draft: Draft::default(),
            position: Position::default(),
            obstacle: None,
            failure: None,
            archives: Vec::new(),
            is_between_members: false,
            earlier_items: 0,
            expansion,
            format_1_items: 0,
            is_fragment: false,
        })
    }

    /// The next batch, of at most `most_items` items, or `None` at the end.
    ///
    /// Whatever precedes a failure is returned first; the failure follows at the next call, and at every later one.
    /// A stream is waited for only while the batch is empty.
    pub fn read(&mut self, most_items: u64) -> Result<Option<Batch>, InputError> {
        let first = self.position.items;
        let mut outcome = Ok(true);
        (self.window.deadline, self.position.waits) = (None, false);
        while self.position.items - first < most_items && !self.is_full(first) {
            match self.step() {
                Ok(Step::Item) => {}
                Ok(Step::Malformed(reject, hash)) if self.options.on_bad_record == OnBadRecord::Skip => {
                    self.draft.count(REJECTED, 1);
                    self.draft.batch.rejects.push(reject);
                    self.position.advance(hash);
                }
                Ok(Step::Malformed(reject, hash)) => {
                    let Reject { file, line, cause, .. } = reject.clone();
                    self.obstacle = Some((reject, hash));
                    outcome = Err(InputError::Malformed { file, line, cause });
                    break;
                }
                Ok(Step::Idle) if self.is_open_ended() => {
                    (outcome, self.position.waits) = (Ok(false), self.unfinished().is_some());
                    break;
                }
                Ok(Step::Idle | Step::Boundary) => break,
                other => {
                    outcome = other.map(|_| false);
                    break;
                }
            }
            self.window.deadline.get_or_insert_with(|| Instant::now() + LINGER);
        }
        let batch = self.finish_batch();
        if self.position.items > first {
            return Ok(Some(batch));
        }
        Ok((outcome? || !batch.notices.is_empty() || !batch.skipped.is_empty()).then_some(batch))
    }

    /// Whether reading has failed because the bytes did, and not because of what they say.
    pub fn is_damaged(&self) -> bool {
        matches!(self.failure, Some(InputError::Damaged { .. }))
    }

    /// Ends the reading, and waits for the thread of a stream. The stream's own `read` must return for that.
    pub fn close(mut self) {
        let thread = self.window.decoder.supply.thread.take();
        drop(self);
        if let Some(thread) = thread {
            let _ = thread.join();
        }
    }

    /// The place after the last batch.
    pub fn position(&self) -> Position {
        self.position
    }

    /// Reads on to `position`, passing over malformed items whatever the policy.
    /// Returns false if the input ends before it, or is not what was read when the position was taken.
    pub fn skip_to(&mut self, position: Position) -> Result<bool, InputError> {
        self.window.deadline = None;
        while self.position.items < position.items {
            match self.step()? {
                Step::Idle if self.is_open_ended() => return Ok(false),
                Step::Item | Step::Idle | Step::Boundary => {}
                Step::Malformed(_, hash) => self.position.advance(hash),
                Step::End => return Ok(false),
            }
            self.window.decoder.remarks = decode::Remarks::default();
            self.draft.discard();
        }
        Ok((self.position.items, self.position.digest) == (position.items, position.digest))
    }

    /// How many bytes of the file have been read, before decompression.
    pub fn bytes_read(&self) -> u64 {
        let by_parser = self.parser.as_ref().and_then(|parser| parser.bytes_read());
        by_parser.filter(|_| self.archives.is_empty()).unwrap_or_else(|| self.expansion.raw_bytes())
    }

    fn is_full(&self, first: u64) -> bool {
        let batch = &self.draft.batch;
        batch.strings.len() >= BATCH_BYTES
            || batch.rejects.len() >= BATCH_REJECTS
            || self.position.items - first >= BATCH_ITEMS
    }

    fn finish_batch(&mut self) -> Batch {
        let remarks = mem::take(&mut self.window.decoder.remarks);
        self.draft.count(decode::STRAY_BYTES, remarks.stray_bytes);
        self.draft.count(decode::LOST_BYTES, remarks.lost_bytes);
        let mut batch = mem::take(&mut self.draft.batch);
        batch.content = self.content();
        let notices = remarks.notices.iter().chain(&batch.notices);
        batch.notices = notices.map(|notice| format!("{}: {notice}", self.name)).collect();
        if batch.strings.len() >= BATCH_BYTES {
            // The next batch is likely to be full too.
            self.draft.batch.strings.reserve(BATCH_BYTES + BATCH_BYTES / 8);
            self.draft.batch.records.reserve(batch.records.len() + batch.records.len() / 8);
        }
        batch
    }

    fn content(&self) -> Content {
        self.parser.as_ref().map_or(Content::Text, |parser| parser.content())
    }

    /// Reads one item. A record joins the batch; the position passes all but a malformed item.
    fn step(&mut self) -> Result<Step, InputError> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        if let Some((reject, hash)) = self.obstacle.take() {
            return Ok(Step::Malformed(reject, hash));
        }
        self.draft.begin();
        self.draft.is_format_1 = self.position.items < self.format_1_items;
        let item = match &mut self.parser {
            Some(parser) if !self.is_between_members => parser.next(&mut self.window, &mut self.draft),
            _ => match self.next_parser() {
                Ok(Some(parser)) => self.parser.insert(parser).next(&mut self.window, &mut self.draft),
                Ok(None) => return Ok(Step::End),
                Err(failure) => return Err(self.failure.insert(failure).clone()),
            },
        };
        if !matches!(item, Ok(Item::Record)) {
            self.draft.abandon();
        }
        match item {
            Ok(Item::Record) => self.accept(),
            Ok(Item::Filtered { hash }) => self.position.advance(hash),
            Ok(Item::Malformed { cause, record, hash }) => {
                let reject = Reject { file: self.name.clone(), line: self.draft.line, cause, record };
                return Ok(Step::Malformed(reject, hash));
            }
            Ok(Item::End) if !self.archives.is_empty() => {
                self.is_between_members = true;
                return Ok(Step::Boundary);
            }
            Ok(Item::End) => return Ok(Step::End),
            Err(Halt::Idle) => return Ok(Step::Idle),
            Err(halt) => {
                let failure = self.located(halt);
                return Err(self.failure.insert(failure).clone());
            }
        }
        Ok(Step::Item)
    }

    fn accept(&mut self) {
        if self.options.compose_tokens && matches!(self.content(), Content::Tokens | Content::Ngram) {
            self.draft.compose_text();
        }
        let Draft { batch, start, line, label, time, weight, place, .. } = &mut self.draft;
        let text = *start..batch.strings.len();
        // A label made from the file's name stays out of the hash: the same file can be named in many ways.
        let hash = record_hash(&batch.strings[text.clone()], label, *time, *weight);
        if label.is_empty() && matches!(self.options.label, Label::Id(_)) {
            place.write(&self.name, *line, self.position.items - self.earlier_items, &mut batch.strings);
        } else {
            batch.strings.push_str(label);
        }
        let label = text.end..batch.strings.len();
        let number = self.position.items;
        batch.records.push(Record { number, line: *line, time: *time, weight: *weight, hash, text, label });
        self.position.pass_record(hash);
    }

    fn located(&self, halt: Halt) -> InputError {
        let file = self.name.clone();
        let line = if self.draft.line > 0 { self.draft.line } else { self.window.line() };
        match halt {
            Halt::Damaged(cause) => InputError::Damaged { file, line, cause },
            Halt::TooLong => InputError::TooLong { file, line, limit: self.options.max_record_bytes },
            Halt::Unfit(cause) => InputError::Unfit { file, line, cause },
            Halt::Idle => InputError::Open { file, cause: "the stream stood still".into() },
        }
    }
}

fn window(supply: Supply, options: &ReadOptions) -> Result<Window, InputError> {
    let encoding = options.encoding.as_deref().map(decode::encoding_named).transpose().map_err(InputError::Options)?;
    Ok(Window::new(Decoder::new(supply, encoding), options.max_record_bytes))
}

impl Position {
    /// Part of the stored format: XXH3-64 of the digest so far and the item's hash, both little-endian.
    fn advance(&mut self, hash: u64) {
        self.items += 1;
        self.digest = hash_words([self.digest, hash]);
    }
}

/// Part of the stored format: XXH3-64 of the text, mixed with the other parts if the record has any.
fn record_hash(text: &str, label: &str, time: Option<i64>, weight: i64) -> u64 {
    let text = xxh3_64(text.as_bytes());
    if label.is_empty() && time.is_none() && weight == 1 {
        return text;
    }
    hash_words([text, xxh3_64(label.as_bytes()), time.unwrap_or(i64::MIN).cast_unsigned(), weight.cast_unsigned()])
}

fn hash_words<const N: usize>(words: [u64; N]) -> u64 {
    xxh3_64(words.map(u64::to_le_bytes).as_flattened())
}
