//! Weights that follow the iterate.
//!
//! The weights `D` are best when the norm of `x / sqrt(D)` is least. With all other nodes fixed,
//! that holds when each of this node's numbers is multiplied by the square root of its share of
//! that squared norm over its share of `D`. Unlike the marginals of `x`, these shares are never
//! negative, and they cover tails in which many components are far out together. Only the
//! centre's own cores change: every basis stays orthonormal, and every environment valid.

use tuckov_htd::blocks::{Core, NodeWeights};
use tuckov_htd::dense::dot;

use super::projection::{OPERATOR, UNIT};
use super::state::Amen;

/// Below the square root, as the other nodes move too.
const POWER: f64 = 0.3;
/// The least and the largest factor of one update.
const FACTORS: (f64, f64) = (0.3, 1e3);
/// No weight shrinks below this share of an even split over the nodes and a node's states. It
/// would gain little, and truncation makes tails look lighter than they are.
const SMALL: f64 = 30.0;

impl Amen<'_> {
    /// Improves the centre's weights. `unit` is the unit vector in the centre's bases.
    pub(super) fn reweight(&mut self, unit: &Core) {
        let (layout, index) = (&self.setup.layout, self.centre);
        let node = &layout.nodes[index];
        let shares = NodeWeights::products(node, unit, unit);
        let core = &self.solution.cores[index];
        let mut ratios = NodeWeights::products(node, core, core);
        let small = SMALL / layout.nodes.len() as f64;
        let sectors = ratios.site.iter_mut().zip(&shares.site);
        sectors
            .chain([(&mut ratios.blocks, &shares.blocks)])
            .for_each(|(squares, shares)| to_ratios(squares, shares, small));

        let mut reweighted = unit.clone();
        ratios.multiply(node, 0.5, &mut reweighted);
        let sum = dot(&reweighted.values, &reweighted.values);
        ratios.blocks.iter_mut().for_each(|ratio| *ratio /= sum);

        let weights = &mut self.weights.nodes[index];
        weights.values_mut().zip(ratios.values()).for_each(|(weight, ratio)| *weight *= ratio);
        self.terms[OPERATOR].operator.to_mut().nodes[index] =
            self.setup.plain.nodes[index].weighted(weights);
        ratios.multiply(node, -0.5, &mut self.solution.cores[index]);
        for (number, term) in self.terms.iter_mut().enumerate() {
            if let Some(tensor) = &mut term.tensor {
                let exponent = if number == UNIT { 0.5 } else { -0.5 };
                ratios.multiply(node, exponent, &mut tensor.cores[index]);
            }
        }
    }
}

/// Replaces the shares of the iterate's squared norm by the factors for the weights.
fn to_ratios(squares: &mut [f64], shares: &[f64], small: f64) {
    let (all_squares, all_shares): (f64, f64) = (squares.iter().sum(), shares.iter().sum());
    let small = small / shares.len() as f64;
    for (square, &share) in squares.iter_mut().zip(shares) {
        let wanted = ((*square / all_squares) / (share / all_shares)).powf(POWER);
        let least = (small / share).clamp(FACTORS.0, 1.0);
        *square = if wanted.is_nan() { 1.0 } else { wanted.clamp(least, FACTORS.1) };
    }
}
