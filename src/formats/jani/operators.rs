//! JANI's operators on numbers and conditions, in terms of those of a network.

use std::f64::consts::E;

use super::json::Json;
use crate::formats::error::{Fault, Parsed, bail};
use crate::network::{Expr, Op, Type};

/// The operators that have a counterpart.
#[rustfmt::skip]
const PLAIN: [(&str, Op); 27] = {
    use Op::*;
    [
        ("+", Add), ("-", Sub), ("*", Mul), ("/", Div), ("%", Mod), ("pow", Pow), ("log", Log),
        ("min", Min), ("max", Max), ("=", Eq), ("≠", Ne), ("<", Lt), ("≤", Le), (">", Gt),
        ("≥", Ge), ("∧", And), ("∨", Or), ("⇒", Implies), ("¬", Not), ("floor", Floor),
        ("ceil", Ceil), ("sin", Sin), ("cos", Cos), ("tan", Tan), ("asin", Asin), ("acos", Acos),
        ("atan", Atan),
    ]
};
/// The operators of one operand that are made of others.
const DERIVED: &str = "abs sgn trc exp cot sec csc acot asec acsc sinh cosh tanh coth sech csch \
                       asinh acosh atanh acoth asech acsch";

/// What operators apply to: expressions, and the formulas of properties.
pub(super) trait Term: Clone + From<Expr> {
    fn build(op: Op, operands: Vec<Self>) -> Self;
    fn ty(&self) -> Type;
}

impl Term for Expr {
    fn build(op: Op, operands: Vec<Self>) -> Self {
        Self::build(op, operands)
    }

    fn ty(&self) -> Type {
        self.ty()
    }
}

pub(super) fn plain(name: &str) -> Option<Op> {
    PLAIN.iter().find(|it| it.0 == name).map(|it| it.1)
}

/// How JANI writes an operator, if it has it.
pub(in crate::formats) fn symbol(op: Op) -> Option<&'static str> {
    PLAIN.iter().find(|it| it.1 == op).map(|it| it.0)
}

/// The operands of an operator. Those of a chain such as `a + (b + c)` come as one list.
pub(super) fn operands(json: Json<'_>) -> Parsed<Vec<Json<'_>>> {
    let (name, at) = (json.op(), json.need("op")?.at());
    let op = plain(name);
    if op.is_none() && !DERIVED.split(' ').any(|it| it == name) {
        let known = PLAIN.iter().map(|it| it.0).chain(DERIVED.split(' '));
        return Err(Fault::unknown(
            at,
            "operator",
            name,
            known.filter(|it| it.len() > 2 && it.is_ascii()),
        ));
    }
    let Some(op) = op.filter(|op| op.arity() != Some(1)) else {
        return Ok(vec![json.object("an expression", "op exp")?.need("exp")?]);
    };
    let (mut pending, mut found) = (vec![(json, true)], Vec::new());
    while let Some((next, may_open)) = pending.pop() {
        if may_open && next.op() == name {
            next.object("an expression", "op left right")?;
            pending.push((next.need("right")?, op.is_associative()));
            pending.push((next.need("left")?, op.is_associative() || op == Op::Sub));
        } else {
            found.push(next);
        }
    }
    Ok(found)
}

/// Applies the operator of `json` to the values of its [`operands`].
pub(super) fn apply<T: Term>(json: Json<'_>, operands: Vec<(usize, T)>) -> Parsed<T> {
    let op = plain(json.op());
    let takes_conditions = match op {
        Some(Op::Eq | Op::Ne) => operands[0].1.ty() == Type::Bool,
        op => matches!(op, Some(Op::And | Op::Or | Op::Implies | Op::Not)),
    };
    let operands = operands.into_iter().map(|(at, it)| typed(it, takes_conditions, at));
    let mut operands = operands.collect::<Parsed<Vec<_>>>()?;
    Ok(match op {
        Some(Op::Sub) if operands.len() > 2 => {
            let subtracted = T::build(Op::Add, operands.split_off(1));
            T::build(Op::Sub, vec![operands.remove(0), subtracted])
        }
        Some(op) => T::build(op, operands),
        None => derived(json.op(), &operands[0]),
    })
}

/// Checks that a term is a condition, or that it is a number.
pub(super) fn typed<T: Term>(term: T, is_condition: bool, at: usize) -> Parsed<T> {
    match (term.ty() == Type::Bool, is_condition) {
        (false, true) => bail!(at, "expected a condition, but this is a number"),
        (true, false) => bail!(at, "expected a number, but this is a condition"),
        _ => Ok(term),
    }
}

fn derived<T: Term>(name: &str, x: &T) -> T {
    use Op::*;
    let int = |value: i32| T::from(value.into());
    let real = |value: f64| T::from(value.into());
    let unary = |op, a: &T| T::build(op, vec![a.clone()]);
    let binary = |op, a: &T, b: T| T::build(op, vec![a.clone(), b]);
    let if_negative = |yes, no| T::build(Ite, vec![binary(Lt, x, int(0)), yes, no]);
    let inverse = |a: &T| binary(Div, &int(1), a.clone());
    let exp = |a: T| binary(Pow, &real(E), a);
    let hyperbolic = |op| binary(Div, &binary(op, &exp(x.clone()), exp(unary(Neg, x))), int(2));
    let area = |op| {
        let root = binary(Pow, &binary(op, &binary(Mul, x, x.clone()), int(1)), real(0.5));
        binary(Log, &binary(Add, x, root), real(E))
    };
    match name {
        "abs" => binary(Max, x, unary(Neg, x)),
        "sgn" => if_negative(int(-1), T::build(Ite, vec![binary(Gt, x, int(0)), int(1), int(0)])),
        "trc" => if_negative(unary(Ceil, x), unary(Floor, x)),
        "exp" => exp(x.clone()),
        "sinh" => hyperbolic(Sub),
        "cosh" => hyperbolic(Add),
        "tanh" => {
            let sum = binary(Add, &exp(binary(Mul, x, int(2))), int(1));
            binary(Sub, &int(1), binary(Div, &int(2), sum))
        }
        "asinh" => area(Add),
        "acosh" => area(Sub),
        "atanh" => {
            let ratio = binary(Div, &binary(Add, x, int(1)), binary(Sub, &int(1), x.clone()));
            binary(Log, &ratio, real(E * E))
        }
        "cot" => inverse(&unary(Tan, x)),
        "sec" => inverse(&unary(Cos, x)),
        "csc" => inverse(&unary(Sin, x)),
        "acot" => unary(Atan, &inverse(x)),
        "asec" => unary(Acos, &inverse(x)),
        "acsc" => unary(Asin, &inverse(x)),
        "coth" => inverse(&derived("tanh", x)),
        "sech" => inverse(&derived("cosh", x)),
        "csch" => inverse(&derived("sinh", x)),
        "acoth" => derived("atanh", &inverse(x)),
        "asech" => derived("acosh", &inverse(x)),
        _ => derived("asinh", &inverse(x)),
    }
}
