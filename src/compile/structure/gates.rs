//! Orders components along the formulas that read many of them, such as fault trees.
//!
//! Splitting a formula has to remember each gate that is open at a cut. In the order in which a
//! depth-first walk meets the variables, few are.

use std::cmp::Reverse;
use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::order::{self, Coupling};
use crate::network::{Expr, Memo, Op, View};

/// A formula of fewer variables is small in any order.
pub const WIDE: usize = 12;

/// The variables that are listed in all, which takes some ten milliseconds.
const EFFORT: usize = 2_000_000;

/// A new order must shrink the gates to this share, and may stretch the events by this factor.
const BARGAIN: (f64, f64) = (0.7, 1.03);

/// The positions of the variables of a part of a formula, in the order in which they are met.
pub type Gate = Vec<usize>;

/// The parts of those expressions that are not linear in many variables.
pub fn gates<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> Vec<Gate> {
    let (mut memo, mut gates, mut effort) = (Memo::default(), Vec::new(), 0);
    for expr in exprs {
        let (before, mut is_wide) = (gates.len(), false);
        memo.fold(expr, |part, operands: &[Rc<[usize]>]| match part.view() {
            View::Variable(var) => Rc::from([var.index()]),
            View::Apply(op, _) if effort < EFFORT => {
                effort += operands.iter().map(|operand| operand.len()).sum::<usize>();
                let gate = distinct(operands.iter().flat_map(|operand| operand.iter().copied()));
                is_wide |= gate.len() >= WIDE && !matches!(op, Op::Add | Op::Sub | Op::Neg);
                if gate.len() > 1 && operands.iter().all(|operand| operand.len() < gate.len()) {
                    gates.push(gate.clone());
                }
                gate.into()
            }
            _ => Rc::from([]),
        });
        if !is_wide {
            gates.truncate(before);
        }
    }
    gates
}

fn distinct(items: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut seen = FxHashSet::default();
    items.filter(|&item| seen.insert(item)).collect()
}

/// The components in a good order for the events, and if that leaves a choice, for the gates.
pub fn choose(
    components: usize,
    couplings: Vec<Coupling>,
    gates: &[Gate],
    component_of: &[usize],
) -> Vec<usize> {
    let plain = order::choose(components, couplings.clone());
    let members = |gate: &Gate| distinct(gate.iter().map(|&var| component_of[var]));
    let mut gates: Vec<_> = gates.iter().map(members).collect();
    gates.sort_by_key(|gate| Reverse(gate.len()));
    let walk = distinct(gates.iter().flatten().copied());
    gates.retain(|gate| (2..=walk.len() / 2).contains(&gate.len()));
    if gates.is_empty() {
        return plain;
    }
    let (met, mut next) = (FxHashSet::from_iter(walk.iter().copied()), walk.iter());
    let replace = |own: &usize| *met.get(own).and_then(|_| next.next()).unwrap_or(own);
    let start: Vec<usize> = plain.iter().map(replace).collect();
    let positions = order::positions(&start);
    let renamed = couplings.iter().map(|coupling| coupling.renamed(&positions)).collect();
    let walked: Vec<_> = order::choose(components, renamed).iter().map(|&it| start[it]).collect();

    let gates: Vec<_> =
        gates.into_iter().map(|written| Coupling { written, read: Vec::new() }).collect();
    let is_within =
        |factor, all: &[Coupling]| order::span(all, &walked) <= factor * order::span(all, &plain);
    if is_within(BARGAIN.0, &gates) && is_within(BARGAIN.1, &couplings) { walked } else { plain }
}
