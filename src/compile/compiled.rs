//! The result of compiling.

use tuckov_solvers::{Generator, StateFunction, StateSet};

use super::component::Component;
use super::compose::Firings;
use super::digits::Digits;
use super::explore::Throughputs;
use super::space::Space;
use super::structure::counters::Sums;
use super::structure::{Bounds, Group, Layout};
use crate::network::Network;

/// A model as a generator, and the means to turn expressions into functions and sets of states.
#[derive(Clone, Debug)]
pub struct Compiled {
    pub(super) network: Network,
    /// The model as it was given, if it was rewritten.
    pub(super) source: Option<Network>,
    pub(super) firings: Vec<Firings>,
    pub(super) sums: Sums,
    pub(super) digits: Vec<Digits>,
    pub(super) space: Space,
    pub(super) generator: Generator,
    pub(super) initial: StateFunction,
    pub(super) initial_states: StateSet,
    pub(super) throughputs: Throughputs,
    pub(super) bounds: Bounds,
    /// How deep the recursion over components and events may go.
    pub(super) depth: usize,
}

impl Compiled {
    pub(super) fn layout(&self) -> Layout {
        let group =
            |c: &Component| Group { name: c.name().to_owned(), variables: c.variables().to_vec() };
        self.components().iter().map(group).collect()
    }

    /// The model as it was given.
    pub fn source(&self) -> &Network {
        self.source.as_ref().unwrap_or(&self.network)
    }

    /// The model that was compiled. After its own variables it may have counters for sums, and
    /// its timed events may have taken over the work of immediate ones.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The generator on the reachable states. Its mode `h` is component `h`.
    pub fn generator(&self) -> &Generator {
        &self.generator
    }

    /// The reachable states in which time passes.
    pub fn states(&self) -> &StateSet {
        &self.space.states
    }

    /// The components, in the order of the generator's modes.
    pub fn components(&self) -> &[Component] {
        &self.space.components
    }

    /// The initial distribution.
    pub fn initial(&self) -> &StateFunction {
        &self.initial
    }

    /// The states of positive initial probability.
    pub fn initial_states(&self) -> &StateSet {
        &self.initial_states
    }

    /// The local states of the reachable state in which the model's variable `i` is `values[i]`.
    pub fn locate(&self, values: &[i64]) -> Option<Vec<usize>> {
        let (mut state, mut node, values) = (Vec::new(), 0, self.split_counters(values));
        let given = self.network.variables().len() - self.sums.len();
        for (level, component) in self.components().iter().enumerate() {
            let own = component.variables().iter().map(|var| values.get(var.index()).copied());
            let local = match component.variables()[0].index() < given {
                true => component.find(&own.collect::<Option<Vec<_>>>()?)?,
                // A counter follows the variables that determine it.
                false => self.states().edges(level, node)[0].0 as usize,
            };
            node = self.states().child(level, node, local)?;
            state.push(local);
        }
        Some(state)
    }

    /// The value of each variable in the state with these local states.
    pub fn values(&self, state: &[usize]) -> Vec<i64> {
        let mut values = self.space.values(state);
        self.join_digits(&mut values);
        values.truncate(self.source().variables().len());
        values
    }
}
