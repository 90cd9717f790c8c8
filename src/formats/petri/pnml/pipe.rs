//! What PIPE adds to PNML. Storm writes a part of it, and means that part in the textbook way.

use crate::formats::definitions::Definition;
use crate::formats::error::{Parsed, bail, warn};
use crate::formats::petri::net::{Arc, ArcKind, Net, Place, Servers, Transition, Vertex, Vertices};
use crate::formats::petri::xml::Element;
use crate::formats::syntax::{Dialect, Kind, Node, Span};
use crate::network::Type;

/// A capacity or a priority, before which Storm puts `Default,`.
pub(super) fn number(text: Span<'_>) -> Parsed<Node> {
    let number = text.split_once(",").filter(|(colour, _)| colour.text == "Default");
    number.map_or(text, |(_, number)| number).expression(Dialect::Plain)
}

/// The parameter that is named beside its value.
pub(super) fn parameter(element: Element<'_>, attribute: &str) -> Option<Node> {
    let name = element.in_tool_part(|part| part.attribute(attribute))?;
    Some(Node::name(name.at, name.text))
}

pub(super) fn timing(element: Element<'_>, transition: &mut Transition) -> Parsed<()> {
    let rate = element.label("rate").map(|rate| rate.expression(Dialect::Plain)).transpose()?;
    transition.rate = parameter(element, "rateDefinition").or(rate);
    // Neither tool heeds the priority of a timed transition.
    let priority = element.label("priority").unwrap_or(Span::new("0", element.at()));
    if flag(element, "timed")? == Some(false) {
        transition.priority = Some(number(priority)?);
    }
    if flag(element, "infiniteServer")? == Some(true) {
        transition.servers = Servers::Infinite;
    }
    Ok(())
}

fn flag(element: Element<'_>, tag: &str) -> Parsed<Option<bool>> {
    let Some(value) = element.label(tag) else { return Ok(None) };
    match value.text.to_lowercase().as_str() {
        "true" | "1" => Ok(Some(true)),
        "false" | "0" => Ok(Some(false)),
        other => bail!(value.at, "<{tag}> must be true or false, not `{other}`"),
    }
}

/// Reads numbers of tokens, which may stand after their colour: `Default,2`.
#[derive(Default)]
pub(super) struct Counts<'a> {
    /// The one colour that the net uses.
    colour: Option<&'a str>,
}

impl<'a> Counts<'a> {
    pub fn read(&mut self, text: Span<'a>) -> Parsed<Node> {
        let parts = top_level_parts(text);
        if parts.len() < 2 || !text.text.starts_with(char::is_alphabetic) {
            return text.expression(Dialect::Plain);
        }
        let mut count = Node::integer(text.at, 0);
        for pair in parts.chunks(2) {
            let [colour, amount] = pair else {
                bail!(pair[0].at, "expected a colour and a count; is this a decimal comma?");
            };
            let amount = amount.expression(Dialect::Plain)?;
            if amount.kind != Kind::Integer(0) {
                if *self.colour.get_or_insert(colour.text) != colour.text {
                    bail!(colour.at, "PIPE nets with tokens of several colours are not read");
                }
                count = amount;
            }
        }
        Ok(count)
    }
}

