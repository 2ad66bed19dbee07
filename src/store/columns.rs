//! Flat Parquet tables with no nulls, written and read a row group at a time.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::Compression;
use parquet::data_type::{
    ByteArray, ByteArrayType, DataType, DoubleType, FixedLenByteArray, FixedLenByteArrayType, Int64Type,
};
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};

use super::sealed::{FileSum, NewFile};
use super::{AtPath, StoreError};

const GROUP_ROWS: usize = 1 << 17;
/// The rows handed to the writer at once, which stay in cache.
const BATCH_ROWS: usize = 1 << 12;

/// Gives a column's value for each row.
pub enum Column<'a> {
    Text(&'a dyn Fn(usize) -> &'a [u8]),
    /// Gives the values of a range of rows end to end, each of this many bytes.
    Fixed(usize, &'a dyn Fn(Range<usize>) -> Vec<u8>),
    Integer(&'a dyn Fn(usize) -> i64),
    Real(&'a dyn Fn(usize) -> f64),
}

impl Column<'_> {
    fn declaration(&self, name: &str) -> String {
        match self {
            Self::Text(_) => format!("required binary {name} (STRING);"),
            Self::Fixed(width, _) => format!("required fixed_len_byte_array({width}) {name};"),
            Self::Integer(_) => format!("required int64 {name};"),
            Self::Real(_) => format!("required double {name};"),
        }
    }

    fn write(&self, rows: Range<usize>, writer: &mut SerializedColumnWriter<'_>) -> Result<usize, ParquetError> {
        match self {
            Self::Text(value) => {
                let texts: Vec<&[u8]> = rows.map(value).collect();
                let mut bytes = Bytes::from(texts.concat());
                let values: Vec<ByteArray> = texts.iter().map(|text| bytes.split_to(text.len()).into()).collect();
                writer.typed::<ByteArrayType>().write_batch(&values, None, None)
            }
            Self::Fixed(width, values) => {
                let mut bytes = Bytes::from(values(rows.clone()));
                let values: Vec<FixedLenByteArray> =
                    rows.map(|_| ByteArray::from(bytes.split_to(*width)).into()).collect();
                writer.typed::<FixedLenByteArrayType>().write_batch(&values, None, None)
            }
            Self::Integer(value) => {
                writer.typed::<Int64Type>().write_batch(&rows.map(value).collect::<Vec<_>>(), None, None)
            }
            Self::Real(value) => {
                writer.typed::<DoubleType>().write_batch(&rows.map(value).collect::<Vec<_>>(), None, None)
            }
        }
    }
}

pub fn write(
    path: &Path,
    rows: usize,
    columns: &[(&str, Column<'_>)],
    compression: Compression,
) -> Result<FileSum, StoreError> {
    let mut file = NewFile::create(path)?;
    let mut write = || -> Result<(), ParquetError> {
        let fields: String = columns.iter().map(|(name, column)| column.declaration(name)).collect();
        let schema = parquet::schema::parser::parse_message_type(&format!("message streamsig {{ {fields} }}"))?;
        let properties = WriterProperties::builder()
            .set_dictionary_enabled(false)
            .set_statistics_enabled(EnabledStatistics::None)
            .set_compression(compression);
        let mut writer = SerializedFileWriter::new(&mut file, Arc::new(schema), Arc::new(properties.build()))?;
        for start in (0..rows).step_by(GROUP_ROWS) {
            let (mut group, end) = (writer.next_row_group()?, rows.min(start + GROUP_ROWS));
            for (_, column) in columns {
                let Some(mut out) = group.next_column()? else { break };
                for batch in (start..end).step_by(BATCH_ROWS) {
                    column.write(batch..end.min(batch + BATCH_ROWS), &mut out)?;
                }
                out.close()?;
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

impl Group<'_> {
    /// Visits the values of a column, which are read a batch at a time. Returns `None` if it is not of type `T`.
    fn visit<T: DataType>(&self, name: &str, mut visit: impl FnMut(T::T)) -> Option<()> {
        let metadata = self.reader.metadata();
        let index = metadata.columns().iter().position(|column| column.column_descr().name() == name)?;
        let mut reader = T::get_column_reader(self.reader.get_column_reader(index).ok()?)?;
        let (mut left, mut batch) = (metadata.num_rows() as usize, Vec::new());
        while left > 0 {
            left -= reader.read_records(left.min(BATCH_ROWS), None, None, &mut batch).ok().filter(|read| read.0 > 0)?.0;
            batch.drain(..).for_each(&mut visit);
        }
        Some(())
    }

    pub fn for_each<T: DataType>(&self, name: &str, visit: impl FnMut(T::T)) -> Result<(), StoreError> {
        self.visit::<T>(name, visit)
            .ok_or_else(|| StoreError::damaged(self.path, format!("its column {name} cannot be read")))
    }

    fn all<T: DataType>(&self, name: &str) -> Result<Vec<T::T>, StoreError> {
        let mut values = Vec::new();
        self.for_each::<T>(name, |value| values.push(value)).map(|()| values)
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
