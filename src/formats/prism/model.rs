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
    /// The `system` blocks, with their names.
    pub systems: Vec<(Option<Span<'a>>, Process<'a>)>,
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

/// The process algebra of a `system` block.
pub(super) enum Process<'a> {
    Module(Span<'a>),
    /// Another, named block.
    Reference(Span<'a>),
    /// Steps applied from left to right.
    Steps(Box<Process<'a>>, Vec<Step<'a>>),
}

impl Process<'_> {
    pub fn at(&self) -> usize {
        match self {
            Self::Module(name) | Self::Reference(name) => name.at,
            Self::Steps(first, _) => first.at(),
        }
    }
}

pub(super) enum Step<'a> {
    /// Runs in parallel, synchronizing on the listed actions, or else on all common ones.
    Parallel(Option<Vec<Span<'a>>>, Process<'a>),
    Hide(Vec<Span<'a>>),
    Rename(Vec<(Span<'a>, Span<'a>)>),
}
