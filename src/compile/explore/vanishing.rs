//! Eliminates the local states in which immediate events fire.
//!
//! All the variables of an immediate event lie in one component, so whether a state vanishes,
//! and where it leads, is decided there. Immediate events of different components share no
//! variable, so their order does not matter.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Explorer;
use super::actions::Weighted;
use super::choices::{self, Choice};
use super::mixture::{Fate, Mixture, Share};
use crate::compile::algebra::{Index, Needs, either};
use crate::compile::error::{location, title};
use crate::compile::{CompileError, faults};

/// The most vanishing states that one timed event may lead through. More are likely to be endless.
const MOST_VANISHING: usize = 500_000;

struct Immediate {
    event: usize,
    priority: u32,
    summands: Vec<Weighted>,
    /// The summands of its derivative, if that is asked for.
    slopes: Vec<Weighted>,
    /// Whether a constant weight is faulty, so that it has no summand to tell where.
    faulty: bool,
}

/// Why a vanishing state cannot be eliminated. That is an error only if it is reachable.
#[derive(Clone, Copy)]
enum Stuck {
    Faulty,
    Looping,
    Endless,
    /// It matters whether its event or this other one occurs.
    Undecided(usize),
}

/// The immediate events of one component.
#[derive(Default)]
pub struct Immediates {
    /// By falling priority.
    events: Vec<Immediate>,
    index: Option<Index>,
    /// `None` for a state that stays, since it is tangible or stuck.
    fates: FxHashMap<u32, Option<Rc<Fate>>>,
    stuck: BTreeMap<u32, (Stuck, usize)>,
    /// The open choices in the states that are being eliminated.
    choices: FxHashMap<u32, Vec<Choice>>,
}

impl Immediates {
    pub fn add(&mut self, event: usize, priority: u32, summands: Vec<Weighted>, faulty: bool) {
        let position = self.events.partition_point(|other| other.priority >= priority);
        self.events
            .insert(position, Immediate { event, priority, summands, slopes: Vec::new(), faulty });
    }

    fn give_up(&mut self, state: u32, why: Stuck, event: usize) {
        self.stuck.insert(state, (why, event));
        self.fates.insert(state, None);
    }
}

