//! What the graph of a chain decides, as searches for the states that can reach a set.

use super::{Lowered, Lowering, Simple};
use crate::logic::formula::{Formula, Interval, Kind, Path};
use crate::logic::plan::{Id, Node, Operator};
use crate::network::{Op, Type};

impl Lowering<'_> {
    fn reach(&mut self, hold: Id, goal: Id) -> Id {
        self.plan.add(Node::Reach(hold, goal), Type::Bool)
    }

    pub(super) fn may_reach(&mut self, goal: Id) -> Id {
        let anywhere = self.plan.state(true);
        self.reach(anywhere, goal)
    }

    /// Where the start is left to chance, a plain condition has to hold in all its states, but a
    /// goal has to be reached from one only.
    pub(super) fn somewhere(&mut self, condition: Id) -> Id {
        if self.plan.start.is_some()
            || self.plan.is_solved(condition)
            || self.plan.constant(condition).is_some()
        {
            return condition;
        }
        let nowhere = self.plan.state(false);
        self.reach(nowhere, condition)
    }

    /// Whether a closed class can be reached in which the condition holds somewhere.
    pub(super) fn may_recur(&mut self, condition: Id) -> Id {
        (0..2).fold(self.may_reach(condition), |set, _| {
            let others = self.not(set);
            self.may_reach(others)
        })
    }

    /// Whether a probability, of a path or in the long run, is above zero.
    pub(super) fn positive(&mut self, probability: &Formula) -> Lowered {
        let path = match probability.kind() {
            Kind::Probability(path) => path,
            Kind::LongRun(condition) => {
                return self.formula(condition).map(|it| self.may_recur(it));
            }
            _ => unreachable!("it has a complement"),
        };
        let Some((simple, negated)) = self.simple(path)? else {
            let ltl = self.ltl(path)?;
            return Ok(self.plan.add(Node::Possible(ltl), Type::Bool));
        };
        Ok(match simple {
            Simple::Next(_, time)
                if time.lower == time.upper || negated && time != Interval::ANY =>
            {
                self.plan.state(negated)
            }
            // This probability is exact where it is zero, and has a relative error elsewhere.
            Simple::Next(goal, _) => {
                let goal = if negated { self.not(goal) } else { goal };
                let sides =
                    [self.operator(Operator::Next(goal), Interval::ANY), self.plan.state(0)];
                self.plan.apply(Op::Gt, sides)
            }
            Simple::Until(hold, goal, time) if negated => self.may_fail(hold, goal, time),
            Simple::Until(_, goal, Interval { upper: 0.0, .. }) => goal,
            Simple::Until(hold, goal, Interval { lower: 0.0, .. }) => self.reach(hold, goal),
            Simple::Until(hold, goal, Interval { lower, upper }) => {
                let goal =
                    if lower < upper { goal } else { self.plan.apply(Op::And, [hold, goal]) };
                let reached = self.reach(hold, goal);
                self.plan.apply(Op::And, [hold, reached])
            }
        })
    }

    /// Whether `hold U goal` may fail. A chain may stay where it is for any finite time, and may be
    /// in any state ahead after any time above zero.
    fn may_fail(&mut self, hold: Id, goal: Id, time: Interval) -> Id {
        let mut fails = self.not(goal);
        if time.upper.is_infinite() {
            let hopeful = self.reach(hold, goal);
            let lost = self.not(hopeful);
            fails = self.reach(fails, lost);
        }
        if time.lower == 0.0 {
            return fails;
        }
        let broken = self.not(hold);
        let either = self.plan.apply(Op::Or, [broken, fails]);
        self.may_reach(either)
    }

    pub(super) fn exists(&mut self, path: &Path) -> Lowered {
        Ok(match (self.simple(path)?, path) {
            (_, Path::State(now)) => self.formula(now)?,
            (Some((Simple::Until(hold, goal, Interval::ANY), false)), _) => self.reach(hold, goal),
            (Some((Simple::Next(_, time) | Simple::Until(.., time), _)), _)
                if time != Interval::ANY =>
            {
                return Err("`E` and `A` take no time bound; write `P>0` or `P>=1`".into());
            }
            _ => {
                let ltl = self.ltl(path)?;
                self.plan.add(Node::Exists(ltl), Type::Bool)
            }
        })
    }
}
