//! Finds the header of a table, and tells a table from prose.

use super::rows::{DELIMITERS, NO_DELIMITER, Row, declared_delimiter};
use crate::input::error::clipped;
use crate::input::fields::{Wanted, same_name};
use crate::input::formats::{Sample, columns};
use crate::input::options::ReadOptions;
use crate::input::window::{is_blank, line_length};

/// How many lines that are not blank may stand above the header.
const MAX_TITLE_LINES: usize = 20;
/// How much of a line is tried as a header.
const MAX_HEADER_BYTES: usize = 1 << 20;
/// How many rows show whether a text is a table.
const ROWS_JUDGED: usize = 20;

#[derive(Debug)]
pub struct Header {
    /// Where the header is in the text that was searched. It is empty if the columns go by number.
    pub span: std::ops::Range<usize>,
    pub delimiter: u8,
    pub names: Vec<String>,
    /// Whether it has the column of text. If not, it is only the row that is most like a header.
    pub has_text: bool,
    pub title_lines: usize,
}

pub fn is_number(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '-') && cell.parse::<f64>().is_ok()
}

/// The highest number among the names of the text, if they all are numbers.
pub fn numbered(wanted: &Wanted) -> Option<usize> {
    wanted
        .text_names()
        .filter(|name| !name.contains('|'))
        .map(|name| name.parse().ok())
        .collect::<Option<Vec<_>>>()?
        .into_iter()
        .max()
}

/// The columns of a table without a header, of which the one numbered `column` is wanted. The inner `None` says that the
/// number is rather a name in the first row, as those are that pandas gives to unnamed columns.
pub fn by_number(text: &str, ended: bool, column: usize) -> Option<Option<Header>> {
    let first = &text[..line_length(text, ended)?];
    let declared = declared_delimiter(first);
    let start = if declared.is_some() { text.len().min(first.len() + 1) } else { 0 };
    let (rest, mut row) = (&text[start..], Row::default());
    let unquoted: String = rest[..line_length(rest, ended)?].split('"').step_by(2).collect();
    let earliest = || unquoted.bytes().find(|byte| DELIMITERS.contains(byte));
    let delimiter = declared.or(unquoted.contains('\t').then_some(b'\t')).or_else(earliest).unwrap_or(b',');
    row.split(rest, delimiter, ended)?;
    let cells = row.names(rest);
    let is_name = cells.contains(&column.to_string()) && cells.get(column).is_none_or(|cell| is_number(cell));
    let width = if row.flaw.is_some() { unquoted.split(char::from(delimiter)).count() } else { row.width() };
    let names = (0..width).map(|number| number.to_string()).collect();
    Some((!is_name).then_some(Header { span: start..start, delimiter, names, has_text: true, title_lines: 0 }))
}

/// The first row whose cells `names_text`. Returns `None` if more text is needed, or if there is no row at all.
pub fn find_header(
    text: &str,
    ended: bool,
    names_text: &dyn Fn(&[String]) -> bool,
    is_format_1: bool,
) -> Option<Header> {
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
                let has_text = names_text(&names);
                let delimiter = if row.width() == 1 && declared.is_none() { NO_DELIMITER } else { *delimiter };
                Some(Header { span: at..at + row.length, delimiter, names, has_text, title_lines })
            });
            match readings.max_by_key(|header| (header.has_text, header.names.len())) {
                Some(header) if header.has_text => {
                    return Some(likeliest.filter(|above| !is_format_1 && header.is_a_row_of(above)).unwrap_or(header));
                }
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
    /// Whether this is rather a row of the table that `above` heads, and has a cell that happens to say "text".
    fn is_a_row_of(&self, above: &Self) -> bool {
        let has_data = |header: &Self| header.names.iter().any(|name| name.starts_with(|c: char| c.is_ascii_digit()));
        let is_alike =
            self.delimiter == above.delimiter && self.names.len() == above.names.len() && self.names.len() > 1;
        is_alike && (has_data(self) || !self.is_plain() || !has_data(above) && above.is_plain())
    }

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

pub fn recognize(sample: &Sample, options: &ReadOptions) -> bool {
    let text = clipped(&sample.text, 16 << 10);
    if text.lines().next().and_then(declared_delimiter).is_some() {
        return true;
    }
    let (wanted, is_format_1) = (Wanted::new(options, ""), sample.is_format_1);
    let unheaded = numbered(&wanted).and_then(|column| by_number(text, true, column).flatten());
    if !is_format_1 && (unheaded.is_some_and(|header| header.names.len() > 1) || holds_counts(text)) {
        return true;
    }
    let names_text = |names: &[String]| has_text(&wanted, names, is_format_1);
    let Some(header) = find_header(text, true, &names_text, is_format_1) else { return false };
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

/// Whether one of the names is that of the text. Format 1 looked only for the first of several.
pub fn has_text(wanted: &Wanted, names: &[String], is_format_1: bool) -> bool {
    let mut wanted = wanted.text_names().take(if is_format_1 { 1 } else { usize::MAX });
    wanted.any(|wanted| names.iter().any(|name| same_name(name, wanted)))
}

/// Whether the first line names the columns of n-grams and their counts.
pub fn holds_counts(text: &str) -> bool {
    find_header(text.lines().next().unwrap_or_default(), true, &columns::name_counts, false)
        .is_some_and(|header| header.has_text)
}

/// Whether a text that is not taken for a table looks enough like one to say so.
pub fn resembles(text: &str) -> bool {
    let text = clipped(text, 16 << 10);
    let first = text.lines().next().unwrap_or_default();
    !first.contains(' ')
        && find_header(first, true, &|_| false, false).is_some_and(|header| {
            let (rows, fitting) = header.support(text);
            header.is_plain() && rows >= 2 && fitting + 1 >= rows && fitting >= 2
        })
}
