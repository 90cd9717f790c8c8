//! Operators from one start. Those that one solve can serve get one.

use rustc_hash::FxHashMap;
use tuckov_solvers::properties::probabilities;
use tuckov_solvers::{
    ErrorKind, Estimate, Failure, Method, Path, Settings, Solution, StateFunction, StateSet,
    Status, Tolerance, Vectors,
};

use super::checker::{Checked, Checker, Found, Trouble};
use super::next;
use crate::analysis::problem::{Horizon, Needs, Problem};
use crate::logic::{Id, Interval, Leaf, Node, Operator, Start, tighter};

/// What operators have in common that share a solve.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Family {
    LongRun,
    RewardUntil(Id),
    AtTimes,
    /// Intervals from 0 to some time.
    Within(Operator),
    /// Single moments.
    At(Operator),
    Alone(Id),
}

/// An operator of a solve.
struct Member<'a> {
    leaf: &'a Leaf,
    tolerance: Tolerance,
    operator: &'a Operator,
    time: Interval,
    /// The position of its measure among those of the solve.
    measure: usize,
}

/// The path of an operator without a measure, from the sets of its conditions.
pub(super) fn path(mut sets: Vec<StateSet>, time: Interval) -> Path {
    match sets.len() {
        1 => Path::Always(sets.remove(0), time.lower..=time.upper),
        _ => Path::Until(sets.remove(0), sets.remove(0), time.lower..=time.upper),
    }
}

