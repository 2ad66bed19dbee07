//! How often each key was seen with each [context](super::Contexts).
//!
//! A row is packed at about two bytes for each context that it has. Adding to a packed row would rewrite it, so new
//! contexts are appended behind it as they come, and are sorted in when they have grown as long as the row.

use std::hint::select_unpredictable;

use super::{Decay, Overflow, Term, prefetch, unpack};

/// In the appended part, this says that a column and a weight other than 1 follow.
const ESCAPE: [u8; 2] = [0xff; 2];

/// Few columns come twice among so few, so sorting in a shorter appended part would save no room.
const LEAST_APPENDED: usize = 1024;

/// The counts that are not zero, by rising column. Each is the step from the last column and the zigzag-coded count,
/// both in LEB128.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Counts(pub Vec<u8>);

#[inline(always)]
fn put_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline(always)]
fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let (mut number, mut shift) = (0, 0);
    loop {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f).wrapping_shl(shift);
        if byte < 0x80 {
            return Some(number);
        }
        shift += 7;
    }
}

/// The step and the coded count of the next entry.
#[inline(always)]
fn take_entry(bytes: &mut &[u8]) -> Option<(u16, u64)> {
    // Nearly all entries have a count of one byte and a step of one or two. Which of the two cannot be foreseen, so it
    // is not branched on.
    if let Some(&[first, second, third]) = bytes.first_chunk() {
        let is_long = first >= 0x80;
        let (high, count) = select_unpredictable(is_long, (second, third), (0, second));
        if high | count < 0x80 {
            *bytes = &bytes[2 + usize::from(is_long)..];
            return Some((u16::from(first & 0x7f) | u16::from(high) << 7, count.into()));
        }
    }
    Some((take_number(bytes)? as u16, take_number(bytes)?))
}

#[inline(always)]
fn put_entry(step: u16, count: i64, out: &mut Vec<u8>) {
    let coded = (count << 1 ^ count >> 63) as u64;
    if step < 1 << 14 && coded < 0x80 {
        let (is_long, step, coded) = (step >= 0x80, u32::from(step), coded as u32);
        let bytes = select_unpredictable(is_long, step & 0x7f | 0x80 | step >> 7 << 8 | coded << 16, step | coded << 8);
        out.extend_from_slice(&bytes.to_le_bytes());
        out.truncate(out.len() - 2 + usize::from(is_long));
    } else {
        put_number(step.into(), out);
        put_number(coded, out);
    }
}

/// The columns and counts of a packed row.
#[inline(always)]
pub fn entries(mut packed: &[u8]) -> impl Iterator<Item = (u16, i64)> {
    let mut column = 0u16;
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let (step, count) = take_entry(&mut packed)?;
            column = column.wrapping_add(step);
            Some((column, (count >> 1) as i64 ^ -((count & 1) as i64)))
        },
    )
}

impl Counts {
    /// The entries come by rising column.
    pub fn of(entries: impl Iterator<Item = (u16, i64)>) -> Self {
        let (mut packed, mut before) = (Vec::new(), 0);
        for (column, count) in entries.filter(|entry| entry.1 != 0) {
            put_entry(column.wrapping_sub(std::mem::replace(&mut before, column)), count, &mut packed);
        }
        Self(packed)
    }

    pub fn decayed(packed: &[u8], decay: Decay) -> Self {
        Self::of(entries(packed).map(|(column, count)| (column, decay.apply(count))))
    }

    /// What has been added to `earlier` to make these.
    pub fn since(&self, earlier: &Self) -> Self {
        let mut both: Vec<(u16, i64)> = entries(&self.0).collect();
        both.extend(entries(&earlier.0).map(|(column, count)| (column, count.saturating_neg())));
        both.sort_by_key(|entry| entry.0);
        let total = |same: &[(u16, i64)]| same.iter().fold(0i64, |sum, entry| sum.saturating_add(entry.1));
        Self::of(both.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, total(same))))
    }
}

#[derive(Default)]
struct Row {
    bytes: Vec<u8>,
    /// Where the appended part begins.
    packed: usize,
}

impl Row {
    /// Sorting in costs the length of the row, so it waits until as much has been appended.
    fn is_due(&self) -> bool {
        self.bytes.len() - self.packed >= self.packed.max(LEAST_APPENDED)
    }
}

