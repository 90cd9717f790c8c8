//! Passes under one weighting, until the measures are good enough or the passes fail.

use super::Run;
use super::engine::{Engine, Pass, compress};
use super::estimate::{Judge, Subject, evaluate};
use super::frame::Term;
use super::race::{ENDLESS, Race};
use super::result::Iterate;
use super::schedule::{Health, Schedule};
use super::setup::Setup;
use super::start::{Start, Weighting};
use crate::{Estimate, Method, Progress, Status, Stop};

/// Only an iterate whose last step was below this is worth an adjoint.
const SETTLED: f64 = 0.1;

/// The share of a residual that may stem from a mode as slow as the least rate.
const SLOW_SHARE: f64 = 1e-3;

/// Why an attempt ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Converged,
    Limit(Status),
    Failed(Health),
    /// Full vectors would have been done by now.
    Outrun,
    /// The ranks grow so fast that the end is hours away, if it comes.
    Endless,
}

impl End {
    /// The end that a failed step means.
    pub fn by(status: Status) -> Self {
        if status == Status::Stagnated {
            Self::Failed(Health::Unstable)
        } else {
            Self::Limit(status)
        }
    }
}

pub(super) struct Attempt<'a, 'r> {
    run: &'r mut Run<'a>,
    setup: &'r Setup,
    engine: Engine<'r>,
    judge: Judge<'a>,
    schedule: Schedule,
    race: Race,
    metastable: bool,
    /// Whether sharper weights follow if rounding is in the way.
    may_sharpen: bool,
    last_pass: Pass,
    best: Option<Iterate>,
}

/// Makes one attempt, and returns its best iterate, if it came as far as having one.
pub(super) fn attempt(
    run: &mut Run,
    setup: &Setup,
    weighting: Weighting,
) -> (End, Option<Iterate>) {
    let mut attempt = match Attempt::new(run, setup, weighting) {
        Ok(attempt) => attempt,
        Err(status) => return (End::by(status), None),
    };
    let outcome = attempt.iterate();
    let outrun = attempt.engine.flops + attempt.judge.flops() > attempt.race.budget();
    let end = outcome.unwrap_or_else(|status| if outrun { End::Outrun } else { End::by(status) });
    if let End::Limit(_) = end {
        attempt.salvage();
    }
    let Attempt { run, engine, judge, best, .. } = attempt;
    run.flops += engine.flops + judge.flops();
    run.peak_doubles = run.peak_doubles.max(engine.peak_doubles).max(judge.doubles().1);
    (end, best)
}

impl<'a, 'r> Attempt<'a, 'r> {
    fn new(run: &'r mut Run<'a>, setup: &'r Setup, weighting: Weighting) -> Result<Self, Status> {
        let race = Race::new(run.full_flops - run.flops, run.settings.tolerance.relative);
        let race = if run.monitor.limits().time.is_none() { race.within(ENDLESS) } else { race };
        let resume = run.resume.filter(|_| weighting == Weighting::Product);
        let Start { system, iterate, metastable } =
            Start::new(setup, weighting, run.source, resume, run.monitor)?;
        let engine = Engine::new(setup, system, iterate, run.monitor)?;
        let judge = Judge::new(run.measures, run.goal);
        let schedule = Schedule::new(run.max_rank(), resume.is_some());
        Ok(Self {
            run,
            setup,
            engine,
            judge,
            schedule,
            race,
            metastable,
            may_sharpen: weighting == Weighting::Product,
            last_pass: Pass::default(),
            best: None,
        })
    }

    fn iterate(&mut self) -> Result<End, Status> {
        loop {
            if self
                .run
                .monitor
                .limits()
                .iterations
                .is_some_and(|limit| self.run.iterations >= limit)
            {
                let converged = self.conclude()?;
                return Ok(if converged {
                    End::Converged
                } else {
                    End::Limit(Status::IterationLimit)
                });
            }
            self.engine.reserved = self.reserved();
            self.engine.most_flops = self.race.budget() - self.judge.flops();
            self.last_pass = self.engine.pass(self.schedule.effort())?;
            self.run.iterations += 1;
            let health = self.schedule.after(&self.last_pass, self.engine.flops);
            let mut latest = self.latest()?;
            self.report(&latest);
            if self.schedule.is_sound(&self.last_pass) || self.best.is_none() {
                self.run.checkpoint(self.setup, &latest);
                self.best = Some(latest.clone());
            }
            if health != Health::Improving {
                let converged = self.conclude()?;
                return Ok(if converged { End::Converged } else { End::Failed(health) });
            }
            if self.is_done(&mut latest)? {
                self.best = Some(latest);
                return Ok(End::Converged);
            }
            if self.judge.hopeless && (self.may_sharpen || self.race.budget().is_finite()) {
                self.salvage();
                return Ok(End::Failed(Health::AtRest));
            }
            if self.race.is_lost(self.last_pass.step, self.engine.flops) {
                if self.race.budget().is_finite() {
                    return Ok(End::Outrun);
                }
                self.salvage();
                return Ok(End::Endless);
            }
        }
    }

