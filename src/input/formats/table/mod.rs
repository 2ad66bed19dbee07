//! CSV and TSV. The header is the first row that names the column of text. Without one, columns go by number.

pub mod header;
pub mod rows;

use self::header::Header;
pub use self::rows::NO_DELIMITER;
use self::rows::{Quoting, Row};
use super::columns::{Columns, Request, Value};
use super::{Cuts, Draft, Entry, Item, Parser, Setting};
use crate::input::batch::Content;
use crate::input::error::{Fault, Halt};
use crate::input::window::{Window, is_blank};
use crate::settings::Format;

pub const ENTRY: Entry =
    Entry { format: Format::Csv, extensions: &["csv", "tsv", "tab"], recognize: header::recognize, parser };

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let options = setting.options;
    let optional = setting.in_folder && options.format == Format::Auto && options.text_field == "text";
    Box::new(Table {
        request: Request::new(setting),
        optional,
        state: State::Start,
        is_cut: false,
        splitter: Splitter::default(),
    })
}

struct Table {
    request: Request,
    /// Whether the table was merely found in a folder, where one without text is a list of the other files or the like.
    optional: bool,
    state: State,
    /// Whether it sees only a part of the file.
    is_cut: bool,
    splitter: Splitter,
}

enum State {
    Start,
    Rows(Header, Box<Columns>),
    Empty,
    /// The whole table is one filtered item.
    PassedOver,
}

/// Splits rows in the quoting that makes them fit the header.
#[derive(Default)]
struct Splitter {
    row: Row,
    /// The table's own. A row that fits only with backslashes shows that it is those.
    quoting: Quoting,
    /// What the user is still to hear.
    notice: Option<&'static str>,
    has_told_of_bare_quotes: bool,
    /// Whether a row's quoting has been in doubt. How it is settled depends on the rows before and after.
    has_doubted: bool,
}

impl Splitter {
    fn split(&mut self, text: &str, header: &Header, ended: bool, is_format_1: bool) -> Option<()> {
        let (row, delimiter, width) = (&mut self.row, header.delimiter, header.names.len());
        row.split_as(self.quoting, text, delimiter, ended)?;
        let fits = row.fits(text, width);
        if is_format_1
            || fits && !row.has_loose_quote && !row.spans_lines
            || row.flaw.is_none() && row.filled_width(text) == 0
        {
            return Some(());
        }
        self.has_doubted = true;
        let (raw, mut other) = (&text[..row.length], Row::default());
        let is_row = |line: &str| line.matches('\t').count() + 1 == width;
        if delimiter == b'\t'
            && (row.spans_lines && width > 1 && raw.lines().all(is_row) && raw.matches('"').count() == 2 || !fits)
        {
            other.split_as(Quoting::Bare, text, delimiter, ended)?;
            if other.fits(text, width) && !raw.contains("\\\"") {
                if !std::mem::replace(&mut self.has_told_of_bare_quotes, true) {
                    self.notice = Some("quotes are read as plain text where they would join rows or cells");
                }
                *row = other;
                return Some(());
            }
        }
        if !fits || row.has_loose_quote {
            let is_escaped = self.quoting == Quoting::Doubled && starts_escaped(text, delimiter);
            if is_escaped || self.quoting == Quoting::Backslash {
                other.split_as(
                    if is_escaped { Quoting::Backslash } else { Quoting::Doubled },
                    text,
                    delimiter,
                    ended,
                )?;
                if other.fits(text, width)
                    && !other.has_loose_quote
                    && (!is_escaped || text[..other.length].contains("\\\""))
                {
                    if is_escaped {
                        (self.quoting, self.notice) =
                            (Quoting::Backslash, Some("quotes are escaped by backslashes, and are read so"));
                    }
                    *row = other;
                }
            }
        }
        if row.flaw.is_some() { row.widen(text, delimiter, ended) } else { Some(()) }
    }
}

/// Whether the first quote that could be an inner one of this row has a backslash before it.
fn starts_escaped(text: &str, delimiter: u8) -> bool {
    let bytes = text.as_bytes();
    let is_edge = |byte: Option<&u8>| byte.is_none_or(|byte| [delimiter, b'\n', b' '].contains(byte));
    let mut quotes = memchr::memchr_iter(b'"', &bytes[..bytes.len().min(64 << 10)]).filter(|at| *at > 0).take(256);
    let inner = quotes.find(|at| bytes[at - 1] == b'\\' || !is_edge(bytes.get(at - 1)) && !is_edge(bytes.get(at + 1)));
    inner.is_some_and(|at| bytes[at - 1] == b'\\')
}

