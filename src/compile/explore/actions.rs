//! Events, and what remains of them after some components, as shared lists of clauses.

use std::hash::Hash;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tuckov_htd::Sparse;
pub use tuckov_solvers::sets::saturation::Rest;

use crate::compile::algebra::{Algebra, Formula, Index, NO_LEVEL, ONE, ZERO};
use crate::compile::structure::{Footprint, Pivot};
use crate::network::{Command, Event, Var};

/// The remainder that has nothing left to do.
pub const DONE: Rest = 0;

/// Numbers things, each once.
pub struct Catalog<T> {
    items: Vec<T>,
    numbers: FxHashMap<T, u32>,
}

impl<T> Default for Catalog<T> {
    fn default() -> Self {
        Self { items: Vec::new(), numbers: FxHashMap::default() }
    }
}

impl<T: Clone + Eq + Hash> Catalog<T> {
    pub fn number(&mut self, item: T) -> u32 {
        *self.numbers.entry(item).or_insert_with_key(|item| {
            self.items.push(item.clone());
            self.items.len() as u32 - 1
        })
    }

    pub fn get(&self, number: u32) -> &T {
        &self.items[number as usize]
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }
}

/// One factor of an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Clause {
    Test(Formula),
    Rate(Formula),
    Assign(Var, Formula),
    Matrix(Var, u32),
    /// A sum of alternatives.
    Choice(u32),
}

/// A remainder: the clauses that start at its first level, and the others.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Link {
    pub level: u32,
    pub group: u32,
    pub tail: Rest,
    /// The first level that it changes.
    pub writes: u32,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Choice {
    /// Remainders, each with the bits of its weight.
    pub alternatives: Rc<[(Rest, u64)]>,
    pub level: u32,
    pub writes: u32,
}

/// A weight and a remainder.
pub type Weighted = (f64, Rest);

/// The store of remainders.
#[derive(Default)]
pub struct Actions {
    pub algebra: Algebra,
    pub links: Catalog<Link>,
    pub groups: Catalog<Rc<[Clause]>>,
    pub choices: Catalog<Choice>,
    pub matrices: Vec<Arc<Sparse>>,
    joined: FxHashMap<(Rest, Rest), Rest>,
    /// For each choice among many alternatives, these by their needs.
    pub indices: FxHashMap<u32, Index>,
    /// Beyond this work of the algebra, outcomes are left out, and the exploration must fail.
    pub most_work: usize,
    /// Whether rates may be negative, as in a derivative.
    pub signed: bool,
    /// How often a step was dropped as faulty. Its state may well be unreachable.
    pub faults: usize,
}

impl Actions {
    pub fn new(algebra: Algebra, signed: bool) -> Self {
        let mut links = Catalog::default();
        links.number(Link { level: NO_LEVEL, group: 0, tail: DONE, writes: NO_LEVEL });
        Self { algebra, links, signed, most_work: usize::MAX, ..Self::default() }
    }

    pub fn link(&self, rest: Rest) -> Link {
        *self.links.get(rest)
    }

    /// The summands of an event.
    pub fn lower(&mut self, event: &Event, footprint: &Footprint) -> Vec<Weighted> {
        let mut pivots = footprint.pivots.iter();
        let mut parts: Vec<Vec<Weighted>> = Vec::new();
        for part in &event.parts {
            let commands = part.iter().zip(&mut pivots);
            parts.push(commands.flat_map(|(command, pivot)| self.cases(command, pivot)).collect());
        }
        if parts.len() == 1 {
            return parts.swap_remove(0);
        }
        let (mut weight, mut clauses) = (1.0, Vec::new());
        for part in parts {
            let Some((factor, rest)) = self.choice(part) else { return Vec::new() };
            weight *= factor;
            clauses.extend(self.clauses(rest, |_| true));
        }
        vec![(weight, self.list(clauses))]
    }

    /// A command as it stands, or split on the values of its pivot if that is compared with
    /// several other components.
    fn cases(&mut self, command: &Command, pivot: &Option<Pivot>) -> Vec<Weighted> {
        let spans_levels = |pivot: &&Pivot| {
            let mut levels: Vec<_> =
                pivot.rivals.iter().map(|&v| self.algebra.level_of(v)).collect();
            levels.retain(|&level| level != self.algebra.level_of(pivot.var));
            levels.iter().any(|&level| level != levels[0])
        };
        match pivot.as_ref().filter(spans_levels) {
            None => self.command(command, None).into_iter().collect(),
            Some(pivot) => {
                let values = pivot.values.clone();
                values.filter_map(|value| self.command(command, Some((pivot.var, value)))).collect()
            }
        }
    }

    fn command(&mut self, command: &Command, fixed: Option<(Var, i64)>) -> Option<Weighted> {
        let algebra = &mut self.algebra;
        let mut clauses = vec![Clause::Test(algebra.lower_condition(&command.guard, fixed))];
        if let Some((var, value)) = fixed {
            clauses.push(Clause::Test(algebra.lower(&var.equals(value))));
        }
        clauses.push(Clause::Rate(algebra.lower_with(&command.rate, fixed)));
        for (var, value) in &command.updates {
            let value = algebra.lower(value);
            if value != algebra.variable(*var) {
                clauses.push(Clause::Assign(*var, value));
            }
        }
        for (var, matrix) in &command.matrices {
            clauses.push(Clause::Matrix(*var, self.matrices.len() as u32));
            self.matrices.push(matrix.clone());
        }
        self.product(clauses)
    }

