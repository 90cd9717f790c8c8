//! The components and the reachable states, and functions and sets on them.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;

use rustc_hash::{FxHashMap, FxHashSet};
use tuckov_solvers::{FunctionEdge, Monitor, StateFunction, StateSet};

use super::algebra::{Algebra, Domain, Formula, Interval, ONE, ZERO};
use super::component::Component;
use super::error::CompileError;

/// The most weights, edges or bytes of formulas that one expression may take: about 1 GB of each.
const MOST_WEIGHTS: usize = 100_000_000;
const MOST_EDGES: usize = 50_000_000;
const MOST_BYTES: usize = 1 << 30;

/// The local states between two looks at the limits, which then cost next to nothing.
const BETWEEN_POLLS: usize = 256;

/// The reachable states, and what their local states stand for.
#[derive(Clone, Debug)]
pub(super) struct Space {
    pub components: Vec<Component>,
    pub states: StateSet,
}

impl Space {
    /// The value of each variable in a state.
    pub fn values(&self, state: &[usize]) -> Vec<i64> {
        let mut values = vec![0; self.components.iter().map(|it| it.variables().len()).sum()];
        for (component, &local) in self.components.iter().zip(state) {
            for (slot, var) in component.variables().iter().enumerate() {
                values[var.index()] = component.value(local, slot);
            }
        }
        values
    }
}

/// Splits formulas over the components of a space.
pub(super) struct Splitter<'a> {
    space: &'a Space,
    states: &'a StateSet,
    monitor: &'a Monitor,
    /// Knows the range of the reachable values of each variable.
    pub algebra: Algebra,
    /// The weights of all functions made so far.
    weights: usize,
}

impl<'a> Splitter<'a> {
    pub fn new(space: &'a Space, monitor: &'a Monitor) -> Self {
        let mut domains = Vec::new();
        for (level, component) in (0..).zip(&space.components) {
            domains.extend(component.ranges().map(|(var, start, [low, high])| {
                (var.index(), Domain { level, range: Interval::integers(low, high), start })
            }));
        }
        domains.sort_unstable_by_key(|domain| domain.0);
        let algebra = Algebra::new(domains.into_iter().map(|domain| domain.1).collect());
        Self { space, states: &space.states, monitor, algebra, weights: 0 }
    }

    /// Forgets all formulas if they are many, so that each expression has room for its own.
    pub fn tidy(&mut self) -> bool {
        let full = self.algebra.bytes() > MOST_BYTES / 8;
        if full {
            self.algebra = Self::new(self.space, self.monitor).algebra;
        }
        full
    }

    /// What remains of a formula in a local state of a level.
    fn remainder(&mut self, formula: Formula, level: usize, local: usize) -> Formula {
        self.algebra.enter(level, local, self.space.components[level].changes(local));
        self.algebra.substitute(formula)
    }

    /// What remains of it in each.
    fn remainders(&mut self, formula: Formula, level: usize) -> Result<Vec<Formula>, CompileError> {
        let mut remainders = Vec::new();
        for local in 0..self.space.components[level].size() {
            if local.is_multiple_of(BETWEEN_POLLS) {
                self.poll()?;
            }
            remainders.push(self.remainder(formula, level, local));
        }
        Ok(remainders)
    }

    fn poll(&self) -> Result<(), CompileError> {
        if self.algebra.bytes() > MOST_BYTES {
            return Err(too_intricate());
        }
        self.monitor.check()?;
        Ok(self.monitor.admit(self.weights + self.algebra.bytes() / size_of::<f64>())?)
    }

