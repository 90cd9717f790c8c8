//! Wells that hold a chain by time and not by events: states in which all moves are slow.

use tuckov_htd::KroneckerTerm;

use super::typical::Typical;
use crate::Generator;

/// A solution lacks a state's mass if that is this many times its own entry. So much may an entry
/// pass the product of its marginals, too, before it counts as noise.
const FACTOR: f64 = 1e3;
/// The most predecessors by one event that are looked at.
const MOST_PREDECESSORS: usize = 16;

/// The mass that a solution lacks in a state with this exit rate and in the states like it, judged
/// by the flow into it.
pub(super) fn lacking(generator: &Generator, typical: &Typical, state: &[usize], exit: f64) -> f64 {
    let moves = generator.cheapest_moves(|component, factor| {
        let enters = factor.entries().any(|entry| entry.1 == state[component]);
        if enters { 0.0 } else { f64::INFINITY }
    });
    let flows = moves.iter().flat_map(|term| predecessors(term, state));
    let flow = |(from, rate): (Vec<usize>, f64)| {
        rate * typical.mass(&from).min(FACTOR * (-typical.surprise(&from)).exp())
    };
    let mass = flows.filter(|it| generator.states().contains(&it.0)).map(flow).sum::<f64>() / exit;
    if mass > FACTOR * typical.mass(state) {
        mass * typical.usual_surprise(state).exp()
    } else {
        0.0
    }
}

/// The states from which an event leads to this one, with their rates.
fn predecessors(term: &KroneckerTerm, state: &[usize]) -> Vec<(Vec<usize>, f64)> {
    let mut found = vec![(state.to_vec(), term.coefficient())];
    for (component, factor) in term.factors() {
        let entering = factor.entries().filter(|entry| entry.1 == state[*component]);
        let from_each = |(from, _, weight): (usize, usize, f64)| {
            found.iter().cloned().map(move |(mut state, rate)| {
                state[*component] = from;
                (state, rate * weight)
            })
        };
        found = entering.flat_map(from_each).take(MOST_PREDECESSORS).collect();
        if found.is_empty() {
            break;
        }
    }
    found
}
