//! Expressions that are evaluated one component at a time.
//!
//! Putting a component's local state into a formula leaves a simpler formula over the later
//! components. Formulas are kept once each and in a normal form, so equal remainders are
//! recognized, and the remainders of a formula are the nodes of its decision diagram. Guards,
//! rates, updates and measures are all split over the components in this way.

mod index;
mod interval;
mod lower;
mod partial;
mod simplify;

use std::rc::Rc;

use rustc_hash::FxHashMap;

pub(super) use self::index::{FEW, Index, Needs, either, mirrored};
pub(super) use self::interval::{Interval, LARGEST};
use super::component::Change;
use crate::network::{Network, Op, Var, Variable};

/// A formula of an [`Algebra`].
pub(super) type Formula = u32;

/// Also false.
pub(super) const ZERO: Formula = 0;
/// Also true.
pub(super) const ONE: Formula = 1;

/// The level of what depends on no component.
pub(super) const NO_LEVEL: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Kind {
    Constant(u64),
    Variable(u32),
    /// A value for each local state of one component.
    Table(u32),
    /// Operators of one operand have [`ZERO`] as the second.
    Binary(Op, Formula, Formula),
    Ite(Formula, Formula, Formula),
}

#[derive(Clone, Copy)]
struct Node {
    kind: Kind,
    /// The first and the last level that it reads.
    top: u32,
    bottom: u32,
    /// Its size if it were written out.
    size: u32,
    range: Interval,
}

/// What is known of a variable.
#[derive(Clone, Copy, Debug)]
pub(super) struct Domain {
    pub level: u32,
    pub range: Interval,
    /// The value from which its changes are counted.
    pub start: i64,
}

impl Domain {
    /// Those that a network declares, all on level 0.
    pub fn declared(network: &Network) -> Vec<Self> {
        let domain = |it: &Variable| Self {
            level: 0,
            range: Interval::declared(it),
            start: it.initial_value(),
        };
        network.variables().iter().map(domain).collect()
    }
}

/// A store of formulas, and the local state at which they are being evaluated.
#[derive(Default)]
pub(super) struct Algebra {
    nodes: Vec<Node>,
    known: FxHashMap<Kind, Formula>,
    domains: Vec<Domain>,
    tables: Vec<Vec<f64>>,
    lowering: lower::Lowering,
    /// The operands of long sums, disjunctions and lists of cases, and their total number.
    indexed: FxHashMap<Formula, Rc<(Vec<Formula>, Index)>>,
    indexed_operands: usize,
    level: u32,
    local: usize,
    changes: Vec<Change>,
    values: Vec<f64>,
    /// Counts the local states entered, and so dates the entries of `memo`.
    clock: u64,
    memo: Vec<(u64, Formula)>,
    /// About the number of operators evaluated so far, by which searches pace and limit themselves.
    pub work: usize,
}

impl Algebra {
    /// An algebra over these variables.
    pub fn new(domains: Vec<Domain>) -> Self {
        let values = domains.iter().map(|domain| domain.start as f64).collect();
        let mut algebra = Self { domains, values, clock: 1, ..Self::default() };
        assert_eq!([algebra.new_constant(0.0), algebra.new_constant(1.0)], [ZERO, ONE]);
        algebra
    }

    /// The formula of a number.
    pub fn constant(&mut self, value: f64) -> Formula {
        let value = match value {
            0.0 => return ZERO,
            1.0 => return ONE,
            _ if value.is_nan() => f64::NAN,
            _ => value,
        };
        let known = self.known.get(&Kind::Constant(value.to_bits())).copied();
        known.unwrap_or_else(|| self.new_constant(value))
    }

    fn new_constant(&mut self, value: f64) -> Formula {
        self.push(Kind::Constant(value.to_bits()), (NO_LEVEL, 0), 1, Interval::around(&[value]))
    }

    /// The formula of a variable.
    pub fn variable(&mut self, var: Var) -> Formula {
        let Domain { level, range, .. } = self.domain(var);
        let kind = Kind::Variable(var.index() as u32);
        let known = self.known.get(&kind).copied();
        let known = known.or_else(|| range.only().map(|value| self.constant(value)));
        known.unwrap_or_else(|| self.push(kind, (level, level), 1, range))
    }

    /// The formula with a given value in each local state of a component.
    pub fn table(&mut self, level: usize, values: Vec<f64>) -> Formula {
        let range = Interval::around(&values);
        self.tables.push(values);
        let level = level as u32;
        self.push(Kind::Table(self.tables.len() as u32 - 1), (level, level), 1, range)
    }

    fn push(
        &mut self,
        kind: Kind,
        (top, bottom): (u32, u32),
        size: u32,
        range: Interval,
    ) -> Formula {
        let formula = self.nodes.len() as Formula;
        self.nodes.push(Node { kind, top, bottom, size, range });
        self.memo.push((0, ZERO));
        self.known.insert(kind, formula);
        formula
    }

    fn node(&self, formula: Formula) -> &Node {
        &self.nodes[formula as usize]
    }

    /// Its value, if it is a constant.
    pub fn value(&self, formula: Formula) -> Option<f64> {
        match self.node(formula).kind {
            Kind::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// The first level that it reads, or [`NO_LEVEL`].
    pub fn top(&self, formula: Formula) -> u32 {
        self.node(formula).top
    }

    /// The last level that it reads, or 0.
    pub fn bottom(&self, formula: Formula) -> u32 {
        self.node(formula).bottom
    }

    /// Bounds on its values.
    pub fn range(&self, formula: Formula) -> Interval {
        self.node(formula).range
    }

    /// The level of a variable.
    pub fn level_of(&self, var: Var) -> u32 {
        self.domain(var).level
    }

    pub fn domain(&self, var: Var) -> Domain {
        self.domains[var.index()]
    }

    /// About the bytes that it holds.
    pub fn bytes(&self) -> usize {
        self.nodes.len() * (size_of::<Node>() + 64) + 128 * self.indexed_operands
    }
}
