//! From formulas to the nodes of a plan.
//!
//! A bound of 0 or 1 becomes a question about the graph. A negated path becomes a sum of
//! probabilities where it can, since a difference from 1 would lose the digits of a small one.

mod graph;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::formula::{Filter, Formula, Interval, Kind, Path};
use super::plan::{Id, Ltl, Node, Operator, Plan, Span};
use crate::network::{Expr, Network, Op, Type, View};

/// A node, or why the formula is not checked.
type Lowered = Result<Id, String>;

impl Plan {
    /// The plan of some properties of a model, and the node of each.
    pub fn new(network: &Network, formulas: &[Formula]) -> (Self, Vec<Lowered>) {
        let mut plan = Self::default();
        if network.events().iter().all(|event| event.priority.is_none()) {
            plan.start = pinned(network, &network.is_initial());
        }
        let mut lowering = Lowering { network, plan, known: FxHashMap::default() };
        let roots = formulas.iter().map(|formula| lowering.root(formula)).collect();
        (lowering.plan, roots)
    }
}

struct Lowering<'a> {
    network: &'a Network,
    plan: Plan,
    /// By the identity of a formula, which is kept so that no other takes its place.
    known: FxHashMap<usize, (Formula, Id)>,
}

/// A path with one temporal operator.
#[derive(Clone, Copy)]
enum Simple {
    Next(Id, Interval),
    Until(Id, Id, Interval),
}

