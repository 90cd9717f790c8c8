//! What splits the bases into sectors: the set of states, and perhaps a memory beside it.

use tuckov_htd::blocks::Passage;

use crate::StateSet;

/// An automaton that reads the components in order. Its states split the sectors further, so that
/// weights can depend on what it remembers.
pub(super) struct Memory {
    /// By component, local state and the automaton's state: its next state.
    pub steps: Vec<Vec<Vec<u32>>>,
    /// By component and local state: states with different marks never share a sector.
    pub marks: Vec<Vec<u32>>,
}

/// The passage of each local state of one component; empty for a state outside the set.
pub(super) fn local_passages(
    states: &StateSet,
    memory: Option<&Memory>,
    level: usize,
) -> Vec<Passage> {
    let mut passages = vec![Passage::new(); states.sizes()[level]];
    let steps = |level: usize| memory.and_then(|memory| memory.steps.get(level));
    let width = |level: usize| steps(level).map_or(1, |steps| steps[0].len() as u32);
    let (before, after) = (width(level), width(level + 1));
    for node in 0..states.width(level) {
        for &(state, child) in states.edges(level, node) {
            let next = steps(level).map_or(&[0][..], |steps| &steps[state as usize]);
            let step = |(known, &next): (u32, &u32)| {
                (node as u32 * before + known, child * after + next.min(after - 1))
            };
            passages[state as usize].extend((0..).zip(next).map(step));
        }
    }
    // A step that joins nothing keeps the marks apart.
    for (passage, mark) in passages.iter_mut().zip(memory.map_or(&[][..], |it| &it.marks[level])) {
        passage.extend((!passage.is_empty()).then_some((u32::MAX - 1 - mark, u32::MAX)));
    }
    passages
}
