//! Why a model or a measure does not compile.

use tuckov_solvers::Status;

use crate::network::{Event, Location};

/// A fault of the model, a stated limit that it passes, or a stop that was asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", location.map_or(String::new(), |at| format!("line {}: ", at.line)))]
pub struct CompileError {
    message: String,
    location: Option<Location>,
    cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    Model,
    /// Larger components may help the event at this position.
    TooManyTerms(usize),
    /// Smaller components may help.
    TooManyLocalStates,
    /// A bound on a variable may help.
    Unbounded,
    Stopped(Status),
}

impl CompileError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), location: None, cause: Cause::Model }
    }

    pub(crate) fn at(self, location: Option<Location>) -> Self {
        Self { location, ..self }
    }

    pub(super) fn because(self, cause: Cause) -> Self {
        Self { cause, ..self }
    }

    pub(super) fn cause(&self) -> Cause {
        self.cause
    }

    /// Whether the model is sound, but its Kronecker form is out of reach.
    pub(crate) fn is_too_large(&self) -> bool {
        matches!(self.cause, Cause::TooManyTerms(_) | Cause::TooManyLocalStates)
    }

    pub(crate) fn is_unbounded(&self) -> bool {
        self.cause == Cause::Unbounded
    }

    /// Whether it would also stop any other way of compiling the model.
    pub(crate) fn ends_the_run(&self) -> bool {
        self.status().is_some_and(|status| status != Status::MemoryLimit)
    }

    /// What is wrong, without the line.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The place in the model's file, if there is one.
    pub fn location(&self) -> Option<Location> {
        self.location
    }

    /// The interrupt or the limit of time or memory that stopped the work; `None` for bad input.
    pub fn status(&self) -> Option<Status> {
        match self.cause {
            Cause::Stopped(status) => Some(status),
            _ => None,
        }
    }
}

impl From<Status> for CompileError {
    fn from(status: Status) -> Self {
        let why = match status {
            Status::TimeLimit => "the time limit was reached",
            Status::MemoryLimit => "the memory limit was reached",
            _ => "interrupted",
        };
        Self::new(format!("{why} while the states were explored")).because(Cause::Stopped(status))
    }
}

/// How messages name an event.
pub(super) fn title(event: &Event) -> String {
    if event.name.is_empty() { "a command".to_owned() } else { format!("`{}`", event.name) }
}

/// Where an event's first command stands.
pub(super) fn location(event: &Event) -> Option<Location> {
    event.commands().find_map(|command| command.location)
}
