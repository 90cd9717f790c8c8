//! Symbolic markings: the variables of a cluster as expressions in the last tangible state.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use rustc_hash::FxHashMap;
use tuckov_solvers::Monitor;

use super::Refusal;
use super::facts::{Always, Fact, Subject, Test};
use crate::compile::algebra::{Algebra, Formula, ONE, ZERO};
use crate::compile::structure::{Structure, conjuncts};
use crate::network::{Command, Expr, Memo, Network, Op, Var, View};

/// The tests that may be made in all: for the square of a model's size, at least, and at most,
/// which takes some seconds. A try that fails then costs a small model no time to speak of.
const WORK: (usize, usize, usize) = (2_000, 1_000_000, 100_000_000);
/// Putting a marking into an expression takes as long as so many tests.
const SUBSTITUTION: usize = 200;

/// The new value of each variable that has changed.
type Changes = BTreeMap<usize, (Expr, Formula)>;

/// A command of an immediate event.
#[derive(Clone, Copy)]
pub struct Immediate<'a> {
    pub name: &'a str,
    pub priority: u32,
    pub alternative: Option<usize>,
    command: &'a Command,
}

/// An immediate command in a marking.
pub struct Choice {
    pub immediate: usize,
    /// It is enabled where these pass.
    pub tests: Vec<Test>,
    pub weight: Expr,
}

pub struct Marking {
    changes: Changes,
    /// Those that the changes may have enabled, by falling priority.
    pub choices: Vec<Choice>,
    /// The tests that the new values are within their ranges; `None` if they never are.
    pub sound: Option<Vec<Test>>,
}

/// The markings that the immediate events of one cluster lead through.
pub struct Markings<'a> {
    pub network: &'a Network,
    always: &'a Always,
    monitor: &'a Monitor,
    work: &'a mut usize,
    algebra: Algebra,
    pub immediates: Vec<Immediate<'a>>,
    /// For each variable of the cluster, the commands that it may enable.
    pub readers: FxHashMap<Var, Vec<usize>>,
    /// By each of their subjects, the tests of the commands in the state itself.
    pub guards: FxHashMap<Subject, Vec<Rc<[Test]>>>,
    conditions: FxHashMap<Formula, Expr>,
    pub all: Vec<Rc<Marking>>,
    numbers: FxHashMap<Vec<(usize, Formula)>, usize>,
    targets: FxHashMap<(usize, usize), usize>,
}

