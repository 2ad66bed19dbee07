//! All workers fit a basis together, by randomized subspace iteration (Halko, Martinsson and Tropp 2011).
//!
//! Let `A` be the weighted rows of the commonest keys, and `X` some directions among the contexts. A round replaces `X`
//! by `AᵀAX` and makes that orthonormal, which turns it towards the directions in which the rows differ most. Each
//! worker has the rows of its own keys, so `AX` needs no exchange. The parts of `AᵀAX` are added up by slices of
//! contexts, a slice for each worker, and the finished slices go to all.

use std::ops::Range;

use super::basis::{BATCH, Mean};
use super::product::{Dense, PANEL, Sparse, span};
use super::small::{COLUMN_LENGTH, Matrix, nearest_rotation, rounded, whitening};
use super::weighing::{ROW_LENGTH, Shares, Weigher};
use super::{Basis, ColumnTotals, KeyRow};
use crate::search::Collective;
use crate::sketch::{Seed, Sequence};

/// Dense matrices are multiplied this many rows at a time.
const DENSE_ROWS: usize = 2048;
/// The rounds from random directions, and from those of a former basis. More add little to the scores.
const COLD_ROUNDS: usize = 4;
const WARM_ROUNDS: usize = 2;
/// A corpus that supports this many directions has its directions divided in full.
const WELL_SUPPORTED: f64 = 256.0;

/// One worker's share of the rows that a basis is fitted to.
pub struct Sample {
    shares: Shares,
    /// Each with the keys' own columns.
    blocks: Vec<(Sparse, Vec<Option<u16>>)>,
}

impl Sample {
    /// The rows of rarer keys are mostly noise, and would add to the time alone.
    pub const KEYS: usize = 20_000;

    /// Each row comes with its key's count, as a multiple of the lowest in the sample. A frequent key's row is better
    /// known, so it has more say: by the fourth root of that, and up to four times. `totals` are those of all workers.
    pub fn new<'a>(totals: &ColumnTotals, rows: impl Iterator<Item = (KeyRow<'a>, f64)>) -> Self {
        let (shares, mut rows, mut blocks) = (totals.shares(), rows.peekable(), Vec::new());
        let mut weigher = Weigher::new(&shares);
        while rows.peek().is_some() {
            let (mut block, mut columns) = (Sparse::default(), Vec::new());
            while block.entries() < 2 * BATCH
                && block.rows() < 2 * DENSE_ROWS
                && let Some((row, count)) = rows.next()
            {
                let say = (count / 256.0).min(1.0).sqrt().sqrt() as f32;
                weigher.push(row.counts, ROW_LENGTH * say, &mut block);
                columns.push(row.column);
            }
            block.shrink_to_fit();
            blocks.push((block, columns));
        }
        Self { shares, blocks }
    }

    /// `AX`.
    async fn times(&self, dense: &Dense, group: &mut impl Collective) -> Vec<i32> {
        let mut sums =
            Vec::with_capacity(dense.width() * self.blocks.iter().map(|block| block.0.rows()).sum::<usize>());
        for (block, _) in &self.blocks {
            sums.extend(block.product(dense));
            group.spend(block.entries()).await;
        }
        sums
    }

    /// This worker's part of `AᵀY`.
    async fn transposed_times(&self, mut values: &[i16], width: usize, group: &mut impl Collective) -> Vec<i32> {
        let mut sums = vec![0; self.shares.columns() * width];
        for (block, _) in &self.blocks {
            let own;
            (own, values) = values.split_at(block.rows() * width);
            block.transposed(self.shares.columns()).add_product(&Dense::new(own, width), &mut sums);
            group.spend(block.entries()).await;
        }
        sums
    }

    /// The length of the longest column of `A`.
    async fn longest_column(&self, group: &mut impl Collective) -> f64 {
        let mut squares = vec![0; self.shares.columns()];
        self.blocks.iter().for_each(|(block, _)| block.add_column_squares(&mut squares));
        libm::sqrt(add_up(group.gather(squares).await, u64::wrapping_add).into_iter().fold(1, u64::max) as f64)
    }
}

