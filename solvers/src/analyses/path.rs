//! The probability that the path of a chain stays in a set, or until it reaches another.

use std::ops::RangeInclusive;

use super::mttf::{Failure, until_failure};
use crate::analyses::transient;
use crate::question::{Question, Wanted};
use crate::{
    Estimate, Generator, Method, Monitor, Settings, Solution, SolveError, Source, StateFunction,
    StateSet, Status, plan,
};

/// The error of the distribution at the start of an interval that is tried first, as a share of
/// the relative tolerance.
const FIRST_TRY: f64 = 1e-3;

/// A property of the path of a chain. Its interval of time may end at infinity.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Path {
    /// At some time of the interval the chain is in the second set, and always before in the first.
    Until(StateSet, StateSet, RangeInclusive<f64>),
    /// The chain is in the set throughout the interval.
    Always(StateSet, RangeInclusive<f64>),
}

/// The probability of a property, as the one estimate of a solution.
///
/// It is never taken as a difference from 1, so a small probability keeps its digits.
pub fn probability(
    generator: &Generator,
    initial: &StateFunction,
    path: &Path,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Solution, SolveError> {
    let (hold, goal, time) = match path {
        Path::Until(hold, goal, time) => (hold, Some(goal), time),
        Path::Always(hold, time) => (hold, None, time),
    };
    generator.check([initial], goal.into_iter().chain([hold]), settings)?;
    let (from, to) = (*time.start(), *time.end());
    if !(from.is_finite() && (0.0..=to).contains(&from)) {
        return Err(SolveError::Settings(format!("[{from}, {to}] is no interval of time")));
    }
    let states = generator.states();
    let (hold, goal) = (hold.intersection(states), goal.map(|goal| goal.intersection(states)));
    let check = Check { generator, hold: &hold, goal: goal.as_ref(), settings, monitor };
    let found = match from > 0.0 {
        true => check.later(initial.into(), from, to - from),
        false => check.within(initial.into(), to),
    };
    let mut solution = match found {
        Ok(solution) => solution,
        Err(Stopped::Limit(status)) => Solution { status, ..check.exactly(f64::NAN)? },
        Err(Stopped::Fault(error)) => return Err(error),
    };
    let Estimate { value, error } = solution.estimates[0];
    let error = if value.is_nan() { f64::INFINITY } else { error };
    solution.estimates[0] = Estimate::new(value.clamp(0.0, 1.0), error);
    Ok(Solution { distribution: None, ..solution }.explained())
}

enum Stopped {
    Limit(Status),
    Fault(SolveError),
}

impl From<Status> for Stopped {
    fn from(status: Status) -> Self {
        Self::Limit(status)
    }
}

impl From<SolveError> for Stopped {
    fn from(error: SolveError) -> Self {
        Self::Fault(error)
    }
}

#[derive(Clone, Copy)]
struct Check<'a> {
    generator: &'a Generator,
    hold: &'a StateSet,
    /// None for a path that only has to hold.
    goal: Option<&'a StateSet>,
    settings: &'a Settings,
    monitor: &'a Monitor,
}

