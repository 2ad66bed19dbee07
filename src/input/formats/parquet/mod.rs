//! Parquet: a record is a row. Only the columns that the job names are read.

mod guard;

use std::borrow::Cow;
use std::fs::File;
use std::io::{Read, Write};
use std::path::PathBuf;

use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use self::guard::CheckedPages;
pub use self::guard::{guarded, panic_is_caught};
use super::{Draft, Entry, Item, Parser, Setting, clean_name};
use crate::input::error::{Fault, Halt, quoted};
use crate::input::fields::{Columns, Wanted};
use crate::input::options::ReadOptions;
use crate::input::window::Window;
use crate::input::{dates, decode};
use crate::settings::Format;

pub const ENTRY: Entry =
    Entry { format: Format::Parquet, extensions: &["parquet", "pq"], recognize: |_, _| false, parser };

/// How many rows are decoded at a time, unless they would take more than `DECODED_BYTES`.
const ROWS: usize = 256;
const DECODED_BYTES: usize = 16 << 20;

fn parser(setting: &Setting) -> Box<dyn Parser> {
    Box::new(Parquet { options: setting.options.clone(), path: setting.path.map(PathBuf::from), table: None })
}

struct Parquet {
    options: ReadOptions,
    path: Option<PathBuf>,
    table: Option<Table>,
}

struct Table {
    file: SerializedFileReader<File>,
    size: u64,
    columns: Columns,
    next_group: usize,
    /// The wanted columns of the current row group.
    readers: Vec<Column>,
    /// How many rows of the group are not yet decoded.
    undecoded: usize,
    /// The mean size of their wanted columns, as the file states it.
    row_bytes: usize,
    /// The decoded rows that are still to come.
    decoded: std::ops::Range<usize>,
    rows_read: u64,
    /// Whether the labels are bytes that the file does not call text, and some so far are none.
    has_binary_labels: bool,
}

struct Column {
    index: usize,
    descriptor: ColumnDescPtr,
    reader: ColumnReader,
    values: Vec<Value>,
}

enum Value {
    Null,
    Bytes(ByteArray),
    /// A number or the like, as it would be written in a text file.
    Written(String),
    /// Seconds since 1970.
    Time(i64),
}

fn damaged(cause: impl std::fmt::Display) -> Halt {
    Halt::Damaged(format!("this is not a whole, valid Parquet file ({cause})\nCheck --format, or copy the file again."))
}

impl Parquet {
    /// The index of a Parquet file is at its end, so a stream or an archive is first copied to a temporary file.
    fn seekable(&self, input: &mut Window) -> Result<File, Halt> {
        if let Some(path) = &self.path {
            let (mut file, mut magic) = (File::open(path).map_err(damaged)?, [0; 4]);
            if file.read_exact(&mut magic).is_ok() && &magic == b"PAR1" {
                return Ok(file);
            }
        }
        let supply = &mut input.decoder.supply;
        if !supply.sample(4).starts_with(b"PAR1") {
            return Err(damaged("it does not start with PAR1"));
        }
        let failed = |error| Halt::Damaged(format!("cannot copy it to a temporary file: {error}\nCheck TMPDIR."));
        let mut file = tempfile::tempfile().map_err(failed)?;
        loop {
            file.write_all(&std::mem::take(&mut supply.bytes)).map_err(failed)?;
            if !supply.pull(None)? {
                return Ok(file);
            }
        }
    }

    fn open(&self, input: &mut Window) -> Result<Table, Halt> {
        let file = self.seekable(input)?;
        let size = file.metadata().map_err(damaged)?.len();
        let file = guarded(|| SerializedFileReader::new(file)).map_err(damaged)?;
        let leaves = file.metadata().file_metadata().schema_descr().columns();
        let names: Vec<_> = leaves.iter().map(|leaf| leaf.path().string()).collect();
        let columns = Wanted::new(&self.options).columns(&names, self.options.needs_time).map_err(Halt::Unfit)?;
        if let Some(list) = columns.all().find(|index| leaves[*index].max_rep_level() > 0) {
            return Err(Halt::Unfit(format!(
                "the column {} is a list; choose one with a value a row",
                quoted(&names[list])
            )));
        }
        Ok(Table {
            file,
            size,
            columns,
            next_group: 0,
            readers: Vec::new(),
            undecoded: 0,
            row_bytes: 0,
            decoded: 0..0,
            rows_read: 0,
            has_binary_labels: false,
        })
    }
}

