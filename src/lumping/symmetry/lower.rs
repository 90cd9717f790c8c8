//! From a network to its graph.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::graph::{Graph, Head, Id, ZERO};
use crate::network::{Command, Event, Expr, Memo, Network, Op, View};

/// Deeper expressions are left to the compiler, so that the recursion here stays short.
const MOST_DEPTH: u32 = 150;

/// The most operands in a row. Repeated sharing could otherwise double them without end.
const MOST_OPERANDS: usize = 200_000;

/// Constant rates count as equal within this share, as sums of rates do in the solvers.
const ROUNDING: f64 = 1e-13;

pub(super) struct Lowering<'a> {
    graph: &'a mut Graph,
    network: &'a Network,
    /// The parameters and events that keep their names.
    kept: &'a [String],
    positions: FxHashMap<&'a str, u32>,
    by_name: FxHashMap<&'a str, Vec<&'a Event>>,
    known: FxHashMap<usize, Id>,
    symbols: FxHashMap<(bool, String), Id>,
    rates: BTreeSet<u64>,
}

/// The names of events whose throughput some expression reads, and no formula gives.
pub(super) fn opaque_throughputs(network: &Network, exprs: &[Expr]) -> Vec<String> {
    let immediate = network.events().iter().filter(|event| event.priority.is_some());
    let mut immediate: FxHashSet<&str> = immediate.map(|event| event.name.as_str()).collect();
    let (mut names, mut seen) = (Vec::new(), Memo::default());
    for expr in exprs {
        seen.fold(expr, |part, _: &[()]| match part.view() {
            View::Throughput(name) if immediate.remove(name) => names.push(name.to_owned()),
            _ => {}
        });
    }
    names
}

impl<'a> Lowering<'a> {
    pub fn new(graph: &'a mut Graph, network: &'a Network, kept: &'a [String]) -> Self {
        let positions = kept.iter().map(String::as_str).zip(0..).collect();
        let (by_name, known, symbols, rates) = Default::default();
        Self { graph, network, kept, positions, by_name, known, symbols, rates }
    }

    pub fn event(&mut self, event: &Event) -> Option<Id> {
        let mut parts = Vec::new();
        for part in &event.parts {
            let commands = part.iter().map(|command| self.command(command));
            let commands = commands.collect::<Option<_>>()?;
            parts.push(self.graph.intern(Head::Set, commands));
        }
        let name = self.positions.get(event.name.as_str()).copied();
        // Counting drops a rate of zero, by which there may still be a derivative.
        if name.is_some() && event.commands().any(|command| command.rate.value() == Some(0.0)) {
            return None;
        }
        Some(self.graph.intern(Head::Event(event.priority, name), parts))
    }

    fn command(&mut self, command: &Command) -> Option<Id> {
        let (guard, rate) = (self.expr(&command.guard)?, self.rate(command)?);
        let mut updates = Vec::new();
        for (var, value) in &command.updates {
            let operands = vec![self.expr(&var.into())?, self.expr(value)?];
            updates.push(self.graph.intern(Head::Update, operands));
        }
        let updates = self.graph.intern(Head::Set, updates);
        Some(self.graph.intern(Head::Command, vec![guard, rate, updates]))
    }

    fn rate(&mut self, command: &Command) -> Option<Id> {
        let rate = self.expr(&command.rate)?;
        let Some(value) = self.graph.value(rate).filter(|v| v.is_finite() && *v > 0.0) else {
            return Some(rate);
        };
        let near = (value * (1.0 - ROUNDING)).to_bits()..=(value * (1.0 + ROUNDING)).to_bits();
        let bits = self.rates.range(near).next().copied().unwrap_or(value.to_bits());
        self.rates.insert(bits);
        Some(self.graph.constant(f64::from_bits(bits)))
    }

    /// `None` if the expression is too large, or the compiler would refuse it.
    pub fn expr(&mut self, expr: &Expr) -> Option<Id> {
        self.part(expr, 0)
    }

