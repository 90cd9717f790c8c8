//! The times that a chain spends in its states before it leaves them.
//!
//! Those times solve a system that is nearly singular when leaving is rare. The chain that starts
//! again whenever it leaves has them, up to a factor, as its stationary distribution, and mixes as
//! quickly as the moves within the set do. The factor is the frequency of restarts: a sum of
//! positive terms. This is the regenerative acceleration of Heidelberger, Muppala and Trivedi,
//! "Accelerating mean time to failure computations".

use tuckov_htd::Scaled;

use super::estimate::Goal;
use super::{solve, tree_for};
use crate::{
    Estimate, Generator, Method, Monitor, Settings, Solution, Source, StateFunction, Status,
    Tolerance, Vectors,
};

/// The mean of each measure, accumulated until the chain leaves its states, as it can from each.
pub(crate) fn occupation(
    generator: &Generator,
    source: Source,
    measures: &[StateFunction],
    settings: &Settings,
    monitor: &Monitor,
) -> Solution {
    let unknown = |status| Solution::unknown(status, Method::Sweep, Vectors::Htd, measures.len());
    let (sizes, mass) = (generator.sizes(), source.mass(generator.states()));
    if mass <= 0.0 {
        let estimates = vec![Estimate::new(0.0, 0.0); measures.len()];
        return Solution {
            estimates,
            residual_1: 0.0,
            residual_2: 0.0,
            ..unknown(Status::Converged)
        };
    }
    let loss = match generator.loss_rate(monitor) {
        Ok(loss) => loss,
        Err(status) => return unknown(status).explained(),
    };
    let settings = Settings { checkpoint: None, resume: None, ..settings.clone() };
    let Ok(mut start) = source.to_htd(&tree_for(generator, &settings), sizes) else {
        return unknown(Status::Stagnated).explained();
    };
    start.scale(Scaled::from(1.0 / mass));
    let means = [measures, &[loss]].concat();
    let Tolerance { relative, absolute } = settings.tolerance;
    let goal = Goal::Quotients(Tolerance { relative, absolute: absolute / mass });
    let (mut solution, best) = solve(generator, Some(&start), &means, goal, &settings, monitor);
    if let Some((setup, iterate)) = best {
        iterate.report_residuals(&setup, monitor, &mut solution);
    }
    let frequency = solution.estimates.pop().expect("the loss was added");
    let cycle = mass / frequency.value;
    for Estimate { value, error } in &mut solution.estimates {
        let least = (frequency.value - frequency.error).max(0.0);
        *error = (mass * *error + (*value * cycle).abs() * frequency.error) / least;
        *error = if error.is_nan() { f64::INFINITY } else { *error };
        *value *= cycle;
    }
    if cycle.is_finite() {
        solution.residual_1 *= cycle.abs();
        solution.residual_2 *= cycle.abs();
    }
    solution
}
