//! The Abstract Petri Net Notation, as GreatSPN, Snoopy and structure-only tools write it.

mod colour;
mod scan;

use rustc_hash::FxHashMap;

use self::colour::{Colours, Domain};
use self::scan::Item;
use super::net::{
    Arc, ArcKind, Net, Place, Transition, Vertex, Vertices, distinct_names, not_markovian,
};
use crate::formats::definitions::Definition;
use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::limits::{UNFOLDED, UNFOLDED_ARCS};
use crate::formats::syntax::{Dialect, Kind, Node, Span};
use crate::network::Type;

pub(in crate::formats) fn read(text: &str) -> Parsed<Net> {
    let items = scan::scan(text)?;
    let mut reader = Reader::default();
    reader.net.name = items.name.to_owned();
    reader.net.constants = items.constants.iter().map(constant).collect::<Parsed<_>>()?;
    for (item, name) in items.places.iter().zip(names(&items.places)) {
        reader.place(item, name)?;
    }
    for (item, name) in items.transitions.iter().zip(names(&items.transitions)) {
        reader.transition(item, name)?;
    }
    items.arcs.iter().try_for_each(|item| reader.arc(item))?;
    Ok(reader.net)
}

fn names(items: &[Item<'_>]) -> Vec<String> {
    let choices = items.iter().map(|item| [item.get("name").unwrap_or(item.id).text, item.id.text]);
    distinct_names(&choices.collect::<Vec<_>>())
}

fn constant(item: &Item<'_>) -> Parsed<Definition> {
    let kind = match item.get("type").map(|kind| kind.text) {
        Some("int" | "integer") => Type::Int,
        Some("bool" | "boolean") => Type::Bool,
        _ => Type::Real,
    };
    let value = item.get("value").map(|value| value.expression(Dialect::Ml)).transpose()?;
    Ok(Definition::constant(item.require("name")?, kind, value))
}

#[derive(Default)]
struct Reader<'a> {
    net: Net,
    vertices: Vertices<'a>,
    colours: Vec<Colours<'a>>,
    places_by_name: FxHashMap<&'a str, usize>,
    /// For each transition of the file, the unfolded transition of each mode.
    modes: Vec<Vec<(&'a str, usize)>>,
    /// The number of unfolded arcs.
    arcs: usize,
}

impl<'a> Reader<'a> {
    fn place(&mut self, item: &Item<'a>, name: String) -> Parsed<()> {
        let first_place = self.net.places.len();
        let mut colours = Colours::new(first_place, self.colour_names(item)?);
        let unfolded = first_place..first_place + colours.count();
        if unfolded.end > UNFOLDED {
            bail!(item.id.at, "the net unfolds to more than the limit of {UNFOLDED} places");
        }
        let partition = item.get("partition").map(|partition| partition.text.to_owned());
        let place = Place { name: name.clone(), at: item.id.at, partition, ..Place::default() };
        if colours.count() == 1 {
            self.net.places.push(place);
        } else {
            let tinted = |colour| Place { name: format!("{name}_{colour}"), ..place.clone() };
            self.net.places.extend(colours.names.iter().map(tinted));
            self.net.aliases.push((name.clone(), unfolded.clone().collect()));
        }
        if name != item.id.text {
            self.net.aliases.push((item.id.text.to_owned(), unfolded.collect()));
        }
        let mut tokens =
            |keyword| item.get(keyword).map_or(Ok(Vec::new()), |s| colours.multiset(s));
        for (place, count) in tokens("init")? {
            self.net.places[place].initial = Some(count);
        }
        for (place, count) in tokens("capacity")? {
            self.net.places[place].capacity = Some(count);
        }
        let index = self.colours.len();
        self.colours.push(colours);
        self.places_by_name.insert(item.get("name").unwrap_or(item.id).text, index);
        self.vertices.insert(item.id, Vertex::Place(index))
    }

    fn colour_names(&self, item: &Item<'a>) -> Parsed<Vec<&'a str>> {
        let model = match item.get("colour").map(colour::domain).transpose()? {
            None => return Ok(Vec::new()),
            Some(Domain::Listed(names)) => return Ok(names),
            Some(Domain::Like(model)) => model,
        };
        match (self.places_by_name.get(model.text), self.vertices.find(model.text)) {
            (Some(&index), _) | (None, Some(Vertex::Place(index))) => {
                Ok(self.colours[index].names.clone())
            }
            _ => {
                let known = self.places_by_name.keys().copied();
                Err(Fault::unknown(model.at, "earlier place", model.text, known))
            }
        }
    }

    fn transition(&mut self, item: &Item<'a>, name: String) -> Parsed<()> {
        if let Some(kind) = item.get("dist") {
            let kind_text = format!("general (\\dist{{{}}})", kind.text);
            return Err(not_markovian(kind.at, &name, &kind_text));
        }
        if let (Some(_), Some(function)) = (item.get("weight"), item.get("function")) {
            bail!(function.at, "transition `{name}` has both \\weight and \\function");
        }
        let inscription = item.get("function").or(item.get("weight"));
        let rates = inscription.map_or(Ok(Vec::new()), colour::cases)?;
        let (listed, guard) = self.guard(item)?;
        let mut modes = listed.unwrap_or_else(|| rates.iter().map(|(mode, _)| mode.text).collect());
        if modes.is_empty() {
            modes.push("_");
        }
        let priority = item.get("prio").map(|span| span.expression(Dialect::Ml)).transpose()?;
        let priority = priority.filter(|priority| priority.kind != Kind::Integer(0));
        let first = self.net.transitions.len();
        let unfolded: Vec<_> = modes.into_iter().zip(first..).collect();
        self.net.transitions.extend(unfolded.iter().map(|(mode, _)| Transition {
            name: if unfolded.len() == 1 { name.clone() } else { format!("{name}[{mode}]") },
            is_mode: unfolded.len() > 1,
            at: item.id.at,
            priority: priority.clone(),
            guard: guard.clone(),
            ..Transition::default()
        }));
        for (index, rate) in by_mode(&unfolded, &rates)? {
            set_timing(&mut self.net.transitions[index], rate)?;
        }
        self.modes.push(unfolded);
        self.vertices.insert(item.id, Vertex::Transition(self.modes.len() - 1))
    }

    /// A guard either lists the modes or is a condition on the marking.
    fn guard(&self, item: &Item<'a>) -> Parsed<(Option<Vec<&'a str>>, Option<Node>)> {
        let Some(guard) = item.get("guard") else { return Ok((None, None)) };
        let about_place = |modes: &Vec<&str>| {
            self.places_by_name.contains_key("mode") && modes[0].parse::<u64>().is_ok()
        };
        match colour::guard_modes(guard).filter(|modes| !about_place(modes)) {
            Some(modes) => Ok((Some(modes), None)),
            None => Ok((None, Some(guard.expression(Dialect::Ml)?))),
        }
    }

    fn arc(&mut self, item: &Item<'a>) -> Parsed<()> {
        let (place, transition, plain) =
            self.vertices.join(item.require("from")?, item.require("to")?)?;
        let kind = item.get("type").map_or(Ok(plain), |word| ArcKind::named(word, plain))?;
        let kind = kind.unfolded(self.colours[place].count() > 1);
        let weights = colour::cases(item.get("weight").unwrap_or(Span::new("1", item.id.at)))?;
        for (index, weight) in by_mode(&self.modes[transition], &weights)? {
            let tokens = self.colours[place].multiset(weight)?.into_iter();
            self.arcs += tokens.len().max(1);
            if self.arcs > UNFOLDED_ARCS {
                bail!(item.id.at, "the net unfolds to more than the limit of {UNFOLDED_ARCS} arcs");
            }
            let arcs = tokens.map(|(place, weight)| Arc { place, kind, weight });
            self.net.transitions[index].arcs.extend(arcs);
        }
        Ok(())
    }
}

/// Pairs unfolded transitions with the cases of an inscription that apply to them.
fn by_mode<'a>(
    modes: &[(&str, usize)],
    cases: &[(Span<'a>, Span<'a>)],
) -> Parsed<Vec<(usize, Span<'a>)>> {
    if let ([(mode, index)], [(case, value)]) = (modes, cases)
        && (*mode == "_" || case.text == "_")
    {
        return Ok(vec![(*index, *value)]);
    }
    let mut open: FxHashMap<&str, usize> = modes.iter().copied().collect();
    let mut pairs = Vec::new();
    for (mode, value) in cases {
        if mode.text == "_" {
            pairs.extend(open.drain().map(|(_, index)| (index, *value)));
        } else if let Some(index) = open.remove(mode.text) {
            pairs.push((index, *value));
        } else {
            let known = open.keys().copied();
            return Err(Fault::unknown(mode.at, "or repeated mode", mode.text, known));
        }
    }
    Ok(pairs)
}

/// Reads a rate or weight. Snoopy tells the kind of a transition by the function around it.
fn set_timing(transition: &mut Transition, text: Span<'_>) -> Parsed<()> {
    let function = text.text.split(['(', '[']).next().unwrap_or_default().trim();
    let bracketed = text.text[function.len()..].starts_with('[');
    let general = ["I", "R", "Uniform", "Triangular", "Erlang", "TruncatedExp", "Pareto"];
    if bracketed && general.contains(&function) || function.starts_with("\\dist") {
        return Err(not_markovian(text.at, &transition.name, "general"));
    }
    if function == "TimedFiring" || function.starts_with("FixedTimedFiring") {
        let kind = format!("deterministic ({function})");
        return Err(not_markovian(text.at, &transition.name, &kind));
    }
    let mut rate = text.expression(Dialect::Ml)?;
    if let Kind::Call(function, arguments) = &mut rate.kind
        && function == "ImmediateFiring"
        && arguments.len() <= 1
    {
        transition.priority.get_or_insert(Node::integer(text.at, 1));
        rate = arguments.pop().unwrap_or(Node::integer(text.at, 1));
    }
    transition.rate = Some(rate);
    Ok(())
}
