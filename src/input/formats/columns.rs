//! Makes a record of a row, for all formats that have columns: CSV, Parquet and Arrow.

use std::borrow::Cow;
use std::ops::Range;

use super::{Draft, Item, Setting};
use crate::input::batch::Content;
use crate::input::error::{Fault, Halt, quoted};
use crate::input::fields::{Field, Wanted, no_time_field, same_name};
use crate::input::options::Label;
use crate::input::window::is_blank;
use crate::input::{dates, decode, detect};
use crate::settings::Format;

/// A table with one of these columns and one of the next holds n-gram counts.
const NGRAM_NAMES: [&str; 7] = ["ngram", "n_gram", "gram", "unigram", "bigram", "trigram", "ngrams"];
const COUNT_NAMES: [&str; 7] = ["count", "freq", "frequency", "match_count", "counts", "occurrences", "n"];

/// One cell.
#[derive(Clone, Debug)]
pub enum Value<'a> {
    Null,
    /// Also a number or the like, as it would be written in a text file.
    Text(Cow<'a, str>),
    /// Text that may not be UTF-8.
    Bytes(&'a [u8]),
    /// A name that is no text.
    Binary(&'a [u8]),
    /// Seconds since 1970, and nanoseconds.
    Moment(i64, u32),
    /// A time of day or a length of time, as it is written. It is no date.
    Clock(Cow<'a, str>),
    List(Vec<Value<'a>>),
    /// A list with too many elements to hold.
    TooLarge,
}

/// A column that is read. Within lists it has a step for each level: one element, or with `None` all.
#[derive(Clone, Debug)]
pub struct Pick {
    pub column: usize,
    pub steps: Vec<Option<usize>>,
}

/// Where a field is: in the first of these picks that has a value, or else in the name of a folder.
#[derive(Clone, Debug)]
struct Choice {
    picks: Range<usize>,
    of_folder: Option<String>,
}

/// Where the wanted fields are in a table.
#[derive(Clone, Debug, Default)]
pub struct Columns {
    pub picks: Vec<Pick>,
    text: Vec<Choice>,
    label: Option<Choice>,
    time: Option<Choice>,
    count: Option<Choice>,
    /// What the user should hear of how they were found.
    pub notices: Vec<String>,
}

/// What the options ask of any table.
#[derive(Clone)]
pub struct Request {
    pub wanted: Wanted,
    needs_time: bool,
    /// `None` unless words are the keys. Otherwise, whether any table with a count holds n-grams.
    takes_counts: Option<bool>,
}

fn position(names: &[String], known: &[&str]) -> Option<usize> {
    known.iter().find_map(|known| names.iter().position(|name| same_name(name, known)))
}

/// Whether these are the columns of a table of n-gram counts.
pub fn name_counts(names: &[String]) -> bool {
    position(names, &NGRAM_NAMES).is_some() && position(names, &COUNT_NAMES).is_some()
}

/// The steps by which `wanted` picks from the column `name`, in which each list is a `*`.
fn steps(name: &str, wanted: &str, same: fn(&str, &str) -> bool) -> Option<Vec<Option<usize>>> {
    let (mut steps, mut parts) = (Vec::new(), wanted.split('.'));
    for part in name.split('.') {
        match (part, parts.next()?) {
            ("*", "*") if name != "*" => steps.push(None),
            ("*", index) if name != "*" => steps.push(Some(index.parse().ok()?)),
            (part, wanted) => same(part, wanted).then_some(())?,
        }
    }
    parts.next().is_none().then_some(steps)
}

impl Columns {
    /// `None` if the table has no such column.
    fn choose(&mut self, field: &Field, names: &[String]) -> Result<Option<Choice>, String> {
        let first = self.picks.len();
        for wanted in &field.choices {
            let matching = |same: fn(&str, &str) -> bool| -> Vec<Pick> {
                (0..names.len())
                    .filter_map(|column| Some(Pick { column, steps: steps(&names[column], wanted, same)? }))
                    .collect()
            };
            let exact = matching(|a, b| a == b);
            let found = if exact.is_empty() { matching(same_name) } else { exact };
            if found.len() > 1 {
                return Err(format!("more than one column is called {}; rename all but one", quoted(wanted)));
            }
            self.picks.extend(found);
        }
        let choice = Choice { picks: first..self.picks.len(), of_folder: field.of_folder.clone() };
        if !choice.picks.is_empty() || choice.of_folder.is_some() {
            return Ok(Some(choice));
        }
        let is_within = |name: &&String| {
            let bare = name.replace(".*", "");
            name.contains(".*")
                && field.required
                && (same_name(&bare, &field.name) || bare.starts_with(&format!("{}.", field.name)))
        };
        match &names.iter().filter(is_within).map(String::as_str).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            parts => Err(format!(
                "the column {} is a list; name all of its values, as in {}, or put a number for the *",
                quoted(&field.name),
                parts.iter().take(5).map(|part| quoted(part)).collect::<Vec<_>>().join(" or ")
            )),
        }
    }

    fn whole(&mut self, column: usize) -> Choice {
        self.picks.push(Pick { column, steps: Vec::new() });
        Choice { picks: self.picks.len() - 1..self.picks.len(), of_folder: None }
    }

    pub fn content(&self) -> Content {
        if self.count.is_some() { Content::Ngram } else { Content::Text }
    }

    /// Whether this pick names the record.
    pub fn is_label(&self, pick: usize) -> bool {
        self.label.as_ref().is_some_and(|label| label.picks.contains(&pick))
    }

    /// The item of a row that has no text of its own to be shown by, if its values are no longer than `limit`.
    pub fn item<'a>(
        &'a self,
        value: impl Fn(usize) -> Value<'a>,
        limit: usize,
        draft: &mut Draft,
    ) -> Result<Item, Halt> {
        let values = || (0..self.picks.len()).map(&value);
        if values().map(|value| value.size()).fold(0, usize::saturating_add) > limit {
            return Err(Halt::TooLong);
        }
        match self.fill(&value, draft) {
            Ok(()) => Ok(Item::Record),
            fault => Item::judge(&values().map(|value| value.text(draft)).collect::<Vec<_>>().join("\t"), fault),
        }
    }

    /// `value` gives the row's value of each pick.
    pub fn fill<'a>(&'a self, value: impl Fn(usize) -> Value<'a>, draft: &mut Draft) -> Result<(), Fault> {
        let chosen = |choice: &'a Choice| match choice.picks.len() {
            0 => Value::Text(choice.of_folder.as_deref().unwrap_or_default().into()),
            1 => value(choice.picks.start),
            _ => choice.picks.clone().map(&value).find(|value| !value.is_empty()).unwrap_or(Value::Null),
        };
        if let Some(label) = self.label.as_ref().map(chosen) {
            let label = label.text(draft);
            draft.set_label(&label)?;
        }
        draft.time = match self.time.as_ref().map(chosen) {
            None => None,
            Some(Value::Moment(time, _)) => {
                Some(dates::in_range(time).ok_or_else(|| Fault::Malformed("the date is out of range".into()))?)
            }
            Some(Value::Clock(_)) => {
                return Err(Fault::Unfit(
                    "the --time-field holds times of day or lengths of time, and no dates".into(),
                ));
            }
            Some(other) => {
                let date = other.text(draft);
                Some(draft.date(&date)?)
            }
        };
        for choice in &self.text {
            chosen(choice).push_to(draft)?;
        }
        if let Some(count) = self.count.as_ref().map(chosen) {
            draft.weight = super::ngrams::number(&count.text(draft), "count")?;
            let tokens = draft.text().split_ascii_whitespace().collect::<Vec<_>>().join(" ");
            draft.abandon();
            draft.push(&tokens);
        }
        draft.note_if_empty();
        Ok(())
    }
}

