//! Factorizations by LAPACK, which reads a row-major matrix as its transpose.

use super::openblas::Turn;
use super::{Matrix, View, max_abs, product, qr, qr_r};
use crate::Error;

/// A thin singular value decomposition `u diag(values) vt`, by decreasing value.
#[derive(Clone, Debug)]
pub struct Svd {
    /// The left singular vectors, in columns.
    pub u: Matrix,
    /// The singular values.
    pub values: Vec<f64>,
    /// The right singular vectors, in rows.
    pub vt: Matrix,
}

/// A copy for LAPACK to overwrite. It may loop for ever on values that are not finite.
fn checked_copy(a: View) -> Result<Matrix, Error> {
    let copy = a.to_matrix();
    assert!(i32::try_from(copy.data().len()).is_ok(), "too large for LAPACK");
    if max_abs(copy.data()).is_finite() { Ok(copy) } else { Err(Error::NotFinite) }
}

fn square_size(a: View) -> (usize, i32) {
    assert_eq!(a.rows(), a.columns(), "the matrix is not square");
    (a.rows(), a.rows() as i32)
}

/// Calls `routine(work, length, info)` to ask for the size of its work space, then to compute.
fn with_work(
    name: &'static str,
    mut routine: impl FnMut(&mut [f64], i32, &mut i32),
) -> Result<(), Error> {
    let (mut size, mut info) = ([0.0], 0);
    let _turn = Turn::take();
    routine(&mut size, -1, &mut info);
    let length = (size[0] as i32).max(1);
    routine(&mut vec![0.0; length as usize], length, &mut info);
    if info == 0 { Ok(()) } else { Err(Error::NoConvergence { method: name }) }
}

/// The thin SVD, by divide and conquer, or by QR iteration where that fails.
pub fn svd(a: View) -> Result<Svd, Error> {
    let (rows, columns) = (a.rows(), a.columns());
    if rows.min(columns) == 0 {
        let (u, vt) = (Matrix::zeros(rows, 0), Matrix::zeros(0, columns));
        Ok(Svd { u, values: Vec::new(), vt })
    } else if 2 * rows > 3 * columns {
        let (q, r) = qr(a);
        let small = lapack_svd(r.view())?;
        Ok(Svd { u: product(q.view(), small.u.view()), ..small })
    } else if 2 * columns > 3 * rows {
        let (q, r) = qr(a.t());
        let small = lapack_svd(r.t())?;
        Ok(Svd { vt: product(small.vt.view(), q.t()), ..small })
    } else {
        lapack_svd(a)
    }
}

/// The left singular vectors and the singular values: cheaper than [`svd`] for a wide matrix.
pub fn left_singular(a: View) -> Result<(Matrix, Vec<f64>), Error> {
    let Svd { u, values, .. } =
        if a.columns() > a.rows() { svd(qr_r(a.t()).t())? } else { svd(a)? };
    Ok((u, values))
}

fn lapack_svd(a: View) -> Result<Svd, Error> {
    let rank = a.rows().min(a.columns());
    let (m, n, k) = (a.columns() as i32, a.rows() as i32, rank as i32);
    let (mut u, mut vt) = (Matrix::zeros(a.rows(), rank), Matrix::zeros(rank, a.columns()));
    let (mut values, mut integers) = (vec![0.0; rank], vec![0; 8 * rank]);
    let (left, right, s) = (vt.data_mut(), u.data_mut(), &mut values[..]);
    let mut copy = checked_copy(a)?.into_data();
    // SAFETY: here and below, every array has the size that the routine documents.
    let outcome = with_work("the SVD", |work, length, info| unsafe {
        let integers = &mut integers;
        lapack::dgesdd(
            b'S', m, n, &mut copy, m, s, left, m, right, k, work, length, integers, info,
        );
    });
    if outcome.is_err() {
        let mut copy = checked_copy(a)?.into_data();
        with_work("the SVD", |work, length, info| unsafe {
            lapack::dgesvd(
                b'S', b'S', m, n, &mut copy, m, s, left, m, right, k, work, length, info,
            );
        })?;
    }
    Ok(Svd { u, values, vt })
}

/// The increasing eigenvalues of a symmetric matrix, and its eigenvectors in columns.
pub fn symmetric_eigen(a: View) -> Result<(Vec<f64>, Matrix), Error> {
    let (size, n) = square_size(a);
    let mut copy = checked_copy(a)?;
    let (mut values, mut integers) = (vec![0.0; size], vec![0; 3 + 5 * size]);
    with_work("the symmetric eigensolver", |work, length, info| unsafe {
        let (a, w, count) = (copy.data_mut(), &mut values, 3 + 5 * n);
        lapack::dsyevd(b'V', b'L', n, a, n.max(1), w, work, length, &mut integers, count, info);
    })?;
    Ok((values, copy.t().to_matrix()))
}

/// An LU factorization with row pivoting.
#[derive(Clone, Debug)]
pub struct Lu {
    factors: Matrix,
    pivots: Vec<i32>,
}

impl Lu {
    /// Factors a square matrix. Fails on a pivot that is exactly zero.
    pub fn new(a: View) -> Result<Self, Error> {
        let (size, n) = square_size(a);
        let (mut factors, mut pivots, mut info) = (checked_copy(a.t())?, vec![0; size], 0);
        let _turn = Turn::take();
        unsafe { lapack::dgetrf(n, n, factors.data_mut(), n.max(1), &mut pivots, &mut info) };
        if info == 0 { Ok(Self { factors, pivots }) } else { Err(Error::Singular) }
    }

    /// Overwrites `b` with the solution of `a x = b`. Several right-hand sides follow each other.
    pub fn solve(&self, b: &mut [f64]) {
        self.substitute(b'N', b);
    }

    /// Like [`solve`](Self::solve), for the transposed matrix.
    pub fn solve_transposed(&self, b: &mut [f64]) {
        self.substitute(b'T', b);
    }

    fn substitute(&self, form: u8, b: &mut [f64]) {
        let size = self.pivots.len();
        assert!(b.len().is_multiple_of(size), "the right-hand side has another size");
        if !b.is_empty() {
            let (n, count) = (size as i32, (b.len() / size) as i32);
            let factors = self.factors.data();
            let _turn = Turn::take();
            unsafe { lapack::dgetrs(form, n, count, factors, n, &self.pivots, b, n, &mut 0) };
        }
    }
}
