//! The decoded text that parsers cut their items from.

use std::time::{Duration, Instant};

use super::decode::Decoder;
use super::error::Halt;
use super::shifts::Shifts;

/// The longest run of blank space between two records.
const MAX_BLANK_BYTES: usize = 256 << 20;

/// A sliding view of an input. A parser consumes an item only when it has the whole of it, so it can be stopped by
/// an idle stream at any point and start again.
pub struct Window {
    pub decoder: Decoder,
    /// Until when a stream is waited for; `None` is for ever.
    pub deadline: Option<Instant>,
    text: String,
    start: usize,
    line: u64,
    ended: bool,
    limit: usize,
    blank_bytes: usize,
    line_ends: LineEnds,
    /// Set for an input that is being written again.
    pub trace: Option<Trace>,
}

/// What has been consumed since its owner last cleared it.
#[derive(Default)]
pub struct Trace {
    pub text: String,
    /// Where in `text` the item starts. It runs to the end.
    pub item: Option<usize>,
    /// The places in `text` at which a header or a record can take further fields.
    pub openings: Vec<Opening>,
    /// Follows the unifying of line ends.
    pub shifts: Shifts,
}

#[derive(Clone, Copy)]
pub struct Opening {
    pub at: usize,
    /// Of a table.
    pub delimiter: u8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LineEnds {
    AsTheyAre,
    Unified { after_cr: bool },
}

/// White space, and the marks that editors leave at the start and the end of a file.
pub fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}')
}

/// The length of the first line without its end, once that is known.
pub fn line_length(text: &str, ended: bool) -> Option<usize> {
    memchr::memchr(b'\n', text.as_bytes()).or(ended.then_some(text.len()))
}

impl Window {
    pub fn new(decoder: Decoder, limit: usize) -> Self {
        let (text, line_ends) = (String::new(), LineEnds::AsTheyAre);
        Self {
            decoder,
            deadline: None,
            text,
            start: 0,
            line: 1,
            ended: false,
            limit,
            blank_bytes: 0,
            line_ends,
            trace: None,
        }
    }

