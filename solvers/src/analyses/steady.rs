//! The long-run behaviour of a chain, by its closed classes (bottom strongly connected components).

use super::reducible;
use crate::defaults::MOST_CLASSES;
use crate::question::{Answer, Question};
use crate::sets::ClosedClasses;
use crate::{Generator, Halt, Monitor, Settings, Solution, SolveError, StateFunction, driver};

/// The long-run mean of each measure, for the chain that starts in the distribution `initial`.
///
/// The start decides the answer only if the chain has several closed classes. A run that ends
/// without meeting its tolerance is no error: see [`Solution::status`].
///
/// ```
/// use tuckov_htd::{KroneckerTerm, Sparse};
/// use tuckov_solvers::{Generator, Limits, Monitor, Settings, StateFunction, StateSet, steady};
///
/// let machine = Sparse::from_entries(2, 2, [(0, 1, 1.0), (1, 0, 9.0)]);
/// let events = vec![KroneckerTerm::new(1.0, [(0, machine)])];
/// let generator = Generator::new(events, StateSet::product(&[2]));
/// let [up, down] = [[1.0, 0.0], [0.0, 1.0]].map(|values| StateFunction::local(0, values));
/// let monitor = Monitor::new(Limits::default());
/// let solution = steady(&generator, &up, &[down], &Settings::new(), &monitor)?;
/// assert!((solution.estimates[0].value - 0.1).abs() < 1e-12);
/// # Ok::<(), tuckov_solvers::SolveError>(())
/// ```
pub fn steady(
    generator: &Generator,
    initial: &StateFunction,
    measures: &[StateFunction],
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Solution, SolveError> {
    generator.check_fit(measures.iter().chain([initial]), [], settings)?;
    if generator.loses_mass(monitor) {
        let fault = "events lead out of the chain's states, so it has no steady state";
        return Err(SolveError::Settings(fault.into()));
    }
    settings.refuse_time_steps("the steady state")?;
    let question = Question::new(generator, initial, measures, settings, monitor);
    Solution::new(&question, long_run(question))
}

/// The long-run means of any chain that loses no mass.
pub(super) fn long_run(question: Question) -> Answer {
    match closed_classes(&question) {
        Err(halt) => driver::blank(&question).halted(halt),
        Ok(found) if found.classes.first() == Some(question.generator.states()) => {
            driver::ask(question)
        }
        Ok(found) => reducible::solve(question, &found),
    }
}

pub(super) fn closed_classes(question: &Question) -> Result<ClosedClasses, Halt> {
    let found = question.generator.closed_classes(MOST_CLASSES, question.monitor)?;
    if found.undecided.is_empty() { Ok(found) } else { Err(Halt::TooManyClasses(MOST_CLASSES)) }
}
