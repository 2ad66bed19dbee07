//! Documents as short dense vectors: by random projection, by prefix class, and from a matrix of similarities.

use std::sync::Arc;

use nalgebra::{DMatrix, SymmetricEigen};

use super::{Collection, Sample};
use crate::eval::{EvalError, Result};
use crate::search::documents::prefix_deviations;
use crate::settings::Settings;
use crate::sketch::{Bits, Model, Weighting};

/// An eigenvalue smaller than this share of the largest is zero but for rounding.
const NEGLIGIBLE: f64 = 1e-9;

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// A vector for each document.
pub struct Embedding(Vec<Vec<f64>>);

impl Embedding {
    /// The first Gaussian projections of each document of the sample, as the sign and p-stable families take them.
    pub fn projected(collection: &Collection<'_>, sample: &Sample, dimensions: usize) -> Result<Self> {
        let pool = Settings { bits: Bits::default(), ..collection.settings.clone() }.pool();
        let model = Model::new(Arc::new(pool), 0, Weighting::Plain);
        let embed = |&document: &usize| {
            Ok(model
                .project(&collection.vectors[document])?
                .into_iter()
                .take(dimensions)
                .map(|sum| sum as f64)
                .collect())
        };
        sample.documents[..sample.size].iter().map(embed).collect::<Result<_>>().map(Self)
    }

    /// The deviations of each document's prefix classes, as fuzzy fingerprints take them.
    pub fn by_prefix(collection: &Collection<'_>, sample: &Sample) -> Self {
        let expected = collection.table.prefix_shares();
        let embed = |&document: &usize| prefix_deviations(&collection.vectors[document], &expected).to_vec();
        Self(sample.documents[..sample.size].iter().map(embed).collect())
    }

    /// Scaled to length 1, so that scalar products are cosines.
    pub fn normalized(mut self) -> Self {
        for vector in &mut self.0 {
            let length = libm::sqrt(dot(vector, vector)).max(f64::MIN_POSITIVE);
            vector.iter_mut().for_each(|value| *value /= length);
        }
        self
    }

    /// The scalar product of two documents, by their places.
    pub fn similarity(&self, (a, b): (usize, usize)) -> f64 {
        dot(&self.0[a], &self.0[b])
    }

    /// Appends new documents by the projection of Remark 5, given each one's cosines with those that are embedded.
    ///
    /// With unit vectors as the columns of X, the least P that solves `P X = Y` is `Y S⁺ Xᵀ`, where S is `Xᵀ X` and
    /// has this spectrum. `Xᵀ x` is those cosines, so P itself, which has a column for each feature, is never formed.
    pub fn project<'a>(&mut self, spectrum: &Spectrum, new: impl Iterator<Item = &'a [f64]>) {
        let dimensions = self.0.first().map_or(0, Vec::len);
        let coordinate = |at: usize| self.0.iter().map(|vector| vector[at]).collect::<Vec<_>>();
        let rows: Vec<Vec<f64>> = (0..dimensions).map(|at| spectrum.solve(&coordinate(at))).collect();
        self.0.extend(new.map(|cosines| rows.iter().map(|row| dot(row, cosines)).collect()));
    }
}

/// The eigenvalues of a symmetric matrix with their eigenvectors, the greatest first.
pub struct Spectrum(Vec<(f64, Vec<f64>)>);

impl Spectrum {
    pub fn of(matrix: DMatrix<f64>) -> Result<Self> {
        let most_steps = 100 * matrix.nrows();
        let found = SymmetricEigen::try_new(matrix, f64::EPSILON, most_steps);
        let found =
            found.ok_or_else(|| EvalError::Unfit("the eigenvalues do not converge; try another --seed".into()))?;
        let vectors = found.eigenvectors.column_iter().map(|vector| vector.iter().copied().collect());
        let mut all: Vec<(f64, Vec<f64>)> = found.eigenvalues.iter().copied().zip(vectors).collect();
        all.sort_by(|a, b| b.0.total_cmp(&a.0));
        Ok(Self(all))
    }

