//! Putting a local state into formulas.

use std::rc::Rc;

use super::{Algebra, Formula, Index, Kind, ONE, ZERO};
use crate::compile::component::Change;
use crate::network::Op;

/// Evaluating a smaller formula again is cheaper than remembering its value.
const WORTH_REMEMBERING: u32 = 64;

/// From this size on, looking up the operands that matter is cheaper than evaluating them all.
const WORTH_INDEXING: u32 = 512;

/// The indexed operands for each formula in the store. Sums that extend each other would
/// otherwise take quadratic space.
const MOST_INDEXED: usize = 4;

/// How many nested factors, divisors and conditions are distributed over a sum.
const MOST_DISTRIBUTED: u32 = 16;

impl Algebra {
    /// Chooses the local state that [`substitute`](Self::substitute) puts in.
    pub fn enter(&mut self, level: usize, local: usize, changes: &[Change]) {
        (self.level, self.local) = (level as u32, local);
        self.clock += 1;
        self.work += changes.len();
        let undone = self.changes.drain(..).map(|(var, _)| (var, 0));
        for (var, by) in undone.chain(changes.iter().copied()) {
            self.values[var as usize] = (self.domains[var as usize].start + by) as f64;
        }
        self.changes.extend_from_slice(changes);
    }

    /// What remains of a formula that reads no earlier level.
    pub fn substitute(&mut self, formula: Formula) -> Formula {
        let node = self.node(formula);
        if node.top > self.level {
            return formula;
        }
        let (kind, local, size) = (node.kind, node.bottom == self.level, node.size);
        self.work += 1;
        if local && size < WORTH_REMEMBERING {
            self.work += size as usize;
            return self.constant(self.evaluate(formula));
        }
        if let (clock, known) = self.memo[formula as usize]
            && clock == self.clock
        {
            return known;
        }
        let long = local && size >= WORTH_INDEXING;
        let result = long.then(|| self.look_up(formula)).flatten().unwrap_or_else(|| match kind {
            Kind::Binary(op, a, b) => match (op, self.substitute(a)) {
                (Op::And, ZERO) => ZERO,
                (Op::Or, ONE) => ONE,
                (_, a) => {
                    let b = self.substitute(b);
                    self.binary(op, a, b)
                }
            },
            Kind::Ite(condition, yes, no) => match self.substitute(condition) {
                ONE => self.substitute(yes),
                ZERO => self.substitute(no),
                condition => {
                    let (yes, no) = (self.substitute(yes), self.substitute(no));
                    self.ite(condition, yes, no)
                }
            },
            _ => unreachable!("leaves are small and local"),
        });
        self.memo[formula as usize] = (self.clock, result);
        result
    }

    /// The value of a local sum, disjunction or list of cases, from the operands that matter.
    fn look_up(&mut self, formula: Formula) -> Option<Formula> {
        let op = match self.node(formula).kind {
            Kind::Binary(op @ (Op::Add | Op::Or), ..) => op,
            Kind::Ite(..) => Op::Ite,
            _ => return None,
        };
        let indexed = self.indexed.get(&formula).cloned().or_else(|| self.index(op, formula))?;
        let mut total = 0.0;
        for position in self.candidates(&indexed.1) {
            let operand = indexed.0[position];
            match self.node(operand).kind {
                _ if op != Op::Ite => total = op.binary(total, self.local_value(operand)?),
                Kind::Ite(condition, yes, _) => match self.substitute(condition) {
                    ZERO => {}
                    ONE => return Some(self.substitute(yes)),
                    undefined => return Some(undefined),
                },
                _ => return Some(self.substitute(operand)),
            }
        }
        Some(self.constant(total))
    }

    fn index(&mut self, op: Op, formula: Formula) -> Option<Rc<(Vec<Formula>, Index)>> {
        if self.indexed_operands > MOST_INDEXED * self.nodes.len() {
            return None;
        }
        let (mut operands, mut needs, mut pending) = (Vec::new(), Vec::new(), vec![formula]);
        while let Some(part) = pending.pop() {
            let conditions = match self.node(part).kind {
                Kind::Binary(inner, a, b) if inner == op => {
                    pending.extend([b, a]);
                    continue;
                }
                _ if op != Op::Ite => vec![part],
                Kind::Ite(condition, _, no) => {
                    pending.push(no);
                    vec![condition]
                }
                _ => Vec::new(),
            };
            operands.push(part);
            needs.push(self.needs(conditions));
        }
        self.indexed_operands += operands.len();
        Some(self.indexed.entry(formula).or_insert(Rc::new((operands, Index::new(needs)))).clone())
    }

