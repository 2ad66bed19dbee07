//! Which records of a replay by date need no copy, since their file has them in date order.
//!
//! Those are read from the file a second time. A record that is dated before an earlier one goes to the spool, and so does
//! the rest of a file from where it is plainly in no order.

use std::collections::BTreeMap;

use super::feed::{Piece, Whereabouts};
use crate::input::{Batch, Record};

/// How many files may stay open from one epoch to the next. Each has its buffers, and its codec's dictionary.
const MOST_OPEN: usize = 32;

/// Follows one input through the first pass.
pub struct InPlace {
    input: u32,
    /// The newest period so far; `None` once the rest goes to the spool.
    newest: Option<i64>,
    /// A later period is a mistake, and must not make all that follows it look late.
    last_plausible: i64,
    /// Whether the next record can join the last piece.
    is_joinable: bool,
    pieces: Vec<Piece>,
}

impl InPlace {
    /// With `copies`, it takes no record.
    pub fn new(input: u32, copies: bool, last_plausible: i64) -> Self {
        Self { input, newest: (!copies).then_some(i64::MIN), last_plausible, is_joinable: false, pieces: Vec::new() }
    }

    /// Looks at the periods of a batch before its records are offered.
    pub fn begin(&mut self, periods: &[i64]) {
        let steps_back = periods.windows(2).filter(|two| two[1] < two[0]).count();
        if steps_back >= 2 && steps_back * 8 > periods.len() {
            self.newest = None;
        }
        self.is_joinable = false;
    }

    /// Says that a record has been left out or spooled, so that no piece runs across it.
    pub fn interrupt(&mut self) {
        self.is_joinable = false;
    }

    /// Takes the record if it is in order.
    pub fn take(&mut self, stretch: u32, period: i64, batch: &Batch, record: &Record) -> bool {
        if self.newest.is_none_or(|newest| period < newest) || period > self.last_plausible {
            return false;
        }
        self.newest = Some(period);
        let bytes = (batch.text(record).len() + batch.label(record).len() + size_of::<Record>()) as u64;
        match self.pieces.last_mut() {
            Some(piece) if self.is_joinable && (piece.period, piece.stretch) == (period, stretch) => {
                (piece.records, piece.last_record, piece.bytes) =
                    (piece.records + 1, record.number, piece.bytes + bytes);
                piece.digest = piece.digest.wrapping_add(record.hash);
            }
            _ => self.pieces.push(Piece {
                period,
                input: self.input,
                stretch,
                records: 1,
                last_record: record.number,
                digest: record.hash,
                late: false,
                bytes,
                whereabouts: Whereabouts::Input { first: record.number, later: 0 },
            }),
        }
        self.is_joinable = true;
        true
    }

    pub fn finish(mut self) -> Vec<Piece> {
        for (piece, count) in self.pieces.iter_mut().rev().zip(0..) {
            if let Whereabouts::Input { later, .. } = &mut piece.whereabouts {
                *later = count;
            }
        }
        self.pieces
    }
}

/// Whether too many files would be open at once, as when each of a thousand authors has one for all the years.
pub fn keeps_too_many_open(pieces: &[Piece]) -> bool {
    let mut spans = BTreeMap::<u32, (i64, i64)>::new();
    for piece in pieces.iter().filter(|piece| matches!(piece.whereabouts, Whereabouts::Input { .. })) {
        spans.entry(piece.input).or_insert((piece.period, piece.period)).1 = piece.period;
    }
    let mut changes: Vec<(i64, isize)> =
        spans.into_values().flat_map(|(first, last)| [(first, 1), (last, -1)]).collect();
    changes.sort_unstable();
    let mut open = changes.into_iter().scan(0, |open, (_, change)| {
        *open += change;
        Some(*open)
    });
    open.any(|open| open > MOST_OPEN as isize)
}
