//! Sets of states as multi-valued decision diagrams (MDDs).

mod blocks;
mod classes;
#[doc(hidden)]
pub mod forest;
mod kronecker;
#[doc(hidden)]
pub mod saturation;
mod state_set;

pub use classes::ClosedClasses;
pub use state_set::{InvalidSet, StateSet};
