//! Measures and conditions on a compiled model.

use rustc_hash::FxHashMap;
use tuckov_solvers::sets::saturation::with_stack;
use tuckov_solvers::{Limits, Monitor, StateFunction, StateSet};

use super::algebra::{Algebra, Formula, ONE, ZERO};
use super::check::Checker;
use super::compiled::Compiled;
use super::error::CompileError;
use super::faults;
use super::space::Splitter;
use super::structure::counters;
use crate::network::{Command, Event, Expr, Memo, Op, View};

/// A result for each of some expressions, or the position and the fault of the first that fails.
type Each<T> = Result<Vec<T>, (usize, CompileError)>;

fn only<T>(results: Each<T>) -> Result<T, CompileError> {
    results.map(|mut all| all.swap_remove(0)).map_err(|failure| failure.1)
}

impl Compiled {
    /// An expression as a function of the state. A condition gives its indicator.
    ///
    /// Outside the reachable states its values are finite, but have no meaning.
    pub fn function(&self, expr: &Expr) -> Result<StateFunction, CompileError> {
        self.function_within(expr, &Monitor::new(Limits::default()))
    }

    /// The reachable states that meet a condition.
    pub fn set(&self, condition: &Expr) -> Result<StateSet, CompileError> {
        self.set_within(condition, &Monitor::new(Limits::default()))
    }

    pub(crate) fn function_within(
        &self,
        expr: &Expr,
        monitor: &Monitor,
    ) -> Result<StateFunction, CompileError> {
        only(self.functions(std::slice::from_ref(expr), monitor))
    }

    /// The functions of many expressions, which share their common work.
    pub(crate) fn functions(&self, exprs: &[Expr], monitor: &Monitor) -> Each<StateFunction> {
        self.split(exprs, monitor, |splitter, formula| splitter.function(formula))
    }

    pub(crate) fn set_within(
        &self,
        condition: &Expr,
        monitor: &Monitor,
    ) -> Result<StateSet, CompileError> {
        only(self.split(std::slice::from_ref(condition), monitor, |splitter, formula| {
            let condition = splitter.algebra.binary(Op::Ne, formula, ZERO);
            splitter.set(condition)
        }))
    }

    /// Lowers each expression, checks that it is finite in every reachable state, and goes on.
    fn split<T: Clone + Send>(
        &self,
        exprs: &[Expr],
        monitor: &Monitor,
        then: fn(&mut Splitter, Formula) -> Result<T, CompileError>,
    ) -> Each<T> {
        if exprs.is_empty() {
            return Ok(Vec::new());
        }
        let (mut checker, mut depth) = (Checker::new(&self.network, true), 0);
        for (position, expr) in exprs.iter().enumerate() {
            let own = checker.expression(expr).map_err(|why| (position, CompileError::new(why)));
            depth = depth.max(own?);
        }
        let mut named: FxHashMap<&str, Vec<(usize, &Event)>> =
            FxHashMap::from_iter([("", Vec::new())]);
        if checker.met_throughputs {
            let firings = self.firings.iter().map(|it| &it.event);
            for (index, event) in self.network.events().iter().chain(firings).enumerate() {
                named.entry(&event.name).or_default().push((index, event));
            }
        }
        // A throughput is a sum over the events of one name.
        depth += named.values().map(Vec::len).max().unwrap_or(0);
        let results = with_stack(depth + self.depth, || {
            let counted = (!self.sums.is_empty() && !checker.met_throughputs)
                .then(|| counters::in_measures(&self.network, &self.sums, exprs));
            let counted =
                counted.or_else(|| (!self.digits.is_empty()).then(|| self.in_digits(exprs)));
            let (mut splitter, mut seen) = (Splitter::new(&self.space, monitor), Memo::default());
            let mut done: FxHashMap<Formula, T> = FxHashMap::default();
            let mut one = |expr: &Expr| {
                if splitter.tidy() {
                    (seen, done) = Default::default();
                }
                let (algebra, mut names) = (&mut splitter.algebra, Vec::new());
                seen.fold(expr, |part, _: &[()]| {
                    if let View::Throughput(name) = part.view() {
                        names.push(name.to_owned());
                    }
                });
                for name in names {
                    let events = named.get(name.as_str()).ok_or_else(|| {
                        CompileError::new(format!("no transition or action is named `{name}`"))
                    })?;
                    if !algebra.has_throughput(&name) {
                        let throughput = self.throughput(algebra, events);
                        algebra.define_throughput(&name, throughput);
                    }
                }
                let formula = algebra.lower(expr);
                if let Some(known) = done.get(&formula) {
                    return Ok(known.clone());
                }
                // Zero times a value is undefined exactly where the value is not finite.
                let undefined = algebra.binary(Op::Mul, ZERO, formula);
                match splitter.witness(undefined)? {
                    None => then(&mut splitter, formula)
                        .inspect(|it| _ = done.insert(formula, it.clone())),
                    Some(mut state) => {
                        self.join_digits(&mut state);
                        Err(faults::undefined(&self.network, expr, &state))
                    }
                }
            };
            let exprs = counted.as_deref().unwrap_or(exprs);
            exprs.iter().enumerate().map(|(at, expr)| one(expr).map_err(|why| (at, why))).collect()
        });
        results.map_err(|status| (0, status.into()))?
    }

