//! The sweep order, in which the nodes are visited.

use super::layout::{Layout, UP};

/// A move from a node through one of its legs.
pub type Move = (usize, usize);

/// A walk from the root around the tree and back, cut into passes that each visit every node:
/// two on a chain, else one.
pub fn passes(layout: &Layout) -> Vec<Vec<Move>> {
    let (mut walk, mut path) = (Vec::new(), vec![(layout.root(), 0)]);
    while let Some((node, leg)) = path.pop() {
        let neighbour = layout.nodes[node].neighbours[leg];
        if leg < UP {
            path.push((node, leg + 1));
            path.extend(neighbour.map(|(child, _)| (child, 0)));
        }
        walk.extend(neighbour.map(|_| (node, leg)));
    }
    let (out, back) = walk.split_at(walk.len() / 2);
    if out.iter().all(|&(_, leg)| leg != UP) && !out.is_empty() {
        vec![out.to_vec(), back.to_vec()]
    } else {
        vec![walk]
    }
}
