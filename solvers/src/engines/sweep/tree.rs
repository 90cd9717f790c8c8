//! The dimension tree that the sweep runs on.

use std::sync::Arc;

use tuckov_htd::blocks::MERGED_STATES;
use tuckov_htd::{DimensionTree, NodeKind};

use crate::Distribution;
use crate::question::Question;

/// The tree that a solve runs on.
pub(super) fn tree_for(Question { generator, settings, .. }: &Question) -> Arc<DimensionTree> {
    match (&settings.tree, settings.resume.as_deref()) {
        (Some(tree), _) => Arc::clone(tree),
        (None, Some(Distribution::Htd(saved))) => Arc::clone(saved.tree()),
        _ => Arc::new(chain_of_groups(generator.sizes())),
    }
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
