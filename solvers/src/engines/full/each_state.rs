//! The backward equations, which give a value for every state that the chain may start in.

use tuckov_htd::dense;

use super::linear::LinearSolver;
use super::{defect::ROUNDING, iterations::Outcome, matrix::Side, system::System, vector};
use crate::control::ratio;
use crate::numerics::transient::poisson::Poisson;
use crate::question::{Answer, Question, Wanted};
use crate::{Estimate, Halt, Method, Vectors};

/// The vectors held beside the solver's own.
const VECTORS: usize = 10;
/// The residual of the solve for an error bound, as a share of its right-hand side.
const RESOLUTION: f64 = 0.25;
/// The share of the tolerance for the residual of the first iterate, which only weighs the states.
const FIRST_SHARE: f64 = 1e-2;
/// The share of the tolerance for the Poisson weights that are left out.
const TAIL_SHARE: f64 = 0.01;
/// Entries below this count as 0, which keeps subnormal numbers away.
const FLUSHED: f64 = 1e-290;
/// The entries that are worked on between two looks at the limits.
const WORK_PER_LOOK: usize = 100_000;

pub(super) fn each_state(question: Question) -> Answer {
    let mut answer = question.blank(Method::Uniformization, Vectors::Full);
    answer.halt = solve(question, &mut answer).err();
    answer
}

/// The two signs of the function are solved for apart, so that each error is relative.
fn solve(question: Question, answer: &mut Answer) -> Result<(), Halt> {
    let Question { generator, source, settings, monitor, .. } = question;
    let mut solver = LinearSolver::new(generator, Side::Right, settings, monitor)?;
    solver.run.hold(VECTORS * solver.system.len())?;
    let function = source.values(&solver.system.layout);
    let mut total = vec![Estimate::new(0.0, 0.0); function.len()];
    for sign in [1.0, -1.0].into_iter().filter(|sign| function.iter().any(|f| sign * f > 0.0)) {
        let part = function.iter().map(|f| (sign * f).max(0.0)).collect();
        let found = match *question.times {
            [time] => over_time(&mut solver, part, time, question.wanted == Wanted::Integrals)?,
            _ => until_left(&mut solver, part)?,
        };
        for (total, found) in total.iter_mut().zip(found) {
            *total = Estimate::new(total.value + sign * found.value, total.error + found.error);
        }
    }
    solver.run.add_to(answer);
    (answer.method, answer.generator) = (solver.run.method, Some(solver.system.rates.form()));
    let is_met = total.iter().all(|estimate| settings.tolerance.is_met(estimate));
    answer.estimates = total;
    match solver.factors.is_some() || !question.times.is_empty() {
        _ if is_met => Ok(()),
        true => Err(Halt::Precision),
        false => Err(Halt::TooManyJumps),
    }
}

/// Solves `-Q x = b`, by iteration or else by elimination.
fn until_left(solver: &mut LinearSolver, mut b: Vec<f64>) -> Result<Vec<Estimate>, Halt> {
    let (iterated, is_met) = iterate(solver, &b)?;
    if is_met || !solver.factor_if_cheap(None)? {
        return Ok(iterated);
    }
    let share = solver.substitute(&mut b);
    Ok(b.into_iter().map(|x| Estimate::new(x, share * x + FLUSHED)).collect())
}

