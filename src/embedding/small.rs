//! The steps on square matrices of the basis's own size, which every worker does alike.
//!
//! nalgebra is built without `std`. It then takes its roots from `libm` and multiplies by plain loops, with no choice of
//! kernel by CPU and no fused multiply-add, and so gives the same bits everywhere.

use nalgebra::DMatrix;

use super::product::Dense;

pub type Matrix = DMatrix<f64>;

/// The length to which the columns of a dense side are scaled, so that any entry fits 16 bits.
pub const COLUMN_LENGTH: f64 = 32_000.0;

/// A matrix `T` for which `Tᵀ G T` is the identity. `G` is the matrix of some columns' dot products, so `T` makes them
/// orthonormal.
///
/// `ridge` is the share of the mean of the diagonal that is added to it. A direction that the columns lack is then not
/// blown up without bound.
pub fn whitening(mut products: Matrix, ridge: f64) -> Matrix {
    let size = products.nrows();
    let ridge = (ridge * products.trace() / size as f64).max(f64::MIN_POSITIVE.sqrt());
    (0..size).for_each(|at| products[(at, at)] += ridge);
    let identity = Matrix::identity(size, size);
    let inverse = products.cholesky().and_then(|factor| factor.l().solve_lower_triangular(&identity));
    inverse.map_or(identity, |inverse| inverse.transpose())
}

/// The matrix with orthonormal rows that is nearest to `products`. Given the dot products of new coordinates with old
/// ones, it turns the new as close to the old as a rotation can (Schönemann 1966).
pub fn nearest_rotation(products: Matrix) -> Matrix {
    let (rows, columns) = products.shape();
    let scale = products.amax().max(f64::MIN_POSITIVE);
    let parts = (products / scale).try_svd(true, true, 1e-9, 100 * columns);
    parts.and_then(|parts| Some(parts.u? * parts.v_t?)).unwrap_or_else(|| Matrix::identity(rows, columns))
}

/// The matrix in 16 bits, padded with zeros. With `alike`, all columns are scaled as the longest is, and otherwise each
/// is made as long as it can be.
pub fn rounded(matrix: &Matrix, rows: usize, width: usize, alike: bool) -> Dense {
    let lengths: Vec<f64> = matrix.column_iter().map(|column| column.norm().max(f64::MIN_POSITIVE)).collect();
    let (longest, mut values) = (lengths.iter().copied().fold(0.0, f64::max), vec![0; rows * width]);
    for (at, column) in matrix.column_iter().enumerate() {
        let length = if alike { longest } else { lengths[at] };
        for (row, value) in column.iter().enumerate() {
            values[row * width + at] = libm::round(value / length * COLUMN_LENGTH) as i16;
        }
    }
    Dense::new(&values, width)
}
