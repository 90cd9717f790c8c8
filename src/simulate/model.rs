//! What the walkers on a network share, and the words for the faults that they meet.

use tuckov_solvers::dynamics::{Fault, Outline};

use super::outline::outline;
use super::program::{Program, throughputs};
use super::starts::Starts;
use crate::Error;
use crate::compile::{CompileError, check, faults};
use crate::network::{Command, Event, Expr, Network};

const NO_START: &str = "simulation finds no state that meets the initial condition; give the \
                        variables narrow bounds or initial values";

pub struct Model {
    pub network: Network,
    pub program: Program,
    pub starts: Starts,
    pub outline: Outline,
    file: String,
    measures: Vec<(String, Expr)>,
}

/// What a walker can meet.
#[derive(Clone, Copy)]
pub enum Flaw {
    /// A rate or an update is impossible.
    Event,
    /// So many immediate events fired, and time did not pass.
    Timeless(usize),
    /// The measure of this number has this value.
    Measure(usize, f64),
    NoStart,
}

impl Model {
    pub fn new(model: &crate::Model, measures: &[(String, Expr)]) -> Result<Self, Error> {
        let (network, file) = (model.network(), &model.file);
        let fault = |cause| Error::Model { file: file.clone(), cause };
        check::network(network).map_err(fault)?;
        for (name, expr) in measures {
            let fault = |cause| Error::Measure { name: name.clone(), cause };
            check::expression(network, expr, true).map_err(fault)?;
            let known = |it: &String| network.events().iter().any(|event| event.name == *it);
            if let Some(name) = throughputs(expr).iter().find(|it| !it.is_empty() && !known(it)) {
                return Err(fault(format!("no transition or action is named `{name}`")));
            }
        }
        let starts = Starts::new(network).ok_or_else(|| fault(CompileError::new(NO_START)))?;
        let exprs: Vec<Expr> = measures.iter().map(|(_, expr)| expr.clone()).collect();
        let program = Program::new(network, &exprs);
        let vanishes = program.immediate.iter().any(|&pool| program.initial.total(pool) != 0.0);
        let outline = outline(network, &exprs, starts.is_single() && !vanishes);
        let (network, file, measures) = (network.clone(), file.clone(), measures.to_vec());
        Ok(Self { network, program, starts, outline, file, measures })
    }

    /// Says what is wrong in a state, as the compiler would.
    #[cold]
    pub fn explain(&self, flaw: Flaw, state: &[i64]) -> Fault {
        let network = &self.network;
        let fires =
            |it: &Command| it.guard.evaluate(state) != 0.0 && it.rate.evaluate(state) != 0.0;
        let is_enabled = |it: &&Event| it.parts.iter().all(|part| part.iter().any(fires));
        let enabled = || network.events().iter().filter(is_enabled);
        let first = enabled().map(|event| event.priority).max().flatten();
        let mut events = enabled().filter(|event| event.priority == first);
        let shown = |event: &Event| {
            faults::relevant(network, &Expr::sum(event.commands().map(|it| &it.guard * &it.rate)))
        };
        let place =
            |expr: &Expr| faults::describe(network, state, &faults::relevant(network, expr));
        let cause = match flaw {
            Flaw::Measure(index, value) => {
                let ((name, expr), value) = (&self.measures[index], faults::number(value));
                let cause = format!("in the state {}, the expression is {value}", place(expr));
                return Box::new(Error::Measure { name: name.clone(), cause });
            }
            Flaw::NoStart => CompileError::new(NO_START),
            Flaw::Timeless(firings) => {
                let event = events.next();
                let (name, place) = (event.map_or("", |it| &it.name), place(&0.into()));
                CompileError::new(format!(
                    "in the state {place}, immediate transitions such as `{name}` have fired \
                     {firings} times, and time does not pass"
                ))
                .at(event.and_then(|event| event.commands().find_map(|it| it.location)))
            }
            Flaw::Event => {
                let found = events.find_map(|it| faults::diagnose(network, it, state, &shown(it)));
                let overflow = || format!("in the state {}, the rates overflow", place(&0.into()));
                found.unwrap_or_else(|| CompileError::new(overflow()))
            }
        };
        Box::new(Error::Model { file: self.file.clone(), cause })
    }
}
