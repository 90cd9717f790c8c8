//! From the expressions of a network to formulas.

use rustc_hash::FxHashMap;

use super::{Algebra, Formula, Kind, ONE, ZERO};
use crate::network::{Expr, Memo, Op, Type, Var, View};

/// Written out, an expression may be this many times its shared size and still be flattened.
const MOST_SHARING: usize = 16;

/// A chain of this size is not sorted again for each new operand, which takes quadratic time.
const LONG_CHAIN: u32 = 256;

/// What is kept from one expression to the next.
#[derive(Default)]
pub(super) struct Lowering {
    /// The formula of each shared part, and the size that flattening it could reach.
    parts: Memo<(Formula, usize)>,
    /// The most parts that one expression has had.
    most_parts: usize,
    /// Chains whose sorting was put off, and their normal forms once those are known.
    unsorted: FxHashMap<Formula, Option<Formula>>,
    throughputs: FxHashMap<String, Formula>,
}

impl Algebra {
    /// Says what the throughput of the events of this name is.
    pub fn define_throughput(&mut self, name: &str, formula: Formula) {
        self.lowering.throughputs.insert(name.to_owned(), formula);
    }

    pub fn has_throughput(&self, name: &str) -> bool {
        self.lowering.throughputs.contains_key(name)
    }

    /// The formula of an expression.
    pub fn lower(&mut self, expr: &Expr) -> Formula {
        self.lower_with(expr, None)
    }

    /// The formula of an expression in which one variable may have a fixed value.
    pub fn lower_with(&mut self, expr: &Expr, fixed: Option<(Var, i64)>) -> Formula {
        let (mut known, mut own) = (std::mem::take(&mut self.lowering.parts), Memo::default());
        let memo = if fixed.is_some() { &mut own } else { &mut known };
        let mut parts = 0;
        let (formula, _) = memo.fold(expr, |part, operands| {
            parts += 1;
            let formula = match (part.value(), part.view()) {
                (Some(value), _) => return (self.constant(value), 1),
                (_, View::Variable(var)) => match fixed {
                    Some((pivot, value)) if pivot == var => self.constant(value as f64),
                    _ => self.variable(var),
                },
                (_, View::Throughput(name)) => self.lowering.throughputs[name],
                (_, View::Apply(op, exprs)) => self.apply(op, exprs, operands),
                _ => operands[0].0,
            };
            let size = 1 + operands.iter().map(|operand| operand.1).sum::<usize>();
            let size = size.min(2 * self.node(formula).size as usize);
            self.lowering.most_parts = self.lowering.most_parts.max(parts);
            if size <= MOST_SHARING * (self.lowering.most_parts + self.domains.len()) {
                return (formula, size);
            }
            // Nothing looks inside a subtraction, so chains that repeat this part stay short.
            let formula = self.sorted(formula);
            (self.binary(Op::Sub, formula, ZERO), 1)
        });
        self.lowering.parts = known;
        self.sorted(formula)
    }

    /// The formula that is 1 where an expression is not zero.
    pub fn lower_condition(&mut self, expr: &Expr, fixed: Option<(Var, i64)>) -> Formula {
        let formula = self.lower_with(expr, fixed);
        self.truth(expr, formula)
    }

    fn truth(&mut self, expr: &Expr, formula: Formula) -> Formula {
        if expr.ty() == Type::Bool {
            return formula;
        }
        let formula = self.sorted(formula);
        self.binary(Op::Ne, formula, ZERO)
    }

    fn negated(&mut self, formula: Formula) -> Formula {
        let (minus, formula) = (self.constant(-1.0), self.sorted(formula));
        self.binary(Op::Mul, minus, formula)
    }

    fn apply(&mut self, mut op: Op, exprs: &[Expr], operands: &[(Formula, usize)]) -> Formula {
        let logical = matches!(op, Op::Not | Op::And | Op::Or | Op::Implies | Op::Iff);
        let operand = |(position, &(formula, _)): (usize, &(Formula, usize))| {
            let condition = logical || (op == Op::Ite && position == 0);
            if condition { self.truth(&exprs[position], formula) } else { formula }
        };
        let mut operands: Vec<Formula> = operands.iter().enumerate().map(operand).collect();
        if op == Op::Sub {
            (op, operands[1]) = (Op::Add, self.negated(operands[1]));
        }
        let is_long = |&it: &Formula| self.node(it).size >= LONG_CHAIN && !self.is_local(it);
        if op.is_associative() && operands.len() == 2 && operands.iter().any(is_long) {
            let chain = self.intern(Kind::Binary(op, operands[0], operands[1]));
            if self.value(chain).is_none() {
                self.lowering.unsorted.entry(chain).or_default();
            }
            return chain;
        }
        operands.iter_mut().for_each(|operand| *operand = self.sorted(*operand));
        let (a, b) = (operands[0], operands.get(1).copied().unwrap_or(ZERO));
        match op {
            _ if op.is_associative() => self.chain(op, operands),
            Op::Ite => self.ite(a, b, operands[2]),
            Op::Neg => self.negated(a),
            Op::Implies => {
                let a = self.binary(Op::Not, a, ZERO);
                self.binary(Op::Or, a, b)
            }
            Op::Iff => self.binary(Op::Eq, a, b),
            Op::Div if b == ONE => a,
            _ => self.binary(op, a, b),
        }
    }

    /// The normal form of a formula whose sorting may have been put off.
    fn sorted(&mut self, formula: Formula) -> Formula {
        let op = match (self.lowering.unsorted.get(&formula), self.node(formula).kind) {
            (Some(&Some(sorted)), _) => return sorted,
            (Some(None), Kind::Binary(op, ..)) => op,
            _ => return formula,
        };
        let (mut operands, mut pending) = (Vec::new(), vec![formula]);
        while let Some(part) = pending.pop() {
            match (self.node(part).kind, self.lowering.unsorted.get(&part)) {
                (Kind::Binary(inner, a, b), Some(None)) if inner == op => pending.extend([b, a]),
                _ => operands.push(self.sorted(part)),
            }
        }
        self.work += operands.len();
        let sorted = self.chain(op, operands);
        self.lowering.unsorted.insert(formula, Some(sorted));
        sorted
    }
}
