//! Where a chain starts.

use std::sync::Arc;

use tuckov_htd::{DimensionTree, Htd};

use crate::chain::Layout;
use crate::{Distribution, FunctionEdge, StateFunction, StateSet};

/// The mass in each state at the start. What lies outside a chain's states does not count.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Function(&'a StateFunction),
    /// What an earlier solve has left, on the kind of vectors that the next one takes.
    Vector(&'a Distribution),
}

impl<'a> From<&'a StateFunction> for Source<'a> {
    fn from(function: &'a StateFunction) -> Self {
        Self::Function(function)
    }
}

impl Source<'_> {
    /// The mass at the states of a layout.
    pub(crate) fn values(self, layout: &Layout) -> Vec<f64> {
        match self {
            Self::Function(function) => layout.values(function),
            Self::Vector(Distribution::Full { states, values }) => {
                layout.gather(&Layout::new(states), values)
            }
            Self::Vector(Distribution::Htd(vector)) => {
                layout.states().iter().map(|state| vector.entry(&state).value()).collect()
            }
        }
    }

    /// The mass on the product space. A vector must be compact and on this tree.
    pub(crate) fn to_htd(
        self,
        tree: &Arc<DimensionTree>,
        sizes: &[usize],
    ) -> Result<Htd, tuckov_htd::Error> {
        match self {
            Self::Function(function) => function.to_htd(tree, sizes),
            Self::Vector(Distribution::Htd(vector)) if vector.tree() == tree => Ok(vector.clone()),
            Self::Vector(_) => Err(tuckov_htd::Error::Tree("the start is on another tree".into())),
        }
    }

    /// The sum over a set of the mass times a function.
    pub(crate) fn mean(self, function: &StateFunction, set: &StateSet) -> f64 {
        match self {
            Self::Function(mass) => mass.product(function, set.sizes()).sum_over(set),
            Self::Vector(vector) => vector.expectation(&function.restricted(set)),
        }
    }

    /// The mass in a set.
    pub(crate) fn mass(self, set: &StateSet) -> f64 {
        if set.is_empty() {
            return 0.0;
        }
        self.mean(&StateFunction::constant(set.sizes(), 1.0), set)
    }

    /// The states of a set that may have mass.
    pub(crate) fn support(self, set: &StateSet) -> StateSet {
        let Self::Function(function) = self else { return set.clone() };
        let (sizes, span) = (set.sizes(), function.span());
        let step = |level: usize, nodes: &Vec<usize>, edges: &mut Vec<(u32, Vec<usize>)>| {
            for local in 0..sizes[level] {
                let mut next = nodes.clone();
                if span.contains(&level) {
                    let open = |edge: &&FunctionEdge| {
                        edge.weights[local] != 0.0
                            && nodes.binary_search(&edge.from).is_ok()
                            && (level + 1 < span.end || edge.to == 0)
                    };
                    next = function.layer(level).iter().filter(open).map(|edge| edge.to).collect();
                    next.sort_unstable();
                    next.dedup();
                }
                edges.extend((!next.is_empty()).then_some((local as u32, next)));
            }
            Ok::<_, std::convert::Infallible>(())
        };
        let Ok(support) = StateSet::from_automaton(sizes, vec![0], step);
        support.intersection(set)
    }
}
