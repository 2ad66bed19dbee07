//! N-gram counts. After the n-gram and a tab comes one of
//!
//! - `count` (Web 1T),
//! - `year count volumes`, or `year count pages volumes` (Google Books 2012 and 2009), parted by tabs,
//! - `year,count,volumes` for each year, parted by tabs (Google Books 2020). Each year is a record.

use std::borrow::Cow;

use super::columns::Request;
use super::{Draft, Entry, Item, Parser, Sample, Setting, table};
use crate::input::batch::Content;
use crate::input::error::{Fault, Halt, clipped, quoted};
use crate::input::options::ReadOptions;
use crate::input::window::{Window, line_length};
use crate::input::{dates, decimal, detect};
use crate::settings::Format;

pub const ENTRY: Entry = Entry { format: Format::Ngrams, extensions: &["ngrams"], recognize, parser };

/// The longest n-grams that are recognized without `--format`.
const MAX_ORDER: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Count {
    year: Option<i64>,
    count: i64,
}

/// Nearly every line must hold counts, and n-grams of one length, which sentences with a label do not.
fn recognize(sample: &Sample, options: &ReadOptions) -> bool {
    if !sample.is_format_1 && (options.text_field != "text" || table::header::holds_counts(&sample.text)) {
        return false;
    }
    let mut counts = Vec::new();
    let mut shape = |line: &str| {
        let order = split(&unquoted(line), &mut counts).ok()?.split_ascii_whitespace().count();
        let year = counts.first()?.year;
        (order <= MAX_ORDER && year.is_none_or(|year| (1400..2200).contains(&year))).then_some((order, year.is_some()))
    };
    let shapes: Vec<_> = sample.lines().map(&mut shape).collect();
    // The first line may be a header, or as bad as any other.
    let Some(first) = shapes.iter().flatten().next() else { return false };
    let is_table = || shapes[0].is_none() && (table::ENTRY.recognize)(sample, options);
    let alike = shapes.iter().filter(|shape| **shape == Some(*first)).count();
    shapes.iter().flatten().count() == alike && alike * 3 >= shapes.len() * 2 && !is_table()
}

/// Whether a text that is not taken for counts looks enough like them to say so.
pub fn resembles(text: &str) -> bool {
    let (sample, mut counts) = (Sample::new(clipped(text, 16 << 10), false), Vec::new());
    let fitting = sample.lines().filter(|line| split(line, &mut counts).is_ok()).count();
    fitting >= 2 && fitting * 3 >= sample.lines().count() * 2
}

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let (options, table) = (setting.options, (table::ENTRY.parser)(setting));
    let is_guess = options.format == Format::Auto && detect::by_name(setting.name) != Some(Format::Ngrams);
    let (needs_time, tokens, counts) = (options.needs_time, String::new(), Vec::new());
    let lines = Ngrams { needs_time, is_guess, tokens, line: 0, counts };
    Box::new(Layouts { lines, table, request: Request::new(setting), is_table: None })
}

/// Counts come as lines, or as a table whose header names the column of the counts.
struct Layouts {
    lines: Ngrams,
    table: Box<dyn Parser>,
    request: Request,
    is_table: Option<bool>,
}

impl Parser for Layouts {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        if self.is_table.is_none() {
            input.pass_empty_lines()?;
            let first = input.frame(line_length)?.map_or("", |length| &input.rest()[..length]);
            let names_counts = |names: &[String]| {
                self.request.counted(names).is_some()
                    && !names.iter().any(|name| name.ends_with(|c: char| c.is_ascii_digit()))
            };
            let header = table::header::find_header(first, true, &names_counts, false);
            self.is_table = Some(!draft.is_format_1 && header.is_some_and(|header| header.has_text));
        }
        if self.is_table == Some(true) { self.table.next(input, draft) } else { self.lines.next(input, draft) }
    }

    fn content(&self) -> Content {
        Content::Ngram
    }
}

