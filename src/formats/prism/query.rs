//! What a property asks for.

use crate::network::Expr;

/// What a property asks for. Each `hold` and `goal` is a condition.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Query {
    /// `S=? [condition]` and `R=? [S]`: the long-run mean of a measure.
    Steady(Expr),
    /// `P=? [X goal]`: the first transition falls within `time` and leads to `goal`.
    Next {
        /// What holds after the transition.
        goal: Expr,
        /// When it may occur.
        time: Interval,
    },
    /// `P=? [hold U goal]`, and `P=? [F goal]`, for which `hold` is true.
    Until {
        /// What holds all the while before.
        hold: Expr,
        /// What holds at some moment.
        goal: Expr,
        /// When that moment may be.
        time: Interval,
    },
    /// `P=? [G hold]`: the complement of `F !hold`.
    Globally {
        /// What holds throughout.
        hold: Expr,
        /// When it has to.
        time: Interval,
    },
    /// `R=? [I=t]`: the mean of a reward's state part at a time.
    Instant(Expr, f64),
    /// `R=? [C<=t]`: a reward rate, events included, accumulated up to a time.
    Cumulative(Expr, f64),
    /// `R=? [F goal]`: a reward rate, events included, accumulated until `goal` holds.
    RewardUntil {
        /// The reward per unit of time.
        reward: Expr,
        /// What ends the accumulation.
        goal: Expr,
    },
}

/// A closed interval of time, with `0 <= lower <= upper`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    /// Its start.
    pub lower: f64,
    /// Its end, which may be infinite.
    pub upper: f64,
}
