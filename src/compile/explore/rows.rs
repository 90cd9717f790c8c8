//! The steps from each local state, computed when they are first asked for.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use tuckov_solvers::sets::forest::{Forest, Node};

use super::Explorer;
use super::actions::{Clause, Link, Rest};
use super::outcomes::{Outcome, Update};
use crate::compile::algebra::Formula;
use crate::network::Op;

const UNKNOWN: (u32, u32) = (u32::MAX, 0);

/// In place of a vanishing state: the step is direct.
pub const DIRECT: u32 = u32::MAX;

/// In place of a vanishing state: the target is the number of an [`OpenStep`].
const OPEN: u32 = u32::MAX - 1;

/// Finding the target of a step takes as long as evaluating about so many operators.
const STEP_WORK: usize = 16;

/// The bits of the values that some formulas take together.
pub type JointValues = Rc<[Vec<u64>]>;

/// A move of one component.
#[derive(Clone, Copy)]
pub struct Step {
    pub target: u32,
    /// The vanishing state that it enters on its way.
    pub via: u32,
    pub rest: Rest,
    pub weight: f64,
}

impl Step {
    pub fn open(&self) -> Option<usize> {
        (self.via == OPEN).then_some(self.target as usize)
    }
}

/// A move whose target depends on later levels. It guesses the new values, and leaves it to the
/// later levels to test them.
pub struct OpenStep {
    source: u32,
    outcome: Outcome,
    /// The steps for the values met so far, by their bits.
    pub settled: BTreeMap<Vec<u64>, Vec<Step>>,
}

