//! Which variables gain from digits.

use super::expand::Expander;
use super::{Counter, Digits, descent, events};
use crate::compile::increment;
use crate::network::{Command, Event, Expr, Network, Op, Var, View};

/// The fewest values of a variable in digits, and of the longest of them. Shorter ones are quicker
/// as one component each.
const LONG: (i64, i64) = (256, 2048);
/// So are long ones with fewer joint values, which elimination solves in a tenth of a second.
const FEWEST_JOINT_VALUES: f64 = 30_000.0;
/// Each further value would cost the measures a digit to rounding.
const LONGEST: i64 = 1 << 30;
/// A probability that falls by more e-folds along a range leaves most of that empty.
const MOST_FOLDS: f64 = 40.0;
/// Each counter is tried on the whole model, so a model with more is left as it is.
const MOST_COUNTERS: usize = 64;

/// The long variables that the model and these measures use only in ways that suit digits.
pub(crate) fn long_counters(network: &Network, asked: &[Expr]) -> Vec<Counter> {
    let declared = network.variables().iter().enumerate().filter_map(|(index, it)| {
        let length = it.upper?.saturating_sub(it.lower.unwrap_or(0));
        (LONG.0..LONGEST).contains(&length).then_some((network.var(index), it.upper?, length))
    });
    let declared: Vec<_> = declared.collect();
    if declared.iter().all(|it| it.2 < LONG.1)
        || declared.len() > MOST_COUNTERS
        || network.initial_condition().is_some()
    {
        return Vec::new();
    }
    let counter = |(var, highest, _): (Var, i64, _)| {
        let lowest = lowest(network, var)
            .filter(|&lowest| (LONG.0..LONGEST).contains(&highest.saturating_sub(lowest)))?;
        let counter = Counter { var, lowest, highest };
        let digits = [Digits::declare(counter, &mut network.with_events(Vec::new()))];
        let mut expander = Expander::new(network, &digits);
        asked.iter().try_for_each(|measure| expander.measure(measure).map(drop))?;
        events::rewritten(network, network.events(), &digits).map(|_| counter)
    };
    let counters: Vec<_> = declared.into_iter().filter_map(counter).collect();
    let values: f64 = counters.iter().map(|it| (it.highest - it.lowest) as f64).product();
    if values < FEWEST_JOINT_VALUES || counters.iter().all(|it| it.highest - it.lowest < LONG.1) {
        Vec::new()
    } else {
        counters
    }
}

/// Whether each counter spreads over much of its range, to judge by the moves in the middle of all.
pub(crate) fn barely_drift(network: &Network, counters: &[Counter]) -> bool {
    let mut state = Vec::from_iter(network.variables().iter().map(|it| it.initial_value()));
    counters.iter().for_each(|it| state[it.var.index()] = it.lowest.midpoint(it.highest));
    let rate = |it: &Command| {
        if it.guard.evaluate(&state) == 0.0 { 0.0 } else { it.rate.evaluate(&state) }
    };
    let moves = descent::moves(network, counters).1;
    let rates = Vec::from_iter(moves.iter().map(|it| it.0.commands().map(rate).sum::<f64>()));
    counters.iter().enumerate().all(|(own, counter)| {
        let moment = |power| {
            moves
                .iter()
                .zip(&rates)
                .map(|(it, rate)| rate * (it.1[own] as f64).powi(power))
                .sum::<f64>()
        };
        2.0 * moment(1).abs() * ((counter.highest - counter.lowest) as f64) < MOST_FOLDS * moment(2)
    })
}

/// The least value of a variable, by its declaration or by the guards of the moves that lower it.
fn lowest(network: &Network, var: Var) -> Option<i64> {
    let variable = &network.variables()[var.index()];
    let after = |command: &Command| {
        let Some((_, value)) = command.updates.iter().find(|update| update.0 == var) else {
            return Some(i64::MAX);
        };
        let least = |condition: &Expr| match condition.view() {
            View::Apply(op @ (Op::Gt | Op::Ge), [own, bound]) if matches!(own.view(), View::Variable(it) if it == var) => {
                Some(bound.value()?.floor() as i64 + i64::from(op == Op::Gt))
            }
            _ => None,
        };
        match increment(var, value) {
            Some(0..) => Some(i64::MAX),
            Some(by) => command.guard.conjuncts().filter_map(least).max()?.checked_add(by),
            None => value.value().map(|it| it as i64),
        }
    };
    let mut commands = network.events().iter().flat_map(Event::commands);
    let guarded =
        commands.try_fold(variable.initial_value(), |least, it| Some(least.min(after(it)?)));
    guarded.max(variable.lower)
}