impl Parser for Parquet {
    fn is_appendable(&self) -> bool {
        false
    }

    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        let table = match &mut self.table {
            Some(table) => table,
            None => self.table.insert(self.open(input)?),
        };
        draft.line = table.rows_read + 1;
        if table.decoded.is_empty() {
            guarded(|| table.open_group()).map_err(damaged)?;
            // A page is decompressed whole, so this must be known beforehand. The margin is for headers and statistics.
            if table.row_bytes > self.options.max_record_bytes.saturating_add(DECODED_BYTES) {
                return Err(Halt::TooLong);
            }
            guarded(|| table.decode()).map_err(damaged)?;
        }
        let Some(row) = table.decoded.next() else { return Ok(Item::End) };
        table.rows_read += 1;
        let values = || table.readers.iter().filter_map(|column| column.values.get(row));
        let size: usize = values().map(|value| if let Value::Bytes(bytes) = value { bytes.len() } else { 0 }).sum();
        if size > self.options.max_record_bytes {
            return Err(Halt::TooLong);
        }
        match table.fill(row, self.options.time_format.as_deref(), draft) {
            Ok(()) => Ok(Item::Record),
            fault => Item::judge(&values().map(|value| value.text(draft)).collect::<Vec<_>>().join("\t"), fault),
        }
    }

    fn keeps_line_ends(&self) -> bool {
        true
    }

    fn bytes_read(&self) -> Option<u64> {
        let table = self.table.as_ref()?;
        let rows = u64::try_from(table.file.metadata().file_metadata().num_rows()).ok()?;
        let share = (u128::from(table.size) * u128::from(table.rows_read.min(rows))).checked_div(rows.into())?;
        share.try_into().ok()
    }
}

impl Table {
    /// Moves on to a row group with rows to decode, if there is one.
    fn open_group(&mut self) -> ParquetResult<()> {
        while self.undecoded == 0 && self.next_group < self.file.num_row_groups() {
            let group = self.file.get_row_group(self.next_group)?;
            self.next_group += 1;
            self.undecoded = group.metadata().num_rows().try_into()?;
            let column = |index| {
                let descriptor = group.metadata().schema_descr().column(index);
                let (pages, nullable) = (group.get_column_page_reader(index)?, descriptor.max_def_level() > 0);
                let pages = Box::new(CheckedPages { pages, rows: self.undecoded, nullable });
                Ok(Column {
                    index,
                    reader: get_column_reader(descriptor.clone(), pages),
                    descriptor,
                    values: Vec::new(),
                })
            };
            self.readers = self.columns.all().map(column).collect::<ParquetResult<_>>()?;
            let sizes = self.columns.all().map(|index| group.metadata().column(index).uncompressed_size());
            self.row_bytes = usize::try_from(sizes.fold(0, i64::saturating_add))? / self.undecoded.max(1);
        }
        Ok(())
    }

    /// Decodes the next rows of the group, if there are any.
    fn decode(&mut self) -> ParquetResult<()> {
        let rows = (DECODED_BYTES / self.row_bytes.max(1)).clamp(1, ROWS).min(self.undecoded);
        self.readers.iter_mut().try_for_each(|column| column.decode(rows))?;
        self.undecoded -= rows;
        self.decoded = 0..rows;
        if let Some(labels) = self.readers.iter().find(|column| Some(column.index) == self.columns.label) {
            let is_plain = labels.descriptor.converted_type() == ConvertedType::NONE;
            self.has_binary_labels |= is_plain && labels.values.iter().any(Value::is_binary);
        }
        Ok(())
    }

    fn fill(&self, row: usize, pattern: Option<&str>, draft: &mut Draft) -> Result<(), Fault> {
        let value = |index: usize| {
            let column = self.readers.iter().find(|column| column.index == index);
            column.and_then(|column| column.values.get(row)).unwrap_or(&Value::Null)
        };
        if let Some(index) = self.columns.label {
            match value(index) {
                Value::Bytes(bytes) if self.has_binary_labels && !bytes.is_empty() => {
                    let mut text = String::new();
                    decode::mend_utf8(bytes.data(), false, &mut text, &mut 0);
                    draft.label.push_str(&clean_name(&text));
                    draft.hex_label = Some(bytes.data().iter().map(|byte| format!("{byte:02x}")).collect());
                }
                other => {
                    let label = other.text(draft);
                    draft.set_label(&label)?;
                }
            }
        }
        draft.time = match self.columns.time.map(value) {
            None => None,
            Some(Value::Time(time)) => {
                Some(dates::in_range(*time).ok_or_else(|| Fault::Malformed("the date is out of range".into()))?)
            }
            Some(other) => Some(dates::parse(&other.text(draft), pattern)?),
        };
        for index in &self.columns.text {
            let text = value(*index).text(draft);
            draft.push_field(&text);
        }
        draft.note_if_empty();
        Ok(())
    }
}

