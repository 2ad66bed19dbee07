//! Encodes one column of a Parquet row group.
//!
//! The `parquet` crate writes the page headers and the footer, but not the values. Its dictionary encoder hashes each
//! value to find its number, and takes several times as long as the whole search of an epoch. Our values come with
//! numbers already: a key has its rank, and a cosine its distance.

use std::io;
use std::ops::Range;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::varint::put_number;

const PAGE_ROWS: usize = 1 << 16;
/// A page of plain values ends early once it is this large.
const PAGE_BYTES: usize = 1 << 20;
/// Packed numbers go in groups of 8, and other writers put up to 63 groups under one header.
const PACKED_RUN: usize = 8 * 63;

/// Gives a value for each index.
#[derive(Clone, Copy)]
pub enum Values<'a> {
    Text(&'a dyn Fn(usize) -> &'a [u8]),
    /// Gives the values of a range end to end, each of this many bytes.
    Fixed(usize, &'a dyn Fn(Range<usize>) -> Vec<u8>),
    Integer(&'a dyn Fn(usize) -> i64),
    Real(&'a dyn Fn(usize) -> f64),
}

impl Values<'_> {
    pub fn declaration(&self, name: &str) -> String {
        match self {
            Self::Text(_) => format!("required binary {name} (STRING);"),
            Self::Fixed(width, _) => format!("required fixed_len_byte_array({width}) {name};"),
            Self::Integer(_) => format!("required int64 {name};"),
            Self::Real(_) => format!("required double {name};"),
        }
    }

    /// Appends Parquet's plain encoding.
    fn encode(&self, indices: Range<usize>, out: &mut Vec<u8>) {
        match self {
            Self::Text(value) => {
                for text in indices.map(value) {
                    out.extend((text.len() as u32).to_le_bytes());
                    out.extend_from_slice(text);
                }
            }
            Self::Fixed(_, values) => out.extend(values(indices)),
            Self::Integer(value) => indices.for_each(|index| out.extend(value(index).to_le_bytes())),
            Self::Real(value) => indices.for_each(|index| out.extend(value(index).to_le_bytes())),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Column<'a> {
    /// The values are by row.
    Plain(Values<'a>),
    /// The values are by number, and the function gives the numbers of a range of rows. Each value that occurs is
    /// stored once in a row group.
    Numbered(Values<'a>, &'a dyn Fn(Range<usize>) -> Vec<u32>),
}

impl<'a> Column<'a> {
    pub fn values(self) -> Values<'a> {
        let (Self::Plain(values) | Self::Numbered(values, _)) = self;
        values
    }
}

/// Parquet's hybrid of run lengths and bit packing. A page takes the one or the other, which suits sorted and
/// unsorted columns.
fn encode_numbers(numbers: &[u32], width: usize) -> Vec<u8> {
    let mut out = Vec::with_capacity(numbers.len() * width / 7 + 16);
    out.push(width as u8);
    let runs = 1 + numbers.iter().zip(&numbers[1..]).filter(|(a, b)| a != b).count();
    if runs * 8 * (1 + width.div_ceil(8)) < numbers.len() * width {
        for run in numbers.chunk_by(u32::eq) {
            put_number((run.len() as u64) << 1, &mut out);
            out.extend_from_slice(&run[0].to_le_bytes()[..width.div_ceil(8)]);
        }
        return out;
    }
    for run in numbers.chunks(PACKED_RUN) {
        put_number((run.len().div_ceil(8) as u64) << 1 | 1, &mut out);
        let (end, mut bits, mut filled) = (out.len() + run.len().div_ceil(8) * width, 0u64, 0);
        for &number in run {
            (bits, filled) = (bits | u64::from(number) << filled, filled + width);
            if filled >= 32 {
                out.extend((bits as u32).to_le_bytes());
                (bits, filled) = (bits >> 32, filled - 32);
            }
        }
        out.extend(bits.to_le_bytes());
        out.resize(end, 0);
    }
    out
}

/// Numbers the values that occur anew, from 0 and in their order. Returns the old number of each.
fn compact(numbers: &mut [u32]) -> Vec<u32> {
    let mut places = vec![0u32; numbers.iter().max().map_or(0, |&most| most as usize + 1)];
    numbers.iter().for_each(|&number| places[number as usize] = 1);
    let mut used = Vec::new();
    for (place, number) in places.iter_mut().zip(0..).filter(|entry| *entry.0 == 1) {
        *place = used.len() as u32;
        used.push(number);
    }
    numbers.iter_mut().for_each(|number| *number = places[*number as usize]);
    used
}

struct Chunk {
    bytes: TrackedWrite<Vec<u8>>,
    compressor: Option<zstd::bulk::Compressor<'static>>,
    plain_size: usize,
}

impl Chunk {
    fn push(&mut self, plain: Vec<u8>, page: impl FnOnce(Bytes) -> Page) -> Result<(), ParquetError> {
        let plain_size = plain.len();
        if i32::try_from(plain_size).is_err() {
            return Err(io::Error::other("the keys of one row group take more than 2 GB").into());
        }
        let stored = match &mut self.compressor {
            Some(compressor) => compressor.compress(&plain)?,
            None => plain,
        };
        let written = SerializedPageWriter::new(&mut self.bytes)
            .write_page(CompressedPage::new(page(stored.into()), plain_size))?;
        self.plain_size += written.uncompressed_size;
        Ok(())
    }

    fn push_rows(&mut self, plain: Vec<u8>, rows: usize, encoding: Encoding) -> Result<(), ParquetError> {
        let (def_level_encoding, rep_level_encoding, num_values) = (Encoding::RLE, Encoding::RLE, rows as u32);
        self.push(plain, |buf| Page::DataPage {
            buf,
            num_values,
            encoding,
            def_level_encoding,
            rep_level_encoding,
            statistics: None,
        })
    }

    fn push_plain(&mut self, values: Values<'_>, rows: Range<usize>) -> Result<(), ParquetError> {
        let (mut page, mut first) = (Vec::new(), rows.start);
        for start in rows.clone().step_by(256) {
            let end = rows.end.min(start + 256);
            values.encode(start..end, &mut page);
            if page.len() >= PAGE_BYTES || end == rows.end {
                self.push_rows(std::mem::take(&mut page), end - std::mem::replace(&mut first, end), Encoding::PLAIN)?;
            }
        }
        Ok(())
    }

    /// Returns where the pages after the dictionary start.
    fn push_numbered(&mut self, values: Values<'_>, mut numbers: Vec<u32>) -> Result<usize, ParquetError> {
        let (used, mut dictionary) = (compact(&mut numbers), Vec::new());
        for run in used.chunk_by(|a, b| a + 1 == *b) {
            values.encode(run[0] as usize..run[0] as usize + run.len(), &mut dictionary);
        }
        let (num_values, encoding) = (used.len() as u32, Encoding::PLAIN);
        self.push(dictionary, |buf| Page::DictionaryPage { buf, num_values, encoding, is_sorted: false })?;
        let (start, width) = (self.bytes.bytes_written(), used.len().next_power_of_two().ilog2().max(1) as usize);
        for page in numbers.chunks(PAGE_ROWS) {
            self.push_rows(encode_numbers(page, width), page.len(), Encoding::RLE_DICTIONARY)?;
        }
        Ok(start)
    }
}

/// The pages of some rows of a column, and what the footer must say of them.
pub fn encode(
    column: Column<'_>,
    rows: Range<usize>,
    compress: bool,
    descriptor: ColumnDescPtr,
) -> Result<(Bytes, ColumnCloseResult), ParquetError> {
    let compressor = compress.then(|| zstd::bulk::Compressor::new(1)).transpose()?;
    let mut chunk = Chunk { bytes: TrackedWrite::new(Vec::new()), compressor, plain_size: 0 };
    let metadata = ColumnChunkMetaData::builder(descriptor).set_num_values(rows.len() as i64);
    let metadata = match column {
        Column::Plain(values) => {
            chunk.push_plain(values, rows.clone())?;
            metadata.set_encodings(vec![Encoding::PLAIN, Encoding::RLE])
        }
        Column::Numbered(values, numbers) => metadata
            .set_data_page_offset(chunk.push_numbered(values, numbers(rows.clone()))? as i64)
            .set_dictionary_page_offset(Some(0))
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY]),
    };
    let bytes = Bytes::from(chunk.bytes.into_inner()?);
    let metadata = metadata
        .set_compression(if compress { Compression::ZSTD(ZstdLevel::default()) } else { Compression::UNCOMPRESSED })
        .set_total_compressed_size(bytes.len() as i64)
        .set_total_uncompressed_size(chunk.plain_size as i64)
        .build()?;
    let (bytes_written, rows_written) = (bytes.len() as u64, rows.len() as u64);
    let close = ColumnCloseResult {
        bytes_written,
        rows_written,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    };
    Ok((bytes, close))
}

#[cfg(test)]
mod tests;
