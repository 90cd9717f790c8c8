//! A sector holds the partial states of a subtree that the same outside states complete.

use rustc_hash::FxHashMap;

/// Where a partial state leads each node of the set's multi-valued decision diagram (MDD),
/// sorted by the node it starts in.
///
/// Two partial states with the same passage have the same completions within the set.
pub type Passage = Vec<(u32, u32)>;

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
pub(super) struct Sectors {
    numbers: FxHashMap<Passage, usize>,
    pub passages: Vec<Passage>,
}

impl Sectors {
    /// The sector of a passage, or `None` if no state of the set has it.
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
