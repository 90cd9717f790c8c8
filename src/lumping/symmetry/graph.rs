//! Expressions and events in a normal form, each kept once, so that equal ones have equal numbers.

use rustc_hash::FxHashMap;

use crate::network::{Expr, Op};

pub(super) type Id = u32;

pub(super) const ZERO: Id = 0;
pub(super) const ONE: Id = 1;

/// A whole number below this is an integer that doubles count exactly.
const EXACT: f64 = 1e15;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Head {
    Constant(u64),
    /// A parameter or a throughput that must stay as it is, by its position in `symbols`.
    Symbol(u32),
    Variable(u32),
    Apply(Op),
    /// A variable and its new value.
    Update,
    /// A guard, a rate and a set of updates.
    Command,
    Set,
    /// Sets of commands, with a priority and, if its name matters, the number of the name.
    Event(Option<u32>, Option<u32>),
}

impl Head {
    pub fn is_unordered(self) -> bool {
        match self {
            Self::Apply(op) => op.is_associative() || matches!(op, Op::Eq | Op::Ne | Op::Iff),
            head => matches!(head, Self::Set | Self::Event(..)),
        }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Node {
    pub head: Head,
    pub operands: Vec<Id>,
}

/// Operands have lower numbers than what they are part of.
#[derive(Clone)]
pub(super) struct Graph {
    nodes: Vec<Node>,
    depths: Vec<u32>,
    known: FxHashMap<Node, Id>,
    pub symbols: Vec<Expr>,
    /// The operands looked at so far, by which every search limits itself.
    pub work: usize,
}

impl Graph {
    pub fn new() -> Self {
        let (nodes, depths, known, symbols) = Default::default();
        let mut graph = Self { nodes, depths, known, symbols, work: 0 };
        assert_eq!([graph.constant(0.0), graph.constant(1.0)], [ZERO, ONE]);
        graph
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn node(&self, id: Id) -> &Node {
        &self.nodes[id as usize]
    }

    pub fn operands(&self, id: Id) -> Vec<Id> {
        self.node(id).operands.clone()
    }

    pub fn depth(&self, id: Id) -> u32 {
        self.depths[id as usize]
    }

    pub fn value(&self, id: Id) -> Option<f64> {
        match self.node(id).head {
            Head::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// The guard, the rate and the updates of a command.
    pub fn command(&self, id: Id) -> (Id, Id, Vec<(u32, Id)>) {
        let [guard, rate, updates] = self.node(id).operands[..] else { unreachable!("a command") };
        let update = |&update: &Id| {
            let operands = &self.node(update).operands;
            let Head::Variable(var) = self.node(operands[0]).head else { unreachable!("a target") };
            (var, operands[1])
        };
        (guard, rate, self.node(updates).operands.iter().map(update).collect())
    }

    /// The number of a node, if there is one like it.
    pub fn find(&self, head: Head, operands: Vec<Id>) -> Option<Id> {
        self.known.get(&normal(head, operands)).copied()
    }

    pub fn intern(&mut self, head: Head, operands: Vec<Id>) -> Id {
        self.work += 1 + operands.len();
        let node = normal(head, operands);
        if let Some(&known) = self.known.get(&node) {
            return known;
        }
        self.depths.push(1 + node.operands.iter().map(|&id| self.depth(id)).max().unwrap_or(0));
        self.nodes.push(node.clone());
        self.known.insert(node, self.nodes.len() as Id - 1);
        self.nodes.len() as Id - 1
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.intern(Head::Constant((value + 0.0).to_bits()), Vec::new())
    }

    pub fn variable(&mut self, index: u32) -> Id {
        self.intern(Head::Variable(index), Vec::new())
    }

    /// Applies an operator, and evaluates what is constant.
    pub fn apply(&mut self, op: Op, operands: Vec<Id>) -> Id {
        if op.is_associative() {
            return self.chain(op, operands);
        }
        let values: Option<Vec<f64>> = operands.iter().map(|&id| self.value(id)).collect();
        match (op, &operands[..], values) {
            (_, _, Some(values)) => self.constant(op.value(&values)),
            (Op::Ite, &[ONE, yes, _], _) => yes,
            (Op::Ite, &[ZERO, _, no], _) => no,
            (Op::Implies, &[ZERO, _], _) => ONE,
            _ => self.intern(Head::Apply(op), operands),
        }
    }

    fn chain(&mut self, op: Op, operands: Vec<Id>) -> Id {
        let (mut constants, mut others) = (Vec::new(), Vec::new());
        for id in operands {
            let node = self.node(id);
            let parts = if node.head == Head::Apply(op) { &node.operands[..] } else { &[id] };
            for &part in parts {
                match self.value(part) {
                    Some(value) => constants.push(value),
                    None => others.push(part),
                }
            }
        }
        let neutral = match op {
            Op::Add | Op::Or => Some(0.0),
            Op::Mul | Op::And => Some(1.0),
            _ => None,
        };
        // In the order of their values, constants round alike wherever they stand.
        constants.sort_by(f64::total_cmp);
        let constant = neutral.into_iter().chain(constants).reduce(|a, b| op.binary(a, b));
        match (op, constant) {
            (Op::Mul | Op::And, Some(0.0)) => return ZERO,
            (Op::Or, Some(1.0)) => return ONE,
            (_, Some(value)) if others.is_empty() || constant != neutral => {
                others.push(self.constant(value));
            }
            _ => {}
        }
        match others[..] {
            [only] if !matches!(op, Op::And | Op::Or) || self.is_condition(only) => only,
            _ => self.intern(Head::Apply(op), others),
        }
    }

    fn is_condition(&self, id: Id) -> bool {
        use Op::{And, Eq, Ge, Gt, Iff, Implies, Le, Lt, Ne, Not, Or};
        matches!(
            self.node(id).head,
            Head::Constant(_)
                | Head::Apply(Eq | Ne | Lt | Le | Gt | Ge | Not | And | Or | Implies | Iff)
        )
    }

    /// An expression with values in place of some variables, which are sorted. `known` holds earlier results.
    pub fn substitute(
        &mut self,
        id: Id,
        values: &[(u32, i64)],
        known: &mut FxHashMap<Id, Id>,
    ) -> Id {
        match self.node(id).head {
            Head::Variable(var) => match values.binary_search_by_key(&var, |value| value.0) {
                Ok(position) => self.constant(values[position].1 as f64),
                Err(_) => id,
            },
            Head::Apply(op) => {
                if let Some(&result) = known.get(&id) {
                    return result;
                }
                let mut operands = self.operands(id);
                self.work += operands.len();
                operands.iter_mut().for_each(|it| *it = self.substitute(*it, values, known));
                let same = operands == self.node(id).operands;
                let result = if same { id } else { self.apply(op, operands) };
                known.insert(id, result);
                result
            }
            _ => id,
        }
    }

    /// The expression of a node, with `variable` for each variable.
    pub fn raise(
        &self,
        id: Id,
        variable: &dyn Fn(u32) -> Expr,
        known: &mut FxHashMap<Id, Expr>,
    ) -> Expr {
        if let Some(expr) = known.get(&id) {
            return expr.clone();
        }
        let Node { head, operands } = self.node(id);
        let expr = match *head {
            Head::Constant(bits) => match f64::from_bits(bits) {
                whole if whole.fract() == 0.0 && whole.abs() < EXACT => (whole as i64).into(),
                real => real.into(),
            },
            Head::Symbol(symbol) => self.symbols[symbol as usize].clone(),
            Head::Variable(var) => variable(var),
            Head::Apply(op) => Expr::build(
                op,
                operands.iter().map(|&id| self.raise(id, variable, known)).collect(),
            ),
            _ => unreachable!("only expressions are raised"),
        };
        known.insert(id, expr.clone());
        expr
    }
}

fn normal(head: Head, mut operands: Vec<Id>) -> Node {
    if head.is_unordered() {
        operands.sort_unstable();
    }
    Node { head, operands }
}
