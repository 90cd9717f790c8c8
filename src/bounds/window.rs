//! The bounds within which a model is solved.

use serde::{Deserialize, Serialize};

use crate::network::{Network, Var};
use crate::simulate::initial_range;

/// The furthest that a variable is followed. Doubles count exactly far beyond it.
pub(crate) const HORIZON: i64 = 1 << 40;

/// A variable and one of its two directions. Its *height* is its value times the sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Way {
    pub var: Var,
    pub sign: i64,
}

impl Way {
    pub fn height(self, state: &[i64]) -> i64 {
        self.sign * state[self.var.index()]
    }

    /// The greatest height that the declaration allows.
    pub fn end(self, network: &Network) -> i64 {
        let variable = &network.variables()[self.var.index()];
        let end = if self.sign > 0 { variable.upper } else { variable.lower };
        end.map_or(HORIZON, |end| self.sign.saturating_mul(end).min(HORIZON))
    }

    /// The greatest height of an initial state.
    pub fn start(self, network: &Network) -> i64 {
        let end = initial_range(network, self.var)[usize::from(self.sign > 0)];
        end.map_or(HORIZON, |end| self.sign.saturating_mul(end).min(HORIZON))
    }

    pub fn name(self, network: &Network) -> &str {
        &network.variables()[self.var.index()].name
    }
}

/// One bound, as a height.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Side {
    pub way: Way,
    /// Where the tail begins that the bound cuts.
    pub centre: i64,
    pub bound: i64,
}

impl Side {
    pub fn width(&self) -> i64 {
        (self.bound - self.centre).max(1)
    }

    /// The bound as a value of the variable.
    pub fn value(&self) -> i64 {
        self.way.sign * self.bound
    }
}

/// Bounds on some variables.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Window {
    pub sides: Vec<Side>,
    /// A state that the initial one leads to and back from. It takes its place in the long run, if
    /// the initial state lies outside.
    pub start: Option<Vec<i64>>,
}

impl Window {
    /// Whether bounds that were read from a file make sense for a model.
    pub fn fits(&self, network: &Network) -> bool {
        let count = network.variables().len();
        let is_near = |height: &i64| (-HORIZON..=HORIZON).contains(height);
        let is_sound = |Side { way, centre, bound }: &Side| {
            way.var.index() < count
                && way.var == network.var(way.var.index())
                && [1, -1].contains(&way.sign)
                && [centre, bound].into_iter().all(is_near)
        };
        self.sides.iter().all(is_sound)
            && self.start.iter().all(|start| start.len() == count && start.iter().all(is_near))
    }

    /// The number of joint values of the variables that have bounds, where both are known.
    pub fn volume(&self, network: &Network) -> f64 {
        let ranges = self.ranges(network).into_iter();
        ranges.filter_map(|(_, [low, high])| Some((high? - low? + 1) as f64)).product()
    }

    /// Drops the bounds that have reached the ends of their ranges.
    pub fn tidy(&mut self, network: &Network) {
        self.sides.retain(|side| side.bound < side.way.end(network));
        if self.sides.iter().all(|side| side.way.start(network) <= side.bound) {
            self.start = None;
        }
    }

    /// The variables that have a bound, each with its least and greatest value where it has one.
    pub fn ranges(&self, network: &Network) -> Vec<(Var, [Option<i64>; 2])> {
        let mut ranges: Vec<(Var, [Option<i64>; 2])> = Vec::new();
        for side in &self.sides {
            let var = side.way.var;
            let position = ranges.iter().position(|range| range.0 == var).unwrap_or_else(|| {
                let variable = &network.variables()[var.index()];
                ranges.push((var, [variable.lower, variable.upper]));
                ranges.len() - 1
            });
            ranges[position].1[usize::from(side.way.sign > 0)] = Some(side.value());
        }
        ranges.sort_by_key(|range| range.0.index());
        ranges
    }
}
