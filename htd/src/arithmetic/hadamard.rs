//! The elementwise product.

use std::sync::Arc;

use super::{Implicit, Rows, evaluate};
use crate::cores::{Ranged, times_left};
use crate::dense::{self, Matrix, View, ViewMut};
use crate::{DimensionTree, Error, Htd, Scaled, Truncated, Truncation};

impl Htd {
    /// The truncated elementwise product. Its exact cores, whose ranks are the products of the
    /// operands' ranks, are never formed.
    ///
    /// It is quickest when `other` is the operand whose entries are of more even size.
    pub fn hadamard(&self, other: &Self, truncation: Truncation) -> Result<Truncated, Error> {
        self.check_fits(&other.tree, &other.sizes())?;
        let (x, y) = (self.singular()?, other.singular()?);
        evaluate(&Product { x: &x, y: &y, peaks: Peaks::new(&y) }, truncation)
    }
}

/// Bounds on the largest magnitudes in a vector, from the magnitudes of its cores.
pub(super) struct Peaks {
    /// For each node and basis vector, of what multiplies it outside the subtree.
    outside: Vec<Ranged>,
    /// Of the whole vector.
    pub overall: Scaled,
}

impl Peaks {
    pub fn new(x: &Htd) -> Self {
        let magnitudes = |node: usize| {
            let mut core = x.cores[node].clone();
            core.data_mut().iter_mut().for_each(|value| *value = value.abs());
            core
        };
        let inside = x.walk().up(|node, below: Option<[&Ranged; 2]>| {
            let core = magnitudes(node);
            let Some(below) = below else {
                let peak = |_, j| (0..core.rows()).map(|i| core[(i, j)]).fold(0.0, f64::max);
                return Ranged::new(Matrix::from_fn(1, core.columns(), peak), 0);
            };
            Ranged::above(&core, below)
        });
        let outside = x.walk().down(Ranged::power(x.exponent), |node, pair, above| {
            crate::cores::pass_down(&magnitudes(node), above, pair.map(|child| &inside[child]))
        });
        Self { outside, overall: inside[x.tree.root()].at(0) * x.unit() }
    }
}

/// Each node has the products of all pairs of basis vectors, that of `y` running fastest.
struct Product<'a> {
    x: &'a Htd,
    y: &'a Htd,
    peaks: Peaks,
}

impl Implicit for Product<'_> {
    fn tree(&self) -> &Arc<DimensionTree> {
        self.x.tree()
    }

    fn weights(&self, node: usize) -> Vec<Scaled> {
        let Self { x, y, peaks } = self;
        if node == x.tree.root() {
            return vec![x.unit() * y.unit()];
        }
        // Multiplying by a vector gains at most its largest magnitude, and so at most its norm.
        let (x_norm, y_norm) = (x.root_norm() * (y.rank(node) as f64).sqrt(), y.root_norm());
        let gain = |(j, &share): (usize, &f64)| match (peaks.outside[node].at(j), y_norm * share) {
            (peak, norm) if peak < norm => peak,
            (_, norm) => norm,
        };
        let gains: Vec<Scaled> = y.importance(node).iter().enumerate().map(gain).collect();
        let pairs = |&share: &f64| gains.iter().map(move |&gain| x_norm * share * gain);
        x.importance(node).iter().flat_map(pairs).collect()
    }

    fn size(&self, leaf: usize) -> usize {
        self.x.cores[leaf].rows()
    }

    fn leaf(&self, node: usize) -> Rows {
        let (x, y, rank) = (&self.x.cores[node], &self.y.cores[node], self.y.rank(node));
        let entry = |pair, position| x[(position, pair / rank)] * y[(position, pair % rank)];
        rows(Matrix::from_fn(x.columns() * rank, x.rows(), entry), 0)
    }

    fn branch(&self, node: usize, children: [usize; 2], [left, right]: [&Rows; 2]) -> Rows {
        let ([x_left, x_right], x_rank) = (children.map(|n| self.x.rank(n)), self.x.rank(node));
        let ([y_left, y_right], y_rank) = (children.map(|n| self.y.rank(n)), self.y.rank(node));
        let (p, q, inner) = (left.matrix.columns(), right.matrix.columns(), x_right * y_left);
        // The core of y with the right coordinates, indexed by (y, right of x, left of y, q).
        let mut with_y = vec![0.0; y_rank * inner * q];
        for (b, a) in (0..x_right).flat_map(|b| (0..y_left).map(move |a| (b, a))) {
            let slice = self.y.cores[node].view().row_range(a * y_right..(a + 1) * y_right);
            let coordinates = right.matrix.view().row_range(b * y_right..(b + 1) * y_right);
            let target =
                ViewMut::strided(&mut with_y[(b * y_left + a) * q..], y_rank, q, inner * q, 1);
            dense::gemm(1.0, slice.t(), coordinates, 0.0, target);
        }
        let mut matrix = Matrix::zeros(x_rank * y_rank, p * q);
        for c in 0..x_rank {
            // One slice of the core of x with the left coordinates: (right of x, left of y, p).
            let slice =
                View::strided(&self.x.core(node)[c..], x_right, x_left, x_rank, x_right * x_rank);
            let with_x = times_left(slice, &left.matrix);
            for (k, with_y) in with_y.chunks_exact(inner * q).enumerate() {
                let target = ViewMut::new(matrix.row_mut(c * y_rank + k), p, q);
                dense::gemm(1.0, with_x.t(), View::new(with_y, inner, q), 0.0, target);
            }
        }
        rows(matrix, left.exponents[0] + right.exponents[0])
    }

    fn likely_norm(&self) -> Scaled {
        let length = self.y.sizes().iter().fold(Scaled::ONE, |length, &size| length * size as f64);
        self.x.root_norm() * self.y.root_norm() / length.sqrt()
    }

    fn rank(&self) -> usize {
        self.x.max_rank() * self.y.max_rank()
    }
}

fn rows(matrix: Matrix, exponent: i64) -> Rows {
    let Ranged { matrix, exponent } = Ranged::new(matrix, exponent);
    Rows { exponents: vec![exponent; matrix.rows()], matrix }
}
