//! The matrix of one channel, and its product with one leg of a block.

use std::ops::Range;

use crate::Sparse;
use crate::dense::{Matrix, View, ViewMut, axpy, gemm, max_abs, vectorized};
use crate::legs::multiply_leg;

/// A projected identity differs from the identity by the rounding of its bases.
const ROUNDING: f64 = 2e-14;

/// A matrix, in the form that is the cheapest to apply.
#[derive(Clone)]
pub enum Factor {
    Zero,
    /// A multiple of the identity.
    Scalar(f64),
    Dense(Matrix),
    /// Only on a site.
    Sparse(Sparse),
}

/// An operator contracted with a test and a trial basis over all that lies behind one leg.
#[derive(Clone, Default)]
pub struct Environment {
    /// The size of the test basis of each sector.
    pub extents: Vec<usize>,
    /// One per channel.
    pub factors: Vec<Factor>,
}

impl Factor {
    pub fn from_sparse(matrix: Sparse) -> Self {
        if matrix.is_identity() { Self::Scalar(1.0) } else { Self::Sparse(matrix) }
    }

    pub fn from_dense(matrix: Matrix) -> Self {
        let largest = max_abs(matrix.data());
        if largest == 0.0 {
            return Self::Zero;
        }
        let (size, first) = (matrix.rows(), matrix.data()[0]);
        let near = |(at, &value): (usize, &f64)| {
            let expected = if at % (size + 1) == 0 { first } else { 0.0 };
            (value - expected).abs() <= ROUNDING * largest
        };
        if size == matrix.columns() && matrix.data().iter().enumerate().all(near) {
            Self::Scalar(first)
        } else {
            Self::Dense(matrix)
        }
    }

    /// Calls `visit(row, column, value)` for each entry of a factor with this many columns.
    #[inline]
    pub fn for_each(&self, columns: usize, mut visit: impl FnMut(usize, usize, f64)) {
        match self {
            Self::Zero => {}
            Self::Scalar(value) => (0..columns).for_each(|i| visit(i, i, *value)),
            Self::Sparse(matrix) => matrix.entries().for_each(|(i, j, value)| visit(i, j, value)),
            Self::Dense(matrix) => {
                for i in 0..matrix.rows() {
                    matrix.row(i).iter().enumerate().for_each(|(j, &value)| visit(i, j, value));
                }
            }
        }
    }

    /// The diagonal of a square factor.
    pub fn diagonal(&self, size: usize) -> Vec<f64> {
        if let Self::Dense(matrix) = self {
            return (0..size).map(|i| matrix.row(i)[i]).collect();
        }
        let mut diagonal = vec![0.0; size];
        self.for_each(size, |i, j, value| diagonal[i] += if i == j { value } else { 0.0 });
        diagonal
    }

    pub fn transposed(&self) -> Self {
        match self {
            Self::Dense(matrix) => Self::Dense(matrix.t().to_matrix()),
            Self::Sparse(matrix) => Self::Sparse(matrix.transposed()),
            other => other.clone(),
        }
    }

    pub fn doubles(&self) -> usize {
        match self {
            Self::Dense(matrix) => matrix.data().len(),
            _ => 1,
        }
    }

    /// Adds some rows of `alpha self x` to `out`, where `x` has rows of `width` numbers.
    pub fn add_rows(
        &self,
        rows: Range<usize>,
        alpha: f64,
        x: &[f64],
        width: usize,
        out: &mut [f64],
    ) {
        match self {
            Self::Zero => {}
            Self::Scalar(value) => {
                axpy(alpha * value, &x[rows.start * width..rows.end * width], out)
            }
            Self::Dense(matrix) => {
                let x = View::new(x, matrix.columns(), width);
                let out = ViewMut::new(out, rows.len(), width);
                gemm(alpha, matrix.view().row_range(rows), x, 1.0, out);
            }
            Self::Sparse(matrix) => vectorized(
                #[inline(always)]
                || {
                    for (row, out) in rows.zip(out.chunks_exact_mut(width)) {
                        let (columns, values) = matrix.row(row);
                        for (&column, &value) in columns.iter().zip(values) {
                            let (x, scale) =
                                (&x[column as usize * width..][..width], alpha * value);
                            out.iter_mut().zip(x).for_each(|(out, x)| *out += scale * x);
                        }
                    }
                },
            ),
        }
    }

    /// Adds `alpha` times the product with a bond of the block `x` to `out`.
    pub fn add_along(&self, leg: usize, alpha: f64, x: &[f64], shape: [usize; 3], out: &mut [f64]) {
        match self {
            Self::Zero => {}
            Self::Scalar(value) => axpy(alpha * value, x, out),
            Self::Dense(matrix) => multiply_leg(matrix.view(), leg, alpha, x, shape, 1.0, out),
            Self::Sparse(_) => unreachable!("sparse factors stand on sites"),
        }
    }
}
