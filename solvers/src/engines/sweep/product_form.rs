//! Chains whose distribution has product form, so that the mean field is their solution.
//!
//! Independent units, networks of Jackson or of Gordon and Newell, loss networks and most
//! reversible chains are such. Their mean field balances the flows of every state to rounding,
//! which no other chain's does. They then need neither passes nor adjoints.

use tuckov_htd::blocks::{Precision, Term, Weights};

use super::amen::Pass;
use super::estimate::{Measure, evaluate};
use super::mean_field::MeanField;
use super::result::Iterate;
use super::setup::Setup;
use super::start::{Weighting, flattened, weighted_model};
use crate::{Estimate, Halt, Monitor};

/// An imbalance below this share of the fastest rate is no accident.
const EXACT: f64 = 1e-11;
/// The imbalance is measured whenever the mean field's moves have shrunk by the first factor, and
/// must then have shrunk by the second.
const SHRINKING: (f64, f64) = (0.01, 0.2);
/// Moves below this are rounding.
const AT_REST: f64 = 1e-14;
/// The most rounds between two measurements.
const MOST_ROUNDS: usize = 40;
/// The power of the mean field under which unlikely states, and the barriers of wells, count too.
const FLAT: f64 = 0.25;

/// Takes a mean field further for as long as it promises to be exact. If it is, gives it as an
/// iterate whose estimates have errors.
pub(super) fn solve(
    setup: &Setup,
    model: &mut Weights,
    measures: &[Measure],
    monitor: &Monitor,
) -> Result<Option<Iterate>, Halt> {
    let exact = EXACT * setup.rates.typical;
    let mut search = MeanField::new(setup, model.clone(), None).accelerated();
    let (mut power, mut previous) = (1.0, f64::INFINITY);
    let left = loop {
        let mut left = imbalance(setup, &search.model, power, monitor)?;
        if left <= exact && power > FLAT {
            (power, previous) = (FLAT, f64::INFINITY);
            left = left.max(imbalance(setup, &search.model, power, monitor)?);
        }
        if left <= exact {
            break left;
        } else if left.is_nan() || left > SHRINKING.1 * previous {
            return Ok(None);
        }
        search.round(monitor)?;
        let goal = (SHRINKING.0 * search.moved).max(AT_REST);
        for _ in 0..MOST_ROUNDS {
            search.round(monitor)?;
            if search.moved <= goal {
                break;
            }
        }
        previous = left;
    };
    *model = search.model;
    let weights = flattened(&setup.layout, model, Weighting::Product);
    let tensor = weighted_model(&setup.layout, model, &weights);
    let values = evaluate(setup, measures, &weights, &tensor)?.0;
    let share = left / setup.rates.least + 8.0 * f64::EPSILON * setup.layout.nodes.len() as f64;
    let estimate = |(measure, value): (&Measure, f64)| {
        let size = match measure.function.magnitude() {
            Some(bound) => evaluate(setup, &[Measure::new(bound)], &weights, &tensor)?.0[0],
            None => value,
        };
        Ok(Estimate::new(value, share * size))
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
        is_balanced: true,
    }))
}

/// The root mean square, under a power of the model, of each state's net inflow over its mass.
fn imbalance(setup: &Setup, model: &Weights, power: f64, monitor: &Monitor) -> Result<f64, Halt> {
    let raised = |power: f64| model.clone().map(|mass| mass.powf(power));
    let operator = &setup.plain.weighted(model).weighted(&raised(1.0 - power));
    let tensor = &raised(power).normalized(&setup.layout).unit(&setup.layout);
    let terms = [Term { coefficient: 1.0, operator, tensor }];
    setup.norm(&terms, Precision::Full, setup.doubles(), monitor)
}
