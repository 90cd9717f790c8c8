//! The value of a node in every state: a condition as a set, which needs no list of the states
//! where the graph decides it, and a number as a full vector.

use std::rc::Rc;

use tuckov_solvers::properties::{Listing, Quantity, each_state};
use tuckov_solvers::{Estimate, StateFunction, StateSet, Status, Tolerance};

use super::checker::{Checked, Checker, Sets, Trouble, exceeds, meets};
use super::{forward, next};
use crate::analysis::problem::Problem;
use crate::logic::arithmetic::{self, UNKNOWN, exact};
use crate::logic::{Filter, Id, Interval, Node, Operator};
use crate::network::{Op, Type};
use crate::report::Cell;

/// The doubles per state that a list of estimates and its making take.
const LIST_DOUBLES: usize = 4;

/// Whether the sets of a condition are found without a list of its own.
fn is_symbolic(node: &Node) -> bool {
    match node {
        Node::Apply(op, _) => matches!(op, Op::Not | Op::And | Op::Or | Op::Implies),
        Node::Filter(filter, ..) => !matches!(filter, Filter::ArgMin | Filter::ArgMax),
        _ => true,
    }
}

impl Checker<'_> {
    pub fn all(&self) -> &StateSet {
        self.chain.compiled.states()
    }

    pub fn listing(&mut self) -> Checked<Rc<Listing>> {
        let count = Cell::Big(self.all().count().to_string());
        if self.listing.is_none() {
            let listing = Listing::new(self.all(), &self.chain.monitor).map_err(|status| {
                let reason = format!(
                    "it needs a value for each of the {count} states, and so full vectors, which do \
                     not fit in memory; ask about one state, with no operator inside another, or \
                     raise --memory-limit"
                );
                Trouble::Halted(status, Some(reason))
            })?;
            self.report
                .note("some properties need a value for each state, and so full vectors".into());
            self.listing = Some(Rc::new(listing));
        }
        Ok(self.listing.clone().expect("it was just made"))
    }

    /// An expression, or the indicator of a condition.
    pub fn function(&mut self, id: Id, tolerance: Tolerance) -> Checked<StateFunction> {
        if !self.functions.contains_key(&id) {
            let function = match self.plan.expr(id) {
                Some(expr) => self.chain.function("", expr)?,
                None => self.set(id, tolerance)?.indicator(),
            };
            self.functions.insert(id, function);
        }
        Ok(self.functions[&id].clone())
    }

    /// The states of a condition, which has to be decided in all.
    pub fn set(&mut self, id: Id, tolerance: Tolerance) -> Checked<StateSet> {
        let [sure, maybe] = &*self.sets(id, tolerance)?;
        if sure == maybe { Ok(sure.clone()) } else { Err(self.undecided(&maybe.difference(sure))) }
    }

    pub fn undecided(&self, states: &StateSet) -> Trouble {
        let state = states.iter().next().map_or(String::new(), |state| self.spelled(&state));
        Trouble::Undecided(format!(
            "in the state {state}, a value is undefined or too close to its threshold to be told from it"
        ))
    }

    pub fn sets(&mut self, id: Id, tolerance: Tolerance) -> Checked<Sets> {
        match self.sets.get(&id) {
            Some((asked, sets)) if sets[0] == sets[1] || !exceeds(tolerance, *asked) => {
                Ok(sets.clone())
            }
            _ => {
                let sets = Rc::new(self.new_sets(id, tolerance)?);
                self.sets.insert(id, (tolerance, sets.clone()));
                Ok(sets)
            }
        }
    }

    fn new_sets(&mut self, id: Id, tolerance: Tolerance) -> Checked<[StateSet; 2]> {
        let (chain, node) = (self.chain, self.plan.node(id));
        let (all, twice) = (chain.compiled.states(), |set: StateSet| [set.clone(), set]);
        let negated = |sets: &[StateSet; 2]| [1, 0].map(|side| all.difference(&sets[side]));
        chain.monitor.check()?;
        Ok(match node {
            _ if !is_symbolic(node) => {
                let (values, listing) = (self.list(id, tolerance)?, self.listing()?);
                [listing.set(|i| values[i].value == 1.0), listing.set(|i| values[i].value != 0.0)]
            }
            Node::Initial => twice(chain.compiled.initial_states().clone()),
            Node::Apply(op, operands) => {
                let first = self.sets(operands[0], tolerance)?;
                let mut sets = if matches!(op, Op::Not | Op::Implies) {
                    negated(&first)
                } else {
                    (*first).clone()
                };
                let join = if *op == Op::And { StateSet::intersection } else { StateSet::union };
                for &operand in &operands[1..] {
                    let other = self.sets(operand, tolerance)?;
                    sets = [0, 1].map(|side| join(&sets[side], &other[side]));
                }
                sets
            }
            &Node::Reach(hold, goal) => {
                let (hold, goal) = (self.sets(hold, tolerance)?, self.sets(goal, tolerance)?);
                let reach = |side: usize| {
                    chain.compiled.generator().backward(
                        &goal[side],
                        &hold[side].union(&goal[side]),
                        &chain.monitor,
                    )
                };
                if hold[0] == hold[1] && goal[0] == goal[1] {
                    twice(reach(0)?)
                } else {
                    [reach(0)?, reach(1)?]
                }
            }
            Node::Possible(ltl) | Node::Exists(ltl) => {
                twice(self.admitting(ltl, matches!(node, Node::Possible(_)), tolerance)?)
            }
            _ => match self.plan.expr(id) {
                Some(condition) => twice(chain.set("", condition)?),
                None => {
                    let value = self.value(id, &None, tolerance)?.value;
                    [value == 1.0, value != 0.0]
                        .map(|holds| if holds { all.clone() } else { StateSet::empty(all.sizes()) })
                }
            },
        })
    }

    /// The values in the order of the listing.
    pub fn list(&mut self, id: Id, tolerance: Tolerance) -> Checked<Rc<[Estimate]>> {
        if let Some((asked, values)) = self.lists.get(&id)
            && (!exceeds(tolerance, *asked) || values.iter().all(|it| meets(it, tolerance)))
        {
            return Ok(values.clone());
        }
        let (listing, node) = (self.listing()?, self.plan.node(id));
        let count = listing.count();
        self.chain
            .monitor
            .check()
            .and(self.chain.monitor.admit(LIST_DOUBLES * count * (1 + self.lists.len())))?;
        let values: Rc<[Estimate]> = match (node, self.plan.constant(id)) {
            (_, Some(value)) => return Ok(vec![exact(value); count].into()),
            _ if self.plan.ty(id) == Type::Bool && is_symbolic(node) => {
                let (mut values, sets) = (vec![exact(false); count], self.sets(id, tolerance)?);
                for (set, value) in [(&sets[1], UNKNOWN), (&sets[0], exact(true))] {
                    listing.positions(set).into_iter().for_each(|i| values[i] = value);
                }
                return Ok(values.into());
            }
            (Node::State(_), _) => {
                listing.values(&self.function(id, tolerance)?).into_iter().map(exact).collect()
            }
            (Node::Apply(op, operands), _) => {
                let lists = operands
                    .iter()
                    .map(|&id| self.list(id, tolerance))
                    .collect::<Checked<Vec<_>>>()?;
                let at = |i: usize| {
                    arithmetic::apply(*op, &lists.iter().map(|list| list[i]).collect::<Vec<_>>())
                };
                (0..count).map(at).collect()
            }
            (Node::Operator(operator, span), _) => {
                self.list_operator(operator, span.0, tolerance)?.into()
            }
            (&Node::Filter(filter @ (Filter::ArgMin | Filter::ArgMax), of, among), _) => {
                self.extremes(filter, of, among, tolerance)?.into()
            }
            _ => vec![self.value(id, &None, tolerance)?; count].into(),
        };
        self.lists.insert(id, (tolerance, values.clone()));
        Ok(values)
    }

    fn list_operator(
        &mut self,
        operator: &Operator,
        time: Interval,
        tolerance: Tolerance,
    ) -> Checked<Vec<Estimate>> {
        let (chain, listing) = (self.chain, self.listing()?);
        let (generator, measure, mut sets) = match operator {
            Operator::Next(goal) => {
                let goal = listing.positions(&self.set(*goal, tolerance)?);
                return Ok(next::probabilities(&*self.embedded()?, &goal, time));
            }
            Operator::Satisfies(_) | Operator::RewardUntilSatisfied(..) => {
                let all = chain.compiled.states();
                let Problem { generator, mut measures, sets, .. } =
                    self.product(operator, all, &all.uniform(), tolerance)?;
                (generator, measures.pop(), sets)
            }
            _ => {
                let measure =
                    operator.measure().map(|id| self.function(id, tolerance)).transpose()?;
                let sets = operator.conditions().into_iter().map(|id| self.set(id, tolerance));
                (chain.compiled.generator().clone(), measure, sets.collect::<Checked<_>>()?)
            }
        };
        let quantity = match (operator, measure) {
            (_, None) => Quantity::Probability(forward::path(sets, time)),
            (Operator::LongRun(_), Some(measure)) => Quantity::LongRun(measure),
            (Operator::Instant(_), Some(measure)) => Quantity::Instant(measure, time.upper),
            (Operator::Cumulative(_), Some(measure)) => Quantity::Cumulative(measure, time.upper),
            (_, Some(reward)) => Quantity::RewardUntil(reward, sets.remove(0)),
        };
        let mut settings = chain.settings.clone();
        settings.tolerance = tolerance;
        let mut solution = each_state(&generator, &quantity, &settings, &chain.monitor)?;
        self.report.account(&solution);
        // Errors above the tolerance may yet be small enough to decide a threshold.
        let is_over = !matches!(solution.status, Status::Converged | Status::Stagnated);
        if is_over
            || solution.estimates.is_empty()
            || solution.estimates.iter().any(|it| it.error.is_infinite())
        {
            return Err(Trouble::Halted(solution.status, solution.reason));
        }
        solution.estimates.truncate(listing.count());
        if matches!(quantity, Quantity::Probability(_)) {
            solution.estimates.iter_mut().for_each(|it| it.value = it.value.clamp(0.0, 1.0));
        }
        Ok(solution.estimates)
    }
}
