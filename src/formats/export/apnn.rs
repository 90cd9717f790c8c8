//! Writes a network as an APNN net.

use std::collections::BTreeMap;
use std::io::Write;

use rustc_hash::{FxHashMap, FxHashSet};

use super::ExportError::{self, Unsupported};
use super::print::{Printer, is_plain};
use crate::formats::limits::UNFOLDED;
use crate::formats::resolve::exact_integer;
use crate::formats::syntax::Dialect;
use crate::network::{Command, Event, Expr, Network, Op, Type, Var, View};

/// Writes a model as an APNN net, and returns warnings.
///
/// Variables become places, and each combination of synchronized commands a transition. What
/// ordinary and inhibitor arcs cannot say goes into guards and marking-dependent arcs.
pub fn write_apnn(network: &Network, out: &mut impl Write) -> Result<Vec<String>, ExportError> {
    check(network)?;
    let ids = place_ids(network);
    let in_expressions = ids.iter().zip(network.variables());
    let variables =
        in_expressions.map(|(id, v)| if v.boolean { format!("({id} = 1)") } else { id.clone() });
    let printer =
        Printer { dialect: Dialect::Ml, variables: variables.collect(), parameters: true };
    // Nothing is written unless all of it can be.
    let mut writer = Writer { text: Vec::new(), printer, ids, arcs: Vec::new() };
    writeln!(writer.text, "\\beginnet{{{}}}", network.name().replace(['{', '}'], ""))?;
    writer.declarations(network)?;
    let transitions = transitions(network)?;
    for (index, transition) in transitions.iter().enumerate() {
        writer.transition(index, transition)?;
    }
    for (index, arc) in writer.arcs.iter().enumerate() {
        writeln!(writer.text, "\\arc{{a.{index}}}{{{arc}}}")?;
    }
    writeln!(writer.text, "\\endnet")?;
    out.write_all(&writer.text)?;
    let measures = !network.labels().is_empty() || !network.rewards().is_empty();
    Ok(measures
        .then(|| "APNN has no labels or rewards; they are left out".into())
        .into_iter()
        .collect())
}

fn check(network: &Network) -> Result<(), ExportError> {
    let refuse = |cause: String| Err(Unsupported(format!("{cause}; export a descriptor instead")));
    if network.initial_condition().is_some() {
        return refuse(
            "APNN has one initial marking, but the model has an initial condition".into(),
        );
    }
    if let Some(signed) = network.variables().iter().find(|v| v.lower.is_none_or(|low| low < 0)) {
        return refuse(format!("`{}` may be negative, which a place cannot", signed.name));
    }
    let variables = network.variables().iter().flat_map(|v| v.component.iter().chain([&v.name]));
    match variables.chain(network.events().iter().map(|e| &e.name)).find(|n| n.contains(['{', '}']))
    {
        Some(name) => refuse(format!("APNN cannot hold the braces in `{name}`")),
        None => Ok(()),
    }
}

/// Each place's name, or where that is no identifier, one that is not taken.
fn place_ids(network: &Network) -> Vec<String> {
    let names = network.variables().iter().map(|variable| &variable.name);
    let taken: FxHashSet<_> =
        names.clone().chain(network.parameters().iter().map(|p| &p.0)).collect();
    let id = |(index, name): (usize, &String)| {
        let mut id = if is_plain(name) { return name.clone() } else { format!("p{index}") };
        while taken.contains(&id) {
            id.push('_');
        }
        id
    };
    names.enumerate().map(id).collect()
}

struct Transition {
    name: String,
    priority: u32,
    command: Command,
}

/// Transitions that would share a name are numbered like the modes of a coloured one.
fn transitions(network: &Network) -> Result<Vec<Transition>, ExportError> {
    let lowest = network.events().iter().filter_map(|event| event.priority).min();
    let shift = u32::from(lowest == Some(0));
    let mut transitions = Vec::new();
    for event in network.events() {
        let name = if event.name.is_empty() { "t" } else { &event.name };
        let priority = event.priority.map_or(0, |priority| priority.saturating_add(shift));
        let commands = combinations(event, UNFOLDED - transitions.len())?.into_iter();
        transitions.extend(commands.map(|command| Transition {
            name: name.into(),
            priority,
            command,
        }));
    }
    let mut counts: FxHashMap<String, (usize, usize)> = FxHashMap::default();
    transitions.iter().for_each(|t| counts.entry(t.name.clone()).or_default().0 += 1);
    for transition in &mut transitions {
        if let Some((2.., number)) = counts.get_mut(&transition.name) {
            *number += 1;
            transition.name += &format!("[{number}]");
        }
    }
    Ok(transitions)
}

