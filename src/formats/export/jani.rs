//! JANI: a CTMC, or a Markov automaton if there are immediate events.

use std::collections::BTreeMap;
use std::io::Write;

use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::loss::ExportError;
use super::modules::modules;
use super::strict::{Strict, unsupported};
use crate::compile::Groups;
use crate::formats::jani::symbol;
use crate::formats::limits::NESTING;
use crate::network::{Command, Expr, Network, Op, Type, Variable, View};

/// Shared parts are written out each time, which could take exponential space.
const MOST_TERMS: usize = 1 << 20;
/// The one location of each automaton.
const PLACE: &str = "l";

/// Writes a model as JANI. Labels and rewards become transient variables, each with a property
/// that asks for its long-run mean.
///
/// Returns warnings about what was renamed or left out.
pub fn write_jani(network: &Network, out: &mut impl Write) -> Result<Vec<String>, ExportError> {
    let is_automaton = network.events().iter().any(|event| event.priority.is_some());
    let mut strict = Strict::new(network, false)?;
    // The timed edges of a Markov automaton cannot synchronize.
    let (modules, mut actions) = modules(&mut strict, is_automaton)?;
    actions.iter_mut().filter(|_| is_automaton).for_each(|action| action.label.clear());
    let (network, writer) = (&strict.network, Writer::new(&strict.network));

    let mut automata = Vec::new();
    for (position, module) in modules.iter().enumerate() {
        let (mut edges, mut values) = (Vec::new(), Vec::new());
        for (action, command) in &module.commands {
            let action = &actions[*action];
            let earns = (action.modules[0] == position).then_some(&*action.event);
            let mut edge =
                writer.edge(&command.guard, vec![writer.destination(command, earns)?])?;
            edge["rate"] = json!({"exp": writer.value(&command.rate)?});
            if !action.label.is_empty() {
                edge["action"] = action.label.as_str().into();
            }
            edges.push(edge);
        }
        if position == 0 {
            edges.extend(writer.immediate_edges()?);
            values = writer.transient_values()?;
        }
        automata.push(json!({
            "name": module.name,
            "locations": [{"name": PLACE, "transient-values": values}],
            "initial-locations": [PLACE],
            "edges": edges,
        }));
    }
    actions.retain(|action| !action.label.is_empty());
    let vectors = actions.iter().map(|action| {
        let entry = |position| action.modules.contains(&position).then_some(&action.label);
        json!({"synchronise": Vec::from_iter((0..modules.len()).map(entry)), "result": action.label})
    });
    let elements = modules.iter().map(|module| json!({"automaton": module.name}));
    let start = network.initial_condition().map_or(Ok(true.into()), |it| writer.value(it))?;
    let model = json!({
        "jani-version": 1,
        "name": network.name(),
        "type": if is_automaton { "ma" } else { "ctmc" },
        "features": ["derived-operators"],
        "actions": Value::from_iter(actions.iter().map(|action| json!({"name": action.label}))),
        "constants": writer.constants()?,
        "variables": writer.variables(),
        "restrict-initial": {"exp": start},
        "properties": writer.properties(),
        "automata": automata,
        "system": {"elements": Value::from_iter(elements), "syncs": Value::from_iter(vectors)},
    });
    writeln!(out, "{model:#}")?;
    Ok(strict.warnings)
}

struct Writer<'a> {
    network: &'a Network,
    /// For the name of an event, the rewards that it earns.
    earnings: FxHashMap<&'a str, BTreeMap<&'a str, Vec<&'a Expr>>>,
}

type Written<T = Value> = Result<T, ExportError>;

impl<'a> Writer<'a> {
    fn new(network: &'a Network) -> Self {
        let mut earnings: FxHashMap<_, BTreeMap<_, Vec<_>>> = FxHashMap::default();
        for (name, reward) in network.rewards() {
            for (event, value) in &reward.events {
                earnings.entry(&**event).or_default().entry(&**name).or_default().push(value);
            }
        }
        Self { network, earnings }
    }