/// The inverse of `-Q` has no negative entry. So a residual of at most `e w`, entry by entry, makes
/// an error of at most `e z`, where `-Q z = w`. The weights `w` are the flows of a first iterate.
fn iterate(solver: &mut LinearSolver, b: &[f64]) -> Result<(Vec<Estimate>, bool), Halt> {
    let tolerance = solver.settings.tolerance;
    let relative = tolerance.relative.clamp(ROUNDING, RESOLUTION);
    let floor = (tolerance.absolute / relative).max(FLUSHED);
    let flows = |system: &System, x: &[f64]| -> Vec<f64> {
        x.iter().zip(system.diagonal.iter()).map(|(x, rate)| (x.abs() + floor) * rate).collect()
    };
    let (mut x, mut z) = (solver.system.zeros(), solver.system.zeros());
    let aim = (FIRST_SHARE * relative).max(16.0 * ROUNDING);
    let mut outcome = solver.refine_until(b, &mut x, &mut |system, x, _| {
        defect(system, b, x, &flows(system, x)) / aim
    })?;
    let weights = flows(&solver.system, &x);
    if outcome != Outcome::Factored {
        outcome = solver.refine_until(&weights, &mut z, &mut |system, z, _| {
            defect(system, &weights, z, &weights) / RESOLUTION
        })?;
    }
    if outcome != Outcome::Met {
        return Ok((x.iter().map(|&x| Estimate::new(x, f64::INFINITY)).collect(), false));
    }
    let share = |system: &System, x: &[f64]| defect(system, b, x, &weights) / (1.0 - RESOLUTION);
    let gap = |share: f64, x: &[f64]| {
        let gaps = x.iter().zip(&z).map(|(&x, z)| ratio(share * z, tolerance.allowed(x)));
        gaps.fold(0.0, f64::max)
    };
    solver.refine_until(b, &mut x, &mut |system, x, run| {
        let gap = gap(share(system, x), x);
        run.error = gap * relative;
        gap
    })?;
    let share = share(&solver.system, &x);
    let estimates = x.iter().zip(&z).map(|(x, z)| Estimate::new(x.max(0.0), share * z));
    Ok((estimates.collect(), gap(share, &x) <= 1.0))
}

/// The largest residual, rounding included, as a share of its weight.
fn defect(system: &System, b: &[f64], x: &[f64], weights: &[f64]) -> f64 {
    let residual = system.residual_of(Some(b), x);
    let size = |i: usize| residual[i].abs() + 2.0 * ROUNDING * x[i].abs() * system.diagonal[i];
    (0..x.len()).map(|i| ratio(size(i), weights[i])).fold(0.0, f64::max)
}

/// `exp(Q t) x` or its integral, by uniformization.
fn over_time(
    LinearSolver { system, settings, run, .. }: &mut LinearSolver,
    mut x: Vec<f64>,
    time: f64,
    integrates: bool,
) -> Result<Vec<Estimate>, Halt> {
    // The margin keeps the probability of staying from being a small difference.
    let rate = (1.02 * dense::max_abs(&system.diagonal)).max(1e-3 / time.max(FLUSHED));
    let mut poisson = Poisson::new((rate * time).min(f64::MAX));
    let bound = dense::max_abs(&x) * if integrates { time } else { 1.0 };
    let [mut sum, mut earlier, mut next] = [(); 3].map(|()| system.zeros());
    let (mut steps, look_every) = (0, 1 + WORK_PER_LOOK / system.doubles());
    run.method = Method::Uniformization;
    let left_out = loop {
        if !poisson.is_ahead_of(steps as f64) {
            let weight = poisson.take(steps as f64);
            vector::axpy(weight, if integrates { &earlier } else { &x }, &mut sum);
            let rest = weight + poisson.rest();
            let least = || sum.iter().copied().fold(f64::INFINITY, f64::min);
            if rest < 1e-3
                && steps as f64 > poisson.mean()
                && rest * bound <= (TAIL_SHARE * settings.tolerance.allowed(least())).max(FLUSHED)
            {
                break (rest * bound).max(FLUSHED);
            }
        }
        if run.monitor.limits().iterations.is_some_and(|limit| steps >= limit) {
            return Err(Halt::Iterations);
        } else if steps % look_every == 0 {
            run.report()?;
        }
        if integrates {
            vector::axpy(rate.recip(), &x, &mut earlier);
        }
        system.rates.multiply(&x, &mut next, &|start, out| {
            let stays = x[start..].iter().zip(&system.diagonal[start..]);
            out.iter_mut().zip(stays).for_each(|(out, (x, exit))| *out = (rate - exit) * x);
        });
        vector::map(&mut next, |x| if x < FLUSHED * rate { 0.0 } else { x / rate });
        std::mem::swap(&mut x, &mut next);
        (steps, run.iterations) = (steps + 1, run.iterations + 1);
    };
    let share = 2.0 * ROUNDING * (steps + 2) as f64;
    Ok(sum.into_iter().map(|x| Estimate::new(x, left_out + share * x)).collect())
}