    /// The rate at which these events occur, each of which comes with its position.
    fn throughput(&self, algebra: &mut Algebra, events: &[(usize, &Event)]) -> Formula {
        let mut summands = vec![ZERO];
        for &(index, event) in events {
            if event.priority.is_none() {
                summands.push(self.timed_throughput(algebra, event));
            }
            for (coefficient, locals) in self.throughputs.get(&index).into_iter().flatten() {
                let mut factors = vec![algebra.constant(*coefficient)];
                for (level, entries) in locals {
                    let mut values = vec![0.0; self.components()[*level].size()];
                    entries.iter().for_each(|&(local, value)| values[local as usize] += value);
                    factors.push(algebra.table(*level, values));
                }
                summands.push(algebra.chain(Op::Mul, factors));
            }
        }
        algebra.chain(Op::Add, summands)
    }

    fn timed_throughput(&self, algebra: &mut Algebra, event: &Event) -> Formula {
        let (mut guards, mut rates) = (vec![ONE], vec![ONE]);
        for part in &event.parts {
            let (mut any, mut sum) = (vec![ZERO], vec![ZERO]);
            for command in part {
                let (guard, rate) =
                    (algebra.lower_condition(&command.guard, None), self.rate(algebra, command));
                let positive = algebra.binary(Op::Ne, rate, ZERO);
                any.push(algebra.binary(Op::And, guard, positive));
                sum.push(algebra.ite(guard, rate, ZERO));
            }
            guards.push(algebra.chain(Op::Or, any));
            rates.push(algebra.chain(Op::Add, sum));
        }
        let (guard, rate) = (algebra.chain(Op::And, guards), algebra.chain(Op::Mul, rates));
        // The rate of one part may be undefined where another part blocks the event.
        if algebra.range(rate).is_finite() { rate } else { algebra.ite(guard, rate, ZERO) }
    }

    fn rate(&self, algebra: &mut Algebra, command: &Command) -> Formula {
        let mut factors = vec![algebra.lower(&command.rate)];
        for (var, matrix) in &command.matrices {
            let (level, sums) = (algebra.level_of(*var) as usize, matrix.row_sums());
            let component = &self.components()[level];
            let slot =
                component.variables().iter().position(|other| other == var).unwrap_or_default();
            let sum = |local| sums[component.value(local, slot) as usize];
            factors.push(algebra.table(level, (0..component.size()).map(sum).collect()));
        }
        algebra.chain(Op::Mul, factors)
    }
}