impl Column {
    fn decode(&mut self, rows: usize) -> ParquetResult<()> {
        let column = &*self.descriptor;
        let float = |written: String| if written == "NaN" { Value::Null } else { Value::Written(written) };
        self.values = match &mut self.reader {
            ColumnReader::ByteArrayColumnReader(reader) => read(reader, column, rows, |value| bytes(value, column)),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                read(reader, column, rows, |value| bytes(value.into(), column))
            }
            ColumnReader::Int32ColumnReader(reader) => {
                read(reader, column, rows, |value| integer(value.into(), column))
            }
            ColumnReader::Int64ColumnReader(reader) => read(reader, column, rows, |value| integer(value, column)),
            ColumnReader::Int96ColumnReader(reader) => {
                read(reader, column, rows, |value| Value::Time(value.to_seconds()))
            }
            ColumnReader::FloatColumnReader(reader) => read(reader, column, rows, |value| float(value.to_string())),
            ColumnReader::DoubleColumnReader(reader) => read(reader, column, rows, |value| float(value.to_string())),
            ColumnReader::BoolColumnReader(reader) => {
                read(reader, column, rows, |value| Value::Written(value.to_string()))
            }
        }?;
        Ok(())
    }
}

/// Exactly `rows` values, with the nulls in their places.
fn read<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    column: &ColumnDescriptor,
    rows: usize,
    convert: impl Fn(T::T) -> Value,
) -> ParquetResult<Vec<Value>> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    if reader.read_records(rows, Some(&mut levels), None, &mut values)?.0 != rows {
        return Err(ParquetError::General("a column has too few rows".into()));
    }
    let mut values = values.into_iter().map(convert);
    let is_null = |row: usize| levels.get(row).is_some_and(|level| *level < column.max_def_level());
    Ok((0..rows).map(|row| if is_null(row) { Value::Null } else { values.next().unwrap_or(Value::Null) }).collect())
}

fn integer(value: i64, column: &ColumnDescriptor) -> Value {
    let nanoseconds =
        matches!(column.logical_type_ref(), Some(LogicalType::Timestamp(time)) if time.unit == TimeUnit::NANOS);
    match column.converted_type() {
        _ if nanoseconds => Value::Time(value.div_euclid(1_000_000_000)),
        ConvertedType::TIMESTAMP_MICROS => Value::Time(value.div_euclid(1_000_000)),
        ConvertedType::TIMESTAMP_MILLIS => Value::Time(value.div_euclid(1000)),
        ConvertedType::DATE => Value::Time(value.saturating_mul(86_400)),
        ConvertedType::UINT_64 => Value::Written(value.cast_unsigned().to_string()),
        ConvertedType::UINT_32 => Value::Written((value & 0xffff_ffff).to_string()),
        ConvertedType::DECIMAL => decimal(value.into(), column),
        _ => Value::Written(value.to_string()),
    }
}

fn bytes(value: ByteArray, column: &ColumnDescriptor) -> Value {
    let data = value.data();
    if column.converted_type() == ConvertedType::DECIMAL && (1..=16).contains(&data.len()) {
        let sign = i128::from(data[0].cast_signed() >> 7);
        return decimal(data.iter().fold(sign, |number, byte| number << 8 | i128::from(*byte)), column);
    }
    match (column.logical_type_ref(), data.try_into().map(u128::from_be_bytes)) {
        (Some(LogicalType::Uuid), Ok(uuid)) => {
            let hex = format!("{uuid:032x}");
            Value::Written([&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-"))
        }
        _ => Value::Bytes(value),
    }
}

fn decimal(unscaled: i128, column: &ColumnDescriptor) -> Value {
    let scale = column.type_scale().clamp(0, 76) as usize;
    let digits = format!("{:0width$}", unscaled.unsigned_abs(), width = scale + 1);
    let (whole, fraction) = digits.split_at(digits.len() - scale);
    let (sign, point) = (if unscaled < 0 { "-" } else { "" }, if scale > 0 { "." } else { "" });
    Value::Written(format!("{sign}{whole}{point}{fraction}"))
}

impl Value {
    fn is_binary(&self) -> bool {
        let is_text =
            |text: &str| !text.trim_end_matches('\0').contains(|c: char| c.is_control() && !c.is_whitespace());
        matches!(self, Self::Bytes(bytes) if !str::from_utf8(bytes.data()).is_ok_and(is_text))
    }

    fn text(&self, draft: &mut Draft) -> Cow<'_, str> {
        match self {
            Self::Null => "".into(),
            Self::Written(text) => text.into(),
            Self::Time(time) => {
                jiff::Timestamp::from_second(*time).map_or(time.to_string(), |time| time.to_string()).into()
            }
            Self::Bytes(bytes) => simdutf8::basic::from_utf8(bytes.data()).map(Into::into).unwrap_or_else(|_| {
                let (mut text, mut strays) = (String::new(), 0);
                decode::mend_utf8(bytes.data(), false, &mut text, &mut strays);
                draft.count(decode::STRAY_BYTES, strays);
                text.into()
            }),
        }
    }
}