impl Lowering<'_> {
    /// As in PRISM, a condition has to hold in each of several initial states.
    fn root(&mut self, formula: &Formula) -> Lowered {
        let id = self.formula(formula)?;
        let has_several = self.network.initial_condition().is_some() && self.plan.start.is_none();
        if formula.ty() != Type::Bool || !has_several {
            return Ok(id);
        }
        let initial = self.plan.add(Node::Initial, Type::Bool);
        Ok(self.plan.add(Node::Filter(Filter::ForAll, id, initial), Type::Bool))
    }

    fn formula(&mut self, formula: &Formula) -> Lowered {
        if let Some(known) = self.known.get(&formula.identity()) {
            return Ok(known.1);
        }
        let id = self.kind(formula.kind(), formula.ty())?;
        self.known.insert(formula.identity(), (formula.clone(), id));
        Ok(id)
    }

    fn kind(&mut self, kind: &Kind, ty: Type) -> Lowered {
        let until = |upper| Interval { lower: 0.0, upper };
        Ok(match kind {
            Kind::State(expr) => self.plan.state(expr),
            Kind::Initial if self.plan.start.is_some() => {
                self.plan.state(self.network.is_initial())
            }
            Kind::Initial => self.plan.add(Node::Initial, ty),
            Kind::Deadlock => self.plan.state(self.network.is_deadlock()),
            Kind::Apply(op, operands) => self.applied(*op, operands)?,
            Kind::Probability(path) => self.probability(path)?,
            Kind::Exists(path) => self.exists(path)?,
            Kind::LongRun(of) => match self.formula(of)? {
                id if self.plan.ty(id) == Type::Bool || self.plan.expr(id).is_some() => {
                    self.operator(Operator::LongRun(id), Interval::ANY)
                }
                _ => return Err("the long-run mean of an operator's value is not checked".into()),
            },
            Kind::Instant(reward, time) => {
                let reward = self.plan.state(reward);
                self.operator(Operator::Instant(reward), until(*time))
            }
            Kind::Cumulative(reward, time) if time.is_infinite() => self.total(reward),
            Kind::Cumulative(reward, time) => {
                let reward = self.plan.state(reward);
                self.operator(Operator::Cumulative(reward), until(*time))
            }
            Kind::RewardUntil(reward, path) => self.reward_until(reward, path)?,
            Kind::Filter { filter, of, states } => self.filter(*filter, of, states, ty)?,
        })
    }

    fn operator(&mut self, operator: Operator, time: Interval) -> Id {
        self.plan.add(Node::Operator(operator, Span(time)), Type::Real)
    }

    fn not(&mut self, id: Id) -> Id {
        match (self.plan.node(id), self.plan.expr(id).map(Expr::view)) {
            (Node::Apply(Op::Not, inner), _) => inner[0],
            (_, Some(View::Apply(Op::Not, [inner]))) => self.plan.state(inner.clone()),
            _ => self.plan.apply(Op::Not, [id]),
        }
    }

    fn applied(&mut self, op: Op, operands: &[Formula]) -> Lowered {
        let constant = |formula: &Formula| formula.as_expr()?.value();
        if let [a, b] = operands {
            if let (Op::Sub, Some(1.0), Some(complement)) = (op, constant(a), b.complement()) {
                return self.formula(&complement);
            }
            for (measured, bound, is_left) in [(a, b, true), (b, a, false)] {
                let (Some(bound @ (0.0 | 1.0)), Some(complement), true) =
                    (constant(bound), measured.complement(), op.compares())
                else {
                    continue;
                };
                // The value is either at the bound, or off it.
                let holds =
                    |value| if is_left { op.binary(value, bound) } else { op.binary(bound, value) };
                let is_off = self.positive(if bound == 0.0 { measured } else { &complement })?;
                let is_off = self.somewhere(is_off);
                return Ok(match (holds(bound) != 0.0, holds(0.5) != 0.0) {
                    (false, true) => is_off,
                    (true, false) => self.not(is_off),
                    (always, _) => self.plan.state(always),
                });
            }
        }
        let operands = operands.iter().map(|it| self.formula(it)).collect::<Result<Vec<_>, _>>()?;
        Ok(self.plan.apply(op, operands))
    }

    /// The one temporal operator of a path, and whether it is negated.
    fn simple(&mut self, path: &Path) -> Result<Option<(Simple, bool)>, String> {
        let simple = match path {
            Path::Not(inner) => return Ok(self.simple(inner)?.map(|(it, negated)| (it, !negated))),
            Path::State(now) => {
                let at_once = Interval { lower: 0.0, upper: 0.0 };
                Simple::Until(self.plan.state(true), self.formula(now)?, at_once)
            }
            Path::Next(next, time) => match &**next {
                Path::State(goal) => Simple::Next(self.formula(goal)?, *time),
                _ => return Ok(None),
            },
            Path::Until(hold, goal, time) => match (&**hold, &**goal) {
                (Path::State(hold), Path::State(goal)) => {
                    Simple::Until(self.formula(hold)?, self.formula(goal)?, *time)
                }
                _ => return Ok(None),
            },
            Path::And(..) => return Ok(None),
        };
        Ok(Some((simple, false)))
    }

    fn ltl(&mut self, path: &Path) -> Result<Ltl, String> {
        Ltl::new(path, &mut |atom, holds| {
            let id = self.formula(atom)?;
            Ok(if holds { id } else { self.not(id) })
        })
    }

    fn probability(&mut self, path: &Path) -> Lowered {
        Ok(match self.simple(path)? {
            None => {
                let ltl = self.ltl(path)?;
                self.operator(Operator::Satisfies(ltl), Interval::ANY)
            }
            Some((Simple::Next(goal, time), false)) => self.operator(Operator::Next(goal), time),
            Some((Simple::Until(hold, goal, time), false)) => {
                self.operator(Operator::Until(hold, goal), time)
            }
            Some((Simple::Next(goal, Interval::ANY), true)) => {
                let missed = self.not(goal);
                self.operator(Operator::Next(missed), Interval::ANY)
            }
            Some((Simple::Until(hold, goal, time), true))
                if self.plan.constant(hold) == Some(1.0) =>
            {
                let missed = self.not(goal);
                self.operator(Operator::Always(missed), time)
            }
            Some((Simple::Until(hold, goal, time), true)) if time.lower == 0.0 => {
                let (missed, broken) = (self.not(goal), self.not(hold));
                let [waits, fails] =
                    [hold, broken].map(|it| self.plan.apply(Op::And, [it, missed]));
                let ways = [Operator::Always(waits), Operator::Until(waits, fails)];
                let ways = ways.map(|way| self.operator(way, time));
                self.plan.apply(Op::Add, ways)
            }
            Some(_) => {
                let terms = [self.plan.state(1), self.probability(&path.clone().not())?];
                self.plan.apply(Op::Sub, terms)
            }
        })
    }

    /// All is earned once no state with a reward lies ahead.
    fn total(&mut self, reward: &Expr) -> Id {
        let [earns, gains, loses] =
            [reward.differs(0), reward.gt(0), reward.lt(0)].map(|it| self.plan.state(it));
        let ahead = self.may_reach(earns);
        let until = Operator::RewardUntil(self.plan.state(reward), self.not(ahead));
        let earned = self.operator(until, Interval::ANY);
        let endless =
            [self.may_recur(gains), self.plan.state(f64::NAN), self.plan.state(-f64::INFINITY)];
        let cases = [self.may_recur(loses), self.plan.apply(Op::Ite, endless), earned];
        self.plan.apply(Op::Ite, cases)
    }

    fn reward_until(&mut self, reward: &Expr, path: &Path) -> Lowered {
        let reward = self.plan.state(reward);
        let operator = match self.simple(path)? {
            Some((Simple::Until(hold, goal, Interval::ANY), false))
                if self.plan.constant(hold) == Some(1.0) =>
            {
                Operator::RewardUntil(reward, goal)
            }
            Some((Simple::Until(.., time) | Simple::Next(_, time), _))
                if time != Interval::ANY && !matches!(path, Path::State(_)) =>
            {
                return Err(
                    "the path of a reward takes no time bound; `C<=t` ends at a time".into()
                );
            }
            _ => Operator::RewardUntilSatisfied(reward, self.ltl(path)?),
        };
        if matches!(&operator, Operator::RewardUntilSatisfied(_, ltl) if !ltl.is_co_safe()) {
            let cause = "a reward is accumulated only until a co-safe path holds: one of `F`, `U` \
                and `X`, with `!` on conditions only";
            return Err(cause.into());
        }
        Ok(self.operator(operator, Interval::ANY))
    }

    fn filter(&mut self, filter: Filter, of: &Formula, states: &Formula, ty: Type) -> Lowered {
        let (of, states) = (self.formula(of)?, self.formula(states)?);
        let state = self.plan.expr(states).and_then(|condition| pinned(self.network, condition));
        Ok(match (filter, state) {
            (Filter::Range, _) => return Err("a range cannot be used in a formula".into()),
            // The node of the filter holds once the values are listed.
            (Filter::Print { .. }, _) => {
                let printed = self.plan.add(Node::Filter(filter, of, states), Type::Bool);
                self.plan.apply(Op::Ite, [printed, of, of])
            }
            (Filter::ArgMin | Filter::ArgMax | Filter::Count, _) | (_, None) => {
                self.plan.add(Node::Filter(filter, of, states), ty)
            }
            (_, state) => {
                let start = if state == self.plan.start { None } else { state };
                self.plan.add(Node::From(start, of), ty)
            }
        })
    }
}

