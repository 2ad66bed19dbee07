//! Cutting a row of a table into cells.
//!
//! Quoting is that of RFC 4180, read strictly, so that one lost quote is one bad row and does not swallow the rest of
//! the file. Many tab-separated files quote nothing, so there a quote that does not enclose a cell is plain text.
//! A row that does not fit its table can be split again in another [`Quoting`].

use std::borrow::Cow;
use std::ops::Range;

use crate::input::window::{is_blank, line_length};

pub const DELIMITERS: [u8; 4] = [b'\t', b',', b';', b'|'];
/// The delimiter of a table with one column.
pub const NO_DELIMITER: u8 = b'\n';
/// The most cells in a row.
const MAX_CELLS: usize = 100_000;

/// How far the end of a badly quoted cell is looked for.
const MAX_BAD_CELL_BYTES: usize = 64 << 10;

/// How a quote is written inside a quoted cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Quoting {
    #[default]
    Doubled,
    /// `\"` and `\\`, as Spark and R's `write.table` write them.
    Backslash,
    /// No cell is quoted, and every quote is text.
    Bare,
}

#[derive(Clone, Debug)]
struct Cell {
    span: Range<usize>,
    has_escapes: bool,
}

/// The cells of the last row that was split, as places in its text.
#[derive(Debug, Default)]
pub struct Row {
    cells: Vec<Cell>,
    /// With the line end.
    pub length: usize,
    pub flaw: Option<&'static str>,
    /// Where the cell with the flaw starts.
    flaw_start: usize,
    /// Whether a cell that starts with a quote was taken as plain text.
    pub has_loose_quote: bool,
    /// Whether a quoted cell holds a line break. It is worked out only for tab-separated rows.
    pub spans_lines: bool,
    quoting: Quoting,
}

enum Quoted {
    /// The cell, and the place of the delimiter or line end after it.
    Closed(Cell, usize),
    Flawed(&'static str),
}

impl Row {
    /// Splits the row at the start of `text`. Returns `None` if there is none, or if its end is not in sight.
    pub fn split(&mut self, text: &str, delimiter: u8, ended: bool) -> Option<()> {
        self.split_as(Quoting::Doubled, text, delimiter, ended)
    }

    pub fn split_as(&mut self, quoting: Quoting, text: &str, delimiter: u8, ended: bool) -> Option<()> {
        let bytes = text.as_bytes();
        bytes.first()?;
        self.cells.clear();
        (self.flaw, self.has_loose_quote, self.spans_lines, self.quoting) = (None, false, false, quoting);
        let mut at = text.len() - text.trim_start_matches('\u{feff}').len();
        loop {
            let opening = after_spaces(bytes, at);
            let quoted = match bytes.get(opening) {
                Some(b'"') if quoting != Quoting::Bare => Some(quoted(bytes, opening + 1, delimiter, quoting, ended)?),
                _ => None,
            };
            let (cell, end) = match quoted {
                Some(Quoted::Closed(cell, end)) => {
                    self.spans_lines |=
                        delimiter == b'\t' && memchr::memchr(b'\n', &bytes[cell.span.clone()]).is_some();
                    (cell, end)
                }
                Some(Quoted::Flawed(flaw)) if delimiter != b'\t' => return self.give_up(flaw, text, at, ended),
                _ if self.cells.len() >= MAX_CELLS => {
                    return self.give_up("the row has too many cells", text, at, ended);
                }
                other => {
                    self.has_loose_quote |= other.is_some();
                    let found = memchr::memchr2(delimiter, b'\n', &bytes[at..]).map(|length| at + length);
                    let end = found.or(ended.then_some(bytes.len()))?;
                    (Cell { span: at..end, has_escapes: false }, end)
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
        (self.flaw, self.flaw_start) = (Some(flaw), at);
        Some(())
    }

    /// Lets a row with a badly quoted cell run to the line on which that cell most likely ends, so that its inner lines
    /// are not taken for rows. That is the first quote before a delimiter or a line end that makes their number even. The
    /// search stops where a later line opens a cell of its own, since then this one has lost its closing quote.
    pub fn widen(&mut self, text: &str, delimiter: u8, ended: bool) -> Option<()> {
        let bytes = text.as_bytes();
        let near = &bytes[..bytes.len().min(self.length + MAX_BAD_CELL_BYTES)];
        let is_edge = |byte: Option<&u8>| byte.is_none_or(|byte| *byte == delimiter || *byte == b'\n');
        let (mut closing, mut is_settled) = (None, ended || near.len() < bytes.len());
        for (count, at) in
            memchr::memchr_iter(b'"', &near[self.flaw_start..]).map(|at| self.flaw_start + at).enumerate()
        {
            let before = at.checked_sub(1).map(|before| bytes[before]);
            let opens =
                before == Some(delimiter) && delimiter != NO_DELIMITER || before == Some(b'\n') && bytes[0] == b'"';
            let closes = count > 0 && is_edge(bytes.get(at + 1));
            if closes {
                closing = Some(at);
            }
            if closes && count % 2 == 1 || !closes && opens && at >= self.length {
                is_settled = true;
                break;
            }
        }
        let end = is_settled.then_some(closing.unwrap_or(self.flaw_start))?;
        self.length = self.length.max(text.len().min(end + line_length(&text[end..], ended)? + 1));
        Some(())
    }

    /// Whether the row is sound and has `width` cells, or more that are empty.
    pub fn fits(&self, text: &str, width: usize) -> bool {
        self.flaw.is_none() && (self.width() == width || (self.filled_width(text)..=self.width()).contains(&width))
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
            Some(cell) if cell.has_escapes && self.quoting == Quoting::Backslash => {
                let parts = text[cell.span.clone()].split("\\\\").map(|part| part.replace("\\\"", "\""));
                parts.collect::<Vec<_>>().join("\\").into()
            }
            Some(cell) if cell.has_escapes => text[cell.span.clone()].replace("\"\"", "\"").into(),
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

fn quoted(bytes: &[u8], start: usize, delimiter: u8, quoting: Quoting, ended: bool) -> Option<Quoted> {
    let (mut at, mut has_escapes) = (start, quoting == Quoting::Backslash);
    loop {
        let Some(length) = memchr::memchr(b'"', &bytes[at..]) else {
            return ended.then_some(Quoted::Flawed("a quote is never closed"));
        };
        let closing = at + length;
        if quoting == Quoting::Backslash {
            if bytes[at..closing].iter().rev().take_while(|byte| **byte == b'\\').count() % 2 == 1 {
                at = closing + 1;
                continue;
            }
        } else if bytes.get(closing + 1) == Some(&b'"') {
            (at, has_escapes) = (closing + 2, true);
            continue;
        }
        let end = after_spaces(bytes, closing + 1);
        return match bytes.get(end) {
            None if !ended => None,
            Some(next) if *next != delimiter && *next != b'\n' => {
                Some(Quoted::Flawed("a quoted cell is not closed, or has a quote inside that is not doubled"))
            }
            _ => Some(Quoted::Closed(Cell { span: start..closing, has_escapes }, end)),
        };
    }
}
