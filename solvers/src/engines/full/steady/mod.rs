//! The steady state of an irreducible chain on full vectors.

mod assess;
mod drift;
mod probe;
mod start;

use assess::{Assessor, Certificate};
use probe::Probe;

use super::direct::{Eliminator, Gth};
use super::engine::{Engine, Task};
use super::iterations::Multilevel;
use super::matrix::Side;
use super::run::Run;
use super::system::System;
use super::vector;
use crate::question::{Answer, Question};
use crate::{Cycle, Distribution, Halt, Method, Settings, Stop, Vectors};

/// The steps that each solve gets before `auto` weighs elimination again.
const BUDGETS: [usize; 4] = [400, 2_000, 10_000, 100_000];
/// The most multilevel cycles that `auto` spends on telling whether they converge.
const CYCLES: usize = 200;
/// How well two runs of multilevel cycles must agree, in every state, to rule out a slow mode.
const AGREEMENT: f64 = 1e-5;
/// Below this, a probability is too close to underflow for cycles to vouch for it.
const LEAST_CERTAIN: f64 = 1e-270;

/// Solves an irreducible chain. The source only guides the first iterate.
pub(super) fn steady(question: Question) -> Answer {
    let Question { generator, source, measures, settings, monitor, .. } = question;
    let method = if settings.method == Method::Auto { Method::Bicgstab } else { settings.method };
    let answer = question.blank(method, Vectors::Full);
    let mut run = Run::new(monitor, method);
    let system = System::new(generator, Side::Left, settings.generator, monitor)
        .and_then(|system| run.hold(system.doubles() + system.len()).map(|()| system));
    let system = match system {
        Ok(system) => System { singular: true, ..system },
        Err(halt) => return answer.halted(halt),
    };
    let mut solve = Solve {
        assessor: Assessor::new(&system, measures, settings),
        x: start::first_iterate(&system, source, settings),
        system: &system,
        settings,
        run,
        eliminator: Eliminator::default(),
        probe: None,
        reason: None,
    };
    let halt = solve.solve().err().map(|halt| solve.obstacle(halt));
    let Solve { mut assessor, mut x, run, .. } = solve;
    assessor.residual(&mut x);
    if assessor.total_error.is_infinite() {
        assessor.estimates = assessor.values(&x, f64::INFINITY);
    }
    Answer {
        halt,
        estimates: assessor.estimates,
        method: run.method,
        generator: Some(system.rates.form()),
        notes: run.notes,
        iterations: run.iterations,
        residual_1: assessor.residuals.0,
        residual_2: assessor.residuals.1,
        peak_doubles: run.peak,
        distribution: Some(Distribution::Full { states: generator.states().clone(), values: x }),
        ..answer
    }
}

struct Solve<'a> {
    system: &'a System,
    settings: &'a Settings,
    assessor: Assessor<'a>,
    x: Vec<f64>,
    run: Run,
    eliminator: Eliminator,
    probe: Option<Probe>,
    /// Why the last attempt has stagnated.
    reason: Option<Halt>,
}

/// Turns stagnation into `None`, and passes the limits on.
fn unless_stagnated<T>(outcome: Result<T, Halt>) -> Result<Option<T>, Halt> {
    match outcome {
        Err(Halt::Stalled) => Ok(None),
        other => other.map(Some),
    }
}

