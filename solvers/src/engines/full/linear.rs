//! Linear systems with `shift * I - Q`, by iteration or by elimination, whichever is cheaper.

use tuckov_htd::dense;

use super::direct::{Eliminator, Gth, allowance};
use super::iterations::{Criterion, Iteration, Outcome, Task};
use super::matrix::{Side, copy_of};
use super::system::{Rhs, System, suits_elimination};
use super::{run::Run, vector};
use crate::{Generator, Halt, Method, Monitor, Settings, Stop};

/// The steps of the turns that an iteration gets, between which `auto` weighs elimination. Most
/// solves end within the first, and each is long enough for a few stalls and changes of method.
pub(super) const BUDGETS: [usize; 4] = [400, 2_000, LONG_TURN, usize::MAX];
/// After a turn this long, any elimination is made that is within reach.
pub(super) const LONG_TURN: usize = 10_000;
/// The most times that the residual of the rare states is solved for by itself. Each gains up to
/// 15 decades.
const REFINEMENTS: usize = 12;
/// The residual of a state that rounding explains, as a share of the flow out of it.
pub(super) const MASKED: f64 = 8.0 * f64::EPSILON;

/// What is known of a solution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Accuracy {
    /// A bound on the residual, rounding included: in the 1-norm for the left side, and in the
    /// maximum norm for the right. It passes the goal only if the iteration has stalled.
    Residual(f64),
    /// The relative error of each entry, by elimination with a right-hand side of one sign.
    Entrywise(f64),
}

/// Solves `x (shift * I - Q) = b` or `(shift * I - Q) x = b` on the states of a generator, for any
/// number of right-hand sides. Vectors follow the system's layout.
pub(crate) struct LinearSolver {
    pub(super) system: System,
    pub(super) settings: Settings,
    pub(super) run: Run,
    /// Whether it may turn from iteration to elimination.
    pub(super) eliminates: bool,
    pub(super) eliminator: Eliminator,
    pub(super) factors: Option<Gth>,
    iteration: Option<Iteration>,
}

