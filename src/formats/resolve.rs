//! From expressions as written to typed expressions of a network.

use rustc_hash::FxHashMap;

use super::error::{Fault, Parsed, bail};
use super::syntax::{Kind, Node, Operator};
use crate::network::{Expr, Op, Type};

/// The functions that are one operator, by their names in lower case. The last are Snoopy's.
const FUNCTIONS: [(&str, Op); 29] = [
    ("min", Op::Min),
    ("max", Op::Max),
    ("floor", Op::Floor),
    ("ceil", Op::Ceil),
    ("round", Op::Round),
    ("pow", Op::Pow),
    ("mod", Op::Mod),
    ("log", Op::Log),
    ("fract", Op::Div),
    ("if", Op::Ite),
    ("not", Op::Not),
    ("binomial", Op::Binomial),
    ("binom", Op::Binomial),
    ("factorial", Op::Factorial),
    ("sin", Op::Sin),
    ("cos", Op::Cos),
    ("tan", Op::Tan),
    ("asin", Op::Asin),
    ("acos", Op::Acos),
    ("atan", Op::Atan),
    ("binomialcoefficient", Op::Binomial),
    ("and", Op::And),
    ("or", Op::Or),
    ("eq", Op::Eq),
    ("neq", Op::Ne),
    ("lt", Op::Lt),
    ("leq", Op::Le),
    ("gt", Op::Gt),
    ("geq", Op::Ge),
];

/// GreatSPN's `Binomial[n, k]`, which is 0 unless `0 < k < n`. No file can spell this name.
pub(super) const INNER_BINOMIAL: &str = "inner binomial";

/// What the names in an expression mean.
pub(super) trait Scope {
    fn name(&self, name: &str, at: usize) -> Parsed<Expr>;

    fn quoted(&self, name: &str, at: usize) -> Parsed<Expr> {
        self.name(name, at)
    }

    /// The value of a function that only this scope has.
    fn call(&self, _function: &str, _arguments: &[Node], _at: usize) -> Parsed<Option<Expr>> {
        Ok(None)
    }

    fn value(&self, node: &Node) -> Parsed<Expr> {
        match &node.kind {
            Kind::Integer(value) => Ok((*value).into()),
            Kind::Real(value) => Ok((*value).into()),
            Kind::Bool(value) => Ok((*value).into()),
            Kind::Name(name) => self.name(name, node.at),
            Kind::Quoted(name) => self.quoted(name, node.at),
            Kind::Negate(operand) => Ok(-self.value(operand)?),
            Kind::Not(operand) => Ok(!self.condition(operand)?),
            Kind::Chain(first, rest) => chain(self, first, rest),
            Kind::Cases(cases, otherwise) => {
                cases.iter().rev().try_fold(self.value(otherwise)?, |no, (test, yes)| {
                    Ok(self.condition(test)?.ite(self.value(yes)?, no))
                })
            }
            Kind::Call(function, arguments) => match self.call(function, arguments, node.at)? {
                Some(value) => Ok(value),
                None => builtin(self, function, arguments, node.at),
            },
        }
    }

    fn condition(&self, node: &Node) -> Parsed<Expr> {
        as_condition(self.value(node)?, node.at)
    }

    fn number(&self, node: &Node) -> Parsed<Expr> {
        let value = self.value(node)?;
        if value.ty() == Type::Bool {
            bail!(node.at, "expected a number, but this is a condition");
        }
        Ok(value)
    }

    /// A finite number that does not depend on the state; `what` names it in errors.
    fn constant(&self, node: &Node, what: &str) -> Parsed<f64> {
        match self.number(node)?.value() {
            Some(value) if value.is_finite() => Ok(value),
            Some(value) => bail!(node.at, "{what} is {value}, which is not finite"),
            None => bail!(node.at, "{what} must not depend on the state"),
        }
    }

    fn integer(&self, node: &Node, what: &str) -> Parsed<i64> {
        let value = self.constant(node, what)?;
        exact_integer(value)
            .ok_or_else(|| Fault::new(node.at, format!("{what} must be an integer, not {value:?}")))
    }

    /// A constant integer from 0 up.
    fn count(&self, node: &Node, what: &str) -> Parsed<i64> {
        match self.integer(node, what)? {
            count @ 0.. => Ok(count),
            count => bail!(node.at, "{what} is negative: {count}"),
        }
    }

    /// A rate, checked here if it does not depend on the state.
    fn rate(&self, node: &Node, what: &str) -> Parsed<Expr> {
        let rate = self.number(node)?;
        match rate.value() {
            Some(value) if !value.is_finite() => bail!(node.at, "{what} is not finite: {value}"),
            Some(value) if value < 0.0 => bail!(node.at, "{what} is negative: {value:?}"),
            _ => Ok(rate),
        }
    }
}

/// The integer that a double stands for, if it is one within the exact range.
pub(super) fn exact_integer(value: f64) -> Option<i64> {
    (value.fract() == 0.0 && value.abs() < 2_f64.powi(53)).then_some(value as i64)
}

fn as_condition(value: Expr, at: usize) -> Parsed<Expr> {
    if value.ty() != Type::Bool {
        bail!(at, "expected a condition such as `x > 0`, but this is a number");
    }
    Ok(value)
}

fn apply(op: Op, operands: Vec<Expr>, at: usize) -> Parsed<Expr> {
    Expr::apply(op, operands).map_err(|error| Fault::new(at, error.to_string()))
}

