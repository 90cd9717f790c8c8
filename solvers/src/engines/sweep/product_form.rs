//! Chains whose distribution has product form, so that the mean field is their solution.
//!
//! Independent units, networks of Jackson or of Gordon and Newell, loss networks and most
//! reversible chains are such. Their mean field balances the flows of every state to rounding,
//! which no other chain's does. They then need neither passes nor adjoints. An open network that has
//! been cut at some bounds is balanced everywhere but at those, and their mass counts in the errors.

use tuckov_htd::blocks::{Operator, Precision, Term, Weights};

use super::amen::Pass;
use super::estimate::{Measure, evaluate};
use super::guess::component_marginals;
use super::mean_field::MeanField;
use super::result::Iterate;
use super::setup::{Rates, Setup};
use super::start::{Weighting, flattened, weighted_model};
use crate::chain::extremes::upper_bound;
use crate::{Estimate, Halt, Monitor, StateSet};

/// An imbalance below this share of the fastest rate is no accident.
const EXACT: f64 = 1e-11;
/// Along a counter a smooth imbalance adds up, so there it must come down to rounding.
const ROUNDING: f64 = 2e-14;
/// The margin on the length of a counter, for the imbalance that gathers where its digits carry.
const CARRIED: f64 = 16.0;
/// The imbalance is measured whenever the mean field's moves have shrunk by the first factor, and
/// must then have shrunk by the second.
const SHRINKING: (f64, f64) = (0.01, 0.2);
/// The digits of a counter settle by fits and starts, so there it may fail to shrink so often.
const SETBACKS: usize = 6;
/// Moves below this are rounding.
const AT_REST: f64 = 1e-14;
/// The most rounds between two measurements.
const MOST_ROUNDS: usize = 40;
/// The power of the mean field under which unlikely states, and the barriers of wells, count too.
const FLAT: f64 = 0.25;

/// The first or last state of a component with at least so many is a bound, if it has less mass.
const BOUND: (usize, f64) = (8, 1e-7);
/// The imbalance that the bounds leave elsewhere, per unit of their mass.
const SPILL: f64 = 10.0;

/// The bounds of the components.
struct Bounds {
    /// Zero in each state at a bound, and one in the others.
    inside: Weights,
    mass: f64,
    /// The sum of each bound's mass times the size of its component.
    weight: f64,
}

impl Bounds {
    fn find(setup: &Setup, model: &Weights) -> Option<Self> {
        let marginals = component_marginals(setup, model);
        let mut bounds = Self { inside: Weights::ones(&setup.layout), mass: 0.0, weight: 0.0 };
        for (node, inside) in setup.layout.nodes.iter().zip(&mut bounds.inside.nodes) {
            let Some(site) = node.site.as_ref().filter(|it| it.modes.len() == 1) else { continue };
            let masses = &marginals[site.modes.start];
            for end in [0, masses.len() - 1]
                .into_iter()
                .filter(|&end| masses.len() >= BOUND.0 && masses[end] < BOUND.1)
            {
                let (sector, position) = site.positions[end]?;
                inside.site[sector][position] = 0.0;
                bounds.mass += masses[end];
                bounds.weight += masses[end] * masses.len() as f64;
            }
        }
        (bounds.mass > 0.0).then_some(bounds)
    }
}

/// Takes a mean field further for as long as it promises to be exact within the bounds. If it is,
/// gives the imbalance that is left.
fn balance(
    setup: &Setup,
    search: &mut MeanField,
    bounds: Option<&Bounds>,
    monitor: &Monitor,
) -> Result<Option<f64>, Halt> {
    let spill = bounds.map_or(0.0, |bounds| SPILL * bounds.mass);
    let exact = ((EXACT / setup.rates.length.powi(2)).max(ROUNDING) + spill) * setup.rates.typical;
    let (mut power, mut previous) = (1.0, f64::INFINITY);
    let mut setbacks = 0..if setup.rates.length > 1.0 { SETBACKS } else { 0 };
    loop {
        let mut left = imbalance(setup, &search.model, power, bounds, monitor)?;
        if left <= exact && power > FLAT {
            (power, previous) = (FLAT, f64::INFINITY);
            left = left.max(imbalance(setup, &search.model, power, bounds, monitor)?);
        }
        if left <= exact {
            return Ok(Some(left));
        } else if left.is_nan() || left > SHRINKING.1 * previous && setbacks.next().is_none() {
            return Ok(None);
        }
        search.round(monitor)?;
        let goal = (SHRINKING.0 * search.moved / setup.rates.length.powi(2)).max(AT_REST);
        for _ in 0..MOST_ROUNDS {
            search.round(monitor)?;
            if search.moved <= goal {
                break;
            }
        }
        previous = left;
    }
}

/// The mean field as an iterate whose estimates have errors, if it is exact.
pub(super) fn solve(
    setup: &Setup,
    states: &StateSet,
    model: &mut Weights,
    measures: &[Measure],
    monitor: &Monitor,
) -> Result<Option<Iterate>, Halt> {
    let mut search = MeanField::new(setup, model.clone(), None).accelerated();
    let (mut left, mut bounds) = (balance(setup, &mut search, None, monitor)?, None);
    if left.is_none()
        && let Some(found) = Bounds::find(setup, &search.model)
    {
        left = balance(setup, &mut search, Some(&found), monitor)?;
        bounds = Some(found);
    }
    let Some(left) = left else { return Ok(None) };
    *model = search.model;
    let weights = flattened(&setup.layout, model, Weighting::Product);
    let tensor = weighted_model(&setup.layout, model, &weights);
    let values = evaluate(setup, measures, &weights, &tensor)?.0;
    let rounding = 8.0 * f64::EPSILON * setup.layout.nodes.len() as f64;
    let Rates { least, length, .. } = setup.rates;
    let share = (left / least * length.min(CARRIED) + rounding) * length;
    let estimate = |(measure, value): (&Measure, f64)| {
        let size = match measure.function.magnitude() {
            Some(bound) => evaluate(setup, &[Measure::new(bound)], &weights, &tensor)?.0[0],
            None => value,
        };
        // A move that a bound blocks shifts the future by less than a crossing of the component does.
        let cut = bounds
            .as_ref()
            .map_or(0.0, |it| 0.25 * it.weight * upper_bound(&measure.function, states));
        Ok(Estimate::new(value, share * size + cut))
    };
    let estimates = measures.iter().zip(values).map(estimate).collect::<Result<_, Halt>>()?;
    let pass = Pass { residual: left, norm: 1.0, ..Pass::default() };
    Ok(Some(Iterate {
        tensor,
        weights,
        restart: None,
        pass,
        history: Vec::new(),
        estimates,
        is_balanced: bounds.is_none(),
    }))
}

/// The root mean square, under a power of the model, of each state's net inflow over its mass.
fn imbalance(
    setup: &Setup,
    model: &Weights,
    power: f64,
    bounds: Option<&Bounds>,
    monitor: &Monitor,
) -> Result<f64, Halt> {
    let raised = |power: f64| model.clone().map(|mass| mass.powf(power));
    let mut operator = setup.plain.weighted(model).weighted(&raised(1.0 - power));
    if let Some(Bounds { inside, .. }) = bounds {
        let nodes = operator.nodes.iter().zip(&inside.nodes).map(|(own, mask)| own.masked(mask));
        operator = Operator { nodes: nodes.collect() };
    }
    let tensor = &raised(power).normalized(&setup.layout).unit(&setup.layout);
    let terms = [Term { coefficient: 1.0, operator: &operator, tensor }];
    setup.norm(&terms, Precision::Full, setup.doubles(), monitor)
}
