//! GreatSPN projects. Symmetric nets are unfolded.

mod classes;
mod measures;
mod multiset;

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use self::classes::{Binding, Classes};
use self::multiset::{Multiset, Named};
use super::greatspn;
use super::net::{Arc, ArcKind, Net, Place, Servers, Transition, Vertex, Vertices, not_markovian};
use super::xml::{Element, choose};
use crate::formats::ReadOptions;
use crate::formats::definitions::{Definition, Definitions, Uses};
use crate::formats::error::{Parsed, bail, listing, warn};
use crate::formats::limits::{UNFOLDED, UNFOLDED_ARCS};
use crate::formats::resolve::Names;
use crate::formats::syntax::{Dialect, Node, Span};
use crate::network::{Network, Type};

pub(super) fn read(project: Element<'_>, options: &ReadOptions) -> Parsed<Net> {
    let page = choose_page(project, options)?;
    let Some(nodes) = page.child("nodes") else { bail!(page.at(), "the net has no places") };
    let mut net = Net { name: title(page).to_owned(), ..Net::default() };
    let named = constants(nodes, &mut net.constants)?;
    let reals = net.constants.iter().filter(|constant| constant.ty == Some(Type::Real));
    let reals: FxHashSet<_> = reals.map(|constant| constant.name.as_str()).collect();
    let transitions = nodes.children("transition").map(|element| transition(element, &reals));
    let transitions = transitions.collect::<Parsed<Vec<_>>>()?;
    // Some templates serve only the project's own measures.
    let given = options.constants.iter().map(|(name, _)| name.as_str());
    let needed: FxHashSet<_> = mentioned(page).chain(given).collect();
    net.constants.retain(|constant| constant.value.is_some() || needed.contains(&*constant.name));
    let mut values = Names::default();
    if nodes.child("color-class").is_some() {
        let definitions = Definitions::new(&net.constants, options)?;
        definitions.declare(Uses::default(), &mut values, &mut Network::default())?;
    }
    let classes = Classes::read(nodes, &values)?;
    let mut reader = Reader { net, classes, named, places: Vec::new(), arcs: 0 };

    let mut vertices = Vertices::default();
    for (index, place) in nodes.children("place").enumerate() {
        vertices.insert(place.require("name")?, Vertex::Place(index))?;
        reader.place(place)?;
    }
    for (index, element) in nodes.children("transition").enumerate() {
        vertices.insert(element.require("name")?, Vertex::Transition(index))?;
    }
    let mut arcs: Vec<Vec<_>> = transitions.iter().map(|_| Vec::new()).collect();
    let version = project.attribute("version").and_then(|version| version.text.parse().ok());
    for arc in page.children("edges").flat_map(|edges| edges.children("arc")) {
        let (place, transition, plain) =
            vertices.join(arc.require("tail")?, arc.require("head")?)?;
        let kind = match respelled(arc, version, KIND) {
            Some(word) if !word.text.contains("PUT") => ArcKind::named(word, plain)?,
            _ => plain,
        };
        let weight = respelled(arc, version, WEIGHT).unwrap_or(Span::new("1", arc.at()));
        let kind = kind.unfolded(!reader.places[place].1.is_empty());
        arcs[transition].push((place, kind, reader.inscription(place, weight)?));
    }
    for (transition, arcs) in transitions.iter().zip(&arcs) {
        reader.unfold(transition, arcs)?;
    }
    reader.net.saved_rewards = measures::read(project, &reader.net);
    project.report_unread(harmless);
    page.report_unread(harmless);
    Ok(reader.net)
}

/// Drawing, remarks, measures, and the pages that were not chosen.
fn harmless(parent: &str, name: &str) -> bool {
    let known = match parent {
        "project" => "name gspn dta measures resource-list",
        "gspn" => "zoom",
        "nodes" => "text-box",
        "arc" => "point broken head-magnet tail-magnet",
        _ => "x y width height rotation magnets alt-name-fn shown-as superposition-tags",
    };
    known.split(' ').any(|word| word == name)
        || ["-x", "-y", "-k"].iter().any(|offset| name.ends_with(offset))
        || ["show-", "view-"].iter().any(|setting| name.starts_with(setting))
}

/// The old and the new name of an arc's attribute, and the version of the format that changed it.
type Spellings = (&'static str, &'static str, u32);
const KIND: Spellings = ("type", "kind", 110);
const WEIGHT: Spellings = ("multiplicity", "mult", 120);

/// Scripts write either name under any version, so the version only decides between the two.
fn respelled(
    arc: Element<'_>,
    version: Option<u32>,
    (old, new, since): Spellings,
) -> Option<Span<'_>> {
    if version.is_some_and(|version| version < since) {
        return arc.attribute(old).or_else(|| arc.attribute(new));
    }
    let outdated = |value: &Span<'_>| {
        warn(
            value.at,
            format!(
                "`{old}` is read as `{new}`; in a file of this version GreatSPN would ignore it"
            ),
        );
    };
    arc.attribute(new).or_else(|| arc.attribute(old).inspect(outdated))
}

