//! From a row of counts to a row of weights of a given length.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::product::Sparse;
use crate::sketch::count_entries;

/// Logarithms are to base 2, in this many parts of one.
const LOG_UNIT: f64 = 256.0;
/// The contexts' totals are raised to this power. Without that, a rare context would get a high PMI by chance alone
/// (Levy, Goldberg and Dagan 2015).
const SMOOTHING: f64 = 0.75;
/// The logarithm of the share of a context that had never been seen. No count gives it a positive PMI.
const UNSEEN: i32 = 1 << 20;
/// Half a bit. The many contexts that a key has only a little more often than chance cost time and tell nothing.
const LEAST_PMI: i32 = 128;
/// The length of a row of weights. With 15 bits for the other side, a dot product stays well within 32.
pub const ROW_LENGTH: f32 = 4096.0;

/// The logarithm of each number from 1 to 2, in 1,024 steps.
static FRACTIONS: LazyLock<[i16; 1024]> =
    LazyLock::new(|| std::array::from_fn(|step| libm::round(LOG_UNIT * libm::log2(1.0 + step as f64 / 1024.0)) as i16));

/// The logarithm of a positive number, from the bits of the nearest float.
#[inline(always)]
fn log(number: i64, fractions: &[i16; 1024]) -> i32 {
    let bits = (number as f32).to_bits();
    ((bits >> 23) as i32 - 127) * LOG_UNIT as i32 + i32::from(fractions[(bits >> 13) as usize % 1024])
}

/// How often each context was seen, with any key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ColumnTotals(Vec<i64>);

impl ColumnTotals {
    pub fn new(columns: usize) -> Self {
        Self(vec![0; columns])
    }

    pub fn add_row(&mut self, packed: &[u8]) {
        for (column, count) in count_entries(packed) {
            if let Some(total) = self.0.get_mut(usize::from(column)) {
                *total = total.saturating_add(count.max(0));
            }
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(total, &other)| *total = total.saturating_add(other));
    }

    pub(super) fn shares(&self) -> Shares {
        let smoothed: Vec<f64> = self.0.iter().map(|&total| libm::pow(total as f64, SMOOTHING)).collect();
        let all: f64 = smoothed.iter().sum();
        let log = |&total: &f64| libm::round(LOG_UNIT * libm::log2(total / all)) as i32;
        Shares(smoothed.iter().map(|total| if *total > 0.0 { log(total) } else { UNSEEN }).collect())
    }
}

/// The logarithm of each context's share of all counts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shares(Vec<i32>);

impl Shares {
    pub fn columns(&self) -> usize {
        self.0.len()
    }

    pub fn seen(&self) -> usize {
        self.0.iter().filter(|&&share| share != UNSEEN).count()
    }
}

/// Buffers that are kept from one row to the next.
pub struct Weigher<'a> {
    shares: &'a Shares,
    columns: Vec<u16>,
    logs: Vec<i32>,
    strengths: Vec<i32>,
    weights: Vec<i16>,
}

impl<'a> Weigher<'a> {
    pub fn new(shares: &'a Shares) -> Self {
        let (columns, logs, strengths, weights) = Default::default();
        Self { shares, columns, logs, strengths, weights }
    }

    /// Appends a row with the contexts that the key has clearly more often than chance, scaled to `length`.
    ///
    /// A weight is the PMI to the power of 1.5. Most entries of a row are slight and are noise, and the power lets the
    /// telling ones outweigh them.
    pub fn push(&mut self, packed: &[u8], length: f32, rows: &mut Sparse) {
        let (fractions, mut total, mut len) = (&*FRACTIONS, 0i64, 0);
        // An entry takes at least two bytes.
        self.columns.resize(self.columns.len().max(packed.len() / 2), 0);
        self.logs.resize(self.columns.len(), 0);
        for (column, count) in count_entries(packed).filter(|entry| entry.1 > 0) {
            total = total.saturating_add(count);
            let share = self.shares.0.get(usize::from(column)).unwrap_or(&UNSEEN);
            (self.columns[len], self.logs[len]) = (column, log(count, fractions) - share);
            len += 1;
        }
        let (whole, mut kept) = (log(total.max(1), fractions), 0);
        for at in 0..len {
            (self.columns[kept], self.logs[kept]) = (self.columns[at], self.logs[at] - whole);
            kept += usize::from(self.logs[kept] > LEAST_PMI);
        }
        self.strengths.clear();
        self.strengths.extend(self.logs[..kept].iter().map(|&pmi| (pmi as f32 * (pmi as f32).sqrt()) as i32));
        let squares: u64 = self.strengths.iter().map(|&strength| u64::from(strength as u32).pow(2)).sum();
        let scale = length / (squares.max(1) as f32).sqrt();
        self.weights.clear();
        self.weights.extend(self.strengths.iter().map(|&strength| (strength as f32 * scale + 0.5) as i16));
        rows.push_row(&self.columns[..kept], &self.weights);
    }
}