/// One command without matrices for each way in which an event can occur.
fn combinations(event: &Event, room: usize) -> Result<Vec<Command>, ExportError> {
    let mut whole = vec![Command::new(1)];
    for part in &event.parts {
        let mut choices = Vec::new();
        for command in part {
            let mut cases = vec![command.clone()];
            for (var, matrix) in &command.matrices {
                let entry = |(from, to, rate): (usize, usize, f64)| {
                    Command::new(rate).when(var.equals(from as i64)).set(*var, to as i64)
                };
                cases = pair_up(&cases, &matrix.entries().map(entry).collect::<Vec<_>>(), room)?;
            }
            choices.extend(cases);
        }
        whole = pair_up(&whole, &choices, room)?;
    }
    Ok(whole)
}

fn pair_up(left: &[Command], right: &[Command], room: usize) -> Result<Vec<Command>, ExportError> {
    if left.len().saturating_mul(right.len()) > room {
        let cause = format!("the net would have more than {UNFOLDED} transitions");
        return Err(Unsupported(format!("{cause}; export a descriptor instead")));
    }
    let both = |a: &Command, b: &Command| {
        let rate = match (a.rate.view(), b.rate.view()) {
            (View::Constant(1.0), _) => b.rate.clone(),
            (_, View::Constant(1.0)) => a.rate.clone(),
            _ => &a.rate * &b.rate,
        };
        let mut command = Command::new(rate).when(&a.guard).when(&b.guard);
        command.updates = [&a.updates[..], &b.updates].concat();
        command
    };
    Ok(left.iter().flat_map(|a| right.iter().map(move |b| both(a, b))).collect())
}

/// What a transition asks of one place, and does to it.
#[derive(Default)]
struct Link<'a> {
    least: i64,
    /// The least marking that is too large.
    below: Option<i64>,
    update: Option<&'a Expr>,
}

struct Writer {
    text: Vec<u8>,
    printer: Printer,
    ids: Vec<String>,
    arcs: Vec<String>,
}

impl Writer {
    fn declarations(&mut self, network: &Network) -> Result<(), ExportError> {
        for (name, parameter) in network.parameters().iter().filter(|(name, _)| is_plain(name)) {
            let View::Parameter(_, definition) = parameter.view() else { continue };
            let value = self.printer.print(definition)?;
            let ty = match parameter.ty() {
                Type::Bool => "bool",
                Type::Int => "integer",
                Type::Real => "double",
            };
            writeln!(self.text, "\\const{{\\type{{{ty}}} \\name{{{name}}} \\value{{{value}}}}}")?;
        }
        for (id, variable) in self.ids.iter().zip(network.variables()) {
            write!(self.text, "\\place{{{id}}}{{\\name{{{}}}", variable.name)?;
            if let Some(component) = &variable.component {
                write!(self.text, " \\partition{{{component}}}")?;
            }
            if let Some(upper) = variable.upper {
                write!(self.text, " \\capacity{{{upper}}}")?;
            }
            writeln!(self.text, " \\init{{{}}}}}", variable.initial_value())?;
        }
        Ok(())
    }

    fn transition(&mut self, index: usize, transition: &Transition) -> Result<(), ExportError> {
        let Transition { name, priority, command } = transition;
        let id = format!("t.{index}");
        let (mut links, rest) = split_guard(&command.guard);
        let rate = self.printer.print(&as_number(&command.rate))?;
        write!(
            self.text,
            "\\transition{{{id}}}{{\\name{{{name}}} \\prio{{{priority}}} \\weight{{{rate}}}"
        )?;
        if !rest.is_empty() {
            write!(self.text, " \\guard{{{}}}", self.printer.print(&Expr::all(rest))?)?;
        }
        writeln!(self.text, "}}")?;
        for (var, value) in &command.updates {
            links.entry(var.index()).or_default().update = Some(value);
        }
        links.iter().try_for_each(|(&place, link)| self.link(&id, place, link))
    }

