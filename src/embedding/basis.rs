//! All that a key's vector depends on, beside its own counts.

use serde::{Deserialize, Serialize};

use super::ColumnTotals;
use super::product::{Dense, PANEL, Sparse};
use super::weighing::{ROW_LENGTH, Shares, Weigher};
use crate::sketch::{Vectors, direction};

/// Rows are projected in batches of about this many entries, so that a panel is fetched once for many.
pub(super) const BATCH: usize = 1 << 20;

/// How much of its own row of the basis a key gets that is also a context.
const OWN_SHARE: f32 = 0.3;

/// What a key's vector is made from.
#[derive(Clone, Copy)]
pub struct KeyRow<'a> {
    /// Packed, as in [`Counts`](crate::sketch::Counts).
    pub counts: &'a [u8],
    /// Its column, if it is itself a context of other keys.
    pub column: Option<u16>,
}

/// It stays as it is between two fits, so a key whose counts have not changed keeps its vector.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Basis {
    pub(super) dimensions: usize,
    /// How many directions were fitted. A small corpus supports fewer than the vectors have dimensions.
    pub(super) rank: usize,
    pub(super) shares: Shares,
    /// A row for each context.
    pub(super) matrix: Dense,
    /// What all keys have in common, which is subtracted.
    pub(super) mean: Vec<f32>,
}

/// Adds up unit vectors in integers, so that their order does not matter.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Mean {
    sums: Vec<i64>,
    count: u64,
}

impl Mean {
    const UNIT: f32 = 65_536.0;

    pub fn new(dimensions: usize) -> Self {
        Self { sums: vec![0; dimensions], count: 0 }
    }

    pub fn push(&mut self, vector: &[f32]) {
        self.sums.iter_mut().zip(vector).for_each(|(sum, value)| *sum += i64::from((value * Self::UNIT) as i32));
        self.count += 1;
    }

    pub fn add(&mut self, other: &Self) {
        self.sums.iter_mut().zip(&other.sums).for_each(|(sum, other)| *sum += other);
        self.count += other.count;
    }

    /// A little short of the mean, so that keys that are all alike keep a vector.
    pub fn value(&self) -> Vec<f32> {
        self.sums.iter().map(|&sum| sum as f32 / Self::UNIT / (self.count + 1) as f32).collect()
    }
}

/// Scales to length 1, and tells whether that could be done. Eight sums side by side let the compiler use vectors
/// without changing their order.
fn normalize(values: &mut [f32]) -> bool {
    let mut squares = [0.0f32; 8];
    for part in values.as_chunks::<8>().0 {
        squares.iter_mut().zip(part).for_each(|(square, value)| *square += value * value);
    }
    let length = squares.iter().sum::<f32>().sqrt();
    if length > 0.0 {
        values.iter_mut().for_each(|value| *value /= length);
    }
    length > 0.0
}

impl Basis {
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// Whether it is a basis of these sizes.
    pub fn fits(&self, columns: usize, dimensions: usize) -> bool {
        (self.shares.columns(), self.matrix.rows()) == (columns, Some(columns))
            && (self.dimensions, self.mean.len()) == (dimensions, dimensions)
            && self.matrix.width() == dimensions.next_multiple_of(PANEL)
    }

    /// Visits the unit vector of each row of weights before the mean is subtracted, or `None` if it has none.
    ///
    /// A key that is a context too gets some of that context's own row of the basis. Words that occur together are then
    /// a little nearer, beside those that occur in the same places (Pennington, Socher and Manning 2014).
    pub(super) fn project(&self, rows: &Sparse, columns: &[Option<u16>], mut visit: impl FnMut(Option<&mut [f32]>)) {
        let width = self.matrix.width();
        let (mut vector, mut own) = (Vec::with_capacity(width), Vec::with_capacity(width));
        for (sums, column) in rows.product(&self.matrix).chunks_exact(width).zip(columns) {
            vector.clear();
            vector.extend(sums.iter().map(|&sum| sum as f32));
            let exists = normalize(&mut vector);
            if let Some(column) = column.filter(|_| exists) {
                own.clear();
                self.matrix.row(column.into()).for_each(|value| own.push(f32::from(value)));
                normalize(&mut own);
                vector.iter_mut().zip(&own).for_each(|(value, own)| *value += OWN_SHARE * own);
                normalize(&mut vector);
            }
            visit(exists.then_some(&mut vector[..self.dimensions]));
        }
    }

    fn for_each<'a>(&self, rows: impl Iterator<Item = KeyRow<'a>>, mut visit: impl FnMut(Option<&mut [f32]>)) {
        let (mut weigher, mut rows) = (Weigher::new(&self.shares), rows.peekable());
        while rows.peek().is_some() {
            let (mut batch, mut columns) = (Sparse::default(), Vec::new());
            while batch.entries() + batch.rows() * self.dimensions < BATCH
                && let Some(row) = rows.next()
            {
                weigher.push(row.counts, ROW_LENGTH, &mut batch);
                columns.push(row.column);
            }
            self.project(&batch, &columns, &mut visit);
        }
    }

    /// The vector of each row. It is all zeros for a key that has no context more often than chance would give.
    pub fn embed<'a>(&self, rows: impl Iterator<Item = KeyRow<'a>>) -> Vectors {
        let (mut vectors, mut bytes) = (Vectors::default(), vec![0; self.dimensions]);
        self.for_each(rows, |vector| {
            bytes.fill(0);
            if let Some(vector) = vector {
                vector.iter_mut().zip(&self.mean).for_each(|(value, mean)| *value -= mean);
                bytes.iter_mut().zip(direction(vector)).for_each(|(byte, value)| *byte = value);
            }
            vectors.push(&bytes);
        });
        vectors
    }

    /// The same directions, for the rows of one period. PMI and the mean are then the period's own, so the subjects and
    /// the style of its time do not move all its words alike.
    pub fn for_period<'a>(&self, totals: &ColumnTotals, rows: impl Iterator<Item = KeyRow<'a>>) -> Self {
        let (mut basis, mut mean) = (Self { shares: totals.shares(), ..self.clone() }, Mean::new(self.dimensions));
        basis.for_each(rows, |vector| vector.into_iter().for_each(|vector| mean.push(vector)));
        basis.mean = mean.value();
        basis
    }
}
