//! The dimension tree that the sweep runs on.

use std::sync::Arc;

use tuckov_htd::blocks::MERGED_STATES;
use tuckov_htd::shape::Couplings;
use tuckov_htd::{DimensionTree, NodeKind};

use super::memories::changed;
use crate::question::Question;
use crate::{Distribution, Generator};

/// The tree that a solve runs on.
pub(super) fn tree_for(Question { generator, settings, .. }: &Question) -> Arc<DimensionTree> {
    match (&settings.tree, settings.resume.as_deref()) {
        (Some(tree), _) => Arc::clone(tree),
        (None, Some(Distribution::Htd(saved))) => Arc::clone(saved.tree()),
        _ => Arc::new(branching(generator).unwrap_or_else(|| chain_of_groups(generator.sizes()))),
    }
}

/// A tree that follows the branches of the model, where that beats a chain by far. The sectors of
/// a constrained set would multiply at each branch.
fn branching(generator: &Generator) -> Option<DimensionTree> {
    let is_plain = generator.states().is_product() && generator.diagram().is_none();
    let moves = if is_plain { generator.moves() } else { return None };
    let pairs = moves.iter().flat_map(|term| {
        changed(term).flat_map(|own| term.factors().iter().map(move |(other, _)| (own, *other)))
    });
    let couplings = Couplings::new(generator.sizes(), pairs)?;
    couplings.tree_that_beats(&couplings)
}

/// A chain of small groups of components.
///
/// Components arrive ordered by their coupling, so each edge of a chain cuts the model once where
/// an inner edge of a balanced tree cuts it twice, which about squares the rank. Tiny neighbours
/// share a subtree, which the sweep treats as one leaf.
fn chain_of_groups(sizes: &[usize]) -> DimensionTree {
    let mut nodes = Vec::new();
    let mut add = |kind: NodeKind| {
        nodes.push(kind);
        nodes.len() - 1
    };
    let mut chain = None;
    let mut modes = (0..sizes.len()).peekable();
    while let Some(first) = modes.next() {
        let mut group = add(NodeKind::Leaf(first));
        let mut states = sizes[first];
        while let Some(mode) = modes.next_if(|&mode| states * sizes[mode] <= MERGED_STATES) {
            let leaf = add(NodeKind::Leaf(mode));
            group = add(NodeKind::Branch(group, leaf));
            states *= sizes[mode];
        }
        chain = Some(chain.map_or(group, |chain| add(NodeKind::Branch(chain, group))));
    }
    DimensionTree::from_nodes(&nodes).expect("a chain of all modes is a tree")
}
