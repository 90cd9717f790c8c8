//! What a caller decides about the components.

use super::digits::Counter;
use super::structure::gates::{Gate, gates};
use crate::network::Expr;

/// Choices that [`compile`](super::compile) would otherwise make.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CompileOptions {
    pub(super) partition: Option<Vec<Vec<String>>>,
    pub(super) order: Option<Vec<String>>,
    pub(super) crowd: Option<Crowd>,
    pub(super) may_list: bool,
    pub(super) keeps_graphs: bool,
    pub(super) gates: Vec<Gate>,
    pub(super) counters: Vec<Counter>,
}

/// Components with a variable from position `first` on stay whole, and may have `most` states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Crowd {
    pub first: usize,
    pub most: usize,
}

impl CompileOptions {
    /// Leaves every choice open.
    pub fn new() -> Self {
        Self::default()
    }

    /// Groups the variables of these names into components, in place of the model's own groups.
    /// The name of one of the model's components stands for its variables. Variables that are
    /// left out keep their groups, and immediate events may still join components.
    pub fn partition(self, groups: Vec<Vec<String>>) -> Self {
        Self { partition: Some(groups), ..self }
    }

    /// Orders the components, each of which must be named once.
    pub fn order(self, components: Vec<String>) -> Self {
        Self { order: Some(components), ..self }
    }

    /// Says whether a large model of few states may become one component, as suits full vectors.
    pub(crate) fn listing(self, may_list: bool) -> Self {
        Self { may_list, ..self }
    }

    /// Says whether the generator may hold events as graphs, which suits only the sweep.
    pub(crate) fn keeping_graphs(self, keeps_graphs: bool) -> Self {
        Self { keeps_graphs, ..self }
    }

    /// Asks for these counters as digits, which suits only the sweep in the long run.
    pub(crate) fn in_digits(self, counters: Vec<Counter>) -> Self {
        Self { counters, ..self }
    }

    /// Says what will be asked of the model, so that the order of the components can suit it.
    pub(crate) fn measuring<'a>(self, exprs: impl IntoIterator<Item = &'a Expr>) -> Self {
        Self { gates: gates(exprs), ..self }
    }

    /// Says that the variables from position `first` on count units. Their components are not
    /// split, and compiling fails if one has more than `most` local states.
    pub(crate) fn counting(self, first: usize, most: usize) -> Self {
        Self { crowd: Some(Crowd { first, most }), ..self }
    }
}
