//! Passes under one weighting, until the measures are good enough or the passes fail.

use tuckov_htd::Htd;
use tuckov_htd::blocks::Term;

use super::amen::{Amen, Pass};
use super::estimate::{Estimator, Measure, Quantities, Subject, Urgency, evaluate};
use super::forecast::Forecast;
use super::guess::Guess;
use super::result::Iterate;
use super::schedule::Schedule;
use super::setup::Setup;
use super::start::{Start, Weighting};
use crate::defaults::ENDLESS;
use crate::settings::Saver;
use crate::{Estimate, Halt, Method, Monitor, Progress, Settings, StateSet, Stop};

/// Only an iterate whose last step was below this is worth an adjoint.
const SETTLED: f64 = 0.1;

/// The share of a residual that may stem from a mode as slow as the least rate.
const SLOW_SHARE: f64 = 1e-3;

/// The work after which a solve begins its adjoints before they are needed. They may correct the
/// values, give errors at a limit, and guide a simulation.
const EARLY: f64 = 2e9;
/// Their share of the work: as a rule, and where the iterate is in trouble, as they seldom are.
const ADJOINT_SHARES: [f64; 2] = [0.3, 2.0];

/// A pass of this much work takes some milliseconds, beside which a second thread is worth waking.
const WORTH_A_THREAD: f64 = 5e7;

/// What the attempts of one solve share.
pub(super) struct Run<'a> {
    pub states: &'a StateSet,
    pub measures: &'a [Measure],
    pub quantities: Quantities,
    pub source: Option<&'a Htd>,
    pub resume: Option<&'a Htd>,
    pub settings: &'a Settings,
    pub monitor: &'a Monitor,
    /// The work for which another engine would answer.
    pub budget: f64,
    pub saver: Saver<'a>,
    /// The doubles of earlier attempts that are still held.
    pub reserved: usize,
    pub iterations: usize,
    pub flops: f64,
    pub peak_doubles: usize,
}

impl Run<'_> {
    pub fn max_rank(&self) -> usize {
        self.settings.max_rank.unwrap_or(usize::MAX)
    }
}

pub(super) struct Attempt<'a, 'r> {
    run: &'r mut Run<'a>,
    setup: &'r Setup,
    amen: Amen<'r>,
    estimator: Estimator<'a>,
    schedule: Schedule,
    forecast: Forecast,
    metastable: bool,
    /// Whether sharper weights follow if rounding is in the way.
    may_sharpen: bool,
    last_pass: Pass,
    last_pass_flops: f64,
    best: Option<Iterate>,
}

/// Makes one attempt, and returns its best iterate, if it came as far as having one.
pub(super) fn attempt(
    run: &mut Run,
    setup: &Setup,
    guess: &Guess,
    weighting: Weighting,
) -> (Result<(), Halt>, Option<Iterate>) {
    let mut attempt = match Attempt::new(run, setup, guess, weighting) {
        Ok(attempt) => attempt,
        Err(halt) => return (Err(halt), None),
    };
    let end = attempt.iterate();
    if end.is_err_and(|halt| !halt.is_stagnation()) {
        attempt.salvage();
    }
    let Attempt { run, amen, estimator, best, .. } = attempt;
    run.flops += amen.flops + estimator.flops();
    run.peak_doubles = run.peak_doubles.max(amen.peak_doubles).max(estimator.doubles().1);
    (end, best)
}

impl<'a, 'r> Attempt<'a, 'r> {
    fn new(
        run: &'r mut Run<'a>,
        setup: &'r Setup,
        guess: &Guess,
        weighting: Weighting,
    ) -> Result<Self, Halt> {
        let patience = if run.monitor.limits().time.is_none() { ENDLESS } else { f64::INFINITY };
        let forecast =
            Forecast::new(run.budget - run.flops, patience, run.settings.tolerance.relative);
        let resume = run.resume.filter(|_| weighting == Weighting::Product);
        let Start { system, iterate } =
            Start::new(setup, &guess.model, weighting, run.source, resume);
        let amen = Amen::new(setup, system, iterate, run.monitor)?;
        let estimator = Estimator::new(run.measures, run.quantities, run.settings.measures_only);
        let schedule = Schedule::new(run.max_rank(), resume.is_some());
        let schedule =
            schedule.after_wild_ones(if weighting == Weighting::Sharp { 0.0 } else { run.flops });
        Ok(Self {
            run,
            setup,
            amen,
            estimator,
            schedule,
            forecast,
            metastable: guess.metastable,
            may_sharpen: weighting == Weighting::Product,
            last_pass: Pass::default(),
            last_pass_flops: 0.0,
            best: None,
        })
    }

