//! CSV and TSV with a header. The header is the first row that names the column of text.

use super::rows::{DELIMITERS, NO_DELIMITER, Row, declared_delimiter};
use super::{Draft, Entry, Item, Parser, Sample, Setting};
use crate::input::dates;
use crate::input::error::{Fault, Halt, clipped};
use crate::input::fields::{Columns, Wanted, same_name};
use crate::input::options::ReadOptions;
use crate::input::window::{Window, is_blank, line_length};
use crate::settings::Format;

pub const ENTRY: Entry = Entry { format: Format::Csv, extensions: &["csv", "tsv", "tab"], recognize, parser };

/// How many lines that are not blank may stand above the header.
const MAX_TITLE_LINES: usize = 20;
/// How much of a line is tried as a header.
const MAX_HEADER_BYTES: usize = 1 << 20;
/// How many rows show whether a text is a table.
const ROWS_JUDGED: usize = 20;

#[derive(Debug)]
struct Header {
    /// Where the header is in the text that was searched.
    span: std::ops::Range<usize>,
    delimiter: u8,
    names: Vec<String>,
    /// Whether it has the column of text. If not, it is only the row that is most like a header.
    has_text: bool,
    title_lines: usize,
}

/// Returns `None` if more text is needed, or if there is no row at all.
fn find_header(text: &str, ended: bool, column: &str) -> Option<Header> {
    let (mut row, mut declared, mut likeliest) = (Row::default(), None, None::<Header>);
    let (mut at, mut title_lines) = (0, 0);
    while title_lines <= MAX_TITLE_LINES && !(ended && at >= text.len()) {
        let rest = &text[at..];
        let line = &rest[..line_length(rest, ended)?];
        if let Some(delimiter) = declared_delimiter(line).filter(|_| title_lines == 0) {
            declared = Some([delimiter]);
        } else if !line.chars().all(is_blank) {
            let head = clipped(rest, MAX_HEADER_BYTES);
            let delimiters = declared.as_ref().map_or(&DELIMITERS[..], |declared| declared);
            let readings = delimiters.iter().rev().filter_map(|delimiter| {
                row.split(head, *delimiter, true).filter(|()| row.flaw.is_none())?;
                let names = row.names(head);
                let has_text = names.iter().any(|name| same_name(name, column));
                let delimiter = if row.width() == 1 && declared.is_none() { NO_DELIMITER } else { *delimiter };
                Some(Header { span: at..at + row.length, delimiter, names, has_text, title_lines })
            });
            match readings.max_by_key(|header| (header.has_text, header.names.len())) {
                Some(header) if header.has_text => return Some(header),
                Some(header) if likeliest.as_ref().is_none_or(|best| best.names.len() < header.names.len().min(2)) => {
                    likeliest = Some(header);
                }
                _ => {}
            }
            title_lines += 1;
        }
        at = text.len().min(at + line.len() + 1);
    }
    let unreadable = Header { span: 0..0, delimiter: NO_DELIMITER, names: Vec::new(), has_text: false, title_lines };
    likeliest.or((title_lines > 0).then_some(unreadable))
}

impl Header {
    /// How many of the first rows below the header there are, and how many of those have its width.
    fn support(&self, text: &str) -> (usize, usize) {
        let (mut row, mut rest) = (Row::default(), &text[self.span.end..]);
        let (mut rows, mut fitting) = (0, 0);
        while rows < ROWS_JUDGED && row.split(rest, self.delimiter, true).is_some() {
            let filled = row.filled_width(rest);
            if filled > 0 || row.flaw.is_some() {
                rows += 1;
                fitting += usize::from(row.flaw.is_none() && (filled..=row.width()).contains(&self.names.len()));
            }
            rest = &rest[row.length..];
        }
        (rows, fitting)
    }

    /// Whether the cells read as names, and not as the clauses of a sentence.
    fn is_plain(&self) -> bool {
        let is_name = |name: &String| name.len() <= 64 && name.split(' ').count() <= 4 && !name.ends_with(['.', '!']);
        self.names.len() >= 2 && self.names.iter().all(is_name)
    }
}

fn recognize(sample: &Sample, options: &ReadOptions) -> bool {
    let text = clipped(&sample.text, 16 << 10);
    if text.lines().next().and_then(declared_delimiter).is_some() {
        return true;
    }
    let wanted = Wanted::new(options);
    let Some(header) = wanted.text.first().and_then(|field| find_header(text, true, &field.name)) else { return false };
    let (rows, fitting) = header.support(&sample.text);
    // Prose has a space after each comma, and a table that a program wrote has none.
    let tight = !text[header.span.clone()].contains(&format!("{} ", char::from(header.delimiter)));
    match (header.has_text, wanted.is_particular()) {
        (true, true) => true,
        (false, true) => header.is_plain() && tight && rows > 0 && fitting * 2 > rows,
        (true, false) if tight => header.is_plain() && fitting * 2 >= rows && (header.title_lines == 0 || rows > 0),
        (true, false) => {
            let one_word = header.names.iter().all(|name| !name.contains(' '));
            header.is_plain() && one_word && rows >= 2 && fitting == rows
        }
        (false, false) => false,
    }
}

