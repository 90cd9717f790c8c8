//! The events of a model on the digits of its counters.

use super::BASE;
use super::Digits;
use super::expand::Expander;
use crate::compile::increment;
use crate::compile::structure::counters::multiply;
use crate::network::{Command, Event, Expr, Network, Var};

/// The events in digits, unless one of them does not suit that.
pub(super) fn rewritten(
    network: &Network,
    events: &[Event],
    digits: &[Digits],
) -> Option<Vec<Event>> {
    let (mut events, mut expander) =
        (events.to_vec(), Expander::new(network, digits).near_the_ends());
    let touches = |it: &Command| {
        let read = it.updates.iter().map(|it| &it.1).chain([&it.guard, &it.rate]);
        let written = it.updates.iter().map(|it| it.0).chain(it.matrices.iter().map(|it| it.0));
        read.flat_map(Expr::variables)
            .chain(written)
            .any(|var| digits.iter().any(|it| it.counter.var == var))
    };
    for event in events.iter_mut().filter(|event| event.commands().any(touches)) {
        event.priority.is_none().then_some(())?;
        for part in &mut event.parts {
            let all = part.iter().map(|command| cases(command, digits, &mut expander));
            *part = all.collect::<Option<Vec<_>>>()?.concat();
        }
    }
    Some(events)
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
fn carries(digits: &Digits, mut by: i64) -> Option<Vec<Command>> {
    let ((highest, lower), sign) =
        (digits.vars.split_last().filter(|_| by.abs() < BASE)?, by.signum());
    let (mut ways, mut carried) = (Vec::new(), Command::new(1));
    for &digit in lower {
        let fits = if sign > 0 { digit.lt(BASE - by) } else { digit.ge(-by) };
        ways.push(carried.clone().when(&fits).put(digit, by));
        (carried, by) = (carried.when(!fits).put(digit, by - sign * BASE), sign);
    }
    ways.push(carried.put(*highest, by));
    Some(ways)
}
