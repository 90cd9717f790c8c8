//! Inner products and reduced Gramians.

use ndarray::Array2;

use super::Htd;
use crate::cores::{Ranged, by_left, times_left, times_right, transform};
use crate::dense::{Matrix, product};
use crate::legs::add_contracted;
use crate::{Error, Scaled};

/// The reduced Gramian `G` of a node: with `X` the vector as a matrix whose rows are indexed by
/// the modes below the node, and `U` the node's basis, `X X' = U G U'`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Gramian {
    /// `G`, divided by `scale`.
    pub matrix: Array2<f64>,
    /// The factor that keeps `matrix` in range.
    pub scale: Scaled,
}

impl Htd {
    /// The inner product.
    pub fn dot(&self, other: &Self) -> Result<Scaled, Error> {
        self.check_fits(&other.tree, &other.sizes())?;
        Ok(self.overlaps(other)[self.tree.root()].at(0) * self.unit() * other.unit())
    }

    /// For each node, the inner products of the two bases.
    pub(super) fn overlaps(&self, other: &Self) -> Vec<Ranged> {
        self.walk().up(|node, below: Option<[&Ranged; 2]>| {
            let (mine, theirs) = (&self.cores[node], &other.cores[node]);
            let Some([left, right]) = below else {
                let [mine, theirs] = [mine, theirs].map(|basis| Ranged::new(basis.clone(), 0));
                let overlap = product(mine.matrix.t(), theirs.matrix.view());
                return Ranged::new(overlap, mine.exponent + theirs.exponent);
            };
            let theirs = transform(theirs, left.matrix.view(), right.matrix.view());
            Ranged::new(product(mine.t(), theirs.view()), left.exponent + right.exponent)
        })
    }

    /// The reduced Gramian of each node.
    ///
    /// In an [orthogonalized](Self::orthogonalized) vector, its eigenvalues are the squared
    /// singular values. These are noise below `1e-8` of the norm, unlike those of
    /// [`singular_values`](Self::singular_values).
    pub fn gramians(&self) -> Vec<Gramian> {
        let inner = self.overlaps(self);
        let outer = self.walk().down(Ranged::power(2 * self.exponent), |node, pair, above| {
            let (core, [left, right]) = (&self.cores[node], pair.map(|child| &inner[child]));
            let (m, n) = (left.matrix.rows(), right.matrix.rows());
            let weighted = product(core.view(), above.matrix.view());
            let with_right = times_right(right.matrix.view(), &weighted);
            let to_left = product(by_left(core, m), by_left(&with_right, m).t());
            let with_left = times_left(left.matrix.view(), &weighted);
            let mut to_right = Matrix::zeros(n, n);
            add_contracted(
                core.data(),
                with_left.data(),
                [m, n, core.columns()],
                1,
                to_right.view_mut(),
            );
            [
                Ranged::new(to_left, above.exponent + right.exponent),
                Ranged::new(to_right, above.exponent + left.exponent),
            ]
        });
        let export = |Ranged { matrix, exponent }| Gramian {
            matrix: Array2::from_shape_fn((matrix.rows(), matrix.rows()), |at| matrix[at]),
            scale: Scaled::new(1.0, exponent),
        };
        outer.into_iter().map(export).collect()
    }
}
