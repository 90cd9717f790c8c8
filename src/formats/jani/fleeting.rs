//! Paths of a Markov automaton also run through states in which no time passes.
//!
//! The chain has lost those. Where such a state can decide `hold U goal`, a further variable
//! remembers the verdict: each edge without a rate sets it, if the state that it leaves decides.

use rustc_hash::{FxHashMap, FxHashSet};

use super::compose::key;
use crate::logic::{Formula, Kind, Path};
use crate::network::{Expr, Network, Var, Variable};

const OPEN: i64 = 0;
const MET: i64 = 1;
const MISSED: i64 = 2;

pub(super) struct Watch<'n> {
    network: &'n mut Network,
    /// The variables that edges without a rate change.
    fleeting: FxHashSet<Var>,
    verdicts: FxHashMap<String, Var>,
}

impl<'n> Watch<'n> {
    pub fn new(network: &'n mut Network) -> Self {
        let immediate = network.events().iter().filter(|event| event.priority.is_some());
        let updates = immediate.flat_map(|event| event.commands()).flat_map(|it| &it.updates);
        Self {
            fleeting: updates.map(|update| update.0).collect(),
            network,
            verdicts: FxHashMap::default(),
        }
    }

    /// A formula that has in the chain the value that this one has in the automaton's initial state.
    pub fn formula(&mut self, formula: &Formula) -> Option<Formula> {
        Some(Formula::new(match formula.kind() {
            Kind::State(expr) if expr.value().is_some() => return Some(formula.clone()),
            // The automaton may start in a state that the chain lacks.
            Kind::State(expr) => Kind::State(self.lasting(expr)?.clone()),
            Kind::Apply(op, operands) => {
                Kind::Apply(*op, operands.iter().map(|it| self.formula(it)).collect::<Option<_>>()?)
            }
            Kind::Probability(path) => Kind::Probability(self.path(path)?),
            Kind::RewardUntil(reward, path) => Kind::RewardUntil(reward.clone(), self.path(path)?),
            Kind::LongRun(mean) if mean.as_expr().is_some() => return Some(formula.clone()),
            Kind::Instant(..) | Kind::Cumulative(..) => return Some(formula.clone()),
            _ => return None,
        }))
    }

    /// The expression, unless an edge without a rate can change it.
    fn lasting<'e>(&self, expr: &'e Expr) -> Option<&'e Expr> {
        expr.variables().iter().all(|var| !self.fleeting.contains(var)).then_some(expr)
    }

    fn path(&mut self, path: &Path) -> Option<Path> {
        let (hold, goal, time) = match path {
            Path::Not(inner) => return Some(self.path(inner)?.not()),
            Path::Until(hold, goal, time) => (&**hold, &**goal, *time),
            _ => return None,
        };
        let (Path::State(hold), Path::State(goal)) = (hold, goal) else { return None };
        let hold = hold.as_expr()?;
        // No edge is enabled in a deadlock, so the chain has them all.
        let lasts =
            matches!(goal.kind(), Kind::Deadlock) || self.lasting(goal.as_expr()?).is_some();
        if lasts && self.lasting(hold).is_some() {
            return Some(path.clone());
        }
        let goal = goal.as_expr().filter(|_| time.lower == 0.0)?;
        let verdict = self.verdict(hold, goal);
        let state = |condition: Expr| Path::State(condition.into());
        let is_met = verdict.equals(MET) | verdict.equals(OPEN) & goal;
        let hold = if hold.value().is_some() { hold.clone() } else { verdict.equals(OPEN) & hold };
        Some(state(hold).until(state(is_met), time))
    }

    fn verdict(&mut self, hold: &Expr, goal: &Expr) -> Var {
        let number = self.verdicts.len() + 1;
        *self.verdicts.entry(key(&(hold, goal))).or_insert_with(|| {
            let verdict = Variable::int(format!("verdict {number}")).range(OPEN, MISSED);
            let verdict = self.network.add_variable(verdict);
            let next = verdict.equals(OPEN).ite(goal.ite(MET, hold.ite(OPEN, MISSED)), verdict);
            let read: FxHashSet<Var> = (hold & goal).variables().into_iter().collect();
            let immediate =
                self.network.events_mut().iter_mut().filter(|event| event.priority.is_some());
            for command in immediate.flat_map(|event| event.parts.iter_mut().flatten()) {
                if command.updates.iter().any(|update| read.contains(&update.0)) {
                    command.updates.push((verdict, next.clone()));
                }
            }
            verdict
        })
    }
}
