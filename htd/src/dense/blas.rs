//! The matrix product.

use std::ffi::c_int;
use std::ops::Range;

use cblas_sys::{CBLAS_TRANSPOSE, CblasNoTrans, CblasRowMajor, CblasTrans, cblas_dgemm};

use super::matrix::Layout;
use super::openblas::Turn;
use super::{Matrix, View, ViewMut};

/// From so many multiplications and rows on, a product is worth two threads.
const SHARED: (usize, usize) = (4_000_000, 16);

/// `c = alpha a b + beta c`, without allocation. With `beta` zero, `c` is not read.
#[inline]
pub fn gemm(alpha: f64, a: View, b: View, beta: f64, c: ViewMut) {
    let Layout { rows, columns, row_stride, column_stride } = c.layout;
    let is_large = rows >= SHARED.1 && rows * columns * a.columns() >= SHARED.0;
    if !(is_large
        && column_stride == 1
        && row_stride >= columns
        && rayon::current_num_threads() > 1)
    {
        return gemm_alone(alpha, a, b, beta, c);
    }
    check_shapes(a, b, &c);
    let half = (rows / 2).next_multiple_of(4);
    let (upper, lower) = c.data.split_at_mut(half * row_stride);
    let part = |data, range: Range<usize>| {
        let layout = Layout { rows: range.len(), ..c.layout };
        gemm_alone(alpha, a.row_range(range), b, beta, ViewMut { data, layout });
    };
    rayon::join(|| part(upper, 0..half), || part(lower, half..rows));
}

#[inline]
fn gemm_alone(alpha: f64, a: View, b: View, beta: f64, c: ViewMut) {
    #[cfg(target_arch = "x86_64")]
    {
        // From this size in every dimension, packing pays.
        const LARGE: usize = 200;
        let smallest = a.rows().min(a.columns()).min(b.columns());
        if (1..=LARGE).contains(&smallest) && super::vector::has_avx2() {
            check_shapes(a, b, &c);
            // SAFETY: the features were detected, the shapes agree, and views lie in their data.
            return unsafe { super::avx2::gemm(alpha, a, b, beta, c) };
        }
    }
    gemm_blas(alpha, a, b, beta, c);
}

/// The product `a b` as a new matrix.
pub fn product(a: View, b: View) -> Matrix {
    let mut c = Matrix::zeros(a.rows(), b.columns());
    gemm(1.0, a, b, 0.0, c.view_mut());
    c
}

#[inline]
fn check_shapes(a: View, b: View, c: &ViewMut) {
    let agree = a.columns() == b.rows() && a.rows() == c.rows() && b.columns() == c.columns();
    assert!(agree, "shapes differ: {:?} times {:?} into {:?}", a.layout, b.layout, c.layout);
}

/// [`gemm`] through OpenBLAS, or by plain loops for strides that BLAS cannot express.
pub fn gemm_blas(alpha: f64, a: View, b: View, beta: f64, c: ViewMut) {
    check_shapes(a, b, &c);
    let (m, n, k) = (a.rows(), b.columns(), a.columns());
    match (describe(a.layout), describe(b.layout), describe(c.layout)) {
        (Some((a_form, a_stride)), Some((b_form, b_stride)), Some((CblasNoTrans, c_stride))) => {
            let _turn = Turn::take();
            // SAFETY: `describe` checked sizes and strides, and views lie in their data.
            unsafe {
                cblas_dgemm(
                    CblasRowMajor,
                    a_form,
                    b_form,
                    m as c_int,
                    n as c_int,
                    k as c_int,
                    alpha,
                    a.data.as_ptr(),
                    a_stride,
                    b.data.as_ptr(),
                    b_stride,
                    beta,
                    c.data.as_mut_ptr(),
                    c_stride,
                );
            }
        }
        (Some(_), Some(_), Some(_)) => gemm_blas(alpha, b.t(), a.t(), beta, c.t()),
        _ => {
            for (i, j) in (0..m).flat_map(|i| (0..n).map(move |j| (i, j))) {
                let sum: f64 = (0..k).map(|p| a.at(i, p) * b.at(p, j)).sum();
                let target = &mut c.data[c.layout.offset(i, j)];
                *target = alpha * sum + if beta == 0.0 { 0.0 } else { beta * *target };
            }
        }
    }
}

/// The transposition and leading dimension of a matrix that is not empty, if BLAS can take it.
fn describe(layout: Layout) -> Option<(CBLAS_TRANSPOSE, c_int)> {
    let Layout { rows, columns, row_stride, column_stride } = layout;
    if rows == 0 || columns == 0 || c_int::try_from(rows.max(columns)).is_err() {
        None
    } else if column_stride == 1 && row_stride >= columns {
        Some((CblasNoTrans, row_stride.try_into().ok()?))
    } else if row_stride == 1 && column_stride >= rows {
        Some((CblasTrans, column_stride.try_into().ok()?))
    } else {
        None
    }
}
