//! Orthonormal bases, in rows: cutting them down and extending them, by matrix products.

use crate::Error;
use crate::dense::{Matrix, axpy, gemm, norm, product, scale};
use crate::spectrum::{Spectrum, kept_ranks};

/// A unit candidate whose squared distance from the others is below this adds nothing.
const DEPENDENT: f64 = 1e-11;
/// Rows that lost less than this in one pass are orthonormal to rounding.
const WELL_CONDITIONED: f64 = 0.1;

/// For each sector's matrix, a basis of its leading right singular vectors. Together they have at
/// most `most` vectors, and else miss at most this share of the norm. Also returns the share missed.
pub fn leading_bases(
    unfolded: &[Matrix],
    share: f64,
    most: usize,
) -> Result<(Vec<Basis>, f64), Error> {
    let spectra = unfolded.iter().map(|matrix| Spectrum::within(matrix.view(), share));
    let spectra = spectra.collect::<Result<Vec<_>, _>>()?;
    let total = norm(&spectra.iter().map(|spectrum| norm(&spectrum.values)).collect::<Vec<_>>());
    let (ranks, dropped) = kept_ranks(&spectra, share * total, most);
    let basis = |((matrix, spectrum), rank): ((&Matrix, &Spectrum), usize)| {
        Basis::new(product(spectrum.vectors.t().row_range(0..rank), matrix.view()), rank)
    };
    let bases = unfolded.iter().zip(&spectra).zip(ranks).map(basis).collect();
    Ok((bases, dropped / total.max(f64::MIN_POSITIVE)))
}

/// Orthonormal rows.
pub struct Basis(Matrix);

impl Basis {
    /// At most `most` directions of the candidates' rows.
    pub fn new(candidates: Matrix, most: usize) -> Self {
        let mut basis = Self(Matrix::zeros(0, candidates.columns()));
        basis.extend(candidates, most, 0.0);
        basis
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

    /// Fills the basis up to a rank, with directions whose entries come from `entry`.
    pub fn pad(&mut self, rank: usize, mut entry: impl FnMut() -> f64) {
        let missing = rank.saturating_sub(self.rank());
        self.extend(Matrix::from_fn(missing, self.0.columns(), |_, _| entry()), missing, 1e-8);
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
