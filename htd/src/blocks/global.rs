//! Contractions over the whole tree: bilinear forms, marginals and exact norms of residuals.

use super::contraction::Scratch;
use super::environment::Environments;
use super::factor::{Environment, Factor};
use super::gauge::divide_by_largest;
use super::layout::{Layout, UP};
use super::operator::Operator;
use super::tensor::BlockTensor;
use super::weights::{NodeWeights, Weights};
use crate::Scaled;
use crate::dense::{Matrix, axpy, dot, gemm, norm, qr_r, scale};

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

/// The sums of `test * trial`, elementwise, over each block and each state of a site. `test` has
/// rank one in each sector.
pub fn marginals(
    layout: &Layout,
    test: &BlockTensor,
    identity: &Operator,
    trial: &BlockTensor,
) -> Weights {
    let (mut environments, mut scratch) = (Environments::new(layout), Scratch::default());
    for node in 0..layout.root() {
        let around = environments.around(layout, identity, node);
        let inside = around.environment(UP, &test.cores[node], &trial.cores[node], &mut scratch);
        environments.pass(layout, node, UP, inside);
    }
    let mut nodes = Vec::new();
    for (index, node) in layout.nodes.iter().enumerate().rev() {
        let (test, trial) = (&test.cores[index], &trial.cores[index]);
        let around = environments.around(layout, identity, index);
        nodes.push(NodeWeights::products(node, test, &around.apply(1.0, trial, &mut scratch)));
        let legs = (0..UP).filter(|&leg| node.neighbours[leg].is_some());
        let outside: Vec<_> =
            legs.map(|leg| (leg, around.environment(leg, test, trial, &mut scratch))).collect();
        outside.into_iter().for_each(|(leg, seen)| environments.pass(layout, index, leg, seen));
    }
    nodes.reverse();
    Weights { nodes }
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
        // The products of all terms and channels, and which of them lead to each sector.
        let (mut products, mut members) =
            (Vec::new(), vec![Vec::new(); layout.nodes[node].sectors[UP]]);
        for (term, environments) in terms.iter().zip(&environments) {
            let (around, core) =
                (environments.around(layout, term.operator, node), &term.tensor.cores[node]);
            admit(4 * terms.len() * around.unfolded_doubles(UP, core))?;
            for (channel, number) in
                around.operator.wiring.channels[UP].iter().zip(products.len()..)
            {
                members[channel.to].push(number);
            }
            products.extend(around.unfolded_products(UP, core, &mut scratch));
        }
        let extents: Vec<_> = members
            .iter()
            .map(|members| to_coordinates(&mut products, members, precision))
            .collect();
        factor = factor * divide_by_largest(&mut products);
        let mut factors = products.into_iter().map(Factor::from_dense);
        for (term, environments) in terms.iter().zip(&mut environments) {
            let factors = factors
                .by_ref()
                .take(term.operator.nodes[node].wiring.channels[UP].len())
                .collect();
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

/// About the multiplications of [`norm_of_sum`], which grow with the cube of the operator's rank.
pub fn norm_flops(layout: &Layout, terms: &[Term]) -> f64 {
    let (mut bases, mut flops): (Vec<Vec<f64>>, f64) = (Vec::new(), 0.0);
    for (index, node) in layout.nodes.iter().enumerate() {
        let (mut rows, mut widths) = (vec![0.0; node.sectors[UP]], vec![0.0; node.sectors[UP]]);
        for Term { operator, tensor, .. } in terms {
            for channel in &operator.nodes[index].wiring.channels[UP] {
                rows[channel.to] += tensor.cores[index].extents[UP][channel.from] as f64;
            }
        }
        for sectors in &node.blocks {
            let extent = |leg: usize| match node.neighbours[leg] {
                Some((child, _)) => bases[child][sectors[leg]],
                None => terms[0].tensor.cores[index].extents[leg][sectors[leg]] as f64,
            };
            widths[sectors[UP]] += extent(0) * extent(1);
        }
        let sizes = rows.iter().zip(&widths);
        flops += sizes.clone().map(|(&rows, &width)| rows * width * rows.min(width)).sum::<f64>();
        bases.push(sizes.map(|(&rows, &width)| rows.min(width)).collect());
    }
    flops
}

/// Replaces the rows of some matrices by their coordinates in one orthonormal basis, as columns.
/// Returns the size of that basis.
fn to_coordinates(matrices: &mut [Matrix], members: &[usize], precision: Precision) -> usize {
    let Some(width) = members.first().map(|&member| matrices[member].columns()) else { return 1 };
    let stacked: Vec<f64> = members.iter().flat_map(|&m| matrices[m].data()).copied().collect();
    let stacked = Matrix::new(stacked.len() / width, width, stacked);
    let coordinates = match precision {
        _ if stacked.rows() >= width => stacked.t().to_matrix(),
        Precision::Half if stacked.rows() >= 24 => cholesky_factor(gram(&stacked)),
        _ => qr_r(stacked.t()),
    };
    let mut first = 0;
    for &member in members {
        let count = matrices[member].rows();
        matrices[member] = coordinates.view().column_range(first..first + count).to_matrix();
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
