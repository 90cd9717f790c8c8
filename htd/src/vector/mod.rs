//! Vectors in the form of Hackbusch and Kühn, "A new scheme for the tensor representation", 2009.

mod build;
mod gramian;
mod hosvd;

mod sums;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use gramian::Gramian;
pub use sums::PartialSums;

use crate::dense::{self, Matrix};
use crate::walk::Walk;
use crate::{DimensionTree, Error, NodeKind, Scaled};

/// What is known about the bases of a vector.
#[derive(Clone, Debug)]
pub(crate) enum Form {
    General,
    /// Every basis but the root's is orthonormal.
    Orthogonal,
    /// Left by a truncation. No basis lengthens its coordinates, and each node's reduced Gramian
    /// is at most the diagonal of the squares of these values, times the squared norm of the root.
    Singular(Vec<Vec<f64>>),
}

/// A vector, indexed by one position per mode, as a hierarchical Tucker decomposition.
///
/// Each node of the tree has a basis of `rank` vectors over the modes below it. A leaf stores its
/// basis, and a branch the coefficients of its basis in the products of its children's. The root
/// has rank one: its basis vector, times `2^exponent`, is the vector.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct Htd {
    pub(crate) tree: Arc<DimensionTree>,
    /// A column per basis vector; a row per position, or per pair of the children's vectors.
    pub(crate) cores: Vec<Matrix>,
    pub(crate) exponent: i64,
    pub(crate) form: Form,
}

/// The result of an operation that truncates.
#[derive(Clone, Debug)]
#[must_use]
#[non_exhaustive]
pub struct Truncated {
    /// The result.
    pub vector: Htd,
    /// A bound on its distance from the exact result in the 2-norm, rounding aside.
    pub error: Scaled,
    /// About the most doubles that the operation held, its operands aside.
    pub work_doubles: usize,
}

impl Htd {
    /// The vector with a row-major core for each node: `size x rank` at a leaf, and
    /// `left rank x right rank x rank` at a branch. The ranks follow from the lengths.
    pub fn from_cores(
        tree: impl Into<Arc<DimensionTree>>,
        sizes: &[usize],
        cores: Vec<Vec<f64>>,
    ) -> Result<Self, Error> {
        let tree = tree.into();
        check_sizes(&tree, sizes)?;
        if cores.len() != tree.nodes().len() {
            let (cores, nodes) = (cores.len(), tree.nodes().len());
            return Err(Error::Shape(format!("{cores} cores for {nodes} nodes")));
        }
        let mut shaped: Vec<Matrix> = Vec::with_capacity(cores.len());
        for (node, data) in cores.into_iter().enumerate() {
            let rows = match tree.nodes()[node] {
                NodeKind::Leaf(mode) => sizes[mode],
                NodeKind::Branch(left, right) => shaped[left].columns() * shaped[right].columns(),
            };
            let (length, rank) = (data.len(), data.len() / rows);
            if rank == 0 || rank * rows != length || (node == tree.root() && rank != 1) {
                let cause = format!("node {node} has {length} numbers for vectors of {rows}");
                return Err(Error::Shape(cause));
            }
            if !dense::max_abs(&data).is_finite() {
                return Err(Error::NotFinite);
            }
            shaped.push(Matrix::new(rows, rank, data));
        }
        Ok(Self { tree, cores: shaped, exponent: 0, form: Form::General })
    }

    /// The dimension tree.
    pub fn tree(&self) -> &Arc<DimensionTree> {
        &self.tree
    }

    /// The number of positions of each mode.
    pub fn sizes(&self) -> Vec<usize> {
        (0..self.tree.modes()).map(|mode| self.cores[self.tree.leaf(mode)].rows()).collect()
    }

    /// The core of a node, laid out as for [`from_cores`](Self::from_cores).
    pub fn core(&self, node: usize) -> &[f64] {
        self.cores[node].data()
    }

    /// The power of two that multiplies the contraction of the cores.
    pub fn exponent(&self) -> i64 {
        self.exponent
    }

    /// The size of a node's basis.
    pub fn rank(&self, node: usize) -> usize {
        self.cores[node].columns()
    }

    /// The largest rank.
    pub fn max_rank(&self) -> usize {
        self.cores.iter().map(Matrix::columns).max().unwrap_or(1)
    }

    /// The number of doubles in the cores.
    pub fn doubles(&self) -> usize {
        self.cores.iter().map(|core| core.data().len()).sum()
    }

    pub(crate) fn unit(&self) -> Scaled {
        Scaled::new(1.0, self.exponent)
    }

    pub(crate) fn walk(&self) -> Walk<'_> {
        Walk::new(&self.tree, self.max_rank())
    }

    pub(crate) fn check_fits(
        &self,
        tree: &Arc<DimensionTree>,
        sizes: &[usize],
    ) -> Result<(), Error> {
        check_same((&self.tree, &self.sizes()), (tree, sizes))
    }

    /// Multiplies by a number.
    pub fn scale(&mut self, factor: impl Into<Scaled>) {
        let (mantissa, exponent) = factor.into().parts();
        let root = self.cores[self.tree.root()].data_mut();
        dense::scale(mantissa, root);
        let shift = crate::scaled::rescale(root);
        self.exponent += exponent + shift;
    }

    /// The vector times a number.
    #[must_use]
    pub fn scaled(mut self, factor: impl Into<Scaled>) -> Self {
        self.scale(factor);
        self
    }
}

/// The serialized form of a vector, which is checked when read.
#[derive(Serialize, Deserialize)]
struct Stored {
    tree: DimensionTree,
    sizes: Vec<usize>,
    cores: Vec<Vec<f64>>,
    exponent: i64,
}

impl From<Htd> for Stored {
    fn from(vector: Htd) -> Self {
        let (tree, sizes) = (DimensionTree::clone(&vector.tree), vector.sizes());
        let cores = vector.cores.into_iter().map(|core| core.into_data()).collect();
        Self { tree, sizes, cores, exponent: vector.exponent }
    }
}

impl TryFrom<Stored> for Htd {
    type Error = Error;

    fn try_from(Stored { tree, sizes, cores, exponent }: Stored) -> Result<Self, Error> {
        if exponent.unsigned_abs() > 1 << 50 {
            return Err(Error::NotFinite);
        }
        Ok(Self { exponent, ..Self::from_cores(tree, &sizes, cores)? })
    }
}

/// Fails unless two operands have the same tree and sizes.
pub(crate) fn check_same(
    (tree, sizes): (&Arc<DimensionTree>, &[usize]),
    (other_tree, other_sizes): (&Arc<DimensionTree>, &[usize]),
) -> Result<(), Error> {
    if tree != other_tree {
        return Err(Error::Shape("the operands have different trees".into()));
    }
    match sizes.iter().zip(other_sizes).enumerate().find(|(_, (a, b))| a != b) {
        Some((mode, (a, b))) => Err(Error::Shape(format!("mode {mode} has the sizes {a} and {b}"))),
        None => Ok(()),
    }
}

/// Fails unless there is a positive size for each mode.
pub(crate) fn check_sizes(tree: &DimensionTree, sizes: &[usize]) -> Result<(), Error> {
    if sizes.len() != tree.modes() {
        Err(Error::Shape(format!("{} sizes for {} modes", sizes.len(), tree.modes())))
    } else if let Some(mode) = sizes.iter().position(|&size| size == 0) {
        Err(Error::Shape(format!("mode {mode} is empty")))
    } else {
        Ok(())
    }
}
