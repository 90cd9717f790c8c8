//! Expressions as text that the readers take back.

use super::ExportError;
use crate::formats::limits::NESTING;
use crate::formats::syntax::Dialect;
use crate::network::{Expr, Op, Type, View};

/// Shared parts are written out each time, which could take exponential space.
const MOST_BYTES: usize = 1 << 20;

/// Whether a name can stand in an expression of any dialect as it is.
pub(super) fn is_plain(name: &str) -> bool {
    let keywords = ["true", "false", "if", "then", "else", "not", "andalso", "orelse", "mode"];
    name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        && !keywords.contains(&name)
}

/// The shortest text that gives this number back.
pub(super) fn number(value: f64, ty: Type) -> String {
    match ty {
        Type::Bool => (value != 0.0).to_string(),
        Type::Int => value.to_string(),
        Type::Real => format!("{value:?}"),
    }
}

pub(super) struct Printer {
    pub dialect: Dialect,
    /// The text for each variable.
    pub variables: Vec<String>,
    /// Whether parameters with plain names keep them.
    pub parameters: bool,
}

impl Printer {
    pub fn print(&self, expr: &Expr) -> Result<String, ExportError> {
        let text = expr.fold(|part, operands: &[Option<String>]| {
            let operands: Vec<&str> =
                operands.iter().map(Option::as_deref).collect::<Option<_>>()?;
            self.part(part, &operands).filter(|text| text.len() <= MOST_BYTES)
        });
        // The parser counts up to three levels for each of ours.
        let text = text.filter(|_| expr.depth() <= NESTING / 3);
        text.ok_or_else(|| ExportError::Unsupported("an expression is too large to write".into()))
    }

    fn part(&self, part: &Expr, operands: &[&str]) -> Option<String> {
        let ml = self.dialect == Dialect::Ml;
        let infix = |symbol: &str| format!("({})", operands.join(&format!(" {symbol} ")));
        let call = |name: &str| {
            format!("{}{name}({})", if ml { "Math." } else { "" }, operands.join(", "))
        };
        Some(match part.view() {
            View::Constant(value) if value < 0.0 => format!("({})", number(value, part.ty())),
            View::Constant(value) => number(value, part.ty()),
            View::Variable(var) => self.variables[var.index()].clone(),
            View::Parameter(name, _) if self.parameters && is_plain(name) => name.to_owned(),
            View::Parameter(..) => operands[0].to_owned(),
            View::Throughput(_) => return None,
            // A check on large integers, which the reader adds again.
            View::Apply(Op::Ite, [_, yes, _]) if matches!(yes.view(), View::Constant(it) if it.is_nan()) => {
                operands[2].to_owned()
            }
            View::Apply(op, _) => match (op, operands) {
                (_, [only]) if op.is_associative() => (*only).to_owned(),
                (Op::Not, [a]) if ml => format!("(not ({a}))"),
                (Op::Not | Op::Neg, [a]) => format!("({}{a})", op.symbol()),
                (Op::Ite, [test, a, b]) if ml => format!("(if {test} then {a} else {b})"),
                (Op::Ite, [test, a, b]) => format!("({test} ? {a} : {b})"),
                (Op::Implies, [a, b]) if ml => format!("(not ({a}) orelse {b})"),
                (Op::Iff, _) => infix("="),
                (Op::And, _) if ml => infix("andalso"),
                (Op::Or, _) if ml => infix("orelse"),
                (Op::Ne, _) if ml => infix("<>"),
                (Op::Binomial, _) => call("binom"),
                _ if op.symbol().starts_with(char::is_alphabetic) => call(op.symbol()),
                _ => infix(op.symbol()),
            },
        })
    }
}
