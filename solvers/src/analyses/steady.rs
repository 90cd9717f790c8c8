//! The long-run behaviour of a chain: the choice of vectors, and the closed classes.

use super::reducible;
use crate::driver::plan::{CHANGED_OVER, MOST_CLASSES};

use crate::{
    Generator, Method, Monitor, Plan, Settings, Solution, SolveError, StateFunction, Status,
    Vectors, full, plan,
};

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
    check_closed(generator, monitor)?;
    settings.refuse_time_steps("the steady state")?;
    let first = plan(generator, settings, monitor)?;
    let question = Question { initial, measures, settings, monitor };
    let unknown = |status| Solution::unknown(status, first.method, first.vectors, measures.len());
    let solution = match generator.closed_classes(MOST_CLASSES, monitor) {
        Err(status) => unknown(status),
        Ok(found) if !found.undecided.is_empty() => Solution {
            reason: Some(format!(
                "the chain has over {MOST_CLASSES} closed classes; start it in one of them"
            )),
            ..unknown(Status::Stagnated)
        },
        Ok(found) if found.classes.first() == Some(generator.states()) => {
            question.irreducible(generator)?
        }
        Ok(found) => reducible::solve(generator, &found, question)?,
    };
    Ok(solution.explained())
}

fn check_closed(generator: &Generator, monitor: &Monitor) -> Result<(), SolveError> {
    let leaks = |image: crate::StateSet| !image.difference(generator.states()).is_empty();
    // A search from a root has found every state that events lead to.
    if generator.root().is_none() && generator.image(generator.states(), monitor).is_ok_and(leaks) {
        let fault = "events lead out of the chain's states, so it has no steady state";
        return Err(SolveError::Settings(fault.into()));
    }
    Ok(())
}

/// Everything about a solve but the chain.
#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    pub(crate) initial: &'a StateFunction,
    pub(crate) measures: &'a [StateFunction],
    pub(crate) settings: &'a Settings,
    pub(crate) monitor: &'a Monitor,
}

impl Question<'_> {
    /// Whether full vectors should take over after this outcome of compact ones.
    pub(super) fn changes_over(&self, generator: &Generator, outcome: &Solution) -> bool {
        self.settings.method == Method::Auto
            && generator.changes_over(outcome.status, self.settings, self.monitor)
    }

    pub(super) fn irreducible(&self, generator: &Generator) -> Result<Solution, SolveError> {
        let Self { initial, measures, settings, monitor } = *self;
        let Plan { method, vectors, reason, .. } = plan(generator, settings, monitor)?;
        let mut solution = match (vectors, method) {
            (Vectors::Htd, Method::Power | Method::Jacobi | Method::Gmres) => {
                crate::engines::truncated::steady(generator, measures, settings, monitor)
            }
            (Vectors::Htd, _) => {
                crate::engines::sweep::steady(generator, measures, settings, monitor)
            }
            _ => full::steady(generator, initial, measures, settings, monitor),
        };
        solution.notes.insert(0, reason);
        if vectors == Vectors::Htd && self.changes_over(generator, &solution) {
            let mut notes = std::mem::take(&mut solution.notes);
            notes.push(CHANGED_OVER.into());
            let compact_peak = solution.peak_doubles;
            drop(solution);
            solution = full::steady(generator, initial, measures, settings, monitor);
            solution.notes.splice(0..0, notes);
            solution.peak_doubles = solution.peak_doubles.max(compact_peak);
        }
        Ok(solution)
    }
}
