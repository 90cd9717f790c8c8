//! The operators of expressions: their types and their values.

use serde::{Deserialize, Serialize};

/// The type of an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Type {
    /// A condition. As a number it is 0 or 1.
    Bool,
    /// An integer, exact up to 2^53.
    Int,
    /// A real number.
    Real,
}

/// An operator, with the meaning that it has in the PRISM language.
///
/// An undefined value, such as `0/0`, is NaN. It spreads to the result unless a false conjunct,
/// a true disjunct or the branch taken makes it irrelevant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Op {
    /// The sum of one or more numbers.
    Add,
    /// `a - b`.
    Sub,
    /// `-a`.
    Neg,
    /// The product of one or more numbers.
    Mul,
    /// `a / b`, which is real even for integers.
    Div,
    /// The remainder of `a / b`, from 0 up to `|b|`.
    Mod,
    /// `a` to the power `b`.
    Pow,
    /// The logarithm of `a` to the base `b`.
    Log,
    /// The least of one or more numbers.
    Min,
    /// The greatest of one or more numbers.
    Max,
    /// Rounds down.
    Floor,
    /// Rounds up.
    Ceil,
    /// Rounds to the nearest integer, and halves up.
    Round,
    /// The ways to choose `b` of `a`.
    Binomial,
    /// `a = b`.
    Eq,
    /// `a != b`.
    Ne,
    /// `a < b`.
    Lt,
    /// `a <= b`.
    Le,
    /// `a > b`.
    Gt,
    /// `a >= b`.
    Ge,
    /// `!a`.
    Not,
    /// Whether all of one or more conditions hold.
    And,
    /// Whether any of one or more conditions holds.
    Or,
    /// `a => b`.
    Implies,
    /// `a <=> b`.
    Iff,
    /// `a ? b : c`.
    Ite,
    /// The product of the integers from 1 up to `a`.
    Factorial,
    /// The sine.
    Sin,
    /// The cosine.
    Cos,
    /// The tangent.
    Tan,
    /// The inverse of the sine.
    Asin,
    /// The inverse of the cosine.
    Acos,
    /// The inverse of the tangent.
    Atan,
}

/// Why an operator cannot take its operands.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TypeError {
    /// The number of operands is wrong.
    #[error("`{}` takes {expected} operand(s), not {found}", op.symbol())]
    Arity {
        /// The operator.
        op: Op,
        /// The number that it takes.
        expected: usize,
        /// The number given.
        found: usize,
    },
    /// A number stands where a condition belongs.
    #[error("operand {} of `{}` must be a condition, not a number", operand + 1, op.symbol())]
    NotACondition {
        /// The operator.
        op: Op,
        /// The position of the operand, from 0.
        operand: usize,
    },
}