impl Request {
    pub fn new(setting: &Setting) -> Self {
        let options = setting.options;
        let takes_counts = (options.label == Label::None).then_some(options.format == Format::Ngrams);
        Self { wanted: setting.wanted(), needs_time: options.needs_time, takes_counts }
    }

    /// The columns of an n-gram and of its count, if the table is one of those.
    pub fn counted(&self, names: &[String]) -> Option<(usize, usize)> {
        let ([field], is_sure) = (&self.wanted.text[..], self.takes_counts?) else { return None };
        let count = position(names, &COUNT_NAMES)?;
        let ngram = match position(names, &[&field.name]) {
            Some(named) => {
                Some(named).filter(|named| is_sure || position(&names[*named..=*named], &NGRAM_NAMES).is_some())
            }
            None if field.name == "text" => position(names, &NGRAM_NAMES).or(is_sure.then_some(0)),
            None => None,
        };
        Some((ngram?, count)).filter(|(ngram, count)| ngram != count)
    }

    /// Format 1 knew no column of counts.
    pub fn columns(&self, names: &[String], is_format_1: bool) -> Result<Columns, String> {
        let (mut columns, wanted) = (Columns::default(), &self.wanted);
        if let Some((ngram, count)) = self.counted(names).filter(|_| !is_format_1) {
            (columns.text, columns.count) = (vec![columns.whole(ngram)], Some(columns.whole(count)));
            columns.notices.push(format!("read as n-grams, with their counts in the column {}", quoted(&names[count])));
            let year = position(names, &["year"]).filter(|_| self.needs_time && wanted.time.is_none());
            columns.time = year.map(|year| columns.whole(year));
        }
        for field in wanted.text.iter().filter(|_| columns.count.is_none()).collect::<Vec<_>>() {
            match columns.choose(field, names)? {
                Some(choice) => columns.text.push(choice),
                None => {
                    columns.notices.push(format!("there is no column {}, so it is taken as empty", quoted(&field.name)))
                }
            }
        }
        if let Some(field) = wanted.text.first().filter(|_| columns.text.is_empty()) {
            return Err(field.missing(names));
        } else if self.needs_time && wanted.time.is_none() && columns.time.is_none() {
            return Err(no_time_field(names));
        }
        let mut find = |field: &Field| match columns.choose(field, names)? {
            None if field.required => Err(field.missing(names)),
            choice => Ok(choice),
        };
        let label = wanted.label.as_ref().map_or(Ok(None), &mut find)?;
        let time = wanted.time.as_ref().map_or(Ok(None), &mut find)?;
        (columns.label, columns.time) = (label, time.or(columns.time));
        Ok(columns)
    }
}

