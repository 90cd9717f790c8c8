//! Integers beyond 2^53, which doubles round.
//!
//! Such a value is good enough as a rate, but its last digits decide a remainder, a close
//! comparison and a difference. Of constants these are computed exactly. Where they depend on the
//! state they are undefined, which is an error in a reachable state.

use super::expr::{Head, Memo};
use super::op::{CLOSE, ROUNDED};
use super::{Expr, Network, Op, Type, Variable, View};

/// How far the compiler lets a variable without a bound stray from its initial value.
const STRAY: f64 = (1 << 21) as f64;

/// What is known of a part of an expression.
#[derive(Clone, Default)]
struct Part {
    /// A bound on its magnitude; for a real number, only a guess.
    most: f64,
    may_be_negative: bool,
    /// The part with its checks, if it needs any.
    checked: Option<Expr>,
}

impl Network {
    /// Makes its expressions undefined wherever rounding could change them.
    pub(crate) fn check_integers(&mut self) {
        let (variables, mut memo) = (self.variables().to_vec(), Memo::default());
        self.visit_nested(|expr| *expr = checked(expr, &variables, &mut memo));
    }

    /// The expression, undefined wherever rounding could change it.
    pub(crate) fn with_integer_checks(&self, expr: &Expr) -> Expr {
        checked(expr, self.variables(), &mut Memo::default())
    }
}

fn checked(expr: &Expr, variables: &[Variable], memo: &mut Memo<Part>) -> Expr {
    let whole = memo.fold(expr, |expr, parts| part(expr, parts, variables));
    whole.checked.unwrap_or_else(|| expr.clone())
}

fn part(expr: &Expr, parts: &[Part], variables: &[Variable]) -> Part {
    let between = |low: f64, high: f64| Part {
        most: low.abs().max(high.abs()),
        may_be_negative: low < 0.0,
        checked: None,
    };
    let (op, operands) = match (expr.value(), expr.view()) {
        (Some(value), _) => return between(value, value),
        (_, View::Variable(var)) => {
            let variable = &variables[var.index()];
            let start = variable.initial_value() as f64;
            let end = |bound: Option<i64>, stray| bound.map_or(start + stray, |it| it as f64);
            return between(end(variable.lower, -STRAY), end(variable.upper, STRAY));
        }
        (_, View::Apply(op, operands)) => (op, operands),
        _ => return Part::default(),
    };
    let bounds = || parts.iter().map(|part| part.most);
    let most = match op {
        _ if expr.ty() == Type::Bool => 1.0,
        Op::Add | Op::Sub => bounds().sum(),
        Op::Mul => bounds().product(),
        Op::Pow => parts[0].most.powf(parts[1].most),
        Op::Binomial => parts[0].most.powf(parts[1].most).min(parts[0].most.exp2()),
        Op::Factorial => op.value(&[parts[0].most.floor()]),
        Op::Mod => parts[1].most,
        _ => bounds().fold(0.0, f64::max),
    };
    let may_be_negative = expr.ty() != Type::Bool
        && (matches!(op, Op::Sub | Op::Neg) || parts.iter().any(|part| part.may_be_negative));
    let large = |k: usize| parts[k].most >= ROUNDED;
    let at_risk = match op {
        Op::Mod => large(0) && operands[0].ty() == Type::Int,
        Op::Add | Op::Sub => {
            expr.ty() == Type::Int && may_be_negative && (0..parts.len()).any(large)
        }
        _ if op.compares() => {
            large(0) && large(1) && operands.iter().any(|it| it.ty() == Type::Int)
        }
        _ => false,
    };
    let checked = (at_risk || parts.iter().any(|part| part.checked.is_some())).then(|| {
        let operands = operands.iter().zip(parts);
        let operands = operands.map(|(it, part)| part.checked.as_ref().unwrap_or(it).clone());
        let whole = Expr::new(Head::Apply(op), expr.ty(), operands.collect());
        if at_risk { unless_rounded(whole) } else { whole }
    });
    Part { most, may_be_negative, checked }
}

/// A remainder, a comparison or a sum that is undefined where rounding could change it.
fn unless_rounded(whole: Expr) -> Expr {
    let View::Apply(op, operands) = whole.view() else { return whole };
    let size = |expr: &Expr| expr.max(-expr);
    let harmed = match operands {
        [a, _] if op == Op::Mod => size(a).ge(ROUNDED),
        [a, b] if op.compares() => size(a).ge(ROUNDED) & size(&(a - b)).le(CLOSE * size(a)),
        _ => {
            Expr::any(operands.iter().map(|it| size(it).ge(ROUNDED)))
                & size(&whole).lt(ROUNDED / 2.0)
        }
    };
    harmed.ite(Expr::constant(f64::NAN, whole.ty()), &whole)
}