    fn constants(&self) -> Written {
        let constant = |(name, parameter): &(String, Expr)| {
            let value =
                if let View::Parameter(_, value) = parameter.view() { value } else { parameter };
            let ty = match parameter.ty() {
                Type::Bool => "bool",
                Type::Int => "int",
                Type::Real => "real",
            };
            Ok(json!({"name": name, "type": ty, "value": self.value(value)?}))
        };
        self.network.parameters().iter().map(constant).collect()
    }

    fn variables(&self) -> Value {
        let variable = |variable: &Variable| {
            let (mut ty, mut initial) = (json!("int"), json!(variable.initial_value()));
            if variable.boolean {
                (ty, initial) = (json!("bool"), json!(initial != 0));
            } else if variable.lower.or(variable.upper).is_some() {
                ty = json!({"kind": "bounded", "base": "int"});
                variable.lower.iter().for_each(|&bound| ty["lower-bound"] = bound.into());
                variable.upper.iter().for_each(|&bound| ty["upper-bound"] = bound.into());
            }
            match self.network.initial_condition() {
                Some(_) => json!({"name": variable.name, "type": ty}),
                None => json!({"name": variable.name, "type": ty, "initial-value": initial}),
            }
        };
        let transient = |name, ty, initial| json!({"name": name, "type": ty, "transient": true, "initial-value": initial});
        let labels = self.network.labels().iter().map(|it| transient(&it.0, "bool", json!(false)));
        let rewards = self.network.rewards().iter().map(|it| transient(&it.0, "real", json!(0.0)));
        self.network.variables().iter().map(variable).chain(labels).chain(rewards).collect()
    }

    fn transient_values(&self) -> Written<Vec<Value>> {
        let rewards = self.network.rewards().iter().filter(|(_, reward)| !reward.states.is_empty());
        let rewards = rewards.map(|(name, reward)| (name.clone(), reward.state_part()));
        let all = self.network.labels().iter().cloned().chain(rewards);
        all.map(|(name, value)| self.assignment(&name, &value)).collect()
    }

    fn properties(&self) -> Value {
        let property = |name| {
            let (values, states) = (json!({"op": "Smin", "exp": name}), json!({"op": "initial"}));
            json!({"name": name, "expression": {"op": "filter", "fun": "values", "values": values, "states": states}})
        };
        let labels = self.network.labels().iter().map(|label| &label.0);
        labels.chain(self.network.rewards().iter().map(|reward| &reward.0)).map(property).collect()
    }

    fn assignment(&self, name: &str, value: &Expr) -> Written {
        Ok(json!({"ref": name, "value": self.value(value)?}))
    }

    /// With the rewards of the event that it `earns` for.
    fn destination(&self, command: &Command, earns: Option<&str>) -> Written {
        let name = |index: usize| &self.network.variables()[index].name;
        let updates =
            command.updates.iter().map(|(var, value)| self.assignment(name(var.index()), value));
        let rewards = earns.and_then(|event| self.earnings.get(event)).into_iter().flatten();
        let rewards =
            rewards.map(|(name, values)| self.assignment(name, &Expr::sum(values.iter().copied())));
        Ok(json!({"location": PLACE, "assignments": updates.chain(rewards).collect::<Written>()?}))
    }

    fn edge(&self, guard: &Expr, destinations: Vec<Value>) -> Written {
        Ok(
            json!({"location": PLACE, "guard": {"exp": self.value(guard)?}, "destinations": destinations}),
        )
    }

