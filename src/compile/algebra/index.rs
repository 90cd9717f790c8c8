//! Finds, among many formulas, the few that may not be zero in a local state.
//!
//! A generated model often has a command, or an item of a reward, for each state. Trying them all
//! in every state would take quadratic time.

use std::collections::BTreeMap;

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

/// In place of the amount of a change: any amount.
const ANY: i64 = 0;

/// Lists of changes. Something is zero unless the local state has a change from each list.
pub type Needs = Vec<Vec<Change>>;

/// What is needed for at least one of several things not to be zero.
pub fn either(all: impl IntoIterator<Item = Needs>) -> Needs {
    let firsts: Option<Needs> = all.into_iter().map(|needs| needs.into_iter().next()).collect();
    Vec::from_iter(firsts.map(|firsts| {
        let mut changes = firsts.concat();
        changes.sort_unstable();
        changes.dedup();
        changes
    }))
}

/// A trie of items by their needs. Node 0 is the root.
pub struct Index {
    children: FxHashMap<(usize, Change), usize>,
    /// The items of each node, and whether it has children.
    nodes: Vec<(Vec<usize>, bool)>,
}

impl Index {
    /// Files each item under its rarest needs.
    pub fn new(items: Vec<Needs>) -> Self {
        let mut demand: FxHashMap<Change, usize> = FxHashMap::default();
        items.iter().flatten().flatten().for_each(|&it| *demand.entry(it).or_default() += 1);
        let rivals = |need: &Vec<Change>| need.iter().map(|it| demand[it]).sum::<usize>();
        let mut index = Self { children: FxHashMap::default(), nodes: vec![Default::default()] };
        for (item, mut needs) in items.into_iter().enumerate() {
            needs.sort_by_cached_key(rivals);
            let mut nodes = vec![0];
            for need in needs.iter().take(MOST_NEEDS) {
                let steps = nodes.iter().flat_map(|&node| need.iter().map(move |&it| (node, it)));
                nodes = steps.map(|step| index.child(step)).collect();
                if nodes.len() > 1 || rivals(need) < CROWDED {
                    break;
                }
            }
            nodes.into_iter().for_each(|node| index.nodes[node].0.push(item));
        }
        index
    }

    fn child(&mut self, step: (usize, Change)) -> usize {
        self.nodes[step.0].1 = true;
        *self.children.entry(step).or_insert_with(|| {
            self.nodes.push(Default::default());
            self.nodes.len() - 1
        })
    }
}

impl Algebra {
    /// The items whose needs the entered state may meet, in order.
    pub fn candidates(&mut self, index: &Index) -> Vec<usize> {
        let (mut items, mut pending) = (Vec::new(), vec![0]);
        while let Some(node) = pending.pop() {
            let (own, has_children) = &index.nodes[node];
            items.extend(own);
            if *has_children {
                self.work += self.changes.len();
                let steps = self.changes.iter().flat_map(|&(var, by)| [(var, by), (var, ANY)]);
                pending.extend(steps.filter_map(|step| index.children.get(&(node, step))));
            }
        }
        items.sort_unstable();
        items.dedup();
        items
    }

    /// What a local state of the entered level needs for none of these formulas to be zero.
    pub fn needs(&self, mut pending: Vec<Formula>) -> Needs {
        let (mut needs, mut ranges) = (Needs::new(), BTreeMap::new());
        for _ in 0..MOST_PARTS {
            let Some(part) = pending.pop() else { break };
            if let Some((var, op, bound)) = self.comparison(part) {
                let domain = &self.domains[var as usize];
                let range = ranges.entry(var).or_insert(domain.range);
                range.narrow(op, bound);
                let moves = op == Op::Ne && bound == domain.start as f64;
                needs.extend(moves.then(|| vec![(var, ANY)]));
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
                _ => {}
            }
        }
        for (var, range) in ranges {
            let start = self.domains[var as usize].start;
            let values = range.low as i64..=range.high as i64;
            match range.high - range.low < MOST_VALUES {
                _ if values.contains(&start) => {}
                true => needs.push(values.map(|value| (var, value - start)).collect()),
                false => needs.push(vec![(var, ANY)]),
            }
        }
        needs.sort_by_key(|need| need.iter().any(|change| change.1 == ANY));
        needs
    }

    /// A formula as the comparison of a variable of the entered level with a number.
    fn comparison(&self, formula: Formula) -> Option<(u32, Op, f64)> {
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
