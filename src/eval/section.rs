//! What an experiment gives: text, tables and plots, for a terminal and for a page.

use crate::report::{Mark, Page, Plot, Series};

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Text(String),
    Count(u64),
    /// Shown as empty unless it is finite.
    Real(f64),
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self::Count(count as u64)
    }
}

impl From<f64> for Value {
    fn from(value: f64) -> Self {
        Self::Real(value)
    }
}

impl From<Option<f64>> for Value {
    fn from(value: Option<f64>) -> Self {
        Self::Real(value.unwrap_or(f64::NAN))
    }
}

impl Value {
    fn number(&self) -> Option<f64> {
        match *self {
            Self::Text(_) => None,
            Self::Count(value) => Some(value as f64),
            Self::Real(value) => Some(value),
        }
    }

    fn shown(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Count(value) => indicatif::HumanCount(*value).to_string(),
            Self::Real(value) if value.is_finite() => format!("{value:.4}"),
            Self::Real(_) => String::new(),
        }
    }
}

/// A row of values of any kinds, which may end in `; more`, an iterator of further ones.
macro_rules! row {
    ($($value:expr),* $(; $more:expr)?) => {
        [$($crate::eval::Value::from($value)),*].into_iter()$(.chain($more.into_iter().map(Into::into)))?.collect()
    };
}
pub(super) use row;

#[derive(Clone, Debug)]
pub struct Table {
    pub caption: String,
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
}

impl Table {
    pub(super) fn new(caption: impl Into<String>, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { caption: caption.into(), columns: columns.into_iter().map(Into::into).collect(), rows: Vec::new() }
    }

    pub(super) fn push(&mut self, row: Vec<Value>) {
        debug_assert_eq!(row.len(), self.columns.len());
        self.rows.push(row);
    }

    fn points(rows: &[Vec<Value>], x: usize, y: usize) -> impl Iterator<Item = (f64, f64)> {
        rows.iter().filter_map(move |row| row[x].number().zip(row[y].number()))
    }

    /// One column against the first, under its name.
    pub(super) fn column(&self, y: usize, mark: Mark) -> Series {
        Series::new(&self.columns[y], mark, Self::points(&self.rows, 0, y))
    }

    /// A line for each column but the first, against the first.
    pub(super) fn lines(&self) -> impl Iterator<Item = Series> {
        (1..self.columns.len()).map(|y| self.column(y, Mark::Line))
    }

    /// Column `y` against column `x`, with a line for each run of rows that have the same name in the first column.
    pub(super) fn groups(&self, x: usize, y: usize) -> impl Iterator<Item = Series> {
        let groups = self.rows.chunk_by(|a, b| a[0] == b[0]);
        groups.map(move |rows| Series::new(&rows[0][0].shown(), Mark::Line, Self::points(rows, x, y)))
    }
}

#[derive(Clone, Debug)]
enum Block {
    Text(String),
    Table(Table),
    Plots(Vec<Plot>),
}

#[derive(Clone, Debug)]
pub struct Section {
    pub title: String,
    blocks: Vec<Block>,
}

impl Section {
    pub(super) fn new(title: &str) -> Self {
        Self { title: title.into(), blocks: Vec::new() }
    }

    fn with(mut self, block: Block) -> Self {
        self.blocks.push(block);
        self
    }

    pub(super) fn text(self, text: impl Into<String>) -> Self {
        self.with(Block::Text(text.into()))
    }

    pub(super) fn table(self, table: Table) -> Self {
        self.with(Block::Table(table))
    }

    pub(super) fn plots(self, plots: impl IntoIterator<Item = Plot>) -> Self {
        self.with(Block::Plots(plots.into_iter().collect()))
    }

    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        self.blocks.iter().filter_map(|block| if let Block::Table(table) = block { Some(table) } else { None })
    }

    pub fn write(&self, page: &mut Page) {
        page.heading(&self.title);
        for block in &self.blocks {
            match block {
                Block::Text(text) => page.paragraph(text),
                Block::Plots(plots) => page.plots(plots),
                Block::Table(Table { caption, columns, rows }) => {
                    let shown: Vec<_> = rows.iter().map(|row| row.iter().map(Value::shown).collect()).collect();
                    page.table(caption, columns, &shown);
                }
            }
        }
    }
}
