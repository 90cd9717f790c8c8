//! Long counters as digits, so that their cost grows with the logarithm of their range.
//!
//! See Kazeev, Khammash, Nip and Schwab, "Direct solution of the chemical master equation using
//! quantized tensor trains", 2014. Each digit is a variable and a component, the highest first. The
//! counter itself stays in the network, and never moves.

mod choose;
mod descent;
mod events;
mod expand;

use serde::{Deserialize, Serialize};
use tuckov_solvers::{Monitor, StateSet};

pub(crate) use self::choose::{barely_drift, long_counters};
use self::expand::Expander;
use super::explore::Budget;
use super::plan::Plan;
use super::structure::{Grouping, Structure};
use super::{CompileError, CompileOptions, Compiled, planned};
use crate::network::{Expr, Network, Var, Variable};

const BASE: i64 = 16;
/// The most values of the highest digit, which alone gives a chart its points.
const MOST_HIGHEST: i64 = 128;
/// The most steps in which the other variables take all their values, or forget their start.
const MOST_ROUNDS: usize = 300;
/// Digits that need more bytes than this to explore are tied to each other, and gain nothing.
const MOST_BYTES: usize = 24 << 20;

/// A variable whose value is `lowest`, plus each digit times its power of the base.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Counter {
    pub var: Var,
    pub lowest: i64,
    pub highest: i64,
}

/// A counter with the variables of its digits, the lowest first.
#[derive(Clone, Debug)]
pub(crate) struct Digits {
    pub counter: Counter,
    pub vars: Vec<Var>,
}

impl Digits {
    /// Declares the digits of a counter, each in a component of its own.
    fn declare(counter: Counter, network: &mut Network) -> Self {
        let mut digits = Self { counter, vars: Vec::new() };
        let given = network.variables()[counter.var.index()].clone();
        let (start, length) = (given.initial_value(), counter.highest - counter.lowest);
        let highest = (0..).find(|&place| length / BASE.pow(place) < MOST_HIGHEST).unwrap_or(0);
        for place in 0..=highest {
            let (name, unit) = (format!("{}#{place}", given.name), BASE.pow(place));
            let values = if place < highest { BASE } else { length / unit + 1 };
            let digit = Variable::int(&name).range(0, values - 1).component(&name);
            let initial = (start - counter.lowest) / unit % values;
            digits.vars.push(network.add_variable(digit.init(initial)));
            *network.variable_mut(counter.var) =
                given.clone().range(start, start).init(start).component(name);
        }
        digits
    }

    /// Each digit with what its unit is worth.
    pub fn units(&self) -> impl DoubleEndedIterator<Item = (Var, i64)> {
        self.vars.iter().enumerate().map(|(place, &var)| (var, BASE.pow(place as u32)))
    }

    /// The digits of a value.
    fn of(&self, value: i64) -> impl Iterator<Item = (Var, i64)> {
        let above = value - self.counter.lowest;
        let last = self.vars[self.vars.len() - 1];
        self.units().map(move |(var, unit)| {
            (var, if var == last { above.div_euclid(unit) } else { above / unit % BASE })
        })
    }

    fn sum(&self) -> Expr {
        Expr::sum(self.units().map(|(var, unit)| unit * var)) + self.counter.lowest
    }
}