impl LinearSolver {
    /// A solver for a chain that can leave its states from each of them, or that gets a shift.
    /// Methods that have no form for such systems give way to `auto`.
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
        let mut solver = Self::singular(generator, side, settings, monitor)?;
        solver.system.singular = false;
        solver.run.hold(solver.system.len()).map(|()| solver)
    }

    /// A solver for an irreducible chain that loses no mass.
    pub(crate) fn singular(
        generator: &Generator,
        side: Side,
        settings: Settings,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let eliminates = settings.method == Method::Auto;
        let mut run =
            Run::new(monitor, if eliminates { Method::Bicgstab } else { settings.method });
        let system =
            System { singular: true, ..System::new(generator, side, settings.generator, monitor)? };
        run.hold(system.doubles() + system.len())?;
        let eliminator = Eliminator::default();
        Ok(Self { system, settings, run, eliminates, eliminator, factors: None, iteration: None })
    }

    /// Changes the shift, which drops factors and block preconditioners.
    pub(crate) fn set_shift(&mut self, shift: f64) {
        self.system.set_shift(shift);
        (self.iteration, self.factors) = (None, None);
        self.run.held = self.system.doubles() + 2 * self.system.len();
    }

    /// Whether there are factors. They are made first if the method is elimination.
    pub(super) fn is_direct(&mut self) -> Result<bool, Halt> {
        let Self { system, settings, run, .. } = self;
        if settings.method == Method::Gth
            || settings.method == Method::Auto
                && suits_elimination(&system.generator, system.len(), &run.monitor)
        {
            run.method = Method::Gth;
            self.factor(f64::INFINITY)?;
        }
        Ok(self.factors.is_some())
    }

    /// Makes factors if it may, and if they cost no more than a few times `steps` iterations. No
    /// steps stand for the last resort. Tells whether there are factors.
    pub(super) fn factor_if_cheap(&mut self, steps: Option<usize>) -> Result<bool, Halt> {
        let wanted = self.eliminates && self.factors.is_none();
        match wanted.then(|| allowance(&self.system, steps)).flatten().map(|most| self.factor(most))
        {
            None | Some(Ok(()) | Err(Halt::Outrun | Halt::Memory(_))) => Ok(self.factors.is_some()),
            Some(Err(limit)) => Err(limit),
        }
    }

    fn factor(&mut self, allowed: f64) -> Result<(), Halt> {
        if self.factors.is_none() {
            let factors = self.eliminator.factor(&self.system, allowed, &mut self.run)?;
            self.run.hold(factors.doubles())?;
            (self.factors, self.run.method) = (Some(factors), Method::Gth);
        }
        Ok(())
    }

    /// Overwrites a right-hand side with the solution by the factors, and gives the relative error
    /// of each entry for a right-hand side of one sign.
    pub(super) fn substitute(&self, b: &mut [f64]) -> f64 {
        self.factors.as_ref().map_or(f64::INFINITY, |factors| {
            factors.solve(self.system.side, b);
            factors.accuracy()
        })
    }

    /// Gives some iterative work ever longer turns, and eliminates as soon as that costs about as
    /// much as the turns so far. So neither way wastes more than a few times what the other needs.
    pub(super) fn iterate_or_factor(
        &mut self,
        mut turn: impl FnMut(&mut Self, usize) -> Result<Outcome, Halt>,
    ) -> Result<Outcome, Halt> {
        if self.is_direct()? {
            return Ok(Outcome::Factored);
        }
        for &budget in if self.eliminates { &BUDGETS[..] } else { &[usize::MAX] } {
            let outcome = turn(self, budget)?;
            // The error estimate takes about as many steps again.
            let steps = (outcome == Outcome::Unfinished && budget < LONG_TURN).then(|| 2 * budget);
            if outcome != Outcome::Met && self.factor_if_cheap(steps)? {
                return Ok(Outcome::Factored);
            } else if outcome != Outcome::Unfinished {
                return Ok(outcome);
            }
        }
        Ok(Outcome::Stalled)
    }

    /// One turn of the settings' method.
    pub(super) fn iterate(
        &mut self,
        b: Rhs,
        x: &mut Vec<f64>,
        budget: usize,
        criterion: Criterion,
    ) -> Result<Outcome, Halt> {
        let iteration = match &mut self.iteration {
            Some(iteration) => iteration,
            none => none.insert(Iteration::new(&self.system, &self.settings, &mut self.run)?),
        };
        let task = Task { system: &self.system, b, budget };
        iteration.converge(task, x, &mut self.run, &mut |system, x, run| {
            if !dense::max_abs(x).is_finite() {
                x.fill(0.0);
            }
            criterion(system, x, run)
        })
    }

    /// Improves `x` until the criterion is met, or elimination is the cheaper way.
    pub(super) fn iterate_until(
        &mut self,
        b: &[f64],
        x: &mut Vec<f64>,
        criterion: Criterion,
    ) -> Result<Outcome, Halt> {
        self.iterate_or_factor(|this, budget| this.iterate(Some(&copy_of(b)), x, budget, criterion))
    }

    /// As [`iterate_until`](Self::iterate_until), for a criterion that looks at rare states too.
    ///
    /// An iteration cannot see a residual that is below the rounding errors of the large entries.
    /// So once it is down to those, they are taken out, and the rest is solved for by itself.
    pub(super) fn refine_until(
        &mut self,
        b: &[f64],
        x: &mut Vec<f64>,
        criterion: Criterion,
    ) -> Result<Outcome, Halt> {
        let mut gap = f64::INFINITY;
        let mut outcome = self.iterate_until(b, x, &mut |system, x, run| {
            gap = criterion(system, x, run);
            if gap <= 1.0 { gap } else { gap.min(above_rounding(system, b, x)) }
        })?;
        for _ in 0..REFINEMENTS {
            if outcome == Outcome::Factored || gap <= 1.0 {
                break;
            }
            self.run.borrow(8 * x.len())?;
            let mut rest = self.system.residual_of(Some(b), x);
            for ((rest, x), rate) in rest.iter_mut().zip(&*x).zip(self.system.diagonal.iter()) {
                *rest = if rest.abs() > MASKED * (x * rate).abs() { *rest } else { 0.0 };
            }
            let (before, base, mut change) = (gap, x.clone(), self.system.zeros());
            outcome = self.iterate_until(&rest, &mut change, &mut |system, change, run| {
                x.copy_from_slice(&base);
                vector::axpy(1.0, change, x);
                gap = criterion(system, x, run);
                if gap <= 1.0 { gap } else { gap.min(above_rounding(system, &rest, change)) }
            })?;
            if gap > 0.5 * before {
                break;
            }
        }
        Ok(if outcome == Outcome::Factored || gap <= 1.0 { outcome } else { Outcome::Stalled })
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
        let mut bound = f64::INFINITY;
        self.iterate_until(b, x, &mut |system, x, run| {
            let (residual, rounding) = residual(system, b, x);
            (bound, run.error) = (residual + rounding, residual / norm(system.side, b));
            if residual == 0.0 { 0.0 } else { residual / (goal - rounding).max(2.0 * rounding) }
        })?;
        if self.factors.is_none() && (bound <= goal || !self.factor_if_cheap(None)?) {
            return Ok(Accuracy::Residual(bound));
        }
        x.copy_from_slice(b);
        let error = self.substitute(x);
        let one_sign = b.iter().all(|&b| b >= 0.0) || b.iter().all(|&b| b <= 0.0);
        if one_sign && dense::max_abs(x).is_finite() {
            return Ok(Accuracy::Entrywise(error));
        }
        let (residual, rounding) = residual(&self.system, b, x);
        Ok(Accuracy::Residual(residual + rounding))
    }
}

/// The norm in which `(shift * I - Q)^-1` is at most the longest mean time to leave.
fn norm(side: Side, x: &[f64]) -> f64 {
    if side == Side::Left { vector::norm_1(x) } else { dense::max_abs(x) }
}

/// The norm of the residual, and of the rounding errors in it.
fn residual(system: &System, b: &[f64], x: &[f64]) -> (f64, f64) {
    let mut work = system.residual_of(Some(b), x);
    let residual = norm(system.side, &work);
    work.copy_from_slice(x);
    vector::update(&mut work, &system.diagonal, |x, entry| x * entry);
    (residual, 2.0 * f64::EPSILON * norm(system.side, &work))
}

/// How many times larger the residual is than what rounding explains, with a margin.
fn above_rounding(system: &System, b: &[f64], x: &[f64]) -> f64 {
    let (residual, rounding) = residual(system, b, x);
    if residual == 0.0 { 0.0 } else { residual / (2.0 * rounding) }
}
