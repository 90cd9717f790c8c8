//! The formulas of continuous stochastic logic (CSL) with rewards, and of linear time (LTL) within.

use std::sync::Arc;

use crate::network::{Expr, Op, Type, TypeError, View};

/// A closed interval of time, with `0 <= lower <= upper`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    /// Its start.
    pub lower: f64,
    /// Its end, which may be infinite.
    pub upper: f64,
}

impl Interval {
    /// No bound on the time.
    pub(crate) const ANY: Self = Self { lower: 0.0, upper: f64::INFINITY };
}

/// A number or a truth value for each state of a chain. Clones are cheap and share their parts.
#[derive(Clone, Debug)]
pub struct Formula {
    kind: Arc<Kind>,
    ty: Type,
    depth: usize,
}

#[derive(Debug)]
pub(crate) enum Kind {
    /// What the state itself tells.
    State(Expr),
    /// Whether the state is an initial one.
    Initial,
    /// Whether no event can occur.
    Deadlock,
    /// Arithmetic, comparisons and logic; a threshold is a comparison. See [`Formula::apply`].
    Apply(Op, Vec<Formula>),
    /// The probability of the paths from the state.
    Probability(Path),
    /// Whether there is such a path, be its probability zero.
    Exists(Path),
    /// The long-run mean of a condition, a number or a reward rate.
    LongRun(Formula),
    /// The mean at a time.
    Instant(Expr, f64),
    /// A reward rate accumulated up to a time, which may be infinite.
    Cumulative(Expr, f64),
    /// A reward rate accumulated until the path is sure to hold, as `F goal` is at the goal.
    /// It is infinite if the path may fail to hold.
    RewardUntil(Expr, Path),
    /// One value, the same in every state, from the values `of` a formula in some `states`.
    Filter { filter: Filter, of: Formula, states: Formula },
}

/// How a filter makes one value of many.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Filter {
    Min,
    Max,
    Sum,
    Average,
    /// The number of states in which a condition holds.
    Count,
    ForAll,
    Exists,
    /// The value in the first state, in the order of the variables' values.
    First,
    /// The value in the only state; more or fewer are an error.
    State,
    /// The least and the greatest value.
    Range,
    /// Unlike the others a condition: whether the state is one of those with the least value.
    ArgMin,
    ArgMax,
    /// Leaves the formula as it is, and lists its values: those that are not zero, or `all`.
    Print {
        all: bool,
    },
}

/// A condition on a path.
#[derive(Clone, Debug)]
pub(crate) enum Path {
    /// A condition on its first state.
    State(Formula),
    Not(Arc<Path>),
    And(Arc<Path>, Arc<Path>),
    /// The first transition falls in the interval, and the rest of the path meets the condition.
    Next(Arc<Path>, Interval),
    /// The second holds at some moment of the interval, and the first all the while before.
    Until(Arc<Path>, Arc<Path>, Interval),
}

impl Formula {
    /// The caller checks that conditions stand where they belong.
    pub(crate) fn new(kind: Kind) -> Self {
        let ty = match &kind {
            Kind::State(expr) => expr.ty(),
            Kind::Initial | Kind::Deadlock | Kind::Exists(_) => Type::Bool,
            Kind::Apply(op, operands) => op.result(operands.iter().map(Self::ty)),
            Kind::Filter { filter, of, .. } => match filter {
                Filter::ForAll | Filter::Exists | Filter::ArgMin | Filter::ArgMax => Type::Bool,
                Filter::Count => Type::Int,
                Filter::Average => Type::Real,
                _ => of.ty,
            },
            _ => Type::Real,
        };
        let depth = 1 + match &kind {
            Kind::Apply(_, operands) => operands.iter().map(Self::depth).max().unwrap_or(0),
            Kind::Probability(path) | Kind::Exists(path) | Kind::RewardUntil(_, path) => {
                path.depth()
            }
            Kind::LongRun(of) => of.depth,
            Kind::Filter { of, states, .. } => of.depth.max(states.depth),
            _ => 0,
        };
        Self { kind: Arc::new(kind), ty, depth }
    }

