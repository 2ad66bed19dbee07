//! Dates that lie too far beyond the rest of a stream to be believed.
//!
//! Time never goes back. So one record with a slip in its year would close the open epoch, decay every sum to nothing and
//! make all later records late. Such a record is treated as a bad one instead.

use std::collections::BTreeMap;

use crate::settings::CalendarUnit;

const YEAR: i64 = 366 * 86_400;
/// With long periods, a gap of a few is nothing unusual.
const LEAST_FAR_PERIODS: i64 = 10;
/// In a replay, what lies beyond a wide gap is believed if it is more than one record in this many.
const RARE: u64 = 100;

#[derive(Clone, Copy, Debug)]
pub struct Calendar {
    pub unit: CalendarUnit,
    /// The clock that all workers go by, in Unix milliseconds.
    pub now: i64,
}

/// The first and the last period of the records that are believed.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub first: i64,
    pub last: i64,
}

impl Extent {
    pub fn of(first: Option<i64>, reached: Option<i64>) -> Option<Self> {
        reached.map(|last| Self { first: first.unwrap_or(last), last })
    }
}

impl Calendar {
    fn periods_in_a_year(self) -> i64 {
        self.unit.period(YEAR) - self.unit.period(0)
    }

    /// Whether a period is more than a year ahead of the clock.
    pub fn is_future(self, period: i64) -> bool {
        period > self.unit.period(self.now / 1000 + YEAR)
    }

    /// Whether a period follows the rest by more than a year, and either by more than those span or beyond the clock.
    pub fn is_far(self, rest: Extent, period: i64) -> bool {
        let gap = period.saturating_sub(rest.last);
        gap > self.periods_in_a_year().max(1)
            && (gap > (rest.last - rest.first).max(LEAST_FAR_PERIODS)
                || self.is_future(period) && !self.is_future(rest.last))
    }

    /// The period from which new records are bad, if any are. `counts` has the new records by period, and `earlier` is
    /// the number of those before them.
    pub fn horizon(self, mut rest: Option<Extent>, mut earlier: u64, counts: &BTreeMap<i64, u64>) -> Option<i64> {
        let all: u64 = counts.values().sum();
        let mut left = all;
        for (&period, &count) in counts {
            let is_few = left * RARE <= all || self.is_future(period) && left < earlier;
            if is_few && rest.is_some_and(|rest| self.is_far(rest, period)) {
                return Some(period);
            }
            rest =
                Some(rest.map_or(Extent { first: period, last: period }, |rest| Extent {
                    last: rest.last.max(period),
                    ..rest
                }));
            (left, earlier) = (left - count, earlier + count);
        }
        None
    }

    /// Why a record of this period is bad.
    pub fn cause(self, period: i64) -> String {
        format!("its date, in {}, lies far beyond the rest of the stream", self.unit.label(period))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_few_records_beyond_a_wide_gap_are_bad() {
        let calendar = Calendar { unit: CalendarUnit::Year, now: 1_700_000_000_000 };
        let horizon =
            |rest, earlier, counts: &[(i64, u64)]| calendar.horizon(rest, earlier, &counts.iter().copied().collect());
        assert_eq!(horizon(None, 0, &[(1987, 500), (2019, 2), (2999, 1)]), Some(2019));
        assert_eq!(horizon(None, 0, &[(1987, 500), (2019, 40), (2999, 9)]), Some(2999));
        // An archive with gaps, a run that goes on after a long pause, a slip into the past, and made-up dates.
        assert_eq!(horizon(None, 0, &[(1790, 500), (1900, 500), (2000, 1)]), None);
        assert_eq!(horizon(Extent::of(None, Some(1987)), 9000, &[(2020, 3)]), None);
        assert_eq!(horizon(None, 0, &[(1, 1), (2020, 500)]), None);
        assert_eq!(horizon(None, 0, &[(3000, 50), (3005, 5)]), None);
        assert_eq!(horizon(Extent::of(Some(1790), Some(2023)), 9000, &[(2032, 1)]), Some(2032));
    }
}
