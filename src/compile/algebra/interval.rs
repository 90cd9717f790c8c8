//! Bounds on the values of formulas, which settle many conditions early.

use crate::network::{Op, Variable};

/// The largest magnitude of a variable. Up to it, doubles count exactly.
pub const LARGEST: i64 = 1 << 53;

/// Finite bounds promise that the value is defined. Infinite ones promise nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
    /// Whether only integers occur.
    pub whole: bool,
}

impl Interval {
    pub const UNKNOWN: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY, whole: false };

    pub fn integers(low: i64, high: i64) -> Self {
        Self { low: low as f64, high: high as f64, whole: true }
    }

    pub fn declared(variable: &Variable) -> Self {
        let (low, high) = (variable.lower.unwrap_or(-LARGEST), variable.upper.unwrap_or(LARGEST));
        Self::integers(low.max(-LARGEST), high.min(LARGEST))
    }

    pub(super) fn around(values: &[f64]) -> Self {
        if !values.iter().all(|value| value.is_finite()) {
            return Self::UNKNOWN;
        }
        let low = values.iter().copied().fold(f64::INFINITY, f64::min);
        let high = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        Self { low, high, whole: values.iter().all(|value| value.fract() == 0.0) }
    }

    pub fn is_finite(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high && (!self.whole || value.fract() == 0.0)
    }

    /// Keeps the integers that compare with `bound` as the operator says, and perhaps more.
    pub fn narrow(&mut self, op: Op, bound: f64) {
        match op {
            Op::Lt => self.high = self.high.min(bound.ceil() - 1.0),
            Op::Le => self.high = self.high.min(bound.floor()),
            Op::Gt => self.low = self.low.max(bound.floor() + 1.0),
            Op::Ge => self.low = self.low.max(bound.ceil()),
            Op::Eq => [Op::Le, Op::Ge].into_iter().for_each(|op| self.narrow(op, bound)),
            _ => {}
        }
    }

    /// The value, if just one is possible.
    pub(super) fn only(self) -> Option<f64> {
        (self.low == self.high).then_some(self.low)
    }

    /// The bounds of a choice between two values.
    pub(super) fn either(condition: Self, a: Self, b: Self) -> Self {
        let hull = Self::around(&[a.low, a.high, b.low, b.high]).whole_if(a.whole && b.whole);
        if condition.is_finite() { hull } else { Self::UNKNOWN }
    }

    fn whole_if(self, whole: bool) -> Self {
        Self { whole: whole && self.is_finite(), ..self }
    }

    /// The bounds of an operator's result.
    pub(super) fn of(op: Op, a: Self, b: Self) -> Self {
        if !a.is_finite() || !b.is_finite() {
            return Self::UNKNOWN;
        }
        // An operator that is monotone in each operand has its extremes at the corners.
        let corners = |whole: bool| {
            let pairs = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
            Self::around(&pairs.map(|(x, y)| op.binary(x, y))).whole_if(whole)
        };
        let whole = a.whole && b.whole;
        match op {
            Op::Add | Op::Sub | Op::Mul | Op::Min | Op::Max => corners(whole),
            Op::Floor | Op::Ceil | Op::Round | Op::Not | Op::And | Op::Or => corners(true),
            Op::Lt | Op::Le | Op::Gt | Op::Ge => corners(true),
            Op::Eq | Op::Ne if a.high < b.low || b.high < a.low => corners(true),
            Op::Eq | Op::Ne => Self::integers(0, 1),
            Op::Div if b.low > 0.0 || b.high < 0.0 => corners(false),
            Op::Pow if a.low > 0.0 || (a.low == 0.0 && b.low > 0.0) => {
                corners(whole && b.low >= 0.0)
            }
            Op::Binomial if whole && b.only().is_some() => corners(true),
            Op::Mod if b.low > 0.0 => Self { low: 0.0, high: b.high, whole },
            _ => Self::UNKNOWN,
        }
    }
}
