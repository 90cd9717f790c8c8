//! PNML place/transition nets: the standard, and the timing that each tool adds in its own way.

mod petridotnet;
mod pipe;
mod prom;

use rustc_hash::FxHashMap;

use super::net::{Arc, ArcKind, Net, Place, Transition, Vertex, Vertices, distinct_names};
use super::xml::{Element, choose};
use crate::formats::ReadOptions;
use crate::formats::error::{Parsed, bail};
use crate::formats::syntax::{Node, Span};

const HIGH_LEVEL: [&str; 2] = ["hlinitialMarking", "hlinscription"];

pub(super) fn read(root: Element<'_>, options: &ReadOptions) -> Parsed<Net> {
    let holders = [root].into_iter().chain(root.children("module"));
    let nets = holders.flat_map(|holder| holder.children("net"));
    let nets: Vec<_> = nets.map(|net| (title(net), net)).collect();
    let element = choose(root, &nets, options, "")?;
    if let Some(found) = HIGH_LEVEL.iter().find_map(|tag| element.descendants(tag).next()) {
        bail!(found.at(), "coloured (high-level) PNML is not read; unfold it to a P/T net first");
    }
    let mut objects = Objects::default();
    objects.gather(element, "");
    let mut net = Net { name: title(element).to_owned(), ..Net::default() };
    let mut vertices = Vertices::default();
    let mut counts = pipe::Counts::default();

    let choices = name_choices(&objects.places)?;
    for (index, name) in distinct_names(&choices).into_iter().enumerate() {
        let place = objects.places[index].0;
        vertices.insert(place.require("id")?, Vertex::Place(index))?;
        let [_, qualified, id] = &choices[index];
        let aliases = [qualified.clone(), format!("{}.{qualified}", net.name), id.clone()];
        net.aliases.extend(aliases.into_iter().map(|alias| (alias, vec![index])));
        let initial = place.label("initialMarking").or(place.attribute("initialMarking"));
        let initial = initial.map(|text| counts.read(text)).transpose()?;
        let initial = pipe::parameter(place, "markingDefinition").or(initial);
        let capacity = place.extension("capacity").or(place.label("capacity"));
        // PIPE, Storm and PetriDotNet each have a word for none. Storm's `Default,0` is 0.
        let is_limit =
            |limit: &Span<'_>| !["0", "-1", "unlimited"].contains(&&*limit.text.to_lowercase());
        let capacity = capacity.filter(is_limit).map(pipe::number).transpose()?;
        net.places.push(Place { name, at: place.at(), initial, capacity, partition: None });
    }
    let names = distinct_names(&name_choices(&objects.transitions)?);
    let transitions: Vec<_> = objects.transitions.iter().map(|(element, _)| *element).collect();
    let means = prom::writes_means(element);
    for (&element, name) in transitions.iter().zip(names) {
        vertices.insert(element.require("id")?, Vertex::Transition(net.transitions.len()))?;
        let mut transition = Transition { name, at: element.at(), ..Transition::default() };
        if !petridotnet::timing(element, &mut transition)?
            && !prom::timing(element, means, &mut transition)?
        {
            pipe::timing(element, &mut transition)?;
        }
        net.transitions.push(transition);
    }
    resolve_references(&objects.references, &mut vertices)?;
    for &arc in &objects.arcs {
        let (place, transition, plain) =
            vertices.join(arc.require("source")?, arc.require("target")?)?;
        // Some tools have elements such as `<inhibitorArc>`.
        let by_tag = Some(Span::new(arc.tag(), arc.at())).filter(|tag| tag.text != "arc");
        let kind = by_tag.or(arc.label("type")).or(arc.label("arctype")).or(arc.attribute("type"));
        let kind = kind.map_or(Ok(plain), |word| ArcKind::named(word, plain))?;
        let weight = arc.extension("weight").or(arc.label("inscription"));
        let weight = weight.or(arc.attribute("weight"));
        let weight = weight.map_or(Ok(Node::integer(arc.at(), 1)), |text| counts.read(text))?;
        net.transitions[transition].arcs.push(Arc { place, kind, weight });
    }
    pipe::finish(element, &counts, &vertices, &mut net)?;
    petridotnet::finish(element, &transitions, &vertices, &mut net)?;
    prom::finish(element, &transitions, &mut net)?;
    root.report_unread(harmless);
    element.report_unread(harmless);
    Ok(net)
}

