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
mod compiled;
mod component;
mod compose;
mod derivative;
pub(crate) mod digits;
mod error;
mod explore;
pub(crate) mod faults;
mod measure;
mod options;
mod plan;
mod space;
mod structure;

use tuckov_solvers::Monitor;
use tuckov_solvers::sets::saturation::with_stack;

pub use self::compiled::Compiled;
pub use self::component::Component;
use self::compose::{Composed, compose};
use self::error::Cause;
pub use self::error::CompileError;
use self::explore::Budget;
pub(crate) use self::explore::MOST_LOCAL_STATES;
pub use self::options::CompileOptions;
use self::options::Crowd;
use self::plan::Plan;
use self::structure::{Grouping, Structure, counters};
pub(crate) use self::structure::{Groups, increment};
use crate::network::Network;

/// Chooses and orders the components, finds the reachable states, and builds the generator.
/// The result depends only on the network and the options.
pub fn compile(
    network: &Network,
    options: &CompileOptions,
    monitor: &Monitor,
) -> Result<Compiled, CompileError> {
    if !options.counters.is_empty() {
        check::network(network, monitor)?;
        match digits::compile(network, options, monitor) {
            Ok(Some(compiled)) => return Ok(compiled),
            Err(error) if error.ends_the_run() => return Err(error),
            // A fault of the model is told in terms of its own variables.
            _ => {}
        }
    }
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
    let crowd = Some(Crowd { first: 0, most: most_local_states });
    let budget =
        Budget { crowd, bytes: Some(BYTES.0 + BYTES.1 * most_local_states), ..Budget::default() };
    planned(network, &CompileOptions::new(), monitor, |plan| {
        let layout = plan.layout(Grouping::Declared)?;
        let components = layout.len();
        match (Plan { budget, ..plan }).settle(layout, true) {
            Err(error)
                if matches!(error.cause(), Cause::Model | Cause::Unbounded)
                    || error.ends_the_run() =>
            {
                Err(error)
            }
            result => Ok(result.map_err(|_| components)),
        }
    })
}

fn planned<T: Send>(
    given: &Network,
    options: &CompileOptions,
    monitor: &Monitor,
    run: impl Fn(Plan) -> Result<T, CompileError> + Sync,
) -> Result<T, CompileError> {
    monitor.check()?;
    let depth = check::network(given, monitor)? + given.variables().len();
    let own = (given, &Structure::new(given, monitor)?);
    let plan = Plan {
        given,
        firings: &[],
        source: own,
        outline: own,
        network: own.0,
        structure: own.1,
        sums: &[],
        options,
        monitor,
        depth,
        budget: Budget { crowd: options.crowd, ..Budget::default() },
    };
    let counting = |plan: Plan| {
        with_stack(plan.depth, || match counters::add(plan.network, None, monitor)? {
            Some(counted) => run(plan.counting(&counted)),
            None => run(plan),
        })?
    };
    if let Some(Composed { network, outline, firings }) =
        &with_stack(depth, || compose(given, own.1, plan.large_clusters()?, monitor))??
        && let Ok(deeper) = check::network(network, monitor)
    {
        let depth = depth + deeper + firings.iter().flat_map(|it| it.event.commands()).count();
        let structure = &Structure::new(network, monitor)?;
        let (source, outline) = ((network, structure), (outline, own.1));
        match counting(Plan { firings, source, outline, network, structure, depth, ..plan }) {
            Err(error) if error.is_too_large() => {}
            result => return result,
        }
    }
    counting(plan)
}
