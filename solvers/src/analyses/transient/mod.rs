//! Measures at given times, and accumulated up to them.

mod projection;
mod settled;

use super::parts;
use crate::chain::extremes::upper_bound;
use crate::question::{Answer, Kind, Question, Wanted};
use crate::{
    Estimate, Generator, Halt, Method, Monitor, Settings, Solution, SolveError, Start,
    StateFunction, Vectors, driver,
};

/// One measure over time. Each list has an entry per time, in the order of the request.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Course {
    /// Its mean at each time.
    pub values: Vec<Estimate>,
    /// The integral of its mean from time 0. Empty beside derivatives.
    pub accumulated: Vec<Estimate>,
    /// For each parameter, the derivative of each value.
    pub derivatives: Vec<Vec<Estimate>>,
}

/// The courses of measures, and how they were found.
#[derive(Clone, Debug)]
#[must_use]
#[non_exhaustive]
pub struct Courses {
    /// How the run ended and what it took. Its estimates are the last values of the courses.
    pub solution: Solution,
    /// One course per measure.
    pub measures: Vec<Course>,
}

/// The mean of each measure at each time, and its integral from time 0, for the chain that starts
/// in the distribution `initial`. The times may come in any order, and one pass serves all.
///
/// Where events lead out of the generator's states, the mass that follows them counts no more.
///
/// ```
/// use tuckov_htd::{KroneckerTerm, Sparse};
/// use tuckov_solvers::{Generator, Limits, Monitor, Settings, StateFunction, StateSet, transient};
///
/// let machine = Sparse::from_entries(2, 2, [(0, 1, 0.5)]);
/// let events = vec![KroneckerTerm::new(1.0, [(0, machine)])];
/// let generator = Generator::new(events, StateSet::product(&[2]));
/// let up = [StateFunction::local(0, [1.0, 0.0])];
/// let monitor = Monitor::new(Limits::default());
/// let found = transient(&generator, &up[0], &up, &[2.0], &Settings::new(), &monitor)?;
/// assert!((found.measures[0].values[0].value - (-1f64).exp()).abs() < 1e-6);
/// # Ok::<(), tuckov_solvers::SolveError>(())
/// ```
pub fn transient(
    generator: &Generator,
    initial: &StateFunction,
    measures: &[StateFunction],
    times: &[f64],
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Courses, SolveError> {
    generator.check(measures.iter().chain([initial]), [], settings)?;
    let question =
        Question { times, ..Question::new(generator, initial, measures, settings, monitor) };
    Courses::new(&question, at_any_times(question))
}

/// The distribution at a time above 0, whose errors add up to at most the tolerance.
#[doc(hidden)]
pub fn distribution_at(
    generator: &Generator,
    initial: &StateFunction,
    time: f64,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Solution, SolveError> {
    generator.check([initial], [], settings)?;
    let (times, wanted) = (&[time], Wanted::Distribution(settings.tolerance.allowed(1.0)));
    let question =
        Question { times, wanted, ..Question::new(generator, initial, &[], settings, monitor) };
    Solution::new(&question, at_any_times(question))
}

impl Courses {
    /// Sorts the series of an answer by measure.
    pub(super) fn new(question: &Question, mut answer: Answer) -> Result<Self, SolveError> {
        let course = |(number, values): (usize, &[Vec<Estimate>])| Course {
            values: values[0].clone(),
            accumulated: if question.wanted == Wanted::Both {
                answer.integrals[number].clone()
            } else {
                Vec::new()
            },
            derivatives: values[1..].to_vec(),
        };
        let measures: Vec<_> =
            answer.values.chunks(question.slots()).enumerate().map(course).collect();
        answer.estimates = measures.iter().filter_map(|it| it.values.last().copied()).collect();
        Ok(Self { solution: Solution::new(question, answer)?, measures })
    }
}

/// Answers a question whose times may be 0, repeated and out of order.
pub(super) fn at_any_times(question: Question) -> Answer {
    let Question { generator, measures, parameters, times, .. } = question;
    let refuse = |reason| driver::blank(&question).halted(Halt::Refused(reason));
    if times.is_empty() || !times.iter().all(|time| time.is_finite() && *time >= 0.0) {
        return refuse("give times that are finite and not negative");
    } else if question.settings.start == Start::Uniform {
        return refuse(
            "--start is a first iterate; over time, the model's initial state is the start",
        );
    }
    let mut later: Vec<f64> = times.iter().copied().filter(|&time| time > 0.0).collect();
    later.sort_by(f64::total_cmp);
    later.dedup();
    let mut answer = at_later_times(Question { times: &later, ..question });
    let arrange = |series: &mut Vec<Estimate>, first: Option<&StateFunction>| {
        let at = |&time: &f64| match time > 0.0 {
            true => series[later.partition_point(|&known| known < time)],
            false => first.map_or(Estimate::new(0.0, 0.0), |f| {
                driver::initial_mean(&question, f, generator.states())
            }),
        };
        *series = times.iter().map(at).collect();
    };
    let functions = measures.iter().enumerate().flat_map(|(number, measure)| {
        [Some(measure)].into_iter().chain(parameters.iter().map(move |it| it.of_measure(number)))
    });
    answer.values.iter_mut().zip(functions).for_each(|(series, first)| arrange(series, first));
    answer.integrals.iter_mut().for_each(|series| arrange(series, None));
    answer
}

/// Answers a question whose times are above 0 and increase, by a shortcut if there is one.
fn at_later_times(question: Question) -> Answer {
    let fastest = upper_bound(&question.generator.exit_rates(), question.generator.states());
    let question = Question { kind: Kind::Transient { fastest }, ..question };
    let has_times = !question.times.is_empty();
    if let Some(answer) = has_times.then(|| parts::at_times(question, fastest)).flatten() {
        return answer;
    }
    let blank = driver::blank(&question);
    let shortcut = match blank.vectors {
        _ if !has_times => Some(Answer { method: Method::Uniformization, ..blank }),
        vectors if fastest * question.horizon() < settled::DISTANT => {
            projection::solve(question, vectors, fastest)
        }
        Vectors::Full if !question.settings.certify => settled::solve(question, fastest),
        _ => None,
    };
    shortcut.unwrap_or_else(|| driver::ask(question))
}
