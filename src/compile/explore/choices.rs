//! Whether the choices that a Markov automaton leaves open make a difference.
//!
//! Vanishing states are eliminated as if chance chose. If then each choice in each state leads to
//! the same tangible states with the same probabilities, by the same named events, every way of
//! choosing gives this chain.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::mixture::{Fate, Mixture, Share};
use crate::compile::error::{location, title};
use crate::network::Network;

/// Probabilities and mean counts that differ by a smaller share are equal but for rounding.
const ROUNDING: f64 = 1e-11;

/// An event of an enabled alternative, and the next states if that is chosen.
pub type Choice = (usize, Mixture);

/// A tangible state, or the name of an event.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Outcome<'a> {
    State(u32),
    Event(&'a str),
}

/// Two of the events that differ in where they lead, if any do.
pub fn differing(
    choices: &[Choice],
    fates: &FxHashMap<u32, Option<Rc<Fate>>>,
    network: &Network,
) -> Option<[usize; 2]> {
    let outcomes = |(_, next): &Choice| {
        let mut all = Mixture { states: BTreeMap::new(), firings: next.firings.clone() };
        for (&state, &share) in &next.states {
            match fates.get(&state) {
                Some(Some(fate)) => all.add(share, fate.ends.clone(), fate.firings.clone()),
                _ => all.add(share, [(state, Share::WHOLE)], []),
            }
        }
        all.normalize();
        let ends =
            all.states.into_iter().map(|(state, share)| (Outcome::State(state), share.value));
        let mut outcomes = BTreeMap::from_iter(ends);
        for (event, count) in all.firings {
            *outcomes.entry(Outcome::Event(&network.events()[event].name)).or_default() += count;
        }
        outcomes.retain(|outcome, value| *value > 0.0 && *outcome != Outcome::Event(""));
        outcomes
    };
    let (first, others) = choices.split_first()?;
    let expected = outcomes(first);
    let agrees = |other: &Choice| {
        let found = outcomes(other);
        let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= ROUNDING * a;
        found.keys().eq(expected.keys()) && found.values().zip(expected.values()).all(is_close)
    };
    others.iter().find(|other| !agrees(other)).map(|other| [first.0, other.0])
}

/// The message for a state in which the choice between two events matters.
pub fn refusal(network: &Network, state: &str, events: [usize; 2]) -> String {
    let [one, other] = events.map(|event| {
        let event = &network.events()[event];
        let name = if event.name.is_empty() { "the edge".to_owned() } else { title(event) };
        name + &location(event)
            .map_or(String::new(), |at| format!(" at line {}, column {}", at.line, at.column))
    });
    format!(
        "the model is nondeterministic: in the state {state}, nothing chooses between {one} and \
         {other}, and they differ in what follows; let guards or probabilities decide"
    )
}
