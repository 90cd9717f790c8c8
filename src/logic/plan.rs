//! The formulas of a run, reduced to few kinds of node. Equal parts are one node.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tuckov_solvers::Estimate;

use super::arithmetic::{self, UNKNOWN, exact};
use super::formula::{Filter, Interval};
use super::ltl;
use crate::network::{Expr, Memo, Op, Type, Var, View};

/// The position of a node in its plan.
pub(crate) type Id = usize;
/// The values of the variables in a state, or nothing for the model's own start.
pub(crate) type Start = Option<Arc<[i64]>>;
/// A node that takes an engine or the graph, and where its value is wanted.
pub(crate) type Leaf = (Id, Start);
/// A formula of linear time whose atoms are nodes.
pub(crate) type Ltl = ltl::Ltl<Id>;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    /// An expression, by its number. [`Plan::expr`] has it.
    State(usize),
    Initial,
    Apply(Op, Vec<Id>),
    /// The value of a node in one state, whatever the present one.
    From(Start, Id),
    Operator(Operator, Span),
    /// Whether a path through the first condition leads to the second.
    Reach(Id, Id),
    /// Whether the probability is above zero.
    Possible(Ltl),
    /// Whether there is such a path.
    Exists(Ltl),
    Filter(Filter, Id, Id),
}

/// A number that takes a solve. Measures and rewards come first, and conditions after them.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Operator {
    Until(Id, Id),
    Always(Id),
    Next(Id),
    Satisfies(Ltl),
    LongRun(Id),
    Instant(Id),
    Cumulative(Id),
    RewardUntil(Id, Id),
    RewardUntilSatisfied(Id, Ltl),
}

/// The times of an operator. One that has a single time has it as the upper end.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Span(pub Interval);

impl Eq for Span {}

impl Hash for Span {
    fn hash<H: Hasher>(&self, state: &mut H) {
        [self.0.lower, self.0.upper].map(f64::to_bits).hash(state);
    }
}

impl Operator {
    pub fn measure(&self) -> Option<Id> {
        match *self {
            Self::LongRun(id) | Self::Instant(id) | Self::Cumulative(id) => Some(id),
            Self::RewardUntil(id, _) | Self::RewardUntilSatisfied(id, _) => Some(id),
            _ => None,
        }
    }

    pub fn conditions(&self) -> Vec<Id> {
        match *self {
            Self::Until(hold, goal) => vec![hold, goal],
            Self::Always(id) | Self::Next(id) | Self::RewardUntil(_, id) => vec![id],
            Self::Satisfies(ref ltl) | Self::RewardUntilSatisfied(_, ref ltl) => ltl.atoms(),
            _ => Vec::new(),
        }
    }
}

/// The outermost part of an expression.
#[derive(PartialEq, Eq, Hash)]
enum Head {
    Constant(u64, Type),
    Variable(Var),
    Throughput(String),
    Apply(Op),
}

struct Entry {
    node: Node,
    ty: Type,
    /// Whether an operator is in it.
    is_solved: bool,
    /// The least size of a constant that an operator in it is compared with.
    threshold: f64,
}

#[derive(Default)]
pub(crate) struct Plan {
    entries: Vec<Entry>,
    ids: FxHashMap<Node, Id>,
    /// The numbers of the parts of expressions, by which equal ones are known.
    numbers: FxHashMap<(Head, Vec<usize>), usize>,
    exprs: FxHashMap<usize, Expr>,
    seen: Memo<usize>,
    /// The model's initial state, if it is one and its text tells it.
    pub start: Start,
}

impl Plan {
    pub fn node(&self, id: Id) -> &Node {
        &self.entries[id].node
    }

    pub fn ty(&self, id: Id) -> Type {
        self.entries[id].ty
    }

    /// Whether its value rests on a solve.
    pub fn is_solved(&self, id: Id) -> bool {
        self.entries[id].is_solved
    }

    pub(super) fn least_threshold(&self, id: Id) -> Option<f64> {
        Some(self.entries[id].threshold).filter(|it| it.is_finite())
    }

    /// The node as an expression, if it is one.
    pub fn expr(&self, id: Id) -> Option<&Expr> {
        if let Node::State(number) = self.node(id) { self.exprs.get(number) } else { None }
    }

    pub fn constant(&self, id: Id) -> Option<f64> {
        self.expr(id)?.value()
    }

    pub fn operands(&self, node: &Node) -> Vec<Id> {
        match node {
            Node::State(_) | Node::Initial => Vec::new(),
            Node::Apply(_, operands) => operands.clone(),
            Node::From(_, id) => vec![*id],
            Node::Operator(it, _) => it.measure().into_iter().chain(it.conditions()).collect(),
            Node::Reach(a, b) | Node::Filter(_, a, b) => vec![*a, *b],
            Node::Possible(ltl) | Node::Exists(ltl) => ltl.atoms(),
        }
    }

