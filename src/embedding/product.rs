//! The product of a sparse and a dense matrix of 16-bit integers, which is nearly all the work of a basis.
//!
//! Sums wrap, so the order of additions never matters. Callers keep the true result within 32 bits by the lengths of
//! the two sides: a dot product is at most the product of those.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::sketch::Isa;

/// The columns of the dense side that one pass over the sparse side serves. Their sums fit the registers, and their
/// share of the dense side fits the cache.
pub const PANEL: usize = 64;

/// Two entries of a row, which the CPU multiplies and adds in one step.
#[derive(Clone, Copy, Default)]
struct Couple {
    indices: [u16; 2],
    weights: [i16; 2],
}

#[derive(Default)]
pub struct Sparse {
    /// A row of odd length ends with a weight of zero.
    couples: Vec<Couple>,
    ends: Vec<usize>,
}

impl Sparse {
    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    pub fn entries(&self) -> usize {
        2 * self.couples.len()
    }

    pub fn shrink_to_fit(&mut self) {
        self.couples.shrink_to_fit();
    }

    pub fn push_row(&mut self, indices: &[u16], weights: &[i16]) {
        let ((indices, last_index), (weights, last_weight)) = (indices.as_chunks(), weights.as_chunks());
        self.couples.extend(indices.iter().zip(weights).map(|(&indices, &weights)| Couple { indices, weights }));
        if let (&[index], &[weight]) = (last_index, last_weight) {
            self.couples.push(Couple { indices: [index; 2], weights: [weight, 0] });
        }
        self.ends.push(self.couples.len());
    }

    /// The rows of a dense matrix, all entries included.
    pub fn of_dense(values: &[i16], width: usize) -> Self {
        let (mut sparse, indices): (Self, Vec<u16>) = (Self::default(), (0..width as u16).collect());
        values.chunks_exact(width).for_each(|row| sparse.push_row(&indices, row));
        sparse
    }

    fn row(&self, row: usize) -> &[Couple] {
        &self.couples[row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row]]
    }

    #[inline(always)]
    fn for_each(&self, mut visit: impl FnMut(usize, usize, i16)) {
        for row in 0..self.rows() {
            for couple in self.row(row) {
                visit(row, couple.indices[0].into(), couple.weights[0]);
                visit(row, couple.indices[1].into(), couple.weights[1]);
            }
        }
    }

    /// Adds the square of each column's length to `squares`.
    pub fn add_column_squares(&self, squares: &mut [u64]) {
        self.for_each(|_, column, weight| squares[column] += u64::from(weight.unsigned_abs()).pow(2));
    }

    /// There must be at most 65,536 rows.
    pub fn transposed(&self, columns: usize) -> Self {
        let mut next = vec![0usize; columns];
        self.for_each(|_, column, _| next[column] += 1);
        let (mut ends, mut total) = (Vec::with_capacity(columns), 0);
        for count in &mut next {
            total += std::mem::replace(count, 2 * total).div_ceil(2);
            ends.push(total);
        }
        let mut couples = vec![Couple::default(); total];
        self.for_each(|row, column, weight| {
            let (couple, half) = (&mut couples[next[column] / 2], next[column] % 2);
            (couple.indices[half], couple.weights[half]) = (row as u16, weight);
            next[column] += 1;
        });
        Self { couples, ends }
    }

    /// Adds the product with `dense` to `sums`, which has a row of that matrix's width for each of this one's.
    pub fn add_product(&self, dense: &Dense, sums: &mut [i32]) {
        self.add_product_by(Isa::best(), dense, sums);
    }

    fn add_product_by(&self, isa: Isa, dense: &Dense, sums: &mut [i32]) {
        for (at, panel) in dense.panels.iter().enumerate() {
            let panel = panel.as_chunks().0;
            for (row, sums) in sums.chunks_exact_mut(dense.width()).enumerate() {
                add_row(isa, self.row(row), panel, &mut sums.as_chunks_mut().0[at]);
            }
        }
    }

    pub fn product(&self, dense: &Dense) -> Vec<i32> {
        let mut sums = vec![0; self.rows() * dense.width()];
        self.add_product(dense, &mut sums);
        sums
    }
}

/// A matrix whose width is a multiple of [`PANEL`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dense {
    panels: Vec<Vec<i16>>,
}

impl Dense {
    /// `values` has the rows end to end.
    pub fn new(values: &[i16], width: usize) -> Self {
        let mut dense = Self::with_capacity(values.len() / width, width);
        dense.extend(values);
        dense
    }

    pub fn with_capacity(rows: usize, width: usize) -> Self {
        Self { panels: (0..width / PANEL).map(|_| Vec::with_capacity(rows * PANEL)).collect() }
    }

