//! A command's rows, gathered as the columns of an Arrow table.

use std::io;
use std::sync::Arc;

use arrow_array::builder::{Float64Builder, Int64Builder, ListBuilder, StringBuilder};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::ArrowError;

use super::cell::Cell;

/// A batch ends after this much text, since Arrow counts a column's bytes in 32 bits.
const BATCH_BYTES: usize = 64 << 20;

enum Column {
    Texts(StringBuilder),
    Lists(ListBuilder<StringBuilder>),
    Integers(Int64Builder),
    Reals(Float64Builder),
}

impl Column {
    /// The type goes by the name, so that a table without rows has it too.
    fn named(name: &str) -> Self {
        match name {
            "gained" | "lost" | "neighbours" => Self::Lists(ListBuilder::default()),
            "cosine" | "count" | "count_from" | "count_to" | "distance" | "jaccard" | "recall" | "score" => {
                Self::Reals(Float64Builder::new())
            }
            "diff" | "end" | "epoch" | "hamming" | "index" | "keys" | "late" | "pairs" | "record" | "records"
            | "source_end" | "source_start" | "start" | "tokens" => Self::Integers(Int64Builder::new()),
            _ => Self::Texts(StringBuilder::new()),
        }
    }

    /// Returns the bytes of text that it has added, or `None` if the cell is of another type.
    fn push(&mut self, cell: Cell<'_>) -> Option<usize> {
        match (self, cell) {
            (Self::Texts(column), Cell::Text(text)) => {
                column.append_value(String::from_utf8_lossy(text));
                return Some(text.len());
            }
            (Self::Lists(column), Cell::List(items)) => {
                column.append_value(items.iter().map(|item| Some(String::from_utf8_lossy(item))));
                return Some(items.iter().map(|item| item.len()).sum());
            }
            (Self::Integers(column), Cell::Integer(value)) => column.append_value(value),
            (Self::Reals(column), Cell::Real(value) | Cell::Count(value)) => {
                column.append_option(value.is_finite().then_some(value));
            }
            (Self::Texts(column), Cell::Empty) => column.append_null(),
            (Self::Reals(column), Cell::Empty) => column.append_null(),
            _ => return None,
        }
        Some(0)
    }

    fn take(&mut self) -> ArrayRef {
        match self {
            Self::Texts(column) => Arc::new(column.finish()),
            Self::Lists(column) => Arc::new(column.finish()),
            Self::Integers(column) => Arc::new(column.finish()),
            Self::Reals(column) => Arc::new(column.finish()),
        }
    }
}

/// Batches of one schema, as an Arrow IPC stream in memory.
#[derive(Default)]
pub struct Table(Option<StreamWriter<Vec<u8>>>);

impl Table {
    pub fn append<'a>(&mut self, columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) -> Result<(), ArrowError> {
        let batch =
            RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|(name, array)| (name, array, true)))?;
        let writer = match &mut self.0 {
            Some(writer) => writer,
            none => none.insert(StreamWriter::try_new(Vec::new(), &batch.schema())?),
        };
        writer.write(&batch)
    }

    pub fn into_bytes(self) -> Result<Vec<u8>, ArrowError> {
        self.0.map_or(Ok(Vec::new()), StreamWriter::into_inner)
    }
}

pub struct Columns {
    columns: Vec<(String, Column)>,
    bytes: usize,
    table: Table,
}

impl Columns {
    pub fn new(names: &[&str]) -> Self {
        let columns = names.iter().map(|&name| (name.into(), Column::named(name))).collect();
        Self { columns, bytes: 0, table: Table::default() }
    }

    pub fn row(&mut self, cells: &[Cell<'_>]) -> io::Result<()> {
        if self.bytes >= BATCH_BYTES {
            self.end_batch()?;
        }
        for ((name, column), &cell) in self.columns.iter_mut().zip(cells) {
            self.bytes +=
                column.push(cell).ok_or_else(|| io::Error::other(format!("{name} has no place for {cell:?}")))?;
        }
        Ok(())
    }

    fn end_batch(&mut self) -> io::Result<()> {
        self.bytes = 0;
        self.table
            .append(self.columns.iter_mut().map(|(name, column)| (&**name, column.take())))
            .map_err(io::Error::other)
    }

    pub fn finish(mut self) -> io::Result<Table> {
        self.end_batch().map(|()| self.table)
    }
}
