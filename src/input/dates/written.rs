//! The forms of dates that no standard fixes, such as `March 5th, 2024 at 2:07 PM` and `25.12.2024`.

use super::{Doubt, day, full_year};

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

/// Format 1 took every short year as POSIX does, and `2024-005` for May.
pub fn seconds(text: &str, is_format_1: bool) -> Result<i64, Doubt> {
    let mut date = Written::scan(text).ok_or(Doubt::NotADate)?;
    if !is_format_1 && date.numbers.iter().any(|number| number.digits == 3) {
        return Err(Doubt::NotADate);
    }
    date.is_mail &= !is_format_1 && !text.trim_start().get(..3).is_some_and(|start| start.contains('-'));
    date.seconds()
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
    /// Whether it has a clock and a zone, as the dates of RFC 2822 do, in which the years from 50 are of the 1900s.
    is_mail: bool,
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
        date.is_mail = has_zone && date.clock.is_some();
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
            (Some(month), [date, year]) if self.is_mail && (50..100).contains(&year.value) => {
                (1900 + year.value, month, date.value)
            }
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