    pub fn extend(&mut self, values: &[i16]) {
        for row in values.chunks_exact(self.width()) {
            self.panels.iter_mut().zip(row.chunks_exact(PANEL)).for_each(|(panel, part)| panel.extend_from_slice(part));
        }
    }

    pub fn width(&self) -> usize {
        self.panels.len() * PANEL
    }

    /// `None` if the panels differ, as only those of a damaged file can.
    pub fn rows(&self) -> Option<usize> {
        let values = self.panels.first()?.len();
        self.panels.iter().all(|panel| panel.len() == values).then_some(values / PANEL)
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = i16> + Clone {
        self.panels.iter().flat_map(move |panel| panel[row * PANEL..][..PANEL].iter().copied())
    }
}

/// The places of some rows in a matrix whose rows lie end to end.
pub fn span(rows: &Range<usize>, width: usize) -> Range<usize> {
    rows.start * width..rows.end * width
}

#[allow(unsafe_code)]
#[inline]
fn add_row(isa: Isa, row: &[Couple], panel: &[[i16; PANEL]], sums: &mut [i32; PANEL]) {
    #[cfg(target_arch = "x86_64")]
    if isa.has_avx2() {
        // SAFETY: an `Isa` is only made for features that the CPU has reported.
        return unsafe { add_row_avx2(row, panel, sums) };
    }
    let _ = isa;
    for &Couple { indices, weights } in row {
        let ([a, b], [x, y]) = (indices.map(|index| &panel[usize::from(index)]), weights.map(i32::from));
        for (sum, (&a, &b)) in sums.iter_mut().zip(a.iter().zip(b)) {
            *sum = sum.wrapping_add(i32::from(a) * x).wrapping_add(i32::from(b) * y);
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn add_row_avx2(row: &[Couple], panel: &[[i16; PANEL]], sums: &mut [i32; PANEL]) {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    let (mut lows, mut highs) = ([_mm256_setzero_si256(); 4], [_mm256_setzero_si256(); 4]);
    for couple in row {
        let a: [__m256i; 4] = cast(panel[usize::from(couple.indices[0])]);
        let b: [__m256i; 4] = cast(panel[usize::from(couple.indices[1])]);
        let weights = _mm256_set1_epi32(cast(couple.weights));
        for at in 0..4 {
            lows[at] = _mm256_add_epi32(lows[at], _mm256_madd_epi16(_mm256_unpacklo_epi16(a[at], b[at]), weights));
            highs[at] = _mm256_add_epi32(highs[at], _mm256_madd_epi16(_mm256_unpackhi_epi16(a[at], b[at]), weights));
        }
    }
    // Unpacking works within each half of a register, so the halves are put back in order.
    let mut totals: [__m256i; 8] = cast(*sums);
    for at in 0..4 {
        totals[2 * at] = _mm256_add_epi32(totals[2 * at], _mm256_permute2x128_si256::<0x20>(lows[at], highs[at]));
        totals[2 * at + 1] =
            _mm256_add_epi32(totals[2 * at + 1], _mm256_permute2x128_si256::<0x31>(lows[at], highs[at]));
    }
    *sums = cast(totals);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Sequence;

    #[test]
    fn every_kernel_gives_the_product_of_a_matrix_and_of_its_transpose() {
        let (mut random, size, width) = (Sequence::from_state(2), 37, 2 * PANEL);
        let mut draw = |len: usize| -> Vec<i16> { (0..len).map(|_| random.word() as i16).collect() };
        let (mut left, right, mut sparse) = (draw(size * size), draw(size * width), Sparse::default());
        for (at, row) in left.chunks_exact_mut(size).enumerate() {
            row.iter_mut().filter(|value| **value % 3 == 0 || at == 5).for_each(|value| *value = 0);
            let (indices, weights): (Vec<u16>, Vec<i16>) =
                (0..).zip(row.iter().copied()).filter(|entry| entry.1 != 0).unzip();
            sparse.push_row(&indices, &weights);
        }
        for (sparse, steps) in [(&sparse.transposed(size), (1, size)), (&sparse, (size, 1))] {
            let term = |at: usize, k: usize| {
                i32::from(left[at / width * steps.0 + k * steps.1]) * i32::from(right[k * width + at % width])
            };
            let plain: Vec<i32> =
                (0..size * width).map(|at| (0..size).map(|k| term(at, k)).fold(7, i32::wrapping_add)).collect();
            for isa in Isa::available() {
                let mut sums = vec![7; size * width];
                sparse.add_product_by(isa, &Dense::new(&right, width), &mut sums);
                assert_eq!(sums, plain);
            }
        }
    }
}
