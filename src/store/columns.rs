//! Flat Parquet tables with no nulls, written and read a row group at a time.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::file::writer::SerializedFileWriter;

use super::pages::{self, Column};
use super::sealed::{FileSum, NewFile};
use super::{AtPath, StoreError};

/// Each row group has its own dictionaries, so large groups store a key fewer times.
const GROUP_ROWS: usize = 1 << 20;
/// A table without dictionaries gains nothing by them, and its writer would hold more at once.
const PLAIN_GROUP_ROWS: usize = 1 << 17;
/// The rows that are read at once, which stay in cache.
const BATCH_ROWS: usize = 1 << 12;

pub fn write(path: &Path, rows: usize, columns: &[(&str, Column<'_>)], compress: bool) -> Result<FileSum, StoreError> {
    let mut file = NewFile::create(path)?;
    let is_plain = columns.iter().all(|(_, column)| matches!(column, Column::Plain(_)));
    let group_rows = if is_plain { PLAIN_GROUP_ROWS } else { GROUP_ROWS };
    let mut write = || -> Result<(), ParquetError> {
        let fields: String = columns.iter().map(|(name, column)| column.values().declaration(name)).collect();
        let schema = parquet::schema::parser::parse_message_type(&format!("message streamsig {{ {fields} }}"))?;
        let properties =
            WriterProperties::builder().set_statistics_enabled(EnabledStatistics::None).set_offset_index_disabled(true);
        let mut writer = SerializedFileWriter::new(&mut file, Arc::new(schema), Arc::new(properties.build()))?;
        let descriptors = writer.schema_descr().columns().to_vec();
        for start in (0..rows).step_by(group_rows) {
            let mut group = writer.next_row_group()?;
            for (&(_, column), descriptor) in columns.iter().zip(&descriptors) {
                let (bytes, close) =
                    pages::encode(column, start..rows.min(start + group_rows), compress, descriptor.clone())?;
                group.append_column(&bytes, close)?;
            }
            group.close()?;
        }
        writer.close().map(drop)
    };
    let as_io = |error| match error {
        ParquetError::External(cause) => cause.downcast().map_or_else(io::Error::other, |cause| *cause),
        other => io::Error::other(other),
    };
    write().map_err(as_io).at("write", path)?;
    file.commit()
}

/// A file whose checksum has been checked.
pub struct Table {
    path: PathBuf,
    reader: SerializedFileReader<Bytes>,
}

pub struct Group<'a> {
    path: &'a Path,
    reader: Box<dyn RowGroupReader + 'a>,
}

impl Table {
    pub fn open(path: &Path, sum: &FileSum) -> Result<Self, StoreError> {
        let reader = SerializedFileReader::new(Bytes::from(sum.read(path)?));
        Ok(Self { path: path.into(), reader: reader.map_err(|error| StoreError::damaged(path, error))? })
    }

    pub fn groups(&self) -> impl Iterator<Item = Result<Group<'_>, StoreError>> {
        (0..self.reader.num_row_groups()).map(|index| {
            let reader = self.reader.get_row_group(index).map_err(|error| StoreError::damaged(&self.path, error))?;
            Ok(Group { path: &self.path, reader })
        })
    }
}

/// Reads one column of a row group, a batch at a time.
pub struct Batches<'a, T: DataType> {
    path: &'a Path,
    name: &'a str,
    reader: ColumnReaderImpl<T>,
    left: usize,
    batch: Vec<T::T>,
}

fn unreadable(path: &Path, name: &str) -> StoreError {
    StoreError::damaged(path, format!("its column {name} cannot be read"))
}

impl<T: DataType> Batches<'_, T> {
    /// Every column of a group gives batches of the same lengths. The one after the last is empty.
    pub fn next(&mut self) -> Result<&[T::T], StoreError> {
        let rows = self.left.min(BATCH_ROWS);
        self.left -= rows;
        self.batch.clear();
        match self.reader.read_records(rows, None, None, &mut self.batch) {
            Ok(_) if self.batch.len() == rows => Ok(&self.batch),
            _ => Err(unreadable(self.path, self.name)),
        }
    }
}

impl Group<'_> {
    pub fn column<'a, T: DataType>(&'a self, name: &'a str) -> Result<Batches<'a, T>, StoreError> {
        let metadata = self.reader.metadata();
        let index = metadata.columns().iter().position(|column| column.column_descr().name() == name);
        let reader = index.and_then(|index| T::get_column_reader(self.reader.get_column_reader(index).ok()?));
        let reader = reader.ok_or_else(|| unreadable(self.path, name))?;
        Ok(Batches { path: self.path, name, reader, left: metadata.num_rows() as usize, batch: Vec::new() })
    }

    pub fn for_each<T: DataType>(&self, name: &str, mut visit: impl FnMut(&T::T)) -> Result<(), StoreError> {
        let mut batches = self.column::<T>(name)?;
        while let batch @ [_, ..] = batches.next()? {
            batch.iter().for_each(&mut visit);
        }
        Ok(())
    }

    fn all<T: DataType>(&self, name: &str) -> Result<Vec<T::T>, StoreError> {
        let mut values = Vec::new();
        self.for_each::<T>(name, |value| values.push(value.clone())).map(|()| values)
    }

    pub fn bytes(&self, name: &str) -> Result<Vec<ByteArray>, StoreError> {
        self.all::<ByteArrayType>(name)
    }

    pub fn integers(&self, name: &str) -> Result<Vec<i64>, StoreError> {
        self.all::<Int64Type>(name)
    }

    pub fn reals(&self, name: &str) -> Result<Vec<f64>, StoreError> {
        self.all::<DoubleType>(name)
    }
}
