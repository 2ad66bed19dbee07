//! One column of a row group, decoded a few rows at a time, and what its logical type makes of each value.

use arrow_buffer::i256;
use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::{ParquetError, Result};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor, Type};

use crate::input::formats::columns::{Value, is_binary};

/// The dotted name of each leaf, in order. A list is a `*`, without the two groups that Parquet wraps around its values.
pub fn names(group: &Type, path: &str, names_so_far: &mut Vec<String>) {
    fn add(node: &Type, path: String, all: &mut Vec<String>) {
        if node.is_primitive() { all.push(path) } else { names(node, &path, all) }
    }
    let joined = |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") };
    let kind = group.get_basic_info().converted_type();
    let is_wrapper =
        !path.is_empty() && matches!(kind, ConvertedType::LIST | ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE);
    for field in group.get_fields() {
        let info = field.get_basic_info();
        if !info.has_repetition() || info.repetition() != Repetition::REPEATED {
            add(field, joined(field.name()), names_so_far);
        } else if !is_wrapper {
            add(field, joined(field.name()) + ".*", names_so_far);
        } else {
            // Old writers made the repeated group itself the element, which its name shows.
            let wraps = kind == ConvertedType::LIST
                && field.is_group()
                && field.name() != "array"
                && !field.name().ends_with("_tuple");
            match if wraps { field.get_fields() } else { &[] } {
                [element] if element.get_basic_info().repetition() != Repetition::REPEATED => {
                    add(element, joined("*"), names_so_far)
                }
                _ => add(field, joined("*"), names_so_far),
            }
        }
    }
}

enum Stored {
    Bytes(ByteArray),
    Other(Value<'static>),
    List(Vec<Stored>),
}

pub struct Column {
    descriptor: ColumnDescPtr,
    reader: ColumnReader,
    /// Which elements of a list are wanted.
    steps: Vec<Option<usize>>,
    rows: Vec<Stored>,
}

impl Stored {
    fn value(&self, is_binary: bool) -> Value<'_> {
        match self {
            Self::Bytes(bytes) if is_binary && !bytes.is_empty() => Value::Binary(bytes.data()),
            Self::Bytes(bytes) => Value::Bytes(bytes.data()),
            Self::Other(Value::Text(text)) => Value::Text(text.as_ref().into()),
            Self::Other(value) => value.clone(),
            Self::List(values) => Value::List(values.iter().map(|value| value.value(is_binary)).collect()),
        }
    }
}

impl Column {
    pub fn new(descriptor: ColumnDescPtr, reader: ColumnReader, steps: Vec<Option<usize>>) -> Self {
        Self { descriptor, reader, steps, rows: Vec::new() }
    }

    pub fn value(&self, row: usize, is_binary: bool) -> Value<'_> {
        self.rows.get(row).map_or(Value::Null, |stored| stored.value(is_binary))
    }

    /// Whether some of the decoded values are bytes that the file does not call text, and that are none.
    pub fn has_binary(&self) -> bool {
        let is_text =
            matches!(self.descriptor.converted_type(), ConvertedType::UTF8 | ConvertedType::ENUM | ConvertedType::JSON);
        !is_text && self.rows.iter().any(|stored| matches!(stored, Stored::Bytes(bytes) if is_binary(bytes.data())))
    }

    /// Format 1 took times of day, half floats and long decimals for what they are stored as.
    pub fn decode(&mut self, count: usize, is_format_1: bool) -> Result<()> {
        let column = &*self.descriptor;
        let (rows, kind) = (Rows { column, count, steps: &self.steps }, Kind { column, is_format_1 });
        let moment = |seconds: i64, nanoseconds: i64| {
            Stored::Other(Value::Moment(seconds, nanoseconds.rem_euclid(1_000_000_000) as u32))
        };
        self.rows = match &mut self.reader {
            ColumnReader::ByteArrayColumnReader(reader) => rows.read(reader, |value| kind.bytes(value)),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => rows.read(reader, |value| kind.bytes(value.into())),
            ColumnReader::Int32ColumnReader(reader) => rows.read(reader, |value| kind.integer(value.into())),
            ColumnReader::Int64ColumnReader(reader) => rows.read(reader, |value| kind.integer(value)),
            ColumnReader::Int96ColumnReader(reader) => rows.read(reader, |value| {
                moment(value.to_seconds(), i64::from(value.data()[1] & 0xffff) << 32 | i64::from(value.data()[0]))
            }),
            ColumnReader::FloatColumnReader(reader) => rows.read(reader, |value| Stored::Other(Value::float(value))),
            ColumnReader::DoubleColumnReader(reader) => rows.read(reader, |value| Stored::Other(Value::float(value))),
            ColumnReader::BoolColumnReader(reader) => rows.read(reader, written),
        }?;
        Ok(())
    }
}

