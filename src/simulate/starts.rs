//! The initial states.

use std::borrow::Cow;

use fastrand::Rng;

use super::program::conjuncts;
use crate::network::{Expr, Network, Op, Var, View};

/// The most values of one variable that are listed, and the most states drawn in vain.
const MOST_TRIALS: usize = 1_000_000;

pub struct Starts {
    initial: Vec<i64>,
    /// With an initial condition: the values that it leaves to each variable, and its other parts.
    values: Vec<Vec<i64>>,
    rest: Vec<Expr>,
}

impl Starts {
    /// `None` if the initial condition leaves a variable too many values.
    pub fn new(network: &Network) -> Option<Self> {
        let initial: Vec<_> = network.variables().iter().map(|it| it.initial_value()).collect();
        let (mut values, mut rest) = (Vec::new(), Vec::new());
        let Some(condition) = network.initial_condition() else {
            return Some(Self { initial, values, rest });
        };
        for index in 0..network.variables().len() {
            let [Some(low), Some(high)] = initial_range(network, network.var(index)) else {
                return None;
            };
            values.push(
                (high.abs_diff(low) < MOST_TRIALS as u64).then(|| Vec::from_iter(low..=high))?,
            );
        }
        let mut state = initial.clone();
        for part in conjuncts(condition) {
            match part.variables()[..] {
                [var] => values[var.index()].retain(|&value| {
                    state[var.index()] = value;
                    part.evaluate(&state).abs() > 0.0
                }),
                _ => rest.push(part.clone()),
            }
        }
        Some(Self { initial, values, rest })
    }

    pub fn is_single(&self) -> bool {
        self.values.iter().all(|values| values.len() == 1)
    }

    /// One of them, each with equal probability; `None` if none was found.
    pub fn draw(&self, rng: &mut Rng) -> Option<Cow<'_, [i64]>> {
        if self.values.is_empty() {
            return Some(Cow::Borrowed(&self.initial));
        }
        for _ in 0..MOST_TRIALS {
            let state = self.values.iter().map(|values| rng.choice(values).copied());
            let state = state.collect::<Option<Vec<_>>>()?;
            if self.rest.iter().all(|part| part.evaluate(&state).abs() > 0.0) {
                return Some(Cow::Owned(state));
            }
        }
        None
    }
}

/// The least and the greatest value that a variable may have at the start, where they are known.
pub fn initial_range(network: &Network, var: Var) -> [Option<i64>; 2] {
    let variable = &network.variables()[var.index()];
    let Some(condition) = network.initial_condition() else {
        return [Some(variable.initial_value()); 2];
    };
    let [mut low, mut high] = [variable.lower, variable.upper];
    for part in conjuncts(condition) {
        let View::Apply(op, [left, right]) = part.view() else { continue };
        let is_own = matches!(left.view(), View::Variable(other) if other == var);
        let Some(value) = right.value().filter(|_| is_own) else { continue };
        if matches!(op, Op::Eq | Op::Gt | Op::Ge) {
            low = low.max(Some(value.ceil() as i64));
        }
        if matches!(op, Op::Eq | Op::Lt | Op::Le) {
            high = Some(high.unwrap_or(i64::MAX).min(value.floor() as i64));
        }
    }
    [low, high]
}
