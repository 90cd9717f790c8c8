//! A place/transition net under construction, and its APNN text.

use std::fmt::Display;

/// The conditions and effects of one transition.
#[derive(Clone, Default)]
pub(super) struct Arcs {
    inputs: Vec<(String, usize)>,
    outputs: Vec<(String, usize)>,
    inhibitors: Vec<(String, usize)>,
}

pub(super) fn arcs() -> Arcs {
    Arcs::default()
}

impl Arcs {
    /// Needs `tokens` on `place` and removes them.
    pub fn take(mut self, place: impl Into<String>, tokens: usize) -> Self {
        self.inputs.extend((tokens > 0).then(|| (place.into(), tokens)));
        self
    }

    /// Adds `tokens` to `place`.
    pub fn give(mut self, place: impl Into<String>, tokens: usize) -> Self {
        self.outputs.extend((tokens > 0).then(|| (place.into(), tokens)));
        self
    }

    /// Needs `tokens` on `place` and leaves them there.
    pub fn read(self, place: impl Into<String> + Clone, tokens: usize) -> Self {
        self.take(place.clone(), tokens).give(place, tokens)
    }

    /// Needs fewer than `tokens` on `place`.
    pub fn below(mut self, place: impl Into<String>, tokens: usize) -> Self {
        self.inhibitors.push((place.into(), tokens));
        self
    }

    /// Moves one token.
    pub fn shift(self, from: impl Into<String>, to: impl Into<String>) -> Self {
        self.take(from, 1).give(to, 1)
    }
}

/// The lines of the three sections of an APNN file.
#[derive(Default)]
pub(super) struct Net {
    places: Vec<String>,
    transitions: Vec<String>,
    arcs: Vec<String>,
}

impl Net {
    pub fn place(&mut self, name: impl Display, partition: impl Display, tokens: usize) {
        let attributes = format!(r"\name{{{name}}} \partition{{{partition}}} \init{{{tokens}}}");
        self.places.push(format!(r"\place{{{name}}}{{{attributes}}}"));
    }

    /// Adds the places of one of several like units, each with the unit's number after its name.
    pub fn unit<const N: usize>(
        &mut self,
        kind: &str,
        number: usize,
        marking: [(&str, usize); N],
    ) -> [String; N] {
        marking.map(|(place, tokens)| {
            let name = format!("{place}{number}");
            self.place(&name, format!("{kind}{number}"), tokens);
            name
        })
    }

    /// Adds a transition of constant rate, rounded so that `0.4 + 0.1 * 2` is written `0.6`.
    pub fn transition(&mut self, name: impl Display, rate: f64, arcs: Arcs) {
        let rounded: f64 = format!("{rate:.14e}").parse().unwrap_or(rate);
        self.transition_with(name, rounded, arcs);
    }

    /// Adds a transition whose rate is an expression over the places.
    pub fn transition_with(&mut self, name: impl Display, rate: impl Display, arcs: Arcs) {
        let attributes = format!(r"\name{{{name}}} \prio{{0}} \weight{{{rate}}}");
        self.transitions.push(format!(r"\transition{{{name}}}{{{attributes}}}"));
        for (place, tokens) in &arcs.inputs {
            self.arc(place, &name, *tokens, "");
        }
        for (place, tokens) in &arcs.outputs {
            self.arc(&name, place, *tokens, "");
        }
        for (place, tokens) in &arcs.inhibitors {
            self.arc(place, &name, *tokens, r" \type{inhibitor}");
        }
    }

    fn arc(&mut self, from: impl Display, to: impl Display, tokens: usize, kind: &str) {
        let attributes = format!(r"\from{{{from}}} \to{{{to}}} \weight{{{tokens}}}{kind}");
        self.arcs.push(format!(r"\arc{{a{}}}{{{attributes}}}", self.arcs.len()));
    }

    pub fn into_apnn(self, name: &str) -> String {
        let items = [self.places, self.transitions, self.arcs].concat().join("\n");
        format!("\\beginnet{{{name}}}\n{items}\n\\endnet\n")
    }
}
