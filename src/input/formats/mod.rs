//! The formats, a file each, and what a parser hands to the reader.

mod arrow;
mod columns;
mod conllu;
mod html;
mod json;
mod markup;
mod mediawiki;
mod ngrams;
mod parquet;
mod raw;
mod sgml;
mod table;
mod text;
mod triples;
mod warc;

use std::borrow::Cow;
use std::fmt::Write;
use std::path::Path;

use unicode_normalization::{UnicodeNormalization, is_nfc};
use xxhash_rust::xxh3::xxh3_64;

pub(super) use self::arrow::Batches;
pub(super) use self::parquet::guarded;
pub use self::parquet::panic_is_caught;
pub(super) use self::table::NO_DELIMITER;
use super::batch::{Batch, Content};
use super::dates::Dates;
use super::error::{Fault, Halt, clipped};
use super::fields::Wanted;
use super::options::ReadOptions;
use super::window::{Window, is_blank};
use crate::settings::Format;

/// In the order in which they are tried on the content.
pub const FORMATS: [Entry; 12] = [
    mediawiki::ENTRY,
    html::ENTRY,
    sgml::ENTRY,
    json::ENTRY,
    conllu::ENTRY,
    ngrams::ENTRY,
    table::ENTRY,
    triples::ENTRY,
    parquet::ENTRY,
    arrow::ENTRY,
    warc::ENTRY,
    text::ENTRY,
];

/// How much of a malformed record is kept for the rejects file.
pub(super) const REJECT_BYTES: usize = 4 << 10;
const NO_TEXT: &str = "records with no text";

/// What the reader knows of a format.
pub struct Entry {
    pub format: Format,
    pub extensions: &'static [&'static str],
    /// Whether the start of an input shows beyond doubt that it has this format.
    pub recognize: fn(&Sample, &ReadOptions) -> bool,
    parser: fn(&Setting) -> Box<dyn Parser>,
}

pub fn parser(format: Format, setting: &Setting) -> Box<dyn Parser> {
    FORMATS.iter().find(|entry| entry.format == format).map_or(text::ENTRY.parser, |entry| entry.parser)(setting)
}

/// What a parser is made from.
pub struct Setting<'a> {
    pub options: &'a ReadOptions,
    pub name: &'a str,
    /// Where the input is, if it is a regular file.
    pub path: Option<&'a Path>,
    pub in_folder: bool,
}

impl Setting<'_> {
    fn wanted(&self) -> Wanted {
        Wanted::new(self.options, self.name)
    }
}

/// The start of an input from its first line that is not blank, with `\n` for every line end.
pub struct Sample {
    text: String,
    whole: bool,
    /// Whether a run of format 1 has begun the input, which then stays what it was taken for.
    pub is_format_1: bool,
}

impl Sample {
    pub fn new(text: &str, whole: bool) -> Self {
        let first = text.len() - text.trim_start_matches(is_blank).len();
        let text = &text[text[..first].rfind(['\n', '\r']).map_or(0, |end| end + 1)..];
        let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.into() };
        Self { text, whole, is_format_1: false }
    }

    /// The first whole lines that are not blank.
    fn lines(&self) -> impl Iterator<Item = &str> {
        let end = if self.whole { self.text.len() } else { self.text.rfind('\n').unwrap_or(self.text.len()) };
        self.text[..end].lines().filter(|line| !line.chars().all(is_blank)).take(100)
    }
}

pub trait Parser: Send {
    /// Reads one item, and for a record fills in the draft. After [`Halt::Idle`] it can be called again.
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt>;

    fn content(&self) -> Content {
        Content::Text
    }

    /// Whether the parser must see CR and CRLF as they are.
    fn keeps_line_ends(&self) -> bool {
        false
    }

    /// Whether the records so far stand, whatever is added to the input.
    fn is_appendable(&self) -> bool {
        true
    }

    /// How many decompressed bytes the items so far take, for a parser that cuts them from bytes and not from text.
    fn bytes_passed(&self) -> Option<u64> {
        None
    }

    /// The progress of a parser that reads the file by itself.
    fn bytes_read(&self) -> Option<u64> {
        None
    }

    /// Reads the header, if there is one, and says where the input can be cut. From then on, the parser fails at a record
    /// that it could not read without knowing the others.
    fn cuts(&mut self, _input: &mut Window, _draft: &mut Draft) -> Option<Cuts> {
        None
    }

    /// After [`Cuts::Groups`], has it read only this one.
    fn keep_to_group(&mut self, _group: usize) {}
}

/// Where a file can be cut into parts that are parsed side by side.
#[derive(Clone, Copy)]
pub enum Cuts {
    Lines,
    /// At the ends of lines that are not within a quoted cell.
    Rows {
        delimiter: u8,
    },
    /// Between this many groups of rows, which the parser finds by itself.
    Groups(u64),
}

pub enum Item {
    /// The draft holds it.
    Record,
    /// Left out on purpose.
    Filtered {
        hash: u64,
    },
    Malformed {
        cause: String,
        record: String,
        hash: u64,
    },
    End,
}

