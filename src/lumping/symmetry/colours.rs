//! Colour refinement: variables of different colours cannot take each other's place.

use std::hash::{BuildHasher, Hash};

use rustc_hash::{FxBuildHasher, FxHashSet};
use tuckov_solvers::Monitor;

use super::graph::{Graph, Head, Id};
use crate::network::Network;

/// A long line would need a round for each of its members. What is left alike is tested anyway.
const MOST_ROUNDS: usize = 6;

/// A hash whose sums are as good as it is.
fn mix(value: impl Hash) -> u64 {
    let hash = FxBuildHasher.hash_one(value);
    (hash ^ hash >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29) | 1
}

/// The colours that the declarations give.
pub(super) fn declared(network: &Network) -> Vec<u64> {
    let variables = network.variables().iter();
    variables.map(|it| mix((it.boolean, it.lower, it.upper, it.initial_value()))).collect()
}

pub(super) fn count(colours: &[u64]) -> usize {
    colours.iter().collect::<FxHashSet<_>>().len()
}

/// Tells variables apart by where they occur. Events may change places; `fixed` nodes may not.
pub(super) fn refined(
    mut colours: Vec<u64>,
    graph: &Graph,
    events: &[Id],
    fixed: &[Id],
    monitor: &Monitor,
) -> Option<Vec<u64>> {
    let nodes = graph.nodes();
    let place = |head: Head, position: usize| if head.is_unordered() { 0 } else { position };
    for _ in 0..MOST_ROUNDS {
        monitor.check().ok()?;
        let before = count(&colours);
        let mut contents: Vec<u64> = Vec::with_capacity(nodes.len());
        for node in nodes {
            let operands = node.operands.iter().enumerate();
            let operands =
                operands.map(|(k, &id)| mix((place(node.head, k), contents[id as usize])));
            contents.push(match node.head {
                Head::Variable(var) => colours[var as usize],
                head => mix((head, operands.fold(0, u64::wrapping_add))),
            });
        }
        let mut contexts: Vec<Option<u64>> = vec![None; nodes.len()];
        let add = |context: &mut Option<u64>, hash: u64| {
            *context = Some(context.unwrap_or(0).wrapping_add(hash));
        };
        events.iter().for_each(|&id| add(&mut contexts[id as usize], 1));
        fixed.iter().for_each(|&id| add(&mut contexts[id as usize], mix(id)));
        for (id, node) in nodes.iter().enumerate().rev() {
            let Some(context) = contexts[id] else { continue };
            if let Head::Variable(var) = node.head {
                colours[var as usize] = mix((contents[id], context));
            }
            for (k, &operand) in node.operands.iter().enumerate() {
                let hash = mix((context, contents[id], place(node.head, k)));
                add(&mut contexts[operand as usize], hash);
            }
        }
        if [before, colours.len()].contains(&count(&colours)) {
            break;
        }
    }
    Some(colours)
}