/// The one state that meets a condition, if that is a conjunction which gives every variable.
fn pinned(network: &Network, condition: &Expr) -> Option<Arc<[i64]>> {
    let variables = network.variables();
    let mut values: Vec<_> =
        variables.iter().map(|it| it.lower.filter(|_| it.lower == it.upper)).collect();
    // Shared parts could make the walk exponential.
    let (mut pending, mut budget) = (vec![condition], 8 * (variables.len() + 8));
    while let Some(part) = pending.pop() {
        budget = budget.checked_sub(1)?;
        let (var, value) = match part.view() {
            View::Apply(Op::And, parts) => {
                pending.extend(parts);
                continue;
            }
            View::Apply(Op::Eq, [a, b]) if a.value().is_some() => (b, a.value()),
            View::Apply(Op::Eq, [a, b]) => (a, b.value()),
            View::Apply(Op::Not, [a]) => (a, Some(0.0)),
            _ => (part, Some(1.0)),
        };
        if let (View::Variable(var), Some(value)) = (var.view(), value) {
            *values.get_mut(var.index())? = Some(value as i64);
        }
    }
    let state: Arc<[i64]> = values.into_iter().collect::<Option<_>>()?;
    let fits = variables.iter().zip(&*state).all(|(it, value)| {
        (it.lower.unwrap_or(i64::MIN)..=it.upper.unwrap_or(i64::MAX)).contains(value)
    });
    (fits && condition.evaluate(&state) == 1.0).then_some(state)
}