    fn part(&mut self, expr: &Expr, depth: u32) -> Option<Id> {
        if let Some(value) = expr.value().filter(|_| self.kept.is_empty()) {
            return Some(self.graph.constant(value));
        }
        if let Some(&known) = expr.shared_key().and_then(|key| self.known.get(&key)) {
            return Some(known);
        }
        let id = match expr.view() {
            _ if depth > MOST_DEPTH => return None,
            View::Constant(value) => self.graph.constant(value),
            View::Variable(var) if var.index() >= self.network.variables().len() => return None,
            View::Variable(var) => self.graph.variable(var.index() as u32),
            View::Parameter(name, _) if self.positions.contains_key(name) => {
                self.symbol(expr, name)
            }
            View::Parameter(_, definition) => self.part(definition, depth + 1)?,
            View::Throughput(name) if self.positions.contains_key(name) => self.symbol(expr, name),
            View::Throughput(name) => self.throughput(name, depth)?,
            View::Apply(Op::Sub, _) => self.chain(Op::Add, expr, depth)?,
            View::Apply(op, _) if op.is_associative() => self.chain(op, expr, depth)?,
            View::Apply(op, operands) => {
                let operands = operands.iter().map(|operand| self.part(operand, depth + 1));
                let operands = operands.collect::<Option<_>>()?;
                self.graph.apply(op, operands)
            }
        };
        self.known.extend(expr.shared_key().map(|key| (key, id)));
        let fits = self.graph.node(id).operands.len() <= MOST_OPERANDS;
        (fits && self.graph.depth(id) <= MOST_DEPTH).then_some(id)
    }

    /// Flattens nested operands in a loop, since a long sum may be as deep as it is long.
    fn chain(&mut self, op: Op, expr: &Expr, depth: u32) -> Option<Id> {
        let (mut pending, mut operands) = (vec![(expr, false)], Vec::new());
        while let Some((part, negated)) = pending.pop() {
            match part.view() {
                _ if operands.len() > MOST_OPERANDS => return None,
                View::Apply(Op::Sub, [a, b]) if op == Op::Add && self.opens(part, expr) => {
                    pending.extend([(a, negated), (b, !negated)]);
                }
                View::Apply(inner, parts) if inner == op && self.opens(part, expr) => {
                    pending.extend(parts.iter().map(|part| (part, negated)));
                }
                _ => {
                    let id = self.part(part, depth + 1)?;
                    operands.push(if negated { self.graph.apply(Op::Neg, vec![id]) } else { id });
                }
            }
        }
        Some(self.graph.apply(op, operands))
    }

    /// A constant keeps the value that the compiler gives it, and a shared part is lowered once.
    fn opens(&self, part: &Expr, whole: &Expr) -> bool {
        std::ptr::eq(part, whole) || (part.value().is_none() && part.shared_key().is_none())
    }

    fn symbol(&mut self, expr: &Expr, name: &str) -> Id {
        let key = (expr.value().is_some(), name.to_owned());
        *self.symbols.entry(key).or_insert_with(|| {
            self.graph.symbols.push(expr.clone());
            self.graph.intern(Head::Symbol(self.graph.symbols.len() as u32 - 1), Vec::new())
        })
    }

    /// The total rate of the timed events of a name.
    fn throughput(&mut self, name: &str, depth: u32) -> Option<Id> {
        if self.by_name.is_empty() {
            for event in self.network.events() {
                self.by_name.entry(&event.name).or_default().push(event);
            }
        }
        let events = self.by_name.get(name).cloned().or(name.is_empty().then(Vec::new))?;
        let mut summands = Vec::new();
        for event in events {
            let (mut guards, mut rates) = (Vec::new(), Vec::new());
            for part in event.priority.is_none().then_some(&event.parts)? {
                let (mut any, mut sum) = (Vec::new(), Vec::new());
                for command in part {
                    let guard = self.part(&command.guard, depth + 1)?;
                    let rate = self.part(&command.rate, depth + 1)?;
                    any.push(guard);
                    sum.push(self.graph.apply(Op::Ite, vec![guard, rate, ZERO]));
                }
                guards.push(self.graph.apply(Op::Or, any));
                rates.push(self.graph.apply(Op::Add, sum));
            }
            let (guard, rate) =
                (self.graph.apply(Op::And, guards), self.graph.apply(Op::Mul, rates));
            summands.push(self.graph.apply(Op::Ite, vec![guard, rate, ZERO]));
        }
        Some(self.graph.apply(Op::Add, summands))
    }
}
