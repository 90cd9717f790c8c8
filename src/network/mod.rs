//! The one model language: integer variables, and events with a guard, a rate and updates.
//!
//! ```
//! use tuckov::network::{Command, Network, Variable};
//!
//! let mut network = Network::new("queue");
//! let arrival = network.add_parameter("arrival", 0.8);
//! let jobs = network.add_variable(Variable::int("jobs").range(0, 10));
//! network.add_timed("arrive", Command::new(arrival).when(jobs.lt(10)).put(jobs, 1));
//! network.add_timed("serve", Command::new(0.5 * jobs.min(2)).take(jobs, 1));
//! network.add_label("full", jobs.equals(10));
//! ```

mod derivative;
mod event;
mod expr;
mod integers;
mod model;
mod op;
mod stored;
mod sugar;

pub use event::{Command, Event, Location};
pub(crate) use expr::Memo;
pub use expr::{Expr, Var, View};
pub use model::{Network, Reward, Variable};
pub use op::{Op, Type, TypeError};