    fn iterate(&mut self) -> Result<(), Halt> {
        let monitor = self.run.monitor;
        loop {
            if monitor.limits().iterations.is_some_and(|limit| self.run.iterations >= limit) {
                return self.conclude(Halt::Iterations);
            }
            self.amen.reserved = self.reserved();
            self.amen.most_flops = self.forecast.budget - self.estimator.flops();
            self.last_pass = self.pass()?;
            self.run.iterations += 1;
            let health = self.schedule.after(&self.last_pass, self.amen.flops);
            let mut latest = self.latest()?;
            self.report(&latest);
            if self.schedule.is_sound(&self.last_pass) || self.best.is_none() {
                self.run.saver.save_if_due(|| latest.distribution(self.setup, monitor));
                self.best = Some(latest.clone());
            }
            if let Err(halt) = health {
                return self.conclude(halt);
            }
            if self.is_done(&mut latest)? {
                self.best = Some(latest);
                return Ok(());
            }
            if self.estimator.hopeless && (self.may_sharpen || self.forecast.budget.is_finite()) {
                self.salvage();
                return Err(Halt::Rounding);
            }
            if let Some(ahead) = self.forecast.lost_by(self.last_pass.step, self.amen.flops) {
                if self.forecast.budget.is_finite() {
                    return Err(Halt::Outrun);
                }
                self.salvage();
                return Err(Halt::Endless(ahead));
            }
        }
    }

    /// Makes a pass. A second thread meanwhile works on the adjoints, which are then at hand.
    fn pass(&mut self) -> Result<Pass, Halt> {
        let (effort, before) = (self.schedule.effort, self.amen.flops);
        let is_wanted = rayon::current_num_threads() > 1
            && self.last_pass_flops > WORTH_A_THREAD
            && self.run.settings.stop == Stop::Error
            && !self.run.settings.by_movement;
        let best = self.best.take_if(|_| is_wanted);
        let pass = match &best {
            None => self.amen.pass(effort),
            Some(iterate) => {
                let operator = self.setup.plain.weighted(&iterate.weights);
                let residual = iterate.residual(&operator, &self.setup.identity);
                let subject =
                    Subject { spare: self.last_pass_flops, ..self.subject(&residual, iterate) };
                let Self { amen, estimator, .. } = self;
                rayon::join(|| amen.pass(effort), || estimator.prepare(&subject)).0
            }
        };
        (self.best, self.last_pass_flops) = (best.or(self.best.take()), self.amen.flops - before);
        pass
    }

    /// The work that the adjoints may take without need.
    fn spare(&self) -> f64 {
        let is_troubled = self.schedule.is_cautious || self.schedule.is_idle();
        let (share, flops) = (ADJOINT_SHARES[usize::from(is_troubled)], self.amen.flops);
        if flops > EARLY { share * flops - self.estimator.flops() } else { 0.0 }
    }

    /// The iterate within the rank limit, with values whose errors are still unknown.
    fn latest(&mut self) -> Result<Iterate, Halt> {
        let (layout, weights, mut tensor) =
            (&self.setup.layout, self.amen.weights().clone(), self.amen.solution().clone());
        if tensor.max_rank() > self.run.max_rank() {
            tensor.truncate(layout, 0.0, self.run.max_rank())?;
        }
        let (mut values, marginals) = evaluate(self.setup, self.run.measures, &weights, &tensor)?;
        let mass: f64 = marginals[0].iter().sum();
        tensor.scale(layout, 1.0 / mass);
        values.iter_mut().for_each(|value| *value /= mass);
        if !values.iter().chain([&mass]).all(|value| value.is_finite()) {
            return Err(Halt::Breakdown);
        }
        let restart = self.amen.source().cloned().zip(values.last().copied());
        let estimates = values.iter().map(|&value| Estimate::new(value, f64::INFINITY)).collect();
        self.estimator.record(values);
        Ok(Iterate {
            tensor,
            weights,
            restart,
            pass: self.last_pass,
            history: self.estimator.history.clone(),
            estimates,
            is_balanced: false,
        })
    }

