//! Integers beyond 2^53, which doubles round.
//!
//! Such a value is good enough as a rate, but its last digits decide a remainder, a close
//! comparison and a difference. Of constants these are computed exactly. Where they depend on the
//! state they are undefined, which is an error in a reachable state.

use num_bigint::BigInt;
use num_traits::{Euclid, FromPrimitive, Signed, ToPrimitive};

use super::expr::Head;
use super::{Expr, Network, Op, Type, View};

/// From here on, doubles skip integers.
const ROUNDED: f64 = (1_u64 << 53) as f64;
/// Rounded values that differ by a smaller share may be equal, or in the other order.
const CLOSE: f64 = 1e-12;
/// How far the compiler lets a variable without a bound stray from its initial value.
const STRAY: f64 = (1 << 21) as f64;

fn compares(op: Op) -> bool {
    matches!(op, Op::Eq | Op::Ne | Op::Lt | Op::Le | Op::Gt | Op::Ge)
}

/// The value of an operator on constants, if rounding could have changed it.
pub(super) fn constant(op: Op, operands: &[Expr]) -> Option<f64> {
    let sensitive = compares(op) || matches!(op, Op::Mod | Op::Add | Op::Sub);
    let large = |it: &Expr| it.value().is_some_and(|value| value.abs() >= ROUNDED);
    let integer = operands.iter().any(|it| large(it) && (it.ty() == Type::Int || op == Op::Mod));
    if !(sensitive && integer) {
        return None;
    }
    let values: Vec<f64> = operands.iter().map(Expr::value).collect::<Option<_>>()?;
    let harmed = match values[..] {
        [a, b] if compares(op) => (a - b).abs() <= CLOSE * a.abs(),
        [a, _] if op == Op::Mod => a.abs() >= ROUNDED,
        _ => op.value(&values).abs() < ROUNDED && operands.iter().all(|it| it.ty() != Type::Real),
    };
    let exact = || apply(op, &operands.iter().map(exact).collect::<Option<Vec<_>>>()?)?.to_f64();
    harmed.then(|| exact().filter(|value| value.abs() <= ROUNDED).unwrap_or(f64::NAN))
}

fn exact(expr: &Expr) -> Option<BigInt> {
    expr.fold(|part, operands: &[Option<BigInt>]| match (part.value()?, part.view()) {
        (value, _) if value.abs() < ROUNDED => {
            BigInt::from_f64(value).filter(|_| value.fract() == 0.0)
        }
        (_, View::Parameter(..)) => operands[0].clone(),
        (value, View::Apply(op, _)) if value.is_finite() => {
            apply(op, &operands.iter().cloned().collect::<Option<Vec<_>>>()?)
        }
        _ => None,
    })
}

fn apply(op: Op, operands: &[BigInt]) -> Option<BigInt> {
    Some(match (op, operands) {
        (Op::Add, _) => operands.iter().sum(),
        (Op::Mul, _) => operands.iter().product(),
        (Op::Neg, [a]) => -a,
        (Op::Sub, [a, b]) => a - b,
        (Op::Pow, [a, b]) => a.pow(b.to_u32()?),
        (Op::Mod, [a, b]) if b.is_positive() => a.rem_euclid(b),
        (_, [a, b]) if compares(op) => (op.binary(f64::from(a.cmp(b) as i8), 0.0) as u8).into(),
        _ => return None,
    })
}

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
        let mut all = Vec::new();
        self.visit_nested(|expr| all.push(expr.clone()));
        let mut checked = self.with_integer_checks(all).into_iter();
        self.visit_nested(|expr| *expr = checked.next().expect("one for each expression"));
    }

    /// Visits the expressions that are nested deeply enough to hold a sum of products.
    fn visit_nested(&mut self, visit: impl FnMut(&mut Expr)) {
        let commands = self.events.iter_mut().flat_map(|event| event.parts.iter_mut().flatten());
        let dynamics = commands.flat_map(|it| {
            it.updates.iter_mut().map(|update| &mut update.1).chain([&mut it.guard, &mut it.rate])
        });
        let rewards = self.rewards.iter_mut().flat_map(|(_, it)| {
            it.states.iter_mut().chain(it.events.iter_mut().map(|event| &mut event.1))
        });
        let named = self.formulas.iter_mut().chain(&mut self.labels).map(|named| &mut named.1);
        let all = dynamics.chain(rewards).chain(named).chain(&mut self.initial);
        all.filter(|expr| expr.depth() > 2).for_each(visit);
    }

    /// The expressions, undefined wherever rounding could change them.
    pub(crate) fn with_integer_checks(&self, exprs: Vec<Expr>) -> Vec<Expr> {
        let mut checked = exprs.clone();
        // As operands of one root, the expressions have their shared parts visited once.
        let root = Expr::new(Head::Apply(Op::Max), Type::Real, exprs);
        root.fold(|expr, parts: &[Part]| {
            if !std::ptr::eq(expr, &root) {
                return self.part(expr, parts);
            }
            for (expr, part) in checked.iter_mut().zip(parts) {
                part.checked.iter().for_each(|with_checks| expr.clone_from(with_checks));
            }
            Part::default()
        });
        checked
    }

    fn part(&self, expr: &Expr, parts: &[Part]) -> Part {
        let between = |low: f64, high: f64| Part {
            most: low.abs().max(high.abs()),
            may_be_negative: low < 0.0,
            checked: None,
        };
        let (op, operands) = match (expr.value(), expr.view()) {
            (Some(value), _) => return between(value, value),
            (_, View::Variable(var)) => {
                let variable = &self.variables[var.index()];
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
            _ if compares(op) => {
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
}

/// A remainder, a comparison or a sum that is undefined where rounding could change it.
fn unless_rounded(whole: Expr) -> Expr {
    let View::Apply(op, operands) = whole.view() else { return whole };
    let size = |expr: &Expr| expr.max(-expr);
    let harmed = match operands {
        [a, _] if op == Op::Mod => size(a).ge(ROUNDED),
        [a, b] if compares(op) => size(a).ge(ROUNDED) & size(&(a - b)).le(CLOSE * size(a)),
        _ => {
            Expr::any(operands.iter().map(|it| size(it).ge(ROUNDED)))
                & size(&whole).lt(ROUNDED / 2.0)
        }
    };
    harmed.ite(Expr::new(Head::Constant(f64::NAN), whole.ty(), Vec::new()), &whole)
}
