//! Diagonal scalings of rank one per sector.
//!
//! A vector `x` is held as `y = x / sqrt(D)`. If the weights `D` add up to one, the 2-norm of `y`
//! bounds the 1-norm of `x`, whatever the number of states.

use super::layout::{Layout, Node, UP};
use super::tensor::{BlockTensor, Core};
use crate::dense::dot;

/// Keeps square roots of ratios of weights within the range of `f64`.
const SMALLEST: f64 = 1e-250;

/// How a vector is weighted, so that the inner product of the two kinds stays the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A distribution is divided by `sqrt(D)`.
    Distribution,
    /// A function of the state is multiplied by `sqrt(D)`.
    Function,
}

impl Role {
    pub fn exponent(self) -> f64 {
        if self == Self::Distribution { -0.5 } else { 0.5 }
    }
}

/// A number for each state of a node's site, by sector, and for each of its blocks.
#[derive(Clone, PartialEq)]
pub struct NodeWeights {
    pub site: Vec<Vec<f64>>,
    pub blocks: Vec<f64>,
}

impl NodeWeights {
    pub fn filled(node: &Node, value: f64) -> Self {
        let sectors = node.site.iter().flat_map(|site| &site.sectors);
        Self {
            site: sectors.map(|states| vec![value; states.len()]).collect(),
            blocks: vec![value; node.blocks.len()],
        }
    }

    /// The sums of the products of the entries of two cores of one shape.
    pub fn products(node: &Node, a: &Core, b: &Core) -> Self {
        let mut sums = Self::filled(node, 0.0);
        for (block, sectors) in node.blocks.iter().enumerate() {
            let (a, b) = (a.block(block), b.block(block));
            sums.blocks[block] = dot(a, b);
            if let Some(site) = sums.site.get_mut(sectors[0]) {
                let [a, b] = [a, b].map(|values| values.chunks_exact(values.len() / site.len()));
                site.iter_mut().zip(a.zip(b)).for_each(|(sum, (a, b))| *sum += dot(a, b));
            }
        }
        sums
    }

    pub fn values(&self) -> impl Iterator<Item = &f64> {
        self.site.iter().flatten().chain(&self.blocks)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        self.site.iter_mut().flatten().chain(&mut self.blocks)
    }

    /// Turns masses into probabilities given the sector, and returns the masses of the sectors above.
    pub fn condition(&mut self, node: &Node) -> Vec<f64> {
        self.values_mut().for_each(|value| *value = value.max(SMALLEST));
        for sector in &mut self.site {
            let sum: f64 = sector.iter().sum();
            sector.iter_mut().for_each(|value| *value = (*value / sum).max(SMALLEST));
        }
        let mut sums = vec![0.0; node.sectors[UP]];
        for (sectors, value) in node.blocks.iter().zip(&self.blocks) {
            sums[sectors[UP]] += value;
        }
        for (sectors, value) in node.blocks.iter().zip(&mut self.blocks) {
            *value = (*value / sums[sectors[UP]]).max(SMALLEST);
        }
        sums
    }

    /// Multiplies a core by these numbers to the power `exponent`.
    pub fn multiply(&self, node: &Node, exponent: f64, core: &mut Core) {
        let scales = self.core(node, |value| value.powf(exponent));
        for block in 0..node.blocks.len() {
            let (scales, values) = (scales.block(block), core.block_mut(block));
            let width = values.len() / scales.len();
            for (slice, &scale) in values.chunks_exact_mut(width).zip(scales) {
                slice.iter_mut().for_each(|value| *value *= scale);
            }
        }
    }

    /// The core of rank one per sector whose entries are `entry` of these numbers.
    fn core(&self, node: &Node, entry: impl Fn(f64) -> f64) -> Core {
        let mut core = Core::zeros(node, Core::unit_extents(node));
        for (block, sectors) in node.blocks.iter().enumerate() {
            let (scale, site) = (entry(self.blocks[block]), self.site.get(sectors[0]));
            for (state, value) in core.block_mut(block).iter_mut().enumerate() {
                *value = scale * site.map_or(1.0, |site| entry(site[state]));
            }
        }
        core
    }
}

/// The product, over the nodes, of a number for the block and one for the site's state.
///
/// As weights they are probabilities given the sector above, so their product is a distribution
/// on the set of states. Marginals have the same shape.
#[derive(Clone, Default, PartialEq)]
pub struct Weights {
    pub nodes: Vec<NodeWeights>,
}

