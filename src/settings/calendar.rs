//! Calendar periods in UTC, numbered so that neighbours differ by one.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::{CalendarUnit, Interval};

const DAY: i64 = 86_400;
/// 1970 began on a Thursday, and weeks begin on Mondays.
const WEEK_START: i64 = 3;

fn civil(seconds: i64) -> DateTime {
    let seconds = seconds.clamp(Timestamp::MIN.as_second(), Timestamp::MAX.as_second());
    Offset::UTC.to_datetime(Timestamp::from_second(seconds).unwrap_or_default())
}

impl CalendarUnit {
    /// The period that holds this Unix time.
    pub fn period(self, seconds: i64) -> i64 {
        match self {
            Self::Hour => seconds.div_euclid(3600),
            Self::Day => seconds.div_euclid(DAY),
            Self::Week => (seconds.div_euclid(DAY) + WEEK_START).div_euclid(7),
            Self::Month => i64::from(civil(seconds).year()) * 12 + i64::from(civil(seconds).month()) - 1,
            Self::Quarter => Self::Month.period(seconds).div_euclid(3),
            Self::Year => civil(seconds).year().into(),
            Self::Decade => Self::Year.period(seconds).div_euclid(10),
        }
    }

    /// The period's name, as in ISO 8601 where that has one.
    pub fn label(self, period: i64) -> String {
        match self {
            Self::Hour => civil(period * 3600).strftime("%Y-%m-%dT%H").to_string(),
            Self::Day => civil(period * DAY).date().to_string(),
            Self::Week => {
                let week = civil((period * 7 - WEEK_START) * DAY).date().iso_week_date();
                format!("{:04}-W{:02}", week.year(), week.week())
            }
            Self::Month => format!("{:04}-{:02}", period.div_euclid(12), period.rem_euclid(12) + 1),
            Self::Quarter => format!("{:04}-Q{}", period.div_euclid(4), period.rem_euclid(4) + 1),
            Self::Year => format!("{period:04}"),
            Self::Decade => format!("{:04}s", period * 10),
        }
    }
}

impl Interval {
    fn millis(self) -> i64 {
        (self.0.as_millis() as i64).max(1)
    }

    /// The number of whole intervals from 1970 to this Unix time in milliseconds.
    pub fn period(self, millis: i64) -> i64 {
        millis.div_euclid(self.millis())
    }

    pub fn start(self, period: i64) -> i64 {
        period.saturating_mul(self.millis())
    }

    pub fn label(self, period: i64) -> String {
        Timestamp::from_millisecond(self.start(period)).unwrap_or_default().to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::CalendarUnit::*;

    #[test]
    fn periods_have_their_iso_names() {
        // 2021-01-03T23:30:00Z, the Sunday that ends week 53 of 2020, and 1790-01-08.
        let labels = [Hour, Day, Week, Month, Year].map(|unit| unit.label(unit.period(1_609_716_600)));
        assert_eq!(labels, ["2021-01-03T23", "2021-01-03", "2020-W53", "2021-01", "2021"]);
        // The last second of 1999, and the first of 2000.
        let names = |seconds| [Quarter, Decade].map(|unit| unit.label(unit.period(seconds)));
        assert_eq!([names(946_684_799), names(946_684_800)], [["1999-Q4", "1990s"], ["2000-Q1", "2000s"]]);
        assert_eq!(Week.label(Week.period(1_609_716_600 + 1800)), "2021-W01");
        assert_eq!([Day, Month].map(|unit| unit.label(unit.period(-5_679_590_400))), ["1790-01-08", "1790-01"]);
    }
}