/// Whether a text that is not taken for a table looks enough like one to say so.
pub fn resembles(text: &str) -> bool {
    let text = clipped(text, 16 << 10);
    let first = text.lines().next().unwrap_or_default();
    !first.contains(' ')
        && find_header(first, true, "").is_some_and(|header| {
            let (rows, fitting) = header.support(text);
            header.is_plain() && rows >= 2 && fitting + 1 >= rows && fitting >= 2
        })
}

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let options = setting.options;
    let wanted = Wanted::new(options);
    let optional = setting.in_folder && options.format == Format::Auto && options.text_field == "text";
    Box::new(Table { options: options.clone(), wanted, optional, state: State::Start, row: Row::default() })
}

struct Table {
    options: ReadOptions,
    wanted: Wanted,
    /// Whether the table was merely found in a folder, where one without text is a list of the other files or the like.
    optional: bool,
    state: State,
    row: Row,
}

enum State {
    Start,
    Rows(Header, Columns),
    Empty,
    /// The whole table is one filtered item.
    PassedOver,
}

impl Table {
    fn read_header(&self, input: &mut Window, draft: &mut Draft) -> Result<State, Halt> {
        let column = self.wanted.text.first().map_or("", |field| &field.name);
        input.pass_empty_lines()?;
        let Some(header) = input.frame(|text, ended| find_header(text, ended, column))? else {
            return Ok(State::Empty);
        };
        input.pass(header.span.start)?;
        let columns = match self.wanted.columns(&header.names, self.options.needs_time) {
            Err(cause) if self.optional && !header.has_text => {
                draft.notice(format!("passed over, since {cause}"));
                draft.count("tables with no column of text", 1);
                return Ok(State::PassedOver);
            }
            Err(cause) if !header.has_text && header.names.iter().any(|name| name.parse::<f64>().is_ok()) => {
                let advice = "If the file has no header, add one, or give --format ngrams, triples or text.";
                return Err(Halt::Unfit(format!("{cause}\n{advice}")));
            }
            columns => columns.map_err(Halt::Unfit)?,
        };
        if header.title_lines > 0 {
            draft.notice(format!("the header is on line {}, and what is above it is passed over", input.line()));
            draft.count("lines above the header of a table", header.title_lines as u64);
        }
        input.note_opening(header.delimiter, |text| {
            let mut row = Row::default();
            row.split(&text[..header.span.len()], header.delimiter, true);
            row.end_of(text, header.names.len(), header.delimiter)
        });
        input.pass(header.span.len())?;
        Ok(State::Rows(header, columns))
    }

    fn fill(&self, raw: &str, header: &Header, columns: &Columns, draft: &mut Draft) -> Result<(), Fault> {
        let (row, width) = (&self.row, header.names.len());
        if let Some(flaw) = row.flaw {
            return Err(Fault::Malformed(flaw.into()));
        }
        if !(row.filled_width(raw)..=row.width()).contains(&width) {
            let hint = if row.width() > width { "; a cell that holds the delimiter needs quotes" } else { "" };
            return Err(Fault::Malformed(format!("the header has {width} columns and this row {}{hint}", row.width())));
        }
        if let Some(column) = columns.label {
            draft.set_label(&row.cell(raw, column))?;
        }
        if let Some(column) = columns.time {
            draft.time = Some(dates::parse(&row.cell(raw, column), self.options.time_format.as_deref())?);
        }
        for column in &columns.text {
            draft.push_field(&row.cell(raw, *column));
        }
        draft.note_if_empty();
        Ok(())
    }
}

impl Parser for Table {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        if matches!(self.state, State::Start) {
            self.state = self.read_header(input, draft)?;
            if matches!(self.state, State::PassedOver) {
                return Ok(Item::Filtered { hash: 0 });
            }
        }
        let State::Rows(header, columns) = &self.state else { return Ok(Item::End) };
        loop {
            input.pass_empty_lines()?;
            if input.frame(|text, ended| self.row.split(text, header.delimiter, ended))?.is_none() {
                return Ok(Item::End);
            }
            let (row, text) = (&self.row, input.rest());
            let repeats = |(index, name): (usize, &String)| row.cell(text, index).trim_matches(is_blank) == name;
            if row.flaw.is_none() && row.filled_width(text) == 0 {
                input.pass(row.length)?;
                continue;
            }
            let is_header =
                row.flaw.is_none() && header.names.len() > 1 && header.names.iter().enumerate().all(repeats);
            input.note_opening(header.delimiter, |text| row.end_of(text, header.names.len(), header.delimiter));
            if is_header {
                draft.count("repeated headers", 1);
                input.pass(row.length)?;
            } else {
                draft.line = input.line();
                let raw = input.take(row.length)?;
                return Item::judge(raw, self.fill(raw, header, columns, draft));
            }
        }
    }
}
