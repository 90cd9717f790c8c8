//! The network language and the compiler, against a state-by-state interpreter and closed forms.

mod components;
mod derivatives;
mod exported;
mod faults;
mod graphs;
mod immediates;
mod index;
mod interpreter;
mod random;
mod scale;

use tuckov::compile::{CompileError, CompileOptions, Compiled, compile};
use tuckov::network::{Network, Var, Variable};
use tuckov_solvers::{Limits, Monitor};

fn monitor() -> Monitor {
    Monitor::new(Limits::default())
}

fn try_compile(network: &Network) -> Result<Compiled, CompileError> {
    compile(network, &CompileOptions::new(), &monitor())
}

/// Compiles with a partition, under which the estimate of a component's size is not checked.
fn try_partitioned(network: &Network) -> Result<Compiled, CompileError> {
    compile(network, &CompileOptions::new().partition(Vec::new()), &monitor())
}

fn compiled(network: &Network) -> Compiled {
    try_compile(network).unwrap()
}

/// Variables from 0 to `top`, each a component of its own.
fn counters(network: &mut Network, count: usize, top: i64) -> Vec<Var> {
    let variable = |i| Variable::int(format!("x{i}")).range(0, top).component(format!("c{i}"));
    (0..count).map(|i| network.add_variable(variable(i))).collect()
}
