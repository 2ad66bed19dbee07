//! Parses a part from the middle of a file, without what is before it.

use super::Reader;
use crate::input::batch::{Batch, Position};
use crate::input::formats::Cuts;
use crate::input::options::ReadOptions;
use crate::input::supply::Supply;
use crate::settings::Format;

/// Records as a reader of the whole file would give them, but numbered from the start of the part.
pub struct PartRecords {
    pub format: Format,
    pub batches: Vec<Batch>,
}

impl Reader {
    /// Where the input can be cut, if anywhere. It looks only at the start.
    pub fn cuts(&mut self) -> Option<Cuts> {
        // The first date of a file can decide what the others mean.
        let has_dates = self.options.needs_time || self.options.time_field.is_some();
        (self.options.encoding.is_none() && !has_dates && !self.is_archive()).then_some(())?;
        let parser = self.choose_parser().ok()?;
        self.parser.insert(parser).cuts(&mut self.window, &mut self.draft)
    }

    /// After [`cuts`](Self::cuts), the records of whole lines of UTF-8. `None` if they cannot be known, because the lines hold
    /// anything but whole, good records.
    pub fn part_of_lines(self, lines: Vec<u8>, is_first: bool) -> Option<PartRecords> {
        let format = self.position.format?;
        // Within an array, the same lines would be parsed by other rules.
        (format != Format::Jsonl || lines.trim_ascii_start().first().is_none_or(|byte| *byte == b'{')).then_some(())?;
        let options = ReadOptions { format: if is_first { self.options.format } else { format }, ..self.options };
        let mut reader = Self::new(Supply::plain(lines), &self.name, &options).ok()?;
        (reader.position.format, reader.in_folder, reader.is_fragment) = (Some(format), self.in_folder, !is_first);
        if is_first {
            reader.cuts()?;
        } else {
            // A table's parser must be the one that has read the header.
            let fresh = reader.choose_parser().ok()?;
            reader.parser = if format == Format::Csv { self.parser } else { Some(fresh) };
        }
        reader.all_records()
    }

    /// The same for one group of rows.
    pub fn part_of_group(mut self, group: u64) -> Option<PartRecords> {
        if group > 0 {
            self.draft.discard();
        }
        self.parser.as_mut()?.keep_to_group(group.try_into().ok()?);
        self.all_records()
    }

    fn all_records(mut self) -> Option<PartRecords> {
        let mut batches: Vec<Batch> = Vec::new();
        while let Some(batch) = self.read(u64::MAX).ok()? {
            batches.push(batch);
        }
        let records: usize = batches.iter().map(|batch| batch.records.len()).sum();
        (records as u64 == self.position.items).then_some(PartRecords { format: self.position.format?, batches })
    }
}

impl Position {
    /// Moves past a record with this hash.
    pub fn pass_record(&mut self, hash: u64) {
        self.advance(hash);
        self.landmarks.note(hash);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts_of(start: &str, part: &str) -> Option<Vec<String>> {
        let mut reader = Reader::new(Supply::plain(start.into()), "a.csv", &ReadOptions::default()).unwrap();
        reader.cuts()?;
        let batches = reader.part_of_lines(part.into(), false)?.batches;
        Some(batches.iter().flat_map(|batch| batch.records.iter().map(|record| batch.text(record).into())).collect())
    }

    #[test]
    fn a_part_of_a_table_is_read_by_the_header_of_the_file_or_not_at_all() {
        let (commas, tabs) = ("id,text\n1,one\n", "id\ttext\n1\tone\n");
        assert_eq!(texts_of(commas, "7,seven\r\n8,\"a, b\nc\"\n").unwrap(), ["seven", "a, b\nc"]);
        assert_eq!(texts_of(tabs, "7\tseven\n").unwrap(), ["seven"]);
        assert_eq!(texts_of(commas, "7,\"cut here\n"), None);
        assert_eq!(texts_of(tabs, "7\t\"cut here\n"), None);
        assert_eq!(texts_of(commas, "7,\"a \\\"word\\\" more\"\n"), None);
    }
}