    /// Weights choose among the events of one priority, so these share an edge. Events that have
    /// no variable in common get edges of their own, whose order makes no difference.
    fn immediate_edges(&self) -> Written<Vec<Value>> {
        let events =
            Vec::from_iter(self.network.events().iter().filter(|it| it.priority.is_some()));
        let variables = self.network.variables().len();
        let mut groups = Groups::new(events.len() + variables);
        let mut firsts = FxHashMap::default();
        for (position, event) in events.iter().enumerate() {
            if let Some(alternative) = event.alternative {
                groups.join([position, *firsts.entry(alternative).or_insert(position)]);
                continue;
            }
            for command in event.commands() {
                let updates =
                    command.updates.iter().flat_map(|(var, value)| [var.into(), value.clone()]);
                let touched =
                    Expr::sum(updates.chain([command.guard.clone(), command.rate.clone()]));
                let touched = touched.variables().into_iter().map(|var| events.len() + var.index());
                groups.join(touched.chain([position]));
            }
        }
        let mut edges = Vec::new();
        for group in groups.into_lists() {
            let mut group =
                Vec::from_iter(group.into_iter().filter_map(|position| events.get(position)));
            group.sort_by_key(|event| std::cmp::Reverse(event.priority));
            let mut unless = Vec::new();
            for rivals in group.chunk_by(|a, b| a.priority == b.priority) {
                let commands =
                    || rivals.iter().flat_map(|event| event.commands().map(|it| (&event.name, it)));
                let weight = |command: &Command| command.guard.ite(&command.rate, 0);
                let total = Expr::sum(commands().map(|(_, command)| weight(command)));
                let mut destinations = Vec::new();
                for (event, command) in commands() {
                    let mut destination = self.destination(command, Some(event))?;
                    if commands().count() > 1 {
                        destination["probability"] =
                            json!({"exp": self.value(&(1.0 * weight(command) / &total))?});
                    }
                    destinations.push(destination);
                }
                if !destinations.is_empty() {
                    edges.push(self.edge(
                        &Expr::all(unless.iter().cloned().chain([total.gt(0)])),
                        destinations,
                    )?);
                    unless.push(total.equals(0));
                }
            }
        }
        Ok(edges)
    }

    fn value(&self, expr: &Expr) -> Written {
        let terms = expr.fold(|_, operands: &[usize]| {
            operands.iter().fold(1, |a: usize, b| a.saturating_add(*b))
        });
        if terms > MOST_TERMS || expr.depth() > NESTING {
            return Err(unsupported("an expression is too large to write"));
        }
        Ok(self.term(expr))
    }

    fn term(&self, expr: &Expr) -> Value {
        match (expr.view(), expr.ty()) {
            (View::Constant(value), Type::Bool) => json!(value != 0.0),
            (View::Constant(value), Type::Int) => json!(value as i64),
            (View::Constant(value), Type::Real) => json!(value),
            (View::Variable(var), _) => json!(self.network.variables()[var.index()].name),
            (View::Parameter(name, _) | View::Throughput(name), _) => json!(name),
            (View::Apply(op, operands), _) => self.operation(op, operands),
        }
    }

    fn operation(&self, op: Op, operands: &[Expr]) -> Value {
        let object = |op: Option<&str>, operands: Vec<(&str, Value)>| {
            Value::from_iter([("op", json!(op))].into_iter().chain(operands))
        };
        match operands {
            [only] if op == Op::Neg => {
                object(Some("-"), vec![("left", json!(0)), ("right", self.term(only))])
            }
            [only] if op.is_associative() => self.term(only),
            [only] => object(symbol(op), vec![("exp", self.term(only))]),
            [test, yes, no] if op == Op::Ite => object(
                Some("ite"),
                vec![("if", self.term(test)), ("then", self.term(yes)), ("else", self.term(no))],
            ),
            // Halves keep a long sum shallow.
            _ => {
                let (left, right) = operands.split_at(operands.len() / 2);
                let half = |half: &[Expr]| {
                    if let [only] = half { self.term(only) } else { self.operation(op, half) }
                };
                object(symbol(op), vec![("left", half(left)), ("right", half(right))])
            }
        }
    }
}
