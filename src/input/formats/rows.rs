//! Cutting a row of a table into cells.
//!
//! Quoting is that of RFC 4180, read strictly, so that one lost quote is one bad row and does not swallow the rest of
//! the file. Many tab-separated files quote nothing, so there a quote that does not enclose a cell is plain text.

use std::borrow::Cow;
use std::ops::Range;

use crate::input::window::{is_blank, line_length};

pub const DELIMITERS: [u8; 4] = [b'\t', b',', b';', b'|'];
/// The delimiter of a table with one column.
pub const NO_DELIMITER: u8 = b'\n';
/// The most cells in a row.
const MAX_CELLS: usize = 100_000;

#[derive(Clone, Debug)]
struct Cell {
    span: Range<usize>,
    has_doubled_quotes: bool,
}

/// The cells of the last row that was split, as places in its text.
#[derive(Debug, Default)]
pub struct Row {
    cells: Vec<Cell>,
    /// With the line end.
    pub length: usize,
    pub flaw: Option<&'static str>,
}

enum Quoted {
    /// The cell, and the place of the delimiter or line end after it.
    Closed(Cell, usize),
    Flawed(&'static str),
}

impl Row {
    /// Splits the row at the start of `text`. Returns `None` if there is none, or if its end is not in sight.
    pub fn split(&mut self, text: &str, delimiter: u8, ended: bool) -> Option<()> {
        let bytes = text.as_bytes();
        bytes.first()?;
        self.cells.clear();
        self.flaw = None;
        let mut at = text.len() - text.trim_start_matches('\u{feff}').len();
        loop {
            let opening = after_spaces(bytes, at);
            let quoted = match bytes.get(opening) {
                Some(b'"') => Some(quoted(bytes, opening + 1, delimiter, ended)?),
                _ => None,
            };
            let (cell, end) = match quoted {
                Some(Quoted::Closed(cell, end)) => (cell, end),
                Some(Quoted::Flawed(flaw)) if delimiter != b'\t' => return self.give_up(flaw, text, at, ended),
                _ if self.cells.len() >= MAX_CELLS => {
                    return self.give_up("the row has too many cells", text, at, ended);
                }
                _ => {
                    let found = memchr::memchr2(delimiter, b'\n', &bytes[at..]).map(|length| at + length);
                    let end = found.or(ended.then_some(bytes.len()))?;
                    (Cell { span: at..end, has_doubled_quotes: false }, end)
                }
            };
            self.cells.push(cell);
            if bytes.get(end).is_none_or(|byte| *byte == b'\n') {
                self.length = bytes.len().min(end + 1);
                return Some(());
            }
            at = end + 1;
        }
    }

    /// Ends the row with the line on which its flaw begins.
    fn give_up(&mut self, flaw: &'static str, text: &str, at: usize, ended: bool) -> Option<()> {
        self.length = text.len().min(at + line_length(&text[at..], ended)? + 1);
        self.flaw = Some(flaw);
        Some(())
    }

    /// The place of the delimiter or the line end after the first `count` cells.
    pub fn end_of(&self, text: &str, count: usize, delimiter: u8) -> usize {
        let end = self.cells[..count.min(self.cells.len())].last().map_or(0, |cell| cell.span.end);
        memchr::memchr2(delimiter, b'\n', &text.as_bytes()[end..self.length]).map_or(self.length, |gap| end + gap)
    }

    pub fn width(&self) -> usize {
        self.cells.len()
    }

    /// The width without the empty cells at the end.
    pub fn filled_width(&self, text: &str) -> usize {
        self.cells.iter().rposition(|cell| !text[cell.span.clone()].chars().all(is_blank)).map_or(0, |last| last + 1)
    }

    /// A cell past the end is empty.
    pub fn cell<'a>(&self, text: &'a str, index: usize) -> Cow<'a, str> {
        match self.cells.get(index) {
            Some(cell) if cell.has_doubled_quotes => text[cell.span.clone()].replace("\"\"", "\"").into(),
            Some(cell) => text[cell.span.clone()].into(),
            None => "".into(),
        }
    }

    /// The cells as the names of columns.
    pub fn names(&self, text: &str) -> Vec<String> {
        (0..self.filled_width(text)).map(|index| self.cell(text, index).trim_matches(is_blank).into()).collect()
    }
}

/// The delimiter that a first line such as `sep=;` declares.
pub fn declared_delimiter(line: &str) -> Option<u8> {
    let line = line.trim_start_matches('"');
    let delimiter = line.get(..4).filter(|start| start.eq_ignore_ascii_case("sep=")).and(line.as_bytes().get(4))?;
    (delimiter.is_ascii() && line[5..].bytes().all(|byte| byte == *delimiter || b"\" ,;".contains(&byte)))
        .then_some(*delimiter)
}

fn after_spaces(bytes: &[u8], at: usize) -> usize {
    at + bytes[at..].iter().take_while(|byte| **byte == b' ').count()
}

fn quoted(bytes: &[u8], start: usize, delimiter: u8, ended: bool) -> Option<Quoted> {
    let (mut at, mut has_doubled_quotes) = (start, false);
    loop {
        let Some(length) = memchr::memchr(b'"', &bytes[at..]) else {
            return ended.then_some(Quoted::Flawed("a quote is never closed"));
        };
        let closing = at + length;
        if bytes.get(closing + 1) == Some(&b'"') {
            (at, has_doubled_quotes) = (closing + 2, true);
            continue;
        }
        let end = after_spaces(bytes, closing + 1);
        return match bytes.get(end) {
            None if !ended => None,
            Some(next) if *next != delimiter && *next != b'\n' => {
                Some(Quoted::Flawed("a quoted cell is not closed, or has a quote inside that is not doubled"))
            }
            _ => Some(Quoted::Closed(Cell { span: start..closing, has_doubled_quotes }, end)),
        };
    }
}
