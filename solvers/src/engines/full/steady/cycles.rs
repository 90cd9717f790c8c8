//! The steady state by multilevel cycles, which resolve modes too slow for the adjoint solve.
//!
//! Their own mixing time is the number of cycles until a disturbed copy of the iterate agrees with
//! it again.

use super::estimator::Estimator;
use super::mixing::{random_reward, spread};
use crate::engines::full::{defect::Defect, linear::LinearSolver, multilevel::Multilevel, vector};
use crate::{Cycle, Halt, Method};

/// The most cycles that are spent on telling whether they converge: by `auto`, which has other
/// ways left, and by the method `multilevel`.
const CYCLES: (usize, usize) = (200, 1_000);
/// How well the two runs must agree, in every state, to rule out a slow mode.
const AGREEMENT: f64 = 1e-5;
/// Below this, a probability is too close to underflow for cycles to vouch for it.
const LEAST_CERTAIN: f64 = 1e-270;

/// Tells whether the tolerance is met. If not, all is as before but for a better iterate.
pub(super) fn try_cycles(
    solver: &mut LinearSolver,
    x: &mut [f64],
    estimator: &mut Estimator,
) -> Result<bool, Halt> {
    let before = (solver.run.held, solver.run.method);
    solver.run.method = Method::Multilevel;
    match cycle(solver, x, estimator) {
        Ok(true) if before.1 != Method::Multilevel => {
            solver
                .run
                .notes
                .push("iteration is slow on this chain, so multilevel took over".into());
            Ok(true)
        }
        Ok(false) | Err(Halt::Memory(_)) => {
            (solver.run.held, solver.run.method) = before;
            Ok(false)
        }
        other => other,
    }
}

fn cycle(
    solver: &mut LinearSolver,
    x: &mut [f64],
    estimator: &mut Estimator,
) -> Result<bool, Halt> {
    let LinearSolver { system, settings, run, .. } = solver;
    let (kind, most) = if settings.method == Method::Auto {
        (Cycle::W, CYCLES.0)
    } else {
        (settings.cycle, CYCLES.1)
    };
    let mut levels = Multilevel::new(system, kind, run)?;
    run.borrow(2 * system.len())?;
    let disturb = |(x, reward): (&f64, f32)| x * f64::from(reward).min(100.0).exp();
    let reward = random_reward(system, &estimator.tables);
    let mut twin: Vec<f64> = x.iter().zip(reward).map(disturb).collect();
    estimator.total_error = f64::INFINITY;
    let mut cycles = 0;
    loop {
        run.step()?;
        levels.cycle(system, x, &run.monitor)?;
        levels.cycle(system, &mut twin, &run.monitor)?;
        cycles += 1;
        if cycles > most || x.iter().any(|&x| x < LEAST_CERTAIN) {
            return Ok(false);
        } else if spread(twin.iter().zip(&*x).map(|(y, x)| y / x)) <= AGREEMENT {
            break;
        }
    }
    for _ in 0..most {
        run.step()?;
        twin.copy_from_slice(x);
        levels.cycle(system, x, &run.monitor)?;
        vector::update(&mut twin, x, |old, new| (new - old).abs());
        let defect = Defect { steps: cycles as f64, total: vector::sum(&twin), gap: 0.0 };
        if estimator.weigh(system, x, &twin, defect, run) <= 1.0 {
            return Ok(estimator.is_met());
        }
    }
    Ok(false)
}