/// The parts between the commas outside brackets.
fn top_level_parts(text: Span<'_>) -> Vec<Span<'_>> {
    let (mut parts, mut start, mut depth) = (Vec::new(), 0, 0_i64);
    for (offset, byte) in text.text.bytes().chain([b',']).enumerate() {
        depth += i64::from(byte == b'(') - i64::from(byte == b')');
        if byte == b',' && (depth == 0 || offset == text.text.len()) {
            parts.push(Span::new(&text.text[start..offset], text.at + start).trim());
            start = offset + 1;
        }
    }
    parts
}

/// Reads the parameters, and gives expressions and arcs the meaning that they have in PIPE.
pub(super) fn finish(
    element: Element<'_>,
    counts: &Counts<'_>,
    vertices: &Vertices<'_>,
    net: &mut Net,
) -> Parsed<()> {
    element
        .children("definition")
        .try_for_each(|definition| define(definition, &mut net.constants))?;
    let holds = |tag| element.descendants(tag).next().is_some();
    if !holds("timed") {
        return Ok(());
    }
    let colour = counts.colour.unwrap_or("Default");
    let meaning = Meaning { places: &net.places, vertices, colour };
    net.constants.iter_mut().flat_map(|c| &mut c.value).for_each(|node| meaning.rewrite(node));
    // Storm writes neither of these, and PIPE 5 no longer says which tokens are `enabled`.
    let from_pipe = holds("token") || holds("infiniteServer");
    let version_5 =
        element.child("token").is_some_and(|token| token.attribute("enabled").is_none());
    for transition in &mut net.transitions {
        let weights = transition.arcs.iter_mut().map(|arc| &mut arc.weight);
        weights.chain(&mut transition.rate).for_each(|node| meaning.rewrite(node));
        if from_pipe {
            let tests: Vec<_> =
                transition.arcs.iter_mut().filter_map(|arc| adapt(arc, version_5)).collect();
            transition.arcs.extend(tests);
        }
    }
    Ok(())
}

/// A rate or marking parameter. Users know it by its name, and transitions by its identifier.
fn define(definition: Element<'_>, constants: &mut Vec<Definition>) -> Parsed<()> {
    let name = definition.attribute("name").map_or_else(|| definition.require("id"), Ok)?;
    let text = definition.require("expression")?;
    let ty = if definition.has("defType", "int") { Type::Int } else { Type::Real };
    let value = text.expression(Dialect::Plain)?;
    constants.push(if text.text.contains('#') {
        Definition::formula(name, value)
    } else {
        Definition::constant(name, ty, Some(value))
    });
    if let Some(id) = definition.attribute("id").filter(|id| id.text != name.text) {
        constants.push(Definition::formula(id, Node::name(name.at, name.text)));
    }
    Ok(())
}

/// Makes an arc behave as in PIPE, and gives the read arc that this may need beside it.
fn adapt(arc: &mut Arc, version_5: bool) -> Option<Arc> {
    let at = arc.weight.at;
    let rounded = |function| Node::call(at, function, vec![arc.weight.clone()]);
    match (arc.kind, &arc.weight.kind) {
        (_, Kind::Integer(1)) => {}
        (ArcKind::Inhibitor, weight) if version_5 || *weight == Kind::Integer(0) => {
            warn(at, "as in PIPE 5, an inhibitor arc needs an empty place, whatever its weight");
            arc.weight = Node::integer(at, 1);
        }
        (_, Kind::Integer(1..)) => {}
        (ArcKind::Input, _) => {
            warn(at, "as in PIPE 5, an input arc needs a token even where its weight is 0");
            let weight = Node::call(at, "max", vec![rounded("ceil"), Node::integer(at, 1)]);
            arc.weight = rounded("floor");
            return Some(Arc { place: arc.place, kind: ArcKind::Read, weight });
        }
        (ArcKind::Output, _) => arc.weight = rounded("floor"),
        _ => {}
    }
    None
}

/// What the names in PIPE's expressions refer to.
struct Meaning<'a> {
    places: &'a [Place],
    vertices: &'a Vertices<'a>,
    colour: &'a str,
}

impl Meaning<'_> {
    /// Places go by their identifiers, and one place's may be another's name.
    fn place(&self, node: &Node) -> Option<&Place> {
        let Kind::Name(id) = &node.kind else { return None };
        let Vertex::Place(index) = self.vertices.find(id)? else { return None };
        Some(&self.places[index])
    }

    fn rewrite(&self, node: &mut Node) {
        let zero = Node::integer(node.at, 0);
        if let Kind::Call(function, arguments) = &node.kind {
            match (function.as_str(), &arguments[..]) {
                ("cap", [place]) => {
                    if let Some(place) = self.place(place) {
                        *node = place.capacity.clone().unwrap_or(zero);
                        return;
                    }
                }
                ("#", [place, Node { kind: Kind::Name(colour), .. }]) if colour == self.colour => {
                    *node = place.clone();
                }
                ("#", [_, Node { at, kind: Kind::Name(colour) }]) => {
                    warn(*at, format!("no token has the colour `{colour}`, so its count is 0"));
                    *node = zero;
                }
                _ => {}
            }
        }
        if let Some(place) = self.place(node) {
            node.kind = Kind::Name(place.name.clone());
        }
        node.operands_mut().into_iter().for_each(|operand| self.rewrite(operand));
    }
}
