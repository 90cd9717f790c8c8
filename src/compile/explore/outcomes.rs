//! What the clauses of one level do in one local state.

use super::actions::{Actions, Clause, DONE, Rest, Weighted};
use crate::compile::algebra::{FEW, Formula, Index, Needs, ONE, ZERO, either};
use crate::network::Var;

/// The new value of a variable.
#[derive(Clone, Copy)]
pub enum Update {
    Known(f64),
    /// It depends on later levels.
    Open(Formula),
}

/// One way in which a level's clauses fire.
#[derive(Clone)]
pub struct Outcome {
    pub weight: f64,
    pub updates: Vec<(Var, Update)>,
    /// What they leave to later levels.
    pub rest: Rest,
}

impl Actions {
    /// Lists the outcomes of a group in the local state that the algebra has entered.
    pub fn outcomes(&mut self, group: u32, level: u32, out: &mut Vec<Outcome>) {
        let clauses = self.groups.get(group).clone();
        let (mut weight, mut updates, mut later) = (1.0, Vec::new(), Vec::new());
        let mut sums = Vec::new();
        for &clause in clauses.iter() {
            match clause {
                Clause::Test(test) => match self.algebra.substitute(test) {
                    ZERO => return,
                    ONE => {}
                    rest => later.push(Clause::Test(rest)),
                },
                Clause::Rate(rate) if self.algebra.bottom(rate) == level => {
                    let rate = self.algebra.local_value(rate).unwrap_or(f64::NAN);
                    if !self.admits(rate) {
                        return;
                    }
                    weight *= rate;
                }
                Clause::Assign(var, value) if self.algebra.level_of(var) == level => {
                    let known = self.algebra.local_value(value).map(Update::Known);
                    let open = || Update::Open(self.algebra.substitute(value));
                    updates.push((var, known.unwrap_or_else(open)));
                }
                Clause::Assign(var, value) => {
                    later.push(Clause::Assign(var, self.algebra.substitute(value)));
                }
                _ => sums.push(clause),
            }
        }
        let Some((factor, rest)) = self.product(later) else { return };
        let start = out.len();
        out.push(Outcome { weight: weight * factor, updates, rest });
        for clause in sums {
            let summands = self.summands(clause, level);
            for first in out.split_off(start) {
                self.algebra.work += summands.len() * (1 + first.updates.len());
                if self.algebra.work > self.most_work {
                    return;
                }
                out.extend(summands.iter().map(|second| Outcome {
                    weight: first.weight * second.weight,
                    updates: [&first.updates[..], &second.updates[..]].concat(),
                    rest: self.join(first.rest, second.rest),
                }));
            }
        }
    }

    /// Whether a step with this rate takes place.
    fn admits(&mut self, rate: f64) -> bool {
        let sound = rate.is_finite() && (self.signed || rate >= 0.0);
        self.faults += usize::from(!sound);
        sound && rate != 0.0
    }

    /// The outcomes of a clause that may have several.
    fn summands(&mut self, clause: Clause, level: u32) -> Vec<Outcome> {
        let unchanged = |(weight, rest): Weighted| Outcome { weight, updates: Vec::new(), rest };
        match clause {
            Clause::Rate(rate) => {
                let pieces = self.algebra.summands(rate, level as usize, self.signed);
                let remainder = |piece| {
                    let piece = self.algebra.substitute(piece);
                    self.product(vec![Clause::Rate(piece)])
                };
                pieces.into_iter().filter_map(remainder).map(unchanged).collect()
            }
            Clause::Matrix(var, number) => {
                let (matrix, value) =
                    (self.matrices[number as usize].clone(), self.algebra.variable(var));
                let (targets, weights) =
                    matrix.row(self.algebra.local_value(value).unwrap_or(0.0) as usize);
                let outcome = |(&target, &weight): (&u32, &f64)| Outcome {
                    weight,
                    updates: vec![(var, Update::Known(target.into()))],
                    rest: DONE,
                };
                targets.iter().zip(weights).map(outcome).collect()
            }
            Clause::Choice(number) => {
                let choice = self.choices.get(number).clone();
                let mut outcomes = Vec::new();
                for position in self.candidates(number, level) {
                    let (rest, bits) = choice.alternatives[position];
                    self.advance((f64::from_bits(bits), rest), level, &mut outcomes);
                }
                if choice.writes == level {
                    return outcomes;
                }
                // Deciding later keeps the choices of several modules from multiplying.
                let alternatives = outcomes.iter().map(|one| (one.weight, one.rest)).collect();
                self.choice(alternatives).into_iter().map(unchanged).collect()
            }
            Clause::Test(_) | Clause::Assign(..) => unreachable!("these have one outcome"),
        }
    }

    /// The alternatives of a choice that may fire in the entered state.
    fn candidates(&mut self, choice: u32, level: u32) -> Vec<usize> {
        let alternatives = &self.choices.get(choice).alternatives;
        if alternatives.len() <= FEW {
            return (0..alternatives.len()).collect();
        }
        if !self.indices.contains_key(&choice) {
            let needs = alternatives.iter().map(|it| self.needs(it.0, level)).collect();
            self.indices.insert(choice, Index::new(needs));
        }
        self.algebra.candidates(&self.indices[&choice])
    }

    /// What a local state of the entered level needs for a remainder to fire.
    pub fn needs(&self, rest: Rest, level: u32) -> Needs {
        let (link, mut tests, mut needs) = (self.link(rest), Vec::new(), Needs::new());
        if link.level > level {
            return needs;
        }
        for &clause in self.groups.get(link.group).iter() {
            match clause {
                Clause::Test(test) => tests.push(test),
                Clause::Choice(number) => {
                    let alternatives = self.choices.get(number).alternatives.iter();
                    needs.extend(either(alternatives.map(|it| self.needs(it.0, level))));
                }
                _ => {}
            }
        }
        [self.algebra.needs(tests), needs].concat()
    }

    /// Lists the outcomes of a whole remainder.
    pub fn advance(&mut self, (weight, rest): Weighted, level: u32, out: &mut Vec<Outcome>) {
        let link = self.link(rest);
        if link.level > level {
            return out.push(Outcome { weight, updates: Vec::new(), rest });
        }
        let start = out.len();
        self.outcomes(link.group, level, out);
        for outcome in &mut out[start..] {
            outcome.weight *= weight;
            outcome.rest = self.join(outcome.rest, link.tail);
        }
    }
}
