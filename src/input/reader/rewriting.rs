//! Reads a text input from its start, and writes it again as it goes.

use std::io::{self, Read, Write};

use super::{Reader, Step};
use crate::input::batch::Position;
use crate::input::rewrite::{Edit, RewriteError, Splicer, Stretch};
use crate::settings::Format;

impl Reader {
    /// `edit` is given the number of each record. Malformed and filtered items stay. Returns the position at the end.
    /// This must be the reader's first use, and the input no archive, Parquet or Arrow.
    pub fn rewrite<'a>(
        mut self,
        out: &mut dyn Write,
        annotates: bool,
        mut edit: impl FnMut(u64) -> Edit<'a>,
    ) -> Result<Position, RewriteError> {
        self.window.trace = Some(Default::default());
        self.window.decoder.shifts = Some(Default::default());
        self.window.decoder.supply.copy = Some(Default::default());
        let format = self.format()?;
        if format == Format::Warc && !annotates {
            return self.rewrite_bytes(out, edit);
        } else if format == Format::Warc {
            return Err(RewriteError::Unfit("the records of a web archive must stay as they were fetched".into()));
        }
        let mut splicer = Splicer::new(out, format, annotates);
        let mut waiting: Option<(Stretch, Edit<'a>)> = None;
        loop {
            let (number, step) = (self.position.items, self.step()?);
            let is_record = !self.draft.batch.records.is_empty();
            self.draft.discard();
            if self.draft.is_part {
                return Err(RewriteError::Unsupported("its records are parts of larger JSON objects".into()));
            }
            let next = (Stretch::take(&mut self.window), if is_record { edit(number) } else { Edit::Keep });
            if let Some((stretch, edit)) = waiting.replace(next) {
                splicer.write(&mut self.window, &stretch, edit)?;
            }
            match step {
                Step::Item | Step::Boundary => {}
                Step::Malformed(_, hash) => self.position.advance(hash),
                Step::Idle | Step::End => break,
            }
        }
        if let Some((stretch, edit)) = waiting {
            splicer.write(&mut self.window, &stretch, edit)?;
        }
        // A parser may have stopped before the end, as it does in a table that it passes over.
        while self.window.decoder.supply.pull(None) == Ok(true) {}
        splicer.finish(&mut self.window).map(|()| self.position)
    }

    /// For a format whose parser says where in the bytes each item ends. `out` is flushed after each.
    fn rewrite_bytes<'a>(
        mut self,
        out: &mut dyn Write,
        mut edit: impl FnMut(u64) -> Edit<'a>,
    ) -> Result<Position, RewriteError> {
        let mut done = 0;
        loop {
            let (number, step) = (self.position.items, self.step()?);
            let is_dropped = !self.draft.batch.records.is_empty() && matches!(edit(number), Edit::Drop);
            self.draft.discard();
            let end = self.parser.as_ref().and_then(|parser| parser.bytes_passed()).unwrap_or(done);
            let copy = self.window.decoder.supply.copy.get_or_insert_default();
            let mut item = copy.take(end - std::mem::replace(&mut done, end));
            if is_dropped {
                io::copy(&mut item, &mut io::sink())?;
            } else {
                io::copy(&mut item, out).and_then(|_| out.flush())?;
            }
            match step {
                Step::Item | Step::Boundary => {}
                Step::Malformed(_, hash) => self.position.advance(hash),
                Step::Idle | Step::End => return Ok(self.position),
            }
        }
    }
}
