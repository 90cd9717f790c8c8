//! Expressions over variables and parameters.

use std::sync::Arc;

use num_bigint::BigInt;
use num_traits::{FromPrimitive, ToPrimitive};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::op::{CLOSE, Op, ROUNDED, Type, TypeError};

/// A variable of a [`Network`](super::Network).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Var {
    pub(super) index: u32,
    pub(super) boolean: bool,
}

impl Var {
    /// Its position among the network's variables.
    pub fn index(self) -> usize {
        self.index as usize
    }
}

/// An expression. Clones are cheap and share their parts.
///
/// Build it from numbers, `bool`s and [`Var`]s with `+ - * / % & | !` and the methods below.
/// A condition counts as 0 or 1 where a number is needed.
#[derive(Clone)]
pub struct Expr(Arc<Node>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Head {
    /// The bits of a double, which a saved file can hold even if it is infinite.
    Constant(u64),
    Variable(Var),
    Parameter(String),
    Throughput(String),
    Apply(Op),
}

struct Node {
    head: Head,
    operands: Vec<Expr>,
    ty: Type,
    depth: usize,
    /// The value, if it does not depend on the state.
    value: Option<f64>,
}

impl Drop for Node {
    /// Unlinks the operands in a loop, since a deep expression would overflow the stack.
    fn drop(&mut self) {
        let mut pending = std::mem::take(&mut self.operands);
        while let Some(operand) = pending.pop() {
            if let Some(mut node) = Arc::into_inner(operand.0) {
                pending.append(&mut node.operands);
            }
        }
    }
}

/// The outermost part of an [`Expr`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum View<'a> {
    /// A literal; true is 1.
    Constant(f64),
    /// A variable.
    Variable(Var),
    /// A named constant and its definition.
    Parameter(&'a str, &'a Expr),
    /// The rate at which the events of this name occur.
    Throughput(&'a str),
    /// An operator and its operands.
    Apply(Op, &'a [Expr]),
}

/// The value of an operator on constants, if rounding could have changed it.
fn unrounded(op: Op, operands: &[Expr]) -> Option<f64> {
    let sensitive = op.compares() || matches!(op, Op::Mod | Op::Add | Op::Sub);
    let large = |it: &Expr| it.value().is_some_and(|value| value.abs() >= ROUNDED);
    let integer = operands.iter().any(|it| large(it) && (it.ty() == Type::Int || op == Op::Mod));
    if !(sensitive && integer) {
        return None;
    }
    let values: Vec<f64> = operands.iter().map(Expr::value).collect::<Option<_>>()?;
    let harmed = match values[..] {
        [a, b] if op.compares() => (a - b).abs() <= CLOSE * a.abs(),
        [a, _] if op == Op::Mod => a.abs() >= ROUNDED,
        _ => op.value(&values).abs() < ROUNDED && operands.iter().all(|it| it.ty() != Type::Real),
    };
    let exact = || op.exact(&operands.iter().map(exact).collect::<Option<Vec<_>>>()?)?.to_f64();
    harmed.then(|| exact().filter(|value| value.abs() <= ROUNDED).unwrap_or(f64::NAN))
}

fn exact(expr: &Expr) -> Option<BigInt> {
    expr.fold(|part, operands: &[Option<BigInt>]| match (part.value()?, part.view()) {
        (value, _) if value.abs() < ROUNDED => {
            BigInt::from_f64(value).filter(|_| value.fract() == 0.0)
        }
        (_, View::Parameter(..)) => operands[0].clone(),
        (value, View::Apply(op, _)) if value.is_finite() => {
            op.exact(&operands.iter().cloned().collect::<Option<Vec<_>>>()?)
        }
        _ => None,
    })
}

impl Expr {
    pub(super) fn new(head: Head, ty: Type, operands: Vec<Expr>) -> Self {
        let value = match &head {
            Head::Constant(bits) => Some(f64::from_bits(*bits)),
            Head::Variable(_) | Head::Throughput(_) => None,
            Head::Parameter(_) => operands[0].value(),
            Head::Apply(op) => {
                let values: Option<Vec<f64>> = operands.iter().map(Expr::value).collect();
                values.map(|values| op.value(&values))
            }
        };
        let depth = 1 + operands.iter().map(Expr::depth).max().unwrap_or(0);
        Self(Arc::new(Node { head, operands, ty, depth, value }))
    }

    pub(super) fn constant(value: f64, ty: Type) -> Self {
        Self::new(Head::Constant(value.to_bits()), ty, Vec::new())
    }

    /// Applies an operator, after checking the number and the types of its operands.
    pub fn apply(op: Op, operands: Vec<Expr>) -> Result<Self, TypeError> {
        op.check(&operands.iter().map(Expr::ty).collect::<Vec<_>>())?;
        Ok(Self::build(op, operands))
    }

    /// Applies an operator to the right number of operands.
    pub(crate) fn build(op: Op, mut operands: Vec<Expr>) -> Self {
        let ty = op.result(operands.iter().map(Expr::ty));
        if let Some(exact) = unrounded(op, &operands) {
            return Self::constant(exact, ty);
        }
        // Extending a sum that nobody shares keeps `a + b + c + ...` flat.
        if let [first, second] = &mut operands[..]
            && op.is_associative()
            && let Some(node) = Arc::get_mut(&mut first.0)
            && matches!(node.head, Head::Apply(inner) if inner == op)
        {
            node.ty = ty;
            node.depth = node.depth.max(second.depth() + 1);
            node.value = node.value.zip(second.value()).map(|(a, b)| op.binary(a, b));
            node.operands.push(second.clone());
            return operands.swap_remove(0);
        }
        Self::new(Head::Apply(op), ty, operands)
    }

    /// The rate at which the events of this name occur. It belongs in measures only.
    pub fn throughput(event: impl Into<String>) -> Self {
        Self::new(Head::Throughput(event.into()), Type::Real, Vec::new())
    }

    /// The sum of the items; 0 if there are none.
    pub fn sum(items: impl IntoIterator<Item = impl Into<Expr>>) -> Self {
        Self::gather(Op::Add, items).unwrap_or_else(|| 0.into())
    }

    /// The product of the items; 1 if there are none.
    pub fn product(items: impl IntoIterator<Item = impl Into<Expr>>) -> Self {
        Self::gather(Op::Mul, items).unwrap_or_else(|| 1.into())
    }

    /// Whether all the conditions hold.
    pub fn all(items: impl IntoIterator<Item = impl Into<Expr>>) -> Self {
        Self::gather(Op::And, items).unwrap_or_else(|| true.into())
    }

    /// Whether any of the conditions holds.
    pub fn any(items: impl IntoIterator<Item = impl Into<Expr>>) -> Self {
        Self::gather(Op::Or, items).unwrap_or_else(|| false.into())
    }

    fn gather(op: Op, items: impl IntoIterator<Item = impl Into<Expr>>) -> Option<Self> {
        let items: Vec<Expr> = items.into_iter().map(Into::into).collect();
        (!items.is_empty()).then(|| Self::build(op, items))
    }

    /// Its type.
    pub fn ty(&self) -> Type {
        self.0.ty
    }

    /// Its value, if that does not depend on the state.
    pub fn value(&self) -> Option<f64> {
        self.0.value
    }

    /// How deeply it is nested.
    pub fn depth(&self) -> usize {
        self.0.depth
    }

    /// Its outermost part.
    pub fn view(&self) -> View<'_> {
        match &self.0.head {
            Head::Constant(bits) => View::Constant(f64::from_bits(*bits)),
            Head::Variable(var) => View::Variable(*var),
            Head::Parameter(name) => View::Parameter(name, &self.0.operands[0]),
            Head::Throughput(name) => View::Throughput(name),
            Head::Apply(op) => View::Apply(*op, &self.0.operands),
        }
    }

    pub(super) fn head(&self) -> &Head {
        &self.0.head
    }

    /// An identity for memo tables, if other expressions may share this one.
    pub(crate) fn shared_key(&self) -> Option<usize> {
        let shared = Arc::strong_count(&self.0) > 1 && !self.0.operands.is_empty();
        shared.then(|| Arc::as_ptr(&self.0).addr())
    }

    /// Computes a result for each part from those of its operands, or of a parameter's
    /// definition. Shared parts are visited once, and depth costs no stack.
    pub fn fold<T: Clone>(&self, visit: impl FnMut(&Expr, &[T]) -> T) -> T {
        self.fold_into(&mut Memo::default(), true, visit)
    }

    fn fold_into<T: Clone>(
        &self,
        Memo(known): &mut Memo<T>,
        opens_constants: bool,
        mut visit: impl FnMut(&Expr, &[T]) -> T,
    ) -> T {
        let mut results: Vec<T> = Vec::new();
        let mut pending = vec![(self, false)];
        while let Some((expr, expanded)) = pending.pop() {
            let opens = opens_constants || expr.value().is_none();
            let operands = if opens { &expr.0.operands[..] } else { &[] };
            if expanded || operands.is_empty() {
                let start = results.len() - operands.len();
                let result = visit(expr, &results[start..]);
                results.truncate(start);
                if let Some(key) = expr.shared_key().filter(|_| opens) {
                    known.insert(key, (expr.clone(), result.clone()));
                }
                results.push(result);
            } else if let Some(result) = expr.shared_key().and_then(|key| known.get(&key)) {
                results.push(result.1.clone());
            } else {
                pending.push((expr, true));
                pending.extend(operands.iter().rev().map(|operand| (operand, false)));
            }
        }
        results.swap_remove(0)
    }

    /// Its value where variable `i` is `state[i]`; NaN if that is undefined.
    pub fn evaluate(&self, state: &[i64]) -> f64 {
        self.fold(|expr, operands: &[f64]| match expr.view() {
            View::Constant(value) => value,
            View::Variable(var) => state.get(var.index()).map_or(f64::NAN, |&value| value as f64),
            View::Parameter(..) => operands[0],
            View::Throughput(_) => f64::NAN,
            View::Apply(op, _) => op.value(operands),
        })
    }

    /// The conditions that it joins with `&`, or else itself.
    pub(crate) fn conjuncts(&self) -> impl Iterator<Item = &Expr> {
        let (mut pending, mut seen) = (vec![self], FxHashSet::default());
        std::iter::from_fn(move || {
            loop {
                let next = pending.pop()?;
                match next.view() {
                    _ if next.shared_key().is_some_and(|key| !seen.insert(key)) => {}
                    View::Apply(Op::And, operands) => pending.extend(operands.iter().rev()),
                    _ => return Some(next),
                }
            }
        })
    }

    /// The variables to which one of its conjuncts gives a value, and those values.
    pub(crate) fn equations(&self) -> impl Iterator<Item = (Var, i64)> {
        self.conjuncts().filter_map(|condition| {
            let (variable, value) = match condition.view() {
                View::Apply(Op::Not, [variable]) => (variable, 0.0),
                View::Apply(Op::Eq, [value, variable]) if value.value().is_some() => {
                    (variable, value.value()?)
                }
                View::Apply(Op::Eq, [variable, value]) => (variable, value.value()?),
                _ if condition.ty() == Type::Bool => (condition, 1.0),
                _ => return None,
            };
            let View::Variable(var) = variable.view() else { return None };
            Some((var, value as i64))
        })
    }

    /// The variables that it reads, each once.
    pub fn variables(&self) -> Vec<Var> {
        let mut found = Vec::new();
        Memo::default().fold(self, |expr, _: &[()]| {
            if let View::Variable(var) = expr.view() {
                found.push(var);
            }
        });
        found.sort_unstable_by_key(|var| var.index);
        found.dedup();
        found
    }
}

/// What a fold has found for shared parts, kept from one expression to the next. A long chain of
/// constants or formulas then costs its length once, and not once for each use.
pub(crate) struct Memo<T>(FxHashMap<usize, (Expr, T)>);

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(FxHashMap::default())
    }
}

impl<T: Clone> Memo<T> {
    /// As [`Expr::fold`], except that a part with a constant value is visited without operands.
    pub fn fold(&mut self, expr: &Expr, visit: impl FnMut(&Expr, &[T]) -> T) -> T {
        expr.fold_into(self, false, visit)
    }
}

impl std::fmt::Debug for Expr {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        /// Written out in full, shared parts could take exponential space.
        const MOST: usize = 400;
        f.write_str(&self.fold(|expr, operands: &[String]| match expr.view() {
            View::Constant(value) => value.to_string(),
            View::Variable(var) => format!("v{}", var.index),
            View::Parameter(name, _) => name.to_owned(),
            View::Throughput(name) => format!("throughput({name})"),
            View::Apply(op, _) => match operands.join(" ") {
                text if text.len() > MOST => format!("({} ...)", op.symbol()),
                text => format!("({} {text})", op.symbol()),
            },
        }))
    }
}
