//! Measures at given times, and accumulated up to them.
//!
//! This module chooses the kind of vectors, and tries the shortcuts.

mod projection;
mod settled;

use crate::chain::extremes::upper_bound;
use crate::driver::plan::CHANGED_OVER;
use crate::question::{Curves, Question, Wanted};
use crate::{
    Estimate, Generator, Method, Monitor, Parameter, Settings, Solution, SolveError, Source, Start,
    StateFunction, Status, Vectors, full, other, plan, sweep,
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
    courses(Question::new(generator, initial.into(), measures, times, settings, monitor))
}

/// Answers a question whose times may be 0, repeated and out of order.
pub(crate) fn courses(question: Question) -> Result<Courses, SolveError> {
    let Question { generator, source, measures, parameters, times, .. } = question;
    if times.is_empty() || !times.iter().all(|time| time.is_finite() && *time >= 0.0) {
        return Err(SolveError::Settings("give times that are finite and not negative".into()));
    } else if question.settings.start == Start::Uniform {
        let fault = "--start is a first iterate; over time, the model's initial state is the start";
        return Err(SolveError::Settings(fault.into()));
    }
    let mut later: Vec<f64> = times.iter().copied().filter(|&time| time > 0.0).collect();
    later.sort_by(f64::total_cmp);
    later.dedup();
    let curves = solve(Question { times: &later, ..question })?;
    let at_start = |function: Option<&StateFunction>| {
        let value = function.map_or(0.0, |function| source.mean(function, generator.states()));
        Estimate::new(value, 0.0)
    };
    let arranged = |found: &[Estimate], first: Option<&StateFunction>| -> Vec<Estimate> {
        let at = |&time: &f64| match time > 0.0 {
            true => found[later.partition_point(|&known| known < time)],
            false => at_start(first),
        };
        times.iter().map(at).collect()
    };
    let course = |(number, measure): (usize, &StateFunction)| {
        let first = number * question.slots();
        let derivative = |(slot, parameter): (usize, &Parameter)| {
            arranged(&curves.values[first + slot], parameter.of_measure(number))
        };
        Course {
            values: arranged(&curves.values[first], Some(measure)),
            accumulated: match question.wanted {
                Wanted::Both | Wanted::Integrals => arranged(&curves.integrals[first], None),
                _ => Vec::new(),
            },
            derivatives: (1..).zip(parameters).map(derivative).collect(),
        }
    };
    let measures: Vec<_> = measures.iter().enumerate().map(course).collect();
    let estimates = measures.iter().map(|course| course.values[times.len() - 1]).collect();
    Ok(Courses { solution: Solution { estimates, ..curves.solution }, measures })
}

/// Answers a question whose times are above 0 and increase.
pub(crate) fn solve(question: Question) -> Result<Curves, SolveError> {
    let Question { generator, source, settings, monitor, .. } = question;
    let mut first = plan(generator, settings, monitor)?;
    let vectors = match source {
        Source::Vector(crate::Distribution::Full { .. }) => Vectors::Full,
        Source::Function(_)
            if first.vectors == Vectors::Htd && !sweep::pays_over_time(&question) =>
        {
            first.reason = "full vectors: they fit, and need few steps".into();
            Vectors::Full
        }
        _ => first.vectors,
    };
    if question.times.is_empty() {
        return Ok(Curves::unknown(&question, Status::Converged, Method::Uniformization, vectors));
    }
    let rate = upper_bound(&generator.exit_rates(), generator.states());
    let shortcut = match vectors {
        _ if rate * question.horizon() < settled::DISTANT => {
            projection::solve(question, vectors, rate)
        }
        Vectors::Full => settled::solve(question, rate),
        _ => None,
    };
    if let Some(curves) = shortcut {
        return Ok(Curves { solution: curves.solution.explained(), ..curves });
    }
    let mut curves = match vectors {
        Vectors::Htd => on_compact_vectors(question)?,
        _ => full::transient(question),
    };
    curves.solution.notes.insert(0, first.reason);
    if vectors == Vectors::Htd && generator.changes_over(curves.solution.status, settings, monitor)
    {
        let notes = std::mem::take(&mut curves.solution.notes);
        curves = full::transient(question);
        curves.solution.notes.splice(0..0, notes.into_iter().chain([CHANGED_OVER.into()]));
    }
    curves.solution = curves.solution.explained();
    Ok(curves)
}

fn on_compact_vectors(question: Question) -> Result<Curves, SolveError> {
    let fault = match question.settings.method {
        Method::Auto | Method::Sweep | Method::Pade | Method::TrBdf2 => {
            return Ok(sweep::transient(question));
        }
        Method::Uniformization if question.parameters.is_empty() => {
            return Ok(other::uniformize(question));
        }
        Method::Uniformization => "on compact vectors, uniformization gives no derivatives",
        _ => "on compact vectors, implicit steps are solved by the sweep alone",
    };
    Err(SolveError::Settings(fault.into()))
}
