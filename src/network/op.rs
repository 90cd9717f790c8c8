//! The operators of expressions: their types and their values.

use num_bigint::BigInt;
use num_traits::{Euclid, Signed, ToPrimitive};
use serde::{Deserialize, Serialize};

/// From here on, doubles skip integers.
pub(super) const ROUNDED: f64 = (1_u64 << 53) as f64;
/// Rounded values that differ by a smaller share may be equal, or in the other order.
pub(super) const CLOSE: f64 = 1e-12;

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

/// Defines the operators, each with its symbol.
macro_rules! operators {
    ($($(#[$doc:meta])* $name:ident = $symbol:literal,)*) => {
        /// An operator, with the meaning that it has in the PRISM language.
        ///
        /// An undefined value, such as `0/0`, is NaN. It spreads to the result unless a false conjunct,
        /// a true disjunct or the branch taken makes it irrelevant.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Op {
            $($(#[$doc])* $name,)*
        }

        impl Op {
            /// How the PRISM language writes it.
            pub fn symbol(self) -> &'static str {
                match self {
                    $(Op::$name => $symbol,)*
                }
            }
        }
    };
}

operators! {
    /// The sum of one or more numbers.
    Add = "+",
    /// `a - b`.
    Sub = "-",
    /// `-a`.
    Neg = "-",
    /// The product of one or more numbers.
    Mul = "*",
    /// `a / b`, which is real even for integers.
    Div = "/",
    /// The remainder of `a / b`, from 0 up to `|b|`.
    Mod = "mod",
    /// `a` to the power `b`.
    Pow = "pow",
    /// The logarithm of `a` to the base `b`.
    Log = "log",
    /// The least of one or more numbers.
    Min = "min",
    /// The greatest of one or more numbers.
    Max = "max",
    /// Rounds down.
    Floor = "floor",
    /// Rounds up.
    Ceil = "ceil",
    /// Rounds to the nearest integer, and halves up.
    Round = "round",
    /// The ways to choose `b` of `a`.
    Binomial = "binomial",
    /// `a = b`.
    Eq = "=",
    /// `a != b`.
    Ne = "!=",
    /// `a < b`.
    Lt = "<",
    /// `a <= b`.
    Le = "<=",
    /// `a > b`.
    Gt = ">",
    /// `a >= b`.
    Ge = ">=",
    /// `!a`.
    Not = "!",
    /// Whether all of one or more conditions hold.
    And = "&",
    /// Whether any of one or more conditions holds.
    Or = "|",
    /// `a => b`.
    Implies = "=>",
    /// `a <=> b`.
    Iff = "<=>",
    /// `a ? b : c`.
    Ite = "?",
    /// The product of the integers from 1 up to `a`.
    Factorial = "factorial",
    /// The sine.
    Sin = "sin",
    /// The cosine.
    Cos = "cos",
    /// The tangent.
    Tan = "tan",
    /// The inverse of the sine.
    Asin = "asin",
    /// The inverse of the cosine.
    Acos = "acos",
    /// The inverse of the tangent.
    Atan = "atan",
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
    /// Whether it takes any number of operands, in any order.
    pub(crate) fn is_associative(self) -> bool {
        matches!(self, Op::Add | Op::Mul | Op::Min | Op::Max | Op::And | Op::Or)
    }

    pub(crate) fn compares(self) -> bool {
        matches!(self, Op::Eq | Op::Ne | Op::Lt | Op::Le | Op::Gt | Op::Ge)
    }

    /// The number of its operands, unless it takes any number.
    pub(crate) fn arity(self) -> Option<usize> {
        Some(match self {
            _ if self.is_associative() => return None,
            Op::Neg | Op::Floor | Op::Ceil | Op::Round | Op::Not | Op::Factorial => 1,
            Op::Sin | Op::Cos | Op::Tan | Op::Asin | Op::Acos | Op::Atan => 1,
            Op::Ite => 3,
            _ => 2,
        })
    }

    pub(crate) fn check(self, operands: &[Type]) -> Result<(), TypeError> {
        let found = operands.len();
        let expected = self.arity().unwrap_or(found.max(1));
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

    pub(crate) fn result(self, operands: impl Iterator<Item = Type>) -> Type {
        let wider = |a: Type, b: Type| if a as u8 >= b as u8 { a } else { b };
        match self {
            Op::Div | Op::Log => Type::Real,
            Op::Sin | Op::Cos | Op::Tan | Op::Asin | Op::Acos | Op::Atan => Type::Real,
            Op::Floor | Op::Ceil | Op::Round => Type::Int,
            _ if self.compares() => Type::Bool,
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

    /// The value for integers of any size, if the operator keeps them whole.
    pub(super) fn exact(self, operands: &[BigInt]) -> Option<BigInt> {
        Some(match (self, operands) {
            (Op::Add, _) => operands.iter().sum(),
            (Op::Mul, _) => operands.iter().product(),
            (Op::Neg, [a]) => -a,
            (Op::Sub, [a, b]) => a - b,
            (Op::Pow, [a, b]) => a.pow(b.to_u32()?),
            (Op::Mod, [a, b]) if b.is_positive() => a.rem_euclid(b),
            (_, [a, b]) if self.compares() => {
                (self.binary(f64::from(a.cmp(b) as i8), 0.0) as u8).into()
            }
            _ => return None,
        })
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
            Op::Factorial if a.fract() != 0.0 => f64::NAN,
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
