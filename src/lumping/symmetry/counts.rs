//! Expressions over units, rewritten over the number of units in each state.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::family::Family;
use super::graph::{Graph, Head, Id, ONE, ZERO};
use crate::network::{Network, Op};

/// A family, and a position in it.
pub(super) type Unit = (usize, usize);

/// A family, and a state of its units.
pub(super) type State = (usize, usize);

/// Where the variables belong. In the graph, the counts are variables that follow the model's.
pub(super) struct Homes {
    /// The unit of each variable of the model.
    units: Vec<Option<Unit>>,
    /// The first count of each family.
    firsts: Vec<u32>,
}

impl Homes {
    pub fn new(families: &[Family], network: &Network) -> Self {
        let mut next = network.variables().len();
        let (mut units, mut firsts) = (vec![None; next], Vec::new());
        for (number, family) in families.iter().enumerate() {
            for (position, unit) in family.units.iter().enumerate() {
                unit.iter().for_each(|&var| units[var as usize] = Some((number, position)));
            }
            firsts.push(next as u32);
            next += family.states.len();
        }
        Self { units, firsts }
    }

    /// The unit that a variable belongs to, if any.
    pub fn unit(&self, var: u32) -> Option<Unit> {
        *self.units.get(var as usize)?
    }

    /// The family that a variable counts, if it is a count.
    pub fn owner(&self, var: u32) -> Option<usize> {
        self.firsts.partition_point(|&first| first <= var).checked_sub(1)
    }
}

pub(super) struct Counts<'a> {
    pub graph: &'a mut Graph,
    pub families: &'a [Family],
    pub homes: &'a Homes,
    /// The families over whose units an expression ranges.
    pub gathered: Vec<bool>,
    results: FxHashMap<Id, Id>,
    units: FxHashMap<Id, Rc<[Unit]>>,
    means: FxHashMap<(Id, Vec<State>), Id>,
}

impl<'a> Counts<'a> {
    pub fn new(graph: &'a mut Graph, families: &'a [Family], homes: &'a Homes) -> Self {
        let (results, units, means) = Default::default();
        let gathered = vec![false; families.len()];
        Self { graph, families, homes, gathered, results, units, means }
    }

    pub fn variable(&self, (family, state): State) -> u32 {
        self.homes.firsts[family] + state as u32
    }

    /// The count of a state, plus a number.
    pub fn count(&mut self, state: State, plus: i64) -> Id {
        let operands =
            vec![self.graph.variable(self.variable(state)), self.graph.constant(plus as f64)];
        self.graph.apply(Op::Add, operands)
    }

    /// The units whose variables an expression reads, in order.
    pub fn units(&mut self, id: Id) -> Rc<[Unit]> {
        if let Some(known) = self.units.get(&id) {
            return known.clone();
        }
        let mut units = Vec::new();
        if let Head::Variable(var) = self.graph.node(id).head {
            units.extend(self.homes.unit(var));
        }
        for operand in self.graph.operands(id) {
            units.extend_from_slice(&self.units(operand));
        }
        self.graph.work += units.len();
        units.sort_unstable();
        units.dedup();
        self.units.entry(id).or_insert(units.into()).clone()
    }

    /// The same value, with counts for each sum, product, extreme, conjunction or disjunction
    /// that treats most units of a family alike. The units that it leaves out are then read.
    pub fn gather(&mut self, id: Id) -> Id {
        let Head::Apply(op) = self.graph.node(id).head else { return id };
        if let Some(&known) = self.results.get(&id) {
            return known;
        }
        let mut operands = self.graph.operands(id);
        operands.iter_mut().for_each(|operand| *operand = self.gather(*operand));
        if op.is_associative() {
            operands = self.gather_operands(op, operands);
        }
        let result = self.graph.apply(op, operands);
        self.results.insert(id, result);
        result
    }

    fn gather_operands(&mut self, op: Op, operands: Vec<Id>) -> Vec<Id> {
        let (mut result, mut single) = (Vec::new(), BTreeMap::<usize, Vec<(usize, Id)>>::new());
        for operand in operands {
            match *self.units(operand) {
                [(family, unit)] => single.entry(family).or_default().push((unit, operand)),
                _ => result.push(operand),
            }
        }
        for (family, members) in single {
            let size = self.families[family].units.len();
            let mut shapes: BTreeMap<Vec<Id>, Vec<(usize, Id)>> = BTreeMap::new();
            for &(unit, operand) in &members {
                match 2 * members.len() > size {
                    true => shapes
                        .entry(self.cases(operand, (family, unit)))
                        .or_default()
                        .push((unit, operand)),
                    false => result.push(operand),
                }
            }
            for (cases, mut members) in shapes {
                // A unit may occur several times, and each round takes one of its operands.
                while !members.is_empty() {
                    let mut present = vec![false; size];
                    let round: Vec<_>;
                    (members, round) = members
                        .into_iter()
                        .partition(|m| std::mem::replace(&mut present[m.0], true));
                    if 2 * round.len() > size {
                        self.gathered[family] = true;
                        result.extend(self.by_counts(op, family, &cases, &present));
                    } else {
                        result.extend(round.iter().chain(&members).map(|member| member.1));
                        break;
                    }
                }
            }
        }
        result
    }

