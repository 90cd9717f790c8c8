//! The steady state of an irreducible chain on full vectors.

mod cycles;
mod drift;
pub(super) mod estimator;
pub(super) mod mixing;
mod reversible;
mod start;

use estimator::{Estimator, Scale};
use mixing::MixingTime;
pub(super) use mixing::random_reward;

use super::linear::{BUDGETS, LONG_TURN, LinearSolver};
use super::{direct::Gth, iterations::Outcome, matrix::Side};
use crate::question::{Answer, Question};
use crate::{Distribution, Estimate, Halt, Method, Stop, Vectors};

/// The search for wells gets this fraction of a turn, and so slows other chains down little.
const WELLS_SHARE: usize = 16;

/// Solves an irreducible chain. The source only guides the first iterate.
pub(super) fn steady(question: Question) -> Answer {
    with_mixing_time(question).0
}

/// The same, with the jumps that the chain needs to forget its start, if those were found.
pub(super) fn with_mixing_time(question: Question) -> (Answer, Option<f64>) {
    let Question { generator, source, measures, settings, monitor, .. } = question;
    let method = if settings.method == Method::Auto { Method::Bicgstab } else { settings.method };
    let mut answer = question.blank(method, Vectors::Full);
    let mut solver = match LinearSolver::singular(generator, Side::Left, settings.clone(), monitor)
    {
        Ok(solver) => solver,
        Err(halt) => return (answer.halted(halt), None),
    };
    let estimator = Estimator::new(&solver.system, measures, settings);
    let x = start::first_iterate(&solver.system, source, settings);
    let may_cycle = matches!(settings.method, Method::Auto | Method::Multilevel);
    let mut solve = Solve { estimator, x, mixing: None, may_cycle, obstacle: None };
    answer.halt = solve.run(&mut solver).err();
    let (Solve { mut estimator, mut x, .. }, LinearSolver { system, run, .. }) = (solve, solver);
    estimator.residual(&system, &mut x);
    if estimator.total_error.is_infinite() {
        estimator.take(&system, &x, f64::INFINITY);
    }
    run.add_to(&mut answer);
    (answer.residual_1, answer.residual_2) = estimator.residuals;
    answer.distribution =
        Some(Distribution::Full { states: generator.states().clone(), values: x });
    let generator = Some(system.rates.form());
    let jumps = if let Scale::Mixing(jumps) = estimator.scale { Some(jumps) } else { None };
    (Answer { estimates: estimator.estimates, method: run.method, generator, ..answer }, jumps)
}

struct Solve<'a> {
    estimator: Estimator<'a>,
    x: Vec<f64>,
    mixing: Option<MixingTime>,
    /// Whether multilevel cycles are still to have their turn.
    may_cycle: bool,
    /// Why iterating is in vain, once it is.
    obstacle: Option<Halt>,
}