/// Drawing, remarks, measures, and the nets that were not chosen.
fn harmless(parent: &str, name: &str) -> bool {
    let known = match parent {
        "pnml" | "module" => "net finalmarkings schemaLocation",
        "net" | "page" => "type token tokenclass labels stateGroup declaration finalmarkings",
        "arc" => "arcpath tagged",
        "definition" => "type positionX positionY",
        "toolspecific" => {
            "tool version activity localNodeID logevent invisible trainingData timeUnit tag size \
             structure textalign textvisible visualedge interface abnormal important \
             coarsetransition reward-configs complex-reward-configs sensitivity-configs \
             sensitivity-parameters SensitivityNetParameter StateRewardConfiguration"
        }
        _ => "key",
    };
    matches!(name, "id" | "name" | "graphics" | "orientation")
        || known.split(' ').any(|word| word == name)
}

fn title(element: Element<'_>) -> &str {
    element.label("name").or(element.attribute("id")).map_or("", |name| name.text)
}

/// The objects of all pages. Nodes come with the path of named pages above them.
#[derive(Default)]
struct Objects<'a> {
    places: Vec<(Element<'a>, String)>,
    transitions: Vec<(Element<'a>, String)>,
    references: Vec<Element<'a>>,
    arcs: Vec<Element<'a>>,
}

impl<'a> Objects<'a> {
    fn gather(&mut self, page: Element<'a>, path: &str) {
        for element in page.elements() {
            match element.tag() {
                "place" => self.places.push((element, path.to_owned())),
                "transition" => self.transitions.push((element, path.to_owned())),
                "referencePlace" | "referenceTransition" => self.references.push(element),
                _ if element.attribute("source").is_some() => self.arcs.push(element),
                "arc" => self.arcs.push(element),
                "page" => {
                    let coarse = element.in_tool_part(|part| part.child("coarsetransition"));
                    match coarse.unwrap_or(element).label("name") {
                        Some(name) => self.gather(element, &format!("{path}{:.100}.", name.text)),
                        None => self.gather(element, path),
                    }
                }
                _ => continue,
            }
            element.claim();
        }
    }
}

/// For each node: its name, its name after its pages' names, and its identifier.
fn name_choices(nodes: &[(Element<'_>, String)]) -> Parsed<Vec<[String; 3]>> {
    let choices = |(element, path): &(Element<'_>, String)| {
        let name = title(*element);
        Ok([name.to_owned(), format!("{path}{name}"), element.require("id")?.text.to_owned()])
    };
    nodes.iter().map(choices).collect()
}

/// Enters reference nodes under their own identifiers. They may refer to each other.
fn resolve_references<'a>(references: &[Element<'a>], vertices: &mut Vertices<'a>) -> Parsed<()> {
    let mut open = FxHashMap::default();
    for reference in references {
        let target = reference.attribute("refid").map_or_else(|| reference.require("ref"), Ok)?;
        open.insert(reference.require("id")?.text, target);
    }
    for reference in references {
        let (mut id, mut chain) = (reference.require("id")?, Vec::new());
        while let Some(target) = open.remove(id.text) {
            chain.push(std::mem::replace(&mut id, target));
        }
        if chain.iter().any(|link| link.text == id.text) {
            bail!(id.at, "the reference node `{}` leads back to itself", id.text);
        }
        let vertex = vertices.get(id)?;
        chain.into_iter().try_for_each(|link| vertices.insert(link, vertex))?;
    }
    Ok(())
}
