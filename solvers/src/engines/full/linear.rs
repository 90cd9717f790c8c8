//! Nonsingular systems with `shift * I - Q`, for any number of right-hand sides.

use tuckov_htd::dense;

use super::direct::{Eliminator, Gth};
use super::engine::{Engine, Task};
use super::run::Run;
use super::system::{System, copy_of};
use super::{Layout, Side, vector};
use crate::{Generator, Halt, Method, Monitor, Settings, Stop};

/// The steps that a solve gets before `auto` weighs elimination again.
const BUDGETS: [usize; 3] = [400, 2_000, 10_000];

/// What is known of a solution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Accuracy {
    /// A bound on the residual, rounding included: in the 1-norm for the left side, and in the
    /// maximum norm for the right. It passes the goal only if the iteration has stagnated.
    Residual(f64),
    /// The relative error of each entry, by elimination with a right-hand side of one sign.
    Entrywise(f64),
}

/// Solves `x (shift * I - Q) = b` or `(shift * I - Q) x = b` on the states of a generator, from
/// each of which some path must lead out unless the shift is positive. Vectors follow its layout.
pub(crate) struct LinearSolver {
    pub(super) system: System,
    pub(super) settings: Settings,
    pub(super) run: Run,
    pub(super) engine: Option<Engine>,
    pub(super) eliminator: Eliminator,
    pub(super) factors: Option<Gth>,
    /// The steps made at this shift.
    spent: usize,
}

impl LinearSolver {
    /// A solver with the settings' method, form and preconditioner, and no shift. Methods that
    /// have no form for such systems give way to `auto`.
    pub(crate) fn new(
        generator: &Generator,
        side: Side,
        settings: &Settings,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let mut settings = Settings { checkpoint: None, stop: Stop::Error, ..settings.clone() };
        if matches!(settings.method, Method::Sweep | Method::Multilevel | Method::Decompositional)
            || settings.method.steps_in_time()
        {
            settings.method = Method::Auto;
        }
        let first =
            if settings.method == Method::Auto { Method::Bicgstab } else { settings.method };
        let mut run = Run::new(monitor, first);
        let system = System::new(generator, side, settings.generator, monitor)?;
        run.hold(system.doubles() + 2 * system.len())?;
        let eliminator = Eliminator::default();
        Ok(Self { system, settings, run, engine: None, eliminator, factors: None, spent: 0 })
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.system.layout
    }

    /// The method that ran last, the iterations of all solves, the notes and the peak memory.
    pub(crate) fn run(&self) -> &Run {
        &self.run
    }

    /// Changes the shift, which drops factors and block preconditioners.
    pub(crate) fn set_shift(&mut self, shift: f64) {
        self.system.set_shift(shift);
        (self.engine, self.factors, self.spent) = (None, None, 0);
        self.run.held = self.system.doubles() + 2 * self.system.len();
    }

    /// Improves `x`, which may be a warm start, until the residual's norm is at most `goal`.
    ///
    /// Fails at the limits of the run, with the best iterate in `x`.
    pub(crate) fn solve(
        &mut self,
        b: &[f64],
        x: &mut Vec<f64>,
        goal: f64,
    ) -> Result<Accuracy, Halt> {
        let method = self.settings.method;
        self.is_direct()?;
        let mut budgets = BUDGETS.into_iter().filter(|_| method == Method::Auto);
        while self.factors.is_none() {
            let budget = budgets.next();
            let (residual, ended) = self.iterate(b, x, goal, budget.unwrap_or(usize::MAX))?;
            if residual <= goal || method != Method::Auto {
                return Ok(Accuracy::Residual(residual));
            }
            let steps = (!ended && self.spent < BUDGETS[2]).then_some(self.spent);
            if !self.factor_if_cheap(steps)? && ended {
                return Ok(Accuracy::Residual(residual));
            }
        }
        let factors = self.factors.as_ref().ok_or(Halt::Stalled)?;
        x.copy_from_slice(b);
        factors.solve(self.system.side, x);
        let one_sign = b.iter().all(|&b| b >= 0.0) || b.iter().all(|&b| b <= 0.0);
        Ok(if one_sign && dense::max_abs(x).is_finite() {
            Accuracy::Entrywise(factors.accuracy())
        } else {
            let (residual, rounding) = residual(&self.system, b, x);
            Accuracy::Residual(residual + rounding)
        })
    }

    pub(super) fn keep(&mut self, factors: Gth) -> Result<(), Halt> {
        self.run.method = Method::Gth;
        self.run.hold(factors.doubles()).map(|()| self.factors = Some(factors))
    }

    /// The bound on the residual after iterating, and whether more steps would be in vain.
    fn iterate(
        &mut self,
        b: &[f64],
        x: &mut Vec<f64>,
        goal: f64,
        budget: usize,
    ) -> Result<(f64, bool), Halt> {
        let (system, before) = (&self.system, self.run.iterations);
        let engine = match &mut self.engine {
            Some(engine) => engine,
            none => none.insert(Engine::new(system, &self.settings, &mut self.run)?),
        };
        let mut bound = f64::INFINITY;
        let mut judge = |x: &mut [f64], run: &mut Run| {
            if !dense::max_abs(x).is_finite() {
                x.fill(0.0);
            }
            let (residual, rounding) = residual(system, b, x);
            (bound, run.error) = (residual + rounding, residual / norm(system.side, b));
            Ok(if residual == 0.0 { 0.0 } else { residual / (goal - rounding).max(2.0 * rounding) })
        };
        let task = Task { system, b: Some(&copy_of(b)), budget };
        let outcome = engine.converge(task, x, &mut self.run, &mut judge);
        self.spent += self.run.iterations - before;
        match outcome {
            Err(Halt::Stalled) => Ok((bound, true)),
            other => other.map(|done| (bound, done)),
        }
    }
}

/// The norm in which `(shift * I - Q)^-1` is at most the longest mean time to leave.
fn norm(side: Side, x: &[f64]) -> f64 {
    if side == Side::Left { vector::norm_1(x) } else { dense::max_abs(x) }
}

/// The norm of the residual, and of the rounding errors in it.
fn residual(system: &System, b: &[f64], x: &[f64]) -> (f64, f64) {
    let mut work = system.zeros();
    system.residual(Some(&copy_of(b)), x, &mut work);
    let residual = norm(system.side, &work);
    work.copy_from_slice(x);
    vector::update(&mut work, &system.diagonal, |x, entry| x * entry);
    (residual, 2.0 * f64::EPSILON * norm(system.side, &work))
}
