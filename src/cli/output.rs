//! Where a command's rows go: to standard output, or to the program that has asked for them.

use std::io;
use std::sync::Arc;

use super::audience::Audience;
pub use super::cell::Cell;
use super::columns::Columns;
use super::printer::Printer;
pub use super::printer::{RowFormat, escape_tsv, printable};
use crate::sync::lock;

#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct OutputArgs {
    /// How rows are written [default: table on a terminal, otherwise tsv]
    #[arg(long)]
    pub format: Option<RowFormat>,
}

pub enum Rows {
    Printed(Printer),
    Gathered(Box<Columns>, Arc<Audience>),
}

impl OutputArgs {
    pub fn rows(self, columns: &[&str]) -> io::Result<Rows> {
        match Audience::current() {
            Some(audience) => Ok(Rows::Gathered(Box::new(Columns::new(columns)), audience)),
            None => Printer::new(self.format, columns).map(Rows::Printed),
        }
    }
}

impl Rows {
    /// Whether a person will read them.
    pub fn is_table(&self) -> bool {
        matches!(self, Self::Printed(printer) if printer.is_table())
    }

    /// An audience that has left is like a closed pipe, which ends the command.
    pub fn row(&mut self, cells: &[Cell<'_>]) -> io::Result<()> {
        match self {
            Self::Printed(printer) => printer.row(cells),
            Self::Gathered(_, audience) if audience.has_left() => Err(io::ErrorKind::BrokenPipe.into()),
            Self::Gathered(columns, _) => columns.row(cells),
        }
    }

    /// Writes all rows so far.
    pub fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Printed(printer) => printer.flush(),
            Self::Gathered(_, audience) if audience.has_left() => Err(io::ErrorKind::BrokenPipe.into()),
            Self::Gathered(..) => Ok(()),
        }
    }

    pub fn finish(self) -> io::Result<()> {
        match self {
            Self::Printed(mut printer) => printer.flush(),
            Self::Gathered(columns, audience) => columns.finish().map(|table| *lock(&audience.table) = Some(table)),
        }
    }
}