/// The rows of one worker's keys.
pub struct CountRows {
    rows: Vec<Row>,
    free: Vec<u32>,
    /// The fraction bits of a count.
    shift: u32,
    /// One row unpacked, with a bit for each column that is in use. Both are all zeros between calls.
    sums: Box<[i64; 1 << 16]>,
    used: Box<[u64; 1 << 10]>,
    /// The words of `used` that a row can reach.
    used_words: usize,
    repacked: Vec<u8>,
}

impl CountRows {
    pub fn new(columns: usize, shift: u32) -> Self {
        let (sums, used) = (bytemuck::zeroed_box(), bytemuck::zeroed_box());
        let (rows, free, repacked) = Default::default();
        Self { rows, free, shift, sums, used, used_words: columns.div_ceil(64), repacked }
    }

    pub fn allocate(&mut self) -> u32 {
        self.free.pop().unwrap_or_else(|| {
            self.rows.push(Row::default());
            self.rows.len() as u32 - 1
        })
    }

    pub fn release(&mut self, at: u32) {
        self.rows[at as usize] = Row::default();
        self.free.push(at);
    }

    pub fn bytes(&self) -> usize {
        self.rows.iter().map(|row| row.bytes.capacity()).sum()
    }

    /// The row as of the last [`consolidate`](Self::consolidate).
    pub fn get(&self, at: u32) -> &[u8] {
        let row = &self.rows[at as usize];
        &row.bytes[..row.packed]
    }

    #[inline(always)]
    pub fn prefetch_head(&self, at: u32) {
        prefetch(std::slice::from_ref(&self.rows[at as usize]));
    }

    #[inline(always)]
    pub fn prefetch_end(&mut self, at: u32) {
        prefetch(self.rows[at as usize].bytes.spare_capacity_mut().get(..1).unwrap_or_default());
    }

    /// The terms' features are [columns](super::Feature::of_column).
    #[inline(always)]
    pub fn add(&mut self, at: u32, terms: &[Term]) -> Result<(), Overflow> {
        let bytes = &self.rows[at as usize].bytes;
        if bytes.capacity() - bytes.len() < 2 * terms.len() {
            self.make_room(at, 2 * terms.len())?;
        }
        let bytes = &mut self.rows[at as usize].bytes;
        if terms.iter().all(|&term| term as u16 == 1) {
            terms.iter().for_each(|&term| bytes.extend_from_slice(&((term >> 16) as u16).to_le_bytes()));
            return Ok(());
        }
        for (feature, weight) in unpack(terms) {
            bytes.extend(ESCAPE.into_iter().chain(feature.column().to_le_bytes()).chain(weight.to_le_bytes()));
        }
        // These are longer than was made room for, so the vector may have grown by itself.
        if self.rows[at as usize].is_due() { self.repack(at, &[]) } else { Ok(()) }
    }

    #[cold]
    fn make_room(&mut self, at: u32, wanted: usize) -> Result<(), Overflow> {
        if self.rows[at as usize].is_due() {
            self.repack(at, &[])?;
        }
        let bytes = &mut self.rows[at as usize].bytes;
        if bytes.capacity() - bytes.len() < wanted {
            bytes.reserve_exact(wanted + bytes.len() / 3 + 8);
        }
        Ok(())
    }

    /// Adds a stored row.
    pub fn absorb(&mut self, at: u32, counts: &Counts) -> Result<(), Overflow> {
        self.repack(at, &counts.0)
    }

