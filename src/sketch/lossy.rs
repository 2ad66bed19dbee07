//! The lossy counters of Van Durme and Lall (2011): reservoirs and the saturating walk, in packed rows.

use std::collections::HashMap;
use std::sync::Arc;

use super::slab::Slab;
use super::{Feature, Overflow, Pool, Sequence, Sums};

/// A counter that keeps little more than the sign of its sum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lossy {
    /// The number of ones in a uniform sample of this size from the stream of unit updates.
    Reservoir(u16),
    /// A sum that saturates at this many bits.
    Walk(u8),
}

impl Lossy {
    fn largest(self) -> i64 {
        match self {
            Self::Reservoir(size) => size.into(),
            Self::Walk(bits) => (1 << bits) - 1,
        }
    }

    fn counter_bits(self) -> usize {
        self.largest().ilog2() as usize + 1
    }

    /// The bytes of a key's counters, with the four of a reservoir's stream length.
    pub fn row_bytes(self, bits: usize) -> usize {
        (bits * self.counter_bits()).div_ceil(8) + if let Self::Reservoir(_) = self { 4 } else { 0 }
    }

    /// The state that stands for a sum of zero. Any above it gives a 1.
    fn origin(self) -> i64 {
        match self {
            Self::Reservoir(size) => i64::from(size) / 2,
            Self::Walk(bits) => 1 << (bits - 1),
        }
    }
}

/// How many of `m` unit updates after the first `n` a reservoir of size `k` is expected to accept.
pub fn expected_accepts(k: f64, n: f64, m: f64) -> f64 {
    k * libm::log1p(m / n)
}

/// The expected number of ones in a reservoir of size `k` that holds `s` of them and then accepts `u` more.
pub fn expected_ones(k: f64, s: f64, u: f64) -> f64 {
    k + (s - k) * libm::pow(1.0 - 1.0 / k, u)
}

/// Rounds up with a probability of the fraction, for a `coin` that is uniform below 1 and a `value` of at least 0.
#[inline]
fn round_by(value: f64, coin: f64) -> i64 {
    let whole = value as i64;
    whole.saturating_add(i64::from(coin < value - whole as f64))
}

/// Counters of `width` bits each, the lowest bit first.
struct Packed<'a> {
    bytes: &'a mut [u8],
    width: usize,
}

#[inline]
fn read(bytes: &[u8], width: usize, lane: usize) -> i64 {
    if width == 8 {
        return bytes[lane].into();
    }
    let window = bytes[lane * width / 8..].iter().take(3).rev().fold(0, |window, &byte| window << 8 | i64::from(byte));
    window >> (lane * width % 8) & ((1 << width) - 1)
}

impl Packed<'_> {
    #[inline]
    fn update(&mut self, lane: usize, change: impl FnOnce(i64) -> i64) {
        if self.width == 8 {
            self.bytes[lane] = change(self.bytes[lane].into()) as u8;
            return;
        }
        let old = read(self.bytes, self.width, lane);
        let flips = (old ^ change(old)) << (lane * self.width % 8);
        for (i, byte) in self.bytes[lane * self.width / 8..].iter_mut().take(self.width.div_ceil(8) + 1).enumerate() {
            *byte ^= (flips >> (8 * i)) as u8;
        }
    }

    /// Changes every counter in turn, given its value in `vector`. Eight counters fill whole bytes, so they are
    /// unpacked together.
    #[inline]
    fn update_all(&mut self, vector: &[i8], mut change: impl FnMut(i32, i8) -> i32) {
        let (width, mask) = (self.width, (1u32 << self.width) - 1);
        if width == 8 {
            return self
                .bytes
                .iter_mut()
                .zip(vector)
                .for_each(|(byte, &value)| *byte = change((*byte).into(), value) as u8);
        }
        for (bytes, values) in self.bytes.chunks_exact_mut(width).zip(vector.as_chunks::<8>().0) {
            let (mut old, mut new) = (bytes.iter().rev().fold(0, |word, &byte| word << 8 | u128::from(byte)), 0u128);
            for &value in values {
                new = new >> (width & 63)
                    | u128::from((change((old as u32 & mask) as i32, value) as u64) << (64 - width)) << 64;
                old >>= width & 63;
            }
            new >>= 128 - 8 * width;
            for byte in bytes {
                (*byte, new) = (new as u8, new >> 8);
            }
        }
    }
}

