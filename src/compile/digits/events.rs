//! The events of a model on the digits of its counters.

use super::expand::{Expander, replaced};
use super::{BASE, Digits};
use crate::compile::increment;
use crate::compile::structure::counters::multiply;
use crate::network::{Command, Event, Expr, Network, Op, Var, View};

/// The model's own events, and *leaps*: events that each stand for very many firings in a row of
/// one of them. Leaps reach no other states, but reach them sooner. `None` if an event does not suit
/// digits.
pub(super) fn rewritten(network: &Network, digits: &[Digits]) -> Option<[Vec<Event>; 2]> {
    let (mut steps, mut leaps) = (network.events().to_vec(), Vec::new());
    let mut expander = Expander::new(network, digits).near_the_ends();
    let is_counter = |var: &Var| digits.iter().any(|it| it.counter.var == *var);
    for event in &mut steps {
        let touches = |it: &Command| {
            let read = it.updates.iter().map(|it| &it.1).chain([&it.guard, &it.rate]);
            let written = it.updates.iter().map(|it| it.0).chain(it.matrices.iter().map(|it| it.0));
            read.flat_map(Expr::variables).chain(written).any(|var| is_counter(&var))
        };
        if !event.commands().any(touches) {
            continue;
        }
        event.priority.is_none().then_some(())?;
        let whole =
            event.parts[1..].iter().try_fold(event.parts[0].clone(), |a, b| multiply(&a, b));
        let places = digits.iter().map(|it| it.vars.len() as u32).max()?;
        for command in whole.iter().flatten() {
            let all =
                (1..places).rev().filter_map(|place| leap(command, BASE.pow(place), &is_counter));
            let all =
                all.filter_map(|leap| cases(&leap, digits, &mut Expander::new(network, digits)));
            leaps.extend(all.map(|cases| Event::synchronized("", vec![cases])));
        }
        for part in &mut event.parts {
            let all = part.iter().map(|command| cases(command, digits, &mut expander));
            *part = all.collect::<Option<Vec<_>>>()?.concat();
        }
    }
    Some([steps, leaps])
}

/// A command for each way in which the updates of a command carry from digit to digit.
fn cases(command: &Command, digits: &[Digits], expander: &mut Expander) -> Option<Vec<Command>> {
    let find = |var: Var| digits.iter().find(|it| it.counter.var == var);
    command.matrices.iter().all(|matrix| find(matrix.0).is_none()).then_some(())?;
    let mut rest = command.clone();
    (rest.guard, rest.rate) = (expander.rule(&command.guard)?, expander.rule(&command.rate)?);
    rest.updates.retain(|update| find(update.0).is_none());
    for (_, value) in &mut rest.updates {
        *value = expander.rule(value)?;
    }
    let mut own = command.updates.iter().filter_map(|(var, value)| Some((find(*var)?, value)));
    own.try_fold(vec![rest], |all, (digits, value)| {
        let ways = match value.value() {
            Some(value) => vec![
                digits
                    .of(value as i64)
                    .fold(Command::new(1), |it, (var, digit)| it.set(var, digit)),
            ],
            None => carries(digits, increment(digits.counter.var, value)?)?,
        };
        multiply(&all, &ways)
    })
}

/// The ways to add a number that has a single digit.
fn carries(digits: &Digits, by: i64) -> Option<Vec<Command>> {
    let (own, unit) = digits.units().rfind(|&(_, unit)| by % unit == 0)?;
    let (mut by, sign) = (by / unit, by.signum());
    let (highest, lower) = digits.vars.split_last()?;
    (own == *highest || by.abs() < BASE).then_some(())?;
    let (mut ways, mut carried) = (Vec::new(), Command::new(1));
    for &digit in lower.iter().skip_while(|&&digit| digit != own) {
        let fits = if sign > 0 { digit.lt(BASE - by) } else { digit.ge(-by) };
        ways.push(carried.clone().when(&fits).put(digit, by));
        (carried, by) = (carried.when(!fits).put(digit, by - sign * BASE), sign);
    }
    ways.push(carried.put(*highest, by));
    Some(ways)
}

/// So many firings at once of a command that only adds to counters. Its guard must be convex, so
/// that it holds at each firing if it does at the first and the last.
fn leap(command: &Command, times: i64, is_counter: &impl Fn(&Var) -> bool) -> Option<Command> {
    let step = |(var, value): &(Var, Expr)| {
        Some((*var, increment(*var, value).filter(|_| is_counter(var))?))
    };
    let steps: Vec<(Var, i64)> = command.updates.iter().map(step).collect::<Option<_>>()?;
    let step = |var: Var| steps.iter().find(|step| step.0 == var).map(|step| step.1);
    let is_moved = |expr: &Expr| expr.variables().into_iter().any(|var| step(var).is_some());
    let is_convex = |condition: &Expr| match condition.view() {
        _ if !is_moved(condition) => true,
        View::Apply(Op::Lt | Op::Le | Op::Gt | Op::Ge, sides) => sides.iter().all(|side| {
            side.value().is_some()
                || side.variables().iter().any(|&var| increment(var, side).is_some())
        }),
        _ => false,
    };
    // Such a rate is positive between two points at which it is.
    let is_concave = command.rate.fold(|part, operands: &[bool]| match part.view() {
        View::Apply(Op::Mul | Op::Min, _) => !operands.contains(&false),
        View::Apply(..) => !is_moved(part),
        _ => true,
    });
    let is_plain = command.matrices.is_empty() && !steps.is_empty() && is_concave;
    (is_plain && command.guard.conjuncts().all(is_convex)).then_some(())?;
    let enabled = &command.guard & command.rate.gt(0);
    let at_last = replaced(&enabled, |var| step(var).map(|by| var + (times - 1) * by));
    let leap = Command::new(1).when(enabled).when(at_last);
    Some(steps.iter().fold(leap, |leap, &(var, by)| leap.put(var, times * by)))
}
