//! Contractions over the whole tree: bilinear forms and exact norms of residuals.

use super::contraction::Scratch;
use super::environment::Environments;
use super::factor::{Environment, Factor};
use super::layout::{Layout, UP};
use super::operator::Operator;
use super::tensor::BlockTensor;
use crate::Scaled;
use crate::dense::{Matrix, axpy, dot, gemm, max_abs, norm, qr_r, scale};

/// An operator times a tensor, not multiplied out.
#[derive(Clone, Copy)]
pub struct Term<'a> {
    pub coefficient: f64,
    pub operator: &'a Operator,
    pub tensor: &'a BlockTensor,
}

/// How many digits of the terms may cancel in a sum whose norm is wanted.
#[derive(Clone, Copy)]
pub enum Precision {
    Full,
    /// Through Gram matrices, at a third of the cost.
    Half,
}

impl Precision {
    /// For a sum that is expected to be this share of its terms.
    pub fn for_share(share: f64) -> Self {
        if share > 1e-5 { Self::Half } else { Self::Full }
    }
}

/// `test' operator trial`.
pub fn bilinear(
    layout: &Layout,
    test: &BlockTensor,
    operator: &Operator,
    trial: &BlockTensor,
) -> f64 {
    let (mut environments, mut scratch, root) =
        (Environments::new(layout), Scratch::default(), layout.root());
    for node in 0..root {
        let around = environments.around(layout, operator, node);
        let environment =
            around.environment(UP, &test.cores[node], &trial.cores[node], &mut scratch);
        environments.pass(layout, node, UP, environment);
        environments.clear(node);
    }
    let product =
        environments.around(layout, operator, root).apply(1.0, &trial.cores[root], &mut scratch);
    dot(&test.cores[root].values, &product.values)
}

/// The 2-norm of a sum of terms, from an orthogonalization, so that they may nearly cancel.
/// `admit` may refuse the doubles that a node needs.
pub fn norm_of_sum<E>(
    layout: &Layout,
    terms: &[Term],
    precision: Precision,
    admit: impl Fn(usize) -> Result<(), E>,
) -> Result<Scaled, E> {
    let mut environments = vec![Environments::new(layout); terms.len()];
    let (mut scratch, mut factor) = (Scratch::default(), Scaled::ONE);
    for node in 0..layout.root() {
        let mut products = Vec::new();
        for (term, environments) in terms.iter().zip(&environments) {
            let around = environments.around(layout, term.operator, node);
            admit(4 * terms.len() * around.unfolded_doubles(UP, &term.tensor.cores[node]))?;
            products.push(around.unfolded_products(UP, &term.tensor.cores[node], &mut scratch));
        }
        let mut members = vec![Vec::new(); layout.nodes[node].sectors[UP]];
        for (index, term) in terms.iter().enumerate() {
            for (number, channel) in
                term.operator.nodes[node].wiring.channels[UP].iter().enumerate()
            {
                members[channel.to].push((index, number));
            }
        }
        let extents: Vec<_> = members
            .iter()
            .map(|members| to_coordinates(&mut products, members, precision))
            .collect();
        let largest = products
            .iter()
            .flatten()
            .map(|matrix| max_abs(matrix.data()))
            .fold(f64::MIN_POSITIVE, f64::max);
        factor = factor * largest;
        for (environments, mut matrices) in environments.iter_mut().zip(products) {
            matrices.iter_mut().for_each(|matrix| scale(1.0 / largest, matrix.data_mut()));
            let factors = matrices.into_iter().map(Factor::from_dense).collect();
            environments.pass(layout, node, UP, Environment { extents: extents.clone(), factors });
            environments.clear(node);
        }
    }
    let (root, mut sum) = (layout.root(), Vec::new());
    for (term, environments) in terms.iter().zip(&environments) {
        let around = environments.around(layout, term.operator, root);
        let product = around.apply(term.coefficient, &term.tensor.cores[root], &mut scratch);
        sum.resize(product.values.len(), 0.0);
        axpy(1.0, &product.values, &mut sum);
    }
    Ok(factor * norm(&sum))
}

/// Replaces the rows of some matrices by their coordinates in one orthonormal basis, as columns.
/// Returns the size of that basis.
fn to_coordinates(
    matrices: &mut [Vec<Matrix>],
    members: &[(usize, usize)],
    precision: Precision,
) -> usize {
    let Some(&(term, channel)) = members.first() else { return 1 };
    let width = matrices[term][channel].columns();
    let stacked: Vec<f64> =
        members.iter().flat_map(|&(t, c)| matrices[t][c].data()).copied().collect();
    let stacked = Matrix::new(stacked.len() / width, width, stacked);
    let coordinates = match precision {
        _ if stacked.rows() >= width => stacked.t().to_matrix(),
        Precision::Half if stacked.rows() >= 24 => cholesky_factor(gram(&stacked)),
        _ => qr_r(stacked.t()),
    };
    let mut first = 0;
    for &(term, channel) in members {
        let count = matrices[term][channel].rows();
        matrices[term][channel] = coordinates.view().column_range(first..first + count).to_matrix();
        first += count;
    }
    coordinates.rows()
}

/// The upper triangle of the inner products of the rows.
fn gram(rows: &Matrix) -> Matrix {
    const PANEL: usize = 48;
    let size = rows.rows();
    let mut gram = Matrix::zeros(size, size);
    for first in (0..size).step_by(PANEL) {
        let (panel, later) = (first..size.min(first + PANEL), first..size);
        let (a, b) = (rows.view().row_range(panel.clone()), rows.view().row_range(later.clone()));
        gemm(1.0, a, b.t(), 0.0, gram.view_mut().block(panel, later));
    }
    gram
}

/// An `r` with `r' r` equal to the matrix with this upper triangle, and as few rows as rounding
/// allows, by Cholesky's method with pivoting on what is left of each diagonal entry.
fn cholesky_factor(upper: Matrix) -> Matrix {
    let size = upper.rows();
    let diagonal: Vec<_> = (0..size).map(|i| upper.row(i)[i]).collect();
    let (mut left, mut factor) = (diagonal.clone(), Vec::<f64>::new());
    loop {
        let share = |i: &usize| left[*i] / diagonal[*i].max(f64::MIN_POSITIVE);
        let pivot = (0..size).max_by(|a, b| share(a).total_cmp(&share(b))).expect("there are rows");
        if share(&pivot) < 1e-14 {
            factor.resize(factor.len().max(size), 0.0);
            return Matrix::new(factor.len() / size, size, factor);
        }
        let mut row: Vec<_> = (0..size).map(|i| upper.row(i.min(pivot))[i.max(pivot)]).collect();
        factor.chunks_exact(size).for_each(|earlier| axpy(-earlier[pivot], earlier, &mut row));
        scale(1.0 / left[pivot].sqrt(), &mut row);
        left.iter_mut().zip(&row).for_each(|(left, value)| *left -= value * value);
        left[pivot] = 0.0;
        factor.extend(row);
    }
}
