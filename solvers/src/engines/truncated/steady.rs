//! The steady state by Power, Jacobi or GMRES on compact vectors.

use std::sync::Arc;
use std::time::Instant;

use tuckov_htd::{DimensionTree, Error, Htd, Scaled};

use super::HtdSpace;
use super::accuracy::History;
use super::iteration::Iteration;
use crate::numerics::Space;
use crate::{
    Distribution, Estimate, Generator, Method, Monitor, Progress, Settings, Solution,
    StateFunction, Status, Stop, Vectors,
};

/// The iteration limit, unless the caller sets one.
const ITERATIONS: usize = 200_000;

/// Solves an irreducible chain with the method of the settings: Power, GMRES, or else Jacobi.
pub(crate) fn steady(
    generator: &Generator,
    measures: &[StateFunction],
    settings: &Settings,
    monitor: &Monitor,
) -> Solution {
    let is_known = matches!(settings.method, Method::Power | Method::Gmres);
    let method = if is_known { settings.method } else { Method::Jacobi };
    let mut solution = Solution::unknown(Status::Stagnated, method, Vectors::Htd, measures.len());
    let resumed = match settings.resume.as_deref() {
        Some(Distribution::Htd(vector)) => Some(vector),
        Some(_) => {
            solution.notes.push("the resumed vector is not compact, so the run starts anew".into());
            None
        }
        None => None,
    };
    let tree = resumed.map(Htd::tree).or(settings.tree.as_ref()).cloned();
    let tree = tree.unwrap_or_else(|| Arc::new(DimensionTree::balanced(generator.sizes().len())));
    let mut space = match HtdSpace::new(generator, &tree, settings.max_rank, monitor) {
        Ok(space) => space,
        Err(error) => return Solution { reason: Some(error.to_string()), ..solution },
    };
    let start = match resumed {
        Some(vector) => space.import(vector),
        None => space.vector(&generator.states().uniform()),
    };
    match start {
        Ok(start) => {
            let main = Iteration::new(&space, settings, method, start);
            let history = History::new(measures, generator.states());
            let mut run = Run { generator, measures, settings, monitor, main, history, solution };
            run.solution.status = run.iterate(&mut space).err().unwrap_or(Status::Converged);
            solution = run.finish(&space);
        }
        Err(status) => solution.status = status,
    }
    solution.peak_doubles = space.peak_doubles();
    solution.reason = reason(&solution, space.failure(), settings);
    solution.explained()
}

fn reason(solution: &Solution, failure: Option<&Error>, settings: &Settings) -> Option<String> {
    let advice = "try --method sweep or --vectors full";
    match (failure, solution.status) {
        (Some(Error::TooLarge { what, limit }), _) => Some(format!(
            "{what} would need more than {limit} numbers; raise --memory-limit, set --max-rank, or {advice}"
        )),
        (Some(error), _) => Some(format!("{error}; {advice}")),
        (None, Status::Stagnated)
            if settings.max_rank.is_some() && solution.max_rank >= settings.max_rank =>
        {
            Some(
                "the rank cap keeps the iterate from improving; raise --max-rank or loosen --tol"
                    .into(),
            )
        }
        _ => None,
    }
}

struct Run<'a> {
    generator: &'a Generator,
    measures: &'a [StateFunction],
    settings: &'a Settings,
    monitor: &'a Monitor,
    main: Iteration<'a>,
    history: History,
    solution: Solution,
}

