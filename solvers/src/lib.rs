//! Numerical methods for Markov chains whose generator is a sum of Kronecker products.
//!
//! A [`Generator`] is a list of events on a [`StateSet`]. Measures and start distributions are
//! [`StateFunction`]s. Each question is one function: [`steady()`], [`transient()`], [`mttf()`],
//! [`probability`] or [`sensitivity()`]. It takes [`Settings`], whose defaults suit every model, and
//! a [`Monitor`] with the [`Limits`]. Only [`Status::Converged`] vouches for its values.
//!
//! Items that this documentation hides serve the crate `tuckov`, and may change.

mod analyses;
mod chain;
mod choices;
mod control;
mod defaults;
mod driver;
mod engines;
mod halt;
mod numerics;
mod question;
mod settings;
#[doc(hidden)]
pub mod team;
mod turns;

pub use analyses::mttf::{Failure, mttf};
pub use analyses::path::{Path, probability};
pub use analyses::sensitivity::{Sensitivity, sensitivity};
pub use analyses::steady::steady;
pub use analyses::transient::{Course, Courses, distribution_at, transient};
pub(crate) use chain::Source;
pub use chain::sets::{self, StateSet};
pub use chain::{
    Distribution, FunctionEdge, Generator, InvalidGenerator, Parameter, StateFunction, lumping,
};
pub use choices::{
    Cycle, GeneratorForm, InnerSolver, Lump, Method, Preconditioner, Reciprocal, Start, Stop,
    TruncationRule, UnknownChoice, Vectors,
};
pub use control::{ErrorKind, Estimate, Interrupt, Limits, Monitor, Progress, Status, Tolerance};
pub use driver::{Plan, Solution, plan};
pub(crate) use halt::Halt;
pub use settings::{Settings, SolveError};
#[doc(hidden)]
pub use {
    chain::EventDiagram, chain::dynamics, chain::extremes::upper_bound, driver::race,
    engines::simulation,
};

#[doc(hidden)]
pub mod properties {
    pub use crate::analyses::each_state::{Quantity, each_state};
    pub use crate::analyses::path::probabilities;
    pub use crate::chain::Listing;
}

#[doc(hidden)]
pub mod compact {
    pub use crate::chain::Expectations;
}
