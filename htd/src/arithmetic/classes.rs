//! The reciprocal of an operator's diagonal, by equivalence classes.
//!
//! Indices below a node are equivalent if each of the node's matrices has the same diagonal entry
//! at them. The classes of a branch come from pairs of its children's, with equal results merged.
//! Their indicators are orthogonal, so the result is compressed from the root down without ever
//! forming a core over three sets of classes. The classes are those of Buchholz, Dayar, Kriege and
//! Orhan, "On compact solution vectors in Kronecker-based Markovian analysis", 2017.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::cores::{by_left, by_right, transform};
use crate::dense::{self, Matrix};
use crate::spectrum::Spectrum;
use crate::vector::Form;
use crate::walk::Walk;
use crate::{Error, Htd, Scaled, TreeOperator, Truncated, Truncation};

/// The most pairs of classes at a branch. The time of its SVD grows faster than their number.
const MAX_PAIRS: usize = 1 << 21;

#[derive(Default)]
struct Classes {
    /// For each class, the diagonal entry of each matrix of the node.
    values: Vec<Vec<f64>>,
    /// The number of indices in each class.
    counts: Vec<Scaled>,
    /// For each position of a leaf or pair of a branch, its class and its number of indices.
    members: Vec<(usize, Scaled)>,
}

impl Classes {
    fn new(members: impl Iterator<Item = (Vec<f64>, Scaled)>) -> Self {
        let (mut classes, mut numbers) = (Self::default(), FxHashMap::default());
        for (values, count) in members {
            // Sums of the same rates in another order differ in their last bits.
            let key: Vec<u64> =
                values.iter().map(|value| ((value + 0.0).to_bits() + 16) >> 5).collect();
            let class = *numbers.entry(key).or_insert(classes.values.len());
            if class == classes.values.len() {
                classes.values.push(values);
                classes.counts.push(Scaled::ZERO);
            }
            classes.counts[class] = classes.counts[class] + count;
            classes.members.push((class, count));
        }
        classes
    }

    /// Rewrites vectors from the normalized indicators of the classes to those of their members.
    fn spread(&self, vectors: &Matrix) -> Matrix {
        let mut result = Matrix::zeros(self.members.len(), vectors.columns());
        for (member, &(class, count)) in self.members.iter().enumerate() {
            let share = (count / self.counts[class]).sqrt().value();
            dense::axpy(share, vectors.row(class), result.row_mut(member));
        }
        result
    }
}

impl TreeOperator {
    /// The elementwise reciprocal of the diagonal, by equivalence classes. Zeros stay zero.
    ///
    /// This needs no iteration, and is quick when the diagonal takes few distinct values. It fails
    /// with [`Error::TooLarge`] when a branch has more than two million pairs of classes.
    pub fn diagonal_reciprocal(&self, truncation: Truncation) -> Result<Truncated, Error> {
        let classes = self.classes(truncation)?;
        let (tree, root) = (self.tree(), self.tree().root());
        let (top, unit) = reciprocals(&classes[root])?;
        let norm = unit * dense::norm(top.data());
        let tolerance = truncation.tolerance(norm);
        // Each node is cut with its ancestors already cut, so these errors add up in full.
        let share = (tolerance / unit).value() * 0.1 / root.max(1) as f64;
        let cut = |matrix: dense::View| {
            let mut spectrum = Spectrum::of(matrix)?;
            let dropped = spectrum.truncate(share, usize::MAX);
            Ok::<_, Error>((spectrum, dropped))
        };
        let (walk, top) = (Walk::new(tree, 1), Spectrum { vectors: top, values: vec![1.0] });
        let kept = walk.try_down((top, 0.0), |node, pair, (above, _)| {
            let [m, n] = pair.map(|child| classes[child].counts.len());
            truncation.admit("the equivalence classes", 3 * m * n * above.values.len())?;
            let core = classes[node].spread(&above.factor());
            Ok([cut(by_left(&core, m))?, cut(by_right(&core, n).view())?])
        })?;
        let (kept, dropped): (Vec<_>, Vec<_>) = kept.into_iter().unzip();
        let cores = walk.each(|node| {
            let core = classes[node].spread(&kept[node].vectors);
            match tree.children(node) {
                None => core,
                Some([left, right]) => {
                    transform(&core, kept[left].vectors.t(), kept[right].vectors.t())
                }
            }
        });
        let error = unit * dropped.iter().sum::<f64>();
        let rough =
            Htd { tree: Arc::clone(tree), cores, exponent: 0, form: Form::General }.scaled(unit);
        let result = rough
            .truncated(Truncation::absolute(tolerance - error).max_rank(truncation.max_rank))?;
        let work = classes.iter().zip(&kept).map(|(c, k)| 3 * c.members.len() * k.values.len());
        let work_doubles = work.fold(result.work_doubles, usize::max);
        Ok(Truncated { vector: result.vector, error: result.error + error, work_doubles })
    }

    fn classes(&self, truncation: Truncation) -> Result<Vec<Classes>, Error> {
        self.check_square()?;
        Walk::new(self.tree(), 1).try_up(|node, below: Option<[&Classes; 2]>| {
            let Some([left, right]) = below else {
                let diagonals = self.leaf_diagonals(node);
                let members =
                    (0..diagonals.rows()).map(|i| (diagonals.row(i).to_vec(), Scaled::ONE));
                return Ok(Classes::new(members));
            };
            let (m, n) = (left.counts.len(), right.counts.len());
            if m * n > MAX_PAIRS {
                return Err(Error::TooLarge { what: "the equivalence classes", limit: MAX_PAIRS });
            }
            truncation.admit("the equivalence classes", m * n * (3 + self.rank(node)))?;
            let pair = |(a, b): (usize, usize)| {
                let mut values = vec![0.0; self.rank(node)];
                for c in self.couplings(node) {
                    values[c.parent] +=
                        c.coefficient * left.values[a][c.left] * right.values[b][c.right];
                }
                (values, left.counts[a] * right.counts[b])
            };
            Ok(Classes::new((0..m).flat_map(|a| (0..n).map(move |b| (a, b))).map(pair)))
        })
    }
}

/// The result in the normalized indicators of the root's classes, and its scale.
fn reciprocals(root: &Classes) -> Result<(Matrix, Scaled), Error> {
    if root.values.iter().any(|values| !values[0].is_finite()) {
        return Err(Error::NotFinite);
    }
    let coordinate = |(values, count): (&Vec<f64>, &Scaled)| {
        if values[0] == 0.0 { Scaled::ZERO } else { count.sqrt() / values[0] }
    };
    let coordinates: Vec<Scaled> = root.values.iter().zip(&root.counts).map(coordinate).collect();
    let unit = super::largest(&coordinates);
    let data = coordinates.iter().map(|&coordinate| (coordinate / unit).value()).collect();
    Ok((Matrix::new(coordinates.len(), 1, data), unit))
}
