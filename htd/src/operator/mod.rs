//! Sums of Kronecker products, arranged on a dimension tree.

mod compile;
mod cover;
mod forms;
mod node;

use std::sync::Arc;

pub use node::Coupling;
pub(crate) use node::aligned;
use node::{Node, bound_norms, coalesced};

use crate::vector::check_same;
use crate::{DimensionTree, Error, KroneckerTerm, NodeKind, Sparse};

/// A matrix in hierarchical form, to be applied to vectors on the same tree.
///
/// Each node stands for `rank` matrices over the modes below it, and the root for the operator.
/// Terms that agree inside or outside a subtree share one of its matrices, so the ranks stay small
/// however many terms there are. Nothing is approximated: a term that is tiny in norm may still
/// decide the result.
#[derive(Clone, Debug)]
pub struct TreeOperator {
    tree: Arc<DimensionTree>,
    nodes: Vec<Node>,
}

impl TreeOperator {
    /// The sum of the terms, on modes whose input has the given sizes.
    ///
    /// The factors of a mode may be rectangular if every term has one, all of the same shape.
    pub fn new(
        tree: impl Into<Arc<DimensionTree>>,
        sizes: &[usize],
        terms: &[KroneckerTerm],
    ) -> Result<Self, Error> {
        let tree = tree.into();
        let nodes = compile::compile(&tree, sizes, terms)?;
        Ok(Self::assemble(tree, nodes))
    }

    fn assemble(tree: Arc<DimensionTree>, mut nodes: Vec<Node>) -> Self {
        bound_norms(&tree, &mut nodes);
        Self { tree, nodes }
    }

    /// The size of each mode of the vectors that it applies to.
    pub fn input_sizes(&self) -> Vec<usize> {
        self.sizes(Sparse::columns)
    }

    /// The size of each mode of its results.
    pub fn output_sizes(&self) -> Vec<usize> {
        self.sizes(Sparse::rows)
    }

    fn sizes(&self, size: fn(&Sparse) -> usize) -> Vec<usize> {
        (0..self.tree.modes()).map(|mode| size(&self.matrices(self.tree.leaf(mode))[0])).collect()
    }

    /// The dimension tree.
    pub fn tree(&self) -> &Arc<DimensionTree> {
        &self.tree
    }

    /// The number of matrices of a node.
    pub fn rank(&self, node: usize) -> usize {
        self.nodes[node].rank
    }

    /// The largest rank.
    pub fn max_rank(&self) -> usize {
        self.nodes.iter().map(|node| node.rank).max().unwrap_or(1)
    }

    /// Whether matrix 0 of a node is the identity, as it is when a term has no factor below it.
    pub fn has_identity(&self, node: usize) -> bool {
        self.nodes[node].has_identity
    }

    /// The matrices of a leaf; none for a branch.
    pub fn matrices(&self, node: usize) -> &[Sparse] {
        &self.nodes[node].matrices
    }

    /// The summands of a branch, sorted by parent, left and right; none for a leaf.
    pub fn couplings(&self, node: usize) -> &[Coupling] {
        &self.nodes[node].couplings
    }

    /// The transpose.
    #[must_use]
    pub fn transposed(&self) -> Self {
        let mut transpose = self.clone();
        for matrix in transpose.nodes.iter_mut().flat_map(|node| &mut node.matrices) {
            *matrix = matrix.transposed();
        }
        transpose
    }

    /// The sum with an operator of the same tree and shape. The ranks add.
    #[doc(hidden)]
    pub fn plus(&self, other: &Self) -> Result<Self, Error> {
        check_same((&self.tree, &self.input_sizes()), (&other.tree, &other.input_sizes()))?;
        let (tree, root) = (&self.tree, self.tree.root());
        let matrices = |mode| {
            let both = [self, other].map(|operator| operator.matrices(tree.leaf(mode))).concat();
            if tree.leaf(mode) != root {
                return both;
            }
            let entries = both.iter().flat_map(Sparse::entries);
            vec![Sparse::from_entries(both[0].rows(), both[0].columns(), entries)]
        };
        let couplings = |node| {
            let [left, right] = tree.children(node).map_or([0, 0], |it| it.map(|n| self.rank(n)));
            let above = if node == root { 0 } else { self.rank(node) };
            let moved = other.couplings(node).iter().map(|c| Coupling {
                left: left + c.left,
                right: right + c.right,
                parent: above + c.parent,
                ..*c
            });
            (above + other.rank(node), self.couplings(node).iter().copied().chain(moved).collect())
        };
        Ok(Self::from_nodes(Arc::clone(tree), matrices, couplings))
    }

    /// The operator with the given nodes, for callers that know its
    /// hierarchical form: `matrices(mode)` at the leaves and `couplings(node)` at the branches.
    #[doc(hidden)]
    pub fn from_nodes(
        tree: Arc<DimensionTree>,
        mut matrices: impl FnMut(usize) -> Vec<Sparse>,
        mut couplings: impl FnMut(usize) -> (usize, Vec<Coupling>),
    ) -> Self {
        let describe = |(node, kind): (usize, &NodeKind)| match *kind {
            NodeKind::Leaf(mode) => {
                let matrices = matrices(mode);
                Node { rank: matrices.len(), matrices, ..Node::default() }
            }
            NodeKind::Branch(..) => {
                let (rank, couplings) = couplings(node);
                Node { rank, couplings: coalesced(couplings), ..Node::default() }
            }
        };
        let nodes = tree.nodes().iter().enumerate().map(describe).collect();
        Self::assemble(tree, nodes)
    }
}