    /// The engine's iterate within the rank limit, with tentative estimates.
    fn latest(&mut self) -> Result<Iterate, Status> {
        let (layout, weights, mut tensor) =
            (&self.setup.layout, self.engine.weights().clone(), self.engine.solution().clone());
        if tensor.max_rank() > self.run.max_rank() {
            compress(layout, &mut tensor, 0.0, self.run.max_rank())
                .map_err(|_| Status::Stagnated)?;
        }
        let (mut values, marginals) = evaluate(self.setup, self.run.measures, &weights, &tensor)?;
        let mass: f64 = marginals[0].iter().sum();
        tensor.scale(layout, 1.0 / mass);
        values.iter_mut().for_each(|value| *value /= mass);
        if !values.iter().chain([&mass]).all(|value| value.is_finite()) {
            return Err(Status::Stagnated);
        }
        let restart = self.engine.source().cloned().zip(values.last().copied());
        self.judge.record(values);
        let estimates = self.judge.tentative();
        Ok(Iterate {
            tensor,
            weights,
            restart,
            pass: self.last_pass,
            history: self.judge.history().clone(),
            excess: f64::INFINITY,
            estimates,
        })
    }

    /// Applies the stopping rule, and gives a finished iterate its estimates.
    fn is_done(&mut self, latest: &mut Iterate) -> Result<bool, Status> {
        let Run { settings, monitor, .. } = *self.run;
        if settings.stop == Stop::Residual2 {
            let done = latest.plain_residual(self.setup, self.reserved(), monitor)?
                <= settings.tolerance.relative;
            if done {
                self.check(latest, true)?;
            }
            return Ok(done);
        }
        let settled = self.last_pass.step
            < if self.run.measures.is_empty() { settings.tolerance.relative } else { SETTLED };
        Ok(settled && self.judge.is_near() && self.check(latest, false)?)
    }

    /// Gives the best iterate sharp estimates, or none, and says whether they suffice.
    fn conclude(&mut self) -> Result<bool, Status> {
        let Some(mut best) = self.best.take() else { return Ok(false) };
        let outcome =
            if best.pass.step < SETTLED { self.check(&mut best, true) } else { Ok(false) };
        if best.excess.is_infinite() {
            best.estimates.iter_mut().for_each(|estimate| estimate.error = f64::INFINITY);
        }
        self.best = Some(best);
        Ok(outcome? && self.run.settings.stop != Stop::Residual2 && !self.run.measures.is_empty())
    }

    fn check(&mut self, iterate: &mut Iterate, last: bool) -> Result<bool, Status> {
        self.engine.release();
        self.judge.resume(&iterate.history);
        let operator = self.setup.plain.weighted(&iterate.weights);
        let residual = iterate.residual(&operator, &self.setup.identity);
        let subject = self.subject(&residual, iterate);
        let Some(estimates) = self.judge.check(&subject, self.engine.flops, last)? else {
            return Ok(false);
        };
        (iterate.excess, iterate.estimates) = (self.run.goal.excess(&estimates), estimates);
        Ok(iterate.excess <= 1.0)
    }

    /// After a limit: improves on the best iterate's estimates if that takes no more solves.
    fn salvage(&mut self) {
        if self.best.is_none() {
            self.best = self.latest().ok();
        } else if let Some(mut best) = self.best.take_if(|best| best.excess.is_infinite()) {
            let operator = self.setup.plain.weighted(&best.weights);
            let residual = best.residual(&operator, &self.setup.identity);
            self.judge.resume(&best.history);
            let estimates = self.judge.at_once(&self.subject(&residual, &best));
            best.estimates = estimates;
            self.best = Some(best);
        }
    }

    fn subject<'s>(&self, residual: &'s [Term<'s>], iterate: &'s Iterate) -> Subject<'s>
    where
        'r: 's,
    {
        let Pass { residual: size, norm, step, .. } = iterate.pass;
        let slow_share = SLOW_SHARE * size / self.setup.rates.least;
        Subject {
            setup: self.setup,
            restart: iterate.restart.as_ref().map(|restart| &restart.0),
            weights: &iterate.weights,
            residual,
            norm,
            distance: if self.metastable { norm } else { norm.min(slow_share.max(step * norm)) },
            reserved: self.setup.doubles()
                + self.run.reserved
                + self.engine.doubles()
                + 2 * self.engine.solution().doubles(),
            budget: self.race.budget() - self.engine.flops,
            monitor: self.run.monitor,
        }
    }

    /// The doubles held beside the engine: also the best iterate and a copy of the latest.
    fn reserved(&self) -> usize {
        self.setup.doubles()
            + self.run.reserved
            + self.judge.doubles().0
            + 2 * self.engine.solution().doubles()
    }

    fn report(&self, latest: &Iterate) {
        let relative = |estimate: &Estimate| {
            estimate.error / estimate.value.abs().max(self.run.settings.tolerance.absolute)
        };
        self.run.monitor.report(&Progress {
            method: Method::Sweep.name(),
            iteration: self.run.iterations,
            error: latest.estimates.iter().map(relative).fold(0.0, f64::max),
            max_rank: Some(latest.tensor.max_rank()),
            doubles: self.engine.peak_doubles,
            ..Progress::default()
        });
    }
}
