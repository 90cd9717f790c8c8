//! What an iteration needs first: a regenerative state, and a bound on the jumps of an excursion.

use std::sync::Arc;

use tuckov_htd::dense;

use super::{Ending, ROUNDING, Solve};
use crate::engines::full::LinearSolver;
use crate::engines::full::engine::{Engine, Task};
use crate::engines::full::matrix::{Order, leaks};
use crate::engines::full::run::Run;
use crate::engines::full::system::copy_of;
use crate::engines::full::vector::{self, dot};
use crate::{Halt, Method, Preconditioner, Settings};

/// The symmetric sweeps that look for a regenerative state.
const SCOUTING: usize = 6;
/// The factor on the exit rate of the regenerative state that makes the chain end there.
const ENDING: f64 = 1e60;
/// The steps that the count of jumps gets before `auto` weighs elimination again.
const BUDGETS: [usize; 4] = [400, 2_000, 10_000, 100_000];
/// The residual per jump at which that count is good enough.
const RESOLUTION: f64 = 0.25;

impl Solve {
    /// Chooses the regenerative state, unless the chain soon ends by itself.
    pub(super) fn scout(&mut self) -> Result<(), Halt> {
        let LinearSolver { system, settings, run, .. } = &mut self.solver;
        let scales =
            settings.method != Method::Power && settings.preconditioner != Preconditioner::None;
        if !settings.accelerate || !scales || system.len() == 1 {
            return Ok(());
        }
        let (mut x, mut half) = (system.zeros(), system.zeros());
        for _ in 0..SCOUTING {
            run.monitor.check()?;
            system.relax(Order::Ascending, 1.0, Some(&copy_of(&self.start)), &x, &mut half);
            system.relax(Order::Descending, 1.0, Some(&copy_of(&self.start)), &half, &mut x);
        }
        let leaks = leaks(&system.layout, system.generator.moves(), &run.monitor)?;
        if settings.method == Method::Auto && dot(&x, &leaks) > 0.5 * vector::sum(&self.start) {
            return Ok(());
        }
        // A state with all the initial mass saves the solve for the way to it.
        let total = vector::sum(&self.start);
        let merit = |i: usize| x[i] * system.diagonal[i] * (1.0 + 3.0 * self.start[i] / total);
        let state = (0..x.len()).max_by(|&i, &j| merit(i).total_cmp(&merit(j))).unwrap_or(0);
        let (mut outward, mut inward) = (system.zeros(), system.zeros());
        system.rates.for_each(|to, from, rate| {
            if from == state {
                outward[to] += rate;
            } else if to == state {
                inward[from] += rate;
            }
        });
        Arc::make_mut(&mut system.diagonal)[state] *= ENDING;
        self.ending = Some(Ending { state, outward, inward, leaks });
        run.note("the solve is accelerated through a regenerative state".into());
        Ok(())
    }

    /// Solves for the mean number of jumps from each state. That is judged in the maximum norm, so
    /// it cannot end before the slowest mode is resolved.
    pub(super) fn count_jumps(&mut self) -> Result<(), Halt> {
        let adjoint = self.solver.system.transposed(&self.solver.run.monitor)?;
        self.solver.run.borrow(adjoint.doubles() + 3 * adjoint.len())?;
        let (mut b, mut jumps) = (adjoint.diagonal.to_vec(), adjoint.zeros());
        self.ending.iter().for_each(|ending| b[ending.state] = 0.0);
        let mut engine = Engine::new(&adjoint, &Settings::new(), &mut self.solver.run)?;
        let mut judge = |jumps: &mut [f64], _: &mut Run| {
            let mut residual = adjoint.zeros();
            adjoint.residual(Some(&copy_of(&b)), jumps, &mut residual);
            vector::update(&mut residual, &adjoint.diagonal, |residual, rate| residual / rate);
            Ok((dense::max_abs(&residual) + ROUNDING.0 * dense::max_abs(jumps)) / RESOLUTION)
        };
        for budget in BUDGETS {
            let task = Task { system: &adjoint, b: Some(&copy_of(&b)), budget };
            self.solver.run.estimating = true;
            let outcome = engine.converge(task, &mut jumps, &mut self.solver.run, &mut judge);
            self.solver.run.estimating = false;
            let steps = Some(2 * budget).filter(|_| outcome.is_ok() && budget < BUDGETS[2]);
            match outcome {
                Ok(true) => self.jumps = dense::max_abs(&jumps).max(1.0) / (1.0 - RESOLUTION),
                Err(limit) if limit != Halt::Stalled => return Err(limit),
                _ if self.solver.factor_if_cheap(steps)? || outcome.is_err() => {}
                _ => continue,
            }
            break;
        }
        Ok(())
    }
}