impl Solve<'_> {
    /// Under `auto`, elimination and multilevel cycles may take over from the iteration. Under a
    /// chosen method, elimination only serves to find the error.
    fn run(&mut self, solver: &mut LinearSolver) -> Result<(), Halt> {
        if solver.system.len() == 1 {
            solver.settings.method = Method::Gth;
        }
        let method = solver.settings.method;
        if solver.is_direct()? {
            return self.adopt(solver);
        }
        solver.run.borrow(2 * self.x.len())?;
        if solver.settings.stop == Stop::Residual2 {
            return self.by_residual(solver);
        }
        if reversible::is_worth_trying_first(solver) && self.by_detailed_balance(solver)? {
            return Ok(());
        }
        solver.eliminates = true;
        match solver.iterate_or_factor(|solver, budget| self.turn(solver, budget))? {
            Outcome::Met => Ok(()),
            Outcome::Factored if method == Method::Auto => {
                solver.run.notes.push("iteration is slow on this chain, so gth took over".into());
                self.adopt(solver)
            }
            Outcome::Factored => {
                solver.run.method = method;
                self.by_reference(solver)
            }
            _ => Err(self.obstacle.unwrap_or(Halt::SlowMixing)),
        }
    }

    /// Takes the solution by elimination.
    fn adopt(&mut self, solver: &LinearSolver) -> Result<(), Halt> {
        let error;
        (self.x, error) = solver.factors.as_ref().ok_or(Halt::Stalled)?.stationary();
        self.estimator.take(&solver.system, &self.x, error);
        let halt = if error.is_finite() { Halt::Precision } else { Halt::Underflow };
        if self.estimator.is_met() { Ok(()) } else { Err(halt) }
    }

    /// Tells whether the chain is reversible, and that has met the tolerance.
    fn by_detailed_balance(&mut self, solver: &mut LinearSolver) -> Result<bool, Halt> {
        let found =
            if solver.settings.method == Method::Auto { reversible::solve(solver)? } else { None };
        let Some((x, error)) = found else { return Ok(false) };
        self.x = x;
        self.estimator.take(&solver.system, &self.x, error);
        if self.estimator.is_met() {
            solver.run.method = Method::Gth;
            solver
                .run
                .notes
                .push("the chain is reversible, so it was solved by detailed balance".into());
        }
        Ok(self.estimator.is_met())
    }

    fn turn(&mut self, solver: &mut LinearSolver, budget: usize) -> Result<Outcome, Halt> {
        let method = solver.settings.method;
        if budget == BUDGETS[1]
            && !reversible::is_worth_trying_first(solver)
            && self.by_detailed_balance(solver)?
        {
            return Ok(Outcome::Met);
        }
        if self.may_cycle && budget > BUDGETS[0] {
            // A chain without wells gets one more turn, since a cycle costs dozens of steps.
            let wells = cycles::wells(solver, &self.estimator.tables, budget / WELLS_SHARE)?;
            self.may_cycle = wells.is_empty() && budget < LONG_TURN;
            if !self.may_cycle
                && cycles::try_cycles(solver, &wells, &mut self.x, &mut self.estimator)?
            {
                return Ok(Outcome::Met);
            }
        }
        if self.obstacle.is_none() {
            match self.attempt(solver, budget) {
                Ok(true) => return Ok(Outcome::Met),
                Ok(false) => {}
                Err(Halt::Stalled) if method != Method::Auto => return Err(Halt::Stalled),
                Err(halt @ (Halt::Stalled | Halt::SlowMixing | Halt::Rounding)) => {
                    self.obstacle = Some(halt)
                }
                Err(limit) => return Err(limit),
            }
        }
        // After an obstacle, a cheap elimination and the cycles come before the last resort.
        match self.obstacle.filter(|_| budget >= LONG_TURN) {
            None => Ok(Outcome::Unfinished),
            Some(_) if method == Method::Auto => Ok(Outcome::Stalled),
            Some(obstacle) => Err(obstacle),
        }
    }

    /// Goes on with the three phases: a small defect, the mixing time, and the tolerance. Tells
    /// whether the last has ended.
    fn attempt(&mut self, solver: &mut LinearSolver, budget: usize) -> Result<bool, Halt> {
        let own = if solver.settings.method == Method::Auto { budget } else { usize::MAX };
        let is_scaled = !matches!(self.estimator.scale, Scale::Unknown);
        Ok((is_scaled || self.iterate(solver, own)? && self.find_mixing_time(solver, budget)?)
            && self.iterate(solver, own)?)
    }

    /// Iterates until the estimator's present goal is met, which gives true.
    fn iterate(&mut self, solver: &mut LinearSolver, budget: usize) -> Result<bool, Halt> {
        let Self { estimator, x, .. } = self;
        match solver
            .iterate(None, x, budget, &mut |system, x, run| estimator.gap(system, x, run))?
        {
            Outcome::Unfinished => Ok(false),
            Outcome::Met if matches!(estimator.scale, Scale::Unknown) || estimator.is_met() => {
                Ok(true)
            }
            Outcome::Met => {
                let (best, tolerance) = (Gth::accuracy_for(x.len()), solver.settings.tolerance);
                let beyond = |e: &Estimate| best * e.value.abs() > tolerance.allowed(e.value);
                Err(if estimator.estimates.iter().any(beyond) {
                    Halt::Precision
                } else {
                    Halt::Rounding
                })
            }
            _ => Err(Halt::Stalled),
        }
    }

    /// Works on the mixing time. Gives true once the estimator has it.
    fn find_mixing_time(&mut self, solver: &mut LinearSolver, budget: usize) -> Result<bool, Halt> {
        let LinearSolver { system, run, .. } = solver;
        let mut mixing = match self.mixing.take() {
            Some(mixing) => mixing,
            None => MixingTime::new(system, &self.estimator.tables, &self.x, run)?,
        };
        let outcome = mixing.advance(&self.x, budget, run)?;
        if outcome == Outcome::Unfinished {
            self.mixing = Some(mixing);
            return Ok(false);
        }
        run.held -= mixing.doubles();
        if outcome == Outcome::Stalled {
            return Err(Halt::SlowMixing);
        }
        self.estimator.scale = Scale::Mixing(mixing.jumps());
        Ok(true)
    }

    /// Iterates until the values agree with those by elimination.
    fn by_reference(&mut self, solver: &mut LinearSolver) -> Result<(), Halt> {
        let (exact, error) = solver.factors.take().ok_or(Halt::Stalled)?.stationary();
        if error.is_infinite() {
            return Err(Halt::Underflow);
        }
        self.estimator.scale = Scale::Reference(exact, error);
        self.iterate(solver, usize::MAX).map(|_| ())
    }

    fn by_residual(&mut self, solver: &mut LinearSolver) -> Result<(), Halt> {
        let tolerance = solver.settings.tolerance.relative;
        let outcome = solver.iterate(None, &mut self.x, usize::MAX, &mut |system, x, run| {
            self.estimator.residual(system, x);
            run.error = self.estimator.residuals.1;
            run.error / tolerance
        })?;
        if outcome != Outcome::Met {
            return Err(Halt::Stalled);
        }
        // The rule is met, so a failure to estimate the errors only leaves them unknown.
        if self.find_mixing_time(solver, BUDGETS[1]) == Ok(true) {
            self.estimator.gap(&solver.system, &mut self.x, &mut solver.run);
        }
        Ok(())
    }
}
