//! Faults that count only in reachable states: impossible rates and updates.

use super::CompileError;
use super::algebra::Interval;
use super::error::title;
use super::space::Space;
use crate::network::{Command, Event, Expr, Network, Type, Var};

/// The most variables that a message lists.
const MOST_SHOWN: usize = 24;

/// Fails if a timed event is faulty in a reachable state.
pub(super) fn check(network: &Network, space: &Space) -> Result<(), CompileError> {
    let mut algebra = space.algebra();
    for event in network.events().iter().filter(|event| event.priority.is_none()) {
        let fires = |command: &Command| &command.guard & command.rate.differs(0);
        let enabled = event.parts.iter().map(|part| Expr::any(part.iter().map(fires)));
        let faulty = Expr::any(event.commands().map(|command| faulty(network, command)));
        let condition = algebra.lower(&(Expr::all(enabled) & faulty));
        if let Some(state) = space.witness(&mut algebra, condition)? {
            let reads = event.commands().flat_map(|command| {
                let updates =
                    command.updates.iter().flat_map(|update| [update.0.into(), update.1.clone()]);
                updates.chain([command.guard.clone(), command.rate.clone()])
            });
            let shown = relevant(network, &Expr::sum(reads));
            diagnose(network, event, &state, &shown).map_or(Ok(()), Err)?;
        }
    }
    Ok(())
}

/// The variables that describe a state: all if they are few, else those of an expression.
pub fn relevant(network: &Network, expr: &Expr) -> Vec<Var> {
    let count = network.variables().len();
    if count <= MOST_SHOWN {
        (0..count).map(|i| network.var(i)).collect()
    } else {
        expr.variables()
    }
}

/// A condition that is true or undefined where a command is faulty.
fn faulty(network: &Network, command: &Command) -> Expr {
    let escapes = command.updates.iter().map(|(var, value)| {
        let range = Interval::declared(&network.variables()[var.index()]);
        let fraction =
            if value.ty() == Type::Real { value.differs(value.floor()) } else { false.into() };
        value.lt(range.low) | value.gt(range.high) | fraction
    });
    let rate = &command.rate;
    let wrong = rate.lt(0) | rate.gt(f64::MAX) | (rate.gt(0) & Expr::any(escapes));
    // Zero times the guard is undefined exactly where the guard is.
    (&command.guard & wrong) | Expr::product([&0.into(), &command.guard]).differs(0)
}

/// What is wrong with an event in a state, if anything.
pub fn diagnose(
    network: &Network,
    event: &Event,
    state: &[i64],
    shown: &[Var],
) -> Option<CompileError> {
    event.commands().find_map(|command| {
        let fault = fault(network, event, command, state)?;
        let message = format!("in the state {}, {fault}", describe(network, state, shown));
        Some(CompileError::new(message).at(command.location))
    })
}

fn fault(network: &Network, event: &Event, command: &Command, state: &[i64]) -> Option<String> {
    let (guard, rate, name) =
        (command.guard.evaluate(state), command.rate.evaluate(state), title(event));
    let what = if event.priority.is_some() { "weight" } else { "rate" };
    if guard == 0.0 || rate == 0.0 {
        return None;
    } else if guard.is_nan() {
        return Some(format!("the guard of {name} is {}", number(guard)));
    } else if !rate.is_finite() {
        return Some(format!("the {what} of {name} is {}", number(rate)));
    } else if rate < 0.0 {
        return Some(format!("the {what} of {name} is negative: {rate}"));
    }
    command.updates.iter().find_map(|(var, value)| {
        let (variable, value) = (&network.variables()[var.index()], value.evaluate(state));
        let why = match (variable.lower, variable.upper) {
            _ if Interval::declared(variable).contains(value) => return None,
            _ if !value.is_finite() => String::new(),
            _ if value.fract() != 0.0 => ", which is not an integer".to_owned(),
            (Some(low), Some(high)) => format!(", outside its range {low}..{high}"),
            (Some(low), _) if value < low as f64 => format!(", below its least value {low}"),
            (_, Some(high)) if value > high as f64 => format!(", above its greatest value {high}"),
            _ => {
                ", beyond 2^53: it seems unbounded, so bound it by a capacity or a guard".to_owned()
            }
        };
        Some(format!("{name} makes `{}` {}{why}", variable.name, number(value)))
    })
}

/// A number, with the likely cause if it is not finite.
pub fn number(value: f64) -> String {
    match value {
        _ if value.is_nan() => {
            "undefined (a division by zero, an operand out of its domain, or an integer beyond 2^53)"
.to_owned()
        }
        _ if value.is_infinite() => "not finite (a division by zero, or an overflow)".to_owned(),
        _ => value.to_string(),
    }
}

/// The values of some variables in a state.
pub fn describe(network: &Network, state: &[i64], shown: &[Var]) -> String {
    let show = |var: &Var| match (&network.variables()[var.index()], state[var.index()]) {
        (variable, value) if variable.boolean => format!("{}={}", variable.name, value != 0),
        (variable, value) => format!("{}={value}", variable.name),
    };
    let mut parts: Vec<String> = shown.iter().take(MOST_SHOWN).map(show).collect();
    if parts.len() < state.len() {
        parts.push("...".to_owned());
    }
    format!("({})", parts.join(", "))
}