/// The model with these counters as digits, if that is quick and gives an irreducible chain.
pub(super) fn compile(
    given: &Network,
    options: &CompileOptions,
    monitor: &Monitor,
) -> Result<Option<Compiled>, CompileError> {
    let mut network = given.clone();
    let order = match &options.order {
        Some(order) => order.clone(),
        None => arrange(&mut network, options, monitor)?,
    };
    let declare = |&counter: &Counter| Digits::declare(counter, &mut network);
    let digits: Vec<_> = options.counters.iter().map(declare).collect();
    let Some(events) = events::rewritten(given, given.events(), &digits) else { return Ok(None) };
    *network.events_mut() = events;
    // Step by step, a search would take as many rounds as a counter has values. So it starts from
    // all of them, and the states that only such a start leads to are removed afterwards.
    let start = Vec::from_iter(network.variables().iter().map(Variable::initial_value));
    let is_within = Expr::all(digits.iter().map(|it| it.sum().le(it.counter.highest)));
    let others = (0..given.variables().len()).map(|index| given.var(index).equals(start[index]));
    network.set_initial_condition(Expr::all(others) & &is_within);
    let options = CompileOptions::new().partition(Vec::new()).order(order);
    let budget = Budget { bytes: Some(MOST_BYTES), rounds: Some(MOST_ROUNDS), ..Budget::default() };
    let mut compiled = planned(&network, &options, monitor, |plan| Plan { budget, ..plan }.run())?;
    let mut states = compiled.states().clone();
    for _ in 0..MOST_ROUNDS {
        let entered = compiled.generator.image(&states, monitor)?;
        if std::mem::replace(&mut states, entered) == states {
            break;
        }
    }
    let Some(start) = compiled.locate(&start).filter(|start| states.contains(start)) else {
        return Ok(None);
    };
    if compiled.source.is_some()
        || !compiled.set_within(&!is_within, monitor)?.is_empty()
        || !descent::connects(given, &digits, &compiled, &states, monitor)?
    {
        return Ok(None);
    }
    let layout = compiled.layout();
    let levels = |it: &Digits| {
        let lowest = layout.iter().position(|group| group.variables == it.vars[..1])?;
        Some((lowest + 1).checked_sub(it.vars.len())?..lowest + 1)
    };
    let Some(levels) = digits.iter().map(levels).collect() else { return Ok(None) };
    compiled.generator = compiled.generator.restricted(states.clone()).of_counters(levels);
    compiled.initial_states = StateSet::singleton(states.sizes(), &start);
    (compiled.initial, compiled.space.states) = (compiled.initial_states.uniform(), states);
    Ok(Some(Compiled { source: Some(given.clone()), digits, ..compiled }))
}

/// Gives each variable the component that it would have without digits, and returns the order of
/// all components, in which the digits of a counter follow what is left of its own.
fn arrange(
    network: &mut Network,
    options: &CompileOptions,
    monitor: &Monitor,
) -> Result<Vec<String>, CompileError> {
    let structure = Structure::new(network, monitor)?;
    let (mut order, mut scratch) = (Vec::new(), network.with_events(Vec::new()));
    for group in structure.layout(network, options, Grouping::Declared, monitor)? {
        let counter = |var: &Var| options.counters.iter().find(|it| it.var == *var);
        if group.variables.iter().any(|var| counter(var).is_none()) {
            order.push(group.name.clone());
        }
        for var in &group.variables {
            network.variable_mut(*var).component = Some(group.name.clone());
            let digits = counter(var).map(|&it| Digits::declare(it, &mut scratch).vars);
            let names =
                digits.iter().flatten().rev().map(|it| &scratch.variables()[it.index()].name);
            order.extend(names.cloned());
        }
    }
    Ok(order)
}

impl Compiled {
    /// The counters that are held as digits.
    pub(crate) fn digits(&self) -> &[Digits] {
        &self.digits
    }

    /// Measures of the given model, in terms of the digits.
    pub(super) fn in_digits(&self, measures: &[Expr]) -> Vec<Expr> {
        let mut expander = Expander::new(self.source(), &self.digits);
        let in_digits = |measure: &Expr| {
            expander.measure(measure).unwrap_or_else(|| {
                let sum =
                    |var| self.digits.iter().find(|it| it.counter.var == var).map(Digits::sum);
                expand::replaced(measure, sum)
            })
        };
        measures.iter().map(in_digits).collect()
    }

    /// Sets each counter of a state from its digits.
    pub(super) fn join_digits(&self, values: &mut [i64]) {
        for digits in &self.digits {
            let above: i64 = digits.units().map(|(var, unit)| unit * values[var.index()]).sum();
            values[digits.counter.var.index()] = digits.counter.lowest + above;
        }
    }

    /// A state of the given model, with digits for its counters.
    pub(super) fn split_counters(&self, values: &[i64]) -> Vec<i64> {
        let mut split = values.to_vec();
        for digits in self.digits.iter().filter(|_| values.len() == self.source().variables().len())
        {
            let index = digits.counter.var.index();
            split.extend(digits.of(values[index]).map(|digit| digit.1));
            split[index] = self.source().variables()[index].initial_value();
        }
        split
    }
}