    fn zero(&self) -> f64 {
        self.0.first().map_or(0.0, |largest| largest.0.abs() * NEGLIGIBLE)
    }

    /// Turns this into the spectrum of the nearest matrix that has no negative eigenvalue (Remark 6). That is the mean
    /// of the matrix and its polar factor, whose eigenvalues are the sizes of the matrix's.
    ///
    /// Returns how many were negative, and how far the matrix has moved as a share of its Frobenius norm.
    pub fn repair(&mut self) -> (usize, f64) {
        let (zero, values) = (self.zero(), self.0.iter().map(|entry| entry.0));
        let negative = values.clone().filter(|&value| value < -zero).count();
        let moved: f64 = values.clone().map(|value| value.min(0.0) * value.min(0.0)).sum();
        let size: f64 = values.map(|value| value * value).sum();
        self.0.iter_mut().for_each(|(value, _)| *value = (*value + value.abs()) / 2.0);
        (negative, libm::sqrt(moved / size))
    }

    /// The vectors whose scalar products are nearest to the matrix, among all of so many dimensions. For a matrix of
    /// cosines this is the truncated SVD of the documents.
    pub fn embedding(&self, dimensions: usize) -> Embedding {
        let axes = &self.0[..dimensions.min(self.0.len())];
        let embed = |at: usize| axes.iter().map(|(value, axis)| libm::sqrt(value.max(0.0)) * axis[at]).collect();
        Embedding((0..self.0.len()).map(embed).collect())
    }

    /// The product of the matrix's pseudo-inverse with a vector.
    fn solve(&self, right: &[f64]) -> Vec<f64> {
        let mut solution = vec![0.0; right.len()];
        for (value, axis) in self.0.iter().filter(|entry| entry.0.abs() > self.zero()) {
            let along = dot(axis, right) / value;
            solution.iter_mut().zip(axis).for_each(|(sum, axis)| *sum += along * axis);
        }
        solution
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Sequence;

    /// The scalar products of 12 random vectors of this many dimensions.
    fn gram(dimensions: usize) -> DMatrix<f64> {
        let mut random = Sequence::from_state(2);
        let vectors: Vec<Vec<f64>> = (0..12).map(|_| (0..dimensions).map(|_| random.unit() - 0.5).collect()).collect();
        DMatrix::from_fn(12, 12, |a, b| dot(&vectors[a], &vectors[b]))
    }

    fn assert_gives(embedding: &Embedding, matrix: &DMatrix<f64>) {
        let given = DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |a, b| embedding.similarity((a, b)));
        assert!((&given - matrix).amax() < 1e-9, "{given:?} is not {matrix:?}");
    }

    #[test]
    fn as_many_dimensions_as_the_rank_give_the_matrix_back() {
        let mut spectrum = Spectrum::of(gram(4)).unwrap();
        assert_gives(&spectrum.embedding(4), &gram(4));
        assert_eq!(spectrum.repair().0, 0);
    }

    #[test]
    fn the_repair_is_the_mean_of_the_matrix_and_its_polar_factor() {
        // The square of this matrix is also that of [2 1; 1 2], which is therefore its polar factor.
        let mut spectrum = Spectrum::of(DMatrix::from_vec(2, 2, vec![1.0, 2.0, 2.0, 1.0])).unwrap();
        let (negative, moved) = spectrum.repair();
        assert!(negative == 1 && (moved - 0.1f64.sqrt()).abs() < 1e-12);
        assert_gives(&spectrum.embedding(2), &DMatrix::from_element(2, 2, 1.5));
    }

    #[test]
    fn new_vectors_in_the_span_of_the_old_keep_their_scalar_products() {
        let all = gram(5);
        let spectrum = Spectrum::of(all.view((0, 0), (9, 9)).into_owned()).unwrap();
        let mut embedding = spectrum.embedding(5);
        embedding.project(&spectrum, all.as_slice().chunks(12).skip(9).map(|column| &column[..9]));
        assert_gives(&embedding, &all);
    }
}
