//! Dates that are plain numbers: a year, a date without marks, or Unix time.
//!
//! A number does not say its unit. The first one of a column must tell it by its size, and the others follow. So a column
//! of milliseconds keeps its dates near 1970, whose numbers would pass for seconds.

use super::{Doubt, day};
use crate::input::decimal;

/// Unix time tells its unit if it lies from 3 to 317 years off 1970. The ranges of the units are then far apart.
const TELLING_SECONDS: std::ops::Range<u64> = 100_000_000..10_000_000_000;
const UNITS: [(&str, i64); 4] =
    [("seconds", 1), ("milliseconds", 1000), ("microseconds", 1_000_000), ("nanoseconds", 1_000_000_000)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Such as `1790` and `20240305`.
    Calendar,
    /// Unix time, with this many in a second.
    Unix(i64),
}

impl Unit {
    pub fn named(name: &str) -> Option<Self> {
        UNITS.iter().find(|(known, _)| *known == name).map(|(_, per_second)| Self::Unix(*per_second))
    }

    pub fn seconds(self, number: i64) -> Option<i64> {
        match self {
            Self::Calendar => calendar(number),
            Self::Unix(per_second) => Some(number.div_euclid(per_second)),
        }
    }

    fn by_size(number: i64) -> Option<Self> {
        let tells = |per_second: &i64| TELLING_SECONDS.contains(&(number / per_second).unsigned_abs());
        UNITS.map(|(_, per_second)| per_second).into_iter().find(tells).map(Self::Unix)
    }
}

/// The number without its fraction, which gives the second in which a moment lies and not the nearest.
pub fn whole(text: &str) -> Option<i64> {
    text.parse().ok().or_else(|| {
        let number = decimal::parse(text, 0).ok()?;
        let whole = text.split(['.', ',']).next().and_then(|whole| whole.parse().ok());
        Some(whole.filter(|_| !text.contains(['e', 'E'])).unwrap_or(number.value))
    })
}

fn calendar(number: i64) -> Option<i64> {
    let packed = |date: i64, clock: i64| {
        let (hour, minute, second) = (clock / 10_000, clock / 100 % 100, clock % 100);
        let midnight = day(date / 10_000, date / 100 % 100, date % 100)?;
        (hour < 24 && minute < 60 && second < 60).then_some(midnight + hour * 3600 + minute * 60 + second)
    };
    match number {
        1000..=2999 => day(number, 1, 1),
        10_000_101..=21_001_231 => packed(number, 0),
        190_001_010_000..=210_012_312_359 => packed(number / 10_000, number % 10_000 * 100),
        19_000_101_000_000..=21_001_231_235_959 => packed(number / 1_000_000, number % 1_000_000),
        _ => None,
    }
}

/// Format 1 judged each number by its own size.
fn as_in_format_1(number: i64) -> Result<i64, Doubt> {
    let per_second = match number.unsigned_abs() {
        20_000..=60_000 if number > 0 => return Err(Doubt::SpreadsheetDays),
        ..100_000_000_000 => 1,
        100_000_000_000..100_000_000_000_000 => 1000,
        100_000_000_000_000..100_000_000_000_000_000 => 1_000_000,
        _ => 1_000_000_000,
    };
    Ok(calendar(number).unwrap_or(number.div_euclid(per_second)))
}

fn first_unit(number: i64) -> Result<Unit, Doubt> {
    match number {
        _ if calendar(number).is_some() => Ok(Unit::Calendar),
        20_000..=60_000 => Err(Doubt::SpreadsheetDays),
        100_000..=999_999 => Err(Doubt::Digits("%Y%m")),
        10_000_000..=99_999_999 | 19_000_000_000_000..=21_001_231_235_959 => Err(Doubt::NotADate),
        1_900_010_100..=2_100_123_123 if calendar(number * 100).is_some() => Err(Doubt::Digits("%Y%m%d%H")),
        _ => Unit::by_size(number).ok_or(Doubt::UnknownUnit),
    }
}

/// `number` is the whole part of `text`.
pub fn seconds(text: &str, number: i64, unit: &mut Option<Unit>, is_format_1: bool) -> Result<i64, Doubt> {
    // `2024.03` and `3.2024` are months, and no count of seconds.
    if (0..10_000).contains(&number) && decimal::parse(text, 0).is_ok_and(|exact| exact.rounded) {
        return Err(Doubt::NotADate);
    } else if is_format_1 {
        *unit = unit.or(first_unit(number).ok());
        return as_in_format_1(number);
    } else if number == 0 && *unit != Some(Unit::Calendar) {
        return Ok(0);
    }
    let column = match *unit {
        Some(known) => known,
        None => *unit.insert(first_unit(number)?),
    };
    match (column, column.seconds(number)) {
        (Unit::Calendar, None) if number < 100_000_000_000 && Unit::by_size(number).is_some() => Err(Doubt::MixedUnits),
        (Unit::Unix(_), Some(seconds)) if seconds.unsigned_abs() >= TELLING_SECONDS.end => Err(Doubt::MixedUnits),
        (_, seconds) => seconds.ok_or(Doubt::NotADate),
    }
}