impl Explorer<'_> {
    /// Makes the terms the derivative by a parameter in the immediate weights of one component.
    pub fn differentiate_weights(&mut self, level: usize, parameter: &str) {
        self.differentiated = Some(level);
        for immediate in &mut self.immediates[level].events {
            let mut event = self.network.events()[immediate.event].clone();
            event.parts[0].iter_mut().for_each(|c| c.rate = c.rate.derivative(parameter));
            immediate.slopes =
                self.actions.lower(&event, &self.structure.footprints[immediate.event]);
        }
    }

    /// Where a local state leads, if it vanishes.
    pub(super) fn fate(&mut self, level: u32, state: u32) -> Option<Rc<Fate>> {
        let immediates = &self.immediates[level as usize];
        if immediates.events.is_empty() {
            return None;
        }
        if !immediates.fates.contains_key(&state) {
            let equations = self.equations(level, state);
            let states: Vec<u32> = equations.iter().map(|equation| equation.0).collect();
            self.eliminate(level, equations);
            if self.finds_undecided(level, &states) {
                let equations = self.equations(level, state);
                self.eliminate(level, equations);
                self.immediates[level as usize].choices.clear();
            }
        }
        self.immediates[level as usize].fates[&state].clone()
    }

    /// Gives up the states in which an open choice matters. If there are any, the fates of the
    /// other `states` are forgotten, since they may pass through those.
    fn finds_undecided(&mut self, level: u32, states: &[u32]) -> bool {
        let Immediates { fates, choices, .. } = &mut self.immediates[level as usize];
        let undecided = |(state, choices): (u32, Vec<Choice>)| {
            Some((state, choices::differing(&choices, fates, self.network)?))
        };
        let undecided: Vec<_> = choices.drain().filter_map(undecided).collect();
        if undecided.is_empty() {
            return false;
        }
        let immediates = &mut self.immediates[level as usize];
        for state in states.iter().filter(|state| !immediates.stuck.contains_key(state)) {
            immediates.fates.remove(state);
        }
        for (state, [one, other]) in undecided {
            immediates.give_up(state, Stuck::Undecided(other), one);
        }
        true
    }

    /// The next firings in a state, unless it stays.
    fn firings(&mut self, level: u32, state: u32) -> Option<Mixture> {
        let events = std::mem::take(&mut self.immediates[level as usize].events);
        let (mut mixture, mut outcomes) = (Mixture::default(), Vec::new());
        let (mut faulty, mut choices) = (None, BTreeMap::new());
        self.enter(level, state);
        let needs = |event: &Immediate| match event.faulty {
            true => Needs::new(),
            false => {
                let summands = event.summands.iter().chain(&event.slopes);
                either(summands.map(|summand| self.actions.needs(summand.1, level)))
            }
        };
        let index = &mut self.immediates[level as usize].index;
        let index = index.get_or_insert_with(|| Index::new(events.iter().map(needs).collect()));
        let candidates = self.actions.algebra.candidates(index);
        for rivals in candidates.chunk_by(|&a, &b| events[a].priority == events[b].priority) {
            for rival in rivals.iter().map(|&position| &events[position]) {
                let before = self.actions.faults;
                let alternative = self.network.events()[rival.event].alternative;
                for (summands, value, slope) in
                    [(&rival.summands, 1.0, 0.0), (&rival.slopes, 0.0, 1.0)]
                {
                    summands.iter().for_each(|&s| self.actions.advance(s, level, &mut outcomes));
                    for outcome in outcomes.drain(..) {
                        let target = self.target(level, state, &outcome).map(|t| (t, Share::WHOLE));
                        let share =
                            Share { value: value * outcome.weight, slope: slope * outcome.weight };
                        mixture.add(share, target, [(rival.event, 1.0)]);
                        if let Some(alternative) = alternative.filter(|_| share.value > 0.0) {
                            let (_, own) = choices
                                .entry(alternative)
                                .or_insert((rival.event, Mixture::default()));
                            own.add(share, target, [(rival.event, 1.0)]);
                        }
                    }
                }

                if (rival.faulty || self.actions.faults > before)
                    && self.diagnose(level, state, rival.event).is_some()
                {
                    faulty = Some(rival.event);
                }
            }
            if faulty.is_some() || mixture.leads_anywhere() {
                break;
            }
        }
        let immediates = &mut self.immediates[level as usize];
        immediates.events = events;
        immediates
            .choices
            .extend((choices.len() > 1).then(|| (state, choices.into_values().collect())));
        match faulty {
            Some(event) => immediates.give_up(state, Stuck::Faulty, event),
            None if !mixture.leads_anywhere() => drop(immediates.fates.insert(state, None)),
            None => return Some(mixture),
        }
        None
    }

    /// The equations of the unsolved states that `start` leads to, successors first.
    fn equations(&mut self, level: u32, start: u32) -> Vec<(u32, Mixture)> {
        let (mut open, mut finished) = (FxHashMap::default(), Vec::new());
        let mut pending = vec![(start, false)];
        while let Some((state, expanded)) = pending.pop() {
            let solved = self.immediates[level as usize].fates.contains_key(&state);
            if expanded {
                finished
                    .push((state, open.get_mut(&state).map(std::mem::take).unwrap_or_default()));
            } else if !solved
                && !open.contains_key(&state)
                && let Some(mixture) = self.firings(level, state)
            {
                if open.len() == MOST_VANISHING || self.must_stop() {
                    let event = mixture.firings.keys().next().copied().unwrap_or_default();
                    self.immediates[level as usize].give_up(start, Stuck::Endless, event);
                    return Vec::new();
                }
                pending.push((state, true));
                pending.extend(mixture.states.keys().map(|&next| (next, false)));
                open.insert(state, mixture);
            }
        }
        finished
    }

    /// Solves the equations by Gaussian elimination, in the manner of Grassmann, Taksar and Heyman.
    fn eliminate(&mut self, level: u32, mut equations: Vec<(u32, Mixture)>) {
        let mut eliminated: FxHashMap<u32, usize> = FxHashMap::default();
        for position in 0..equations.len() {
            let (state, mut mixture) = std::mem::take(&mut equations[position]);
            while let Some(&earlier) = mixture.states.keys().filter_map(|s| eliminated.get(s)).min()
            {
                let (other, known) = &equations[earlier];
                self.actions.algebra.work += known.states.len() + known.firings.len();
                let share = mixture.states.remove(other).unwrap_or_default();
                mixture.add(share, known.states.clone(), known.firings.clone());
            }
            mixture.states.remove(&state);
            if !mixture.leads_anywhere() || self.must_stop() {
                let event = mixture.firings.keys().next().copied().unwrap_or_default();
                self.immediates[level as usize].give_up(state, Stuck::Looping, event);
                equations[position].0 = state;
                continue;
            }
            mixture.normalize();
            equations[position] = (state, mixture);
            // A state that waits for no other is solved now, and its fate need not be copied on.
            eliminated.insert(state, position);
            if self.solve(level, &equations[position]) {
                eliminated.remove(&state);
            }
        }
        for equation in equations.iter().rev().filter(|e| eliminated.contains_key(&e.0)) {
            self.solve(level, equation);
        }
    }

    /// Records a state's fate, if those that it is a mixture of are known.
    fn solve(&mut self, level: u32, (state, mixture): &(u32, Mixture)) -> bool {
        let fates = &mut self.immediates[level as usize].fates;
        let mut solved = Mixture { states: BTreeMap::new(), firings: mixture.firings.clone() };
        for (&next, &share) in &mixture.states {
            match fates.get(&next) {
                Some(Some(fate)) => solved.add(share, fate.ends.clone(), fate.firings.clone()),
                Some(None) => solved.add(share, [(next, Share::WHOLE)], []),
                None => return false,
            }
        }
        let (ends, firings) = (Vec::from_iter(solved.states), Vec::from_iter(solved.firings));
        self.actions.algebra.work += ends.len() + firings.len();
        self.table_bytes += 128 + 24 * (ends.len() + firings.len());
        fates.insert(*state, Some(Rc::new(Fate { ends, firings })));
        true
    }

    /// The values of all variables, where the other components are as they began.
    fn spread(&self, level: u32, state: u32) -> Vec<i64> {
        let mut values: Vec<_> =
            self.network.variables().iter().map(|v| v.initial_value()).collect();
        let changes = self.locals[level as usize].changes(state);
        changes.iter().for_each(|&(var, by)| values[var as usize] += by);
        values
    }

    fn diagnose(&self, level: u32, state: u32, event: usize) -> Option<CompileError> {
        let (event, shown) =
            (&self.network.events()[event], &self.layout[level as usize].variables);
        faults::diagnose(self.network, event, &self.spread(level, state), shown)
    }

    /// Fails if a vanishing state that could not be eliminated is among the reachable ones.
    pub(super) fn refuse_stuck_states(&self, found: &[Vec<u32>]) -> Result<(), CompileError> {
        for (level, (immediates, found)) in (0..).zip(self.immediates.iter().zip(found)) {
            let reachable = |(state, _): &(&u32, _)| found.binary_search(state).is_ok();
            let Some((&state, &(why, index))) = immediates.stuck.iter().find(reachable) else {
                continue;
            };
            let (event, shown) =
                (&self.network.events()[index], &self.layout[level as usize].variables);
            let place = faults::describe(self.network, &self.spread(level, state), shown);
            let name = title(event);
            let message = match why {
                Stuck::Faulty => return self.diagnose(level, state, index).map_or(Ok(()), Err),
                Stuck::Looping => format!(
                    "time never passes from the state {place} on: the immediate transition {name} \
                     is part of a loop without exit"
                ),
                Stuck::Undecided(other) => choices::refusal(self.network, &place, [index, other]),
                Stuck::Endless => format!(
                    "from the state {place}, immediate transitions such as {name} lead through \
                     more than {MOST_VANISHING} markings before time passes"
                ),
            };
            return Err(CompileError::new(message).at(location(event)));
        }
        Ok(())
    }
}
