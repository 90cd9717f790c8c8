//! The steady state by Power, Jacobi or GMRES on compact vectors.

use std::sync::Arc;

use tuckov_htd::{Htd, Scaled};

use super::HtdSpace;
use super::accuracy::History;
use super::iteration::Iteration;
use crate::question::{Answer, Question};
use crate::settings::Saver;
use crate::{
    Distribution, Estimate, Generator, Halt, Method, Monitor, Progress, Settings, StateFunction,
    Stop,
};

/// The iteration limit, unless the caller sets one.
const ITERATIONS: usize = 200_000;

/// Solves an irreducible chain with the method of the settings.
pub(super) fn steady(
    question: Question,
    space: &mut HtdSpace,
    answer: &mut Answer,
) -> Result<(), Halt> {
    let Question { generator, measures, settings, monitor, .. } = question;
    let start = match settings.resume.as_deref() {
        Some(Distribution::Htd(vector)) => space.import(vector)?,
        other => {
            let note = "the resumed vector is not compact, so the run starts anew";
            answer.notes.extend(other.map(|_| note.into()));
            space.vector(&generator.states().uniform())?
        }
    };
    let main = Iteration::new(space, settings, settings.method, start);
    let (history, saver) = (History::new(measures, generator.states()), Saver::new(settings));
    let mut run = Run { generator, measures, settings, monitor, main, history, saver, answer };
    let outcome = run.iterate(space);
    run.finish(space);
    outcome
}

struct Run<'a> {
    generator: &'a Generator,
    measures: &'a [StateFunction],
    settings: &'a Settings,
    monitor: &'a Monitor,
    main: Iteration<'a>,
    history: History,
    saver: Saver<'a>,
    answer: &'a mut Answer,
}

impl<'a> Run<'a> {
    /// Iterates until the stopping rule is met.
    ///
    /// A slow mode hides from the residual and the steps alike, but not from a second iterate with
    /// another start. No error is claimed until this witness has met the first.
    fn iterate(&mut self, space: &mut HtdSpace) -> Result<(), Halt> {
        if self.answer.method == Method::Jacobi {
            space.invert_diagonal(self.settings.reciprocal)?;
        }
        let by_error = self.settings.stop == Stop::Error;
        let mut witness = by_error.then(|| self.witness(space)).transpose()?;
        let limit = self.monitor.limits().iterations.unwrap_or(ITERATIONS);
        let mut window = 1;
        loop {
            self.main.check(space)?;
            let values = self.values(space, &self.main);
            if let Some(other) = witness.take_if(|other| self.has_met(space, other, &values)) {
                window = other.steps / 4 + 1;
                space.recycle(other.x);
            }
            self.history.record(self.main.steps, self.main.residual / space.largest_rate(), values);
            let noise = (Scaled::from(self.main.noise) / self.main.mass.abs()).value();
            self.answer.estimates = self.history.estimates(window, noise);
            if witness.is_some() {
                self.answer
                    .estimates
                    .iter_mut()
                    .for_each(|estimate| estimate.error = f64::INFINITY);
            }
            self.report(space);
            if self.is_done() && witness.is_none() {
                return Ok(());
            } else if witness.as_ref().unwrap_or(&self.main).has_stagnated(space) {
                return Err(Halt::Stalled);
            } else if self.main.steps >= limit {
                return Err(Halt::Iterations);
            }
            self.main.advance(space, limit - self.main.steps)?;
            if let Some(other) = &mut witness {
                other.check(space)?;
                other.advance(space, limit)?;
            }
        }
    }

    /// An iterate that starts from a product of uneven local distributions.
    fn witness(&self, space: &mut HtdSpace) -> Result<Iteration<'a>, Halt> {
        let (sizes, mut rng) = (self.generator.sizes(), fastrand::Rng::with_seed(1));
        let mut uneven = |size: usize| -> Vec<f64> {
            (0..size)
                .map(|state| (1.0 + 0.5 * rng.f64()) * (1.0 - 0.9 * state as f64 / size as f64))
                .collect()
        };
        let locals: Vec<_> = sizes.iter().map(|&size| uneven(size)).collect();
        let start = Htd::rank_one(Arc::clone(space.tree()), &locals)?;
        space.set_tolerance(0.0);
        let start = space.import(&start)?;
        Ok(Iteration::new(space, self.settings, self.answer.method, start))
    }

    fn has_met(&self, space: &HtdSpace, witness: &Iteration, values: &[f64]) -> bool {
        let tolerance = self.settings.tolerance;
        let closeness = tolerance.relative.clamp(1e-4, 1e-3);
        // Both have norm one, so their inner product gives the distance down to about 1e-7.
        let is_close = |cosine: Scaled| 2.0 * (1.0 - cosine.value().abs()) <= closeness * closeness;
        // Near rounding level, the residual has no room left to show the rest of the way.
        let slack = if self.main.residual > 1e-10 * space.largest_rate() { 0.01 } else { 0.0 };
        let agree = |(a, b): (&f64, f64)| (a - b).abs() <= slack * a.abs() + tolerance.allowed(*a);
        witness.x.dot(&self.main.x).is_ok_and(is_close)
            && values.iter().zip(self.values(space, witness)).all(agree)
    }

    fn values(&self, space: &HtdSpace, iteration: &Iteration) -> Vec<f64> {
        space.means(&iteration.x, iteration.mass, self.measures)
    }

    fn is_done(&self) -> bool {
        let tolerance = self.settings.tolerance;
        match self.settings.stop {
            Stop::Residual2 => self.main.residual_2().value() < tolerance.relative,
            Stop::Error => self.answer.estimates.iter().all(|it| tolerance.is_met(it)),
        }
    }

    fn report(&mut self, space: &HtdSpace) {
        let rank = Some(self.main.x.max_rank());
        self.answer.max_rank = self.answer.max_rank.max(rank);
        let errors =
            self.answer.estimates.iter().map(|estimate| estimate.error / estimate.value.abs());
        let error = match self.settings.stop {
            Stop::Residual2 => self.main.residual_2().value(),
            Stop::Error => errors.fold(0.0, f64::max),
        };
        let (method, iteration) = (self.answer.method.name(), self.main.steps);
        self.monitor.report(&Progress {
            method,
            iteration,
            error,
            max_rank: rank,
            doubles: space.doubles(),
            interval: None,
        });
        self.saver.save_if_due(|| self.main.distribution(space));
    }

    /// The outcome for the last iterate, which may be some steps past the last check.
    fn finish(self, space: &HtdSpace) {
        let values = self.values(space, &self.main);
        for (estimate, value) in self.answer.estimates.iter_mut().zip(values) {
            let moved = if estimate.value.is_nan() { 0.0 } else { (value - estimate.value).abs() };
            *estimate = Estimate { value, error: estimate.error + moved };
        }
        let count = self.generator.states().count();
        let shift = count.bits().saturating_sub(60);
        let leading = (count >> shift).iter_u64_digits().next().unwrap_or(0);
        let root = Scaled::new(leading as f64, shift as i64).sqrt();
        self.answer.iterations = self.main.steps;
        self.answer.residual_2 = self.main.residual_2().value();
        self.answer.residual_1 = (self.main.residual_2() * root).value();
        self.answer.max_rank = self.answer.max_rank.max(Some(self.main.x.max_rank()));
        self.answer.distribution = self.main.distribution(space);
    }
}