    /// The function of a formula that is finite in every reachable state.
    pub fn function(&mut self, formula: Formula) -> Result<StateFunction, CompileError> {
        let last = self.algebra.bottom(formula) as usize;
        let first = last.min(self.algebra.top(formula) as usize);
        let (mut nodes, mut layers, mut stored) = (vec![formula], Vec::new(), 0);
        for level in first..=last {
            let size = self.space.components[level].size();
            let (mut numbers, mut next) = (FxHashMap::from_iter([(ONE, 0)]), vec![ONE]);
            let mut edges: BTreeMap<(usize, usize), Vec<f64>> = BTreeMap::new();
            for (from, &node) in nodes.iter().enumerate() {
                for piece in self.algebra.summands(node, level, true) {
                    let rests = self.remainders(piece, level)?.into_iter().enumerate();
                    for (local, rest) in rests.filter(|rest| rest.1 != ZERO) {
                        let (weight, rest) = self.algebra.factor(rest, true);
                        // Other constants belong to unreachable states.
                        if rest != ONE && self.algebra.value(rest).is_some() {
                            continue;
                        }
                        let to = *numbers.entry(rest).or_insert_with(|| {
                            next.push(rest);
                            next.len() - 1
                        });
                        edges.entry((from, to)).or_insert_with(|| vec![0.0; size])[local] += weight;
                        if stored + edges.len() * (size + 8) > MOST_WEIGHTS {
                            return Err(too_intricate());
                        }
                    }
                }
            }
            stored += edges.len() * (size + 8);
            self.weights += edges.len() * size;
            let edge = |((from, to), weights): (_, Vec<f64>)| FunctionEdge {
                from,
                to,
                weights: weights.into(),
            };
            layers.push(edges.into_iter().map(edge).collect());
            nodes = next;
        }
        Ok(StateFunction::from_layers(first, layers).simplified())
    }

    /// The reachable states that meet a condition which is defined in all of them.
    pub fn set(&mut self, condition: Formula) -> Result<StateSet, CompileError> {
        let (mut known, mut edges) = (FxHashMap::default(), 0);
        StateSet::from_automaton(
            self.states.sizes(),
            (0, condition),
            |level, &(node, formula), steps| {
                let rests = match known.entry((level, formula)) {
                    Entry::Occupied(entry) => entry.into_mut(),
                    Entry::Vacant(entry) => entry.insert(self.remainders(formula, level)?),
                };
                let all = self.states.edges(level, node as usize).iter();
                steps.extend(
                    all.map(|e| (e.0, (e.1, rests[e.0 as usize]))).filter(|step| step.1.1 != ZERO),
                );
                edges += steps.len();
                if edges > MOST_EDGES { Err(too_intricate()) } else { self.poll() }
            },
        )
    }

    /// The variables' values in a reachable state in which a condition is true or undefined.
    pub fn witness(&mut self, condition: Formula) -> Result<Option<Vec<i64>>, CompileError> {
        self.poll()?;
        let first = self.algebra.top(condition).min(self.algebra.bottom(condition)) as usize;
        let mut seen = FxHashSet::default();
        for mut node in 0..self.states.width(first) {
            let Some(mut state) = self.search(condition, (first, node), &mut seen)? else {
                continue;
            };
            for level in (0..first).rev() {
                let mut edges = (0..self.states.width(level)).flat_map(|parent| {
                    self.states.edges(level, parent).iter().map(move |e| (parent, e))
                });
                let (parent, edge) =
                    edges.find(|(_, e)| e.1 as usize == node).expect("nodes have parents");
                state.push(edge.0 as usize);
                node = parent;
            }
            state.reverse();
            return Ok(Some(self.space.values(&state)));
        }
        Ok(None)
    }

    /// The local states of such a state below a node, from the last level up.
    fn search(
        &mut self,
        condition: Formula,
        (level, node): (usize, usize),
        seen: &mut FxHashSet<(usize, usize, Formula)>,
    ) -> Result<Option<Vec<usize>>, CompileError> {
        if condition == ZERO || !seen.insert((level, node, condition)) {
            return Ok(None);
        }
        if level == self.space.components.len() {
            return Ok(Some(Vec::new()));
        } else if seen.len() > MOST_EDGES {
            return Err(too_intricate());
        }
        for (position, &(local, child)) in self.states.edges(level, node).iter().enumerate() {
            if position.is_multiple_of(BETWEEN_POLLS) {
                self.poll()?;
            }
            let rest = self.remainder(condition, level, local as usize);
            if let Some(mut state) = self.search(rest, (level + 1, child as usize), seen)? {
                state.push(local as usize);
                return Ok(Some(state));
            }
        }
        Ok(None)
    }
}

fn too_intricate() -> CompileError {
    CompileError::new(
        "the expression couples the components so tightly that splitting it needs more than 1 GB; \
         simplify it, or put the variables that it reads into fewer components",
    )
}