impl Check<'_> {
    /// The solution for a value that needs no solve.
    fn exactly(&self, value: f64) -> Result<Solution, SolveError> {
        let first = plan(self.generator, self.settings, self.monitor)?;
        let unknown = Solution::unknown(Status::Converged, first.method, first.vectors, 0);
        Ok(Solution { estimates: vec![Estimate::new(value, 0.0)], ..unknown })
    }

    /// The states that paths within a set can reach.
    fn reached(&self, source: Source, set: &StateSet) -> Result<StateSet, Status> {
        self.generator.forward(&source.support(set), set, self.monitor)
    }

    /// One value or integral of the chain that is confined to a set.
    fn confined(
        &self,
        source: Source,
        set: StateSet,
        measure: StateFunction,
        (wanted, time): (Wanted, f64),
    ) -> Result<Solution, SolveError> {
        if set.is_empty() {
            return self.exactly(0.0);
        }
        let (part, measures, times) = (self.generator.restricted(set), [measure], [time]);
        let question = Question::new(&part, source, &measures, &times, self.settings, self.monitor);
        let found = transient::courses(Question { wanted, ..question })?;
        let course = &found.measures[0];
        let estimates = if wanted == Wanted::Values { &course.values } else { &course.accumulated };
        Ok(Solution { estimates: estimates.clone(), ..found.solution })
    }

    /// The probability for the interval from 0 to `length`.
    fn within(&self, source: Source, length: f64) -> Result<Solution, Stopped> {
        let Self { generator, hold, monitor, .. } = *self;
        let Some(goal) = self.goal else {
            if length.is_infinite() {
                let outside = generator.states().difference(hold);
                let brink = generator.preimage(&outside, monitor)?.intersection(hold);
                let safe = hold.difference(&generator.backward(&brink, hold, monitor)?);
                return Check { goal: Some(&safe), ..*self }.within(source, length);
            }
            let one = StateFunction::constant(generator.sizes(), 1.0);
            let reached = self.reached(source, hold)?;
            return Ok(self.confined(source, reached, one, (Wanted::Values, length))?);
        };
        let waiting = self.reached(source, &hold.difference(goal))?;
        let brink = generator.preimage(goal, monitor)?.intersection(&waiting);
        let hopeful = generator.backward(&brink, &waiting, monitor)?;
        if length.is_infinite() {
            let ended = generator.states().difference(&hopeful);
            let failure = Failure::new(ended).modes(vec![goal.clone()]);
            let settings = self.settings.without_time_steps().resume(None);
            return Ok(until_failure(generator, source, &failure, &settings, monitor)?);
        }
        let rate = generator.rate_into(&goal.indicator());
        let mut solution = self.confined(source, hopeful, rate, (Wanted::Integrals, length))?;
        solution.estimates[0].value += source.mass(goal);
        Ok(solution)
    }

    /// The probability for an interval that begins after 0, through the distribution at its start.
    fn later(&self, source: Source, from: f64, length: f64) -> Result<Solution, Stopped> {
        let Self { generator, settings, monitor, .. } = *self;
        let before = if self.goal.is_some() { self.hold } else { generator.states() };
        let before = self.reached(source, before)?;
        if length == 0.0 || before.is_empty() {
            let then = self.goal.unwrap_or(self.hold).indicator();
            return Ok(self.confined(source, before, then, (Wanted::Values, from))?);
        }
        let (part, times, tolerance) = (generator.restricted(before), [from], settings.tolerance);
        let half = settings.clone().tol(0.5 * tolerance.relative).abs_tol(0.5 * tolerance.absolute);
        let mut allowed = (FIRST_TRY * tolerance.relative).max(0.4 * tolerance.absolute);
        let mut total = Solution::unknown(Status::Converged, Method::Auto, settings.vectors, 1);
        for _ in 0..2 {
            let question = Question::new(&part, source, &[], &times, settings, monitor);
            let wanted = Wanted::Distribution(allowed);
            let mut first = transient::solve(Question { wanted, ..question })?;
            // A distribution that misses its own aim may yet be good enough.
            if first.solution.status == Status::Stagnated && first.distribution_error.is_finite() {
                (first.solution.status, first.solution.reason) = (Status::Converged, None);
            }
            total.absorb(&first.solution);
            let Some(start) = first.solution.distribution.filter(|_| total.reason.is_none()) else {
                break;
            };
            let second =
                Check { settings: &half, ..*self }.within(Source::Vector(&start), length)?;
            let (method, vectors) = (total.method, total.vectors);
            total.absorb(&second);
            (total.method, total.vectors) = (method, vectors);
            let Estimate { value, error } = second.estimates[0];
            let inherited = first.distribution_error + first.distribution_share * value.abs();
            total.estimates[0] = Estimate::new(value, error + inherited);
            if total.reason.is_some() || total.estimates[0].error <= tolerance.allowed(value) {
                return Ok(total);
            }
            allowed = 0.4 * tolerance.allowed(value);
        }
        let reason = "the distribution at the start of the interval cannot be found to the \
                      tolerance; loosen --tol or --abs-tol";
        total.fail(Status::Stagnated, Some(reason.into()));
        Ok(total)
    }
}
