//! The way to each plain column of an Arrow table, and its values as those of Parquet would be.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types as t;
use arrow_array::{Array, downcast_integer_array};
use arrow_buffer::ArrowNativeType;
use arrow_schema::{DataType, Field, Schema, TimeUnit};

use crate::input::formats::columns::{Value, is_binary};

/// The most elements of lists in a row.
const MAX_ELEMENTS: usize = 4 << 20;

/// A column that holds no further ones.
#[derive(Clone)]
pub struct Leaf {
    /// Dotted, with a `*` for each list.
    pub name: String,
    /// The column of the table that it lies in.
    pub column: usize,
    /// Which field it lies in, for each struct on the way.
    fields: Vec<usize>,
    pub kind: DataType,
    is_uuid: bool,
}

pub fn leaves(schema: &Schema) -> Vec<Leaf> {
    fn add(field: &Field, kind: &DataType, leaf: Leaf, all: &mut Vec<Leaf>) {
        match kind {
            DataType::Struct(fields) => {
                for (index, field) in fields.iter().enumerate() {
                    let (name, fields) =
                        (format!("{}.{}", leaf.name, field.name()), [&leaf.fields[..], &[index]].concat());
                    add(field, field.data_type(), Leaf { name, fields, ..leaf.clone() }, all);
                }
            }
            DataType::List(item)
            | DataType::LargeList(item)
            | DataType::FixedSizeList(item, _)
            | DataType::Map(item, _) => {
                add(item, item.data_type(), Leaf { name: leaf.name.clone() + ".*", ..leaf }, all);
            }
            DataType::Dictionary(_, values) => add(field, values, leaf, all),
            _ => all.push(Leaf {
                kind: kind.clone(),
                is_uuid: field.extension_type_name() == Some("arrow.uuid"),
                ..leaf
            }),
        }
    }
    let mut all = Vec::new();
    for (column, field) in schema.fields().iter().enumerate() {
        let leaf =
            Leaf { name: field.name().clone(), column, fields: Vec::new(), kind: DataType::Null, is_uuid: false };
        add(field, field.data_type(), leaf, &mut all);
    }
    all
}

/// The values of a list, and which of them are those of `row`.
fn elements(array: &dyn Array, row: usize) -> Option<(&dyn Array, Range<usize>)> {
    fn span<T: ArrowNativeType>(offsets: &[T], row: usize) -> Range<usize> {
        offsets[row].as_usize()..offsets[row + 1].as_usize()
    }
    Some(match array.data_type() {
        DataType::List(_) => (array.as_list::<i32>().values(), span(array.as_list::<i32>().value_offsets(), row)),
        DataType::LargeList(_) => (array.as_list::<i64>().values(), span(array.as_list::<i64>().value_offsets(), row)),
        DataType::Map(..) => (array.as_map().entries(), span(array.as_map().value_offsets(), row)),
        DataType::FixedSizeList(_, size) => {
            (array.as_fixed_size_list().values(), row * size.as_usize()..(row + 1) * size.as_usize())
        }
        _ => return None,
    })
}

fn per_second(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => 1_000_000_000,
    }
}

impl Leaf {
    pub fn is_readable(&self) -> bool {
        !self.kind.is_nested() && !matches!(self.kind, DataType::Interval(_) | DataType::RunEndEncoded(..))
    }

    /// Whether some value of this column of a batch is bytes that are no text.
    pub fn has_binary(&self, array: &dyn Array, steps: &[Option<usize>]) -> bool {
        let is_bytes = self.kind.is_binary() || matches!(self.kind, DataType::FixedSizeBinary(_));
        is_bytes
            && (0..array.len())
                .any(|row| matches!(self.value(array, row, steps, false), Value::Bytes(bytes) if is_binary(bytes)))
    }

