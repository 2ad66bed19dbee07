//! Web archives (ISO 28500), and the WET files of plain text that Common Crawl makes of them.
//!
//! A record is a page. Its fields are its WARC headers, and its "line" is its number among all records of the file.

mod http;

use xxhash_rust::xxh3::xxh3_64;

use self::http::{Headers, Page};
use super::markup::Paragraphs;
use super::raw::RawWindow;
use super::{Draft, Entry, Item, Parser, Setting, html};
use crate::input::error::{Fault, Halt};
use crate::input::fields::{Field, Wanted};
use crate::input::options::ReadOptions;
use crate::input::window::Window;
use crate::input::{decode, detect};
use crate::settings::Format;

pub const ENTRY: Entry = Entry { format: Format::Warc, extensions: &["warc", "wet"], recognize: |_, _| false, parser };

/// The most bytes of the headers of a record, and of those of a response.
const MAX_HEADER_BYTES: usize = 256 << 10;
/// Short names for headers.
const ALIASES: [(&str, &str); 5] = [
    ("id", "WARC-Target-URI"),
    ("url", "WARC-Target-URI"),
    ("date", "WARC-Date"),
    ("language", "WARC-Identified-Content-Language"),
    ("id", "WARC-Record-ID"),
];

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let (options, wanted) = (setting.options.clone(), setting.wanted());
    Box::new(Warc { options, wanted, raw: RawWindow::default(), records: 0 })
}

struct Warc {
    options: ReadOptions,
    wanted: Wanted,
    raw: RawWindow,
    records: u64,
}

fn damaged(cause: &str) -> Halt {
    Halt::Damaged(format!("{cause}\nDownload or copy the file again."))
}

fn truncated() -> Halt {
    damaged("the web archive is truncated inside a record")
}

impl Warc {
    /// The length of the headers that come next; `None` at the end of the file.
    fn find_headers(&mut self, input: &mut Window) -> Result<Option<usize>, Halt> {
        let (supply, mut wanted) = (&mut input.decoder.supply, 1);
        loop {
            let bytes = self.raw.peek(supply, wanted, input.deadline)?;
            let blank = bytes.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
            if blank > 0 || bytes.is_empty() {
                self.raw.consume(blank);
                if bytes.is_empty() {
                    return Ok(None);
                }
            } else if !b"WARC/".starts_with(&bytes[..bytes.len().min(5)]) {
                return Err(damaged("no WARC record starts here, so the one before has a wrong Content-Length"));
            } else if let Some(length) = http::header_length(&bytes[..bytes.len().min(MAX_HEADER_BYTES)]) {
                return Ok(Some(length));
            } else if bytes.len() < wanted {
                return Err(truncated());
            } else if bytes.len() >= MAX_HEADER_BYTES {
                return Err(damaged("the headers of a WARC record do not end"));
            } else {
                wanted = bytes.len() + 1;
            }
        }
    }

    /// Passes over bytes without keeping them, since a film can be of any size.
    fn skip(&mut self, input: &mut Window, mut count: u64) -> Result<(), Halt> {
        while count > 0 {
            let there = self.raw.peek(&mut input.decoder.supply, 1, None)?.len();
            let step = usize::try_from(count).map_or(there, |count| count.min(there));
            self.raw.consume(step);
            count -= Some(step as u64).filter(|step| *step > 0).ok_or_else(truncated)?;
        }
        Ok(())
    }

    /// Takes the line ends that close a record along with it, and sees that it is whole.
    fn close_record(&mut self, input: &mut Window) -> Result<(), Halt> {
        for _ in 0..2 {
            let supply = &mut input.decoder.supply;
            let wanted = 1 + usize::from(self.raw.peek(supply, 1, None)?.starts_with(b"\r"));
            let end = match self.raw.peek(supply, wanted, None)? {
                [b'\r', b'\n', ..] => 2,
                [b'\n', ..] => 1,
                _ => 0,
            };
            self.raw.consume(end);
        }
        Ok(())
    }

