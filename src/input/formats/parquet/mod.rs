//! Parquet: a record is a row. Only the columns that the job names are read, and their checksums are verified.

mod column;
mod guard;

use std::fs::File;
use std::path::PathBuf;

use parquet::column::reader::get_column_reader;
use parquet::errors::Result as ParquetResult;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};

use self::column::Column;
use self::guard::CheckedPages;
pub use self::guard::{guarded, panic_is_caught};
use super::columns::{Columns, Pick, Request};
use super::{Cuts, Draft, Entry, Item, Parser, Setting};
use crate::input::batch::Content;
use crate::input::error::Halt;
use crate::input::window::Window;
use crate::settings::Format;

pub const ENTRY: Entry =
    Entry { format: Format::Parquet, extensions: &["parquet", "pq"], recognize: |_, _| false, parser };

/// How many rows are decoded at a time, unless they would take more than `DECODED_BYTES`.
const ROWS: usize = 256;
const DECODED_BYTES: usize = 16 << 20;
/// About what an element of a list takes in memory, beside its bytes.
const ELEMENT_BYTES: i64 = 64;
/// A row group can be a part if its columns take no more than this, since a part is held whole.
const PART_BYTES: i64 = 128 << 20;
/// The footer is parsed again for each part, so it may describe no more than this many columns of groups.
const PART_CHUNKS: usize = 1 << 15;

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let (request, limit) = (Request::new(setting), setting.options.max_record_bytes);
    Box::new(Parquet { request, limit, path: setting.path.map(PathBuf::from), table: None })
}

struct Parquet {
    request: Request,
    limit: usize,
    path: Option<PathBuf>,
    table: Option<Table>,
}

struct Table {
    file: SerializedFileReader<File>,
    size: u64,
    columns: Columns,
    /// The row groups that are still to be opened.
    groups: std::ops::Range<usize>,
    /// Whether it reads only one of the file's groups.
    is_cut: bool,
    /// One for each pick, in the current row group.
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
    /// Whether a run of format 1 has begun the file, whose types then keep the meaning that they had.
    is_format_1: bool,
}

fn damaged(cause: impl std::fmt::Display) -> Halt {
    Halt::Damaged(format!("this is not a whole, valid Parquet file ({cause})\nCheck --format, or copy the file again."))
}