impl Item {
    /// The item that `raw` is, given how filling in the draft went.
    fn judge(raw: &str, outcome: Result<(), Fault>) -> Result<Self, Halt> {
        match outcome {
            Ok(()) => Ok(Self::Record),
            Err(Fault::Unfit(cause)) => Err(Halt::Unfit(cause)),
            Err(Fault::Malformed(cause)) => {
                let raw = raw.trim_end_matches('\n');
                Ok(Self::Malformed { cause, record: clipped(raw, REJECT_BYTES).into(), hash: xxh3_64(raw.as_bytes()) })
            }
        }
    }

    fn malformed(raw: &str, cause: String) -> Result<Self, Halt> {
        Self::judge(raw, Err(Fault::Malformed(cause)))
    }
}

/// How a record with no id is named.
#[derive(Clone, Copy, Default)]
pub enum Place {
    #[default]
    Line,
    /// It is the whole file.
    File,
    /// It shares its line, as in a JSON array.
    Number,
}

impl Place {
    pub fn write(self, file: &str, line: u64, number: u64, label: &mut String) {
        match self {
            Self::Line => write!(label, "{file}:{line}"),
            Self::File => write!(label, "{file}"),
            Self::Number => write!(label, "{file}#{}", number + 1),
        }
        .ok();
    }
}

/// The record being parsed. Its text is written straight to the end of the batch's strings.
#[derive(Default)]
pub struct Draft {
    pub batch: Batch,
    /// Where the text starts.
    pub start: usize,
    /// 0 until the parser knows it.
    pub line: u64,
    pub label: String,
    pub time: Option<i64>,
    pub weight: i64,
    pub place: Place,
    /// The quoted name of the field that is the key, if every record must have one.
    pub needed_label: Option<String>,
    pub dates: Dates,
    /// Whether the item is one that a run of format 1 has read. It must then come out as it did, faults and all.
    pub is_format_1: bool,
    /// Whether the record is one of several that a single value of the input holds.
    pub is_part: bool,
}

impl Draft {
    pub fn begin(&mut self) {
        self.label.clear();
        (self.start, self.line, self.time, self.weight) = (self.batch.strings.len(), 0, None, 1);
        (self.place, self.is_part) = (Place::Line, false);
    }

    pub fn abandon(&mut self) {
        self.batch.strings.truncate(self.start);
    }

    /// Empties the batch and keeps its room.
    pub fn discard(&mut self) {
        self.batch.strings.clear();
        self.batch.records.clear();
        self.batch.notices.clear();
        self.batch.skipped.clear();
    }

    pub fn count(&mut self, cause: &str, count: u64) {
        if let Some(total) = self.batch.skipped.get_mut(cause) {
            *total += count;
        } else if count > 0 {
            self.batch.skipped.insert(cause.into(), count);
        }
    }

    pub fn notice(&mut self, notice: String) {
        self.batch.notices.push(notice);
    }

    fn date(&mut self, text: &str) -> Result<i64, Fault> {
        self.dates.read(text, self.is_format_1)
    }

    fn push(&mut self, text: &str) {
        self.batch.strings.push_str(text);
    }

    fn text(&self) -> &str {
        &self.batch.strings[self.start..]
    }

    /// Adds a field's text, with a boundary between it and the text before.
    fn push_field(&mut self, text: &str) {
        if !self.text().is_empty() && !text.is_empty() {
            self.push("\n");
        }
        if memchr::memchr(b'\r', text.as_bytes()).is_some() {
            self.push(&text.replace("\r\n", "\n").replace('\r', "\n"));
        } else {
            self.push(text);
        }
    }

    /// Adds a token to the current line.
    fn push_token(&mut self, token: &str) {
        if !self.text().is_empty() && !self.text().ends_with('\n') {
            self.push(" ");
        }
        for (index, part) in token.split_ascii_whitespace().enumerate() {
            self.push(if index > 0 { "\u{a0}" } else { "" });
            self.push(part);
        }
    }

    fn set_label(&mut self, label: &str) -> Result<(), Fault> {
        self.label.push_str(&clean_name(label));
        match &self.needed_label {
            Some(name) if self.label.is_empty() => Err(Fault::Malformed(format!("the key field {name} is empty"))),
            _ => Ok(()),
        }
    }

    pub fn compose_text(&mut self) {
        if !self.text().is_ascii() && !is_nfc(self.text()) {
            let composed: String = self.text().nfc().collect();
            self.abandon();
            self.push(&composed);
        }
    }

    /// Ends a record that is one whether or not it has text.
    fn note_if_empty(&mut self) {
        if self.text().chars().all(is_blank) {
            self.count(NO_TEXT, 1);
        }
    }
}

/// A name without padding, in composed form, with a plain space for a no-break one.
pub fn clean_name(name: &str) -> Cow<'_, str> {
    const NO_BREAK: [char; 2] = ['\u{a0}', '\u{202f}'];
    let name = name.trim_matches(|c| is_blank(c) || c == '\0');
    if name.is_ascii() || is_nfc(name) && !name.contains(NO_BREAK) {
        name.into()
    } else {
        name.nfc().map(|c| if NO_BREAK.contains(&c) { ' ' } else { c }).collect()
    }
}
