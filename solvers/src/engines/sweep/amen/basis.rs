//! Orthonormal bases, in rows: cutting them down and extending them, by matrix products.

use tuckov_htd::Error;
use tuckov_htd::dense::{Matrix, axpy, gemm, left_singular, norm, product, scale, symmetric_eigen};

/// Singular values from a Gram matrix are noise below about 1e-8 of the largest.
const GRAM_ACCURACY: f64 = 1e-7;
/// A unit candidate whose squared distance from the others is below this adds nothing.
const DEPENDENT: f64 = 1e-11;
/// Rows that lost less than this in one pass are orthonormal to rounding.
const WELL_CONDITIONED: f64 = 0.1;

/// The left singular vectors of a matrix, in rows, with the squared singular values, decreasing.
pub(super) struct Spectrum {
    vectors: Matrix,
    pub squares: Vec<f64>,
}

impl Spectrum {
    /// Accurate to `tolerance` times the largest singular value.
    pub fn new(matrix: &Matrix, tolerance: f64) -> Result<Self, Error> {
        if tolerance < GRAM_ACCURACY {
            let (vectors, values) = left_singular(matrix.view())?;
            return Ok(Self {
                vectors: vectors.t().to_matrix(),
                squares: values.iter().map(|s| s * s).collect(),
            });
        }
        let (values, vectors) = symmetric_eigen(product(matrix.view(), matrix.t()).view())?;
        let size = values.len();
        let vectors = Matrix::from_fn(size, size, |i, j| vectors.row(j)[size - 1 - i]);
        Ok(Self { vectors, squares: values.iter().rev().map(|value| value.max(0.0)).collect() })
    }

    /// The leading right singular vectors of the matrix, not normalized.
    pub fn leading(&self, matrix: &Matrix, count: usize) -> Matrix {
        product(self.vectors.view().row_range(0..count), matrix.view())
    }
}

/// How many directions of each sector to keep, so that the dropped share of the norm is at most
/// `tolerance` and at most `most` remain. Also returns that share.
pub(super) fn kept_ranks(spectra: &[Spectrum], tolerance: f64, most: usize) -> (Vec<usize>, f64) {
    let mut ranks: Vec<_> = spectra.iter().map(|spectrum| spectrum.squares.len()).collect();
    let total: f64 = spectra.iter().flat_map(|spectrum| &spectrum.squares).sum();
    let mut candidates = Vec::new();
    for (sector, spectrum) in spectra.iter().enumerate() {
        candidates.extend(spectrum.squares.iter().skip(1).map(|&square| (square, sector)));
    }
    candidates.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut rank, mut dropped): (usize, f64) = (ranks.iter().sum(), 0.0);
    for (square, sector) in candidates {
        if dropped + square > tolerance * tolerance * total && rank <= most {
            break;
        }
        (dropped, rank, ranks[sector]) = (dropped + square, rank - 1, ranks[sector] - 1);
    }
    (ranks, (dropped / total.max(f64::MIN_POSITIVE)).sqrt())
}

/// Orthonormal rows.
pub(super) struct Basis(Matrix);

impl Basis {
    pub fn empty(width: usize) -> Self {
        Self(Matrix::zeros(0, width))
    }

    pub fn rank(&self) -> usize {
        self.0.rows()
    }

    /// Adds at most `most` directions of the candidates' rows. A row counts as spanned already if
    /// less than the share `negligible` of it is left.
    pub fn extend(&mut self, candidates: Matrix, most: usize, negligible: f64) {
        let most = most.min(self.0.columns() - self.rank());
        if most == 0 {
            return;
        }
        let mut rows = normalized(candidates, 0.0).0;
        for pass in 0..3 {
            let left = self.project_out(&mut rows, if pass == 0 { negligible } else { 1e-3 });
            if rows.rows() == 0 {
                return;
            }
            let (combination, pivot) = orthonormalizer(product(rows.view(), rows.t()), most);
            rows = product(combination.view(), rows.view());
            if pivot * left * left > WELL_CONDITIONED {
                break;
            }
        }
        let (rank, width) = (self.rank() + rows.rows(), self.0.columns());
        let mut data = std::mem::take(&mut self.0).into_data();
        data.extend_from_slice(rows.data());
        self.0 = Matrix::new(rank, width, data);
    }

    /// Fills the basis up to a rank with random directions.
    pub fn pad(&mut self, rank: usize, random: &mut fastrand::Rng) {
        let missing = rank.saturating_sub(self.rank());
        self.extend(
            Matrix::from_fn(missing, self.0.columns(), |_, _| random.f64() - 0.5),
            missing,
            1e-8,
        );
    }

    pub fn into_matrix(self) -> Matrix {
        self.0
    }

    /// Makes unit rows orthogonal to the basis and unit again; returns the least that was left.
    fn project_out(&self, rows: &mut Matrix, negligible: f64) -> f64 {
        if self.rank() == 0 || rows.rows() == 0 {
            return 1.0;
        }
        let overlaps = product(rows.view(), self.0.t());
        gemm(-1.0, overlaps.view(), self.0.view(), 1.0, rows.view_mut());
        let least;
        (*rows, least) = normalized(std::mem::take(rows), negligible);
        least
    }
}

/// The rows longer than `negligible`, scaled to length one, and the least of their lengths.
fn normalized(matrix: Matrix, negligible: f64) -> (Matrix, f64) {
    let (rows, width) = (matrix.rows(), matrix.columns());
    let (mut data, mut kept, mut least) = (matrix.into_data(), 0, f64::INFINITY);
    for row in 0..rows {
        let length = norm(&data[row * width..][..width]);
        if length > negligible && length.is_normal() {
            if kept != row {
                data.copy_within(row * width..(row + 1) * width, kept * width);
            }
            scale(1.0 / length, &mut data[kept * width..][..width]);
            (kept, least) = (kept + 1, least.min(length));
        }
    }
    data.truncate(kept * width);
    (Matrix::new(kept, width, data), least)
}

/// Combinations of unit rows that are orthonormal, from their Gram matrix by Cholesky's method
/// with pivoting, and the least pivot.
fn orthonormalizer(mut gram: Matrix, most: usize) -> (Matrix, f64) {
    let size = gram.rows();
    let (mut mixes, mut open) = (Matrix::identity(size), (0..size).collect::<Vec<_>>());
    let (mut chosen, mut least) = (Vec::new(), 1.0);
    let (mut pivot_row, mut pivot_mix) = (vec![0.0; size], vec![0.0; size]);
    while chosen.len() < most * size {
        let length = |at: &usize| gram.row(open[*at])[open[*at]];
        let Some(best) = (0..open.len()).max_by(|a, b| length(a).total_cmp(&length(b))) else {
            break;
        };
        let pivot = length(&best);
        if pivot < DEPENDENT {
            break;
        }
        let row = open.swap_remove(best);
        pivot_row.copy_from_slice(gram.row(row));
        pivot_mix.copy_from_slice(mixes.row(row));
        for &other in &open {
            let share = -pivot_row[other] / pivot;
            axpy(share, &pivot_row, gram.row_mut(other));
            axpy(share, &pivot_mix, mixes.row_mut(other));
        }
        chosen.extend(pivot_mix.iter().map(|value| value / pivot.sqrt()));
        least = pivot;
    }
    (Matrix::new(chosen.len() / size, size, chosen), least)
}
