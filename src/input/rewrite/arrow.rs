//! Writes an Arrow file or stream again, batch by batch, with its schema and its codec.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, RecordBatch, StringArray};
use arrow_ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::{ArrowError, Schema, SchemaRef};

use super::notes::{VERDICT, annotated_before, annotated_schema};
use super::{Edit, Note, RewriteError};
use crate::input::compression::Bytes;
use crate::input::error::{Halt, InputError};
use crate::input::formats::{Batches, guarded};
use crate::input::supply::Supply;

enum Writer<'a> {
    File(FileWriter<&'a mut dyn Write>),
    Stream(StreamWriter<&'a mut dyn Write>),
}

impl From<ArrowError> for RewriteError {
    fn from(error: ArrowError) -> Self {
        match error {
            ArrowError::IoError(_, cause) => Self::Output(cause),
            other => Self::Unsupported(format!("Arrow cannot write it ({other})")),
        }
    }
}

impl<'a> Writer<'a> {
    fn new(out: &'a mut dyn Write, schema: &Schema, like: &Batches) -> Result<Self, ArrowError> {
        let options = IpcWriteOptions::default().try_with_compression(like.compression)?;
        if like.is_file() {
            let options = options.with_dictionary_handling(DictionaryHandling::Delta);
            FileWriter::try_new_with_options(out, schema, options).map(Self::File)
        } else {
            StreamWriter::try_new_with_options(out, schema, options).map(Self::Stream)
        }
    }

    fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        match self {
            Self::File(writer) => writer.write(batch),
            Self::Stream(writer) => writer.write(batch),
        }
    }

    fn finish(&mut self) -> Result<(), ArrowError> {
        match self {
            Self::File(writer) => writer.finish(),
            Self::Stream(writer) => writer.finish(),
        }
    }
}

fn edited<'a>(batch: &RecordBatch, edits: &[Edit<'a>], schema: &SchemaRef) -> Result<RecordBatch, ArrowError> {
    if schema.fields().len() == batch.num_columns() {
        let stays: BooleanArray = edits.iter().map(|edit| Some(!matches!(edit, Edit::Drop))).collect();
        return arrow_select::filter::filter_record_batch(batch, &stays);
    }
    let notes = |field: fn(Note<'a>) -> Option<&'a str>| -> ArrayRef {
        let cells = edits.iter().map(|edit| if let Edit::Annotate(note) = edit { field(*note) } else { None });
        Arc::new(cells.collect::<StringArray>())
    };
    let notes = [notes(|note| note.cluster), notes(|note| Some(note.verdict()))];
    RecordBatch::try_new(schema.clone(), [batch.columns(), &notes].concat())
}

/// `path` is where the bytes are, if they are a local file. `edit` is given the number of each row.
pub fn rewrite_arrow<'a>(
    (raw, name, path): (Bytes, &str, Option<&Path>),
    out: &mut dyn Write,
    annotates: bool,
    mut edit: impl FnMut(u64) -> Edit<'a>,
) -> Result<(), RewriteError> {
    let failed = |halt: Halt| InputError::halted(name, halt);
    let mut supply = Supply::file(raw).map_err(|error| InputError::open(name, &error))?;
    let mut batches = Batches::open(&mut supply, path).map_err(failed)?;
    if annotates && batches.schema.field_with_name(VERDICT).is_ok() {
        return Err(annotated_before());
    }
    let schema = if annotates { Arc::new(annotated_schema(&batches.schema)) } else { batches.schema.clone() };
    // The codec shows in the first batch.
    let (mut next, mut done) = (batches.next(&mut supply).map_err(failed)?, 0);
    let mut writer = Writer::new(out, &schema, &batches)?;
    while let Some(batch) = next {
        let edits: Vec<Edit<'a>> = (done..done + batch.num_rows() as u64).map(&mut edit).collect();
        done += edits.len() as u64;
        // A batch without rows would lose its dictionaries, and a file can have only one for each column.
        if edits.iter().any(|edit| !matches!(edit, Edit::Drop)) {
            guarded(|| writer.write(&edited(&batch, &edits, &schema)?))?;
        }
        next = batches.next(&mut supply).map_err(failed)?;
    }
    Ok(writer.finish()?)
}
