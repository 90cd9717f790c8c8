//! Finds, among many formulas, the few that may not be zero in a local state.
//!
//! A generated model often has a command, or an item of a reward, for each state. Trying them all
//! in every state would take quadratic time.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::{Algebra, Formula, Kind, ZERO};
use crate::compile::component::Change;
use crate::network::Op;

/// Up to so many items are tried one by one, which is as quick as looking them up.
pub const FEW: usize = 64;

/// The parts of a formula that are searched for its needs. A long formula may be shared by many.
const MOST_PARTS: usize = 256;

/// A range of up to so many values is filed under each of them.
const MOST_VALUES: f64 = 16.0;

/// An item is filed under a further need while so many others share its last one, in all under
/// at most so many needs.
const CROWDED: usize = 8;
const MOST_NEEDS: usize = 3;

/// Something that a local state may have. The kinds that tell most come first.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Trait {
    Change(Change),
    /// Any change of the variable at this position.
    Moved(u32),
    /// A formula is not zero. That is not looked up but evaluated, once for all that need it.
    Holds(Formula),
}

/// Lists of traits. Something is zero unless the local state has a trait from each list.
pub type Needs = Vec<Vec<Trait>>;

/// What is needed for at least one of several things not to be zero.
pub fn either(all: impl IntoIterator<Item = Needs>) -> Needs {
    let best = |needs: Needs| needs.into_iter().min_by_key(|need| need.last().copied());
    let bests: Option<Needs> = all.into_iter().map(best).collect();
    Vec::from_iter(bests.map(|all| Vec::from_iter(BTreeSet::from_iter(all.concat()))))
}

/// A trie of items by their needs. Node 0 is the root.
pub struct Index {
    children: FxHashMap<(usize, Trait), usize>,
    nodes: Vec<Branch>,
}

#[derive(Default)]
struct Branch {
    items: Vec<usize>,
    /// The children that are entered where a formula holds.
    tests: Vec<(Formula, usize)>,
    /// Whether it has others.
    looks_up: bool,
}

impl Index {
    /// Files each item under its rarest changes, and then under its most common tests.
    pub fn new(items: Vec<Needs>) -> Self {
        let mut demand: FxHashMap<Trait, usize> = FxHashMap::default();
        items.iter().flatten().flatten().for_each(|&it| *demand.entry(it).or_default() += 1);
        let rivals = |need: &Vec<Trait>| need.iter().map(|it| demand[it]).sum::<usize>();
        let is_test = |need: &Vec<Trait>| matches!(need.last(), Some(Trait::Holds(_)));
        let mut index = Self { children: FxHashMap::default(), nodes: vec![Branch::default()] };
        for (item, mut needs) in items.into_iter().enumerate() {
            needs.retain(|need| !is_test(need) || rivals(need) >= CROWDED);
            needs.sort_by_cached_key(|it| if is_test(it) { !rivals(it) } else { rivals(it) });
            let mut nodes = vec![0];
            for need in needs.iter().take(MOST_NEEDS) {
                nodes = need.iter().map(|&it| index.child(nodes[0], it)).collect();
                if nodes.len() != 1 || rivals(need) < CROWDED {
                    break;
                }
            }
            nodes.into_iter().for_each(|node| index.nodes[node].items.push(item));
        }
        index
    }

    fn child(&mut self, parent: usize, by: Trait) -> usize {
        *self.children.entry((parent, by)).or_insert_with(|| {
            let child = self.nodes.len();
            self.nodes.push(Branch::default());
            match by {
                Trait::Holds(test) => self.nodes[parent].tests.push((test, child)),
                _ => self.nodes[parent].looks_up = true,
            }
            child
        })
    }
}

impl Algebra {
    /// The items whose needs the entered state may meet, in order.
    pub fn candidates(&mut self, index: &Index) -> Vec<usize> {
        let (mut found, mut pending) = (Vec::new(), vec![0]);
        while let Some(node) = pending.pop() {
            let Branch { items, tests, looks_up } = &index.nodes[node];
            found.extend(items);
            pending.extend(tests.iter().filter(|it| self.substitute(it.0) != ZERO).map(|it| it.1));
            if *looks_up {
                self.work += self.changes.len();
                let changes = self.changes.iter();
                let traits = changes.flat_map(|&it| [Trait::Change(it), Trait::Moved(it.0)]);
                pending.extend(traits.filter_map(|it| index.children.get(&(node, it))));
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// What a local state of the entered level needs for none of these formulas to be zero.
    pub fn needs(&self, mut pending: Vec<Formula>) -> Needs {
        let (mut needs, mut ranges) = (Needs::new(), BTreeMap::new());
        for _ in 0..MOST_PARTS {
            let Some(part) = pending.pop() else { break };
            if let Some((var, op, bound)) = self.comparison(part) {
                let domain = &self.domains[var as usize];
                ranges.entry(var).or_insert(domain.range).narrow(op, bound);
                match op.binary(domain.start as f64, bound) {
                    0.0 => needs.extend((op == Op::Ne).then(|| vec![Trait::Moved(var)])),
                    _ => needs.push(vec![Trait::Holds(part)]),
                }
                continue;
            }
            let node = self.node(part);
            match node.kind {
                Kind::Binary(Op::And, a, b) => pending.extend([a, b]),
                Kind::Binary(Op::Mul, a, b) if node.range.is_finite() => pending.extend([a, b]),
                Kind::Binary(Op::Div, a, _) if node.range.is_finite() => pending.push(a),
                Kind::Binary(Op::Ne, a, ZERO) | Kind::Ite(a, _, ZERO) => pending.push(a),
                Kind::Binary(Op::Or | Op::Add, a, b) if node.size as usize <= MOST_PARTS => {
                    needs.extend(either([a, b].map(|operand| self.needs(vec![operand]))));
                }
                _ => needs.push(vec![Trait::Holds(part)]),
            }
        }
        for (var, range) in ranges {
            let start = self.domains[var as usize].start;
            let values = range.low as i64..=range.high as i64;
            match range.high - range.low < MOST_VALUES {
                _ if values.contains(&start) => {}
                true => {
                    needs.push(values.map(|value| Trait::Change((var, value - start))).collect())
                }
                false => needs.push(vec![Trait::Moved(var)]),
            }
        }
        needs
    }

    /// A formula as the comparison of a variable of the entered level with a number.
    pub fn comparison(&self, formula: Formula) -> Option<(u32, Op, f64)> {
        let (op, a, b) = match self.node(formula).kind {
            Kind::Variable(_) => (Op::Ne, formula, ZERO),
            Kind::Binary(Op::Not, a, _) => (Op::Eq, a, ZERO),
            Kind::Binary(op, a, b) if self.value(a).is_some() => (mirrored(op)?, b, a),
            Kind::Binary(op, a, b) if mirrored(op).is_some() => (op, a, b),
            _ => return None,
        };
        let Kind::Variable(var) = self.node(a).kind else { return None };
        let bound = self.value(b).filter(|bound| bound.is_finite())?;
        (self.top(a) == self.level).then_some((var, op, bound))
    }
}

/// A comparison with its operands swapped; `None` for any other operator.
pub fn mirrored(op: Op) -> Option<Op> {
    match op {
        Op::Eq | Op::Ne => Some(op),
        Op::Lt => Some(Op::Gt),
        Op::Le => Some(Op::Ge),
        Op::Gt => Some(Op::Lt),
        Op::Ge => Some(Op::Le),
        _ => None,
    }
}
