//! Contractions of a branch's core, a matrix whose rows are the pairs (left, right).

use crate::Scaled;
use crate::dense::{self, Matrix, View, ViewMut};
use crate::legs::{multiply_leg, unfold};
use crate::scaled::rescale;

/// A matrix times a power of two, which keeps products along the tree in range.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ranged {
    pub matrix: Matrix,
    pub exponent: i64,
}

impl Ranged {
    /// The exponent of a zero matrix: below any other, and safe to add up.
    pub const ZERO_EXPONENT: i64 = -(1 << 40);

    pub fn new(mut matrix: Matrix, exponent: i64) -> Self {
        let exponent = Self::rescale(matrix.data_mut(), exponent);
        Self { matrix, exponent }
    }

    /// Brings values that are to be multiplied by `2^exponent` near one; returns the new exponent.
    pub fn rescale(values: &mut [f64], exponent: i64) -> i64 {
        match rescale(values) {
            0 if values.iter().all(|&value| value == 0.0) => Self::ZERO_EXPONENT,
            shift => (exponent + shift).max(Self::ZERO_EXPONENT),
        }
    }

    /// The 1 x 1 matrix of a power of two.
    pub fn power(exponent: i64) -> Self {
        Self { matrix: Matrix::identity(1), exponent }
    }

    /// `(left ⊗ right) core`.
    pub fn above(core: &Matrix, [left, right]: [&Self; 2]) -> Self {
        Self::new(
            transform(core, left.matrix.view(), right.matrix.view()),
            left.exponent + right.exponent,
        )
    }

    /// An entry, counted row by row.
    pub fn at(&self, position: usize) -> Scaled {
        Scaled::new(self.matrix.data()[position], self.exponent)
    }
}

/// `(left ⊗ right) core`.
pub(crate) fn transform(core: &Matrix, left: View, right: View) -> Matrix {
    let mut result = Matrix::zeros(left.rows() * right.rows(), core.columns());
    let unfolded = by_left(core, left.columns());
    // Half-done slices are used while they are in the cache.
    let band = (32_768 / unfolded.columns()).max(24).min(left.rows());
    let mut half = vec![0.0; band * unfolded.columns()];
    let targets = result.data_mut().chunks_mut(band * right.rows() * core.columns());
    for (top, target) in (0..left.rows()).step_by(band).zip(targets) {
        let rows = left.row_range(top..left.rows().min(top + band));
        let half = &mut half[..rows.rows() * unfolded.columns()];
        dense::gemm(1.0, rows, unfolded, 0.0, ViewMut::new(half, rows.rows(), unfolded.columns()));
        multiply_leg(
            right,
            1,
            1.0,
            half,
            [rows.rows(), right.columns(), core.columns()],
            0.0,
            target,
        );
    }
    result
}

/// `(left ⊗ I) core`.
pub(crate) fn times_left(left: View, core: &Matrix) -> Matrix {
    let (others, rank) = (core.rows() / left.columns(), core.columns());
    let unfolded = View::new(core.data(), left.columns(), others * rank);
    dense::product(left, unfolded).reshaped(left.rows() * others, rank)
}

/// `(I ⊗ right) core`.
pub(crate) fn times_right(right: View, core: &Matrix) -> Matrix {
    let shape = [core.rows() / right.columns(), right.columns(), core.columns()];
    let mut result = Matrix::zeros(shape[0] * right.rows(), core.columns());
    multiply_leg(right, 1, 1.0, core.data(), shape, 0.0, result.data_mut());
    result
}

/// The core with a row per vector of the left child.
pub(crate) fn by_left(core: &Matrix, left_rank: usize) -> View<'_> {
    View::new(core.data(), left_rank, core.data().len() / left_rank)
}

/// The core with a row per vector of the right child.
pub(crate) fn by_right(core: &Matrix, right_rank: usize) -> Matrix {
    let shape = [core.rows() / right_rank, right_rank, core.columns()];
    let mut matrix = Matrix::zeros(right_rank, shape[0] * shape[2]);
    unfold(core.data(), shape, 1, matrix.view_mut(), 0);
    matrix
}

/// Contracts a core with a column from its parent and a row from one child, for the other child.
pub(crate) fn pass_down(core: &Matrix, above: &Ranged, [left, right]: [&Ranged; 2]) -> [Ranged; 2] {
    let slice = dense::product(core.view(), above.matrix.view());
    let slice = by_left(&slice, left.matrix.columns());
    [
        Ranged::new(dense::product(slice, right.matrix.t()), above.exponent + right.exponent),
        Ranged::new(dense::product(slice.t(), left.matrix.t()), above.exponent + left.exponent),
    ]
}