    /// The line at which the unconsumed text starts, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    pub fn rest(&self) -> &str {
        &self.text[self.start..]
    }

    /// Decodes what has already been pulled, to judge the format by. Returns it, and whether it is the whole input.
    pub fn sample(&mut self, size: usize) -> (&str, bool) {
        while !self.ended && self.text.len() < size && self.fill(Some(Instant::now())).is_ok() {}
        (&self.text, self.ended)
    }

    /// Makes one message the whole of the input.
    #[cfg(feature = "kafka")]
    pub fn load(&mut self, message: &str, line: u64) {
        self.text.clear();
        self.text.push_str(message);
        (self.start, self.line, self.ended, self.blank_bytes) = (0, line, true, 0);
        if self.line_ends != LineEnds::AsTheyAre {
            self.unify_line_ends();
        }
    }

    /// Gives back the memory of what has been consumed.
    pub fn shrink(&mut self) {
        self.text = self.text.split_off(std::mem::take(&mut self.start));
        self.text.shrink_to_fit();
        self.decoder.supply.bytes.shrink_to_fit();
    }

    /// From here on CRLF and CR are `\n`.
    pub fn unify_line_ends(&mut self) {
        self.line_ends = LineEnds::Unified { after_cr: false };
        self.unify_from(self.start);
    }

    /// Shows `find` more and more of the unconsumed text, and whether that is all, until it finds an item.
    /// Returns `None` if it finds none in all of it. The text doubles each time, so the cost is linear.
    pub fn frame<T>(&mut self, mut find: impl FnMut(&str, bool) -> Option<T>) -> Result<Option<T>, Halt> {
        loop {
            let found = find(self.rest(), self.ended);
            if found.is_some() || self.ended {
                return Ok(found);
            }
            self.grow()?;
        }
    }

    /// Says where in the unconsumed text further fields would go. It is worked out only if somebody wants to know.
    #[inline]
    pub fn note_opening(&mut self, delimiter: u8, place: impl FnOnce(&str) -> usize) {
        if let Some(trace) = &mut self.trace {
            trace.openings.push(Opening { at: trace.text.len() + place(&self.text[self.start..]), delimiter });
        }
    }

    /// Consumes an item.
    pub fn take(&mut self, length: usize) -> Result<&str, Halt> {
        if length > self.limit {
            return Err(Halt::TooLong);
        }
        self.blank_bytes = 0;
        self.trace.iter_mut().for_each(|trace| trace.item = Some(trace.text.len()));
        Ok(self.advance(length))
    }

    /// Consumes text between items.
    pub fn pass(&mut self, length: usize) -> Result<(), Halt> {
        self.advance(length);
        self.blank_bytes += length;
        if self.blank_bytes > MAX_BLANK_BYTES {
            let size = MAX_BLANK_BYTES >> 20;
            return Err(Halt::Unfit(format!("more than {size} MiB go by without a record; check the file")));
        }
        Ok(())
    }

    /// Passes over blank space, and returns the byte after it.
    pub fn pass_blank(&mut self) -> Result<Option<u8>, Halt> {
        loop {
            let rest = self.rest();
            let after = rest.trim_ascii_start().trim_start_matches(is_blank);
            let next = after.bytes().next();
            self.pass(rest.len() - after.len())?;
            if next.is_some() || self.ended {
                return Ok(next);
            }
            self.grow()?;
        }
    }

    /// Passes over empty lines. Cheaper than looking at each.
    pub fn pass_empty_lines(&mut self) -> Result<(), Halt> {
        match self.rest().bytes().take_while(|byte| *byte == b'\n').count() {
            0 => Ok(()),
            count => self.pass(count),
        }
    }

    /// Consumes the next line that is not blank, and returns its number and its text.
    pub fn next_line(&mut self) -> Result<Option<(u64, &str)>, Halt> {
        loop {
            self.pass_empty_lines()?;
            let found = self.frame(|text, ended| line_length(text, ended && !text.is_empty()))?;
            let Some(length) = found else { return Ok(None) };
            let with_end = self.rest().len().min(length + 1);
            if length > self.limit {
                return Err(Halt::TooLong);
            }
            let line = self.start..self.start + length;
            if self.text[line.clone()].chars().all(is_blank) {
                self.pass(with_end)?;
                continue;
            }
            if let Some(trace) = &mut self.trace {
                trace.item = Some(trace.text.len());
                trace.text.push_str(&self.text[self.start..self.start + with_end]);
            }
            self.start += with_end;
            self.line += 1;
            self.blank_bytes = 0;
            return Ok(Some((self.line - 1, self.text[line].trim_start_matches('\u{feff}'))));
        }
    }

    fn advance(&mut self, length: usize) -> &str {
        let passed = &self.text[self.start..self.start + length];
        self.trace.iter_mut().for_each(|trace| trace.text.push_str(passed));
        self.start += length;
        self.line += memchr::memchr_iter(b'\n', passed.as_bytes()).count() as u64;
        passed
    }

    #[cold]
    fn grow(&mut self) -> Result<(), Halt> {
        self.text.drain(..self.start);
        self.start = 0;
        let had = self.text.len();
        // A parser may have to see a little past the end of an item.
        let most = self.limit.saturating_add(4 << 10);
        if had > most {
            return Err(Halt::TooLong);
        }
        self.text.shrink_to((had * 4).max(1 << 20));
        self.fill(self.deadline)?;
        // A stream gets about as long to double the text as it takes to search that text again.
        let soon = Instant::now() + Duration::from_nanos(had as u64 * 10);
        while !self.ended && self.text.len() < (had * 2).min(most) && self.fill(Some(soon)).is_ok() {}
        Ok(())
    }

    fn fill(&mut self, deadline: Option<Instant>) -> Result<(), Halt> {
        let had = self.text.len();
        self.ended = !self.decoder.decode(&mut self.text, deadline)?;
        self.unify_from(had);
        Ok(())
    }

    fn unify_from(&mut self, from: usize) {
        let LineEnds::Unified { after_cr } = &mut self.line_ends else { return };
        let new = &self.text.as_bytes()[from..];
        if let Some(Trace { shifts, .. }) = &mut self.trace {
            let is_dropped = |&at: &usize| at.checked_sub(1).map_or(*after_cr, |before| new[before] == b'\r');
            let mut done = 0;
            for at in memchr::memchr_iter(b'\n', new).filter(is_dropped) {
                shifts.step(at + 1 - done, at - done);
                done = at + 1;
            }
            shifts.step(new.len() - done, new.len() - done);
        }
        if new.is_empty() || !*after_cr && memchr::memchr(b'\r', new).is_none() {
            return;
        }
        let new = self.text.split_off(from);
        let mut done = usize::from(*after_cr && new.starts_with('\n'));
        for at in memchr::memchr_iter(b'\r', new.as_bytes()) {
            self.text.push_str(&new[done..at]);
            self.text.push('\n');
            done = at + 1 + usize::from(new[at + 1..].starts_with('\n'));
        }
        self.text.push_str(&new[done..]);
        *after_cr = new.ends_with('\r');
    }
}