struct Rows<'a> {
    column: &'a ColumnDescriptor,
    count: usize,
    steps: &'a [Option<usize>],
}

impl Rows<'_> {
    /// Exactly `count` rows, with the nulls in their places.
    fn read<T: DataType>(
        &self,
        reader: &mut ColumnReaderImpl<T>,
        convert: impl Fn(T::T) -> Stored,
    ) -> Result<Vec<Stored>> {
        let (mut depths, mut repeats, mut values) = (Vec::new(), Vec::new(), Vec::new());
        if reader.read_records(self.count, Some(&mut depths), Some(&mut repeats), &mut values)?.0 != self.count {
            return Err(ParquetError::General("a column has too few rows".into()));
        }
        let mut values = values.into_iter();
        let mut next = |at: usize| {
            depths.get(at).is_none_or(|depth| *depth == self.column.max_def_level()).then(|| values.next()).flatten()
        };
        if self.column.max_rep_level() == 0 {
            return Ok((0..self.count).map(|row| next(row).map_or(Stored::Other(Value::Null), &convert)).collect());
        }
        // A value's repetition level says which of the lists around it has moved on to its next element.
        let (mut rows, mut place) = (Vec::<Vec<Stored>>::new(), vec![0; self.steps.len()]);
        for (at, repeat) in repeats.iter().map(|repeat| usize::from(repeat.unsigned_abs())).enumerate() {
            place.iter_mut().skip(repeat).for_each(|index| *index = 0);
            match repeat.checked_sub(1).and_then(|level| place.get_mut(level)) {
                Some(index) => *index += 1,
                None => rows.push(Vec::new()),
            }
            let is_wanted = self.steps.iter().zip(&place).all(|(step, index)| step.is_none_or(|step| step == *index));
            if let (Some(value), Some(row), true) = (next(at), rows.last_mut(), is_wanted) {
                row.push(convert(value));
            }
        }
        let is_single = self.steps.iter().all(Option::is_some);
        let stored = |mut row: Vec<Stored>| {
            if is_single { row.pop().unwrap_or(Stored::Other(Value::Null)) } else { Stored::List(row) }
        };
        Ok(rows.into_iter().map(stored).collect())
    }
}

fn written(value: impl ToString) -> Stored {
    Stored::Other(Value::Text(value.to_string().into()))
}

fn per_second(unit: &TimeUnit) -> i64 {
    match unit {
        TimeUnit::MILLIS => 1000,
        TimeUnit::MICROS => 1_000_000,
        TimeUnit::NANOS => 1_000_000_000,
    }
}

struct Kind<'a> {
    column: &'a ColumnDescriptor,
    is_format_1: bool,
}

impl Kind<'_> {
    fn integer(&self, value: i64) -> Stored {
        Stored::Other(match (self.column.logical_type_ref(), self.column.converted_type()) {
            (Some(LogicalType::Timestamp(time)), _) => Value::moment(value, per_second(&time.unit)),
            (_, ConvertedType::TIMESTAMP_MICROS) => Value::moment(value, 1_000_000),
            (_, ConvertedType::TIMESTAMP_MILLIS) => Value::moment(value, 1000),
            (_, ConvertedType::DATE) => Value::Moment(value.saturating_mul(86_400), 0),
            (_, ConvertedType::DECIMAL) => Value::decimal(value, self.column.type_scale()),
            (_, ConvertedType::UINT_64) => return written(value.cast_unsigned()),
            (_, ConvertedType::UINT_32) => return written(value & 0xffff_ffff),
            _ if self.is_format_1 => return written(value),
            (Some(LogicalType::Time(time)), _) => Value::time_of_day(value, per_second(&time.unit)),
            (_, ConvertedType::TIME_MICROS) => Value::time_of_day(value, 1_000_000),
            (_, ConvertedType::TIME_MILLIS) => Value::time_of_day(value, 1000),
            _ => return written(value),
        })
    }

    fn bytes(&self, value: ByteArray) -> Stored {
        let (data, longest) = (value.data(), if self.is_format_1 { 16 } else { 32 });
        Stored::Other(match (self.column.logical_type_ref(), data) {
            (_, [first, ..]) if self.column.converted_type() == ConvertedType::DECIMAL && data.len() <= longest => {
                let mut widened = [(first.cast_signed() >> 7).cast_unsigned(); 32];
                widened[32 - data.len()..].copy_from_slice(data);
                Value::decimal(i256::from_be_bytes(widened), self.column.type_scale())
            }
            (Some(LogicalType::Float16), [low, high]) if !self.is_format_1 => {
                Value::float(half::f16::from_le_bytes([*low, *high]))
            }
            (Some(LogicalType::Uuid), _) if data.len() == 16 => data.first_chunk().map_or(Value::Null, Value::uuid),
            _ => return Stored::Bytes(value),
        })
    }
}
