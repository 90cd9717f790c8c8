//! Solves whose caller judges the iterate, on the scale of its own measures.

use super::engine::{Engine, Task};
use super::run::Run;
use super::system::{System, copy_of};
use super::{LinearSolver, vector};
use crate::{Halt, Method};

/// The steps that a solve gets before `auto` weighs elimination again.
const BUDGETS: [usize; 4] = [400, 2_000, 10_000, 100_000];
/// The first steps of a chosen sweeping method, which are each judged.
const SINGLE_STEPS: usize = 30;

/// The most times that the residual of the rare states is solved for by itself.
const REFINEMENTS: usize = 12;
/// The residual of a state that rounding explains, as a share of the flow out of it.
pub(super) const MASKED: f64 = 8.0 * f64::EPSILON;

/// How many times too large the error of an iterate is. It may tidy the iterate.
pub(super) type Judge<'a> = &'a mut dyn FnMut(&System, &mut [f64], &mut Run) -> f64;

/// How an iteration has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Content,
    Stagnated,
    /// The iterate is not finished, but there are factors to [substitute](LinearSolver::substitute).
    Factored,
}

impl LinearSolver {
    /// Whether there are factors. They are made first if the method is elimination.
    pub(super) fn is_direct(&mut self) -> Result<bool, Halt> {
        let method = self.settings.method;
        let direct = method == Method::Gth
            || method == Method::Auto && self.system.suits_elimination(&self.run.monitor);
        if direct && self.factors.is_none() {
            let factors = self.eliminator.factor(&self.system, &mut self.run)?;
            self.keep(factors)?;
        }
        Ok(self.factors.is_some())
    }

    /// Under `auto`, makes factors that cost no more than a few times `steps` iterations. No steps
    /// stand for the last resort. Tells whether there are factors.
    pub(super) fn factor_if_cheap(&mut self, steps: Option<usize>) -> Result<bool, Halt> {
        if self.settings.method == Method::Auto
            && self.factors.is_none()
            && let Some(factors) =
                self.eliminator.factor_if_cheap(&self.system, steps, &mut self.run)?
        {
            self.keep(factors)?;
        }
        Ok(self.factors.is_some())
    }

    /// Overwrites a right-hand side with the solution by the factors, and gives the relative error
    /// of each entry for a right-hand side of one sign.
    pub(super) fn substitute(&self, b: &mut [f64]) -> f64 {
        self.factors.as_ref().map_or(f64::INFINITY, |factors| {
            factors.solve(self.system.side, b);
            factors.accuracy()
        })
    }

    /// As [`iterate_until`](Self::iterate_until), for a judge that looks at rare states too.
    ///
    /// An iteration cannot see a residual that is below the rounding errors of the large entries.
    /// So once it is down to those, they are taken out, and the rest is solved for by itself.
    pub(super) fn refine_until(
        &mut self,
        b: &[f64],
        x: &mut Vec<f64>,
        judge: Judge,
    ) -> Result<Verdict, Halt> {
        let mut gap = f64::INFINITY;
        let mut verdict = self.iterate_until(b, x, &mut |system, x, run| {
            gap = judge(system, x, run);
            if gap <= 1.0 { gap } else { gap.min(above_rounding(system, b, x)) }
        })?;
        for _ in 0..REFINEMENTS {
            if verdict == Verdict::Factored || gap <= 1.0 {
                break;
            }
            self.run.borrow(8 * x.len())?;
            let mut rest = self.system.zeros();
            self.system.residual(Some(&copy_of(b)), x, &mut rest);
            for ((rest, x), rate) in rest.iter_mut().zip(&*x).zip(self.system.diagonal.iter()) {
                *rest = if rest.abs() > MASKED * (x * rate).abs() { *rest } else { 0.0 };
            }
            let (before, base) = (gap, x.clone());
            verdict =
                self.iterate_until(&rest, &mut self.system.zeros(), &mut |system, change, run| {
                    x.copy_from_slice(&base);
                    vector::axpy(1.0, change, x);
                    gap = judge(system, x, run);
                    if gap <= 1.0 { gap } else { gap.min(above_rounding(system, &rest, change)) }
                })?;
            if gap > 0.5 * before {
                break;
            }
        }
        Ok(match verdict {
            Verdict::Factored => verdict,
            _ if gap <= 1.0 => Verdict::Content,
            _ => Verdict::Stagnated,
        })
    }

    /// Improves `x` until the judge is content, or elimination is the cheaper way.
    pub(super) fn iterate_until(
        &mut self,
        b: &[f64],
        x: &mut Vec<f64>,
        judge: Judge,
    ) -> Result<Verdict, Halt> {
        if self.is_direct()? {
            return Ok(Verdict::Factored);
        }
        let method = self.settings.method;
        let sweeps = matches!(method, Method::GaussSeidel | Method::Sor | Method::BlockGaussSeidel);
        let budgets = match method {
            Method::Auto => BUDGETS.to_vec(),
            _ => [vec![1; if sweeps { SINGLE_STEPS } else { 0 }], vec![usize::MAX]].concat(),
        };
        for budget in budgets {
            let system = &self.system;
            let engine = match &mut self.engine {
                Some(engine) => engine,
                none => none.insert(Engine::new(system, &self.settings, &mut self.run)?),
            };
            let task = Task { system, b: Some(&copy_of(b)), budget };
            let mut judge = |x: &mut [f64], run: &mut Run| {
                if !tuckov_htd::dense::max_abs(x).is_finite() {
                    x.fill(0.0);
                }
                Ok(judge(system, x, run))
            };
            let ended = match engine.converge(task, x, &mut self.run, &mut judge) {
                Ok(true) => return Ok(Verdict::Content),
                Ok(false) => false,
                Err(Halt::Stalled) => true,
                Err(limit) => return Err(limit),
            };
            if self.factor_if_cheap(Some(budget).filter(|_| !ended && budget < BUDGETS[2]))? {
                return Ok(Verdict::Factored);
            } else if ended {
                break;
            }
        }
        Ok(Verdict::Stagnated)
    }
}

/// How many times larger the residual is than the rounding errors in it.
fn above_rounding(system: &System, b: &[f64], x: &[f64]) -> f64 {
    let mut residual = system.zeros();
    system.residual(Some(&copy_of(b)), x, &mut residual);
    let [norm, flow] =
        vector::fused([], [&residual, x, &system.diagonal], |_, [], [r, x, rates]| {
            [r.iter().map(|r| r.abs()).sum(), x.iter().zip(rates).map(|(x, d)| (x * d).abs()).sum()]
        });
    if norm == 0.0 { 0.0 } else { norm / (0.5 * MASKED * flow) }
}

impl crate::question::Answer {
    /// Adds the work of a run on full vectors to the account.
    pub(super) fn add_run(&mut self, run: &Run) {
        self.iterations += run.iterations;
        self.peak_doubles = self.peak_doubles.max(run.peak);
        self.add_notes(&run.notes);
    }
}
