//! The contractions along one leg of a row-major array with three legs. Every product with a core,
//! whole or in blocks, comes down to these.

use crate::dense::{View, ViewMut, gemm};

/// The size of each leg.
pub(crate) type Shape = [usize; 3];

/// The number of slabs, their columns and their two strides. A slab is a matrix with a row for each
/// index of a leg, and side by side they are the array's unfolding. The last leg has just one.
#[inline(always)]
fn slab([first, middle, last]: Shape, leg: usize) -> (usize, usize, usize, usize) {
    match (leg, last) {
        (0, _) => (1, middle * last, middle * last, 1),
        (1, 1) => (1, first, 1, middle),
        (1, _) => (first, last, last, 1),
        _ => (1, first * middle, 1, last),
    }
}

#[inline(always)]
fn slabs(x: &[f64], shape: Shape, leg: usize) -> impl Iterator<Item = View<'_>> {
    let (rows, (count, columns, down, across)) = (shape[leg], slab(shape, leg));
    (0..count).map(move |n| View::strided(&x[n * rows * columns..], rows, columns, down, across))
}

#[inline(always)]
fn slabs_mut(mut x: &mut [f64], shape: Shape, leg: usize) -> impl Iterator<Item = ViewMut<'_>> {
    let (rows, (count, columns, down, across)) = (shape[leg], slab(shape, leg));
    (0..count).map(move |_| {
        let data = x.split_off_mut(..rows * columns).expect("the array has this shape");
        ViewMut::strided(data, rows, columns, down, across)
    })
}

fn resized(mut shape: Shape, leg: usize, size: usize) -> Shape {
    shape[leg] = size;
    shape
}

/// `out = alpha (matrix on one leg of x) + beta out`.
pub(crate) fn multiply_leg(
    matrix: View,
    leg: usize,
    alpha: f64,
    x: &[f64],
    shape: Shape,
    beta: f64,
    out: &mut [f64],
) {
    let results = slabs_mut(out, resized(shape, leg, matrix.rows()), leg);
    slabs(x, shape, leg).zip(results).for_each(|(x, out)| gemm(alpha, matrix, x, beta, out));
}

/// Adds the contraction of two arrays over every leg but one to `out`. `shape` is that of `x`.
pub(crate) fn add_contracted(test: &[f64], x: &[f64], shape: Shape, leg: usize, mut out: ViewMut) {
    for (test, x) in slabs(test, resized(shape, leg, out.rows()), leg).zip(slabs(x, shape, leg)) {
        gemm(1.0, test, x.t(), 1.0, out.reborrow());
    }
}

/// Copies an array to the columns from `first` on of a matrix with a row per index of a leg.
pub(crate) fn unfold(x: &[f64], shape: Shape, leg: usize, mut matrix: ViewMut, first: usize) {
    for (number, x) in slabs(x, shape, leg).enumerate() {
        let start = first + number * x.columns();
        matrix.reborrow().column_range(start..start + x.columns()).assign(x);
    }
}

/// Undoes [`unfold`].
pub(crate) fn fold(x: &mut [f64], shape: Shape, leg: usize, matrix: View, first: usize) {
    for (number, x) in slabs_mut(x, shape, leg).enumerate() {
        let (start, width) = (first + number * x.columns(), x.columns());
        x.assign(matrix.column_range(start..start + width));
    }
}