    fn fill(&self, headers: &Headers, page: &Page, block: &[u8], draft: &mut Draft) -> Result<(), Fault> {
        let header = |name: &str| {
            let aliases =
                ALIASES.iter().filter(|(alias, _)| alias.eq_ignore_ascii_case(name)).map(|(_, header)| *header);
            // Wget and version 1.0 of the standard put addresses in brackets.
            [name]
                .into_iter()
                .chain(aliases)
                .find_map(|name| headers.get(name))
                .map(|value| value.trim_matches(['<', '>']))
        };
        let value = |field: &'_ Field| {
            let found = field
                .choices
                .iter()
                .find_map(|name| header(name))
                .map(str::to_owned)
                .or_else(|| field.of_folder.clone());
            found
                .or((!field.required).then(String::new))
                .ok_or_else(|| Fault::Malformed(field.missing(&headers.names())))
        };
        if let Some(field) = &self.wanted.label {
            draft.set_label(&value(field)?)?;
        }
        if self.options.needs_time {
            let date =
                self.wanted.time.as_ref().map_or_else(|| Ok(header("date").unwrap_or_default().into()), value)?;
            draft.time = Some(draft.date(&date)?);
        }
        for field in &self.wanted.text {
            if field.name != "text" {
                draft.push_field(&value(field)?);
                continue;
            }
            let body = page.body(block, headers.get("WARC-Truncated").is_some(), self.options.max_record_bytes)?;
            let is_html = page.is_html.unwrap_or_else(|| detect::is_page(&body));
            let charset = page.charset.as_deref().or_else(|| decode::declared_charset(&body).filter(|_| is_html));
            let (text, strays) = decode::whole(&body, self.options.encoding.as_deref().or(charset));
            draft.count(decode::STRAY_BYTES, strays);
            if is_html {
                draft.push(if draft.text().is_empty() { "" } else { "\n" });
                html::write(&text, &mut Paragraphs::new(&mut draft.batch.strings));
            } else {
                draft.push_field(&text);
            }
        }
        draft.note_if_empty();
        Ok(())
    }
}

impl Parser for Warc {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        draft.line = self.records + 1;
        let Some(start) = self.find_headers(input)? else { return Ok(Item::End) };
        let (supply, deadline) = (&mut input.decoder.supply, input.deadline);
        let written = String::from_utf8_lossy(&self.raw.peek(supply, start, deadline)?[..start]).into_owned();
        let headers = Headers(&written);
        let length = headers.get("Content-Length").and_then(|length| length.parse().ok());
        let length: u64 = length.ok_or_else(|| damaged("a WARC record has no Content-Length"))?;
        let size = usize::try_from(length).unwrap_or(usize::MAX);
        let glance = start + size.min(MAX_HEADER_BYTES);
        let block = self.raw.peek(supply, glance, deadline)?.get(start..glance).ok_or_else(truncated)?;
        let item = match Page::of(&headers, block) {
            Err(cause) => {
                draft.count(cause, 1);
                self.raw.consume(start);
                self.skip(input, length)?;
                Item::Filtered { hash: xxh3_64(written.as_bytes()) }
            }
            Ok(_) if size > self.options.max_record_bytes => return Err(Halt::TooLong),
            Ok(page) => {
                let end = start.saturating_add(size);
                let block = self.raw.peek(supply, end, deadline)?.get(start..end).ok_or_else(truncated)?;
                let item = Item::judge(&written, self.fill(&headers, &page, block, draft))?;
                self.raw.consume(end);
                item
            }
        };
        self.close_record(input)?;
        self.records += 1;
        Ok(item)
    }

    fn is_appendable(&self) -> bool {
        false
    }

    fn keeps_line_ends(&self) -> bool {
        true
    }

    fn bytes_passed(&self) -> Option<u64> {
        Some(self.raw.passed())
    }
}
