//! Parses some lines from the middle of a file, without what is before them.

use super::Reader;
use crate::input::batch::{Batch, Position};
use crate::input::discover::InputFile;
use crate::input::options::ReadOptions;
use crate::input::supply::Supply;
use crate::settings::Format;

impl Reader {
    /// The format, if the input may well have one record on each line. It looks only at the start.
    pub fn line_format(&mut self) -> Option<Format> {
        let is_plain = self.options.encoding.is_none() && self.is_appendable();
        self.position.format.filter(|format| is_plain && matches!(format, Format::Text | Format::Jsonl))
    }

    /// The records of whole lines of UTF-8, as a reader of the whole file would give them but for their numbers. `None` if
    /// that cannot be known, because the lines hold anything but whole, good records.
    pub fn part(
        lines: Vec<u8>,
        is_first: bool,
        source: &InputFile,
        format: Format,
        options: &ReadOptions,
    ) -> Option<Vec<Batch>> {
        // Within an array, the same lines would be parsed by other rules.
        (format != Format::Jsonl || lines.trim_ascii_start().first().is_none_or(|byte| *byte == b'{')).then_some(())?;
        let options = ReadOptions { format: if is_first { options.format } else { format }, ..options.clone() };
        let mut reader = Self::new(Supply::plain(lines), &source.name, &options).ok()?;
        (reader.position.format, reader.in_folder, reader.is_fragment) = (Some(format), source.in_folder, !is_first);
        let mut batches: Vec<Batch> = Vec::new();
        while let Some(batch) = reader.read(u64::MAX).ok()? {
            batches.push(batch);
        }
        let records: usize = batches.iter().map(|batch| batch.records.len()).sum();
        (records as u64 == reader.position.items).then_some(batches)
    }
}

impl Position {
    /// Moves past a record with this hash.
    pub fn pass_record(&mut self, hash: u64) {
        self.advance(hash);
        self.landmarks.note(hash);
    }
}