impl<'a> Markings<'a> {
    /// Prepares for the immediate events at these positions. Marking 0 has no change.
    pub fn new(
        network: &'a Network,
        (structure, always): (&Structure, &'a Always),
        cluster: &[usize],
        work: &'a mut usize,
        monitor: &'a Monitor,
    ) -> Result<Self, Refusal> {
        let (mut immediates, mut readers) = (Vec::new(), FxHashMap::default());
        for &index in cluster {
            let event = &network.events()[index];
            let (name, priority) = (&event.name[..], event.priority.unwrap_or_default());
            let alternative = event.alternative;
            let immediate = |command| Immediate { name, priority, alternative, command };
            immediates.extend(event.commands().map(immediate));
            readers.extend(structure.footprints[index].touched.iter().map(|&it| (it, Vec::new())));
        }
        immediates.sort_by_key(|immediate| std::cmp::Reverse(immediate.priority));
        let (guards, conditions, all, numbers, targets) = Default::default();
        let algebra = Algebra::new(always.domains.clone());
        let mut markings = Self {
            network,
            always,
            monitor,
            work,
            algebra,
            immediates,
            readers,
            guards,
            conditions,
            all,
            numbers,
            targets,
        };
        markings.spend(network.variables().len() + network.events().len())?;
        markings.number(Changes::new())?;
        (0..markings.immediates.len()).try_for_each(|it| markings.register(it))?;
        Ok(markings)
    }

    fn register(&mut self, immediate: usize) -> Result<(), Refusal> {
        let Command { guard, rate, matrices, .. } = self.immediates[immediate].command;
        // The derivative by a weight that is zero would lack the cases that it opens.
        let has_zero_constant = rate.fold(|part, inner: &[bool]| {
            let is_zero = matches!(part.view(), View::Parameter(..)) && part.value() == Some(0.0);
            is_zero || inner.contains(&true)
        });
        if has_zero_constant || !matrices.is_empty() {
            return Err(Refusal::Intricate);
        }
        for var in [guard.variables(), rate.variables()].concat() {
            self.readers.entry(var).or_default().push(immediate);
        }
        if let Some(choice) = self.choice(immediate, &Changes::new())? {
            let tests: Rc<[Test]> = choice.tests.into();
            if tests.is_empty() {
                return Err(Refusal::Intricate);
            }
            for (fact, _) in tests.iter() {
                self.guards.entry(fact.threshold().0).or_default().push(tests.clone());
            }
        }
        Ok(())
    }

    pub fn spend(&mut self, work: usize) -> Result<(), Refusal> {
        *self.work += work;
        let size = self.network.variables().len() + self.network.events().len();
        if *self.work > WORK.0.saturating_mul(size * size).clamp(WORK.1, WORK.2) {
            Err(Refusal::Intricate)
        } else {
            Ok(())
        }
    }

    /// Fails at the limits of the run.
    pub fn poll(&self) -> Result<(), Refusal> {
        Ok(self.monitor.check()?)
    }

    /// Whether a variable belongs to the cluster.
    pub fn has(&self, var: Var) -> bool {
        self.readers.contains_key(&var)
    }

    pub fn is_moved_by(&self, command: &Command) -> bool {
        let matrices = command.matrices.iter().map(|matrix| matrix.0);
        command.updates.iter().map(|update| update.0).chain(matrices).any(|var| self.has(var))
    }

    /// The updates that lead to a marking.
    pub fn updates(&self, marking: usize) -> Vec<(Var, Expr)> {
        let changes = self.all[marking].changes.iter();
        changes.map(|(&index, value)| (self.network.var(index), value.0.clone())).collect()
    }

    pub fn condition(&self, (fact, truth): Test) -> Expr {
        match (fact, truth) {
            (Fact::AtLeast(var, bound), true) => var.ge(bound),
            (Fact::AtLeast(var, bound), false) => var.lt(bound),
            (Fact::Holds(formula), true) => self.conditions[&formula].clone(),
            (Fact::Holds(formula), false) => !&self.conditions[&formula],
        }
    }

    /// The marking after an immediate command.
    pub fn target(&mut self, marking: usize, immediate: usize) -> Result<usize, Refusal> {
        if let Some(&known) = self.targets.get(&(marking, immediate)) {
            return Ok(known);
        }
        let target = self.after(marking, &self.immediates[immediate].command.updates)?;
        self.targets.insert((marking, immediate), target);
        Ok(target)
    }

    /// The marking after those updates that belong to the cluster.
    pub fn after(&mut self, marking: usize, updates: &[(Var, Expr)]) -> Result<usize, Refusal> {
        let before = self.all[marking].clone();
        let mut changes = before.changes.clone();
        for (var, value) in updates {
            if !self.has(*var) {
                continue;
            }
            let value = self.substituted(value, &before.changes)?;
            match self.algebra.lower(&value) {
                formula if !self.algebra.range(formula).whole => return Err(Refusal::Intricate),
                formula if formula == self.algebra.variable(*var) => changes.remove(&var.index()),
                formula => changes.insert(var.index(), (value, formula)),
            };
        }
        self.number(changes)
    }

    fn number(&mut self, changes: Changes) -> Result<usize, Refusal> {
        let key: Vec<_> = changes.iter().map(|(&index, value)| (index, value.1)).collect();
        if let Some(&known) = self.numbers.get(&key) {
            return Ok(known);
        }
        self.poll()?;
        let (mut candidates, mut ranges) = (BTreeSet::<usize>::new(), Vec::new());
        for (&index, (value, _)) in &changes {
            candidates.extend(&self.readers[&self.network.var(index)]);
            let variable = &self.network.variables()[index];
            ranges.extend(variable.lower.map(|low| value.ge(low)));
            ranges.extend(variable.upper.map(|high| value.le(high)));
        }
        self.spend(SUBSTITUTION * ranges.len())?;
        let mut choices = Vec::new();
        for immediate in candidates {
            choices.extend(self.choice(immediate, &changes)?);
        }
        let sound = self.tests(&Expr::all(ranges))?;
        self.all.push(Rc::new(Marking { changes, choices, sound }));
        self.numbers.insert(key, self.all.len() - 1);
        Ok(self.all.len() - 1)
    }

    /// A command in a marking, unless it is disabled whatever the state was.
    fn choice(&mut self, immediate: usize, changes: &Changes) -> Result<Option<Choice>, Refusal> {
        let Command { guard, rate, .. } = self.immediates[immediate].command;
        let (guard, weight) = (self.substituted(guard, changes)?, self.substituted(rate, changes)?);
        let formula = self.algebra.lower(rate);
        let range = self.algebra.range(formula);
        if !range.is_finite() || range.low < 0.0 {
            return Err(Refusal::Intricate);
        }
        let tests = self.tests(&(guard & weight.gt(0)))?;
        Ok(tests.map(|tests| Choice { immediate, tests, weight }))
    }

    /// The tests that make up a condition, unless it never holds.
    pub fn tests(&mut self, condition: &Expr) -> Result<Option<Vec<Test>>, Refusal> {
        let mut tests = Vec::new();
        for part in conjuncts(condition) {
            let formula = self.algebra.lower_condition(part, None);
            match (formula, self.threshold(formula)) {
                (ZERO, _) => return Ok(None),
                (ONE, _) => {}
                _ if !self.algebra.range(formula).is_finite() => return Err(Refusal::Intricate),
                (_, Some(bounds)) => tests.extend(bounds),
                (_, None) => {
                    self.conditions.entry(formula).or_insert_with(|| part.clone());
                    tests.push((Fact::Holds(formula), true));
                }
            }
        }
        Ok(Some(tests))
    }

    /// A condition as bounds on one variable.
    fn threshold(&self, condition: Formula) -> Option<Vec<Test>> {
        let (index, op, bound) = self.algebra.comparison(condition)?;
        let var = self.network.var(index as usize);
        let all = self.algebra.domain(var).range;
        let mut range = all;
        match op {
            Op::Ne if bound == all.low => range.narrow(Op::Gt, bound),
            Op::Ne if bound == all.high => range.narrow(Op::Lt, bound),
            Op::Ne => return None,
            _ => range.narrow(op, bound),
        }
        let low = (range.low > all.low).then_some(self.always.test(var, range.low as i64, true));
        let high = self.always.test(var, range.high as i64 + 1, false);
        Some(low.into_iter().chain((range.high < all.high).then_some(high)).collect())
    }

    fn substituted(&mut self, expr: &Expr, changes: &Changes) -> Result<Expr, Refusal> {
        let mut parts = 0;
        let result = Memo::default().fold(expr, |part, operands: &[Expr]| {
            parts += 1;
            match part.view() {
                View::Variable(var) => changes.get(&var.index()).map_or(part, |it| &it.0).clone(),
                View::Apply(op, _) if !operands.is_empty() => Expr::build(op, operands.to_vec()),
                _ => part.clone(),
            }
        });
        self.spend(SUBSTITUTION + 20 * (parts + result.depth()))?;
        Ok(result)
    }
}
