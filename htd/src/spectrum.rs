//! Singular values, and the one rule by which they are truncated.

use crate::Error;
use crate::dense::{Matrix, View, left_singular, product, symmetric_eigen};

/// Singular values from a Gram matrix are noise below about 1e-8 of the largest.
const GRAM_ACCURACY: f64 = 1e-7;

/// The left singular vectors of a matrix, in columns, and its decreasing singular values.
pub(crate) struct Spectrum {
    pub vectors: Matrix,
    pub values: Vec<f64>,
}

impl Spectrum {
    /// Accurate down to rounding.
    pub fn of(matrix: View) -> Result<Self, Error> {
        left_singular(matrix).map(|(vectors, values)| Self { vectors, values })
    }

    /// Accurate to a share of the largest value, and quicker where that is large.
    pub fn within(matrix: View, share: f64) -> Result<Self, Error> {
        if share < GRAM_ACCURACY {
            return Self::of(matrix);
        }
        let (squares, vectors) = symmetric_eigen(product(matrix, matrix.t()).view())?;
        let size = squares.len();
        let values = squares.iter().rev().map(|square| square.max(0.0).sqrt()).collect();
        Ok(Self { vectors: Matrix::from_fn(size, size, |i, j| vectors[(i, size - 1 - j)]), values })
    }

    /// The vectors times their values: a factor of the Gram matrix.
    pub fn factor(&self) -> Matrix {
        let entry = |i, j| self.vectors[(i, j)] * self.values[j];
        Matrix::from_fn(self.vectors.rows(), self.values.len(), entry)
    }

    /// Applies [`kept_ranks`], drops what is rounding too, and returns the norm of what it dropped.
    pub fn truncate(&mut self, tolerance: f64, most: usize) -> f64 {
        let tolerance = tolerance.max(2.0 * f64::EPSILON * self.values[0]);
        let (ranks, dropped) = kept_ranks(std::slice::from_ref(self), tolerance, most);
        self.vectors = self.vectors.view().column_range(0..ranks[0]).to_matrix();
        self.values.truncate(ranks[0]);
        dropped
    }
}

/// How many values of each sector to keep, and the norm of the others. The least values go while
/// that norm is within the tolerance or more than `most` remain. Each sector keeps one.
pub(crate) fn kept_ranks(spectra: &[Spectrum], tolerance: f64, most: usize) -> (Vec<usize>, f64) {
    let mut ranks: Vec<_> = spectra.iter().map(|spectrum| spectrum.values.len()).collect();
    let mut candidates = Vec::new();
    for (sector, spectrum) in spectra.iter().enumerate() {
        candidates.extend(spectrum.values.iter().skip(1).map(|&value| (value, sector)));
    }
    candidates.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut rank, mut dropped): (usize, f64) = (ranks.iter().sum(), 0.0);
    for (value, sector) in candidates {
        if dropped.hypot(value) > tolerance && rank <= most {
            break;
        }
        (dropped, rank, ranks[sector]) = (dropped.hypot(value), rank - 1, ranks[sector] - 1);
    }
    (ranks, dropped)
}