impl<'a> Run<'a> {
    /// Iterates until the stopping rule is met.
    ///
    /// A slow mode hides from the residual and the steps alike, but not from a second iterate with
    /// another start. No error is claimed until this witness has met the first.
    fn iterate(&mut self, space: &mut HtdSpace) -> Result<(), Status> {
        if self.solution.method == Method::Jacobi {
            space.invert_diagonal(self.settings.reciprocal)?;
        }
        let by_error = self.settings.stop == Stop::Error;
        let mut witness = by_error.then(|| self.witness(space)).transpose()?;
        let limit = self.monitor.limits().iterations.unwrap_or(ITERATIONS);
        let (mut window, mut saved) = (1, Instant::now());
        loop {
            self.main.check(space)?;
            let values = self.values(space, &self.main);
            if let Some(other) = witness.take_if(|other| self.has_met(space, other, &values)) {
                window = other.steps / 4 + 1;
                space.recycle(other.x);
            }
            self.history.record(self.main.steps, self.main.residual / space.largest_rate(), values);
            let noise = (Scaled::from(self.main.noise) / self.main.mass.abs()).value();
            self.solution.estimates = self.history.estimates(window, noise);
            if witness.is_some() {
                self.solution
                    .estimates
                    .iter_mut()
                    .for_each(|estimate| estimate.error = f64::INFINITY);
            }
            self.report(space, &mut saved);
            if self.is_done() && witness.is_none() {
                return Ok(());
            } else if witness.as_ref().unwrap_or(&self.main).has_stagnated(space) {
                return Err(Status::Stagnated);
            } else if self.main.steps >= limit {
                return Err(Status::IterationLimit);
            }
            self.main.advance(space, limit - self.main.steps)?;
            if let Some(other) = &mut witness {
                other.check(space)?;
                other.advance(space, limit)?;
            }
        }
    }

    /// An iterate that starts from a product of uneven local distributions.
    fn witness(&self, space: &mut HtdSpace) -> Result<Iteration<'a>, Status> {
        let (sizes, mut rng) = (self.generator.sizes(), fastrand::Rng::with_seed(1));
        let mut uneven = |size: usize| -> Vec<f64> {
            (0..size)
                .map(|state| (1.0 + 0.5 * rng.f64()) * (1.0 - 0.9 * state as f64 / size as f64))
                .collect()
        };
        let locals: Vec<_> = sizes.iter().map(|&size| uneven(size)).collect();
        let start = Htd::rank_one(Arc::clone(space.tree()), &locals).or(Err(Status::Stagnated))?;
        space.set_tolerance(0.0);
        let start = space.import(&start)?;
        Ok(Iteration::new(space, self.settings, self.solution.method, start))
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
        let is_met = |estimate: &Estimate| estimate.error <= tolerance.allowed(estimate.value);
        match self.settings.stop {
            Stop::Residual2 => self.main.residual_2().value() < tolerance.relative,
            Stop::Error => self.solution.estimates.iter().all(is_met),
        }
    }

    fn report(&mut self, space: &HtdSpace, saved: &mut Instant) {
        let rank = Some(self.main.x.max_rank());
        self.solution.max_rank = self.solution.max_rank.max(rank);
        let errors =
            self.solution.estimates.iter().map(|estimate| estimate.error / estimate.value.abs());
        let error = match self.settings.stop {
            Stop::Residual2 => self.main.residual_2().value(),
            Stop::Error => errors.fold(0.0, f64::max),
        };
        let (method, iteration) = (self.solution.method.name(), self.main.steps);
        self.monitor.report(&Progress {
            method,
            iteration,
            error,
            max_rank: rank,
            doubles: space.doubles(),
            interval: None,
        });
        if let Some(checkpoint) = &self.settings.checkpoint
            && saved.elapsed() >= checkpoint.interval
            && let Some(distribution) = self.main.distribution(space)
        {
            (checkpoint.save)(&distribution);
            *saved = Instant::now();
        }
    }

    /// The outcome for the last iterate, which may be some steps past the last check.
    fn finish(mut self, space: &HtdSpace) -> Solution {
        let values = self.values(space, &self.main);
        for (estimate, value) in self.solution.estimates.iter_mut().zip(values) {
            let moved = if estimate.value.is_nan() { 0.0 } else { (value - estimate.value).abs() };
            *estimate = Estimate { value, error: estimate.error + moved };
        }
        let count = self.generator.states().count();
        let shift = count.bits().saturating_sub(60);
        let leading = (count >> shift).iter_u64_digits().next().unwrap_or(0);
        let root = Scaled::new(leading as f64, shift as i64).sqrt();
        Solution {
            iterations: self.main.steps,
            residual_2: self.main.residual_2().value(),
            residual_1: (self.main.residual_2() * root).value(),
            max_rank: self.solution.max_rank.max(Some(self.main.x.max_rank())),
            distribution: self.main.distribution(space),
            ..self.solution
        }
    }
}