    /// Checks the operands. If each is an expression, so is the result.
    pub(crate) fn apply(op: Op, operands: Vec<Self>) -> Result<Self, TypeError> {
        op.check(&operands.iter().map(Self::ty).collect::<Vec<_>>())?;
        Ok(Self::build(op, operands))
    }

    /// Applies an operator to operands of the right number and types.
    pub(crate) fn build(op: Op, operands: Vec<Self>) -> Self {
        if let (Op::Not, Some(View::Apply(Op::Not, [inner]))) =
            (op, operands[0].as_expr().map(Expr::view))
        {
            return inner.clone().into();
        }
        match operands.iter().map(|it| it.as_expr().cloned()).collect() {
            Some(plain) => Expr::build(op, plain).into(),
            None => Self::new(Kind::Apply(op, operands)),
        }
    }

    pub(crate) fn kind(&self) -> &Kind {
        &self.kind
    }

    /// Its type.
    pub fn ty(&self) -> Type {
        self.ty
    }

    /// How deeply it is nested. A reader sets a limit to that, since checking recurses.
    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    /// The same for all clones.
    pub(super) fn identity(&self) -> usize {
        Arc::as_ptr(&self.kind).addr()
    }

    /// One less its value, if it is a probability.
    pub(super) fn complement(&self) -> Option<Self> {
        match self.kind() {
            Kind::Probability(path) => Some(Self::new(Kind::Probability(path.clone().not()))),
            Kind::LongRun(of) if of.ty == Type::Bool => {
                Some(Self::new(Kind::LongRun(Self::build(Op::Not, vec![of.clone()]))))
            }
            _ => None,
        }
    }

    pub(crate) fn as_expr(&self) -> Option<&Expr> {
        if let Kind::State(expr) = self.kind() { Some(expr) } else { None }
    }
}

impl From<Expr> for Formula {
    fn from(expr: Expr) -> Self {
        Self::new(Kind::State(expr))
    }
}

/// Logic on conditions of the first state stays a condition of that state.
impl Path {
    fn depth(&self) -> usize {
        1 + match self {
            Self::State(condition) => condition.depth,
            Self::Not(inner) | Self::Next(inner, _) => inner.depth(),
            Self::And(a, b) | Self::Until(a, b, _) => a.depth().max(b.depth()),
        }
    }

    /// The number of its operators, as far as that is within a limit. Shared parts count each time.
    pub(crate) fn size(&self, limit: usize) -> usize {
        1 + match self {
            _ if limit == 0 => 0,
            Self::State(_) => 0,
            Self::Not(inner) | Self::Next(inner, _) => inner.size(limit - 1),
            Self::And(a, b) | Self::Until(a, b, _) => {
                let first = a.size(limit - 1);
                first + b.size((limit - 1).saturating_sub(first))
            }
        }
    }

    pub(crate) fn not(self) -> Self {
        match self {
            Self::State(condition) => Self::State(Formula::build(Op::Not, vec![condition])),
            Self::Not(inner) => Arc::unwrap_or_clone(inner),
            _ => Self::Not(self.into()),
        }
    }

    pub(crate) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::State(a), Self::State(b)) => Self::State(Formula::build(Op::And, vec![a, b])),
            (a, b) => Self::And(a.into(), b.into()),
        }
    }

    pub(crate) fn or(self, other: Self) -> Self {
        self.not().and(other.not()).not()
    }

    pub(crate) fn until(self, goal: Self, time: Interval) -> Self {
        Self::Until(self.into(), goal.into(), time)
    }

    pub(crate) fn eventually(self, time: Interval) -> Self {
        Self::State(Expr::from(true).into()).until(self, time)
    }

    pub(crate) fn always(self, time: Interval) -> Self {
        self.not().eventually(time).not()
    }

    /// `self W goal`: as until, but `self` may also hold for ever.
    pub(crate) fn weak_until(self, goal: Self, time: Interval) -> Self {
        let missing = goal.not();
        missing.clone().until(self.not().and(missing), time).not()
    }

    /// `self R hold`: `hold` lasts up to and including a state with `self`, or for ever.
    pub(crate) fn release(self, hold: Self, time: Interval) -> Self {
        self.not().until(hold.not(), time).not()
    }
}