    /// Applies the stopping rule, and gives a finished iterate its estimates.
    fn is_done(&mut self, latest: &mut Iterate) -> Result<bool, Halt> {
        let Run { settings, monitor, .. } = *self.run;
        if settings.stop == Stop::Residual2 {
            let done = latest.plain_residual(self.setup, self.reserved(), monitor)?
                <= settings.tolerance.relative;
            if done {
                self.check(latest, Urgency::Last)?;
            }
            return Ok(done);
        }
        if settings.by_movement {
            let estimates = self.estimator.tentative();
            let is_done = self.last_pass.step < SETTLED * SETTLED
                && self.run.quantities.excess(&estimates) <= 1.0;
            if is_done {
                latest.estimates = estimates;
            }
            return Ok(is_done);
        }
        let settled = self.last_pass.step
            < if self.run.measures.is_empty() { settings.tolerance.relative } else { SETTLED };
        let due = self.estimator.due(self.spare()).filter(|_| settled);
        due.map_or(Ok(false), |urgency| self.check(latest, urgency))
    }

    /// Gives the best iterate sharp estimates, or none, and halts unless they suffice.
    fn conclude(&mut self, halt: Halt) -> Result<(), Halt> {
        let Some(mut best) = self.best.take() else { return Err(halt) };
        let outcome =
            if best.pass.step < SETTLED { self.check(&mut best, Urgency::Last) } else { Ok(false) };

        self.best = Some(best);
        let by_error = self.run.settings.stop != Stop::Residual2 && !self.run.measures.is_empty();
        if outcome? && by_error { Ok(()) } else { Err(halt) }
    }

    fn check(&mut self, iterate: &mut Iterate, urgency: Urgency) -> Result<bool, Halt> {
        self.amen.release();
        self.estimator.history.clone_from(&iterate.history);
        let operator = self.setup.plain.weighted(&iterate.weights);
        let residual = iterate.residual(&operator, &self.setup.identity);
        let subject = self.subject(&residual, iterate);
        let Some(estimates) = self.estimator.check(&subject, self.amen.flops, urgency)? else {
            return Ok(false);
        };
        iterate.estimates = estimates;
        Ok(self.run.quantities.excess(&iterate.estimates) <= 1.0)
    }

    /// After a limit: gives the best iterate the errors that take no more solves.
    fn salvage(&mut self) {
        let Some(mut best) = self.best.take().or_else(|| self.latest().ok()) else { return };
        let operator = self.setup.plain.weighted(&best.weights);
        let residual = best.residual(&operator, &self.setup.identity);
        self.estimator.history.clone_from(&best.history);
        let (subject, mut estimates) = (self.subject(&residual, &best), best.estimates.clone());
        for (measure, estimate) in estimates.iter_mut().enumerate() {
            if estimate.error.is_infinite() && best.pass.step < SETTLED {
                *estimate = self.estimator.at_once(&subject, measure).unwrap_or(*estimate);
            }
        }
        best.estimates = estimates;
        self.best = Some(best);
    }

    fn subject<'s>(&self, residual: &'s [Term<'s>], iterate: &'s Iterate) -> Subject<'s>
    where
        'r: 's,
    {
        let Pass { residual: size, norm, step, clipped, .. } = iterate.pass;
        let is_lost = self.metastable || clipped;
        let slow_share = SLOW_SHARE * size / self.setup.rates.least;
        Subject {
            setup: self.setup,
            restart: iterate.restart.as_ref().map(|restart| &restart.0),
            weights: &iterate.weights,
            residual,
            norm,
            distance: if is_lost { norm } else { norm.min(slow_share.max(step * norm)) },
            reserved: self.reserved() - self.estimator.doubles().0 + self.amen.doubles(),
            budget: self.forecast.budget - self.amen.flops,
            spare: self.spare(),
            monitor: self.run.monitor,
        }
    }

    /// The doubles held beside the passes: also the best iterate and a copy of the latest.
    fn reserved(&self) -> usize {
        self.setup.doubles()
            + self.run.reserved
            + self.estimator.doubles().0
            + 2 * self.amen.solution().doubles()
    }

    fn report(&self, latest: &Iterate) {
        let relative = |estimate: &Estimate| {
            estimate.error / estimate.value.abs().max(self.run.settings.tolerance.absolute)
        };
        self.run.monitor.report(&Progress {
            method: Method::Sweep.name(),
            iteration: self.run.iterations,
            error: self.estimator.tentative().iter().map(relative).fold(0.0, f64::max),
            max_rank: Some(latest.tensor.max_rank()),
            doubles: self.amen.peak_doubles,
            ..Progress::default()
        });
    }
}
