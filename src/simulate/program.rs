//! From the events of a network to pools of slots, each with what happens when it is chosen.
//!
//! A participant of an action that has several commands gets a pool of its own, whose total is a
//! factor of the action's rate. So the combinations of commands are never listed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tuckov_htd::Sparse;

use super::circuit::{Circuit, Id, Kind, Pool, Slot, Values};
use super::lower::{Builder, Value};
use crate::network::{Command, Event, Expr, Network, Op, Type, View};

/// So many slots with one factor get a pool, so that a change of the factor touches one slot.
const LEAST_GROUP: usize = 6;
/// How deep in a rate its constant factor is looked for.
const MOST_DEPTH: usize = 8;
/// Up to here, doubles count exactly.
const LARGEST: i64 = 1 << 53;

/// Gives a variable the value of a node plus an offset, which must lie in a range.
pub struct Update {
    pub var: usize,
    pub node: Id,
    pub offset: f64,
    pub range: (f64, f64),
}

/// What happens when a slot is chosen.
#[derive(Default)]
pub struct Action {
    pub updates: Vec<Update>,
    pub matrices: Vec<(usize, Arc<Sparse>)>,
    /// A slot of each of these is chosen too.
    pub pools: Vec<Pool>,
    /// Its place in [`Program::counted`].
    pub counted: Option<usize>,
}

pub struct Program {
    pub circuit: Circuit,
    /// The values at the variables' initial values.
    pub initial: Values,
    /// By slot.
    pub actions: Vec<Action>,
    pub timed: Pool,
    /// The immediate events, by falling priority.
    pub immediate: Vec<Pool>,
    pub measures: Vec<Id>,
    /// The nodes for the throughputs of immediate events, which the walker has to find.
    pub counted: Vec<Id>,
}

/// A slot that has no pool yet.
struct Entry {
    coefficient: f64,
    factor: Option<Id>,
    /// Conditions that are combinations of steps.
    conditions: Vec<Value>,
    action: Action,
}

struct Assembler<'a> {
    network: &'a Network,
    builder: Builder,
    actions: Vec<Action>,
}

impl Program {
    pub fn new(network: &Network, measures: &[Expr]) -> Self {
        let mut it = Assembler { network, builder: Builder::new(network), actions: Vec::new() };
        let asked: BTreeSet<String> = measures.iter().flat_map(throughputs).collect();
        let (mut timed, mut counted) = (Vec::new(), Vec::new());
        let mut immediate: BTreeMap<u32, Vec<Entry>> = BTreeMap::new();
        let mut named: BTreeMap<_, _> =
            asked.iter().map(|name| (name, (Vec::new(), None))).collect();
        for event in network.events() {
            let (mut entries, asked) = (it.event(event), named.get_mut(&event.name));
            match (event.priority, asked) {
                (None, None) => timed.append(&mut entries),
                (None, Some((own, _))) => own.append(&mut entries),
                (Some(priority), asked) => {
                    let place = asked.map(|(_, place)| {
                        *place.get_or_insert_with(|| {
                            counted.push(it.builder.push(Kind::Given, 0.0));
                            counted.len() - 1
                        })
                    });
                    entries.iter_mut().for_each(|entry| entry.action.counted = place);
                    immediate.entry(priority).or_default().append(&mut entries);
                }
            }
        }
        for (name, (entries, place)) in named {
            let entry = it.nested(entries);
            let nodes = entry.factor.into_iter().chain(place.map(|place| counted[place]));
            let total = it.builder.apply(Op::Add, &Vec::from_iter(nodes.map(Value::Node)));
            it.builder.throughputs.insert(name.clone(), total);
            timed.push(entry);
        }
        let timed = it.pool(timed);
        let immediate = immediate.into_values().rev().map(|entries| it.pool(entries)).collect();
        let Assembler { mut builder, actions, .. } = it;
        let measure = |expr| {
            let value = builder.lower(expr);
            builder.node(&value)
        };
        let measures = measures.iter().map(measure).collect();
        let (initial, circuit) = (Values::new(&builder.circuit), builder.circuit);
        Self { circuit, initial, actions, timed, immediate, measures, counted }
    }
}

/// The names of the events whose throughputs an expression reads.
pub fn throughputs(expr: &Expr) -> Vec<String> {
    let mut names = Vec::new();
    expr.fold(|part, _: &[()]| {
        if let View::Throughput(name) = part.view() {
            names.push(name.to_owned());
        }
    });
    names
}

/// The parts of a conjunction. One that other expressions share stays whole.
pub fn conjuncts(condition: &Expr) -> Vec<&Expr> {
    let (mut found, mut pending) = (Vec::new(), vec![condition]);
    while let Some(part) = pending.pop() {
        match part.view() {
            View::Apply(Op::And, parts) if found.is_empty() || part.shared_key().is_none() => {
                let (nested, simple): (Vec<_>, Vec<_>) =
                    parts.iter().partition(|it| matches!(it.view(), View::Apply(Op::And, _)));
                pending.extend(nested);
                found.extend(simple);
            }
            _ => found.push(part),
        }
    }
    found
}