impl Op {
    /// How the PRISM language writes it.
    pub fn symbol(self) -> &'static str {
        match self {
            Op::Add => "+",
            Op::Sub | Op::Neg => "-",
            Op::Mul => "*",
            Op::Div => "/",
            Op::Mod => "mod",
            Op::Pow => "pow",
            Op::Log => "log",
            Op::Min => "min",
            Op::Max => "max",
            Op::Floor => "floor",
            Op::Ceil => "ceil",
            Op::Round => "round",
            Op::Binomial => "binomial",
            Op::Eq => "=",
            Op::Ne => "!=",
            Op::Lt => "<",
            Op::Le => "<=",
            Op::Gt => ">",
            Op::Ge => ">=",
            Op::Not => "!",
            Op::And => "&",
            Op::Or => "|",
            Op::Implies => "=>",
            Op::Iff => "<=>",
            Op::Ite => "?",
            Op::Factorial => "factorial",
            Op::Sin => "sin",
            Op::Cos => "cos",
            Op::Tan => "tan",
            Op::Asin => "asin",
            Op::Acos => "acos",
            Op::Atan => "atan",
        }
    }

    /// Whether it takes any number of operands, in any order.
    pub(crate) fn is_associative(self) -> bool {
        matches!(self, Op::Add | Op::Mul | Op::Min | Op::Max | Op::And | Op::Or)
    }

    pub(super) fn check(self, operands: &[Type]) -> Result<(), TypeError> {
        let found = operands.len();
        let expected = match self {
            _ if self.is_associative() => found.max(1),
            Op::Neg | Op::Floor | Op::Ceil | Op::Round | Op::Not | Op::Factorial => 1,
            Op::Sin | Op::Cos | Op::Tan | Op::Asin | Op::Acos | Op::Atan => 1,
            Op::Ite => 3,
            _ => 2,
        };
        if found != expected {
            return Err(TypeError::Arity { op: self, expected, found });
        }
        let conditions = match self {
            Op::Not | Op::And | Op::Or | Op::Implies | Op::Iff => operands,
            Op::Ite => &operands[..1],
            _ => &[],
        };
        match conditions.iter().position(|&ty| ty != Type::Bool) {
            Some(operand) => Err(TypeError::NotACondition { op: self, operand }),
            None => Ok(()),
        }
    }

    pub(super) fn result(self, operands: impl Iterator<Item = Type>) -> Type {
        let wider = |a: Type, b: Type| if a as u8 >= b as u8 { a } else { b };
        match self {
            Op::Div | Op::Log => Type::Real,
            Op::Sin | Op::Cos | Op::Tan | Op::Asin | Op::Acos | Op::Atan => Type::Real,
            Op::Floor | Op::Ceil | Op::Round => Type::Int,
            Op::Eq | Op::Ne | Op::Lt | Op::Le | Op::Gt | Op::Ge => Type::Bool,
            Op::Not | Op::And | Op::Or | Op::Implies | Op::Iff => Type::Bool,
            Op::Ite => operands.fold(Type::Bool, wider),
            _ => operands.fold(Type::Int, wider),
        }
    }

    /// The value for these operands.
    pub(crate) fn value(self, operands: &[f64]) -> f64 {
        match *operands {
            [condition, yes, no] if self == Op::Ite => match condition {
                0.0 => no,
                _ if condition.is_nan() => f64::NAN,
                _ => yes,
            },
            [a] if !self.is_associative() => self.binary(a, 0.0),
            _ => operands.iter().copied().reduce(|a, b| self.binary(a, b)).unwrap_or(f64::NAN),
        }
    }

    /// The value for two operands. Operators of one operand ignore the second.
    #[inline]
    pub(crate) fn binary(self, a: f64, b: f64) -> f64 {
        let value = match self {
            Op::And if a == 0.0 || b == 0.0 => 0.0,
            Op::Or if a.abs() > 0.0 || b.abs() > 0.0 => 1.0,
            Op::Implies if a == 0.0 || b.abs() > 0.0 => 1.0,
            _ if a.is_nan() || b.is_nan() => f64::NAN,
            Op::And => 1.0,
            Op::Or | Op::Implies => 0.0,
            Op::Add => a + b,
            Op::Sub => a - b,
            Op::Neg => -a,
            Op::Mul => a * b,
            Op::Div => a / b,
            Op::Mod => a.rem_euclid(b),
            Op::Pow => a.powf(b),
            Op::Log => a.ln() / b.ln(),
            Op::Min => a.min(b),
            Op::Max => a.max(b),
            Op::Floor => a.floor(),
            Op::Ceil => a.ceil(),
            Op::Round => (a + 0.5).floor(),
            Op::Binomial => binomial(a, b),
            Op::Eq | Op::Iff => f64::from(a == b),
            Op::Ne => f64::from(a != b),
            Op::Lt => f64::from(a < b),
            Op::Le => f64::from(a <= b),
            Op::Gt => f64::from(a > b),
            Op::Ge => f64::from(a >= b),
            Op::Not => f64::from(a == 0.0),
            Op::Ite => f64::NAN,
            // The factorial of 171 is already infinite in double precision.
            Op::Factorial => (2..=a.min(171.0) as u8).map(f64::from).product(),
            Op::Sin => a.sin(),
            Op::Cos => a.cos(),
            Op::Tan => a.tan(),
            Op::Asin => a.asin(),
            Op::Acos => a.acos(),
            Op::Atan => a.atan(),
        };
        // Adding zero turns -0 into 0, so that no quotient depends on the sign of a zero.
        value + 0.0
    }
}

fn binomial(n: f64, k: f64) -> f64 {
    if n.fract() != 0.0 || k.fract() != 0.0 {
        return f64::NAN;
    }
    if k < 0.0 || k > n {
        return 0.0;
    }
    let (mut value, mut taken) = (1.0_f64, 0.0);
    while taken < k.min(n - k) && value.is_finite() {
        value = value * (n - taken) / (taken + 1.0);
        taken += 1.0;
    }
    value
}