    /// Sorts in the appended part, and `more`.
    fn repack(&mut self, at: u32, more: &[u8]) -> Result<(), Overflow> {
        let (row, sums, used) = (&mut self.rows[at as usize], &mut *self.sums, &mut *self.used);
        if row.packed == row.bytes.len() && more.is_empty() {
            return Ok(());
        }
        let ((packed, mut appended), mut overflows) = (row.bytes.split_at(row.packed), false);
        let mut add = |column: u16, count: i64| {
            let (sum, overflow) = sums[usize::from(column)].overflowing_add(count);
            (sums[usize::from(column)], overflows) = (sum, overflows | overflow);
            used[usize::from(column / 64)] |= 1 << (column % 64);
        };
        entries(packed).for_each(|(column, count)| add(column, count));
        entries(more).for_each(|(column, count)| add(column, count));
        while let Some((&column, rest)) = appended.split_first_chunk() {
            appended = rest;
            if column != ESCAPE {
                add(u16::from_le_bytes(column), 1 << self.shift);
            } else if let Some((&[low, high, ref weight @ ..], rest)) = appended.split_first_chunk::<10>() {
                let count = i64::from_le_bytes(*weight).checked_mul(1 << self.shift).ok_or(Overflow)?;
                add(u16::from_le_bytes([low, high]), count);
                appended = rest;
            }
        }
        let (mut repacked, mut before) = (std::mem::take(&mut self.repacked), 0);
        repacked.clear();
        for (part, words) in used[..self.used_words].chunks_mut(64).enumerate() {
            let mut in_use = words.iter().rev().fold(0u64, |bits, &word| bits << 1 | u64::from(word != 0));
            while in_use != 0 {
                let at = in_use.trailing_zeros() as usize;
                in_use &= in_use - 1;
                let mut word = std::mem::take(&mut words[at]);
                while word != 0 {
                    let column = ((part * 64 + at) * 64) as u16 + word.trailing_zeros() as u16;
                    word &= word - 1;
                    let count = std::mem::take(&mut sums[usize::from(column)]);
                    if count != 0 {
                        put_entry(column - std::mem::replace(&mut before, column), count, &mut repacked);
                    }
                }
            }
        }
        self.repacked = repacked;
        row.bytes.clear();
        row.bytes.reserve_exact(self.repacked.len());
        row.bytes.extend_from_slice(&self.repacked);
        row.packed = row.bytes.len();
        if overflows { Err(Overflow) } else { Ok(()) }
    }

    pub fn consolidate(&mut self) -> Result<(), Overflow> {
        (0..self.rows.len() as u32).try_for_each(|at| self.repack(at, &[]))
    }

    /// A count that rounds to zero leaves the row, so a row holds only what is recent.
    pub fn decay(&mut self, at: u32, decay: Decay) -> Result<(), Overflow> {
        self.repack(at, &[])?;
        let Counts(bytes) = Counts::decayed(self.get(at), decay);
        self.rows[at as usize] = Row { packed: bytes.len(), bytes };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::sketch::{Feature, Sequence, Terms};

    #[test]
    fn rows_hold_what_a_map_would() {
        let (mut random, mut rows) = (Sequence::from_state(5), CountRows::new(65_535, 8));
        let mut maps = vec![BTreeMap::<u16, i64>::new(); 4];
        (0..4).for_each(|at| assert_eq!(rows.allocate(), at));
        for step in 0..30_000 {
            let (at, mut terms) = (random.below(4), Terms::default());
            for _ in 0..random.below(9) {
                let column = 65_534 - random.below(16 << (4 * at)).min(65_534) as u16;
                let weight =
                    if at % 2 == 0 && random.below(9) == 0 { random.below(1 << 20) as i64 - 99_999 } else { 1 };
                terms.push(Feature::of_column(column), weight);
                *maps[at].entry(column).or_default() += weight << 8;
            }
            rows.add(at as u32, &terms.0).unwrap();
            if step % 7000 == 0 {
                rows.decay(at as u32, Decay::new(0.25, 1)).unwrap();
                maps[at].values_mut().for_each(|count| *count /= 4);
            }
        }
        rows.consolidate().unwrap();
        for (at, map) in (0..).zip(maps) {
            assert!(entries(rows.get(at)).eq(map.into_iter().filter(|entry| entry.1 != 0)));
            let before = Counts(rows.get(at).to_vec());
            rows.absorb(at, &before).unwrap();
            assert_eq!(Counts(rows.get(at).to_vec()).since(&before), before);
        }
    }

    #[test]
    fn a_row_stays_bounded_and_never_wraps() {
        let mut rows = CountRows::new(64, 0);
        let at = rows.allocate();
        for weight in [1, 3].into_iter().flat_map(|weight| [weight; 50_000]) {
            rows.add(at, &[Terms::small(Feature::of_column(7), weight)]).unwrap();
            assert!(rows.bytes() < 4 * LEAST_APPENDED);
        }
        assert_eq!(rows.absorb(at, &Counts::of([(7, i64::MAX)].into_iter())), Err(Overflow));
    }
}