fn add_up<T: Copy>(parts: Vec<Vec<T>>, add: impl Fn(T, T) -> T) -> Vec<T> {
    let sum = |mut sums: Vec<T>, part: Vec<T>| {
        sums.iter_mut().zip(part).for_each(|(sum, value)| *sum = add(*sum, value));
        sums
    };
    parts.into_iter().reduce(sum).unwrap_or_default()
}

/// One worker's rows of a matrix whose other rows are with the other workers.
struct Rows {
    values: Vec<i16>,
    width: usize,
}

impl Rows {
    /// Scales each column to `length`, or with `alike`, all as the longest.
    async fn scaled(sums: Vec<i32>, width: usize, length: f64, alike: bool, group: &mut impl Collective) -> Self {
        let mut squares = vec![0u128; width];
        for row in sums.chunks_exact(width) {
            for (square, sum) in squares.iter_mut().zip(row) {
                *square += u128::from(u64::from(sum.unsigned_abs()).pow(2));
            }
        }
        let squares = add_up(group.gather(squares).await, u128::wrapping_add);
        let lengths: Vec<f64> = squares.iter().map(|&square| libm::sqrt(square as f64)).collect();
        let longest = lengths.iter().copied().fold(0.0, f64::max);
        let scales: Vec<f32> =
            lengths.iter().map(|&own| (length / if alike { longest } else { own }.max(1.0)) as f32).collect();
        let mut values = Vec::with_capacity(sums.len());
        for row in sums.chunks_exact(width) {
            let scaled = row.iter().zip(&scales).map(|(&sum, scale)| sum as f32 * scale);
            values.extend(scaled.map(|value| (value + 0.5f32.copysign(value)) as i16));
        }
        Self { values, width }
    }

    /// The dot products of the first `shape` columns of this and of `other`, over all workers.
    async fn products(&self, other: &Self, shape: (usize, usize), group: &mut impl Collective) -> Matrix {
        let mut sums = vec![0; self.width * other.width];
        for (ours, theirs) in
            self.values.chunks(DENSE_ROWS * self.width).zip(other.values.chunks(DENSE_ROWS * other.width))
        {
            let ours = Sparse::of_dense(ours, self.width).transposed(self.width);
            ours.add_product(&Dense::new(theirs, other.width), &mut sums);
            group.spend(ours.entries()).await;
        }
        let sums = add_up(group.gather(sums).await, i32::wrapping_add);
        Matrix::from_fn(shape.0, shape.1, |row, column| sums[row * other.width + column].into())
    }

    /// The product with a small matrix, scaled again and padded to `width`.
    async fn times(&self, matrix: &Matrix, width: usize, alike: bool, group: &mut impl Collective) -> Self {
        let (matrix, mut sums) = (rounded(matrix, self.width, width, alike), Vec::new());
        for rows in self.values.chunks(DENSE_ROWS * self.width) {
            sums.extend(Sparse::of_dense(rows, self.width).product(&matrix));
            group.spend(rows.len()).await;
        }
        Self::scaled(sums, width, COLUMN_LENGTH, alike, group).await
    }

    /// The whole matrix.
    async fn gather(&self, rows: usize, group: &mut impl Collective) -> Dense {
        let mut dense = Dense::with_capacity(rows, self.width);
        group.gather(self.values.clone()).await.iter().for_each(|part| dense.extend(part));
        dense
    }
}

/// What a fit is asked for.
pub struct Fit<'a> {
    pub dimensions: usize,
    /// The most directions that the data supports.
    pub most: usize,
    pub seed: Seed,
    /// The basis until now, which the new one starts from and is turned towards.
    pub former: Option<&'a Basis>,
}

