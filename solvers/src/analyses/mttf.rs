//! What a chain earns until it fails, and how it fails.

use crate::chain::extremes::upper_bound;
use crate::driver::plan::{CHANGED_OVER, MOST_CLASSES};
use crate::{
    Distribution, Estimate, Generator, Method, Monitor, Settings, Solution, SolveError, Source,
    StateFunction, StateSet, Status, Vectors, full, plan, sweep,
};

/// When a chain has failed, and what to find out about its way there.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Failure {
    /// The states in which it has failed.
    pub states: StateSet,
    /// Rewards per unit of time. The constant 1 gives the mean time to failure.
    pub rewards: Vec<StateFunction>,
    /// Sets of states, for the probability that the first failed state lies in each.
    pub modes: Vec<StateSet>,
}

impl Failure {
    /// The failure in these states, with nothing asked of it yet.
    pub fn new(states: StateSet) -> Self {
        Self { states, rewards: Vec::new(), modes: Vec::new() }
    }

    /// Asks for the mean of these rewards, accumulated until the failure.
    #[must_use]
    pub fn rewards(self, rewards: Vec<StateFunction>) -> Self {
        Self { rewards, ..self }
    }

    /// Asks for the probability of each of these modes.
    #[must_use]
    pub fn modes(self, modes: Vec<StateSet>) -> Self {
        Self { modes, ..self }
    }
}