impl Table {
    fn find_header(&self, text: &str, ended: bool, is_format_1: bool) -> Option<Header> {
        let wanted = &self.request.wanted;
        if let Some(column) = header::numbered(wanted).filter(|_| !is_format_1)
            && let Some(header) = header::by_number(text, ended, column)?
        {
            return Some(header);
        }
        let names_text = |names: &[String]| {
            header::has_text(wanted, names, is_format_1) || !is_format_1 && self.request.counted(names).is_some()
        };
        header::find_header(text, ended, &names_text, is_format_1)
    }

    fn read_header(&self, input: &mut Window, draft: &mut Draft) -> Result<State, Halt> {
        input.pass_empty_lines()?;
        let Some(header) = input.frame(|text, ended| self.find_header(text, ended, draft.is_format_1))? else {
            return Ok(State::Empty);
        };
        input.pass(header.span.start)?;
        let mut columns = match self.request.columns(&header.names, draft.is_format_1) {
            Err(cause) if self.optional && !header.has_text => {
                draft.notice(format!("passed over, since {cause}"));
                draft.count("tables with no column of text", 1);
                return Ok(State::PassedOver);
            }
            Err(cause) if !header.has_text && header.names.iter().any(|name| header::is_number(name)) => {
                let advice = "If the file has no header, name its columns by number from 0, as in --text-field 1 --id-field 0, or give \
                              --format ngrams or triples.";
                return Err(Halt::Unfit(format!("{cause}\n{advice}")));
            }
            columns => columns.map_err(Halt::Unfit)?,
        };
        draft.batch.notices.append(&mut columns.notices);
        if header.span.is_empty() {
            draft.notice("the columns go by number, so the first row is a record and no header".into());
        } else {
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
        }
        Ok(State::Rows(header, Box::new(columns)))
    }
}

fn fill(row: &Row, raw: &str, header: &Header, columns: &Columns, draft: &mut Draft) -> Result<(), Fault> {
    let width = header.names.len();
    if let Some(flaw) = row.flaw {
        return Err(Fault::Malformed(flaw.into()));
    }
    if !row.fits(raw, width) {
        let hint = match row.width() > width {
            _ if raw.contains(&format!("\\{}", char::from(header.delimiter))) || raw.ends_with("\\\n") => {
                "; a backslash escapes nothing outside quotes, so write the table with quoted cells"
            }
            true => "; a cell that holds the delimiter needs quotes",
            false => "",
        };
        let first = if header.span.is_empty() { "first row" } else { "header" };
        return Err(Fault::Malformed(format!("the {first} has {width} columns and this row {}{hint}", row.width())));
    }
    columns.fill(|pick| Value::Text(row.cell(raw, columns.picks[pick].column)), draft)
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
            if input.frame(|text, ended| self.splitter.split(text, header, ended, draft.is_format_1))?.is_none() {
                return Ok(Item::End);
            }
            if self.is_cut && self.splitter.has_doubted {
                return Err(Halt::Unfit("this row cannot be read without the others".into()));
            }
            if let Some(notice) = self.splitter.notice.take() {
                draft.notice(format!("from line {}, {notice}", input.line()));
            }
            let (row, text) = (&self.splitter.row, input.rest());
            let repeats = |(index, name): (usize, &String)| row.cell(text, index).trim_matches(is_blank) == name;
            if row.flaw.is_none() && row.filled_width(text) == 0 {
                input.pass(row.length)?;
                continue;
            }
            let could_repeat = row.flaw.is_none() && header.names.len() > 1 && !header.span.is_empty();
            let is_header = could_repeat && header.names.iter().enumerate().all(repeats);
            input.note_opening(header.delimiter, |text| row.end_of(text, header.names.len(), header.delimiter));
            if is_header {
                draft.count("repeated headers", 1);
                input.pass(row.length)?;
            } else {
                draft.line = input.line();
                let raw = input.take(row.length)?;
                return Item::judge(raw, fill(row, raw, header, columns, draft));
            }
        }
    }

    fn cuts(&mut self, input: &mut Window, draft: &mut Draft) -> Option<Cuts> {
        (self.state, self.is_cut) = (self.read_header(input, draft).ok()?, true);
        if let State::Rows(header, _) = &self.state { Some(Cuts::Rows { delimiter: header.delimiter }) } else { None }
    }

    fn content(&self) -> Content {
        if let State::Rows(_, columns) = &self.state { columns.content() } else { Content::Text }
    }
}