fn chain(scope: &(impl Scope + ?Sized), first: &Node, rest: &[(Operator, Node)]) -> Parsed<Expr> {
    /// Longer sums subtract by adding a negation, which keeps them flat.
    const SHORT: usize = 8;
    let mut left = scope.value(first)?;
    for (position, (operator, operand)) in rest.iter().enumerate() {
        let mut right = scope.value(operand)?;
        let op = match operator {
            Operator::Implies => Op::Implies,
            Operator::Iff => Op::Iff,
            Operator::Or => Op::Or,
            Operator::And => Op::And,
            Operator::Equal => Op::Eq,
            Operator::NotEqual => Op::Ne,
            Operator::Less => Op::Lt,
            Operator::LessEqual => Op::Le,
            Operator::Greater => Op::Gt,
            Operator::GreaterEqual => Op::Ge,
            Operator::Subtract if rest.len() <= SHORT => Op::Sub,
            Operator::Add | Operator::Subtract => Op::Add,
            Operator::Multiply => Op::Mul,
            Operator::Divide | Operator::Quotient => Op::Div,
            Operator::Modulo | Operator::Remainder => Op::Mod,
            Operator::Power => Op::Pow,
        };
        match op {
            Op::Implies if left.ty() != Type::Bool && right.ty() != Type::Bool => {
                bail!(
                    first.at,
                    "`=>` joins conditions, but this is a number; write `>=` for at least"
                )
            }
            Op::Implies | Op::Iff | Op::Or | Op::And => {
                left = as_condition(left, first.at)?;
                right = as_condition(right, operand.at)?;
            }
            Op::Eq | Op::Ne | Op::Lt | Op::Le | Op::Gt | Op::Ge
                if position > 0 && right.ty() != Type::Bool =>
            {
                bail!(operand.at, "comparisons do not chain; join them with `&`")
            }
            Op::Add if *operator == Operator::Subtract => right = -right,
            _ => {}
        }
        left = match operator {
            Operator::Quotient if [left.ty(), right.ty()] == [Type::Int; 2] => {
                let ratio = left / right;
                ratio.lt(0).ite(ratio.ceil(), ratio.floor())
            }
            Operator::Remainder => {
                let rest = |dividend| apply(op, vec![dividend, right.clone()], operand.at);
                left.lt(0).ite(-rest(-&left)?, rest(left.clone())?)
            }
            _ => apply(op, vec![left, right], operand.at)?,
        };
    }
    Ok(left)
}

/// The functions of all dialects, in any letter case.
fn builtin(scope: &(impl Scope + ?Sized), name: &str, nodes: &[Node], at: usize) -> Parsed<Expr> {
    if let ("func", [Node { kind: Kind::Name(inner), .. }, rest @ ..]) = (name, nodes)
        && inner != "func"
    {
        return builtin(scope, inner, rest, at);
    }
    let function = name.strip_prefix("Math.").unwrap_or(name).to_lowercase();
    let operands = || nodes.iter().map(|node| scope.value(node)).collect::<Parsed<Vec<_>>>();
    let only = || match nodes {
        [node] => scope.value(node),
        _ => Err(wrong_arity(name, 1, nodes, at)),
    };
    let e = std::f64::consts::E;
    let (op, operands) = match function.as_str() {
        "log" | "ln" if nodes.len() != 2 || function == "ln" => (Op::Log, vec![only()?, e.into()]),
        "log10" => (Op::Log, vec![only()?, 10.into()]),
        "exp" => (Op::Pow, vec![e.into(), only()?]),
        "sqrt" => (Op::Pow, vec![only()?, 0.5.into()]),
        "sqr" => (Op::Pow, vec![only()?, 2.into()]),
        "abs" => only().map(|value| (Op::Max, vec![value.clone(), -value]))?,
        INNER_BINOMIAL => {
            let both = operands()?;
            let inner = both[1].gt(0) & both[1].lt(&both[0]);
            (Op::Ite, vec![inner, both[0].binomial(&both[1]), 0.into()])
        }
        _ => match FUNCTIONS.iter().find(|(known, _)| *known == function) {
            Some((_, Op::Floor | Op::Ceil | Op::Round)) if nodes.len() != 1 => {
                return Err(wrong_arity(name, 1, nodes, at));
            }
            Some(&(_, op)) => (op, operands()?),
            None => {
                let known = FUNCTIONS.iter().map(|(known, _)| *known);
                let known = known.chain(["ln", "log10", "exp", "sqrt", "abs"]);
                return Err(Fault::unknown(at, "function", name, known));
            }
        },
    };
    apply(op, operands, at)
}

pub(super) fn wrong_arity(function: &str, expected: usize, nodes: &[Node], at: usize) -> Fault {
    let split_number = nodes.len() > expected
        && nodes.windows(2).any(|pair| matches!(pair[0].kind, Kind::Integer(_)));
    let hint = if split_number { "; is a decimal comma meant as a point?" } else { "" };
    Fault::new(at, format!("`{function}` takes {expected} operand(s), not {}{hint}", nodes.len()))
}

/// The variables, constants and formulas of a file.
#[derive(Default)]
pub(super) struct Names(FxHashMap<String, Expr>);

impl Names {
    pub(super) fn declare(&mut self, name: &str, value: Expr, at: usize) -> Parsed<()> {
        if self.0.insert(name.to_owned(), value).is_some() {
            bail!(at, "the name `{name}` is declared twice");
        }
        Ok(())
    }

    pub(super) fn get(&self, name: &str) -> Option<&Expr> {
        self.0.get(name)
    }
}

impl Scope for Names {
    fn name(&self, name: &str, at: usize) -> Parsed<Expr> {
        let not_finite = ["nan", "inf", "infinity"].iter().any(|n| name.eq_ignore_ascii_case(n));
        match self.get(name) {
            Some(value) => Ok(value.clone()),
            None if not_finite => bail!(at, "the value {name} is not finite"),
            None => Err(Fault::unknown(at, "name", name, self.0.keys().map(String::as_str))),
        }
    }
}