fn title(page: Element<'_>) -> &str {
    page.attribute("name").map_or("", |name| name.text)
}

/// The words in the expressions of a page.
fn mentioned(page: Element<'_>) -> impl Iterator<Item = &str> {
    let expressions =
        "marking delay weight priority nservers guard mult multiplicity value definition";
    let attributes = page.elements().flat_map(Element::elements).flat_map(Element::attributes);
    let texts =
        attributes.filter(move |(name, _)| expressions.split(' ').any(|known| known == *name));
    let words = texts.flat_map(|(_, text)| text.split(|c: char| !c.is_alphanumeric() && c != '_'));
    words.map(|word| word.trim_start_matches(char::is_numeric))
}

fn choose_page<'a>(project: Element<'a>, options: &ReadOptions) -> Parsed<Element<'a>> {
    let pages: Vec<_> = project.children("gspn").map(|page| (title(page), page)).collect();
    let general = |page: Element<'_>| page.descendants("transition").any(|t| t.has("type", "GEN"));
    let remark = match listing(pages.iter().filter(|page| general(page.1)).map(|page| page.0)) {
        names if names.is_empty() => names,
        names => format!(" (these have general transitions, and are no Markov chains: {names})"),
    };
    choose(project, &pages, options, &remark)
}

fn real(text: Span<'_>) -> Parsed<Node> {
    text.expression(Dialect::GreatSpn).map(greatspn::real)
}

fn whole(text: Span<'_>) -> Parsed<Node> {
    text.expression(Dialect::GreatSpn).map(greatspn::whole)
}

/// Reads constants and templates. The multisets among them are returned.
fn constants<'a>(nodes: Element<'a>, definitions: &mut Vec<Definition>) -> Parsed<Named<'a>> {
    let mut named = Named::default();
    for element in nodes.children("constant") {
        let (name, value) = (element.require("name")?, element.require("value")?);
        let integer = element.has("consttype", "INTEGER");
        if element.attribute("domain").is_some() {
            named.insert(name.text, value);
        } else if integer {
            definitions.push(Definition::constant(name, Type::Int, Some(whole(value)?)));
        } else {
            definitions.push(Definition::constant(name, Type::Real, Some(real(value)?)));
        }
    }
    for element in nodes.children("template") {
        let ty = if element.has("type", "INTEGER") { Type::Int } else { Type::Real };
        let last_value = element.attribute("last-binding").map(|value| value.text.to_owned());
        let open = Definition::constant(element.require("name")?, ty, None);
        definitions.push(Definition { last_value, ..open });
    }
    Ok(named)
}

/// A transition without its arcs, with GreatSPN's defaults. `reals` names the real constants.
fn transition(element: Element<'_>, reals: &FxHashSet<&str>) -> Parsed<Transition> {
    let name = element.require("name")?.text.to_owned();
    let at = element.at();
    let or = |attribute, default| element.attribute(attribute).unwrap_or(Span::new(default, at));
    let guard = element.attribute("guard").map(whole).transpose()?;
    let mut transition = Transition { name, at, guard, ..Transition::default() };
    match or("type", "EXP").text {
        "EXP" => {
            let (rate, servers) = (or("delay", "1"), or("nservers", "Infinite"));
            transition.rate = Some(real(rate)?);
            let formula = rate.text.parse::<f64>().is_err() && !reals.contains(rate.text);
            // Whoever writes a rate that depends on the marking, and no servers, expects no more.
            let expected =
                servers.text == "1" || servers.text == "Infinite" && rate.text.contains('#');
            if formula && !expected {
                warn(
                    rate.at,
                    "as in GreatSPN, a rate that is neither a number nor a real constant has one server, whatever `nservers` says",
                );
            }
            transition.servers = match servers.text {
                _ if formula => Servers::Single,
                "Infinite" => Servers::Infinite,
                _ => Servers::AtMost(whole(servers)?),
            };
        }
        "IMM" => {
            transition.rate = Some(real(or("weight", "1"))?);
            transition.priority = Some(whole(or("priority", "1"))?);
        }
        "GEN" => return Err(not_markovian(at, &transition.name, "general or deterministic (GEN)")),
        "CONT" => return Err(not_markovian(at, &transition.name, "continuous")),
        other => bail!(at, "unknown type of transition `{other}`"),
    }
    Ok(transition)
}

enum Inscription<'a> {
    Count(Node),
    Coloured(Multiset<'a>),
}

struct Reader<'a> {
    net: Net,
    classes: Classes<'a>,
    named: Named<'a>,
    /// For each place of the file, its first unfolded place and its colour classes.
    places: Vec<(usize, Vec<usize>)>,
    /// The number of unfolded arcs.
    arcs: usize,
}

impl<'a> Reader<'a> {
    fn place(&mut self, element: Element<'a>) -> Parsed<()> {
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

    fn inscription(&self, place: usize, text: Span<'a>) -> Parsed<Inscription<'a>> {
        if self.places[place].1.is_empty() {
            whole(text).map(Inscription::Count)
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
    fn unfold(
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
