//! Events: what changes the state, when, and how fast.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tuckov_htd::Sparse;

use super::expr::{Expr, Var, View};

/// A position in a model's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Location {
    /// The line, from 1.
    pub line: usize,
    /// The character in the line, from 1.
    pub column: usize,
}

/// A guard, a rate and simultaneous updates. Every expression reads the state before the event.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Command {
    /// Where it is enabled.
    pub guard: Expr,
    /// Its rate, or its weight in an immediate event. Zero disables it.
    pub rate: Expr,
    /// The new values of variables.
    pub updates: Vec<(Var, Expr)>,
    /// Variables that go from `i` to `j` with the entry `(i, j)` as a factor of the rate.
    #[serde(with = "super::stored::matrices")]
    pub matrices: Vec<(Var, Arc<Sparse>)>,
    /// Where it stands in its file.
    pub location: Option<Location>,
}

impl Command {
    /// A command that is always enabled and changes nothing.
    pub fn new(rate: impl Into<Expr>) -> Self {
        let (updates, matrices) = (Vec::new(), Vec::new());
        Self { guard: true.into(), rate: rate.into(), updates, matrices, location: None }
    }

    /// Adds a condition to the guard.
    pub fn when(mut self, condition: impl Into<Expr>) -> Self {
        let always = matches!(self.guard.view(), View::Constant(1.0));
        self.guard = if always { condition.into() } else { self.guard & condition };
        self
    }

    /// Gives a variable a new value, in place of any earlier update of it.
    pub fn set(self, var: Var, value: impl Into<Expr>) -> Self {
        self.change(var, |_| value.into())
    }

    /// Needs `count` tokens in a place, and removes them.
    pub fn take(self, place: Var, count: impl Into<Expr>) -> Self {
        let count = count.into();
        self.when(place.ge(&count)).change(place, |value| value - count)
    }

    /// Adds `count` tokens to a place.
    pub fn put(self, place: Var, count: impl Into<Expr>) -> Self {
        self.change(place, |value| value + count)
    }

    /// Moves a variable by a square, non-negative matrix whose rows count its values from 0.
    pub fn matrix(mut self, var: Var, matrix: impl Into<Arc<Sparse>>) -> Self {
        self.matrices.push((var, matrix.into()));
        self
    }

    /// Says where it stands in its file.
    pub fn at(mut self, location: Location) -> Self {
        self.location = Some(location);
        self
    }

    fn change(mut self, var: Var, new: impl FnOnce(Expr) -> Expr) -> Self {
        match self.updates.iter().rposition(|update| update.0 == var) {
            Some(position) => self.updates[position].1 = new(self.updates[position].1.clone()),
            None => self.updates.push((var, new(var.into()))),
        }
        self
    }
}

/// A transition of a net, or an action of synchronized modules.
///
/// One enabled command of each part fires, all at once, at the product of their rates.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// The name for throughputs. It may be empty, and several events may share it.
    pub name: String,
    /// For each participant, the commands that it chooses from.
    pub parts: Vec<Vec<Command>>,
    /// The priority of an immediate event, where the highest wins; `None` for a timed one.
    pub priority: Option<u32>,
    /// In a Markov automaton, weights choose only among the immediate events of one alternative.
    /// Nothing chooses among alternatives, so the model is a chain only if that does not matter.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) alternative: Option<usize>,
}

impl Event {
    /// An event that occurs after an exponential delay.
    pub fn timed(name: impl Into<String>, command: Command) -> Self {
        Self::synchronized(name, vec![vec![command]])
    }

    /// An event that takes no time. The command's rate is its weight among the enabled
    /// immediate events of the highest priority.
    pub fn immediate(name: impl Into<String>, priority: u32, command: Command) -> Self {
        Self { priority: Some(priority), ..Self::timed(name, command) }
    }

    /// A timed event of several participants. Their combinations are never listed.
    pub fn synchronized(name: impl Into<String>, parts: Vec<Vec<Command>>) -> Self {
        Self { name: name.into(), parts, priority: None, alternative: None }
    }

    /// The commands of all its parts.
    pub fn commands(&self) -> impl Iterator<Item = &Command> {
        self.parts.iter().flatten()
    }
}
