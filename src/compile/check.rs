//! Checks of a network that need no state.

use rustc_hash::FxHashSet;
use tuckov_solvers::Monitor;

use super::algebra::{Interval, LARGEST};
use super::error::{CompileError, location, title};
use crate::network::{Command, Event, Expr, Memo, Network, Variable, View};

/// The most levels of nesting in an expression, where each operand of a sum counts as one.
/// Each level, like each variable, takes room on the stack.
const MOST_DEPTH: usize = 200_000;
const MOST_VARIABLES: usize = 100_000;

/// Checks a network, and returns how deep the recursion over its expressions may go.
pub fn network(network: &Network, monitor: &Monitor) -> Result<usize, CompileError> {
    if network.variables().is_empty() {
        return Err(CompileError::new("the model has no variable or place"));
    }
    if network.variables().len() > MOST_VARIABLES {
        return Err(CompileError::new(format!(
            "the model has more than {MOST_VARIABLES} variables"
        )));
    }
    let mut names = FxHashSet::default();
    for variable in network.variables() {
        let fail =
            |what| CompileError::new(format!("`{}` {what}", variable.name)).at(variable.location);
        if !names.insert(&variable.name) {
            return Err(fail("is declared twice".to_owned()));
        }
        declaration(variable).map_err(fail)?;
    }
    let (mut deepest, mut checker) = (0, Checker::new(network, false));
    if let Some(condition) = network.initial_condition() {
        if network.events().iter().any(|event| event.priority.is_some()) {
            return Err(CompileError::new("an initial condition cannot go with immediate events"));
        }
        deepest = checker.expression(condition).map_err(CompileError::new)?;
    }
    for event in network.events() {
        monitor.check()?;
        let depth = checker.event(event).map_err(|what| {
            CompileError::new(format!("in {}: {what}", title(event))).at(location(event))
        })?;
        deepest = deepest.max(depth);
    }
    Ok(deepest)
}

fn declaration(variable: &Variable) -> Result<(), String> {
    let (range, start) = (Interval::declared(variable), variable.initial_value());
    match (variable.lower, variable.upper) {
        (Some(low), Some(high)) if low > high => Err(format!("has the empty range {low}..{high}")),
        _ if start.unsigned_abs() > LARGEST as u64 => {
            Err(format!("starts at {start}, beyond 2^53"))
        }
        _ if range.contains(start as f64) => Ok(()),
        (Some(low), _) if start < low => {
            Err(format!("starts at {start}, below its least value {low}"))
        }
        _ => Err(format!("starts at {start}, above its greatest value {}", range.high)),
    }
}

const FOREIGN: &str = "a variable belongs to another network";

/// Each of its methods returns how deep the recursion over what it has checked may go.
pub struct Checker<'a> {
    network: &'a Network,
    are_measures: bool,
    depths: Memo<usize>,
    pub met_throughputs: bool,
}

impl<'a> Checker<'a> {
    pub fn new(network: &'a Network, are_measures: bool) -> Self {
        Self { network, are_measures, depths: Memo::default(), met_throughputs: false }
    }

    fn event(&mut self, event: &Event) -> Result<usize, String> {
        if event.priority.is_some() && event.parts.len() != 1 {
            return Err("an immediate event must have one part".to_owned());
        }
        let (mut written, mut depth) = (FxHashSet::default(), 0);
        for part in &event.parts {
            let mut own = Vec::new();
            for command in part {
                depth = depth.max(self.command(command)?);
                let matrices = command.matrices.iter().map(|matrix| matrix.0);
                let mut targets: Vec<_> =
                    command.updates.iter().map(|u| u.0).chain(matrices).collect();
                targets.sort_unstable_by_key(|var| var.index());
                let twice = targets.windows(2).find(|pair| pair[0] == pair[1]).map(|pair| &pair[0]);
                if let Some(var) = twice.or(targets.iter().find(|&var| written.contains(var))) {
                    let name = &self.network.variables()[var.index()].name;
                    return Err(format!("`{name}` is updated twice at once"));
                }
                own.append(&mut targets);
            }
            written.extend(own);
        }
        Ok(depth + event.commands().count())
    }

    fn command(&mut self, command: &Command) -> Result<usize, String> {
        let network = self.network;
        for (var, matrix) in &command.matrices {
            let variable = network.variables().get(var.index()).ok_or(FOREIGN)?;
            let last = matrix.rows() as i64 - 1;
            if matrix.rows() != matrix.columns()
                || (variable.lower, variable.upper) != (Some(0), Some(last))
            {
                return Err(format!("the matrix of `{}` does not fit its range", variable.name));
            }
            if let Some((i, j, value)) = matrix.entries().find(|e| !(e.2.is_finite() && e.2 >= 0.0))
            {
                return Err(format!(
                    "the matrix of `{}` has the rate {value} from {i} to {j}",
                    variable.name
                ));
            }
        }
        if command.updates.iter().any(|update| update.0.index() >= network.variables().len()) {
            return Err(FOREIGN.to_owned());
        }
        let updates = command.updates.iter().map(|update| &update.1);
        let mut exprs = updates.chain([&command.guard, &command.rate]);
        exprs.try_fold(0, |deepest, expr| Ok(self.expression(expr)?.max(deepest)))
    }

    pub fn expression(&mut self, expr: &Expr) -> Result<usize, String> {
        let mut fault = None;
        let depth = self.depths.fold(expr, |part, operands| {
            match part.view() {
                View::Variable(var) if var.index() >= self.network.variables().len() => {
                    fault = Some(FOREIGN)
                }
                View::Throughput(_) if self.are_measures => self.met_throughputs = true,
                View::Throughput(_) => fault = Some("a throughput belongs in measures only"),
                _ => {}
            }
            operands.len() + operands.iter().max().unwrap_or(&0)
        });
        if depth > MOST_DEPTH {
            return Err(format!(
                "an expression has more than {MOST_DEPTH} operands in a row or levels"
            ));
        }
        fault.map_or(Ok(depth), |fault| Err(fault.to_owned()))
    }
}