impl Fit<'_> {
    /// The directions that can be told from noise among this many keys with this many counts in all. The divisor was
    /// found on parts of a corpus of several sizes.
    pub fn supported_directions(keys: usize, counts: f64) -> usize {
        ((libm::sqrt(counts) / 24.0) as usize).max(16).min(keys.div_ceil(2))
    }

    /// What is added to the variance of each direction before dividing by it, as a share of their mean. In a small corpus
    /// the narrow directions are mostly noise, and dividing in full would make them count as much as the broad ones.
    fn ridge(&self) -> f64 {
        let shortfall = WELL_SUPPORTED / self.most.max(1) as f64;
        (4.0 * (shortfall * shortfall - 1.0)).max(1e-3)
    }

    /// Random directions. Those of a former basis are added, which saves rounds.
    fn first_guess(&self, columns: usize, rank: usize) -> Dense {
        let (width, mut random) = (rank.next_multiple_of(PANEL), Sequence::new(self.seed, "basis", 0));
        let noise = (COLUMN_LENGTH / 2.0 / libm::sqrt(columns as f64)) as i16;
        let (mut dense, mut row) = (Dense::with_capacity(columns, width), vec![0; width]);
        for column in 0..columns {
            for part in row[..rank].chunks_mut(PANEL) {
                let coins = random.word();
                part.iter_mut()
                    .zip(0..)
                    .for_each(|(value, at)| *value = if coins >> at & 1 == 1 { noise } else { -noise });
            }
            if let Some(former) = self.former {
                let known = row[..rank.min(former.rank)].iter_mut().zip(former.matrix.row(column));
                known.for_each(|(value, former)| *value = *value / 4 + former / 2);
            }
            dense.extend(&row);
        }
        dense
    }

    pub async fn run(&self, sample: Sample, group: &mut impl Collective) -> Basis {
        let columns = sample.shares.columns();
        let rank = self.dimensions.min(self.most).min(sample.shares.seen().div_ceil(2)).max(1);
        let (width, workers) = (rank.next_multiple_of(PANEL), group.size());
        let slice = |worker: usize| -> Range<usize> { worker * columns / workers..(worker + 1) * columns / workers };
        // With columns of this length, no entry of `AᵀY` passes 30 bits.
        let length = COLUMN_LENGTH.min(f64::from(1 << 30) / sample.longest_column(group).await);

        let (mut directions, mut straight) = (self.first_guess(columns, rank), Rows { values: Vec::new(), width });
        for _ in 0..if self.former.is_some() { WARM_ROUNDS } else { COLD_ROUNDS } {
            let by_key = Rows::scaled(sample.times(&directions, group).await, width, length, false, group).await;
            let sums = sample.transposed_times(&by_key.values, width, group).await;
            let parts = (0..workers).map(|worker| sums[span(&slice(worker), width)].to_vec()).collect();
            drop((by_key, sums));
            let sums = add_up(group.scatter(parts).await, i32::wrapping_add);
            let turned = Rows::scaled(sums, width, COLUMN_LENGTH, false, group).await;
            let straighten = whitening(turned.products(&turned, (rank, rank), group).await, 1e-5);
            straight = turned.times(&straighten, width, false, group).await;
            directions = straight.gather(columns, group).await;
        }

        // Each direction is divided by how much the keys vary along it, so that the few broad ones do not rule a cosine.
        let by_key = Rows::scaled(sample.times(&directions, group).await, width, COLUMN_LENGTH, true, group).await;
        let mut transform = whitening(by_key.products(&by_key, (rank, rank), group).await, self.ridge());
        let full_width = self.dimensions.next_multiple_of(PANEL);
        if let Some(former) = self.former {
            let before =
                Rows::scaled(sample.times(&former.matrix, group).await, full_width, COLUMN_LENGTH, true, group).await;
            let products = by_key.products(&before, (rank, rank.max(former.rank)), group).await;
            transform = &transform * nearest_rotation(transform.transpose() * products);
        }
        let matrix = straight.times(&transform, full_width, true, group).await.gather(columns, group).await;
        let Sample { shares, blocks } = sample;
        let (basis, mut mean) =
            (Basis { dimensions: self.dimensions, rank, shares, matrix, mean: Vec::new() }, Mean::new(self.dimensions));
        for (block, columns) in blocks {
            basis.project(&block, &columns, |vector| vector.into_iter().for_each(|vector| mean.push(vector)));
            group.spend(block.entries()).await;
        }
        let parts = group.gather(std::mem::replace(&mut mean, Mean::new(self.dimensions))).await;
        parts.iter().for_each(|part| mean.add(part));
        Basis { mean: mean.value(), ..basis }
    }
}