    /// An expression in each state of a unit.
    fn cases(&mut self, id: Id, (family, unit): Unit) -> Vec<Id> {
        let family = &self.families[family];
        let case =
            |s| self.graph.substitute(id, &family.values(unit, s), &mut FxHashMap::default());
        (0..family.states.len()).map(case).collect()
    }

    /// Operands that stand for one with these `cases` for each of the units that are `present`.
    fn by_counts(&mut self, op: Op, family: usize, cases: &[Id], present: &[bool]) -> Vec<Id> {
        let mut operands = Vec::new();
        for (state, &case) in cases.iter().enumerate() {
            let mut summands = vec![self.count((family, state), 0)];
            for unit in (0..present.len()).filter(|&unit| !present[unit]) {
                let there = self.is_in((family, unit), state);
                summands.push(self.graph.apply(Op::Neg, vec![there]));
            }
            let count = self.graph.apply(Op::Add, summands);
            let infinite = if op == Op::Min { f64::MAX } else { f64::MIN };
            let (value, neutral) = match op {
                Op::Add => (self.graph.apply(Op::Mul, vec![count, case]), ZERO),
                Op::Mul => (self.graph.apply(Op::Pow, vec![case, count]), ONE),
                Op::And => (case, ONE),
                Op::Or => (case, ZERO),
                _ => (case, self.graph.constant(infinite)),
            };
            // A case may be undefined while no unit is in its state.
            let safe = matches!(op, Op::Add | Op::Mul)
                && self.graph.value(case).is_some_and(f64::is_finite);
            let any = self.graph.apply(Op::Gt, vec![count, ZERO]);
            match (case == neutral, safe) {
                (true, _) => {}
                (_, true) => operands.push(value),
                _ => operands.push(self.graph.apply(Op::Ite, vec![any, value, neutral])),
            }
        }
        operands
    }

    fn is_in(&mut self, (family, unit): Unit, state: usize) -> Id {
        let equal = |(var, value): (u32, i64)| {
            let operands = vec![self.graph.variable(var), self.graph.constant(value as f64)];
            self.graph.apply(Op::Eq, operands)
        };
        let conditions = self.families[family].values(unit, state).into_iter().map(equal).collect();
        self.graph.apply(Op::And, conditions)
    }

    /// The mean of an expression over all ways to give the counted states to the units, of which
    /// some have `taken` theirs. `None` once the graph's work passes `limit`.
    pub fn mean(&mut self, id: Id, taken: &[State], limit: usize) -> Option<Id> {
        let Some(&(family, unit)) = self.units(id).first() else { return Some(id) };
        let key = (id, taken.to_vec());
        if let Some(&known) = self.means.get(&key) {
            return Some(known);
        }
        self.graph.work += taken.len();
        if self.graph.work > limit {
            return None;
        }
        let (head, operands) = (self.graph.node(id).head, self.graph.operands(id));
        let open = operands.iter().filter(|&&operand| !self.units(operand).is_empty()).count();
        let result = match (head, open) {
            (Head::Apply(op @ (Op::Add | Op::Neg)), _) | (Head::Apply(op @ Op::Mul), 1) => {
                let means = operands.iter().map(|&operand| self.mean(operand, taken, limit));
                let means = means.collect::<Option<_>>()?;
                self.graph.apply(op, means)
            }
            _ => {
                let left = self.families[family].units.len()
                    - taken.iter().filter(|s| s.0 == family).count();
                let mut summands = Vec::new();
                for (state, case) in self.cases(id, (family, unit)).into_iter().enumerate() {
                    let (start, end) = (
                        taken.partition_point(|&s| s < (family, state)),
                        taken.partition_point(|&s| s <= (family, state)),
                    );
                    let more = [&taken[..end], &[(family, state)], &taken[end..]].concat();
                    let mean = self.mean(case, &more, limit)?;
                    if mean != ZERO {
                        let count = self.count((family, state), start as i64 - end as i64);
                        let left = self.graph.constant(left as f64);
                        let share = self.graph.apply(Op::Div, vec![count, left]);
                        let value = self.graph.apply(Op::Mul, vec![share, mean]);
                        let any = self.graph.apply(Op::Gt, vec![count, ZERO]);
                        summands.push(self.graph.apply(Op::Ite, vec![any, value, ZERO]));
                    }
                }
                self.graph.apply(Op::Add, summands)
            }
        };
        self.means.insert(key, result);
        Some(result)
    }
}
