//! What an iteration needs first: a regenerative state, and a bound on the jumps of an excursion.

use std::sync::Arc;

use tuckov_htd::dense;

use crate::engines::full::iterations::{Iteration, Outcome, Task};
use crate::engines::full::vector::{self, dot};
use crate::engines::full::{defect::ROUNDING, linear::LinearSolver, matrix::copy_of};
use crate::{Halt, Method, Preconditioner};

/// The symmetric sweeps that look for a regenerative state.
const SCOUTING: usize = 6;
/// A chain that loses this share of its mass within those sweeps needs none.
const SOON_OVER: f64 = 0.5;
/// The bonus of a state with all the initial mass, which saves the solve for the way to it.
const HEAD_START: f64 = 3.0;
/// The factor on the exit rate of the regenerative state that makes the chain end there.
const ENDING: f64 = 1e60;
/// The residual per jump at which the count of jumps is good enough.
const RESOLUTION: f64 = 0.25;

/// The regenerative state.
pub(super) struct Regeneration {
    pub(super) state: usize,
    /// The rates from it to each state, and from each state to it and out of the set.
    pub(super) outward: Vec<f64>,
    pub(super) inward: Vec<f64>,
    pub(super) leaks: Vec<f64>,
}

impl Regeneration {
    /// Chooses the most visited state, and makes the solver's chain end there.
    pub(super) fn choose(solver: &mut LinearSolver, start: &[f64]) -> Result<Option<Self>, Halt> {
        let LinearSolver { system, settings, run, .. } = solver;
        let scales =
            settings.method != Method::Power && settings.preconditioner != Preconditioner::None;
        if !settings.accelerate || !scales || system.len() == 1 {
            return Ok(None);
        }
        let (mut x, mut half) = (system.zeros(), system.zeros());
        for _ in 0..SCOUTING {
            run.monitor.check()?;
            system.smooth(Some(&copy_of(start)), &mut x, &mut half);
        }
        let (leaks, total) = (system.leaks(&run.monitor)?, vector::sum(start));
        if settings.method == Method::Auto && dot(&x, &leaks) > SOON_OVER * total {
            return Ok(None);
        }
        let merit = |i: usize| x[i] * system.diagonal[i] * (1.0 + HEAD_START * start[i] / total);
        let state = vector::argmax((0..x.len()).map(merit));
        let (mut outward, mut inward) = (system.zeros(), system.zeros());
        system.rates.for_each(|to, from, rate| {
            if from == state {
                outward[to] += rate;
            } else if to == state {
                inward[from] += rate;
            }
        });
        Arc::make_mut(&mut system.diagonal)[state] *= ENDING;
        run.notes.push("the solve is accelerated through a regenerative state".into());
        Ok(Some(Self { state, outward, inward, leaks }))
    }
}

/// A bound on the mean number of jumps from any state; infinite if the solver has factors instead.
/// The residual is taken in the maximum norm, so the solve cannot end before the slowest mode is
/// resolved.
pub(super) fn count_jumps(
    solver: &mut LinearSolver,
    ending: Option<&Regeneration>,
) -> Result<f64, Halt> {
    let adjoint = solver.system.transposed(&solver.run.monitor)?;
    solver.run.borrow(adjoint.doubles() + 3 * adjoint.len())?;
    let (mut b, mut jumps) = (adjoint.diagonal.to_vec(), adjoint.zeros());
    ending.iter().for_each(|ending| b[ending.state] = 0.0);
    let mut iteration = Iteration::auxiliary(true);
    let outcome = solver.iterate_or_factor(|solver, budget| {
        let task = Task { system: &adjoint, b: Some(&copy_of(&b)), budget };
        iteration.converge(task, &mut jumps, &mut solver.run, &mut |system, jumps, _| {
            let mut residual = system.residual_of(Some(&b), jumps);
            vector::update(&mut residual, &system.diagonal, |residual, rate| residual / rate);
            (dense::max_abs(&residual) + ROUNDING * dense::max_abs(jumps)) / RESOLUTION
        })
    })?;
    let most = if outcome == Outcome::Met { dense::max_abs(&jumps) } else { f64::INFINITY };
    Ok(most.max(1.0) / (1.0 - RESOLUTION))
}
