//! A [`Network`](crate::network::Network) as the moves from one state, for simulation.
//!
//! `lower` and `program` turn the network into a `circuit`, which follows each change of a
//! variable to the rates that depend on it, and a `walker` takes one path through the states.

mod choices;
mod circuit;
mod lower;
mod model;
mod outline;
mod program;
mod starts;
mod walker;

use std::sync::Arc;

use tuckov_solvers::dynamics::{Dynamics, Fault, Outline, Walker};

pub(crate) use self::starts::initial_range;
use crate::network::Expr;
use crate::{Error, Model};

struct Shared(Arc<model::Model>);

impl Dynamics for Shared {
    fn walker(&self, seed: u64) -> Result<Box<dyn Walker>, Fault> {
        Ok(Box::new(walker::Path::new(self.0.clone(), seed)?))
    }

    fn outline(&self) -> &Outline {
        &self.0.outline
    }
}

/// The chain of a model, with these measures. Their names are for errors.
pub(crate) fn dynamics(
    model: &Model,
    measures: &[(String, Expr)],
) -> Result<Arc<dyn Dynamics>, Error> {
    if model.network().has_open_choices() {
        let cause = "simulation cannot tell whether the choices of a Markov automaton matter";
        return Err(Error::usage(cause));
    }
    Ok(Arc::new(Shared(Arc::new(model::Model::new(model, measures)?))))
}

/// The error that a walker of [`dynamics`] has met.
pub(crate) fn error(fault: Fault) -> Error {
    fault.downcast().map_or_else(|other| Error::usage(other.to_string()), |error| *error)
}
