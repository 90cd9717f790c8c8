//! GreatSPN projects. Symmetric nets are unfolded.

mod classes;
mod measures;
mod multiset;
mod unfold;

use rustc_hash::FxHashSet;

use self::classes::Classes;
use self::multiset::Named;
use self::unfold::Unfolding;
use super::greatspn;
use super::net::{ArcKind, Net, Servers, Transition, Vertex, Vertices, not_markovian};
use super::xml::{Element, choose};
use crate::formats::ReadOptions;
use crate::formats::definitions::{Definition, Definitions, Uses};
use crate::formats::error::{Parsed, bail, listing, warn};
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
    let mut unfolding = Unfolding::new(net, classes, named);

    let mut vertices = Vertices::default();
    for (index, place) in nodes.children("place").enumerate() {
        vertices.insert(place.require("name")?, Vertex::Place(index))?;
        unfolding.place(place)?;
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
        arcs[transition].push((place, kind, unfolding.inscription(place, weight)?));
    }
    for (transition, arcs) in transitions.iter().zip(&arcs) {
        unfolding.transition(transition, arcs)?;
    }
    unfolding.net.saved_rewards = measures::read(project, &unfolding.net);
    project.report_unread(harmless);
    page.report_unread(harmless);
    Ok(unfolding.net)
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
        let remark = "in a file of this version GreatSPN would ignore it";
        warn(value.at, format!("`{old}` is read as `{new}`; {remark}"));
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
                let message = "as in GreatSPN, a rate that is neither a number nor a real \
                    constant has one server, whatever `nservers` says";
                warn(rate.at, message);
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