    /// The product of clauses, unless it is zero.
    pub fn product(&mut self, clauses: Vec<Clause>) -> Option<Weighted> {
        let (mut weight, mut kept) = (1.0, Vec::new());
        for clause in clauses {
            match clause {
                Clause::Test(ONE) => {}
                Clause::Test(ZERO) | Clause::Rate(ZERO) => return None,
                Clause::Test(test) => kept.extend(self.algebra.conjuncts(test).map(Clause::Test)),
                Clause::Rate(rate) => {
                    let (number, rest) = self.algebra.factor(rate, self.signed);
                    weight *= number;
                    kept.extend((rest != ONE).then_some(Clause::Rate(rest)));
                }
                _ => kept.push(clause),
            }
        }
        // The constants that are left are undefined tests and impossible rates.
        if kept.iter().any(|&clause| self.levels(clause).0 == NO_LEVEL) {
            self.faults += 1;
            return None;
        }
        Some((weight, self.list(kept)))
    }

    /// The sum of remainders, unless there is none.
    pub fn choice(&mut self, mut alternatives: Vec<Weighted>) -> Option<Weighted> {
        alternatives.sort_by_key(|alternative| alternative.1);
        let total = |run: &[Weighted]| (run.iter().map(|one| one.0).sum(), run[0].1);
        let merged: Vec<Weighted> = alternatives.chunk_by(|a, b| a.1 == b.1).map(total).collect();
        if merged.len() <= 1 {
            return merged.first().copied();
        }
        let links = || merged.iter().map(|alternative| self.link(alternative.1));
        let choice = Choice {
            level: links().map(|link| link.level).min()?,
            writes: links().map(|link| link.writes).min()?,
            alternatives: merged.iter().map(|&(weight, rest)| (rest, weight.to_bits())).collect(),
        };
        let clause = Clause::Choice(self.choices.number(choice));
        Some((1.0, self.list(vec![clause])))
    }

    /// The product of two remainders.
    pub fn join(&mut self, a: Rest, b: Rest) -> Rest {
        if a == DONE || b == DONE {
            return a.max(b);
        }
        if let Some(&known) = self.joined.get(&(a, b)) {
            return known;
        }
        let (first, second) = (self.link(a), self.link(b));
        let level = first.level.min(second.level);
        let mut clauses = Vec::new();
        let [tail_a, tail_b] = [(a, first), (b, second)].map(|(rest, link)| {
            if link.level > level {
                return rest;
            }
            clauses.extend(self.groups.get(link.group).iter());
            link.tail
        });
        let tail = self.join(tail_a, tail_b);
        let joined = self.prepend(clauses, tail);
        self.joined.insert((a, b), joined);
        joined
    }

    /// The links of a remainder, level by level.
    pub fn path(&self, rest: Rest) -> impl Iterator<Item = Link> {
        let links = std::iter::successors(Some(self.link(rest)), |link| Some(self.link(link.tail)));
        links.take_while(|link| link.level != NO_LEVEL)
    }

    /// The part of a remainder that starts at the chosen levels.
    pub fn part(&mut self, rest: Rest, chosen: impl Fn(u32) -> bool) -> Rest {
        let clauses = self.clauses(rest, chosen);
        self.list(clauses)
    }

    fn clauses(&self, rest: Rest, chosen: impl Fn(u32) -> bool) -> Vec<Clause> {
        let links = self.path(rest).filter(|link| chosen(link.level));
        links.flat_map(|link| self.groups.get(link.group).iter().copied()).collect()
    }

    /// The first level that a clause reads or changes, and the first that it changes.
    fn levels(&self, clause: Clause) -> (u32, u32) {
        let algebra = &self.algebra;
        match clause {
            Clause::Test(formula) | Clause::Rate(formula) => (algebra.top(formula), NO_LEVEL),
            Clause::Assign(var, value) => {
                (algebra.level_of(var).min(algebra.top(value)), algebra.level_of(var))
            }
            Clause::Matrix(var, _) => (algebra.level_of(var), algebra.level_of(var)),
            Clause::Choice(number) => {
                (self.choices.get(number).level, self.choices.get(number).writes)
            }
        }
    }

    fn list(&mut self, mut clauses: Vec<Clause>) -> Rest {
        clauses.sort_by_key(|&clause| self.levels(clause).0);
        let mut rest = DONE;
        while let Some(&last) = clauses.last() {
            let level = self.levels(last).0;
            let start = clauses.partition_point(|&clause| self.levels(clause).0 < level);
            rest = self.prepend(clauses.split_off(start), rest);
        }
        rest
    }

    /// Puts the clauses of one level in front of a remainder.
    fn prepend(&mut self, mut clauses: Vec<Clause>, tail: Rest) -> Rest {
        clauses.sort_unstable_by_key(|&clause| match clause {
            Clause::Test(test) => (0, 0, test),
            Clause::Rate(rate) => (1, 0, rate),
            Clause::Assign(var, value) => (2, var.index(), value),
            Clause::Matrix(var, number) => (3, var.index(), number),
            Clause::Choice(number) => (4, 0, number),
        });
        clauses.dedup_by(|a, b| a == b && matches!(a, Clause::Test(_)));
        let level = self.levels(clauses[0]).0;
        let writes = clauses.iter().map(|&clause| self.levels(clause).1);
        let writes = writes.fold(self.link(tail).writes, u32::min);
        let group = self.groups.number(clauses.into());
        self.links.number(Link { level, group, tail, writes })
    }

    /// About the bytes that it holds.
    pub fn bytes(&self) -> usize {
        let lists = 64 * self.links.len() + 160 * (self.groups.len() + self.choices.len());
        self.algebra.bytes() + lists + 16 * self.joined.capacity()
    }
}