/// Whether a name is better shown in hex.
pub fn is_binary(bytes: &[u8]) -> bool {
    let is_text = |text: &str| !text.trim_end_matches('\0').contains(|c: char| c.is_control() && !c.is_whitespace());
    !str::from_utf8(bytes).is_ok_and(is_text)
}

pub fn hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .filter_map(|digit| char::from_digit(digit.into(), 16))
        .collect()
}

impl Value<'_> {
    pub fn float(number: impl ToString) -> Self {
        Some(number.to_string())
            .filter(|written| written != "NaN")
            .map_or(Self::Null, |written| Self::Text(written.into()))
    }

    /// `ticks` since 1970, of which a second has `per_second`.
    pub fn moment(ticks: i64, per_second: i64) -> Self {
        Self::Moment(ticks.div_euclid(per_second), (ticks.rem_euclid(per_second) * (1_000_000_000 / per_second)) as u32)
    }

    pub fn time_of_day(ticks: i64, per_second: i64) -> Self {
        let since_midnight = jiff::SignedDuration::from_nanos(ticks.saturating_mul(1_000_000_000 / per_second));
        let time = jiff::civil::Time::midnight().checked_add(since_midnight);
        Self::Clock(time.map_or_else(|_| ticks.to_string(), |time| time.to_string()).into())
    }

    /// The number whose digits are `unscaled`, with `scale` of them after the point.
    pub fn decimal(unscaled: impl ToString, scale: i32) -> Self {
        let (unscaled, places) = (unscaled.to_string(), scale.unsigned_abs().min(128) as usize);
        let (sign, digits) = unscaled.split_at(usize::from(unscaled.starts_with('-')));
        if scale <= 0 {
            return Self::Text(format!("{unscaled}{}", "0".repeat(if digits == "0" { 0 } else { places })).into());
        }
        let digits = format!("{digits:0>width$}", width = places + 1);
        let (whole, fraction) = digits.split_at(digits.len() - places);
        Self::Text(format!("{sign}{whole}.{fraction}").into())
    }

    pub fn uuid(bytes: &[u8; 16]) -> Self {
        let hex = hex(bytes);
        Self::Text([&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-").into())
    }
}

impl<'a> Value<'a> {
    fn is_empty(&self) -> bool {
        match self {
            Self::Null => true,
            Self::Text(text) => text.chars().all(is_blank),
            Self::Bytes(bytes) => bytes.trim_ascii().is_empty(),
            Self::List(values) => values.iter().all(Self::is_empty),
            Self::Binary(_) | Self::Moment(..) | Self::Clock(_) | Self::TooLarge => false,
        }
    }

    /// About how many bytes its text takes.
    pub fn size(&self) -> usize {
        match self {
            Self::Bytes(bytes) | Self::Binary(bytes) => bytes.len(),
            Self::Text(text) => text.len(),
            Self::List(values) => {
                values.iter().map(|value| value.size().saturating_add(1)).fold(0, usize::saturating_add)
            }
            Self::TooLarge => usize::MAX,
            Self::Null | Self::Moment(..) | Self::Clock(_) => 0,
        }
    }

    pub fn text(self, draft: &mut Draft) -> Cow<'a, str> {
        match self {
            Self::Null | Self::TooLarge => "".into(),
            Self::Text(text) | Self::Clock(text) => text,
            Self::Binary(bytes) => hex(bytes).into(),
            Self::Moment(seconds, nanoseconds) => {
                let moment =
                    jiff::Timestamp::new(seconds, if draft.is_format_1 { 0 } else { nanoseconds.cast_signed() });
                moment.map_or(seconds.to_string(), |moment| moment.to_string()).into()
            }
            Self::List(values) => {
                values.into_iter().map(|value| value.text(draft)).collect::<Vec<_>>().join("\n").into()
            }
            Self::Bytes(bytes) => simdutf8::basic::from_utf8(bytes).map(Into::into).unwrap_or_else(|_| {
                let (mut text, mut strays) = (String::new(), 0);
                decode::mend_utf8(bytes, false, &mut text, &mut strays);
                draft.count(decode::STRAY_BYTES, strays);
                text.into()
            }),
        }
    }

    fn push_to(self, draft: &mut Draft) -> Result<(), Fault> {
        let is_no_text = |bytes: &[u8]| !draft.is_format_1 && detect::looks_binary(&bytes[..bytes.len().min(1024)]);
        match self {
            Self::List(values) => return values.into_iter().try_for_each(|value| value.push_to(draft)),
            Self::Bytes(bytes) => match simdutf8::basic::from_utf8(bytes) {
                Ok(text) => draft.push_field(text),
                Err(_) if is_no_text(bytes) => {
                    return Err(Fault::Malformed("the text is binary data (see --text-field)".into()));
                }
                Err(_) => {
                    let text = self.text(draft);
                    draft.push_field(&text);
                }
            },
            other => {
                let text = other.text(draft);
                draft.push_field(&text);
            }
        }
        Ok(())
    }
}