impl Checker<'_> {
    /// Finds those of some leaves that are operators, and not yet known well enough.
    pub fn solve_operators(&mut self, asked: &[(Leaf, Tolerance)]) {
        let (mut groups, mut numbers) = (Vec::<Vec<Member>>::new(), FxHashMap::default());
        let plan = self.plan;
        for (leaf, tolerance) in asked.iter().filter(|it| self.is_stale(&it.0, it.1)) {
            let Node::Operator(operator, span) = plan.node(leaf.0) else { continue };
            let Interval { lower, upper } = span.0;
            let family = match operator {
                Operator::LongRun(_) => Family::LongRun,
                Operator::RewardUntil(_, goal) => Family::RewardUntil(*goal),
                Operator::Instant(_) | Operator::Cumulative(_) => Family::AtTimes,
                Operator::Until(..) | Operator::Always(_) if lower == 0.0 && upper.is_finite() => {
                    Family::Within(operator.clone())
                }
                Operator::Until(..) | Operator::Always(_) if lower == upper => {
                    Family::At(operator.clone())
                }
                _ => Family::Alone(leaf.0),
            };
            let number = *numbers.entry((family, &leaf.1)).or_insert(groups.len());
            groups.resize_with(groups.len().max(number + 1), Vec::new);
            groups[number].push(Member {
                leaf,
                tolerance: *tolerance,
                operator,
                time: span.0,
                measure: 0,
            });
        }
        // Time bounds cost the most, and must not use up a limit before the others have run.
        groups.sort_by_key(|group| group[0].time != Interval::ANY);
        groups.into_iter().for_each(|group| self.solve_group(group));
    }

    fn solve_group(&mut self, group: Vec<Member>) {
        let (mut measures, mut positions, mut members) =
            (Vec::new(), FxHashMap::default(), Vec::new());
        for mut member in group {
            if let Some(id) = member.operator.measure() {
                match self.function(id, member.tolerance) {
                    Ok(function) => {
                        member.measure = *positions.entry(id).or_insert(measures.len());
                        measures.extend((member.measure == measures.len()).then_some(function));
                    }
                    Err(trouble) => {
                        self.keep(member.leaf, member.tolerance, Found::missing(trouble));
                        continue;
                    }
                }
            }
            members.push(member);
        }
        let Some(tolerance) = members.iter().map(|it| it.tolerance).reduce(tighter) else { return };
        let found = self.solve(&members, measures, tolerance);
        let found = found.unwrap_or_else(|trouble| vec![Found::missing(trouble); members.len()]);
        for (member, mut found) in members.iter().zip(found) {
            let operands = self.plan.operands(self.plan.node(member.leaf.0));
            if operands.iter().any(|&id| self.plan.is_solved(id)) {
                found.kind = ErrorKind::Estimated;
            }
            self.keep(member.leaf, tolerance, found);
        }
    }

    fn solve(
        &mut self,
        members: &[Member],
        measures: Vec<StateFunction>,
        tolerance: Tolerance,
    ) -> Checked<Vec<Found>> {
        let Member { leaf: (_, start), operator, time, .. } = members[0];
        self.chain.monitor.check()?;
        let mut problem = match operator {
            Operator::Next(goal) => {
                let (goal, (states, initial)) = (self.set(*goal, tolerance)?, self.start(start)?);
                let value = next::probability(self.chain, &states, &initial, &goal, time)?;
                return Ok(vec![Found::new(value, ErrorKind::Estimated)]);
            }
            Operator::Satisfies(_) | Operator::RewardUntilSatisfied(..) => {
                let (states, initial) = self.start(start)?;
                self.product(operator, &states, &initial, tolerance)?
            }
            _ => self.problem(operator, start, measures, tolerance)?,
        };
        problem.settings.tolerance = tolerance;
        let solution = self.run(problem, members)?;
        self.report.account(&solution);
        let is_met = solution.status == Status::Converged;
        let found = |&estimate: &Estimate| Found {
            // A compact solve has confirmed its errors only when it ends as planned.
            is_vouched: is_met || solution.vectors == Vectors::Full,
            trouble: (!is_met).then(|| Trouble::Halted(solution.status, solution.reason.clone())),
            ..Found::new(estimate, solution.error_kind)
        };
        Ok(solution.estimates.iter().map(found).collect())
    }

    fn problem(
        &mut self,
        operator: &Operator,
        start: &Start,
        measures: Vec<StateFunction>,
        tolerance: Tolerance,
    ) -> Checked<Problem> {
        let sets = operator.conditions().into_iter().map(|id| self.set(id, tolerance));
        let sets = sets.collect::<Checked<_>>()?;
        let needs =
            Needs { measures, sets, initial: Some(self.start(start)?.1), ..Needs::default() };
        let horizon =
            if matches!(operator, Operator::LongRun(_)) { Horizon::LongRun } else { Horizon::Any };
        Ok(self.chain.reduced(needs, horizon, self.report)?.0)
    }

    /// A solution with an estimate for each member.
    fn run(&mut self, problem: Problem, members: &[Member]) -> Checked<Solution> {
        let Problem { generator, initial, mut measures, mut sets, settings, .. } = problem;
        let (monitor, warm) = (&self.chain.monitor, &self.analysis.warm);
        let times: Vec<f64> = members.iter().map(|it| it.time.upper).collect();
        let timeless = |settings: Settings| match settings.method.steps_in_time() {
            true => settings.method(Method::Auto),
            false => settings,
        };
        let mut solution = match members[0].operator {
            Operator::Instant(_) | Operator::Cumulative(_) => {
                let mut found = tuckov_solvers::transient(
                    &generator, &initial, &measures, &times, &settings, monitor,
                )?;
                let estimate = |(time, member): (usize, &Member)| match member.operator {
                    Operator::Instant(_) => found.measures[member.measure].values[time],
                    _ => found.measures[member.measure].accumulated[time],
                };
                found.solution.estimates = members.iter().enumerate().map(estimate).collect();
                return Ok(found.solution);
            }
            Operator::RewardUntil(..) | Operator::RewardUntilSatisfied(..) => {
                measures.push(StateFunction::constant(generator.sizes(), 1.0));
                let failure = Failure::new(sets.remove(0)).rewards(measures);
                let mut solution = tuckov_solvers::mttf(
                    &generator,
                    &initial,
                    &failure,
                    &timeless(settings),
                    monitor,
                )?;
                // As PRISM defines it, any reward is infinite if the goal may be missed.
                if let Some(time) = solution.estimates.pop().filter(|it| it.value.is_infinite()) {
                    solution.estimates.fill(time);
                }
                solution
            }
            Operator::LongRun(_) => {
                let settings = warm.start(&generator, timeless(settings), self.report);
                let solution =
                    tuckov_solvers::steady(&generator, &initial, &measures, &settings, monitor)?;
                warm.keep(&generator, &solution);
                solution
            }
            _ => {
                let path = path(sets, members[0].time);
                return Ok(probabilities(
                    &generator,
                    &initial,
                    &path,
                    &times[1..],
                    &settings,
                    monitor,
                )?);
            }
        };
        solution.estimates = members.iter().map(|it| solution.estimates[it.measure]).collect();
        Ok(solution)
    }
}