    pub(super) fn add(&mut self, node: Node, ty: Type) -> Id {
        if let Some(&id) = self.ids.get(&node) {
            return id;
        }
        let operands = self.operands(&node);
        let is_operator = |node: &Node| matches!(node, Node::Operator(..));
        let is_solved = is_operator(&node) || operands.iter().any(|&id| self.is_solved(id));
        let compares = matches!(node, Node::Apply(op, _) if op.compares())
            && operands.iter().any(|&id| is_operator(self.node(id)));
        let threshold = |&id: &Id| match self.constant(id) {
            Some(bound) if compares && bound != 0.0 => bound.abs(),
            _ => self.entries[id].threshold,
        };
        let threshold = operands.iter().map(threshold).fold(f64::INFINITY, f64::min);
        self.ids.insert(node.clone(), self.entries.len());
        self.entries.push(Entry { node, ty, is_solved, threshold });
        self.entries.len() - 1
    }

    pub(super) fn state(&mut self, expr: impl Into<Expr>) -> Id {
        let (expr, numbers) = (expr.into(), &mut self.numbers);
        let number = self.seen.fold(&expr, |part, operands: &[usize]| {
            let head = match (part.value(), part.view()) {
                (Some(value), _) | (_, View::Constant(value)) => {
                    Head::Constant(value.to_bits(), part.ty())
                }
                (_, View::Parameter(..)) => return operands[0],
                (_, View::Variable(var)) => Head::Variable(var),
                (_, View::Throughput(name)) => Head::Throughput(name.to_owned()),
                (_, View::Apply(op, _)) => Head::Apply(op),
            };
            let next = numbers.len();
            *numbers.entry((head, operands.to_vec())).or_insert(next)
        });
        let ty = self.exprs.entry(number).or_insert(expr).ty();
        self.add(Node::State(number), ty)
    }

    pub(super) fn apply(&mut self, op: Op, operands: impl Into<Vec<Id>>) -> Id {
        let operands = operands.into();
        if let Some(plain) = operands.iter().map(|&id| self.expr(id).cloned()).collect() {
            return self.state(Expr::build(op, plain));
        }
        let ty = op.result(operands.iter().map(|&id| self.ty(id)));
        self.add(Node::Apply(op, operands), ty)
    }

    /// The value of a node from a start, given the values of its leaves.
    pub fn value(
        &self,
        id: Id,
        start: &Start,
        leaf: &mut dyn FnMut(&Leaf) -> Estimate,
    ) -> Estimate {
        self.combine((id, start.clone()), leaf, &mut FxHashMap::default())
    }

    fn combine(
        &self,
        at: Leaf,
        leaf: &mut dyn FnMut(&Leaf) -> Estimate,
        known: &mut FxHashMap<Leaf, Estimate>,
    ) -> Estimate {
        if let Some(value) = self.constant(at.0).map(exact).or(known.get(&at).copied()) {
            return value;
        }
        let value = match self.node(at.0) {
            Node::Apply(op, operands) => {
                let values =
                    operands.iter().map(|&id| self.combine((id, at.1.clone()), leaf, known));
                arithmetic::apply(*op, &values.collect::<Vec<_>>())
            }
            Node::From(start, id) => self.combine((*id, start.clone()), leaf, known),
            _ => leaf(&at),
        };
        known.insert(at, value);
        value
    }

    /// The leaves of a property, each once.
    pub fn leaves(&self, root: Id) -> Vec<Leaf> {
        let mut leaves = Vec::new();
        self.value(root, &None, &mut |leaf| {
            leaves.push(leaf.clone());
            UNKNOWN
        });
        leaves
    }

    /// The value of a leaf that is an expression, if it follows from the variables at its start.
    pub fn evident(&self, (id, start): &Leaf) -> Option<Estimate> {
        let value = self.expr(*id)?.evaluate(start.as_ref().or(self.start.as_ref())?);
        (!value.is_nan()).then(|| exact(value))
    }

    /// Whether a leaf needs nothing but paths from its start, so that every engine can find it.
    pub fn is_local(&self, leaf: &Leaf) -> bool {
        match self.node(leaf.0) {
            Node::Operator(Operator::Satisfies(_) | Operator::RewardUntilSatisfied(..), _) => false,
            node @ Node::Operator(..) => {
                self.operands(node).iter().all(|&id| self.expr(id).is_some())
            }
            _ => self.evident(leaf).is_some(),
        }
    }
}