/// The rows of all keys. A reservoir's row ends in its stream length, which moves to a table once it needs 32 bits.
pub struct LossyRows {
    kind: Lossy,
    pool: Arc<Pool>,
    /// The share of the pool that is not zero.
    density: f64,
    rows: Slab<u8>,
    long_streams: HashMap<u32, u64>,
    vector: Vec<i8>,
}

impl LossyRows {
    pub fn new(kind: Lossy, pool: Arc<Pool>) -> Self {
        Self {
            kind,
            density: pool.values().iter().filter(|&&value| value != 0).count() as f64 / pool.values().len() as f64,
            rows: Slab::new(kind.row_bytes(pool.bits().get())),
            long_streams: HashMap::new(),
            vector: Vec::new(),
            pool,
        }
    }

    pub fn bytes(&self) -> usize {
        self.rows.bytes()
    }

    pub fn allocate(&mut self) -> u32 {
        let at = self.rows.allocate();
        let mut row = Packed { bytes: self.rows.get_mut(at), width: self.kind.counter_bits() };
        (0..self.pool.bits().get()).for_each(|lane| row.update(lane, |_| self.kind.origin()));
        at
    }

    fn stream_length(&self, at: u32) -> u64 {
        match (self.kind, self.rows.get(at).last_chunk().map(|bytes| u32::from_le_bytes(*bytes))) {
            (Lossy::Reservoir(_), Some(u32::MAX)) => self.long_streams.get(&at).copied().unwrap_or(u32::MAX.into()),
            (Lossy::Reservoir(_), Some(short)) => short.into(),
            _ => 0,
        }
    }

    fn set_stream_length(&mut self, at: u32, length: u64) {
        if let (Lossy::Reservoir(_), Some(bytes)) = (self.kind, self.rows.get_mut(at).last_chunk_mut()) {
            *bytes = u32::try_from(length).unwrap_or(u32::MAX).to_le_bytes();
            if length >= u64::from(u32::MAX) {
                self.long_streams.insert(at, length);
            }
        }
    }

    /// Adds one feature, in a time that does not depend on its weight.
    pub fn add(&mut self, at: u32, feature: Feature, weight: i64, coins: &mut Sequence) -> Result<(), Overflow> {
        let n = self.stream_length(at);
        self.vector.clear();
        self.pool.runs(feature).for_each(|run| self.vector.extend_from_slice(&run));
        let vector = &self.vector[..self.pool.bits().get()];
        let (largest, origin) = (self.kind.largest(), self.kind.origin());
        let mut row = Packed { bytes: self.rows.get_mut(at), width: self.kind.counter_bits() };
        let (k, m) = (largest as f64, weight.unsigned_abs() as f64);
        let next_n = n.checked_add(round_by(m * self.density, coins.unit()) as u64).ok_or(Overflow)?;
        let moved = |state: i64, value: i8| state.saturating_add(weight.saturating_mul(value.into()));

        if matches!(self.kind, Lossy::Walk(_)) || next_n < largest as u64 {
            // Until a reservoir is full it holds the sum itself, as the walk always does.
            let (step, largest) = (weight.clamp(-largest, largest) as i32, largest as i32);
            row.update_all(vector, |state, value| (state + step * i32::from(value)).clamp(0, largest));
        } else if n < largest as u64 {
            for (lane, &value) in vector.iter().enumerate() {
                let share = |state| (1.0 + moved(state - origin, value) as f64 / next_n as f64) / 2.0;
                row.update(lane, |state| round_by(k * share(state).clamp(0.0, 1.0), coins.unit()).min(largest));
            }
        } else {
            let accepts = expected_accepts(k, n as f64, m);
            let (whole, fraction) = (libm::floor(accepts), accepts - libm::floor(accepts));
            let kept = [whole, whole + 1.0].map(|u| 1.0 - expected_ones(k, 0.0, u) / k);
            let mut accept = |lane: usize, kept: f64, coin: f64| {
                let target = if (vector[lane] > 0) == (weight > 0) { k } else { 0.0 };
                if vector[lane] != 0 {
                    row.update(lane, |state| round_by(target + (state as f64 - target) * kept, coin).min(largest));
                }
            };
            if accepts < 0.2 {
                // Few lanes accept anything, so draw the gaps between those that do.
                let (mut lane, miss) = (0.0, libm::log1p(-accepts));
                loop {
                    lane += libm::floor(libm::log(coins.unit()) / miss);
                    if !(0.0..vector.len() as f64).contains(&lane) {
                        break;
                    }
                    accept(lane as usize, kept[1], coins.unit());
                    lane += 1.0;
                }
            } else {
                for lane in 0..vector.len() {
                    let word = coins.word();
                    let [first, second] = [word >> 32, word].map(|half| f64::from(half as u32) / 4_294_967_296.0);
                    accept(lane, kept[usize::from(first < fraction)], second);
                }
            }
        }
        self.set_stream_length(at, next_n);
        Ok(())
    }

