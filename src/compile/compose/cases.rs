//! Splits a timed command on what decides the immediate firings after it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::facts::{Fact, Facts, Test};
use super::markings::Markings;
use super::{Refusal, times};
use crate::network::{Command, Expr, Var};

/// The most firings in a row, and the most facts in one case. Each takes room on the stack.
const MOST_DEPTH: usize = 200;

/// A case with an outcome costs later stages as much as so many tests.
const OUTCOME: usize = 2_000;

/// What follows a command in the states that meet some conditions.
pub struct Case {
    pub condition: Vec<Expr>,
    /// The updates of the cluster that lead to each tangible marking, and its probability.
    pub ends: Vec<(Vec<(Var, Expr)>, Expr)>,
    /// How often the immediate events of each name fire on average.
    pub firings: BTreeMap<String, Expr>,
}

/// Each marking after those that it leads to, with the positions of its enabled choices and their
/// targets.
type Trace = Vec<(usize, Vec<(usize, usize)>)>;

#[derive(PartialEq)]
enum Tree {
    Leaf(Trace),
    /// What follows if a fact is false, and if it is true.
    Split(Fact, Box<[Tree; 2]>),
}

/// Why a trace ends early.
enum Pause {
    Unknown(Fact),
    Refused(Refusal),
}

impl From<Refusal> for Pause {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl Markings<'_> {
    /// The cases of a timed command. In a tangible state that enables it, exactly one holds.
    pub fn cases(&mut self, command: &Command) -> Result<Vec<Case>, Refusal> {
        if command.matrices.iter().any(|matrix| self.has(matrix.0)) {
            return Err(Refusal::Intricate);
        }
        let (mut facts, mut cases) = (Facts::default(), Vec::new());
        // The guard only spares cases, so one that may be undefined can be ignored.
        for test in self.tests(&command.guard).ok().flatten().into_iter().flatten() {
            facts.assume(test);
        }
        let first = self.after(0, &command.updates)?;
        let unfollowed = || Tree::Leaf(vec![(first, Vec::new())]);
        let tree = self.tree(first, &mut facts, 0)?.unwrap_or_else(unfollowed);
        self.collect(&tree, &mut Vec::new(), &mut cases)?;
        Ok(cases)
    }

    /// The values in the tangible state that the initial one leads to, which must be just one.
    pub fn settled_start(&mut self) -> Result<Vec<(Var, i64)>, Refusal> {
        let variables = self.network.variables();
        let start = |&var: &Var| (var, variables[var.index()].initial_value().into());
        let start: Vec<_> = self.readers.keys().map(start).collect();
        let first = self.after(0, &start)?;
        let Some(Tree::Leaf(trace)) = self.tree(first, &mut Facts::default(), 0)? else {
            return Err(Refusal::Intricate);
        };
        let mut ends = trace.iter().filter(|step| step.1.is_empty());
        match (ends.next(), ends.next()) {
            (Some(&(end, _)), None) if self.all[end].sound.is_some() => {
                let value = |(var, value): (Var, Expr)| Some((var, value.value()? as i64));
                Ok(self.updates(end).into_iter().filter_map(value).collect())
            }
            _ => Err(Refusal::Intricate),
        }
    }

    /// What follows a marking, unless the facts hold in no tangible state.
    fn tree(
        &mut self,
        first: usize,
        facts: &mut Facts,
        depth: usize,
    ) -> Result<Option<Tree>, Refusal> {
        self.poll()?;
        let mut trace = Trace::new();
        let fact = match self.visit(first, facts, 0, &mut FxHashMap::default(), &mut trace) {
            Ok(()) => return Ok(Some(Tree::Leaf(trace))),
            Err(Pause::Refused(refusal)) => return Err(refusal),
            Err(Pause::Unknown(_)) if depth == MOST_DEPTH => return Err(Refusal::Intricate),
            Err(Pause::Unknown(fact)) => fact,
        };
        let mut branch = |truth| {
            let before = facts.assume((fact, truth));
            let guards = self.guards.get(&fact.threshold().0).map_or(&[][..], Vec::as_slice);
            let vanishes = guards.iter().any(|tests| facts.decide(tests) == Ok(true));
            let tree = if vanishes { Ok(None) } else { self.tree(first, facts, depth + 1) };
            facts.forget(fact, before);
            tree
        };
        Ok(match [branch(false)?, branch(true)?] {
            [Some(no), Some(yes)] if no != yes => Some(Tree::Split(fact, Box::new([no, yes]))),
            [no, yes] => no.or(yes),
        })
    }

