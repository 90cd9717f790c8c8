//! What an operator gives without truncation: bilinear forms, its diagonal and its norm.

use std::sync::Arc;

use super::{TreeOperator, aligned};
use crate::cores::{Ranged, times_left};
use crate::dense::{Matrix, product};
use crate::legs::multiply_leg;
use crate::vector::check_same;
use crate::{Error, Htd, Scaled};

impl TreeOperator {
    /// The bilinear form `x' A y`.
    pub fn bilinear(&self, x: &Htd, y: &Htd) -> Result<Scaled, Error> {
        x.check_fits(&self.tree, &self.output_sizes())?;
        y.check_fits(&self.tree, &self.input_sizes())?;
        let forms = x.walk().up(|node, below: Option<[&Vec<Ranged>; 2]>| {
            let (mine, theirs) = (&x.cores[node], &y.cores[node]);
            let project =
                |image: &Matrix, exponent| Ranged::new(product(mine.t(), image.view()), exponent);
            let Some(below) = below else {
                return self.matrices(node).iter().map(|a| project(&a.times(theirs), 0)).collect();
            };
            let (couplings, exponents) =
                aligned(self.couplings(node), self.rank(node), |side, k| below[side][k].exponent);
            let halves: Vec<Matrix> =
                below[0].iter().map(|left| times_left(left.matrix.view(), theirs)).collect();
            let form = |(parent, exponent)| {
                let mut image = Matrix::zeros(mine.rows(), theirs.columns());
                for c in couplings.iter().filter(|coupling| coupling.parent == parent) {
                    let (right, half) = (below[1][c.right].matrix.view(), &halves[c.left]);
                    let shape = [half.rows() / right.columns(), right.columns(), half.columns()];
                    multiply_leg(
                        right,
                        1,
                        c.coefficient,
                        half.data(),
                        shape,
                        1.0,
                        image.data_mut(),
                    );
                }
                project(&image, exponent)
            };
            exponents.into_iter().enumerate().map(form).collect()
        });
        Ok(forms[self.tree.root()][0].at(0) * x.unit() * y.unit())
    }

    /// The diagonal of a square operator, exactly, with the operator's ranks.
    pub fn diagonal(&self) -> Result<Htd, Error> {
        const LIMIT: usize = 1 << 28;
        self.check_square()?;
        let core = |node| {
            let Some([left, right]) = self.tree.children(node) else {
                return Ok(self.leaf_diagonals(node).into_data());
            };
            let pairs = self.rank(left) * self.rank(right);
            if pairs.saturating_mul(self.rank(node)) > LIMIT {
                return Err(Error::TooLarge { what: "a core", limit: LIMIT });
            }
            let mut core = Matrix::zeros(pairs, self.rank(node));
            for c in self.couplings(node) {
                core[(c.left * self.rank(right) + c.right, c.parent)] = c.coefficient;
            }
            Ok(core.into_data())
        };
        let cores = (0..self.nodes.len()).map(core).collect::<Result<_, _>>()?;
        Htd::from_cores(Arc::clone(&self.tree), &self.input_sizes(), cores)
    }

    pub(crate) fn check_square(&self) -> Result<(), Error> {
        check_same((&self.tree, &self.input_sizes()), (&self.tree, &self.output_sizes()))
    }

    /// The diagonals of a leaf's matrices, in columns.
    pub(crate) fn leaf_diagonals(&self, leaf: usize) -> Matrix {
        let matrices = self.matrices(leaf);
        let mut diagonals = Matrix::zeros(matrices[0].rows(), matrices.len());
        for (k, matrix) in matrices.iter().enumerate() {
            let entries = matrix.entries().filter(|(i, j, _)| i == j);
            entries.for_each(|(i, _, value)| diagonals[(i, k)] = value);
        }
        diagonals
    }

    /// An upper bound on the 2-norm.
    pub fn norm_bound(&self) -> Scaled {
        self.nodes[self.tree.root()].inside_norms[0]
    }

    /// For each matrix of a node, a bound on the norm of what multiplies it in the operator.
    pub(crate) fn outside_norms(&self, node: usize) -> &[Scaled] {
        &self.nodes[node].outside_norms
    }
}