impl Weights {
    /// One in every state.
    pub fn ones(layout: &Layout) -> Self {
        Self { nodes: layout.nodes.iter().map(|node| NodeWeights::filled(node, 1.0)).collect() }
    }

    /// Applies a function to each number.
    pub fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        for value in self.nodes.iter_mut().flat_map(NodeWeights::values_mut) {
            *value = function(*value);
        }
        self
    }

    /// Combines each number with its counterpart.
    pub fn zip(mut self, other: &Self, function: impl Fn(f64, f64) -> f64) -> Self {
        for (own, other) in self.nodes.iter_mut().zip(&other.nodes) {
            own.values_mut().zip(other.values()).for_each(|(a, &b)| *a = function(*a, b));
        }
        self
    }

    /// The weights with these marginals.
    pub fn conditioned(mut self, layout: &Layout) -> Self {
        for (weights, node) in self.nodes.iter_mut().zip(&layout.nodes) {
            weights.condition(node);
        }
        self
    }

    /// The weights that are proportional to the product of these numbers.
    pub fn normalized(mut self, layout: &Layout) -> Self {
        self.normalize(layout);
        self
    }

    /// As [`normalized`](Self::normalized), and returns the logarithm of the sum over all states.
    pub fn normalize(&mut self, layout: &Layout) -> f64 {
        let (mut sums, mut logarithm): (Vec<Vec<f64>>, f64) = (Vec::new(), 0.0);
        for (weights, node) in self.nodes.iter_mut().zip(&layout.nodes) {
            let site_sums: Vec<f64> =
                weights.site.iter().map(|sector| sector.iter().sum()).collect();
            for (value, sectors) in weights.blocks.iter_mut().zip(&node.blocks) {
                *value *= site_sums.get(sectors[0]).copied().unwrap_or(1.0);
                for (neighbour, &sector) in node.neighbours[..UP].iter().zip(sectors) {
                    *value *= neighbour.map_or(1.0, |(child, _)| sums[child][sector]);
                }
            }
            let above = weights.condition(node);
            let largest = above.iter().copied().fold(0.0, f64::max);
            logarithm += largest.ln();
            sums.push(above.into_iter().map(|sum| sum / largest).collect());
        }
        logarithm
    }

    /// The product of the numbers, as a tensor.
    pub fn tensor(&self, layout: &Layout) -> BlockTensor {
        self.tensor_of(layout, |value| value)
    }

    /// The unit vector `sqrt(D)`, whose inner product with a weighted vector is the sum of the
    /// plain one.
    pub fn unit(&self, layout: &Layout) -> BlockTensor {
        self.tensor_of(layout, f64::sqrt)
    }

    /// The zero vector, in the bases of the unit vector.
    pub fn zero(&self, layout: &Layout) -> BlockTensor {
        let mut zero = self.unit(layout);
        zero.scale(layout, 0.0);
        zero
    }

    /// Takes a vector from these weights to others.
    pub fn transfer(&self, layout: &Layout, to: &Self, role: Role, tensor: &mut BlockTensor) {
        to.clone().zip(self, |new, old| new / old).multiply(layout, role.exponent(), tensor);
    }

    fn tensor_of(&self, layout: &Layout, entry: fn(f64) -> f64) -> BlockTensor {
        let nodes = self.nodes.iter().zip(&layout.nodes);
        BlockTensor { cores: nodes.map(|(own, node)| own.core(node, entry)).collect() }
    }

    /// Multiplies a tensor by the weights to the power `exponent`.
    pub fn multiply(&self, layout: &Layout, exponent: f64, tensor: &mut BlockTensor) {
        for ((weights, node), core) in self.nodes.iter().zip(&layout.nodes).zip(&mut tensor.cores) {
            weights.multiply(node, exponent, core);
        }
    }

    /// Taken as marginals, the marginal of each mode.
    pub fn of_modes(&self, layout: &Layout) -> Vec<Vec<f64>> {
        let mut marginals: Vec<_> = layout.sizes.iter().map(|&size| vec![0.0; size]).collect();
        for (node, own) in layout.nodes.iter().zip(&self.nodes) {
            let Some(site) = &node.site else { continue };
            for (&state, mass) in site.sectors.iter().flatten().zip(own.site.iter().flatten()) {
                let mut rest = state;
                for mode in site.modes.clone().rev() {
                    marginals[mode][rest % layout.sizes[mode]] += mass;
                    rest /= layout.sizes[mode];
                }
            }
        }
        marginals
    }
}
