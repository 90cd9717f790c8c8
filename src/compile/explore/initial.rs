//! The states in which the chain starts.

use rustc_hash::FxHashMap;
use tuckov_solvers::sets::forest::{EMPTY, END, Forest, Node};

use super::Explorer;
use crate::compile::CompileError;
use crate::compile::algebra::{Algebra, Domain, Formula, ONE, ZERO};
use crate::network::{Expr, Var};

/// The most values that are tried against an initial condition, which takes about a second.
const MOST_TRIALS: usize = 20_000_000;

/// For each component, local states and their probabilities.
type Shares = Vec<Vec<(u32, f64)>>;

/// Solves a condition one variable at a time, so that no component's whole range is listed.
struct Search<'a> {
    /// Has a level for each variable.
    algebra: Algebra,
    forest: &'a mut Forest,
    known: FxHashMap<(usize, Formula), Node>,
    /// The variables that can have only one value.
    fixed: FxHashMap<Var, i64>,
    trials: usize,
}

impl Explorer<'_> {
    /// The initial states, and their probabilities unless those are equal.
    pub(super) fn initial(
        &mut self,
        forest: &mut Forest,
    ) -> Result<(Node, Option<Shares>), CompileError> {
        if let Some(condition) = self.network.initial_condition() {
            return Ok((self.solve_initial(condition, forest)?, None));
        }
        let mut shares = Shares::new();
        for level in 0..self.layout.len() {
            let start = self.number(level, &[]);
            let fate = self.fate(level as u32, start);
            shares.push(fate.map_or(vec![(start, 1.0)], |fate| {
                fate.ends.iter().map(|end| (end.0, end.1.value)).collect()
            }));
        }
        self.failure.take().map_or(Ok(()), Err)?;
        let root = shares.iter().rev().fold(END, |below, shares| {
            forest.node(&shares.iter().map(|share| (share.0, below)).collect::<Vec<_>>())
        });
        Ok((root, Some(shares)))
    }

    fn solve_initial(
        &mut self,
        condition: &Expr,
        forest: &mut Forest,
    ) -> Result<Node, CompileError> {
        let mut domains = Domain::declared(self.network);
        for (level, var) in (0..).zip(self.layout.iter().flat_map(|group| &group.variables)) {
            domains[var.index()].level = level;
        }
        // A variable without bounds could not be searched.
        let fixed = condition.equations().collect();
        let mut algebra = Algebra::new(domains);
        let condition = algebra.lower_condition(condition, None);
        let mut search = Search { algebra, forest, known: FxHashMap::default(), fixed, trials: 0 };
        match self.solutions(&mut search, 0, condition)? {
            EMPTY => Err(CompileError::new("no state meets the initial condition")),
            root => Ok(root),
        }
    }

    /// The states of the components from `level` on that meet a condition.
    fn solutions(
        &mut self,
        search: &mut Search,
        level: usize,
        condition: Formula,
    ) -> Result<Node, CompileError> {
        if level == self.layout.len() {
            let undefined =
                || CompileError::new("the initial condition is undefined in some state");
            return (condition == ONE).then_some(END).ok_or_else(undefined);
        }
        if let Some(&known) = search.known.get(&(level, condition)) {
            return Ok(known);
        }
        let mut partial = vec![(Vec::new(), condition)];
        for &var in &self.layout[level].variables {
            let Domain { level, range, start } = search.algebra.domain(var);
            let (low, high) = (range.low as i64, range.high as i64);
            let values =
                search.fixed.get(&var).map_or(low..=high, |&only| only.max(low)..=only.min(high));
            for (changes, condition) in std::mem::take(&mut partial) {
                for value in values.clone() {
                    search.trials += 1;
                    if search.trials > MOST_TRIALS || partial.len() > MOST_TRIALS / 8 {
                        return Err(CompileError::new(format!(
                            "the initial condition needs more than {MOST_TRIALS} trials; give the \
                             variables narrow bounds or initial values"
                        )));
                    }
                    self.monitor.check()?;
                    let change = [(var.index() as u32, value - start)];
                    let change = &change[..usize::from(value != start)];
                    search.algebra.enter(level as usize, 0, change);
                    match search.algebra.substitute(condition) {
                        ZERO => {}
                        rest => partial.push(([&changes[..], change].concat(), rest)),
                    }
                }
            }
        }
        let mut edges = Vec::new();
        for (mut changes, rest) in partial {
            changes.sort_unstable();
            match self.solutions(search, level + 1, rest)? {
                EMPTY => {}
                below => edges.push((self.number(level, &changes), below)),
            }
        }
        edges.sort_unstable();
        let node = search.forest.node(&edges);
        search.known.insert((level, condition), node);
        Ok(node)
    }
}