    /// The value of a formula that reads no later level.
    pub fn local_value(&mut self, formula: Formula) -> Option<f64> {
        let node = self.node(formula);
        if node.bottom <= self.level && node.size < WORTH_REMEMBERING {
            self.work += node.size as usize;
            return Some(self.evaluate(formula));
        }
        let rest = self.substitute(formula);
        self.value(rest)
    }

    fn evaluate(&self, formula: Formula) -> f64 {
        match self.node(formula).kind {
            Kind::Constant(bits) => f64::from_bits(bits),
            Kind::Variable(index) => self.values[index as usize],
            Kind::Table(index) => self.tables[index as usize][self.local],
            Kind::Binary(op, a, b) => match self.evaluate(a) {
                0.0 if op == Op::And => 0.0,
                a => op.binary(a, self.evaluate(b)),
            },
            Kind::Ite(condition, yes, no) => match self.evaluate(condition) {
                0.0 => self.evaluate(no),
                value if value.is_nan() => value,
                _ => self.evaluate(yes),
            },
        }
    }

    /// Writes a formula as a sum, in which what does not read `level` stays in one piece. Unless
    /// the pieces may be `signed`, a sum is split only if none of them can be negative.
    pub fn summands(&mut self, formula: Formula, level: usize, signed: bool) -> Vec<Formula> {
        let mut pieces = Vec::new();
        self.collect_summands(formula, (level as u32, signed), MOST_DISTRIBUTED, &mut pieces);
        pieces
    }

    fn collect_summands(
        &mut self,
        formula: Formula,
        how: (u32, bool),
        nesting: u32,
        out: &mut Vec<Formula>,
    ) {
        let (node, (level, signed)) = (*self.node(formula), how);
        let positive = |piece: Formula| signed || self.range(piece).low >= 0.0;
        let sum = match node.kind {
            _ if node.top > level || node.bottom == level || nesting == 0 => {
                return out.push(formula);
            }
            Kind::Binary(Op::Add, a, b) if positive(a) && positive(b) => {
                self.collect_summands(a, how, nesting, out);
                return self.collect_summands(b, how, nesting, out);
            }
            Kind::Binary(Op::Mul, by, sum) if self.bottom(by) <= level && positive(by) => sum,
            Kind::Binary(Op::Div, sum, by) if node.range.is_finite() && positive(by) => sum,
            Kind::Ite(_, sum, ZERO) => sum,
            _ => return out.push(formula),
        };
        let start = out.len();
        self.collect_summands(sum, how, nesting - 1, out);
        for piece in &mut out[start..] {
            *piece = match node.kind {
                Kind::Binary(Op::Mul, by, _) => self.binary(Op::Mul, by, *piece),
                Kind::Binary(_, _, by) => self.binary(Op::Div, *piece, by),
                Kind::Ite(condition, ..) => self.ite(condition, *piece, ZERO),
                _ => unreachable!("a leaf holds no sum"),
            };
        }
    }

    /// Writes a formula as a finite number times the rest. The number is positive, or just not
    /// zero if it may be `signed`.
    pub fn factor(&mut self, formula: Formula, signed: bool) -> (f64, Formula) {
        let usable = |value: &f64| value.is_finite() && (*value > 0.0 || (signed && *value < 0.0));
        let factored = match self.node(formula).kind {
            Kind::Constant(bits) => Some((f64::from_bits(bits), ONE)),
            Kind::Binary(Op::Mul, head, tail) => self.value(head).map(|head| {
                let (inner, rest) = self.factor(tail, signed);
                (head * inner, rest)
            }),
            Kind::Binary(Op::Div, a, b) => {
                let (number, rest) = self.factor(a, signed);
                Some(match self.value(b) {
                    Some(divisor) => (number / divisor, rest),
                    None => (number, self.binary(Op::Div, rest, b)),
                })
            }
            Kind::Ite(condition, yes, ZERO) => {
                let (number, rest) = self.factor(yes, signed);
                Some((number, self.ite(condition, rest, ZERO)))
            }
            _ => None,
        };
        factored.filter(|(number, _)| usable(number)).unwrap_or((1.0, formula))
    }
}
