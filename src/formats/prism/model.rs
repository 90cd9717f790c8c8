//! A PRISM model as written.

use crate::formats::definitions::Definition;
use crate::formats::syntax::{Node, Span};

/// Whether PRISM has a function of this name.
pub(super) fn is_function(name: &str) -> bool {
    ["min", "max", "pow", "floor", "ceil", "round", "mod", "log"].contains(&name)
}

#[derive(Default)]
pub(super) struct Model<'a> {
    pub definitions: Vec<Definition>,
    pub globals: Vec<Declaration<'a>>,
    pub modules: Vec<(Span<'a>, Module<'a>)>,
    pub labels: Vec<(Span<'a>, Node)>,
    pub rewards: Vec<RewardBlock<'a>>,
    pub initial: Option<Node>,
    pub systems: Vec<System<'a>>,
}

pub(super) enum Module<'a> {
    Written(Body<'a>),
    /// A copy of another module, with pairs of an old and a new name.
    Renamed(Span<'a>, Vec<(Span<'a>, Span<'a>)>),
}

#[derive(Default)]
pub(super) struct Body<'a> {
    pub variables: Vec<Declaration<'a>>,
    pub commands: Vec<GuardedCommand<'a>>,
}

pub(super) struct Declaration<'a> {
    pub name: Span<'a>,
    pub domain: Domain,
    pub initial: Option<Node>,
}

pub(super) enum Domain {
    Bool,
    Int,
    Range(Node, Node),
}

pub(super) struct GuardedCommand<'a> {
    pub at: usize,
    /// Empty if there is none.
    pub action: &'a str,
    pub guard: Node,
    pub branches: Vec<Branch<'a>>,
}

pub(super) struct Branch<'a> {
    pub rate: Node,
    pub updates: Vec<(Span<'a>, Node)>,
}

pub(super) struct RewardBlock<'a> {
    pub at: usize,
    pub name: Option<&'a str>,
    pub items: Vec<RewardItem<'a>>,
}

pub(super) struct RewardItem<'a> {
    /// Absent for a state reward, and empty for the commands without an action.
    pub action: Option<Span<'a>>,
    pub guard: Node,
    pub value: Node,
}

/// A `system` block.
pub(super) struct System<'a> {
    pub name: Option<&'a str>,
    pub at: usize,
    /// Its expression of the process algebra, in postfix order.
    pub steps: Vec<Step<'a>>,
}

pub(super) enum Step<'a> {
    Module(Span<'a>),
    /// Another, named block.
    Reference(Span<'a>),
    /// Runs two operands in parallel, synchronizing on the listed actions, or else on common ones.
    Parallel(Option<Vec<Span<'a>>>),
    /// Gives actions new names. The empty name hides an action.
    Rename(Vec<(Span<'a>, &'a str)>),
}