    /// Adds a marking to the trace, after all that it leads to. `done` tells which are there.
    fn visit(
        &mut self,
        number: usize,
        facts: &Facts,
        depth: usize,
        done: &mut FxHashMap<usize, bool>,
        trace: &mut Trace,
    ) -> Result<(), Pause> {
        match done.get(&number) {
            Some(true) => return Ok(()),
            None if depth < MOST_DEPTH => done.insert(number, false),
            _ => return Err(Refusal::Intricate.into()),
        };
        let (marking, mut enabled, mut highest) = (self.all[number].clone(), Vec::new(), 0);
        for (position, choice) in marking.choices.iter().enumerate() {
            let priority = self.immediates[choice.immediate].priority;
            self.spend(2 + choice.tests.len())?;
            if priority >= highest && facts.decide(&choice.tests).map_err(Pause::Unknown)? {
                enabled.push(position);
                highest = priority;
            }
        }
        // A marking out of range is left as it is, and so becomes a fault of the timed event.
        let sound = marking.sound.as_ref().filter(|_| !enabled.is_empty());
        if !sound.map_or(Ok(false), |tests| facts.decide(tests)).map_err(Pause::Unknown)? {
            enabled.clear();
        }
        // Whether an open choice matters is decided on the local states of one component.
        let alternative = |at: usize| self.immediates[marking.choices[at].immediate].alternative;
        if enabled.iter().any(|&position| alternative(position) != alternative(enabled[0])) {
            return Err(Refusal::Intricate.into());
        }
        let mut steps = Vec::new();
        for position in enabled {
            let target = self.target(number, marking.choices[position].immediate)?;
            self.visit(target, facts, depth + 1, done, trace)?;
            steps.push((position, target));
        }
        done.insert(number, true);
        trace.push((number, steps));
        Ok(())
    }

    fn collect(
        &mut self,
        tree: &Tree,
        path: &mut Vec<Test>,
        cases: &mut Vec<Case>,
    ) -> Result<(), Refusal> {
        match tree {
            Tree::Leaf(trace) => {
                let case = self.case(trace, path);
                self.spend(OUTCOME * case.ends.len() + 100 * trace.len())?;
                cases.push(case);
            }
            Tree::Split(fact, branches) => {
                for (truth, branch) in [false, true].into_iter().zip(&**branches) {
                    path.push((*fact, truth));
                    self.collect(branch, path, cases)?;
                    path.pop();
                }
            }
        }
        Ok(())
    }

    /// Pushes the probability from the first marking of a trace to its ends.
    fn case(&self, trace: &Trace, path: &[Test]) -> Case {
        let (mut inflows, mut ends) = (FxHashMap::<usize, Vec<Expr>>::default(), Vec::new());
        let mut counts: BTreeMap<&str, Vec<Expr>> = BTreeMap::new();
        let total = |mut parts: Vec<Expr>| match parts.len() {
            1 => parts.swap_remove(0),
            _ => Expr::sum(parts),
        };
        for (number, steps) in trace.iter().rev() {
            let (mass, choices) =
                (inflows.remove(number).map_or(1.into(), total), &self.all[*number].choices);
            let weights = Expr::sum(steps.iter().map(|step| &choices[step.0].weight));
            for &(position, target) in steps {
                let choice = &choices[position];
                let flow = match steps.len() {
                    1 => mass.clone(),
                    _ => times(&mass, &(&choice.weight / &weights)),
                };
                counts
                    .entry(self.immediates[choice.immediate].name)
                    .or_default()
                    .push(flow.clone());
                inflows.entry(target).or_default().push(flow);
            }
            ends.extend(steps.is_empty().then(|| (self.updates(*number), mass)));
        }
        if let [(_, share)] = &mut ends[..] {
            *share = 1.into();
        }
        let firings = counts.into_iter().map(|(name, flows)| (name.to_owned(), total(flows)));
        let condition = path.iter().map(|&test| self.condition(test)).collect();
        Case { condition, ends, firings: firings.collect() }
    }
}