impl Solve<'_> {
    /// What stands behind a halt.
    fn obstacle(&self, halt: Halt) -> Halt {
        self.reason.filter(|_| halt == Halt::Stalled).unwrap_or(halt)
    }

    fn solve(&mut self) -> Result<(), Halt> {
        let (method, length) = (self.settings.method, self.system.len());
        if method == Method::Gth
            || method == Method::Auto && self.system.suits_elimination(&self.run.monitor)
            || length == 1
        {
            self.run.method = Method::Gth;
            let factors = self.eliminator.factor(self.system, &mut self.run)?;
            return self.adopt(&factors);
        }
        let mut engine = Engine::new(self.system, self.settings, &mut self.run)?;
        match method {
            _ if self.settings.stop == Stop::Residual2 => self.by_residual(&mut engine),
            Method::Auto => self.automatic(&mut engine),
            _ => self.as_chosen(&mut engine),
        }
    }

    /// Takes the solution by elimination.
    fn adopt(&mut self, factors: &Gth) -> Result<(), Halt> {
        let trusted;
        (self.x, trusted) = factors.stationary();
        self.run.method = Method::Gth;
        self.assessor.total_error = if trusted { factors.accuracy() } else { f64::INFINITY };
        self.assessor.estimates = self.assessor.values(&self.x, self.assessor.total_error);
        self.reason = Some(if trusted { Halt::Precision } else { Halt::Underflow });
        if self.assessor.is_content() { Ok(()) } else { Err(Halt::Stalled) }
    }

    /// Iterates until the assessor's present goal is met, which gives true.
    fn iterate(&mut self, engine: &mut Engine, budget: usize) -> Result<bool, Halt> {
        let task = Task { system: self.system, b: None, budget };
        engine.converge(task, &mut self.x, &mut self.run, &mut |x, run| self.assessor.judge(x, run))
    }

    /// Iterates under a certificate until the tolerance is met, which gives true.
    fn finish(&mut self, engine: &mut Engine, budget: usize) -> Result<bool, Halt> {
        self.reason = None;
        let done = self.iterate(engine, budget)?;
        if done && !self.assessor.is_content() {
            self.reason = Some(Halt::Rounding);
            return Err(Halt::Stalled);
        }
        Ok(done)
    }

    /// Works on the mixing time. Gives true once the assessor has it.
    fn certify(&mut self, budget: usize) -> Result<bool, Halt> {
        self.reason = Some(Halt::SlowMixing);
        let mut probe = match self.probe.take() {
            Some(probe) => probe,
            None => Probe::new(self.system, &self.assessor.tables, &self.x, &mut self.run)?,
        };
        let jumps = probe.advance(&self.x, budget, &mut self.run);
        if jumps == Ok(None) {
            self.probe = Some(probe);
            return Ok(false);
        }
        self.run.held -= probe.doubles();
        self.assessor.certificate = Certificate::Mixing(jumps?.unwrap_or(f64::INFINITY));
        Ok(true)
    }

    fn by_residual(&mut self, engine: &mut Engine) -> Result<(), Halt> {
        let (tolerance, assessor) = (self.settings.tolerance.relative, &mut self.assessor);
        let task = Task { system: self.system, b: None, budget: usize::MAX };
        engine.converge(task, &mut self.x, &mut self.run, &mut |x, run| {
            assessor.residual(x);
            run.error = assessor.residuals.1;
            Ok(run.error / tolerance)
        })?;
        // The rule is met, so a failure to estimate the errors only leaves them unknown.
        if self.certify(BUDGETS[1]) == Ok(true) {
            self.assessor.judge(&mut self.x, &mut self.run)?;
        }
        Ok(())
    }

    /// Runs the caller's method. Other methods may help to estimate its error.
    fn as_chosen(&mut self, engine: &mut Engine) -> Result<(), Halt> {
        self.iterate(engine, usize::MAX)?;
        for budget in BUDGETS {
            let certified = unless_stagnated(self.certify(budget))?;
            if certified == Some(true) {
                match self.finish(engine, usize::MAX) {
                    Err(Halt::Stalled) if self.reason.is_some() => break,
                    outcome => return outcome.map(|_| ()),
                }
            } else if certified.is_none()
                || self.refer(Some(budget))?
                || budget > BUDGETS[0] && self.settings.method == Method::Multilevel
            {
                break;
            }
        }
        if matches!(self.assessor.certificate, Certificate::Reference(_))
            || self.refer(Some(BUDGETS[1]))?
        {
            self.finish(engine, usize::MAX).map(|_| ())
        } else if self.settings.method == Method::Multilevel {
            self.by_cycles(5 * CYCLES)
        } else {
            Err(Halt::Stalled)
        }
    }

    /// Gives the assessor the values by elimination, if that is cheap.
    fn refer(&mut self, steps: Option<usize>) -> Result<bool, Halt> {
        let factors = self.eliminator.factor_if_cheap(self.system, steps, &mut self.run)?;
        let Some(((exact, true), error)) = factors.map(|f| (f.stationary(), f.accuracy())) else {
            return Ok(false);
        };
        self.assessor.certificate = Certificate::Reference(self.assessor.values(&exact, error));
        Ok(!self.assessor.tables.is_empty())
    }

    /// Iterates for ever longer, and turns to elimination as soon as that costs no more than the
    /// iterations so far, and to aggregation where it is out of reach.
    fn automatic(&mut self, engine: &mut Engine) -> Result<(), Halt> {
        let mut stuck = false;
        for budget in BUDGETS {
            if !stuck {
                match unless_stagnated(self.attempt(engine, budget))? {
                    Some(true) => return Ok(()),
                    outcome => stuck = outcome.is_none(),
                }
            }
            if self.reason == Some(Halt::Rounding) && self.is_beyond_precision() {
                self.reason = Some(Halt::Precision);
                break;
            }
            let steps = Some(2 * budget).filter(|_| budget < BUDGETS[2]);
            if let Some(factors) =
                self.eliminator.factor_if_cheap(self.system, steps, &mut self.run)?
            {
                self.run.note("iteration is slow on this chain, so gth took over".into());
                return self.adopt(&factors);
            }
            if budget == BUDGETS[1] && self.try_cycles()? {
                return Ok(());
            }
        }
        Err(Halt::Stalled)
    }

    /// Whether not even elimination would meet the tolerance.
    fn is_beyond_precision(&self) -> bool {
        let accuracy = Gth::accuracy_for(self.system.len());
        let beyond = |value: f64| accuracy * value.abs() > self.settings.tolerance.allowed(value);
        self.assessor.estimates.iter().any(|estimate| beyond(estimate.value))
    }

    fn attempt(&mut self, engine: &mut Engine, budget: usize) -> Result<bool, Halt> {
        let certified = !matches!(self.assessor.certificate, Certificate::None { .. });
        Ok((certified || self.iterate(engine, budget)? && self.certify(budget)?)
            && self.finish(engine, budget)?)
    }

    /// Gives multilevel cycles a turn. If they fail, all is as before but for a better iterate.
    fn try_cycles(&mut self) -> Result<bool, Halt> {
        let (held, method) = (self.run.held, self.run.method);
        self.run.method = Method::Multilevel;
        match self.by_cycles(CYCLES) {
            Ok(()) => {
                self.run.note("iteration is slow on this chain, so multilevel took over".into())
            }
            Err(Halt::Stalled | Halt::Memory(_)) => {
                (self.run.held, self.run.method) = (held, method);
                return Ok(false);
            }
            Err(limit) => return Err(limit),
        }
        Ok(true)
    }

    /// Solves by multilevel cycles, which resolve modes too slow for the probe. Their own mixing
    /// time is the number of cycles until a disturbed copy of the iterate agrees with it again.
    fn by_cycles(&mut self, most: usize) -> Result<(), Halt> {
        let (system, monitor) = (self.system, self.run.monitor.clone());
        let cycle =
            if self.settings.method == Method::Auto { Cycle::W } else { self.settings.cycle };
        let mut levels = Multilevel::new(system, cycle, &mut self.run)?;
        self.run.borrow(2 * system.len())?;
        let reward = probe::random_reward(system, &self.assessor.tables);
        let disturb = |(x, reward): (&f64, f32)| x * f64::from(reward).min(100.0).exp();
        let mut twin: Vec<f64> = self.x.iter().zip(reward).map(disturb).collect();
        self.assessor.total_error = f64::INFINITY;
        let mut cycles = 0;
        loop {
            self.run.step()?;
            levels.cycle(system, &mut self.x, &monitor)?;
            levels.cycle(system, &mut twin, &monitor)?;
            cycles += 1;
            if cycles > most || self.x.iter().any(|&x| x < LEAST_CERTAIN) {
                return Err(Halt::Stalled);
            } else if probe::spread(twin.iter().zip(&self.x).map(|(y, x)| y / x)) <= AGREEMENT {
                break;
            }
        }
        let before =
            std::mem::replace(&mut self.assessor.certificate, Certificate::Mixing(cycles as f64));
        let mut outcome = Err(Halt::Stalled);
        for _ in 0..most {
            self.run.step()?;
            twin.copy_from_slice(&self.x);
            levels.cycle(system, &mut self.x, &monitor)?;
            vector::update(&mut twin, &self.x, |old, new| (new - old).abs());
            if self.assessor.weigh(&self.x, &twin, vector::sum(&twin), &mut self.run) <= 1.0 {
                outcome = self.assessor.is_content().then_some(()).ok_or(Halt::Stalled);
                break;
            }
        }
        self.assessor.certificate = before;
        outcome
    }
}
