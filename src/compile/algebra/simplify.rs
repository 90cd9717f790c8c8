//! Building formulas in normal form.
//!
//! A sum, product, minimum, maximum, conjunction or disjunction is a chain: first its constant,
//! then its operands by their first level, with those local to one level joined into one. Putting
//! in a local state thus changes only the head of a chain, and the tail is shared.

use super::{Algebra, Formula, Interval, Kind, NO_LEVEL, ONE, ZERO};
use crate::network::Op;

impl Algebra {
    /// Applies an operator other than subtraction, negation, implication and equivalence.
    pub fn binary(&mut self, op: Op, a: Formula, b: Formula) -> Formula {
        if let (Some(a), Some(b)) = (self.value(a), self.value(b)) {
            return self.constant(op.binary(a, b));
        }
        match op {
            _ if op.is_associative() => self.merge(op, a, b),
            Op::Eq | Op::Ne | Op::Lt | Op::Le | Op::Gt | Op::Ge => self.compare(op, a, b),
            _ => self.intern(Kind::Binary(op, a, b)),
        }
    }

    /// Applies an associative operator to at least one operand.
    pub fn chain(&mut self, op: Op, mut operands: Vec<Formula>) -> Formula {
        operands.sort_by_key(|&operand| self.rank(operand));
        let chain = operands.into_iter().rev().reduce(|tail, head| self.binary(op, head, tail));
        chain.expect("a chain has an operand")
    }

    /// `yes` where the condition holds, and `no` elsewhere.
    pub fn ite(&mut self, condition: Formula, yes: Formula, no: Formula) -> Formula {
        match self.value(condition) {
            Some(0.0) => no,
            Some(value) if value.is_nan() => condition,
            Some(_) => yes,
            None if (yes, no) == (ONE, ZERO) => condition,
            None if yes == no && self.range(condition).is_finite() => yes,
            None => self.intern(Kind::Ite(condition, yes, no)),
        }
    }

    /// The operands of a conjunction.
    pub fn conjuncts(&self, condition: Formula) -> impl Iterator<Item = Formula> + '_ {
        let mut rest = Some(condition);
        std::iter::from_fn(move || {
            let head;
            (head, rest) = self.behead(Op::And, rest?);
            Some(head)
        })
    }

    /// Moves an integer from a sum to the other side, so that `1 + x < 3` becomes `x < 2`.
    fn compare(&mut self, op: Op, a: Formula, b: Formula) -> Formula {
        if self.range(a).whole && self.range(b).whole {
            for (sum, bound, swapped) in [(a, b, false), (b, a, true)] {
                if let (Some(bound), (head, Some(rest))) =
                    (self.value(bound), self.behead(Op::Add, sum))
                    && let Some(offset) = self.value(head)
                {
                    let bound = self.constant(bound - offset);
                    let (a, b) = if swapped { (bound, rest) } else { (rest, bound) };
                    return self.intern(Kind::Binary(op, a, b));
                }
            }
        }
        self.intern(Kind::Binary(op, a, b))
    }

    pub(super) fn is_local(&self, formula: Formula) -> bool {
        self.top(formula) == self.bottom(formula)
    }

    /// The position of an operand in a chain. Operands of equal rank are joined.
    fn rank(&self, formula: Formula) -> (u32, u32) {
        let local = self.top(formula) == NO_LEVEL || self.is_local(formula);
        (self.top(formula).wrapping_add(1), if local { 0 } else { formula })
    }

    /// The head of a chain and its tail.
    pub(super) fn behead(&self, op: Op, chain: Formula) -> (Formula, Option<Formula>) {
        match self.node(chain).kind {
            Kind::Binary(inner, head, tail)
                if inner == op && (!self.is_local(chain) || self.top(head) == NO_LEVEL) =>
            {
                (head, Some(tail))
            }
            _ => (chain, None),
        }
    }

    fn merge(&mut self, op: Op, a: Formula, b: Formula) -> Formula {
        let ((head_a, tail_a), (head_b, tail_b)) = (self.behead(op, a), self.behead(op, b));
        let (rank_a, rank_b) = (self.rank(head_a), self.rank(head_b));
        let (head, left, right) = if rank_a == rank_b && rank_a.1 == 0 {
            (self.link(op, head_a, head_b), tail_a, tail_b)
        } else if rank_a == rank_b && !matches!(op, Op::Add | Op::Mul) {
            (head_a, tail_a, tail_b)
        } else if rank_a <= rank_b {
            (head_a, tail_a, Some(b))
        } else {
            (head_b, Some(a), tail_b)
        };
        let tail = match (left, right) {
            (Some(left), Some(right)) => self.binary(op, left, right),
            (Some(tail), None) | (None, Some(tail)) => tail,
            (None, None) => return head,
        };
        self.link(op, head, tail)
    }

    fn link(&mut self, op: Op, head: Formula, tail: Formula) -> Formula {
        let (head, tail) = if self.top(tail) == NO_LEVEL { (tail, head) } else { (head, tail) };
        let Some(constant) = self.value(head) else {
            return self.intern(Kind::Binary(op, head, tail));
        };
        let range = self.range(tail);
        match (op, head) {
            _ if self.top(tail) == NO_LEVEL => self.binary(op, head, tail),
            (Op::Add | Op::Or, ZERO) | (Op::Mul | Op::And, ONE) => tail,
            (Op::And, ZERO) | (Op::Or, ONE) => head,
            (Op::Min, _) if range.is_finite() && range.high <= constant => tail,
            (Op::Max, _) if range.is_finite() && range.low >= constant => tail,
            _ => self.intern(Kind::Binary(op, head, tail)),
        }
    }

    /// The one formula of this kind, or a constant if its bounds leave no choice.
    pub(super) fn intern(&mut self, kind: Kind) -> Formula {
        if let Some(&known) = self.known.get(&kind) {
            return known;
        }
        let (operands, range) = match kind {
            Kind::Binary(op, a, b) => {
                ([a, b, ZERO], Interval::of(op, self.range(a), self.range(b)))
            }
            Kind::Ite(condition, a, b) => {
                let range = Interval::either(self.range(condition), self.range(a), self.range(b));
                ([condition, a, b], range)
            }
            _ => unreachable!("leaves have their own constructors"),
        };
        if let Some(value) = range.only() {
            return self.constant(value);
        }
        let [a, b, c] = operands.map(|operand| self.node(operand));
        let levels = (a.top.min(b.top).min(c.top), a.bottom.max(b.bottom).max(c.bottom));
        self.push(kind, levels, a.size.saturating_add(b.size).saturating_add(c.size), range)
    }
}
