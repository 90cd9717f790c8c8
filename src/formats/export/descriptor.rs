//! Writes a compiled model as a Kronecker descriptor.

use std::io::Write;

use serde_json::{Map, Value, json};
use tuckov_htd::KroneckerTerm;
use tuckov_solvers::StateFunction;

use super::loss::{ExportError, likeliest_start};
use super::print::{Printer, is_plain};
use crate::compile::{self, Compiled};
use crate::formats::matrix::descriptor::{Component, Descriptor, Term, VERSION};
use crate::formats::syntax::Dialect;
use crate::network::{Expr, Network, Reward};

/// The most terms that the throughput of one event may take.
const MOST_COUNTERS: usize = 10_000;

/// Writes a model as a Kronecker descriptor with inline factors, and returns warnings.
///
/// Variables, labels and rewards keep their names; constants are replaced by their values.
pub fn write_descriptor(
    model: &Compiled,
    out: &mut impl Write,
) -> Result<Vec<String>, ExportError> {
    let network = model.network();
    let quoted = |name: &String| if is_plain(name) { name.clone() } else { format!("`{name}`") };
    let variables = network.variables().iter().map(|variable| quoted(&variable.name)).collect();
    let printer = Printer { dialect: Dialect::Prism, variables, parameters: false };
    let mut warnings = Vec::new();

    let timed = network.events().iter().all(|event| event.priority.is_none());
    let initial =
        network.initial_condition().filter(|_| timed).map(|c| printer.print(c)).transpose()?;
    let start = match initial {
        Some(_) => vec![0; model.components().len()],
        None => likeliest_start(model, &mut warnings),
    };
    let described = model.components().iter().zip(start);
    let components: Vec<_> = described.map(|(c, start)| component(network, c, start)).collect();
    let events = model.generator().events().iter().map(|term| event(term, &components)).collect();
    let name = network.name().to_owned();
    let mut descriptor =
        Descriptor { version: VERSION, name, components, events, initial, ..Descriptor::default() };

    for (name, condition) in network.labels() {
        match printer.print(condition) {
            Ok(text) => _ = descriptor.labels.insert(name.clone(), text.into()),
            Err(error) => warnings.push(format!("label \"{name}\" is left out: {error}")),
        }
    }
    for (name, parts) in network.rewards() {
        match reward(model, parts, &printer, &mut descriptor) {
            Ok(value) => _ = descriptor.rewards.insert(name.clone(), value),
            Err(error) => warnings.push(format!("reward \"{name}\" is left out: {error}")),
        }
    }
    write(&descriptor, out)?;
    Ok(warnings)
}

fn component(network: &Network, component: &compile::Component, initial: usize) -> Component {
    let mut variables = Map::new();
    for (position, var) in component.variables().iter().enumerate() {
        let variable = &network.variables()[var.index()];
        let values = (0..component.size()).map(|local| component.values(local)[position]);
        let table =
            values.map(|value| if variable.boolean { json!(value != 0) } else { json!(value) });
        variables.insert(variable.name.clone(), table.collect());
    }
    Component { name: component.name().to_owned(), size: component.size(), initial, variables }
}

fn sparse(entries: impl Iterator<Item = (usize, usize, f64)>) -> Value {
    json!({ "entries": entries.collect::<Vec<_>>() })
}

fn event(term: &KroneckerTerm, components: &[Component]) -> Term {
    let factors = term.factors().iter();
    let factors =
        factors.map(|(mode, matrix)| (components[*mode].name.clone(), sparse(matrix.entries())));
    Term { name: String::new(), rate: Some(term.coefficient().into()), factors: factors.collect() }
}

/// The generator's terms have no names, so each event that a reward counts gets terms of its
/// own, which occur at its rate and change nothing.
fn reward(
    model: &Compiled,
    reward: &Reward,
    printer: &Printer,
    descriptor: &mut Descriptor,
) -> Result<Value, ExportError> {
    let states = printer.print(&reward.state_part())?;
    if reward.events.is_empty() {
        return Ok(states.into());
    }
    let mut events = Map::new();
    for (event, _) in &reward.events {
        let name = if event.is_empty() { "[]" } else { event };
        if descriptor.events.iter().all(|term| term.name != name) {
            let rate = model.function(&Expr::throughput(event));
            let rate = rate.map_err(|error| ExportError::Unsupported(error.to_string()))?;
            descriptor.events.extend(counters(name, &rate, &descriptor.components)?);
        }
        let values =
            reward.events.iter().filter(|(other, _)| other == event).map(|(_, value)| value);
        events.insert(name.to_owned(), printer.print(&Expr::sum(values))?.into());
    }
    Ok(json!({ "states": states, "events": events }))
}

/// One term of diagonal factors for each path of a function's graph.
fn counters(
    name: &str,
    rate: &StateFunction,
    components: &[Component],
) -> Result<Vec<Term>, ExportError> {
    let mut paths = vec![(0, Map::new())];
    for level in rate.span() {
        let mut longer = Vec::new();
        for (node, factors) in &paths {
            for edge in rate.layer(level).iter().filter(|edge| edge.from == *node) {
                if longer.len() == MOST_COUNTERS || edge.weights.iter().any(|&it| it < 0.0) {
                    let cause = format!("the rate of `{name}` is no short sum of products");
                    return Err(ExportError::Unsupported(cause));
                }
                let mut factors: Map<String, Value> = factors.clone();
                if edge.weights.iter().any(|&weight| weight != 1.0) {
                    let diagonal = edge.weights.iter().enumerate().filter(|(_, w)| **w != 0.0);
                    let diagonal = sparse(diagonal.map(|(i, &weight)| (i, i, weight)));
                    factors.insert(components[level].name.clone(), diagonal);
                }
                longer.push((edge.to, factors));
            }
        }
        paths = longer;
    }
    let term = |rate: Option<Value>, factors| Term { name: name.to_owned(), rate, factors };
    if paths.is_empty() {
        return Ok(vec![term(Some(0.into()), Map::new())]);
    }
    Ok(paths.into_iter().map(|(_, factors)| term(None, factors)).collect())
}

/// JSON with one component, event or measure on each line.
fn write(descriptor: &Descriptor, out: &mut impl Write) -> std::io::Result<()> {
    let fields = serde_json::to_value(descriptor)?;
    let field = |(key, value): (&String, &Value)| {
        let block = |open, lines: Vec<String>, close| {
            format!("{open}\n    {}\n  {close}", lines.join(",\n    "))
        };
        let text = match value {
            Value::Array(items) => block('[', items.iter().map(Value::to_string).collect(), ']'),
            Value::Object(map) => {
                block('{', map.iter().map(|(k, v)| format!("{}: {v}", json!(k))).collect(), '}')
            }
            other => other.to_string(),
        };
        format!("  \"{key}\": {text}")
    };
    let fields: Vec<_> = fields.as_object().into_iter().flatten().map(field).collect();
    writeln!(out, "{{\n{}\n}}", fields.join(",\n"))
}
