//! `tuckov._native`: what the Python package needs of the library, without any convenience.
//!
//! `python/tuckov/_native.pyi` has the signatures as Python sees them.

mod builder;
mod errors;
mod htd;
mod model;
mod options;
mod question;
mod report;
mod worker;

use std::ffi::OsString;
use std::process::ExitCode;

use pyo3::prelude::*;

/// The command needs it to keep its limits. In other calls it only turns an abort into a message.
#[global_allocator]
static ALLOCATOR: tuckov::cli::Allocator = tuckov::cli::Allocator;

/// Runs the command line, and gives its exit status.
#[pyfunction]
fn command(py: Python, launcher: Vec<OsString>, arguments: Vec<OsString>) -> u8 {
    let code = py.detach(|| tuckov::cli::main_hosted(launcher, arguments));
    (0..=u8::MAX).find(|&number| ExitCode::from(number) == code).unwrap_or(1)
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        command,
        htd::{Operator, Vector, balanced_tree, linear_tree, read_tree},
        model::{Model, example, examples, read_text},
        question::study,
        report::Report,
        worker::busy,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