/// The mean of each reward until the failure, and after those the probability of each mode.
///
/// If the chain may go on earning a reward for ever without failing, the estimate is infinite,
/// whatever the sign of the reward. An iteration on full vectors also gives the share of the time
/// that is spent in each state, as the distribution; a similar chain can resume from it.
///
/// ```
/// use tuckov_htd::{KroneckerTerm, Sparse};
/// use tuckov_solvers::{Failure, Generator, Limits, Monitor, Settings, StateFunction, StateSet};
///
/// let pair = Sparse::from_entries(3, 3, [(0, 1, 2.0), (1, 0, 5.0), (1, 2, 1.0)]);
/// let events = vec![KroneckerTerm::new(1.0, [(0, pair)])];
/// let generator = Generator::new(events, StateSet::product(&[3]));
/// let time = StateFunction::constant(&[3], 1.0);
/// let failure = Failure::new(StateSet::singleton(&[3], &[2])).rewards(vec![time]);
/// let (new, monitor) = (StateFunction::local(0, [1.0, 0.0, 0.0]), Monitor::new(Limits::default()));
/// let solution = tuckov_solvers::mttf(&generator, &new, &failure, &Settings::new(), &monitor)?;
/// assert!((solution.estimates[0].value - 4.0).abs() < 1e-12);
/// # Ok::<(), tuckov_solvers::SolveError>(())
/// ```
pub fn mttf(
    generator: &Generator,
    initial: &StateFunction,
    failure: &Failure,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Solution, SolveError> {
    let sets = failure.modes.iter().chain([&failure.states]);
    generator.check(failure.rewards.iter().chain([initial]), sets, settings)?;
    settings.refuse_time_steps("a time to failure")?;
    until_failure(generator, initial.into(), failure, settings, monitor)
}

/// The states that the chain can be in before it fails, by what becomes of it.
struct Fates {
    /// Those that it leaves for good, of the ones that matter.
    passing: StateSet,
    /// Whether it may never fail.
    may_survive: bool,
    /// For each reward, whether the chain may earn it for ever.
    endless: Vec<bool>,
}

fn fates(
    generator: &Generator,
    source: Source,
    failure: &Failure,
    monitor: &Monitor,
) -> Result<Fates, Status> {
    let up = generator.states().difference(&failure.states);
    let alive = generator.forward(&source.support(&up), &up, monitor)?;
    let brink = generator.preimage(&failure.states, monitor)?.intersection(&alive);
    let mut passing = generator.backward(&brink, &alive, monitor)?;
    let safe = alive.difference(&passing);
    let earns = |set: &StateSet| -> Vec<bool> {
        failure.rewards.iter().map(|f| !set.is_empty() && upper_bound(f, set) > 0.0).collect()
    };
    let mut endless = earns(&safe);
    // A reward that is earned in all the safe states is earned in their closed classes too.
    let is_time = |f: &StateFunction| *f == StateFunction::constant(generator.sizes(), 1.0);
    if failure.rewards.iter().zip(&endless).any(|(f, &endless)| endless && !is_time(f)) {
        let found = generator.restricted(safe.clone()).closed_classes(MOST_CLASSES, monitor)?;
        if !found.undecided.is_empty() {
            return Err(Status::Stagnated);
        }
        endless = earns(&safe.difference(&found.transient));
        passing = passing.union(&found.transient);
    }
    Ok(Fates { passing, may_survive: !safe.is_empty(), endless })
}

pub(super) fn until_failure(
    generator: &Generator,
    source: Source,
    failure: &Failure,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Solution, SolveError> {
    let count = failure.rewards.len() + failure.modes.len();
    let first = plan(generator, settings, monitor)?;
    let mut solution = Solution::unknown(Status::Converged, first.method, first.vectors, count);
    let found = fates(generator, source, failure, monitor)
        .and_then(|fates| Ok((generator.image(&fates.passing, monitor)?, fates)));
    let (next, fates) = match found {
        Ok(found) => found,
        Err(status) => return Ok(Solution { status, ..solution }.explained()),
    };
    // What the sets alone tell is exact. The rest is accumulated in the passing states.
    let (mut known, mut open, mut measures) = (Vec::new(), Vec::new(), Vec::new());
    for (reward, &endless) in failure.rewards.iter().zip(&fates.endless) {
        if !endless && !fates.passing.is_empty() {
            open.push(known.len());
            measures.push(reward.clone());
        }
        known.push(if endless { f64::INFINITY } else { 0.0 });
    }
    let failed = failure.states.intersection(generator.states());
    let ends = next.intersection(&failed);
    for mode in &failure.modes {
        let mut at_once = source.mass(&mode.intersection(&failed));
        if !fates.may_survive && ends.difference(mode).is_empty() {
            at_once += source.mass(&fates.passing);
        } else if !ends.intersection(mode).is_empty() {
            open.push(known.len());
            measures.push(generator.rate_into(&mode.intersection(&failed).indicator()));
        }
        known.push(at_once);
    }
    let mut estimates: Vec<_> = known.iter().map(|&value| Estimate::new(value, 0.0)).collect();
    if !measures.is_empty() {
        let part = generator.restricted(fates.passing);
        solution = occupation(&part, source, &measures, settings, monitor)?;
        for (&number, later) in open.iter().zip(&solution.estimates) {
            estimates[number] = Estimate::new(known[number] + later.value, later.error);
        }
    }
    if fates.may_survive && !failure.rewards.is_empty() {
        solution.notes.push("with a probability above 0, the condition never holds".into());
    }
    Ok(Solution { estimates, ..solution }.explained())
}

/// The mean of each measure accumulated until the chain leaves its states, as it can from each.
fn occupation(
    part: &Generator,
    source: Source,
    measures: &[StateFunction],
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Solution, SolveError> {
    let settings = &Settings { checkpoint: None, ..settings.clone() };
    let first = plan(part, settings, monitor)?;
    let mut notes = vec![first.reason];
    if first.vectors == Vectors::Htd && !matches!(source, Source::Vector(Distribution::Full { .. }))
    {
        let mut solution = on_compact_vectors(part, source, measures, settings, monitor)?;
        notes.append(&mut solution.notes);
        if !part.changes_over(solution.status, settings, monitor) {
            return Ok(Solution { notes, ..solution });
        }
        notes.push(CHANGED_OVER.into());
    }
    let mut solution = full::occupation(part, source, measures, settings, monitor);
    solution.notes.splice(0..0, notes);
    Ok(solution)
}

/// The one place where compact vectors are asked for the times in the passing states.
fn on_compact_vectors(
    part: &Generator,
    source: Source,
    measures: &[StateFunction],
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Solution, SolveError> {
    if matches!(settings.method, Method::Auto | Method::Sweep) {
        return Ok(sweep::occupation(part, source, measures, settings, monitor));
    }
    let fault = "on compact vectors, only the sweep solves for a time to failure";
    Err(SolveError::Settings(fault.into()))
}