/// A rate as a positive constant and the rest, which rates that are in proportion then share.
fn split(rate: &Expr, depth: usize) -> (f64, Option<Expr>) {
    let positive = |expr: &Expr| expr.value().filter(|value| value.is_normal() && *value > 0.0);
    match (positive(rate), rate.view()) {
        (Some(value), _) => (value, None),
        (_, View::Apply(Op::Mul, factors)) if depth > 0 => {
            let (constants, rest): (Vec<_>, Vec<_>) =
                factors.iter().map(|factor| split(factor, depth - 1)).unzip();
            (constants.iter().product(), rest.into_iter().flatten().reduce(|a, b| a * b))
        }
        (_, View::Apply(Op::Div, [above, below])) if depth > 0 => {
            let (constant, rest) = split(above, depth - 1);
            match positive(below) {
                Some(below) => (constant / below, rest),
                None => (constant, Some(rest.unwrap_or(1.into()) / below)),
            }
        }
        _ => (1.0, Some(rate.clone())),
    }
}

impl Entry {
    fn new() -> Self {
        Self { coefficient: 1.0, factor: None, conditions: Vec::new(), action: Action::default() }
    }

    fn times(&mut self, builder: &mut Builder, node: Id) {
        self.factor =
            Some(self.factor.map_or(node, |old| builder.computed(Kind::Rates(old, node))));
    }
}

impl Assembler<'_> {
    fn event(&mut self, event: &Event) -> Vec<Entry> {
        if let [part] = &event.parts[..] {
            return self.part(part);
        }
        let mut entry = Entry::new();
        for part in &event.parts {
            if let [command] = &part[..] {
                self.command(command, &mut entry);
            } else {
                let entries = self.part(part);
                let Entry { factor, action, .. } = self.nested(entries);
                factor.into_iter().for_each(|total| entry.times(&mut self.builder, total));
                entry.action.pools.extend(action.pools);
            }
        }
        vec![entry]
    }

    fn part(&mut self, commands: &[Command]) -> Vec<Entry> {
        let entry = |command| {
            let mut entry = Entry::new();
            self.command(command, &mut entry);
            entry
        };
        commands.iter().map(entry).collect()
    }

    fn command(&mut self, command: &Command, entry: &mut Entry) {
        let builder = &mut self.builder;
        let (coefficient, rest) = split(&command.rate, MOST_DEPTH);
        entry.coefficient *= coefficient;
        let mut factors = Vec::from_iter(rest.map(|rest| builder.rate(self.network, &rest)));
        for part in conjuncts(&command.guard) {
            let part = if part.ty() == Type::Bool { part.clone() } else { part.differs(0) };
            match builder.lower(&part) {
                Value::Constant(1.0) => {}
                condition @ Value::Linear(_) => entry.conditions.push(condition),
                other => factors.push(other),
            }
        }
        for (var, matrix) in &command.matrices {
            factors.push(builder.lookup(matrix.row_sums(), var.index()));
            entry.action.matrices.push((var.index(), matrix.clone()));
        }
        for factor in factors {
            let node = builder.node(&factor);
            entry.times(builder, node);
        }
        for (var, value) in &command.updates {
            let (var, value) = (var.index(), builder.lower(value));
            let offset = if let Value::Linear(linear) = &value { linear.constant } else { 0 };
            let node = builder.node(&Value::combine(-offset, [(1, &value)]).unwrap_or(value));
            let variable = &self.network.variables()[var];
            let low = variable.lower.map_or(-LARGEST, |low| low.max(-LARGEST));
            let high = variable.upper.map_or(LARGEST, |high| high.min(LARGEST));
            let (offset, range) = (offset as f64, (low as f64, high as f64));
            entry.action.updates.push(Update { var, node, offset, range });
        }
    }

    /// An entry that stands for all of these. Its factor is their total.
    fn nested(&mut self, entries: Vec<Entry>) -> Entry {
        let pool = self.pool(entries);
        let total = self.builder.computed(Kind::Total(pool.offset));
        self.builder.circuit.slots[pool.first..].iter_mut().for_each(|it| it.total = Some(total));
        let action = Action { pools: vec![pool], ..Action::default() };
        Entry { factor: Some(total), action, ..Entry::new() }
    }

    fn pool(&mut self, entries: Vec<Entry>) -> Pool {
        let mut groups: BTreeMap<Option<Id>, Vec<Entry>> = BTreeMap::new();
        entries.into_iter().for_each(|entry| groups.entry(entry.factor).or_default().push(entry));
        let mut entries = Vec::new();
        for (factor, mut group) in groups {
            if let Some(factor) = factor.filter(|_| group.len() >= LEAST_GROUP) {
                group.iter_mut().for_each(|entry| entry.factor = None);
                let mut entry = self.nested(group);
                entry.times(&mut self.builder, factor);
                group = vec![entry];
            }
            entries.append(&mut group);
        }
        let (offset, slots) = (self.builder.circuit.groups, entries.len());
        let width = 1 << slots.next_power_of_two().ilog2().next_multiple_of(2);
        let pool = Pool { offset, width, first: self.actions.len(), slots };
        self.builder.circuit.groups += width.div_ceil(2);
        for (leaf, Entry { coefficient, factor, conditions, action }) in (width..).zip(entries) {
            let (builder, index) = (&mut self.builder, self.actions.len());
            let factor = factor.unwrap_or_else(|| builder.node(&Value::Constant(1.0)));
            let mut unmet = 0;
            for condition in &conditions {
                let Value::Linear(condition) = condition else { continue };
                unmet += 1 - condition.constant as i32;
                for &((counter, at), weight) in &condition.terms {
                    let at = at.expect("a condition consists of steps");
                    builder.step(counter, at).guards.push((index as u32, -weight as i32));
                }
            }
            builder.circuit.nodes[factor].slots.push(index);
            let slot = Slot { coefficient, factor, unmet, offset, leaf, total: None };
            builder.circuit.slots.push(slot);
            self.actions.push(action);
        }
        pool
    }
}
