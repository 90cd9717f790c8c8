//! The heights at which the text of a model or of a measure changes its rules.

use super::window::Way;
use crate::compile::increment;
use crate::network::{Event, Expr, Memo, Network, Op, View};

/// The differences whose signs decide the comparisons, minima and maxima in some expressions.
fn switches<'a>(exprs: impl Iterator<Item = &'a Expr>, way: Way) -> Vec<Expr> {
    let (mut found, mut memo) = (Vec::new(), Memo::default());
    for expr in exprs {
        memo.fold(expr, |part, operands: &[bool]| match part.view() {
            View::Variable(var) => var == way.var,
            View::Apply(op, [a, b]) if operands.contains(&true) => {
                let is_switch = op.compares() || matches!(op, Op::Min | Op::Max);
                found.extend(is_switch.then(|| a - b));
                true
            }
            _ => operands.contains(&true),
        });
    }
    found
}

/// The guards and rates of a model, without the guards of the commands that raise the variable:
/// where those begin to fail, as at a capacity, the tail only gets lighter.
pub(super) fn rules<'a>(network: &'a Network, way: Way, home: &[i64]) -> Vec<&'a Expr> {
    let mut rules = Vec::new();
    for command in network.events().iter().flat_map(Event::commands) {
        let rise = |update: &(_, Expr)| increment(update.0, &update.1).unwrap_or(0) * way.sign;
        let raises = command.updates.iter().any(|it| it.0 == way.var && rise(it) > 0);
        let mut pending = vec![&command.guard];
        while let Some(part) = pending.pop() {
            match part.view() {
                View::Apply(Op::And, parts) if raises => pending.extend(parts),
                View::Apply(op, _) if raises && op.compares() && part.evaluate(home) == 1.0 => {}
                _ => rules.push(part),
            }
        }
        rules.push(&command.rate);
    }
    rules
}

/// The greatest height up to `most` at which one of the expressions switches, as the variable
/// alone rises from a state.
pub(super) fn last(exprs: &[&Expr], way: Way, home: &[i64], most: i64) -> Option<i64> {
    let mut state = home.to_vec();
    let last = |switch: &Expr| {
        let mut sign = |height: i64| {
            state[way.var.index()] = way.sign * height;
            switch.evaluate(&state).partial_cmp(&0.0)
        };
        let (mut low, mut high, far) = (way.height(home), most, sign(most)?);
        (low < high && sign(low)? != far).then_some(())?;
        while high - low > 1 {
            let middle = low.midpoint(high);
            *if sign(middle) == Some(far) { &mut high } else { &mut low } = middle;
        }
        Some(high)
    };
    switches(exprs.iter().copied(), way).iter().filter_map(last).max()
}
