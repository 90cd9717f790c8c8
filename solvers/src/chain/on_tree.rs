//! A function of the state, arranged on a dimension tree.
//!
//! Below a node, a layered graph has one partial function for each pair of its nodes at the two
//! ends of the subtree's range. Pairs with equal partial functions share one basis vector.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tuckov_htd::{Coupling, DimensionTree, Error, Htd, NodeKind, Sparse, TreeOperator};

use crate::StateFunction;

/// The most paths through a branch. Ranks far beyond use come before it.
const MOST_PATHS: usize = 1 << 24;

/// The partial functions of one node.
#[derive(Default)]
pub(crate) struct Part {
    /// `(from, to, partial function)`, sorted.
    pairs: Vec<(usize, usize, usize)>,
    /// The number of partial functions.
    pub rank: usize,
    /// At a leaf, their values.
    pub values: Vec<Vec<f64>>,
    /// At a branch, how they consist of the children's.
    pub couplings: Vec<Coupling>,
}

impl Part {
    /// The part of a node outside the span: the constant one.
    pub fn constant() -> Self {
        let couplings = vec![Coupling { left: 0, right: 0, parent: 0, coefficient: 1.0 }];
        Self { pairs: vec![(0, 0, 0)], rank: 1, values: Vec::new(), couplings }
    }

    pub fn leaf(function: &StateFunction, component: usize, size: usize) -> Self {
        let span = function.span();
        if !span.contains(&component) {
            return Self { values: vec![vec![1.0; size]], ..Self::constant() };
        }
        let is_on_a_path = |from, to| {
            (component > span.start || from == 0) && (component + 1 < span.end || to == 0)
        };
        let mut edges: Vec<_> = function
            .layer(component)
            .iter()
            .filter(|edge| is_on_a_path(edge.from, edge.to))
            .collect();
        edges.sort_by_key(|edge| (edge.from, edge.to));
        let (mut part, mut known) = (Self::default(), FxHashMap::default());
        for run in edges.chunk_by(|a, b| (a.from, a.to) == (b.from, b.to)) {
            let values: Vec<f64> =
                (0..size).map(|s| run.iter().map(|edge| edge.weights[s]).sum()).collect();
            let bits: Vec<u64> = values.iter().map(|value| value.to_bits()).collect();
            let number = *known.entry(bits).or_insert(part.values.len());
            if number == part.values.len() {
                part.values.push(values);
            }
            part.pairs.push((run[0].from, run[0].to, number));
        }
        if part.values.is_empty() {
            part.values.push(vec![0.0; size]);
        }
        Self { rank: part.values.len(), ..part }
    }

    /// The pairs that start at a node of the graph.
    fn leaving(&self, from: usize) -> &[(usize, usize, usize)] {
        let rest = &self.pairs[self.pairs.partition_point(|pair| pair.0 < from)..];
        &rest[..rest.partition_point(|pair| pair.0 == from)]
    }

    fn paths(&self, right: &Self) -> usize {
        self.pairs.iter().map(|&(_, middle, _)| right.leaving(middle).len()).sum()
    }

    pub fn branch(left: &Self, right: &Self) -> Self {
        let (mut part, mut known) = (Self::default(), FxHashMap::default());
        for starts in left.pairs.chunk_by(|a, b| a.0 == b.0) {
            let mut paths = Vec::new();
            for &(_, middle, first) in starts {
                let onward = right.leaving(middle).iter();
                paths.extend(onward.map(|&(_, to, second)| (to, first, second)));
            }
            paths.sort_unstable();
            for run in paths.chunk_by(|a, b| a.0 == b.0) {
                let summands: Vec<_> = run.iter().map(|&(_, left, right)| (left, right)).collect();
                let parent = *known.entry(summands).or_insert(part.rank);
                if parent == part.rank {
                    part.rank += 1;
                    let coupling =
                        |&(_, left, right)| Coupling { left, right, parent, coefficient: 1.0 };
                    part.couplings.extend(run.iter().map(coupling));
                }
                part.pairs.push((starts[0].0, run[0].0, parent));
            }
        }
        Self { rank: part.rank.max(1), ..part }
    }
}

/// Fails unless the leaves are the components in order.
pub(crate) fn check_order(tree: &DimensionTree, sizes: &[usize]) -> Result<(), Error> {
    if tree.leaf_order().iter().copied().eq(0..sizes.len()) {
        Ok(())
    } else {
        Err(Error::Tree("the leaves must be the components, in order".into()))
    }
}

impl StateFunction {
    /// The diagonal operator that multiplies by this function, exactly, on a tree whose leaves are
    /// the components in order.
    #[doc(hidden)]
    pub fn to_operator(
        &self,
        tree: &Arc<DimensionTree>,
        sizes: &[usize],
    ) -> Result<TreeOperator, Error> {
        check_order(tree, sizes)?;
        let mut parts: Vec<Part> = Vec::with_capacity(tree.nodes().len());
        for &kind in tree.nodes() {
            parts.push(match kind {
                NodeKind::Leaf(component) => Part::leaf(self, component, sizes[component]),
                NodeKind::Branch(left, right) if parts[left].paths(&parts[right]) > MOST_PATHS => {
                    return Err(Error::TooLarge {
                        what: "a function on the tree",
                        limit: MOST_PATHS,
                    });
                }
                NodeKind::Branch(left, right) => Part::branch(&parts[left], &parts[right]),
            });
        }
        Ok(TreeOperator::from_nodes(
            Arc::clone(tree),
            |mode| {
                parts[tree.leaf(mode)]
                    .values
                    .iter()
                    .map(|values| Sparse::diagonal(values))
                    .collect()
            },
            |node| (parts[node].rank, parts[node].couplings.clone()),
        ))
    }

    /// The vector of this function's values, exactly, on a tree whose leaves are the components in
    /// order. For a set, convert its [`indicator`](crate::StateSet::indicator).
    pub fn to_htd(&self, tree: &Arc<DimensionTree>, sizes: &[usize]) -> Result<Htd, Error> {
        self.to_operator(tree, sizes)?.diagonal()
    }
}
