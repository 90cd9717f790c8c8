//! A Markov chain as the engines see it: its generator, sets of its states, and functions and
//! distributions on them.

mod diagram;
mod distribution;
pub mod dynamics;
mod expectation;
pub(crate) mod extremes;
mod function;
mod generator;
pub(crate) mod layout;
mod listing;
pub mod lumping;
pub(crate) mod on_tree;
mod parameter;
pub mod sets;
mod source;
mod table;

pub use diagram::EventDiagram;
pub use distribution::Distribution;
pub use expectation::Expectations;
pub use function::{FunctionEdge, StateFunction};
pub use generator::{Generator, InvalidGenerator};
pub(crate) use layout::Layout;
pub use listing::Listing;
pub use parameter::Parameter;
pub(crate) use source::Source;
pub(crate) use table::Table;
