//! The nodes of a tree operator.

use crate::cores::Ranged;
use crate::{DimensionTree, Scaled, Sparse};

/// One summand of a branch of a [`TreeOperator`](crate::TreeOperator): the branch's matrix number
/// `parent` contains `coefficient` times the Kronecker product of its children's matrices `left`
/// and `right`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coupling {
    /// A matrix of the left child.
    pub left: usize,
    /// A matrix of the right child.
    pub right: usize,
    /// A matrix of the branch.
    pub parent: usize,
    /// The weight of the product.
    pub coefficient: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    pub rank: usize,
    pub has_identity: bool,
    pub matrices: Vec<Sparse>,
    pub couplings: Vec<Coupling>,
    pub inside_norms: Vec<Scaled>,
    pub outside_norms: Vec<Scaled>,
}

/// Sorts couplings, and adds up those of the same three matrices.
pub(super) fn coalesced(mut couplings: Vec<Coupling>) -> Vec<Coupling> {
    let key = |coupling: &Coupling| (coupling.parent, coupling.left, coupling.right);
    couplings.sort_by_key(key);
    let total = |run: &[Coupling]| Coupling {
        coefficient: run.iter().map(|coupling| coupling.coefficient).sum(),
        ..run[0]
    };
    let runs = couplings.chunk_by(|a, b| key(a) == key(b));
    runs.map(total).filter(|coupling| coupling.coefficient != 0.0).collect()
}

/// Fills in the bounds on norms, by the triangle inequality.
pub(super) fn bound_norms(tree: &DimensionTree, nodes: &mut [Node]) {
    for node in 0..nodes.len() {
        let mut norms: Vec<Scaled> = nodes[node].matrices.iter().map(norm_bound).collect();
        if let Some([left, right]) = tree.children(node) {
            norms = vec![Scaled::ZERO; nodes[node].rank];
            for c in &nodes[node].couplings {
                let factors = nodes[left].inside_norms[c.left] * nodes[right].inside_norms[c.right];
                norms[c.parent] = norms[c.parent] + factors * c.coefficient.abs();
            }
        }
        nodes[node].inside_norms = norms;
    }
    nodes[tree.root()].outside_norms = vec![Scaled::ONE];
    for node in (0..nodes.len()).rev() {
        let Some([left, right]) = tree.children(node) else { continue };
        let [mut to_left, mut to_right] = [left, right].map(|n| vec![Scaled::ZERO; nodes[n].rank]);
        for c in &nodes[node].couplings {
            let above = nodes[node].outside_norms[c.parent] * c.coefficient.abs();
            to_left[c.left] = to_left[c.left] + above * nodes[right].inside_norms[c.right];
            to_right[c.right] = to_right[c.right] + above * nodes[left].inside_norms[c.left];
        }
        (nodes[left].outside_norms, nodes[right].outside_norms) = (to_left, to_right);
    }
}

/// The geometric mean of the 1-norm and the infinity norm.
fn norm_bound(matrix: &Sparse) -> Scaled {
    let (mut rows, mut columns) = (vec![0.0; matrix.rows()], vec![0.0; matrix.columns()]);
    for (i, j, value) in matrix.entries() {
        rows[i] += value.abs();
        columns[j] += value.abs();
    }
    (Scaled::from(crate::dense::max_abs(&rows)) * crate::dense::max_abs(&columns)).sqrt()
}

/// Moves the children's exponents, `exponent(side, matrix)`, into the coefficients, and takes a
/// common exponent out of those of each parent.
pub(crate) fn aligned(
    couplings: &[Coupling],
    parents: usize,
    exponent: impl Fn(usize, usize) -> i64,
) -> (Vec<Coupling>, Vec<i64>) {
    let weight =
        |c: &Coupling| Scaled::new(c.coefficient, exponent(0, c.left) + exponent(1, c.right));
    let mut common = vec![Ranged::ZERO_EXPONENT; parents];
    for coupling in couplings {
        common[coupling.parent] = common[coupling.parent].max(weight(coupling).parts().1);
    }
    let align = |c: &Coupling| Coupling {
        coefficient: (weight(c) * Scaled::new(1.0, -common[c.parent])).value(),
        ..*c
    };
    (couplings.iter().map(align).filter(|c| c.coefficient != 0.0).collect(), common)
}
