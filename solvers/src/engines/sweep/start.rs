//! The first weights and the first iterate.

use tuckov_htd::Htd;
use tuckov_htd::blocks::{BlockTensor, Layout, Role, Weights};

use super::amen::{Kind, System};
use super::guess::{Guess, component_marginals, guess, plain_marginals};
use super::sectors::Collective;
use super::setup::Setup;
use crate::{Halt, Monitor};

/// A state counts as unusual if the likeliest one is this many times as likely.
const UNUSUAL: f64 = 3.0;
/// The count stops here, since each value is a sector, and the blocks grow with their square.
const HIGHEST_COUNT: usize = 48;

/// A way to weight the states. Each is tried in turn until one is stable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Weighting {
    /// The mean field, flattened a little.
    Product,
    /// The mean field, flattened much: for tails that it misses by far.
    Flat,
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
            _ => &[Self::Product, Self::Collective, Self::Flat],
        }
    }

    pub fn describe(self) -> &'static str {
        match self {
            Self::Product => "weights of product form",
            Self::Flat => "flatter weights",
            Self::Collective => "weights that count the components in unusual states",
            Self::Sharp => "weights that keep the digits of rare events",
        }
    }

    /// The power of the mean field to try first, and the largest squared norm of the start.
    fn flattening(self) -> (f64, f64) {
        match self {
            Self::Product => (0.6, 30.0),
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
    /// The mean field has several fixed points, so the chain may cross very rarely between them.
    pub metastable: bool,
}

impl Start {
    /// For the stationary distribution. With a `source`, of mass one, lost mass restarts there.
    pub fn new(
        setup: &Setup,
        weighting: Weighting,
        source: Option<&Htd>,
        resume: Option<&Htd>,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let layout = &setup.layout;
        let Guess { model, metastable } = guess(setup, source, monitor)?;
        let mut cover = model.clone();
        if let Some(vector) = resume {
            let saved = plain_marginals(setup, vector).conditioned(layout);
            cover = cover.zip(&saved, f64::max).conditioned(layout);
        }
        let weights = flattened(layout, &cover, weighting);
        let weighted = |vector| BlockTensor::from_htd(layout, &weights, Role::Distribution, vector);
        let iterate = resume.map(weighted).unwrap_or_else(|| {
            let mut iterate = model.tensor(layout);
            weights.multiply(layout, -0.5, &mut iterate);
            iterate
        });
        let (kind, role, restart) = (Kind::Stationary, Role::Distribution, source.map(weighted));
        let system = System { kind, role, weights, right_side: None, restart };
        Ok(Self { system, iterate, metastable })
    }
}

/// Counts the components that are in an unusual state, if some can be.
pub(super) fn collective(
    setup: &Setup,
    source: Option<&Htd>,
    monitor: &Monitor,
) -> Result<Option<Collective>, Halt> {
    let model = guess(setup, source, monitor)?.model;
    let score = |marginal: &Vec<f64>| -> Vec<u32> {
        let top = marginal.iter().copied().fold(0.0, f64::max);
        marginal.iter().map(|&mass| u32::from(UNUSUAL * mass < top)).collect()
    };
    let scores: Vec<_> = component_marginals(setup, &model).iter().map(score).collect();
    let cap = scores.iter().filter(|scores| scores.contains(&1)).count().min(HIGHEST_COUNT);
    Ok((cap > 1).then_some(Collective { scores, cap: cap as u32 }))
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
