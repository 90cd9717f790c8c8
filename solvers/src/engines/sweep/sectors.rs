//! What splits the bases into sectors: the set of states, and perhaps a collective variable.

use tuckov_htd::blocks::Passage;

use crate::StateSet;

/// A collective variable, which splits the sectors further: a sum of scores of the local states that stops at a cap.
///
/// Weights may then depend on that sum, and so follow tails that no product has.
pub(super) struct Collective {
    /// For each local state of each component.
    pub scores: Vec<Vec<u32>>,
    pub cap: u32,
}

/// The passage of each local state of one component; empty for a state outside the set.
pub(super) fn local_passages(
    states: &StateSet,
    collective: Option<&Collective>,
    level: usize,
) -> Vec<Passage> {
    let mut passages = vec![Passage::new(); states.sizes()[level]];
    let cap = collective.map_or(0, |collective| collective.cap);
    let highest_before = if level == 0 { 0 } else { cap };
    let highest_after = if level + 1 == states.sizes().len() { 0 } else { cap };
    for node in 0..states.width(level) {
        for &(state, child) in states.edges(level, node) {
            let score = collective.map_or(0, |collective| collective.scores[level][state as usize]);
            let step = |sum: u32| {
                (node as u32 * (cap + 1) + sum, child * (cap + 1) + highest_after.min(sum + score))
            };
            passages[state as usize].extend((0..=highest_before).map(step));
        }
    }
    if let Some(collective) = collective {
        // After the last level all sums are one node. A step that joins nothing keeps scores apart.
        let marked = passages
            .iter_mut()
            .zip(&collective.scores[level])
            .filter(|(passage, _)| !passage.is_empty());
        marked
            .for_each(|(passage, score)| passage.push((u32::MAX - 1 - score.min(&cap), u32::MAX)));
    }
    passages
}
