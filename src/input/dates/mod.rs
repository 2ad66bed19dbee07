//! Dates as people and programs write them, to seconds since 1970 in UTC.

mod numbers;
mod pattern;
mod written;

use jiff::civil::{Date, DateTime};
use jiff::fmt::rfc2822;
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZoneDatabase};

use self::numbers::Unit;
pub use self::pattern::check_pattern;
use super::error::{Fault, quoted};

/// The years 1 to 9998, whose periods all have a label.
const SECONDS: std::ops::Range<i64> = -62_135_596_800..253_370_764_800;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Doubt {
    NotADate,
    DayOrMonth,
    SpreadsheetDays,
    /// The digits could be a date by this pattern, or Unix time.
    Digits(&'static str),
    UnknownUnit,
    MixedUnits,
}

/// Reads the dates of one column.
#[derive(Clone, Debug, Default)]
pub struct Dates {
    /// A `strftime` pattern, or the name of a unit of Unix time.
    pattern: Option<String>,
    /// What the column's numbers are. The first that tells decides for all.
    unit: Option<Unit>,
}

impl Dates {
    pub fn new(pattern: Option<String>) -> Self {
        Self { pattern, unit: None }
    }

    pub fn has_pattern(&self) -> bool {
        self.pattern.is_some()
    }

    #[cfg(feature = "kafka")]
    pub fn forget_unit(&mut self) {
        self.unit = None;
    }

    /// Reads `text` by the pattern, or without one in any of the common forms.
    pub fn read(&mut self, text: &str, is_format_1: bool) -> Result<i64, Fault> {
        let text = text.trim();
        if text.is_empty() {
            return Err(Fault::Malformed("the date is empty".into()));
        }
        if let Some(pattern) = &self.pattern {
            let misfit = || format!("the date {} does not fit --time-format {}", quoted(text), quoted(pattern));
            let seconds = match Unit::named(pattern) {
                Some(unit) => numbers::whole(text).and_then(|number| unit.seconds(number)),
                None => pattern::seconds(text, pattern, is_format_1),
            };
            return seconds.and_then(in_range).ok_or_else(|| Fault::Malformed(misfit()));
        }
        let seconds = match numbers::whole(text) {
            Some(number) => numbers::seconds(text, number, &mut self.unit, is_format_1),
            None if is_format_1 => written::seconds(text, true),
            None => standard(text).map_or_else(|| written::seconds(text, false), Ok),
        };
        seconds.and_then(|seconds| in_range(seconds).ok_or(Doubt::NotADate)).map_err(|doubt| doubt.fault(text))
    }
}

impl Doubt {
    fn fault(self, text: &str) -> Fault {
        let (date, units) = (quoted(text), "--time-format seconds, milliseconds, microseconds or nanoseconds");
        Fault::Unfit(match self {
            Self::NotADate => {
                return Fault::Malformed(format!("{date} is not a date in a known form (see --time-format)"));
            }
            Self::DayOrMonth => {
                let (day_first, month_first) = patterns_for(text);
                format!(
                    "in the date {date}, day and month could be either way round\n\
                     Say which with --time-format, such as '{day_first}' or '{month_first}'."
                )
            }
            Self::SpreadsheetDays => format!(
                "the date {date} could be a spreadsheet's count of days or Unix seconds\n\
                 Save the column as dates, or pass --time-format %s for seconds."
            ),
            Self::Digits(pattern) => format!(
                "the digits {date} could be a date in more than one way\n\
                 Say which with --time-format, such as '{pattern}', or %s for Unix seconds."
            ),
            Self::UnknownUnit => format!("the size of the date {date} does not tell its unit\nName that with {units}."),
            Self::MixedUnits => {
                format!("the date {date} does not fit the unit of the numbers before it\nName the unit with {units}.")
            }
        })
    }
}

/// A date of ISO 8601 or RFC 2822. Only built-in zones are used, so that every machine gives the same answer.
fn standard(text: &str) -> Option<i64> {
    if text.as_bytes().get(4) == Some(&b'-') || text.contains('W') && text.starts_with(|c: char| c.is_ascii_digit()) {
        let Ok(pieces) = Pieces::parse(text) else {
            let is_ordinal = text.len() == 8 && text.bytes().skip(5).all(|byte| byte.is_ascii_digit());
            let patterns = ["%G-W%V-%u", "%G-W%V", "%GW%V%u"].into_iter().chain(is_ordinal.then_some("%Y-%j"));
            return patterns.into_iter().find_map(|pattern| pattern::seconds(text, pattern, false));
        };
        let clock =
            pieces.date().to_datetime(pieces.time().unwrap_or_default().with().subsec_nanosecond(0).build().ok()?);
        let moment = match (pieces.to_numeric_offset(), pieces.time_zone_annotation()) {
            (None, Some(_)) => pieces.to_time_zone_with(&TimeZoneDatabase::bundled()).ok()??.to_timestamp(clock),
            (offset, _) => offset.unwrap_or(Offset::UTC).to_timestamp(clock),
        };
        return Some(moment.ok()?.as_second());
    }
    // The standard takes any zone that it does not name for UTC, which would be wrong for `CET`.
    let zone = text.rsplit(' ').next().filter(|zone| zone.starts_with(['+', '-']) || *zone == "GMT");
    let moment = zone.and_then(|_| rfc2822::DateTimeParser::new().relaxed_weekday(true).parse_timestamp(text).ok());
    moment.map(|moment| moment.as_second())
}

pub fn in_range(seconds: i64) -> Option<i64> {
    SECONDS.contains(&seconds).then_some(seconds)
}

/// The start of a day, if there is such a day.
pub fn day(year: i64, month: i64, day: i64) -> Option<i64> {
    let date = Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    in_range(Offset::UTC.to_timestamp(DateTime::from(date)).ok()?.as_second())
}

/// The year that two digits stand for, as in POSIX.
pub fn full_year(short: i64) -> i64 {
    short + if short < 69 { 2000 } else { 1900 }
}

/// The two patterns that an ambiguous date most likely has.
fn patterns_for(text: &str) -> (String, String) {
    let mark = text.chars().find(|c| !c.is_ascii_digit()).filter(char::is_ascii_punctuation).unwrap_or('/');
    let year = if text.split(|c: char| !c.is_ascii_digit()).any(|run| run.len() == 4) { "%Y" } else { "%y" };
    let twelve_hours = text.ends_with(['m', 'M']);
    let clock = match (text.matches(':').count(), twelve_hours) {
        (0, _) => "",
        (1, false) => " %H:%M",
        (1, true) => " %I:%M %p",
        (_, false) => " %H:%M:%S",
        (_, true) => " %I:%M:%S %p",
    };
    (format!("%d{mark}%m{mark}{year}{clock}"), format!("%m{mark}%d{mark}{year}{clock}"))
}
