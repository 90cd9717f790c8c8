//! Measures of continuous-time Markov chains that are far too large to list.
//!
#![doc = include_str!("../docs/library.md")]

mod analysis;
mod bounds;
#[doc(hidden)]
pub mod cli;
mod cluster;
pub mod compile;
mod error;
mod examples;
mod files;
pub mod formats;
mod logic;
mod lumping;
mod memory;
mod model;
pub mod network;
mod report;
mod saved;
mod simulate;

pub use analysis::{Analysis, Point, Study};
pub use error::Error;
pub use examples::Example;
pub use model::Model;
pub use report::{Derivative, Measure, Report};
/// The numerical methods, and the alternatives among their [`Settings`].
pub use tuckov_solvers as solvers;
pub use tuckov_solvers::{
    ErrorKind, Estimate, Interrupt, Lump, Method, Progress, Settings, Status, Vectors,
};
#[doc(hidden)]
pub use {analysis::ExportFormat, memory::limit as memory_limit};