impl Explorer<'_> {
    /// Where the steps of a link's first group from a local state lie.
    pub(super) fn row(&mut self, link: Link, local: u32) -> Range<usize> {
        let (group, index) = (link.group as usize, local as usize);
        let known = self.rows.get(group).and_then(|rows| rows.get(index));
        if let Some(&(start, end)) = known.filter(|&&row| row != UNKNOWN) {
            return start as usize..end as usize;
        }
        let mut outcomes = Vec::new();
        self.enter(link.level, local);
        self.actions.outcomes(link.group, link.level, &mut outcomes);
        let mut steps = std::mem::take(&mut self.steps);
        let start = steps.len();
        for outcome in outcomes {
            if self.must_stop() {
                break;
            }
            if outcome.updates.iter().any(|update| matches!(update.1, Update::Open(_))) {
                let target = self.open.len() as u32;
                steps.push(Step { target, via: OPEN, rest: outcome.rest, weight: outcome.weight });
                self.open.push(OpenStep { source: local, outcome, settled: BTreeMap::new() });
            } else {
                self.take(link.level, local, &outcome, &mut steps);
            }
        }
        self.steps = steps;
        self.rows.resize(self.rows.len().max(group + 1), Vec::new());
        if let Some(missing) = (index + 1).checked_sub(self.rows[group].len()) {
            self.table_bytes += missing * size_of_val(&UNKNOWN);
            self.rows[group].resize(index + 1, UNKNOWN);
        }
        self.rows[group][index] = (start as u32, self.steps.len() as u32);
        start..self.steps.len()
    }

    pub(super) fn enter(&mut self, level: u32, local: u32) {
        let changes = self.locals[level as usize].changes(local);
        self.actions.algebra.enter(level as usize, local as usize, changes);
    }

    /// The local state after an outcome's updates, unless one is out of range.
    pub(super) fn target(&mut self, level: u32, source: u32, outcome: &Outcome) -> Option<u32> {
        if outcome.updates.is_empty() {
            return Some(source);
        }
        let mut changes = Vec::new();
        for &(var, update) in &outcome.updates {
            let domain = self.actions.algebra.domain(var);
            match update {
                Update::Known(value) if domain.range.contains(value) => {
                    changes.push((var.index() as u32, value as i64 - domain.start));
                }
                _ => {
                    self.actions.faults += 1;
                    return None;
                }
            }
        }
        // The sort is stable, so the new value of a variable hides its old one.
        changes.extend(self.locals[level as usize].changes(source));
        changes.sort_by_key(|change| change.0);
        changes.dedup_by_key(|change| change.0);
        changes.retain(|change| change.1 != 0);
        self.actions.algebra.work += STEP_WORK + changes.len();
        Some(self.number(level as usize, &changes))
    }

    /// Lists the steps of an outcome, to the tangible states in which it ends.
    fn take(&mut self, level: u32, source: u32, outcome: &Outcome, steps: &mut Vec<Step>) {
        let Some(target) = self.target(level, source, outcome) else { return };
        let (rest, weight) = (outcome.rest, outcome.weight);
        let slopes = self.differentiated == Some(level as usize);
        match self.fate(level, target) {
            None if slopes => {}
            None => steps.push(Step { target, via: DIRECT, rest, weight }),
            Some(fate) => steps.extend(fate.ends.iter().map(|&(end, share)| Step {
                target: end,
                via: target,
                rest,
                weight: weight * if slopes { share.slope } else { share.value },
            })),
        }
    }

    /// The steps of an open move, for the values that occur below a node.
    pub(super) fn settle(
        &mut self,
        open: usize,
        level: u32,
        below: Node,
        forest: &Forest,
    ) -> Vec<Step> {
        let formula = |update: &(_, Update)| match update.1 {
            Update::Open(formula) => Some(formula),
            Update::Known(_) => None,
        };
        let formulas = self.open[open].outcome.updates.iter().filter_map(formula).collect();
        let mut steps = Vec::new();
        for values in self.values_below(formulas, level + 1, below, forest).iter() {
            if self.must_stop() {
                break;
            }
            if !self.open[open].settled.contains_key(values) {
                let guessed = self.guess(open, level, values);
                self.table_bytes += 128 + size_of_val(&guessed[..]);
                self.open[open].settled.insert(values.clone(), guessed);
            }
            steps.extend(&self.open[open].settled[values]);
        }
        steps
    }

    fn guess(&mut self, open: usize, level: u32, values: &[u64]) -> Vec<Step> {
        let (source, mut outcome) = (self.open[open].source, self.open[open].outcome.clone());
        let mut values = values.iter().map(|&bits| f64::from_bits(bits));
        let mut tests = Vec::new();
        for (_, update) in &mut outcome.updates {
            if let Update::Open(formula) = *update {
                let value = values.next().expect("each formula has a value");
                let constant = self.actions.algebra.constant(value);
                tests.push(Clause::Test(self.actions.algebra.binary(Op::Eq, formula, constant)));
                *update = Update::Known(value);
            }
        }
        let mut steps = Vec::new();
        if let Some((_, tests)) = self.actions.product(tests) {
            outcome.rest = self.actions.join(outcome.rest, tests);
            self.take(level, source, &outcome, &mut steps);
        }
        steps
    }

    /// The bits of the values that formulas take together in the states below a node.
    fn values_below(
        &mut self,
        formulas: Vec<Formula>,
        level: u32,
        node: Node,
        forest: &Forest,
    ) -> JointValues {
        let algebra = &self.actions.algebra;
        if let Some(values) = formulas.iter().map(|&f| algebra.value(f).map(f64::to_bits)).collect()
        {
            return [values].into();
        }
        let key = (formulas, node);
        if let Some(known) = self.values_below.get(&key) {
            return known.clone();
        }
        let mut branches = Vec::new();
        for &(local, child) in forest.edges(node) {
            self.enter(level, local);
            let rests = key.0.iter().map(|&formula| self.actions.algebra.substitute(formula));
            branches.push((rests.collect::<Vec<_>>(), child));
        }
        branches.sort_unstable();
        branches.dedup();
        let mut values = Vec::new();
        for (rests, child) in branches {
            if self.must_stop() {
                break;
            }
            values.extend(self.values_below(rests, level + 1, child, forest).iter().cloned());
        }
        values.sort_unstable();
        values.dedup();
        self.table_bytes += 96 + 48 * values.len();
        self.values_below.entry(key).or_insert(values.into()).clone()
    }
}
