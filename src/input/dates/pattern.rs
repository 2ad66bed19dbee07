//! Dates by a `strftime` pattern. Every field of the pattern has its effect, or the date is refused.

use jiff::civil::{Date, Weekday};
use jiff::fmt::strtime::{self, BrokenDownTime};
use jiff::tz::{Offset, TimeZoneDatabase};

use super::numbers::Unit;
use crate::input::error::quoted;

/// A pattern is good if it can read back the date that it writes.
pub fn check_pattern(pattern: &str) -> Result<(), String> {
    let moment = jiff::Timestamp::from_second(981_173_106).map_err(|error| error.to_string())?;
    let zone = TimeZoneDatabase::bundled().get("Europe/London").map_err(|error| error.to_string())?;
    let written = strtime::format(pattern, &moment.to_zoned_datetime(zone));
    if Unit::named(pattern).is_some() || written.is_ok_and(|written| seconds(&written, pattern, false).is_some()) {
        return Ok(());
    }
    Err(format!(
        "--time-format {} cannot read a date; it needs strftime fields from the year down, such as '%d/%m/%Y %H:%M'",
        quoted(pattern)
    ))
}

/// The first day of a week, a month or a year.
fn first_day(mut fields: BrokenDownTime) -> Option<Date> {
    let has_week = fields.iso_week().or(fields.monday_based_week()).or(fields.sunday_based_week()).is_some();
    if !has_week {
        return Date::new(fields.year()?, fields.month().unwrap_or(1), 1).ok().filter(|_| fields.weekday().is_none());
    } else if fields.weekday().is_none() && fields.monday_based_week().or(fields.sunday_based_week()) == Some(0) {
        return Date::new(fields.year()?, 1, 1).ok();
    }
    let first = if fields.sunday_based_week().is_some() { Weekday::Sunday } else { Weekday::Monday };
    fields.set_weekday(fields.weekday().or(Some(first)));
    if fields.iso_week().is_some() {
        fields.set_iso_week_year(fields.iso_week_year().or(fields.year())).ok()?;
    }
    fields.to_date().ok()
}

/// Format 1 ignored weeks and the names of zones, and took `24` for a year of four digits.
pub fn seconds(text: &str, pattern: &str, is_format_1: bool) -> Option<i64> {
    let fields = strtime::parse(pattern, text).ok()?;
    if let Some(moment) = fields.timestamp() {
        return Some(moment.as_second());
    }
    let (time, offset) = (fields.to_time().ok()?.with().subsec_nanosecond(0).build().ok()?, fields.offset());
    let zone = match fields.iana_time_zone().filter(|_| offset.is_none() && !is_format_1) {
        Some(name) => TimeZoneDatabase::bundled().get(name).ok()?,
        None => offset.unwrap_or(Offset::UTC).to_time_zone(),
    };
    let date = match fields.to_date() {
        Ok(date) => date,
        Err(_) if fields.day().is_some() => return None,
        Err(_) if is_format_1 => Date::new(fields.year()?, fields.month().unwrap_or(1), 1).ok()?,
        Err(_) if fields.day_of_year().is_some() => return None,
        Err(_) => first_day(fields)?,
    };
    if date.year() < 100 && !is_format_1 && !text.contains(&format!("{:04}", date.year())) {
        return None;
    }
    Some(zone.to_timestamp(date.to_datetime(time)).ok()?.as_second())
}
