//! Reads a text input from its start, and writes it again as it goes.

use std::io::Write;

use super::{Reader, Step};
use crate::input::batch::Position;
use crate::input::rewrite::{Edit, RewriteError, Splicer, Stretch};

impl Reader {
    /// `edit` is given the number of each record. Malformed and filtered items stay. Returns the position at the end.
    /// This must be the reader's first use, and the format must be no Parquet.
    pub fn rewrite<'a>(
        mut self,
        out: &mut dyn Write,
        annotates: bool,
        mut edit: impl FnMut(u64) -> Edit<'a>,
    ) -> Result<Position, RewriteError> {
        self.window.trace = Some(Default::default());
        self.window.decoder.shifts = Some(Default::default());
        self.window.decoder.supply.copy = Some(Default::default());
        let mut splicer = Splicer::new(out, self.format()?, annotates);
        let mut waiting: Option<(Stretch, Edit<'a>)> = None;
        loop {
            let (number, step) = (self.position.items, self.step()?);
            let is_record = !self.draft.batch.records.is_empty();
            self.draft.discard();
            let next = (Stretch::take(&mut self.window), if is_record { edit(number) } else { Edit::Keep });
            if let Some((stretch, edit)) = waiting.replace(next) {
                splicer.write(&mut self.window, &stretch, edit)?;
            }
            match step {
                Step::Item => {}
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
}
