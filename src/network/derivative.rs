//! Exact derivatives of expressions by parameters.

use std::f64::consts::E;

use super::{Expr, Op, View};

impl Expr {
    /// Its derivative by the parameter of this name, through dependent parameters too.
    /// Conditions and roundings count as constant.
    pub fn derivative(&self, parameter: &str) -> Expr {
        self.slope(parameter).unwrap_or_else(|| 0.into())
    }

    /// Whether a parameter occurs in it, or in the definition of one that does.
    pub fn mentions(&self, parameter: &str) -> bool {
        self.fold(|part, inner: &[bool]| {
            inner.contains(&true)
                || matches!(part.view(), View::Parameter(name, _) if name == parameter)
        })
    }

    /// The derivative, unless it is zero by its form.
    pub(crate) fn slope(&self, parameter: &str) -> Option<Expr> {
        self.slope_with(Some(parameter), &|_| None)
    }

    /// The same, where `throughput` gives the derivative of each throughput.
    pub(crate) fn slope_with(
        &self,
        parameter: Option<&str>,
        throughput: &dyn Fn(&str) -> Option<Expr>,
    ) -> Option<Expr> {
        self.fold(|part, slopes: &[Option<Expr>]| match part.view() {
            View::Parameter(name, _) if Some(name) == parameter => Some(1.into()),
            View::Throughput(name) => throughput(name),
            _ if slopes.iter().all(Option::is_none) => None,
            View::Apply(op, operands) => chain_rule(part, op, operands, slopes),
            _ => slopes[0].clone(),
        })
    }
}

fn chain_rule(whole: &Expr, op: Op, operands: &[Expr], slopes: &[Option<Expr>]) -> Option<Expr> {
    let slope = |position: usize| slopes[position].clone().unwrap_or_else(|| 0.into());
    let (a, b) = (&operands[0], &operands[operands.len() - 1]);
    let summand = |(position, inner): (usize, &Option<Expr>)| {
        let inner = inner.as_ref()?;
        Some(match (op, position) {
            (Op::Add, _) | (Op::Sub | Op::Mod, 0) => inner.clone(),
            (Op::Sub | Op::Neg, _) => -inner,
            (Op::Mul, _) => {
                let others = operands[..position].iter().chain(&operands[position + 1..]);
                Expr::product(others.chain([inner]))
            }
            (Op::Div, 0) => inner / b,
            (Op::Div, _) => -inner * whole / b,
            (Op::Mod, _) => inner * (whole - a) / b,
            (Op::Pow, 0) => b.equals(0).ite(0, inner * b * a.pow(b - 1)),
            (Op::Pow, _) => a.equals(0).ite(0, inner * whole * a.log(E)),
            (Op::Log, 0) => inner / (a * b.log(E)),
            (Op::Log, _) => -inner * whole / (b * b.log(E)),
            (Op::Sin, _) => inner * Expr::build(Op::Cos, vec![a.clone()]),
            (Op::Cos, _) => -inner * Expr::build(Op::Sin, vec![a.clone()]),
            (Op::Tan, _) => inner * (whole * whole + 1),
            (Op::Asin, _) => inner / (1.0 - a * a).pow(0.5),
            (Op::Acos, _) => -inner / (1.0 - a * a).pow(0.5),
            (Op::Atan, _) => inner / (a * a + 1),
            _ => return None,
        })
    };
    match op {
        Op::Ite => Some(a.ite(slope(1), slope(2))),
        Op::Min | Op::Max => {
            let last = operands.len() - 1;
            let choose =
                |rest, position: usize| operands[position].equals(whole).ite(slope(position), rest);
            Some((0..last).rev().fold(slope(last), choose))
        }
        _ => slopes.iter().enumerate().filter_map(summand).reduce(|sum, summand| sum + summand),
    }
}
