//! Classes of partial states: those of a subtree that the same outside states complete.

use rustc_hash::FxHashMap;

use crate::StateSet;

/// Where a partial state leads each node of the decision diagram, sorted by the node it starts in.
///
/// Two partial states with the same passage have the same completions within the set.
pub(super) type Passage = Vec<(u32, u32)>;

/// Splits the classes further, by a sum of scores of the local states that stops at a cap.
///
/// Weights may then depend on that sum, and so follow tails that no product has.
pub(crate) struct Tally {
    /// For each local state of each component.
    pub scores: Vec<Vec<u32>>,
    pub cap: u32,
}

/// The passage of each local state of one component; empty for a state outside the set.
pub(super) fn local_passages(
    states: &StateSet,
    tally: Option<&Tally>,
    level: usize,
) -> Vec<Passage> {
    let mut passages = vec![Passage::new(); states.sizes()[level]];
    let cap = tally.map_or(0, |tally| tally.cap);
    let highest_before = if level == 0 { 0 } else { cap };
    let highest_after = if level + 1 == states.sizes().len() { 0 } else { cap };
    for node in 0..states.width(level) {
        for &(state, child) in states.edges(level, node) {
            let score = tally.map_or(0, |tally| tally.scores[level][state as usize]);
            let step = |sum: u32| {
                (node as u32 * (cap + 1) + sum, child * (cap + 1) + highest_after.min(sum + score))
            };
            passages[state as usize].extend((0..=highest_before).map(step));
        }
    }
    if let Some(tally) = tally {
        // After the last level all sums are one node. A step that joins nothing keeps scores apart.
        let marked = passages
            .iter_mut()
            .zip(&tally.scores[level])
            .filter(|(passage, _)| !passage.is_empty());
        marked
            .for_each(|(passage, score)| passage.push((u32::MAX - 1 - score.min(&cap), u32::MAX)));
    }
    passages
}

/// The passage of two partial states on neighbouring ranges of levels.
pub(super) fn joined(upper: &Passage, lower: &Passage) -> Passage {
    let follow = |&(start, middle): &(u32, u32)| {
        let found = lower.binary_search_by_key(&middle, |step| step.0).ok()?;
        Some((start, lower[found].1))
    };
    upper.iter().filter_map(follow).collect()
}

/// Numbers the distinct passages of one subtree.
#[derive(Default)]
pub(super) struct Classes {
    numbers: FxHashMap<Passage, usize>,
    pub passages: Vec<Passage>,
}

impl Classes {
    /// The class of a passage, or `None` if no state of the set has it.
    pub fn of(&mut self, passage: Passage) -> Option<usize> {
        if passage.is_empty() {
            return None;
        }
        let passages = &mut self.passages;
        Some(*self.numbers.entry(passage).or_insert_with_key(|passage| {
            passages.push(passage.clone());
            passages.len() - 1
        }))
    }
}
