//! Writes a Parquet file again, column by column with the levels that nest its values, so that every type stays as it is.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use arrow_ipc::writer::{DictionaryTracker, IpcDataGenerator, IpcWriteOptions};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parquet::basic::{LogicalType, Repetition, Type as Physical};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, ByteArrayType, DataType};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{KeyValue, ParquetMetaData};
use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::types::Type;

use super::notes::{CLUSTER, VERDICT, annotated_before, annotated_schema};
use super::{Edit, Note, RewriteError};
use crate::input::InputError;
use crate::input::formats::guarded;

/// The rows that are copied at a time.
const ROWS: usize = 256;
/// Arrow's writers keep the types that Parquet cannot express under this key, such as time zones.
const ARROW_SCHEMA: &str = "ARROW:schema";

/// Copies the rows of one column whose `edits` do not drop them.
fn copy<T: DataType>(
    mut reader: ColumnReaderImpl<T>,
    writer: &mut SerializedColumnWriter<'_>,
    edits: &[Edit<'_>],
) -> Result<()> {
    let writer = writer.typed::<T>();
    let (deepest, repeats) = (writer.get_descriptor().max_def_level(), writer.get_descriptor().max_rep_level() > 0);
    for edits in edits.chunks(ROWS) {
        let (mut depths, mut repetitions, mut values) = (Vec::new(), Vec::new(), Vec::new());
        let (rows, _, levels) =
            reader.read_records(edits.len(), Some(&mut depths), Some(&mut repetitions), &mut values)?;
        if rows != edits.len() {
            return Err(ParquetError::General("a column has too few rows".into()));
        }
        let (mut kept, mut values, mut edits, mut stays) =
            ((Vec::new(), Vec::new(), Vec::new()), values.into_iter(), edits.iter(), true);
        for level in 0..levels {
            let (depth, repetition) =
                (depths.get(level).copied().unwrap_or(0), repetitions.get(level).copied().unwrap_or(0));
            if repetition == 0 {
                stays = !matches!(edits.next(), Some(Edit::Drop));
            }
            let value = if depth == deepest { values.next() } else { None };
            if stays {
                kept.0.push(depth);
                kept.1.push(repetition);
                kept.2.extend(value);
            }
        }
        writer.write_batch(&kept.2, (deepest > 0).then_some(&kept.0), repeats.then_some(&kept.1))?;
    }
    Ok(())
}

fn next_column<W: Write + Send>(
    group: &mut SerializedRowGroupWriter<'_, W>,
    fill: impl FnOnce(&mut SerializedColumnWriter<'_>) -> Result<()>,
) -> Result<()> {
    let mut column =
        group.next_column()?.ok_or_else(|| ParquetError::General("a row group has too many columns".into()))?;
    fill(&mut column).and_then(|()| column.close())
}

fn copy_any(reader: ColumnReader, writer: &mut SerializedColumnWriter<'_>, edits: &[Edit<'_>]) -> Result<()> {
    match reader {
        ColumnReader::BoolColumnReader(reader) => copy(reader, writer, edits),
        ColumnReader::Int32ColumnReader(reader) => copy(reader, writer, edits),
        ColumnReader::Int64ColumnReader(reader) => copy(reader, writer, edits),
        ColumnReader::Int96ColumnReader(reader) => copy(reader, writer, edits),
        ColumnReader::FloatColumnReader(reader) => copy(reader, writer, edits),
        ColumnReader::DoubleColumnReader(reader) => copy(reader, writer, edits),
        ColumnReader::ByteArrayColumnReader(reader) => copy(reader, writer, edits),
        ColumnReader::FixedLenByteArrayColumnReader(reader) => copy(reader, writer, edits),
    }
}

fn write_notes<'a>(
    writer: &mut SerializedColumnWriter<'_>,
    edits: &[Edit<'a>],
    field: fn(Note<'a>) -> Option<&'a str>,
) -> Result<()> {
    let cells = edits.iter().map(|edit| if let Edit::Annotate(note) = edit { field(*note) } else { None });
    let depths: Vec<i16> = cells.clone().map(|cell| cell.is_some().into()).collect();
    let values: Vec<ByteArray> = cells.flatten().map(Into::into).collect();
    writer.typed::<ByteArrayType>().write_batch(&values, Some(&depths), None).map(drop)
}

/// Arrow's schema with the two columns of the notes; `None` if it cannot be read.
fn extended_arrow_schema(encoded: &str) -> Option<String> {
    let schema = arrow_ipc::convert::try_schema_from_ipc_buffer(&STANDARD.decode(encoded).ok()?).ok()?;
    let schema = annotated_schema(&schema);
    let (options, mut bytes) = (IpcWriteOptions::default(), Vec::new());
    let message = IpcDataGenerator::default().schema_to_bytes_with_dictionary_tracker(
        &schema,
        &mut DictionaryTracker::new(false),
        &options,
    );
    arrow_ipc::writer::write_message(&mut bytes, message, &options).ok()?;
    Some(STANDARD.encode(bytes))
}

/// The schema, the codecs and the notes of other tools, as the input has them.
fn layout(input: &ParquetMetaData, annotates: bool) -> Result<(Arc<Type>, WriterProperties)> {
    let (mut schema, mut entries) =
        (input.file_metadata().schema_descr().root_schema_ptr(), input.file_metadata().key_value_metadata().cloned());
    if annotates {
        let mut fields = schema.get_fields().to_vec();
        for name in [CLUSTER, VERDICT] {
            let text =
                Type::primitive_type_builder(name, Physical::BYTE_ARRAY).with_logical_type(Some(LogicalType::String));
            fields.push(Arc::new(text.with_repetition(Repetition::OPTIONAL).build()?));
        }
        schema = Arc::new(Type::group_type_builder(schema.name()).with_fields(fields).build()?);
        let extend = |entry: KeyValue| match entry.value.as_deref().filter(|_| entry.key == ARROW_SCHEMA) {
            Some(encoded) => extended_arrow_schema(encoded).map(|value| KeyValue::new(entry.key.clone(), value)),
            None => Some(entry),
        };
        entries = entries.map(|entries| entries.into_iter().filter_map(extend).collect());
    }
    let mut properties = WriterProperties::builder().set_key_value_metadata(entries);
    if let Some(group) = input.row_groups().first() {
        properties = properties.set_sorting_columns(group.sorting_columns().cloned());
        for column in group.columns() {
            let (path, has_dictionary) = (column.column_path(), column.dictionary_page_offset().is_some());
            properties = properties
                .set_compression(column.compression())
                .set_column_compression(path.clone(), column.compression());
            properties = properties.set_column_dictionary_enabled(path.clone(), has_dictionary);
        }
    }
    Ok((schema, properties.build()))
}

/// Keeps an error of the output apart from those of the input, which the library would give the same type.
struct Watched<'a> {
    out: &'a mut (dyn Write + Send),
    failure: Option<io::Error>,
}

impl Write for Watched<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write_all(bytes).map(|()| bytes.len()).map_err(|error| self.failure.insert(error).kind().into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// `edit` is given the number of each row. `progress` is told the share that is done.
pub fn rewrite_parquet<'a>(
    (file, name): (File, &str),
    out: &mut (dyn Write + Send),
    annotates: bool,
    mut edit: impl FnMut(u64) -> Edit<'a>,
    progress: impl Fn(f64),
) -> std::result::Result<(), RewriteError> {
    let damaged = |error: ParquetError| InputError::Open {
        file: name.into(),
        cause: format!("it is not a whole, valid Parquet file ({error})"),
    };
    let input = guarded(|| SerializedFileReader::new(file)).map_err(damaged)?;
    if annotates
        && input
            .metadata()
            .file_metadata()
            .schema()
            .get_fields()
            .iter()
            .any(|field| [CLUSTER, VERDICT].contains(&field.name()))
    {
        return Err(annotated_before());
    }
    let mut out = Watched { out, failure: None };
    let outcome = guarded(|| {
        let (schema, properties) = layout(input.metadata(), annotates)?;
        let (mut writer, mut done) = (SerializedFileWriter::new(&mut out, schema, Arc::new(properties))?, 0);
        for number in 0..input.num_row_groups() {
            let group = input.get_row_group(number)?;
            let edits: Vec<Edit<'a>> =
                (done..done + u64::try_from(group.metadata().num_rows())?).map(&mut edit).collect();
            done += edits.len() as u64;
            if edits.iter().any(|edit| !matches!(edit, Edit::Drop)) {
                let mut written = writer.next_row_group()?;
                for column in 0..group.num_columns() {
                    next_column(&mut written, |writer| copy_any(group.get_column_reader(column)?, writer, &edits))?;
                }
                if annotates {
                    next_column(&mut written, |writer| write_notes(writer, &edits, |note| note.cluster))?;
                    next_column(&mut written, |writer| write_notes(writer, &edits, |note| Some(note.verdict())))?;
                }
                written.close()?;
            }
            progress((number + 1) as f64 / input.num_row_groups() as f64);
        }
        writer.close().map(drop)
    });
    out.failure.map_or(outcome.map_err(|error| damaged(error).into()), |failure| Err(failure.into()))
}
