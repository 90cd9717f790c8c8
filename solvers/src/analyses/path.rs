//! The probability that the path of a chain stays in a set, or until it reaches another.

use std::ops::RangeInclusive;

use super::mttf::{Failure, until_failure};
use super::transient;
use crate::question::{Answer, Question, Wanted};
use crate::{
    Estimate, Generator, Halt, Monitor, Settings, Solution, SolveError, Source, StateFunction,
    StateSet, driver,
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
    probabilities(generator, initial, path, &[], settings, monitor)
}

/// As [`probability`], and from the same pass with each of `more` in place of the interval's end.
/// That takes an interval which is one moment after 0, or which begins at 0 and has an end.
pub fn probabilities(
    generator: &Generator,
    initial: &StateFunction,
    path: &Path,
    more: &[f64],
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
    let question = Question::new(generator, initial, &[], settings, monitor);
    let check = Check { question, hold: &hold, goal: goal.as_ref(), more };
    let found = if from > 0.0 { check.later(from, to - from) } else { check.within(to) };
    let mut answer = found.unwrap_or_else(|halt| check.exactly(f64::NAN).halted(halt));
    for Estimate { value, error } in &mut answer.estimates {
        *error = if value.is_nan() { f64::INFINITY } else { *error };
        *value = value.clamp(0.0, 1.0);
    }
    Solution::new(&question, Answer { distribution: None, ..answer })
}

#[derive(Clone, Copy)]
struct Check<'a> {
    question: Question<'a>,
    hold: &'a StateSet,
    /// None for a path that only has to hold.
    goal: Option<&'a StateSet>,
    /// Further ends of the interval.
    more: &'a [f64],
}

impl Check<'_> {
    /// The answer for a value that needs no solve.
    fn exactly(&self, value: f64) -> Answer {
        let estimates = vec![Estimate::new(value, 0.0); 1 + self.more.len()];
        Answer { estimates, ..driver::blank(&self.question) }
    }

    /// The states that paths within a set can reach.
    fn reached(&self, set: &StateSet) -> Result<StateSet, Halt> {
        let Question { generator, source, monitor, .. } = self.question;
        Ok(generator.forward(&source.support(set), set, monitor)?)
    }

    /// One value or integral of the chain that is confined to a set.
    fn confined(&self, set: StateSet, measure: StateFunction, wanted: Wanted, time: f64) -> Answer {
        if set.is_empty() {
            return self.exactly(0.0);
        }
        let generator = &self.question.generator.restricted(set);
        let (measures, times) = (&[measure], &[&[time], self.more].concat());
        let found = transient::at_any_times(Question {
            generator,
            measures,
            times,
            wanted,
            ..self.question
        });
        let series = if wanted == Wanted::Values { &found.values } else { &found.integrals };
        Answer { estimates: series[0].clone(), ..found }
    }

    /// The probability for the interval from 0 to `length`.
    fn within(&self, length: f64) -> Result<Answer, Halt> {
        let (Question { generator, monitor, .. }, hold) = (self.question, self.hold);
        let Some(goal) = self.goal else {
            if length.is_infinite() {
                let outside = generator.states().difference(hold);
                let brink = generator.preimage(&outside, monitor)?.intersection(hold);
                let safe = hold.difference(&generator.backward(&brink, hold, monitor)?);
                return Check { goal: Some(&safe), ..*self }.within(length);
            }
            let one = StateFunction::constant(generator.sizes(), 1.0);
            return Ok(self.confined(self.reached(hold)?, one, Wanted::Values, length));
        };
        let waiting = self.reached(&hold.difference(goal))?;
        let brink = generator.preimage(goal, monitor)?.intersection(&waiting);
        let hopeful = generator.backward(&brink, &waiting, monitor)?;
        if length.is_infinite() {
            let ended = generator.states().difference(&hopeful);
            let failure = Failure::new(ended).modes(vec![goal.clone()]);
            let settings = &self.question.settings.without_time_steps().resume(None);
            return Ok(until_failure(Question { settings, ..self.question }, &failure));
        }
        let rate = generator.rate_into(&goal.indicator());
        let question = Question { inflows: std::slice::from_ref(goal), ..self.question };
        let mut answer =
            Check { question, ..*self }.confined(hopeful, rate, Wanted::Integrals, length);
        let Estimate { value, error } = driver::initial_mass(&self.question, goal);
        for estimate in &mut answer.estimates {
            *estimate = Estimate::new(estimate.value + value, estimate.error + error);
        }
        Ok(answer)
    }

    /// The probability for an interval that begins after 0, through the distribution at its start.
    fn later(&self, from: f64, length: f64) -> Result<Answer, Halt> {
        let Question { generator, settings, .. } = self.question;
        let before =
            self.reached(if self.goal.is_some() { self.hold } else { generator.states() })?;
        if length == 0.0 || before.is_empty() {
            let then = self.goal.unwrap_or(self.hold).indicator();
            return Ok(self.confined(before, then, Wanted::Values, from));
        }
        if settings.certify {
            let question = Question { settings: &settings.clone().certify(false), ..self.question };
            return Check { question, ..*self }.later(from, length);
        }
        let (generator, times, tolerance) =
            (&generator.restricted(before), &[from], settings.tolerance);
        let mut allowed = (FIRST_TRY * tolerance.relative).max(0.4 * tolerance.absolute);
        let (mut total, half) = (self.exactly(f64::NAN), settings.share(0.5));
        for _ in 0..2 {
            let wanted = Wanted::Distribution(allowed);
            let mut first =
                transient::at_any_times(Question { generator, times, wanted, ..self.question });
            // A distribution that misses its own aim may yet be good enough.
            first.halt.take_if(|halt| halt.is_stagnation() && first.distribution_error.is_finite());
            total.absorb(&first);
            let Some(start) = first.distribution.filter(|_| total.halt.is_none()) else { break };
            let question =
                Question { source: Source::Vector(&start), settings: &half, ..self.question };
            let second = Check { question, ..*self }.within(length)?;
            total.absorb(&second);
            (total.method, total.vectors) = (first.method, first.vectors);
            let Estimate { value, error } = second.estimates[0];
            let inherited = first.distribution_error + first.distribution_share * value.abs();
            total.estimates[0] = Estimate::new(value, error + inherited);
            if total.halt.is_some() || tolerance.is_met(&total.estimates[0]) {
                return Ok(total);
            }
            allowed = 0.4 * tolerance.allowed(value);
        }
        total.fail(Halt::Part("the distribution at the start of the interval"));
        Ok(total)
    }
}
