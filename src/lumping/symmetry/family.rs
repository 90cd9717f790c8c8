//! Interchangeable units, and the states that each can be in.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use tuckov_solvers::Monitor;

use super::graph::{Graph, Id, ONE, ZERO};
use crate::network::Network;

/// The most states of a unit. Each becomes a variable, and the counts grow as their power.
const MOST_STATES: usize = 128;

/// The most ways in which the parts of one event may fire together in one state of its units.
pub(super) const MOST_WAYS: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Family {
    /// The variables of each unit, by their positions in the model.
    pub units: Vec<Vec<u32>>,
    /// The values of a unit's variables in each state, the initial one first. Some may never occur.
    pub states: Vec<Vec<i64>>,
}

/// A choice of one command from each part of an event.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Way {
    pub guard: Id,
    pub rate: Id,
    pub updates: Vec<(u32, Id)>,
}

impl Way {
    pub fn expressions(&self) -> impl Iterator<Item = Id> + '_ {
        [self.guard, self.rate].into_iter().chain(self.updates.iter().map(|update| update.1))
    }
}

/// The variables of each unit, with those of the same role at the same position.
pub(super) type Units = Vec<Vec<u32>>;

/// The commands of each part of an event.
pub(super) type Parts = Vec<Vec<Way>>;

pub(super) fn parts(graph: &Graph, event: Id) -> Parts {
    let way = |&command: &Id| {
        let (guard, rate, updates) = graph.command(command);
        Way { guard, rate, updates }
    };
    let part = |&part: &Id| graph.node(part).operands.iter().map(way).collect();
    graph.node(event).operands.iter().map(part).collect()
}

/// The ways that remain open where some variables have these values; `None` if they are too many.
pub(super) fn ways(
    graph: &mut Graph,
    parts: &[Vec<Way>],
    values: &[(u32, i64)],
) -> Option<Vec<Way>> {
    use crate::network::Op::{And, Mul};
    let mut known = FxHashMap::default();
    let mut ways = vec![Way { guard: ONE, rate: ONE, updates: Vec::new() }];
    for part in parts {
        let earlier = std::mem::take(&mut ways);
        for command in part {
            let guard = graph.substitute(command.guard, values, &mut known);
            if guard == ZERO {
                continue;
            }
            let rate = graph.substitute(command.rate, values, &mut known);
            for way in earlier.iter().filter(|_| rate != ZERO) {
                let mut updates = way.updates.clone();
                for &(var, value) in &command.updates {
                    updates.push((var, graph.substitute(value, values, &mut known)));
                }
                let guard = graph.apply(And, vec![way.guard, guard]);
                ways.push(Way { guard, rate: graph.apply(Mul, vec![way.rate, rate]), updates });
            }
        }
        if ways.len() > MOST_WAYS {
            return None;
        }
    }
    Some(ways)
}

impl Family {
    /// Explores one unit as if the rest of the model allowed everything. `writers` are the events
    /// that change it. Also gives the number of states that it reaches without asking the rest.
    /// Variables without a bound are followed up to `tokens`.
    pub(super) fn explore(
        units: Units,
        network: &Network,
        graph: &mut Graph,
        writers: &[Id],
        tokens: i64,
        monitor: &Monitor,
    ) -> Option<(Self, usize)> {
        let variables: Vec<_> =
            units[0].iter().map(|&v| &network.variables()[v as usize]).collect();
        let start = variables.iter().map(|variable| variable.initial_value()).collect();
        let mut family = Self { units, states: vec![start] };
        let own: FxHashSet<u32> = family.units[0].iter().copied().collect();
        let changes =
            |part: &Vec<Way>| part.iter().flat_map(|way| &way.updates).any(|u| own.contains(&u.0));
        let own_parts = |&event: &Id| {
            let (own, others): (Parts, Parts) = parts(graph, event).into_iter().partition(changes);
            (own, others.is_empty())
        };
        let writers: Vec<(Parts, bool)> = writers.iter().map(own_parts).collect();
        let (mut free, mut state) = (vec![true], 0);
        while state < family.states.len() {
            let values = family.values(0, state);
            for (parts, alone) in &writers {
                monitor.check().ok().filter(|()| family.states.len() <= MOST_STATES)?;
                for way in ways(graph, parts, &values)? {
                    let next = family.after(graph, 0, state, &way)?;
                    let fits = next.iter().zip(&variables).all(|(&value, variable)| {
                        variable.lower.is_none_or(|low| low <= value)
                            && value <= variable.upper.unwrap_or(tokens)
                    });
                    if fits && !family.states.contains(&next) {
                        family.states.push(next.clone());
                        free.push(false);
                    }
                    if let Some(next) = family.states.iter().position(|known| *known == next) {
                        free[next] |= free[state] && *alone && way.guard == ONE;
                    }
                }
            }
            state += 1;
        }
        Some((family, free.into_iter().filter(|&free| free).count()))
    }

    /// The variables of a unit with their values in a state, sorted.
    pub(super) fn values(&self, unit: usize, state: usize) -> Vec<(u32, i64)> {
        let mut values: Vec<_> = self.roles(unit, state).collect();
        values.sort_unstable();
        values
    }

    fn roles(&self, unit: usize, state: usize) -> impl Iterator<Item = (u32, i64)> {
        self.units[unit].iter().copied().zip(self.states[state].iter().copied())
    }

    /// The values of a unit after an event; `None` unless its state settles them.
    pub(super) fn after(
        &self,
        graph: &Graph,
        unit: usize,
        state: usize,
        way: &Way,
    ) -> Option<Vec<i64>> {
        let value = |(var, old): (u32, i64)| match way.updates.iter().find(|u| u.0 == var) {
            Some(update) => graph.value(update.1).filter(|v| v.fract() == 0.0).map(|v| v as i64),
            None => Some(old),
        };
        self.roles(unit, state).map(value).collect()
    }

    /// The ways to spread its units over so many states.
    pub(super) fn spreads(&self, states: usize) -> f64 {
        crate::network::Op::Binomial
            .binary((self.units.len() + states - 1) as f64, (states - 1) as f64)
    }
}

/// Whether families from a file have the shape of those that a search finds in this model.
pub(super) fn are_sound(families: &[Family], network: &Network) -> bool {
    let mut taken = vec![false; network.variables().len()];
    families.iter().all(|Family { units, states }| {
        let roles = units.first().map_or(0, Vec::len);
        let mut is_new =
            |var: &u32| taken.get_mut(*var as usize).is_some_and(|it| !std::mem::replace(it, true));
        roles > 0
            && units.iter().all(|unit| unit.len() == roles && unit.iter().all(&mut is_new))
            && (1..=MOST_STATES).contains(&states.len())
            && states.iter().all(|values| values.len() == roles)
    })
}
