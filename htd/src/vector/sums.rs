//! Entries, sums and marginals: contractions with one vector per mode.

use super::Htd;
use crate::cores::{Ranged, pass_down};
use crate::dense::{self, Matrix, View};
use crate::{NodeKind, Scaled};

impl Htd {
    /// The entry at one position per mode.
    ///
    /// # Panics
    /// If there is no such entry.
    pub fn entry(&self, index: &[usize]) -> Scaled {
        assert_eq!(index.len(), self.tree.modes(), "an entry has one position per mode");
        let row = |mode: usize, basis: &Matrix| {
            basis.view().row_range(index[mode]..index[mode] + 1).to_matrix()
        };
        self.total(row)
    }

    /// The sum of the entries.
    pub fn sum(&self) -> Scaled {
        self.total(column_sums)
    }

    /// The sum of the entries, each times the product of its positions' weights.
    ///
    /// # Panics
    /// Unless there is a weight for each position of each mode.
    pub fn weighted_sum(&self, weights: &[impl AsRef<[f64]>]) -> Scaled {
        assert_eq!(weights.len(), self.tree.modes(), "each mode needs its weights");
        self.total(|mode, basis| {
            let weights = weights[mode].as_ref();
            dense::product(View::new(weights, 1, weights.len()), basis.view())
        })
    }

    /// For each mode and position, the sum of the entries at that position.
    pub fn marginals(&self) -> Vec<Vec<f64>> {
        let sums = PartialSums::new(self);
        let marginal = |mode| sums.marginal(mode).into_iter().map(Scaled::value).collect();
        (0..self.tree.modes()).map(marginal).collect()
    }

    /// For each node of a subtree, its basis contracted with what `leaf(mode, basis)` applies.
    fn contract(&self, top: usize, leaf: impl Fn(usize, &Matrix) -> Matrix) -> Vec<Ranged> {
        let (first, mut rows) = (self.tree.subtree(top).start, Vec::new());
        for node in self.tree.subtree(top) {
            rows.push(match self.tree.nodes()[node] {
                NodeKind::Leaf(mode) => Ranged::new(leaf(mode, &self.cores[node]), 0),
                NodeKind::Branch(left, right) => {
                    Ranged::above(&self.cores[node], [&rows[left - first], &rows[right - first]])
                }
            });
        }
        rows
    }

    /// A node's basis, with a row for each index of the modes below it.
    pub(crate) fn listed_basis(&self, node: usize) -> Ranged {
        self.contract(node, |_, basis| basis.clone()).pop().expect("a subtree has a root")
    }

    fn total(&self, leaf: impl Fn(usize, &Matrix) -> Matrix) -> Scaled {
        let root = self.tree.root();
        self.contract(root, leaf)[root].at(0) * self.unit()
    }
}

fn column_sums(_mode: usize, basis: &Matrix) -> Matrix {
    dense::product(View::strided(&[1.0], 1, basis.rows(), 0, 0), basis.view())
}

/// The sums of a vector over the modes inside and outside each subtree. With them, a sum that is
/// weighted in a few modes costs only the nodes between those modes.
#[derive(Debug)]
pub struct PartialSums<'a> {
    vector: &'a Htd,
    inside: Vec<Ranged>,
    outside: Vec<Ranged>,
}

impl<'a> PartialSums<'a> {
    /// Makes one pass up the tree and one down.
    pub fn new(vector: &'a Htd) -> Self {
        let inside = vector.contract(vector.tree.root(), column_sums);
        let outside = vector.walk().down(Ranged::power(vector.exponent), |node, pair, above| {
            pass_down(&vector.cores[node], above, pair.map(|child| &inside[child]))
        });
        Self { vector, inside, outside }
    }

    /// The sum of each basis vector of a node, and a common binary exponent.
    pub fn inside(&self, node: usize) -> (&[f64], i64) {
        (self.inside[node].matrix.data(), self.inside[node].exponent)
    }

    /// The coordinates, in a node's basis, of the vector summed over all other modes.
    pub fn outside(&self, node: usize) -> (&[f64], i64) {
        (self.outside[node].matrix.data(), self.outside[node].exponent)
    }

    /// The sum of the entries at each position of a mode.
    pub fn marginal(&self, mode: usize) -> Vec<Scaled> {
        let leaf = self.vector.tree.leaf(mode);
        let ((coordinates, exponent), basis) = (self.outside(leaf), &self.vector.cores[leaf]);
        let sum = |position| Scaled::new(dense::dot(basis.row(position), coordinates), exponent);
        (0..basis.rows()).map(sum).collect()
    }
}
