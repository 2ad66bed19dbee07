//! Messages, such as those of a topic. Each is one item, and its offset is its number.

use encoding_rs::Encoding;
use xxhash_rust::xxh3::xxh3_64;

use super::{REJECTED, Reader};
use crate::input::batch::{Batch, Position, Reject};
use crate::input::error::{Halt, InputError, clipped};
use crate::input::formats::{Item, REJECT_BYTES, Sample};
use crate::input::options::ReadOptions;
use crate::input::supply::Supply;
use crate::input::window::is_blank;
use crate::input::{decode, detect};
use crate::settings::{Format, OnBadRecord, TextRecord};

pub struct MessageReader {
    reader: Reader,
    /// Whether a record's date is that of its message.
    takes_timestamps: bool,
    encoding: Option<&'static Encoding>,
    text: String,
    /// Since the last batch.
    items: u64,
}

impl MessageReader {
    pub fn new(name: &str, position: Position, options: &ReadOptions) -> Result<Self, InputError> {
        if matches!(options.format, Format::Parquet | Format::Arrow | Format::Warc) {
            return Err(InputError::Open {
                file: name.into(),
                cause: format!("a message cannot be in --format {}", options.format),
            });
        }
        let takes_timestamps = options.needs_time && options.time_field.is_none() && options.format != Format::Sgml;
        let needs_time = options.needs_time && !takes_timestamps;
        let options = ReadOptions { needs_time, text_record: TextRecord::File, ..options.clone() };
        let encoding =
            options.encoding.as_deref().map(decode::encoding_named).transpose().map_err(InputError::Options)?;
        let reader = Reader { position, is_fragment: true, ..Reader::new(Supply::empty(), name, &options)? };
        Ok(Self { reader, takes_timestamps, encoding, text: String::new(), items: 0 })
    }

    pub fn position(&self) -> Position {
        self.reader.position
    }

    /// Notes that there is no message before this offset.
    pub fn pass_to(&mut self, offset: u64) {
        self.reader.position.items = self.reader.position.items.max(offset);
    }

    pub fn wants_more(&self, most_items: u64) -> bool {
        self.items < most_items && !self.reader.is_full(self.reader.position.items - self.items)
    }

    /// `None` if there has been no message since the last.
    pub fn batch(&mut self) -> Option<Batch> {
        (std::mem::take(&mut self.items) > 0).then(|| self.reader.finish_batch())
    }

    /// Leaves the message's one record in the draft.
    fn parse(&mut self, offset: u64) -> Result<Item, InputError> {
        let reader = &mut self.reader;
        if reader.position.format.is_none() && reader.options.format == Format::Auto {
            let format = detect::format_of("", &Sample::new(&self.text, true), &reader.options);
            reader.position.format = Some(format);
        }
        // Only JSON is common enough to keep a parser for, and its parser remembers nothing of a whole record.
        let kept = reader.parser.take().filter(|_| reader.position.format == Some(Format::Jsonl));
        let mut parser = kept.map_or_else(|| reader.choose_parser(), Ok)?;
        // A partition can be opened at any offset, so no message may depend on those before it.
        reader.draft.dates.forget_unit();
        reader.window.load(&self.text, offset);
        let item = parser.next(&mut reader.window, &mut reader.draft);
        let is_alone = reader.window.rest().chars().all(is_blank) && !reader.draft.is_part;
        let malformed = |cause: &str| Item::Malformed { cause: cause.into(), record: String::new(), hash: 0 };
        let item = match item {
            Ok(Item::Record) if !is_alone => malformed("the message holds more than one record"),
            Ok(Item::End) => malformed("the message holds no record"),
            Ok(item) => item,
            Err(Halt::Damaged(cause)) => malformed(&cause),
            Err(Halt::TooLong) => malformed("the message is longer than --max-record-bytes"),
            Err(halt) => return Err(reader.located(halt)),
        };
        // The batch asks the parser what its records are. One that is in the middle of something starts afresh.
        reader.parser = Some(if matches!(item, Item::Record) { parser } else { reader.choose_parser()? });
        Ok(item)
    }

    fn reject(&mut self, offset: u64, cause: String) -> Result<(), InputError> {
        let (file, record) = (self.reader.name.clone(), clipped(&self.text, REJECT_BYTES).into());
        if self.reader.options.on_bad_record == OnBadRecord::Stop {
            return Err(InputError::BadMessage { partition: file, offset, cause });
        }
        self.reader.draft.count(REJECTED, 1);
        self.reader.draft.batch.rejects.push(Reject { file, line: offset, cause, record });
        Ok(())
    }

    /// Counts the next offset as a bad record, since it could not be fetched.
    pub fn note_damage(&mut self, cause: &str) -> Result<(), InputError> {
        self.text.clear();
        self.reject(self.reader.position.items, cause.into())?;
        self.reader.position.advance(0);
        self.items += 1;
        Ok(())
    }

    /// Adds a message to the batch. After a failure the position is still before it.
    pub fn push(&mut self, offset: u64, payload: &[u8], seconds: Option<i64>) -> Result<(), InputError> {
        self.pass_to(offset);
        self.text.clear();
        match self.encoding {
            Some(encoding) if encoding != encoding_rs::UTF_8 => self.text.push_str(&encoding.decode(payload).0),
            _ => {
                _ = decode::mend_utf8(
                    payload,
                    false,
                    &mut self.text,
                    &mut self.reader.window.decoder.remarks.stray_bytes,
                )
            }
        }
        self.reader.draft.begin();
        let item = if self.text.chars().all(is_blank) {
            self.reader.draft.count("empty messages", 1);
            Ok(Item::Filtered { hash: 0 })
        } else {
            self.parse(offset)
        };
        let (reader, lacks_date) = (&mut self.reader, self.takes_timestamps && seconds.is_none());
        if !matches!(item, Ok(Item::Record)) || lacks_date {
            reader.draft.abandon();
        }
        let cause = match item? {
            Item::Record if lacks_date => Some("the message has no timestamp; name its date with --time-field".into()),
            Item::Record => {
                (reader.draft.line, reader.draft.place) = (offset, Default::default());
                reader.draft.time = if self.takes_timestamps { seconds } else { reader.draft.time };
                reader.accept();
                self.items += 1;
                return Ok(());
            }
            Item::Malformed { cause, .. } => Some(cause),
            Item::Filtered { .. } | Item::End => None,
        };
        if let Some(cause) = cause {
            self.reject(offset, cause)?;
        }
        self.reader.position.advance(xxh3_64(payload));
        self.items += 1;
        Ok(())
    }
}
