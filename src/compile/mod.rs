//! Turns a [`Network`] into a Kronecker generator on its reachable states, without listing them.
//!
//! ```
//! use tuckov::compile::{CompileOptions, compile};
//! use tuckov::network::{Command, Network, Variable};
//! use tuckov_solvers::{Limits, Monitor};
//!
//! let mut network = Network::new("units");
//! for unit in 0..100 {
//!     let up = Variable::bool(format!("up{unit}")).init(true).component(format!("unit{unit}"));
//!     let up = network.add_variable(up);
//!     network.add_timed("fail", Command::new(0.01).when(up).set(up, false));
//!     network.add_timed("repair", Command::new(1.0).when(!up).set(up, true));
//! }
//! let model = compile(&network, &CompileOptions::new(), &Monitor::new(Limits::default()))?;
//! assert_eq!(model.states().count().bits(), 101);
//! # Ok::<(), tuckov::compile::CompileError>(())
//! ```

mod algebra;
pub(crate) mod check;
mod derivative;
mod error;
mod explore;
pub(crate) mod faults;
mod measure;
mod plan;
mod space;
mod structure;

use tuckov_solvers::sets::saturation::with_stack;
use tuckov_solvers::{Generator, Monitor, StateFunction, StateSet};

pub use self::error::CompileError;
use self::explore::Throughputs;
use self::plan::Plan;
pub use self::space::Component;
use self::space::Space;
use self::structure::{Bounds, Group, Layout, Structure, counters};
use crate::network::Network;

/// Choices that [`compile`] would otherwise make.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CompileOptions {
    partition: Option<Vec<Vec<String>>>,
    order: Option<Vec<String>>,
    crowd: Option<Crowd>,
}

/// The most local states of a component of several variables.
pub(crate) const MOST_LOCAL_STATES: usize = 4_000_000;

/// Components with a variable from position `first` on stay whole, and may have `most` states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Crowd {
    first: usize,
    most: usize,
}

impl CompileOptions {
    /// Leaves every choice open.
    pub fn new() -> Self {
        Self::default()
    }

    /// Groups the variables of these names into components, in place of the model's own groups.
    /// The name of one of the model's components stands for its variables. Variables that are
    /// left out keep their groups, and immediate events may still join components.
    pub fn partition(self, groups: Vec<Vec<String>>) -> Self {
        Self { partition: Some(groups), ..self }
    }

    /// Orders the components, each of which must be named once.
    pub fn order(self, components: Vec<String>) -> Self {
        Self { order: Some(components), ..self }
    }

    /// Says that the variables from position `first` on count units. Their components are not
    /// split, and compiling fails if one has more than `most` local states.
    pub(crate) fn counting(self, first: usize, most: usize) -> Self {
        Self { crowd: Some(Crowd { first, most }), ..self }
    }
}

/// A model as a generator, and the means to turn expressions into functions and sets of states.
#[derive(Clone, Debug)]
pub struct Compiled {
    network: Network,
    /// The model as it was given, if counters were added.
    source: Option<Network>,
    space: Space,
    generator: Generator,
    initial: StateFunction,
    initial_states: StateSet,
    throughputs: Throughputs,
    bounds: Bounds,
    /// How deep the recursion over components and events may go.
    depth: usize,
}

/// Chooses and orders the components, finds the reachable states, and builds the generator.
/// The result depends only on the network and the options.
pub fn compile(
    network: &Network,
    options: &CompileOptions,
    monitor: &Monitor,
) -> Result<Compiled, CompileError> {
    planned(network, options, monitor, |plan| plan.run())
}

/// What a model with few states in each component compiles to within little memory. For any
/// other, `Err` has the number of its components before any are joined.
pub(crate) fn compile_if_cheap(
    network: &Network,
    most_local_states: usize,
    monitor: &Monitor,
) -> Result<Result<Compiled, usize>, CompileError> {
    /// The bytes that the exploration may take, and more for each local state that it may have.
    const BYTES: (usize, usize) = (16 << 20, 512);
    let mut limits = monitor.limits().clone();
    let bytes = BYTES.0 + BYTES.1 * most_local_states;
    limits.memory = Some(limits.memory.map_or(bytes, |limit| limit.min(bytes)));
    limits.time = limits.time.map(|time| time.saturating_sub(monitor.elapsed()));
    let (options, monitor) = (CompileOptions::new(), Monitor::new(limits));
    planned(network, &options, &monitor, |plan| plan.run_if_cheap(most_local_states))
}

fn planned<T: Send>(
    network: &Network,
    options: &CompileOptions,
    monitor: &Monitor,
    run: impl FnOnce(Plan) -> Result<T, CompileError> + Send,
) -> Result<T, CompileError> {
    monitor.check()?;
    let depth = check::network(network)? + network.variables().len();
    with_stack(depth, || {
        let counted = counters::add(network);
        let (source, network) = (network, counted.as_ref().unwrap_or(network));
        let (structure, crowd) = (Structure::new(network), options.crowd);
        run(Plan { source, network, options, monitor, structure, depth, crowd })
    })
}

/// Finds the faults of a network that need no state.
pub(crate) fn check(network: &Network) -> Result<(), CompileError> {
    check::network(network).map(drop)
}

impl Compiled {
    fn layout(&self) -> Layout {
        let group =
            |c: &Component| Group { name: c.name().to_owned(), variables: c.variables().to_vec() };
        self.components().iter().map(group).collect()
    }

    /// The model as it was given.
    pub fn source(&self) -> &Network {
        self.source.as_ref().unwrap_or(&self.network)
    }

    /// The model that was compiled. After its own variables it may have counters for long sums.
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
        let (mut state, mut node) = (Vec::new(), 0);
        for (level, component) in self.components().iter().enumerate() {
            let own = component.variables().iter().map(|var| values.get(var.index()).copied());
            let local = match component.variables()[0].index() < self.source().variables().len() {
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
        values.truncate(self.source().variables().len());
        values
    }
}