    /// The counters less their origin, whose signs are the signature.
    pub fn leanings(&self, at: u32) -> Vec<i64> {
        let (row, width) = (self.rows.get(at), self.kind.counter_bits());
        (0..self.pool.bits().get()).map(|lane| read(row, width, lane) - self.kind.origin()).collect()
    }

    pub fn sums(&self, at: u32) -> Sums {
        Sums::Lossy { stream_length: self.stream_length(at), row: self.rows.get(at).to_vec() }
    }

    pub fn restore(&mut self, at: u32, stream_length: u64, row: &[u8]) {
        self.rows.get_mut(at).iter_mut().zip(row).for_each(|(byte, stored)| *byte = *stored);
        self.set_stream_length(at, stream_length);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::{Bits, Projection, Seed};

    fn rows(kind: Lossy) -> (LossyRows, Arc<Pool>) {
        let pool = Arc::new(Pool::new(Seed(0), Bits::default(), Projection::Sparse(0.5), 10_000));
        (LossyRows::new(kind, pool.clone()), pool)
    }

    #[test]
    fn rows_are_packed() {
        assert_eq!(Lossy::Reservoir(255).row_bytes(256), 260);
        assert_eq!(Lossy::Reservoir(31).row_bytes(256), 164);
        assert_eq!(Lossy::Walk(3).row_bytes(256), 96);
    }

    #[test]
    fn the_walk_of_every_width_is_a_saturating_sum() {
        for width in 2..=16 {
            let (mut rows, pool) = rows(Lossy::Walk(width));
            let (at, mut random, mut plain) = (rows.allocate(), Sequence::from_state(7), vec![0i64; 256]);
            for _ in 0..100 {
                let (feature, weight) = (Feature::from_hash(random.word()), random.below(1 << width) as i64 - 2);
                rows.add(at, feature, weight, &mut random).unwrap();
                for (sum, value) in plain.iter_mut().zip(pool.runs(feature).flatten()) {
                    *sum = (*sum + weight * i64::from(value)).clamp(-(1 << (width - 1)), (1 << (width - 1)) - 1);
                }
            }
            assert_eq!(rows.leanings(at), plain);
        }
    }

    #[test]
    fn a_reservoir_follows_its_heaviest_feature_past_32_bits() {
        let (mut rows, pool) = rows(Lossy::Reservoir(255));
        let (at, mut coins) = (rows.allocate(), Sequence::from_state(1));
        for (feature, weight) in [("a", 1000), ("b", 1 << 36), ("c", 1 << 50), ("a", 1000)] {
            rows.add(at, Feature::of(feature), weight, &mut coins).unwrap();
        }
        assert_eq!(rows.stream_length(at), 1000 + (1 << 35) + (1 << 49));
        let leanings = rows.leanings(at);
        assert!(pool.runs(Feature::of("c")).flatten().zip(leanings).all(|(v, l)| v == 0 || (v > 0) == (l > 0)));
    }
}
