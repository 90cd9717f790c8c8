//! What a chain earns until it fails, and how it fails.

use super::parts;
use super::steady::closed_classes;
use crate::chain::extremes::upper_bound;
use crate::question::{Answer, Kind, Question};
use crate::{
    Estimate, Generator, Halt, Monitor, Settings, Solution, SolveError, StateFunction, StateSet,
    driver,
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
    let question = Question::new(generator, initial, &[], settings, monitor);
    Solution::new(&question, until_failure(question, failure))
}

/// The states that the chain can be in before it fails, by what becomes of it.
struct Fates {
    /// Those that it leaves for good, of the ones that matter.
    passing: StateSet,
    /// The failed ones that it can enter from those.
    ends: StateSet,
    /// Whether it may never fail.
    may_survive: bool,
    /// For each reward, whether the chain may earn it for ever.
    endless: Vec<bool>,
}

fn fates(question: Question, failure: &Failure) -> Result<Fates, Halt> {
    let Question { generator, source, monitor, .. } = question;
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
    if failure.rewards.iter().zip(&endless).any(|(f, &endless)| endless && !is_time(f, generator)) {
        let generator = &generator.restricted(safe.clone());
        let found = closed_classes(&Question { generator, ..question })?;
        endless = earns(&safe.difference(&found.transient));
        passing = passing.union(&found.transient);
    }
    let ends = generator.image(&passing, monitor)?.intersection(&failure.states);
    Ok(Fates {
        ends: ends.intersection(generator.states()),
        passing,
        may_survive: !safe.is_empty(),
        endless,
    })
}

/// As [`mttf`], from the source of a question.
pub(super) fn until_failure(question: Question, failure: &Failure) -> Answer {
    let generator = question.generator;
    let mut answer = driver::blank(&question);
    let fates = match fates(question, failure) {
        Ok(fates) => fates,
        Err(halt) => {
            let estimates = vec![Estimate::UNKNOWN; failure.rewards.len() + failure.modes.len()];
            return Answer { estimates, ..answer.halted(halt) };
        }
    };
    // What the sets alone tell is exact. The rest is accumulated in the passing states.
    let (mut known, mut open, mut measures) = (Vec::new(), Vec::new(), Vec::new());
    for (reward, &endless) in failure.rewards.iter().zip(&fates.endless) {
        if !endless && !fates.passing.is_empty() {
            open.push(known.len());
            measures.push(reward.clone());
        }
        known.push(Estimate::new(if endless { f64::INFINITY } else { 0.0 }, 0.0));
    }
    let failed = failure.states.intersection(generator.states());
    let mut inflows = Vec::new();
    for mode in &failure.modes {
        let mut sure = mode.intersection(&failed);
        if !fates.may_survive && fates.ends.difference(mode).is_empty() {
            sure = sure.union(&fates.passing);
        } else if !fates.ends.intersection(mode).is_empty() {
            open.push(known.len());
            measures.push(generator.rate_into(&sure.indicator()));
            inflows.push(sure.clone());
        }
        known.push(driver::initial_mass(&question, &sure));
    }
    if !measures.is_empty() {
        let (kind, generator) = (Kind::Absorption, &generator.restricted(fates.passing));
        let (measures, inflows, settings) = (&measures, &inflows, &question.settings.share(1.0));
        let question = Question { kind, generator, measures, inflows, settings, ..question };
        answer = parts::until_the_end(question).unwrap_or_else(|| driver::ask(question));
        for (&number, later) in open.iter().zip(&answer.estimates) {
            let Estimate { value, error } = known[number];
            known[number] = Estimate::new(value + later.value, error + later.error);
        }
    }
    if fates.may_survive && !failure.rewards.is_empty() {
        answer.notes.push("with a probability above 0, the condition never holds".into());
    }
    // That a reward other than time is earned for ever rests on a bound from above.
    let mut rewards = failure.rewards.iter().zip(&fates.endless);
    answer.is_proven &= rewards.all(|(reward, &endless)| !endless || is_time(reward, generator));
    Answer { estimates: known, ..answer }
}

fn is_time(reward: &StateFunction, generator: &Generator) -> bool {
    *reward == StateFunction::constant(generator.sizes(), 1.0)
}
