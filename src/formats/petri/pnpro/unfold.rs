//! From places and transitions that may have colours to those that have none.

use std::collections::BTreeSet;

use super::classes::{Binding, Classes};
use super::multiset::{Multiset, Named};
use crate::formats::error::{Parsed, bail};
use crate::formats::limits::{UNFOLDED, UNFOLDED_ARCS};
use crate::formats::petri::greatspn;
use crate::formats::petri::net::{Arc, ArcKind, Net, Place, Transition};
use crate::formats::petri::xml::Element;
use crate::formats::syntax::{Dialect, Node, Span};

pub(super) enum Inscription<'a> {
    Count(Node),
    Coloured(Multiset<'a>),
}

pub(super) struct Unfolding<'a> {
    pub net: Net,
    classes: Classes<'a>,
    named: Named<'a>,
    /// For each place of the file, its first unfolded place and its colour classes.
    places: Vec<(usize, Vec<usize>)>,
    /// The number of unfolded arcs.
    arcs: usize,
}

impl<'a> Unfolding<'a> {
    pub fn new(net: Net, classes: Classes<'a>, named: Named<'a>) -> Self {
        Self { net, classes, named, places: Vec::new(), arcs: 0 }
    }

    pub fn place(&mut self, element: Element<'a>) -> Parsed<()> {
        let (name, at) = (element.require("name")?.text, element.at());
        if element.has("type", "CONTINUOUS") {
            bail!(at, "place `{name}` is continuous; only places with tokens are read");
        }
        let domain =
            element.attribute("domain").map_or(Ok(Vec::new()), |d| self.classes.domain(d))?;
        let partition = element.attribute("partition").map(|partition| partition.text.to_owned());
        let first = self.net.places.len();
        for tuple in self.classes.tuples(&domain, at)? {
            let name = [vec![name], self.classes.names(&domain, &tuple)].concat().join("_");
            self.net.places.push(Place {
                name,
                at,
                partition: partition.clone(),
                ..Place::default()
            });
        }
        if !domain.is_empty() {
            self.net.aliases.push((name.to_owned(), (first..self.net.places.len()).collect()));
        }
        self.places.push((first, domain));
        if let Some(marking) = element.attribute("marking") {
            let index = self.places.len() - 1;
            for (place, count) in self.tokens(index, &self.inscription(index, marking)?, &[])? {
                self.net.places[place].initial = Some(count);
            }
        }
        self.check_size(at)
    }

    fn check_size(&self, at: usize) -> Parsed<()> {
        let Net { places, transitions, .. } = &self.net;
        if places.len().max(transitions.len()) > UNFOLDED || self.arcs > UNFOLDED_ARCS {
            bail!(at, "the net unfolds past the limit of {UNFOLDED} nodes or {UNFOLDED_ARCS} arcs");
        }
        Ok(())
    }

    pub fn inscription(&self, place: usize, text: Span<'a>) -> Parsed<Inscription<'a>> {
        if self.places[place].1.is_empty() {
            text.expression(Dialect::GreatSpn).map(greatspn::whole).map(Inscription::Count)
        } else {
            Multiset::parse(text, &self.named).map(Inscription::Coloured)
        }
    }

    /// The tokens of an inscription, by unfolded place.
    fn tokens(
        &self,
        place: usize,
        inscription: &Inscription<'_>,
        binding: &Binding<'_>,
    ) -> Parsed<Vec<(usize, Node)>> {
        let (first, domain) = &self.places[place];
        Ok(match inscription {
            Inscription::Count(count) => vec![(*first, self.classes.bind(count, binding)?)],
            Inscription::Coloured(multiset) => {
                let tokens = multiset.unfold(&self.classes, domain, binding)?.into_iter();
                tokens.map(|(position, count)| (first + position, count)).collect()
            }
        })
    }

    /// Adds one transition for each binding of the colour variables.
    pub fn transition(
        &mut self,
        folded: &Transition,
        arcs: &[(usize, ArcKind, Inscription)],
    ) -> Parsed<()> {
        let mut variables = BTreeSet::new();
        let mut note =
            |name| variables.extend(self.classes.variable(name).map(|class| (name, class)));
        folded.guard.iter().chain(&folded.rate).for_each(|node| node.names(&mut note));
        for (_, _, inscription) in arcs {
            match inscription {
                Inscription::Count(count) => count.names(&mut note),
                Inscription::Coloured(multiset) => multiset.names(&mut note),
            }
        }
        let (variables, domain): (Vec<&str>, Vec<usize>) = variables.into_iter().unzip();
        for tuple in self.classes.tuples(&domain, folded.at)? {
            let binding: Vec<_> = variables.iter().copied().zip(tuple.iter().copied()).collect();
            let mut mode = Transition { is_mode: !binding.is_empty(), ..folded.clone() };
            if mode.is_mode {
                mode.name += &format!("[{}]", self.classes.names(&domain, &tuple).join(","));
            }
            for node in mode.guard.iter_mut().chain(&mut mode.rate) {
                *node = self.classes.bind(node, &binding)?;
            }
            for &(place, kind, ref inscription) in arcs {
                let kind = kind.unfolded(matches!(inscription, Inscription::Coloured(_)));
                let tokens = self.tokens(place, inscription, &binding)?.into_iter();
                mode.arcs.extend(tokens.map(|(place, weight)| Arc { place, kind, weight }));
            }
            self.arcs += mode.arcs.len();
            self.net.transitions.push(mode);
            self.check_size(folded.at)?;
        }
        Ok(())
    }
}