    pub fn value<'a>(&self, array: &'a dyn Array, row: usize, steps: &[Option<usize>], shows_hex: bool) -> Value<'a> {
        let mut budget = MAX_ELEMENTS;
        match self.below(array, row, (&self.fields, steps), &mut budget) {
            _ if budget == 0 => Value::TooLarge,
            Value::Bytes(bytes @ [_, ..]) if shows_hex => Value::Binary(bytes),
            value => value,
        }
    }

    fn below<'a>(
        &self,
        array: &'a dyn Array,
        row: usize,
        (fields, steps): (&[usize], &[Option<usize>]),
        budget: &mut usize,
    ) -> Value<'a> {
        if row >= array.len() || array.is_null(row) {
            return Value::Null;
        } else if let (Some(parts), [field, fields @ ..]) = (array.as_struct_opt(), fields) {
            return self.below(parts.column(*field), row, (fields, steps), budget);
        } else if let (Some((values, mut span)), [step, steps @ ..]) = (elements(array, row), steps) {
            if let Some(index) = step {
                return span.nth(*index).map_or(Value::Null, |at| self.below(values, at, (fields, steps), budget));
            }
            *budget = budget.saturating_sub(span.len());
            let span = if *budget == 0 { 0..0 } else { span };
            return Value::List(span.map(|at| self.below(values, at, (fields, steps), budget)).collect());
        }
        let Some(dictionary) = array.as_any_dictionary_opt() else { return self.plain(array, row) };
        let keys = dictionary.keys();
        let key = downcast_integer_array! {
            keys => keys.value(row).as_usize(),
            _ => return Value::Null
        };
        self.below(dictionary.values(), key, (fields, steps), budget)
    }

    fn plain<'a>(&self, array: &'a dyn Array, row: usize) -> Value<'a> {
        macro_rules! at {
            ($kind:ident) => {
                array.as_primitive::<t::$kind>().value(row)
            };
        }
        let duration = |ticks: i64| Value::Clock(ticks.to_string().into());
        match *array.data_type() {
            DataType::Utf8 => Value::Text(array.as_string::<i32>().value(row).into()),
            DataType::LargeUtf8 => Value::Text(array.as_string::<i64>().value(row).into()),
            DataType::Utf8View => Value::Text(array.as_string_view().value(row).into()),
            DataType::Binary => Value::Bytes(array.as_binary::<i32>().value(row)),
            DataType::LargeBinary => Value::Bytes(array.as_binary::<i64>().value(row)),
            DataType::BinaryView => Value::Bytes(array.as_binary_view().value(row)),
            DataType::FixedSizeBinary(_) => {
                let bytes = array.as_fixed_size_binary().value(row);
                bytes.first_chunk().filter(|_| self.is_uuid).map_or(Value::Bytes(bytes), Value::uuid)
            }
            DataType::Boolean => Value::Text(array.as_boolean().value(row).to_string().into()),
            DataType::Float16 => Value::float(at!(Float16Type)),
            DataType::Float32 => Value::float(at!(Float32Type)),
            DataType::Float64 => Value::float(at!(Float64Type)),
            DataType::Decimal32(_, scale) => Value::decimal(at!(Decimal32Type), scale.into()),
            DataType::Decimal64(_, scale) => Value::decimal(at!(Decimal64Type), scale.into()),
            DataType::Decimal128(_, scale) => Value::decimal(at!(Decimal128Type), scale.into()),
            DataType::Decimal256(_, scale) => Value::decimal(at!(Decimal256Type), scale.into()),
            DataType::Date32 => Value::Moment(i64::from(at!(Date32Type)) * 86_400, 0),
            DataType::Date64 => Value::moment(at!(Date64Type), 1000),
            DataType::Timestamp(unit, _) => {
                let ticks = match unit {
                    TimeUnit::Second => at!(TimestampSecondType),
                    TimeUnit::Millisecond => at!(TimestampMillisecondType),
                    TimeUnit::Microsecond => at!(TimestampMicrosecondType),
                    TimeUnit::Nanosecond => at!(TimestampNanosecondType),
                };
                Value::moment(ticks, per_second(unit))
            }
            DataType::Time32(TimeUnit::Second) => Value::time_of_day(at!(Time32SecondType).into(), 1),
            DataType::Time32(TimeUnit::Millisecond) => Value::time_of_day(at!(Time32MillisecondType).into(), 1000),
            DataType::Time64(TimeUnit::Microsecond) => Value::time_of_day(at!(Time64MicrosecondType), 1_000_000),
            DataType::Time64(TimeUnit::Nanosecond) => Value::time_of_day(at!(Time64NanosecondType), 1_000_000_000),
            DataType::Duration(TimeUnit::Second) => duration(at!(DurationSecondType)),
            DataType::Duration(TimeUnit::Millisecond) => duration(at!(DurationMillisecondType)),
            DataType::Duration(TimeUnit::Microsecond) => duration(at!(DurationMicrosecondType)),
            DataType::Duration(TimeUnit::Nanosecond) => duration(at!(DurationNanosecondType)),
            _ => downcast_integer_array! {
                array => Value::Text(array.value(row).to_string().into()),
                _ => Value::Null
            },
        }
    }
}
