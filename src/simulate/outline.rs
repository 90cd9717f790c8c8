//! What the text of a model tells of the directions in which its wells may lie.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashSet;
use tuckov_solvers::dynamics::{Outline, Sum};

use super::program::throughputs;
use crate::network::{Expr, Network, Op, Type, View};

/// The most collective variables. The longest are kept.
const MOST_SUMS: usize = 24;
/// The same for conditions. Those on fewer variables than this come to hold by chance.
const MOST_CONDITIONS: usize = 8;
const LONG_CONDITION: usize = 5;
/// A variable without a bound is pushed this far beyond twice the largest threshold.
const MARGIN: f64 = 64.0;

pub fn outline(network: &Network, measures: &[Expr], one_start: bool) -> Outline {
    let commands = || network.events().iter().flat_map(|event| event.commands());
    let mut found = Found::default();
    let dynamics = commands().flat_map(|command| [&command.guard, &command.rate]);
    // One expression, so that a formula that many commands share is visited once.
    Expr::build(Op::Max, measures.iter().chain(dynamics).cloned().chain([0.into()]).collect())
        .fold(|part, operands| found.visit(part, operands));
    for (sums, most) in [(&mut found.sums, MOST_SUMS), (&mut found.conditions, MOST_CONDITIONS)] {
        sums.sort_by_key(|sum| std::cmp::Reverse(sum.len()));
        sums.truncate(most);
    }

    let tokens: f64 = network.variables().iter().map(|it| (it.initial_value() as f64).abs()).sum();
    let far = (2.0 * found.threshold + tokens + MARGIN) as i64;
    let range = |it: &crate::network::Variable| (it.lower.unwrap_or(-far), it.upper.unwrap_or(far));
    let names: FxHashSet<String> = measures.iter().flat_map(throughputs).collect();
    let counted = network.events().iter().filter(|event| names.contains(&event.name));
    let counted = counted.flat_map(|it| it.commands()).flat_map(|it| [&it.guard, &it.rate]);
    let measured = Expr::sum(measures.iter().chain(counted)).variables();
    Outline {
        ranges: network.variables().iter().map(range).collect(),
        sums: found.sums,
        conditions: found.conditions,
        measured: measured.iter().map(|var| var.index()).collect(),
        constant: measures.iter().map(|measure| measure.value().is_some()).collect(),
        one_start,
    }
}

#[derive(Default)]
struct Found {
    sums: Vec<Sum>,
    conditions: Vec<Sum>,
    seen: FxHashSet<Vec<(usize, u32)>>,
    /// The largest constant that something is compared with.
    threshold: f64,
}

impl Found {
    /// A direction in which an expression tends to rise. It is exact for linear ones.
    fn visit(&mut self, expr: &Expr, operands: &[Rc<Sum>]) -> Rc<Sum> {
        let (op, parts) = match expr.view() {
            View::Variable(var) => return Rc::new(vec![(var.index(), 1.0)]),
            View::Apply(op, parts) if expr.value().is_none() => (op, parts),
            _ => return Rc::default(),
        };
        let constants = || parts.iter().filter_map(Expr::value).filter(|it| it.is_finite());
        if expr.ty() == Type::Bool || matches!(op, Op::Min | Op::Max) {
            self.threshold = constants().fold(self.threshold, |most, it| most.max(it.abs()));
        }
        let weight = |index: usize| match (op, index) {
            (Op::Sub | Op::Gt | Op::Ge, 1) | (Op::Neg | Op::Not | Op::Lt | Op::Le, 0) => -1.0,
            (Op::Eq, _) if constants().any(|value| value == 0.0) => -1.0,
            (Op::Mul, _) => constants().product(),
            (Op::Div, 0) => constants().product::<f64>().recip(),
            (Op::Div, _) => -1.0,
            (Op::Ite, 0) => parts[1].value().zip(parts[2].value()).map_or(1.0, |(a, b)| a - b),
            _ => 1.0,
        };
        let mut slopes = BTreeMap::new();
        for (index, operand) in operands.iter().enumerate().filter(|it| !it.1.is_empty()) {
            let weight = weight(index);
            operand.iter().for_each(|&(var, it)| *slopes.entry(var).or_insert(0.0) += weight * it);
        }
        let sum: Sum = slopes.into_iter().filter(|term| term.1.is_normal()).collect();
        let list = match op {
            Op::Add | Op::Sub if sum.len() > 1 => &mut self.sums,
            Op::And | Op::Or if sum.len() >= LONG_CONDITION => &mut self.conditions,
            _ => return Rc::new(sum),
        };
        let shape = sum.iter().map(|&(var, it)| (var, ((it / sum[0].1) as f32).to_bits()));
        list.extend(self.seen.insert(shape.collect()).then(|| sum.clone()));
        Rc::new(sum)
    }
}
