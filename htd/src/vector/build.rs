//! Vectors from factors and from dense arrays, and back.

use std::sync::Arc;

use ndarray::{ArrayD, ArrayViewD};

use super::{Form, Htd, check_sizes};
use crate::cores::{Ranged, by_right, times_right};
use crate::dense::{self, Matrix};
use crate::scaled::shifted;
use crate::spectrum::Spectrum;
use crate::{DimensionTree, Error, NodeKind, Scaled, Truncated, Truncation};

impl Htd {
    /// The Kronecker product of one factor per mode.
    pub fn rank_one(
        tree: impl Into<Arc<DimensionTree>>,
        factors: &[impl AsRef<[f64]>],
    ) -> Result<Self, Error> {
        let tree = tree.into();
        let sizes: Vec<usize> = factors.iter().map(|factor| factor.as_ref().len()).collect();
        check_sizes(&tree, &sizes)?;
        let core = |kind: &NodeKind| match *kind {
            NodeKind::Leaf(mode) => factors[mode].as_ref().to_vec(),
            NodeKind::Branch(..) => vec![1.0],
        };
        let cores = tree.nodes().iter().map(core).collect();
        Self::from_cores(tree, &sizes, cores)
    }

    /// The vector whose entries are all one.
    pub fn ones(tree: impl Into<Arc<DimensionTree>>, sizes: &[usize]) -> Result<Self, Error> {
        Self::rank_one(tree, &sizes.iter().map(|&size| vec![1.0; size]).collect::<Vec<_>>())
    }

    /// The truncated sum of Kronecker products, each given by one factor per mode.
    pub fn from_rank_ones(
        tree: impl Into<Arc<DimensionTree>>,
        terms: &[Vec<Vec<f64>>],
        truncation: Truncation,
    ) -> Result<Truncated, Error> {
        let tree = tree.into();
        let terms = terms.iter().map(|factors| Self::rank_one(Arc::clone(&tree), factors));
        let terms: Vec<Self> = terms.collect::<Result<_, _>>()?;
        Self::linear_combination(terms.iter().map(|term| (1.0, term)), truncation)
    }

    /// Compresses an array with one axis per mode.
    pub fn from_dense(
        tree: impl Into<Arc<DimensionTree>>,
        array: ArrayViewD<f64>,
        truncation: Truncation,
    ) -> Result<Truncated, Error> {
        let (tree, sizes) = (tree.into(), array.shape().to_vec());
        check_sizes(&tree, &sizes)?;
        let data: Vec<f64> = array.permuted_axes(tree.leaf_order()).iter().copied().collect();
        let work_doubles = 3 * data.len();
        let Ranged { matrix: mut rest, exponent } =
            Ranged::new(Matrix::new(1, data.len(), data), 0);
        let unit = Scaled::new(1.0, exponent);
        let norm = Scaled::from(dense::norm(rest.data()));
        if !norm.is_finite() {
            return Err(Error::NotFinite);
        }
        let tolerance = (truncation.tolerance(norm * unit) / unit).value();
        let share = tolerance / (tree.root().max(1) as f64).sqrt();
        // In post-order, the axes of `rest` are the ranks on the stack, then the unvisited modes.
        let (mut stack, mut cores, mut error) = (Vec::new(), Vec::new(), 0.0);
        for &kind in &tree.nodes()[..tree.root()] {
            let size = match kind {
                NodeKind::Leaf(mode) => sizes[mode],
                NodeKind::Branch(..) => stack.drain(stack.len() - 2..).product(),
            };
            let before: usize = stack.iter().product();
            let after = rest.data().len() / (before * size);
            rest = rest.reshaped(before * size, after);
            let mut spectrum = Spectrum::of(by_right(&rest, size).view())?;
            error = spectrum.truncate(share, truncation.max_rank).hypot(error);
            rest = times_right(spectrum.vectors.t(), &rest);
            stack.push(spectrum.values.len());
            cores.push(spectrum.vectors);
        }
        let length = rest.data().len();
        cores.push(rest.reshaped(length, 1));
        let vector = Self { tree, cores, exponent, form: Form::Orthogonal };
        Ok(Truncated { vector, error: unit * error, work_doubles })
    }

    /// Lists the entries, with one axis per mode. Fails above `2^31` numbers.
    pub fn to_dense(&self) -> Result<ArrayD<f64>, Error> {
        const LIMIT: usize = 1 << 31;
        let sizes = self.sizes();
        let order = self.tree.leaf_order();
        for node in (0..=self.tree.root()).rev() {
            let below = order[self.tree.span(node)].iter().map(|&mode| sizes[mode]);
            if below.fold(self.rank(node), usize::saturating_mul) > LIMIT {
                return Err(Error::TooLarge { what: "the dense array", limit: LIMIT });
            }
        }
        let root = self.listed_basis(self.tree.root());
        let shape: Vec<usize> = order.iter().map(|&mode| sizes[mode]).collect();
        let mut array = ArrayD::from_shape_vec(shape, root.matrix.into_data())
            .map_err(|cause| Error::Shape(cause.to_string()))?;
        array.mapv_inplace(|value| shifted(value, root.exponent + self.exponent));
        let position = |mode| self.tree.span(self.tree.leaf(mode)).start;
        let axes: Vec<usize> = (0..sizes.len()).map(position).collect();
        Ok(array.permuted_axes(axes).as_standard_layout().into_owned())
    }
}
