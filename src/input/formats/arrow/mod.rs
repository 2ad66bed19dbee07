//! Arrow IPC, as a file (also called Feather) or as a stream. A record is a row.

mod batches;
mod values;

use std::path::PathBuf;

use arrow_array::RecordBatch;

pub use self::batches::Batches;
use self::values::Leaf;
use super::columns::{Columns, Request};
use super::{Draft, Entry, Item, Parser, Setting};
use crate::input::batch::Content;
use crate::input::error::{Halt, quoted};
use crate::input::window::Window;
use crate::settings::Format;

pub const ENTRY: Entry = Entry {
    format: Format::Arrow,
    extensions: &["arrow", "arrows", "feather", "ipc"],
    recognize: |_, _| false,
    parser,
};

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let (request, limit) = (Request::new(setting), setting.options.max_record_bytes);
    Box::new(Arrow { request, limit, path: setting.path.map(PathBuf::from), table: None })
}

struct Arrow {
    request: Request,
    limit: usize,
    path: Option<PathBuf>,
    table: Option<Table>,
}

struct Table {
    batches: Batches,
    columns: Columns,
    /// One for each pick, with its place among the columns that are decoded.
    leaves: Vec<(usize, Leaf)>,
    batch: Option<RecordBatch>,
    rows: std::ops::Range<usize>,
    rows_read: u64,
    /// Whether the labels are bytes, and some so far are no text.
    has_binary_labels: bool,
}

impl Arrow {
    fn open(&self, input: &mut Window, draft: &mut Draft) -> Result<Table, Halt> {
        let mut batches = Batches::open(&mut input.decoder.supply, self.path.as_deref())?;
        let all = values::leaves(&batches.schema);
        let names: Vec<String> = all.iter().map(|leaf| leaf.name.clone()).collect();
        let mut columns = self.request.columns(&names, false).map_err(Halt::Unfit)?;
        draft.batch.notices.append(&mut columns.notices);
        let wanted = || columns.picks.iter().map(|pick| &all[pick.column]);
        if let Some(leaf) = wanted().find(|leaf| !leaf.is_readable()) {
            let (name, kind) = (quoted(&leaf.name), &leaf.kind);
            return Err(Halt::Unfit(format!(
                "the column {name} has the type {kind}, which is not read\nCast it to a string."
            )));
        }
        let mut decoded: Vec<usize> = wanted().map(|leaf| leaf.column).collect();
        decoded.sort_unstable();
        decoded.dedup();
        let leaves =
            wanted().map(|leaf| (decoded.partition_point(|column| *column < leaf.column), leaf.clone())).collect();
        batches.project(decoded);
        Ok(Table { batches, columns, leaves, batch: None, rows: 0..0, rows_read: 0, has_binary_labels: false })
    }
}

impl Table {
    /// Returns false at the end.
    fn next_batch(&mut self, input: &mut Window) -> Result<bool, Halt> {
        self.batch = None;
        let Some(batch) = self.batches.next(&mut input.decoder.supply)? else { return Ok(false) };
        self.rows = 0..batch.num_rows();
        for (pick, (column, leaf)) in self.leaves.iter().enumerate().filter(|(pick, _)| self.columns.is_label(*pick)) {
            self.has_binary_labels |= leaf.has_binary(batch.column(*column), &self.columns.picks[pick].steps);
        }
        self.batch = Some(batch);
        Ok(true)
    }
}

impl Parser for Arrow {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        draft.line = self.table.as_ref().map_or(0, |table| table.rows_read) + 1;
        let table = match &mut self.table {
            Some(table) => table,
            None => self.table.insert(self.open(input, draft)?),
        };
        while table.rows.is_empty() && table.next_batch(input)? {}
        let (Some(row), Some(batch)) = (table.rows.next(), &table.batch) else { return Ok(Item::End) };
        table.rows_read += 1;
        let value = |pick: usize| {
            let ((column, leaf), steps) = (&table.leaves[pick], &table.columns.picks[pick].steps);
            leaf.value(batch.column(*column), row, steps, table.has_binary_labels && table.columns.is_label(pick))
        };
        table.columns.item(value, self.limit, draft)
    }

    fn content(&self) -> Content {
        self.table.as_ref().map_or(Content::Text, |table| table.columns.content())
    }

    fn is_appendable(&self) -> bool {
        false
    }

    fn keeps_line_ends(&self) -> bool {
        true
    }
}