pub fn number(cell: &str, what: &str) -> Result<i64, Fault> {
    let cell = cell.trim();
    let exact = || decimal::parse(cell, 0).ok().filter(|number| !number.rounded).map(|number| number.value);
    // In a count, `1.000` is more likely a thousand than one.
    let plain = cell.parse().ok().or_else(|| exact().filter(|_| !cell.ends_with("000")));
    plain.filter(|number| *number >= 0).ok_or_else(|| {
        Fault::Malformed(format!("the {what} {} is not a whole number from 0 to 2^63 - 1", quoted(cell)))
    })
}

/// The line without its quotes, if every cell has them. Otherwise a quote is a token like any other.
fn unquoted(line: &str) -> Cow<'_, str> {
    let inside = line.trim_end().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inside.map_or(line.into(), |cells| cells.replace("\"\t\"", "\t").replace("\"\"", "\"").into())
}

/// Returns the n-gram of a line, and lists its counts from last to first.
fn split<'a>(line: &'a str, counts: &mut Vec<Count>) -> Result<&'a str, Fault> {
    let malformed = |cause: &str| Err(Fault::Malformed(cause.into()));
    let dated = |year, count| Ok(Count { year: Some(number(year, "year")?), count: number(count, "count")? });
    counts.clear();
    let Some((ngram, rest)) = line.trim_end().split_once('\t') else {
        return malformed("there is no tab between an n-gram and its count");
    };
    if ngram.trim_ascii().is_empty() {
        return malformed("the n-gram is empty");
    }
    let mut cells = rest.split('\t');
    match [(); 5].map(|()| cells.next()) {
        [Some(first), ..] if first.find(',') == Some(4) => {
            for cell in rest.rsplit('\t') {
                let mut parts = cell.split(',');
                let [Some(year), Some(count), Some(_), None] = [(); 4].map(|()| parts.next()) else {
                    return Err(Fault::Malformed(format!("{} is not year,count,volumes", quoted(cell))));
                };
                counts.push(dated(year, count)?);
            }
        }
        [Some(count), None, ..] => counts.push(Count { year: None, count: number(count, "count")? }),
        [Some(year), Some(count), volumes, _, None] => {
            volumes.map(|volumes| number(volumes, "number of volumes")).transpose()?;
            counts.push(dated(year, count)?);
        }
        _ => return malformed("there are more columns than any layout of n-gram counts has"),
    }
    match counts.iter().filter_map(|count| count.year).find(|year| !(1..=9998).contains(year)) {
        Some(year) => Err(Fault::Malformed(format!("{year} is not a year"))),
        None => Ok(ngram),
    }
}

struct Ngrams {
    needs_time: bool,
    /// Whether the format was a guess that the user has not yet been told of.
    is_guess: bool,
    /// The n-gram of the current line.
    tokens: String,
    line: u64,
    /// The counts of that line that are still to come, the next one last.
    counts: Vec<Count>,
}

impl Ngrams {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        loop {
            if let Some(Count { year, count }) = self.counts.pop() {
                (draft.line, draft.weight) = (self.line, count);
                draft.push(&self.tokens);
                // Short texts with a label or a rating look just the same, unless there are years.
                if std::mem::take(&mut self.is_guess) && year.is_none() {
                    let remedy = "if the numbers are labels, give --text-field 0";
                    draft.notice(format!("read as n-grams with their counts; {remedy}"));
                }
                draft.count("n-grams with a count of 0", u64::from(count == 0));
                if self.needs_time {
                    let undated = "these n-gram counts have no years\nUse --epoch all, file or records:N.";
                    let time = year.and_then(|year| dates::day(year, 1, 1));
                    draft.time = Some(time.ok_or_else(|| Halt::Unfit(undated.into()))?);
                }
                return Ok(Item::Record);
            }
            let Some((line, raw)) = input.next_line()? else { return Ok(Item::End) };
            self.line = line;
            self.tokens.clear();
            match split(&unquoted(raw), &mut self.counts) {
                Ok(ngram) => {
                    self.tokens.extend(ngram.split_ascii_whitespace().flat_map(|token| [token, " "]));
                    self.tokens.pop();
                }
                Err(fault) => {
                    self.counts.clear();
                    draft.line = line;
                    return Item::judge(raw, Err(fault));
                }
            }
        }
    }
}
