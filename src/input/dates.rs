//! Dates as people write them, to seconds since 1970 in UTC.

use jiff::civil::DateTime;
use jiff::fmt::strtime::{self, BrokenDownTime};
use jiff::tz::Offset;

use super::decimal;
use super::error::{Fault, quoted};

/// The years 1 to 9998, whose periods all have a label.
const SECONDS: std::ops::Range<i64> = -62_135_596_800..253_370_764_800;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// The zones of RFC 2822, and a few others whose names have one meaning, with their hours east of UTC.
#[rustfmt::skip]
const ZONES: [(&str, i32); 17] = [
    ("z", 0), ("ut", 0), ("utc", 0), ("gmt", 0), ("est", -5), ("edt", -4), ("cst", -6), ("cdt", -5), ("mst", -7),
    ("mdt", -6), ("pst", -8), ("pdt", -7), ("cet", 1), ("cest", 2), ("eet", 2), ("eest", 3), ("jst", 9),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Doubt {
    NotADate,
    DayOrMonth,
    SpreadsheetDays,
}

/// Reads `text` by the `strftime` pattern, or without one in any of the common forms.
pub fn parse(text: &str, pattern: Option<&str>) -> Result<i64, Fault> {
    let text = text.trim();
    if text.is_empty() {
        return Err(Fault::Malformed("the date is empty".into()));
    }
    if let Some(pattern) = pattern {
        let misfit = || format!("the date {} does not fit --time-format {}", quoted(text), quoted(pattern));
        return by_pattern(text, pattern).and_then(in_range).ok_or_else(|| Fault::Malformed(misfit()));
    }
    recognize(text).and_then(|seconds| in_range(seconds).ok_or(Doubt::NotADate)).map_err(|doubt| {
        let date = quoted(text);
        match doubt {
            Doubt::NotADate => Fault::Malformed(format!("{date} is not a date in a known form (see --time-format)")),
            Doubt::DayOrMonth => {
                let (day_first, month_first) = patterns_for(text);
                Fault::Unfit(format!(
                    "in the date {date}, day and month could be either way round\n\
                     Say which with --time-format, such as '{day_first}' or '{month_first}'."
                ))
            }
            Doubt::SpreadsheetDays => Fault::Unfit(format!(
                "the date {date} could be a spreadsheet's count of days or Unix seconds\n\
                 Save the column as dates, or pass --time-format %s for seconds."
            )),
        }
    })
}

pub fn in_range(seconds: i64) -> Option<i64> {
    SECONDS.contains(&seconds).then_some(seconds)
}

/// The start of a day, if there is such a day.
pub fn day(year: i64, month: i64, day: i64) -> Option<i64> {
    let date = jiff::civil::Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    in_range(Offset::UTC.to_timestamp(DateTime::from(date)).ok()?.as_second())
}

/// The year that two digits stand for, as in POSIX.
pub fn full_year(short: i64) -> i64 {
    short + if short < 69 { 2000 } else { 1900 }
}

/// A pattern is good if it can read back the year that it writes.
pub fn check_pattern(pattern: &str) -> Result<(), String> {
    let moment = jiff::Timestamp::from_second(981_173_106).map_err(|error| error.to_string())?;
    let mut fields = BrokenDownTime::from(moment);
    fields.set_offset(Some(Offset::UTC));
    match fields.to_string(pattern).ok().and_then(|written| by_pattern(&written, pattern)) {
        Some(_) => Ok(()),
        None => Err(format!(
            "--time-format {} cannot read a date; it needs strftime fields with a year, such as '%d/%m/%Y %H:%M'",
            quoted(pattern)
        )),
    }
}

fn by_pattern(text: &str, pattern: &str) -> Option<i64> {
    let fields = strtime::parse(pattern, text).ok()?;
    if let Some(moment) = fields.timestamp() {
        return Some(moment.as_second());
    }
    let midnight = match fields.to_date() {
        Ok(date) => day(date.year().into(), date.month().into(), date.day().into())?,
        Err(_) if fields.day().is_some() => return None,
        Err(_) => day(fields.year()?.into(), fields.month().unwrap_or(1).into(), 1)?,
    };
    let time = fields.to_time().ok()?;
    let clock = i64::from(time.hour()) * 3600 + i64::from(time.minute()) * 60 + i64::from(time.second());
    Some(midnight + clock - fields.offset().map_or(0, |offset| i64::from(offset.seconds())))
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

fn recognize(text: &str) -> Result<i64, Doubt> {
    match decimal::parse(text, 0) {
        Ok(number) => {
            // The second in which the moment lies, not the nearest.
            let whole = text.split(['.', ',']).next().and_then(|whole| whole.parse().ok());
            let whole = whole.filter(|_| !text.contains(['e', 'E'])).unwrap_or(number.value);
            // `2024.03` and `3.2024` are months, and no count of seconds.
            if number.rounded && (0..10_000).contains(&whole) { Err(Doubt::NotADate) } else { from_number(whole) }
        }
        Err(_) => Written::scan(text).ok_or(Doubt::NotADate)?.seconds(),
    }
}

/// A year, a date without marks, or Unix time in a unit that its size tells.
fn from_number(number: i64) -> Result<i64, Doubt> {
    let packed = |date: i64, clock: i64| {
        let (hour, minute, second) = (clock / 10_000, clock / 100 % 100, clock % 100);
        let midnight = day(date / 10_000, date / 100 % 100, date % 100)?;
        (hour < 24 && minute < 60 && second < 60).then_some(midnight + hour * 3600 + minute * 60 + second)
    };
    let calendar = match number {
        1000..=2999 => day(number, 1, 1),
        20_000..=60_000 => return Err(Doubt::SpreadsheetDays),
        10_000_101..=21_001_231 => packed(number, 0),
        190_001_010_000..=210_012_312_359 => packed(number / 10_000, number % 10_000 * 100),
        19_000_101_000_000..=21_001_231_235_959 => packed(number / 1_000_000, number % 1_000_000),
        _ => None,
    };
    let per_second = match number.unsigned_abs() {
        ..100_000_000_000 => 1,
        100_000_000_000..100_000_000_000_000 => 1000,
        100_000_000_000_000..100_000_000_000_000_000 => 1_000_000,
        _ => 1_000_000_000,
    };
    Ok(calendar.unwrap_or(number.div_euclid(per_second)))
}

#[derive(Clone, Copy, Default)]
struct Number {
    value: i64,
    digits: usize,
}

/// The parts of a written date, before it is known which number is which.
#[derive(Default)]
struct Written {
    numbers: [Number; 3],
    count: usize,
    month: Option<i64>,
    /// The hour, and the seconds past it.
    clock: Option<(i64, i64)>,
    afternoon: Option<bool>,
    east: i64,
}

fn take_number(rest: &mut &str) -> Option<Number> {
    let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
    let value = rest[..digits].parse().ok().filter(|_| digits <= 8)?;
    *rest = &rest[digits..];
    Some(Number { value, digits })
}

/// Takes one of `marks`, if a digit follows it.
fn take_mark(rest: &mut &str, marks: &[char]) -> bool {
    let after = rest.strip_prefix(marks).filter(|after| after.starts_with(|c: char| c.is_ascii_digit()));
    *rest = after.unwrap_or(rest);
    after.is_some()
}

impl Written {
    fn scan(text: &str) -> Option<Self> {
        let mut date = Self::default();
        // A zone's name may follow its offset in brackets. Alone it would need a zone database.
        let (mut rest, remark) = text.split_once(['(', '[']).unwrap_or((text, ""));
        let mut has_zone = false;
        while let Some(next) = rest.chars().next() {
            let whole_date = date.count == 3 || date.count == 1 && date.numbers[0].digits == 8;
            if next.is_ascii_digit() {
                let number = take_number(&mut rest)?;
                if date.clock.is_none() && (whole_date || rest.starts_with(':')) {
                    date.clock = Some(take_clock(number, &mut rest)?);
                } else {
                    *date.numbers.get_mut(date.count)? = number;
                    date.count += 1;
                }
            } else if next.is_ascii_alphabetic() {
                let length = rest.bytes().take_while(u8::is_ascii_alphabetic).count();
                has_zone |= date.word(&rest[..length])?;
                rest = &rest[length..];
            } else if (date.clock.is_some() || next == '+') && take_mark(&mut rest, &['+', '-', '\u{2212}']) {
                date.east = take_offset(&mut rest)? * if next == '+' { 1 } else { -1 };
                has_zone = true;
            } else if next.is_whitespace() || "-/.,年月日".contains(next) {
                rest = &rest[next.len_utf8()..];
            } else {
                return None;
            }
        }
        (has_zone || remark.is_empty()).then_some(date)
    }

    /// Returns whether the word names a zone.
    fn word(&mut self, word: &str) -> Option<bool> {
        let is = |name: &str| word.eq_ignore_ascii_case(name);
        let begins = |name: &&str| word.len() >= 3 && name.get(..word.len()).is_some_and(is);
        if ["t", "st", "nd", "rd", "th", "of", "at"].into_iter().any(is) || WEEKDAYS.iter().any(begins) {
            return Some(false);
        }
        if let Some((_, hours)) = ZONES.iter().find(|(name, _)| is(name)) {
            self.east += i64::from(*hours) * 3600;
            return Some(true);
        }
        if is("am") || is("pm") {
            self.afternoon = Some(is("pm"));
        } else if self.month.replace(MONTHS.iter().position(begins)? as i64 + 1).is_some() {
            return None;
        }
        Some(false)
    }

    fn seconds(&self) -> Result<i64, Doubt> {
        let is_year = |number: &Number| number.digits == 4;
        let (year, month, date) = match (self.month, &self.numbers[..self.count]) {
            (Some(month), [year]) if is_year(year) => (year.value, month, 1),
            (Some(month), [year, date] | [date, year]) if is_year(year) => (year.value, month, date.value),
            (Some(month), [date, year]) if year.digits == 2 => (full_year(year.value), month, date.value),
            (None, [all]) if all.digits == 8 => (all.value / 10_000, all.value / 100 % 100, all.value % 100),
            (None, [year, month] | [month, year]) if is_year(year) => (year.value, month.value, 1),
            (None, [year, month, date]) if is_year(year) => (year.value, month.value, date.value),
            (None, [first, second, year]) if is_year(year) => match (first.value, second.value) {
                (first @ 1..=12, second @ 1..=12) if first != second => return Err(Doubt::DayOrMonth),
                (first, second) => (year.value, first.min(second), first.max(second)),
            },
            (None, all @ [_, _, _]) if all.iter().all(|number| number.digits <= 2) => return Err(Doubt::DayOrMonth),
            _ => return Err(Doubt::NotADate),
        };
        let (hour, past) = self.clock.unwrap_or_default();
        let hour = match self.afternoon {
            Some(afternoon) if hour <= 12 => hour % 12 + if afternoon { 12 } else { 0 },
            None if hour < 24 || (hour, past) == (24, 0) => hour,
            _ => return Err(Doubt::NotADate),
        };
        Ok(day(year, month, date).ok_or(Doubt::NotADate)? + hour * 3600 + past - self.east)
    }
}

/// The rest of `15:04:05.123`, `15:04` or `150405`.
fn take_clock(first: Number, rest: &mut &str) -> Option<(i64, i64)> {
    let mut part = || if take_mark(rest, &[':']) { take_number(rest).map(|number| number.value) } else { Some(0) };
    let (hour, minute, second) = match first.digits {
        6 => (first.value / 10_000, first.value / 100 % 100, first.value % 100),
        4 => (first.value / 100, first.value % 100, 0),
        _ => (first.value, part()?, part()?),
    };
    if take_mark(rest, &['.', ',']) {
        *rest = rest.trim_start_matches(|c: char| c.is_ascii_digit());
    }
    (minute < 60 && second <= 60).then_some((hour, minute * 60 + second.min(59)))
}

/// The seconds in `05:30`, `0530` or `05`.
fn take_offset(rest: &mut &str) -> Option<i64> {
    let first = take_number(rest)?;
    let (hours, minutes) = match first.digits {
        4 => (first.value / 100, first.value % 100),
        _ if take_mark(rest, &[':']) => (first.value, take_number(rest)?.value),
        _ => (first.value, 0),
    };
    (hours < 24 && minutes < 60).then_some(hours * 3600 + minutes * 60)
}