impl Parquet {
    fn open(&self, input: &mut Window, draft: &mut Draft) -> Result<Table, Halt> {
        let supply = &mut input.decoder.supply;
        if !supply.sample(4).starts_with(b"PAR1") {
            return Err(supply.failure().map_or_else(|| damaged("it does not start with PAR1"), Halt::Damaged));
        }
        let file = supply.seekable(self.path.as_deref(), b"PAR1")?;
        let size = file.metadata().map_err(damaged)?.len();
        let (file, names) = guarded(|| {
            let (file, mut names) = (SerializedFileReader::new(file)?, Vec::new());
            column::names(file.metadata().file_metadata().schema(), "", &mut names);
            ParquetResult::<_>::Ok((file, names))
        })
        .map_err(damaged)?;
        let mut columns = self.request.columns(&names, draft.is_format_1).map_err(Halt::Unfit)?;
        draft.batch.notices.append(&mut columns.notices);
        Ok(Table {
            groups: 0..file.num_row_groups(),
            is_cut: false,
            file,
            size,
            columns,
            readers: Vec::new(),
            undecoded: 0,
            row_bytes: 0,
            decoded: 0..0,
            rows_read: 0,
            has_binary_labels: false,
            is_format_1: draft.is_format_1,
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
            None => self.table.insert(self.open(input, draft)?),
        };
        draft.line = table.rows_read + 1;
        if table.decoded.is_empty() {
            guarded(|| table.open_group()).map_err(damaged)?;
            // A page is decompressed whole, so this must be known beforehand. The margin is for headers and statistics.
            if table.row_bytes > self.limit.saturating_add(DECODED_BYTES) {
                return Err(Halt::TooLong);
            }
            guarded(|| table.decode()).map_err(damaged)?;
        }
        if table.is_cut && table.has_binary_labels {
            return Err(Halt::Unfit("how these labels are shown depends on the rows before them".into()));
        }
        let Some(row) = table.decoded.next() else { return Ok(Item::End) };
        table.rows_read += 1;
        let shows_hex = table.has_binary_labels && !draft.is_format_1;
        table.columns.item(
            |pick| table.readers[pick].value(row, shows_hex && table.columns.is_label(pick)),
            self.limit,
            draft,
        )
    }

    fn cuts(&mut self, input: &mut Window, draft: &mut Draft) -> Option<Cuts> {
        self.path.as_ref()?;
        let table = self.table.insert(self.open(input, draft).ok()?);
        let groups = table.file.metadata().row_groups();
        let is_small = |group| table.picked_bytes(group).is_some_and(|bytes| bytes <= PART_BYTES);
        let chunks: usize = groups.iter().map(RowGroupMetaData::num_columns).sum();
        (groups.len() > 1 && chunks <= PART_CHUNKS && groups.iter().all(is_small))
            .then_some(Cuts::Groups(groups.len() as u64))
    }

    fn keep_to_group(&mut self, group: usize) {
        if let Some(table) = &mut self.table {
            (table.groups, table.is_cut) = (group..table.groups.end.min(group + 1), true);
        }
    }

    fn content(&self) -> Content {
        self.table.as_ref().map_or(Content::Text, |table| table.columns.content())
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
    /// About what the wanted columns of a group take in memory, as the file states it.
    fn picked_bytes(&self, group: &RowGroupMetaData) -> Option<i64> {
        self.columns.picks.iter().try_fold(0i64, |bytes, pick| {
            let chunk = group.columns().get(pick.column)?;
            let elements = if pick.steps.is_empty() { 0 } else { chunk.num_values() };
            Some(bytes.saturating_add(chunk.uncompressed_size()).saturating_add(elements.saturating_mul(ELEMENT_BYTES)))
        })
    }

    /// Moves on to a row group with rows to decode, if there is one.
    fn open_group(&mut self) -> ParquetResult<()> {
        while self.undecoded == 0
            && let Some(group) = self.groups.next()
        {
            let group = self.file.get_row_group(group)?;
            self.undecoded = group.metadata().num_rows().try_into()?;
            let column = |pick: &Pick| {
                let chunk = group.metadata().column(pick.column);
                let (descriptor, pages) = (chunk.column_descr_ptr(), group.get_column_page_reader(pick.column)?);
                let (nullable, is_list) = (descriptor.max_def_level() > 0, descriptor.max_rep_level() > 0);
                let values = if is_list { chunk.num_values().try_into()? } else { self.undecoded };
                let reader =
                    get_column_reader(descriptor.clone(), Box::new(CheckedPages { pages, values, nullable, is_list }));
                Ok(Column::new(descriptor, reader, pick.steps.clone()))
            };
            self.readers = self.columns.picks.iter().map(column).collect::<ParquetResult<_>>()?;
            let bytes = self.picked_bytes(group.metadata()).unwrap_or(-1);
            self.row_bytes = usize::try_from(bytes)? / self.undecoded.max(1);
        }
        Ok(())
    }

    /// Decodes the next rows of the group, if there are any.
    fn decode(&mut self) -> ParquetResult<()> {
        let rows = (DECODED_BYTES / self.row_bytes.max(1)).clamp(1, ROWS).min(self.undecoded);
        for (pick, column) in self.readers.iter_mut().enumerate() {
            column.decode(rows, self.is_format_1)?;
            self.has_binary_labels |= self.columns.is_label(pick) && column.has_binary();
        }
        self.undecoded -= rows;
        self.decoded = 0..rows;
        Ok(())
    }
}
