//! The first weights and the first iterate.

use tuckov_htd::Htd;
use tuckov_htd::blocks::{BlockTensor, Layout, Role, Weights};

use super::amen::{Kind, System};
use super::guess::plain_marginals;
use super::setup::Setup;

/// A way to weight the states. Each is tried in turn until one is stable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Weighting {
    /// The mean field, flattened a little.
    Product,
    /// The mean field, flattened much: for tails that it misses by far.
    Flat,
    /// Weights that depend on the states of neighbours: for long chains of correlated components.
    Neighbours,
    /// Weights that depend on how many components are in an unusual state: for tails in which
    /// many are far out together, as behind one overloaded server.
    Collective,
    /// The mean field as it is: for events so rare that rounding hides them under flatter weights.
    Sharp,
}

impl Weighting {
    /// In the order that suits a tree with this many nodes: a count says more the more they are.
    pub fn ladder(nodes: usize) -> &'static [Self] {
        match nodes {
            0..4 => &[Self::Product, Self::Flat],
            4..16 => &[Self::Product, Self::Flat, Self::Collective],
            _ => &[Self::Product, Self::Neighbours, Self::Collective, Self::Flat],
        }
    }

    pub fn describe(self) -> &'static str {
        match self {
            Self::Product => "weights of product form",
            Self::Flat => "flatter weights",
            Self::Neighbours => "weights that follow the states of neighbours",
            Self::Collective => "weights that count the components in unusual states",
            Self::Sharp => "weights that keep the digits of rare events",
        }
    }

    /// The power of the mean field to try first, and the largest squared norm of the start.
    fn flattening(self) -> (f64, f64) {
        match self {
            Self::Product | Self::Neighbours => (0.6, 30.0),
            Self::Flat => (0.25, 1e4),
            Self::Collective => (0.65, 1e5),
            Self::Sharp => (0.95, 30.0),
        }
    }

    /// Mean-field probabilities below this are raised to it: true tails are seldom as light.
    fn floor(self) -> f64 {
        if self == Self::Sharp { 1e-20 } else { 1e-8 }
    }
}

/// A system with its first iterate.
pub(super) struct Start {
    pub system: System,
    pub iterate: BlockTensor,
}

impl Start {
    /// For the stationary distribution. With a `source`, of mass one, lost mass restarts there.
    pub fn new(
        setup: &Setup,
        model: &Weights,
        weighting: Weighting,
        source: Option<&Htd>,
        resume: Option<&Htd>,
    ) -> Self {
        let layout = &setup.layout;
        let mut cover = model.clone();
        if let Some(vector) = resume {
            let saved = plain_marginals(setup, vector).conditioned(layout);
            cover = cover.zip(&saved, f64::max).conditioned(layout);
        }
        let weights = flattened(layout, &cover, weighting);
        let weighted = |vector| BlockTensor::from_htd(layout, &weights, Role::Distribution, vector);
        let iterate = resume.map_or_else(|| weighted_model(layout, model, &weights), weighted);
        let (kind, role, restart) = (Kind::Stationary, Role::Distribution, source.map(weighted));
        let system = System { kind, role, weights, right_side: None, restart };
        Self { system, iterate }
    }
}

/// A distribution of product form as a weighted vector.
pub(super) fn weighted_model(layout: &Layout, model: &Weights, weights: &Weights) -> BlockTensor {
    let mut tensor = model.tensor(layout);
    weights.multiply(layout, -0.5, &mut tensor);
    tensor
}

/// A power of the model. The norm of the weighted model grows exponentially with the number of
/// components, so long chains get a power nearer to one.
pub(super) fn flattened(layout: &Layout, model: &Weights, weighting: Weighting) -> Weights {
    let (mut power, largest) = weighting.flattening();
    loop {
        let weights =
            model.clone().map(|mass| mass.max(weighting.floor()).powf(power)).normalized(layout);
        let log_of_square =
            model.clone().zip(&weights, |mass, weight| mass * (mass / weight)).normalize(layout);
        if log_of_square <= largest.ln() || power > 0.999 {
            return weights;
        }
        power = 1.0 - 0.85 * (1.0 - power);
    }
}
