//! Rows on standard output: aligned on a terminal, and otherwise TSV, CSV or JSON Lines.

use std::borrow::Cow;
use std::fmt::Write as _;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

use unicode_width::UnicodeWidthStr;

use super::cell::Cell;

/// An aligned table takes its widths from this many rows, and then flows.
const MEASURED_ROWS: usize = 2000;
/// The texts of this row of CSV are always quoted. DuckDB looks at the start of a long file, and would otherwise conclude
/// that it has no quoting.
const TELLING_ROW: u64 = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum RowFormat {
    Table,
    Tsv,
    Csv,
    Jsonl,
}

/// Escapes what a terminal would act on instead of showing.
pub fn printable(text: &str) -> Cow<'_, str> {
    let acts = |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(acts) {
        return text.into();
    }
    text.chars()
        .map(|c| if acts(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect::<String>()
        .into()
}

/// Text as a field of TSV.
pub fn escape_tsv(text: &str, out: &mut String) {
    for c in text.chars() {
        match c {
            '\t' | '\n' | '\r' | '\\' => out.extend(c.escape_default()),
            _ => out.push(c),
        }
    }
}

/// Puts the cell that runs from `start` to the end of the line in quotes, and doubles those in it.
fn enclose(line: &mut String, start: usize) {
    let mut doubled = vec![0; 2 * (line.len() - start)];
    let (_, _, length) = csv_core::quote(&line.as_bytes()[start..], &mut doubled, b'"', b'"', true);
    line.truncate(start);
    line.extend(["\"", &String::from_utf8_lossy(&doubled[..length]), "\""]);
}

/// Whether a reader at its default settings could take a quote in the cell for the start of a quoted one.
fn misleads(cell: &str) -> bool {
    cell.contains('"') || cell.starts_with('\'')
}

pub struct Printer {
    out: BufWriter<StdoutLock<'static>>,
    format: RowFormat,
    terminal: bool,
    columns: Vec<String>,
    /// For a table: each column's width and whether it holds numbers, and the rows that wait for those.
    layout: Vec<(usize, bool)>,
    held: Option<Vec<Vec<String>>>,
    line: String,
    rows: u64,
}

impl Printer {
    pub fn new(format: Option<RowFormat>, columns: &[&str]) -> io::Result<Self> {
        let terminal = io::stdout().is_terminal();
        let format = format.unwrap_or(if terminal { RowFormat::Table } else { RowFormat::Tsv });
        let mut rows = Self {
            out: BufWriter::with_capacity(1 << 16, io::stdout().lock()),
            format,
            terminal,
            columns: columns.iter().map(|&column| column.into()).collect(),
            layout: vec![(0, false); columns.len()],
            held: (format == RowFormat::Table).then(Vec::new),
            line: String::new(),
            rows: 0,
        };
        if format != RowFormat::Jsonl {
            rows.row(&columns.iter().map(|&column| column.into()).collect::<Vec<_>>())?;
        }
        Ok(rows)
    }

    /// Whether a person will read them.
    pub fn is_table(&self) -> bool {
        self.format == RowFormat::Table
    }

    fn cell(&mut self, cell: Cell<'_>) {
        let (start, line) = (self.line.len(), &mut self.line);
        let _ = match (cell, self.format) {
            (Cell::List(items), RowFormat::Jsonl) => {
                write!(
                    line,
                    "{}",
                    items.iter().map(|item| String::from_utf8_lossy(item)).collect::<serde_json::Value>()
                )
            }
            (Cell::List(items), _) => return self.cell(Cell::Text(&items.join(&b", "[..]))),
            (Cell::Integer(value), _) => write!(line, "{value}"),
            (Cell::Count(value), _) => write!(line, "{}", (value * 1e6).round() / 1e6),
            (Cell::Real(value), format) if value.is_finite() => {
                let decimals = if format == RowFormat::Table { 4 } else { 6 };
                // What rounds to zero has no sign.
                write!(
                    line,
                    "{:.decimals$}",
                    if value.abs() < 0.5 * 0.1f64.powi(decimals as i32) { 0.0 } else { value }
                )
            }
            (Cell::Real(_) | Cell::Empty, format) => {
                line.write_str(if format == RowFormat::Jsonl { "null" } else { "" })
            }
            (Cell::Text(bytes), RowFormat::Jsonl) => {
                write!(line, "{}", serde_json::Value::from(String::from_utf8_lossy(bytes)))
            }
            (Cell::Text(bytes), format @ (RowFormat::Tsv | RowFormat::Table)) => {
                escape_tsv(&String::from_utf8_lossy(bytes), line);
                if format == RowFormat::Tsv && misleads(&line[start..]) {
                    enclose(line, start);
                }
                Ok(())
            }
            (Cell::Text(bytes), RowFormat::Csv) => {
                let text = String::from_utf8_lossy(bytes);
                let guard = if text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']) {
                    "'"
                } else {
                    ""
                };
                line.extend([guard, &text]);
                if text.contains([',', ';', '\t', '\n', '\r']) || misleads(&line[start..]) || self.rows == TELLING_ROW {
                    enclose(line, start);
                }
                Ok(())
            }
        };
        if (self.terminal || self.format == RowFormat::Table)
            && let Cow::Owned(safe) = printable(&line[start..])
        {
            line.replace_range(start.., &safe);
        }
    }

    pub fn row(&mut self, cells: &[Cell<'_>]) -> io::Result<()> {
        if self.format == RowFormat::Table {
            return self.table_row(cells);
        }
        self.line.clear();
        self.rows += 1;
        for (at, &cell) in cells.iter().enumerate() {
            match (self.format, at) {
                (RowFormat::Jsonl, _) => {
                    _ = write!(self.line, "{}\"{}\":", if at == 0 { '{' } else { ',' }, self.columns[at])
                }
                (_, 0) => {}
                (RowFormat::Csv, _) => self.line.push(','),
                _ => self.line.push('\t'),
            }
            self.cell(cell);
        }
        self.line.push_str(if self.format == RowFormat::Jsonl { "}\n" } else { "\n" });
        self.out.write_all(self.line.as_bytes())
    }

    fn table_row(&mut self, cells: &[Cell<'_>]) -> io::Result<()> {
        let mut texts = Vec::new();
        for (at, &cell) in cells.iter().enumerate() {
            self.line.clear();
            self.cell(cell);
            if self.held.is_some() {
                let (width, numbers) = &mut self.layout[at];
                *width = self.line.width().min(72).max(*width);
                *numbers |= !matches!(cell, Cell::Text(_) | Cell::List(_) | Cell::Empty);
            }
            texts.push(self.line.clone());
        }
        match &mut self.held {
            Some(held) if held.len() < MEASURED_ROWS => held.push(texts),
            _ => self.release().and_then(|()| self.aligned(&texts))?,
        }
        Ok(())
    }

    fn aligned(&mut self, texts: &[String]) -> io::Result<()> {
        let padded = texts.iter().zip(&self.layout).map(|(text, &(width, numbers))| {
            let padding = " ".repeat(width.saturating_sub(text.width()));
            if numbers { padding + text } else { format!("{text}{padding}") }
        });
        writeln!(self.out, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())
    }

    fn release(&mut self) -> io::Result<()> {
        self.held.take().unwrap_or_default().iter().try_for_each(|texts| self.aligned(texts))
    }

    /// Writes all rows so far. A table's columns keep their widths from then on.
    pub fn flush(&mut self) -> io::Result<()> {
        self.release().and_then(|()| self.out.flush())
    }
}
