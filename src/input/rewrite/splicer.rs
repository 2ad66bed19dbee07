//! Copies the bytes of a text input, and cuts records out of them or puts notes in.
//!
//! The parser tells where records are in the decoded text. Those places are traced back to the bytes, so that what stays
//! keeps its encoding and its line ends. The text between two records is a *gap*: blank space, a comma, a header.

use std::io::Write;

use super::notes::column_names;
use super::{Edit, RewriteError};
use crate::input::window::{Opening, Window, is_blank};
use crate::settings::Format;

pub struct Splicer<'a> {
    out: &'a mut dyn Write,
    format: Format,
    annotates: bool,
    /// How much has been dealt with, of the text and of the bytes.
    done: (u64, u64),
    /// The comma or the indent before the next record. It is written only if a record is.
    held: Vec<u8>,
    has_dropped: bool,
    is_at_line_start: bool,
}

/// What becomes of a stretch of the input.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Write,
    Hold,
    Skip,
}

/// A gap and the item after it, as the window has traced them. At the end of the input there is no item.
pub struct Stretch {
    text: String,
    item: Option<usize>,
    openings: Vec<Opening>,
}

impl Stretch {
    /// Takes what the window has consumed since the last call. It can be written once the window has gone further,
    /// since only then is it known whether a last CR has an LF after it.
    pub fn take(window: &mut Window) -> Self {
        let trace = window.trace.get_or_insert_default();
        Self {
            text: std::mem::take(&mut trace.text),
            item: trace.item.take(),
            openings: std::mem::take(&mut trace.openings),
        }
    }
}

impl<'a> Splicer<'a> {
    pub fn new(out: &'a mut dyn Write, format: Format, annotates: bool) -> Self {
        Self { out, format, annotates, done: (0, 0), held: Vec::new(), has_dropped: false, is_at_line_start: true }
    }

    /// Deals with the bytes of `text`, which comes next. An empty text may have some, such as a byte-order mark.
    fn pass(&mut self, window: &mut Window, text: &str, fate: Fate) -> Result<(), RewriteError> {
        self.done.0 += text.len() as u64;
        let decoded = window.trace.get_or_insert_default().shifts.before(self.done.0);
        let end = window.decoder.shifts.get_or_insert_default().before(decoded);
        let copy = window.decoder.supply.copy.get_or_insert_default();
        let count = ((end - std::mem::replace(&mut self.done.1, end)) as usize).min(copy.len());
        let (front, back) = copy.as_slices();
        for bytes in [&front[..count.min(front.len())], &back[..count.saturating_sub(front.len())]] {
            match fate {
                Fate::Write => self.out.write_all(bytes)?,
                Fate::Hold => self.held.extend_from_slice(bytes),
                Fate::Skip => {}
            }
        }
        copy.drain(..count);
        if fate == Fate::Write && !text.is_empty() {
            self.is_at_line_start = text.ends_with('\n');
        }
        Ok(())
    }

    fn insert(&mut self, window: &Window, text: &str) -> Result<(), RewriteError> {
        let lacking = || RewriteError::Unfit(format!("its encoding cannot write {}", text.trim()));
        Ok(self.out.write_all(&window.decoder.encode(text).ok_or_else(lacking)?)?)
    }

    /// The gap of a format whose records do not end with their lines.
    fn loose_gap(&mut self, window: &mut Window, gap: &str) -> Result<(), RewriteError> {
        if self.format == Format::Jsonl && gap.trim_matches(is_blank) == "," {
            return self.pass(window, gap, if self.has_dropped { Fate::Skip } else { Fate::Hold });
        }
        self.held.clear();
        // A record that had a line to itself takes the end of the line with it.
        let line_end = gap.find('\n').filter(|&end| gap[..end].chars().all(is_blank)).map(|end| end + 1);
        let (rest_of_line, gap) =
            gap.split_at(line_end.filter(|_| self.has_dropped && self.is_at_line_start).unwrap_or(0));
        let (middle, indent) = gap.split_at(gap.trim_end_matches([' ', '\t']).len());
        self.pass(window, rest_of_line, Fate::Skip)?;
        self.pass(window, middle, Fate::Write)?;
        self.pass(window, indent, Fate::Hold)
    }

    fn gap(&mut self, window: &mut Window, gap: &str, headers: &[Opening]) -> Result<(), RewriteError> {
        if self.done == (0, 0) {
            self.pass(window, "", Fate::Write)?;
        }
        let mut done = 0;
        match self.format {
            Format::Jsonl | Format::Sgml | Format::Mediawiki => return self.loose_gap(window, gap),
            // A blank line ends each sentence.
            Format::Conllu if self.has_dropped => {
                done = gap.find('\n').map_or(0, |end| end + 1);
                self.pass(window, &gap[..done], Fate::Skip)?;
            }
            Format::Csv if self.annotates => {
                for &header in headers {
                    self.pass(window, &gap[done..header.at], Fate::Write)?;
                    self.insert(window, &column_names(&gap[done..header.at], header)?)?;
                    done = header.at;
                }
            }
            _ => {}
        }
        self.pass(window, &gap[done..], Fate::Write)
    }

    pub fn write(&mut self, window: &mut Window, stretch: &Stretch, edit: Edit<'_>) -> Result<(), RewriteError> {
        let start = stretch.item.unwrap_or(stretch.text.len());
        let (gap, item) = stretch.text.split_at(start);
        let headers = stretch.openings.len() - usize::from(stretch.item.is_some()).min(stretch.openings.len());
        self.gap(window, gap, &stretch.openings[..headers])?;
        self.has_dropped = matches!(edit, Edit::Drop);
        if self.has_dropped && self.format == Format::Conllu {
            // The start of a document belongs to the sentences that follow too.
            let fate = |line: &str| if line.starts_with("# newdoc") { Fate::Write } else { Fate::Skip };
            return item.split_inclusive('\n').try_for_each(|line| self.pass(window, line, fate(line)));
        } else if self.has_dropped {
            return self.pass(window, item, Fate::Skip);
        }
        self.out.write_all(&std::mem::take(&mut self.held))?;
        let Edit::Annotate(note) = edit else { return self.pass(window, item, Fate::Write) };
        let opening = stretch.openings.get(headers).map(|opening| Opening { at: opening.at - start, ..*opening });
        let (at, text) = note.written(self.format, item, opening)?;
        self.pass(window, &item[..at], Fate::Write)?;
        self.insert(window, &text)?;
        self.pass(window, &item[at..], Fate::Write)
    }

    /// Writes the bytes that the parser has not consumed.
    pub fn finish(self, window: &mut Window) -> Result<(), RewriteError> {
        let copy = window.decoder.supply.copy.get_or_insert_default();
        Ok(self.out.write_all(copy.make_contiguous())?)
    }
}