    fn link(&mut self, transition: &str, index: usize, link: &Link<'_>) -> Result<(), ExportError> {
        let place = &self.ids[index];
        let inward = format!("\\from{{{place}}} \\to{{{transition}}}");
        let outward = format!("\\from{{{transition}}} \\to{{{place}}}");
        let known = (link.below == Some(link.least + 1)).then_some(link.least);
        let change = link.update.map_or(Some(0), |value| match (integer(value), known) {
            (Some(new), Some(old)) => Some(new - old),
            _ => increment(value, index),
        });
        let taken = link.least.max(-change.unwrap_or(0));
        if taken > 0 {
            self.arcs.push(format!("{inward} \\weight{{{taken}}}"));
        }
        if let Some(below) = link.below {
            self.arcs.push(format!("{inward} \\weight{{{below}}} \\type{{inhibitor}}"));
        }
        match (change, link.update) {
            (Some(change), _) if taken + change > 0 => {
                self.arcs.push(format!("{outward} \\weight{{{}}}", taken + change));
            }
            (None, Some(value)) => {
                self.arcs.push(format!("{inward} \\type{{resetarc}}"));
                self.arcs.push(format!(
                    "{outward} \\weight{{{}}}",
                    self.printer.print(&as_number(value))?
                ));
            }
            _ => {}
        }
        Ok(())
    }
}

fn as_number(expr: &Expr) -> Expr {
    if expr.ty() == Type::Bool { expr.ite(1, 0) } else { expr.clone() }
}

fn integer(expr: &Expr) -> Option<i64> {
    exact_integer(expr.value()?)
}

fn variable(expr: &Expr) -> Option<Var> {
    if let View::Variable(var) = expr.view() { Some(var) } else { None }
}

/// The `n` of `place + n`.
fn increment(value: &Expr, place: usize) -> Option<i64> {
    let is_place = |expr| variable(expr).is_some_and(|var| var.index() == place);
    match value.view() {
        View::Apply(Op::Add, [a, b]) if is_place(a) => integer(b),
        View::Apply(Op::Sub, [a, b]) if is_place(a) => integer(b).map(|n| -n),
        _ => is_place(value).then_some(0),
    }
}

/// The conjuncts that bound one place, and the others.
fn split_guard(guard: &Expr) -> (BTreeMap<usize, Link<'_>>, Vec<&Expr>) {
    let (mut links, mut rest) = (BTreeMap::<usize, Link>::new(), Vec::new());
    let (mut pending, mut seen) = (vec![guard], FxHashSet::default());
    while let Some(conjunct) = pending.pop() {
        match (conjunct.view(), bounds(conjunct)) {
            _ if conjunct.value() == Some(1.0) => {}
            _ if conjunct.shared_key().is_some_and(|key| !seen.insert(key)) => {}
            (View::Apply(Op::And, operands), _) => pending.extend(operands.iter().rev()),
            // Tools disagree on inhibitor arcs of weight 0.
            (_, Some((var, least, below))) if below.is_none_or(|below| below > 0) => {
                let link = links.entry(var.index()).or_default();
                link.least = link.least.max(least);
                link.below = link.below.into_iter().chain(below).min();
            }
            _ => rest.push(conjunct),
        }
    }
    (links, rest)
}

/// A condition as a place, its least marking, and the least one that is too large.
fn bounds(condition: &Expr) -> Option<(Var, i64, Option<i64>)> {
    match condition.view() {
        View::Variable(var) => Some((var, 1, None)),
        View::Apply(Op::Not, [operand]) => Some((variable(operand)?, 0, Some(1))),
        View::Apply(op, [left, right]) => {
            let (var, n) = (variable(left)?, integer(right)?);
            match op {
                Op::Ge => Some((var, n, None)),
                Op::Gt => Some((var, n + 1, None)),
                Op::Lt => Some((var, 0, Some(n))),
                Op::Le => Some((var, 0, Some(n + 1))),
                Op::Eq => Some((var, n, Some(n + 1))),
                _ => None,
            }
        }
        _ => None,
    }
}
