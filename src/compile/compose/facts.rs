//! What is known of the state in which a timed event fires.

use rustc_hash::FxHashMap;
use tuckov_solvers::{Monitor, Status};

use crate::compile::algebra::{Domain, Formula, Interval};
use crate::compile::structure::{Structure, invariants};
use crate::network::{Network, Var};

/// Stands for no bound, and leaves room for sums that are exact.
const FAR: i64 = 1 << 40;

/// What holds in every state.
pub struct Always {
    pub domains: Vec<Domain>,
    /// For a variable that is a constant less an earlier one, that one and the constant.
    complements: FxHashMap<Var, (Var, i64)>,
}

impl Always {
    pub fn new(
        network: &Network,
        structure: &Structure,
        monitor: &Monitor,
    ) -> Result<Self, Status> {
        let (mut domains, mut complements) = (Domain::declared(network), FxHashMap::default());
        for (Domain { range, .. }, bounds) in domains.iter_mut().zip(&structure.bounds) {
            let high = bounds.as_ref().map_or(range.high as i64, |bounds| *bounds.end());
            *range = Interval::integers((range.low as i64).max(-FAR), high.min(FAR));
        }
        for invariant in invariants::find(network, &vec![true; domains.len()], monitor)? {
            for &(index, weight) in &invariant.weights {
                let range = &mut domains[index].range;
                range.high = range.high.min(range.low + (invariant.tokens / weight as f64).floor());
            }
            if let [(first, 1), (second, 1)] = invariant.weights[..] {
                let total = domains[first].start + domains[second].start;
                complements.entry(network.var(second)).or_insert((network.var(first), total));
            }
        }
        Ok(Self { domains, complements })
    }

    /// Whether a variable is at least a number, in terms of the first of two complements.
    pub fn test(&self, var: Var, bound: i64, truth: bool) -> Test {
        match self.complements.get(&var) {
            Some(&(other, total)) => self.test(other, total - bound + 1, !truth),
            None => (Fact::AtLeast(var, bound), truth),
        }
    }
}

/// A statement about that state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fact {
    AtLeast(Var, i64),
    /// Any other condition. Nothing follows from it but itself.
    Holds(Formula),
}

/// A fact, and whether it is to be true.
pub type Test = (Fact, bool);

/// What a fact is about.
#[derive(PartialEq, Eq, Hash)]
pub enum Subject {
    Variable(Var),
    Condition(Formula),
}

impl Fact {
    /// The fact as a subject that is at least a number.
    pub fn threshold(self) -> (Subject, i64) {
        match self {
            Self::AtLeast(var, bound) => (Subject::Variable(var), bound),
            Self::Holds(condition) => (Subject::Condition(condition), 1),
        }
    }
}

/// The least and the greatest value of each subject that something is known of.
#[derive(Default)]
pub struct Facts(FxHashMap<Subject, (i64, i64)>);

impl Facts {
    fn truth(&self, fact: Fact) -> Option<bool> {
        let (subject, bound) = fact.threshold();
        let &(low, high) = self.0.get(&subject)?;
        (low >= bound || high < bound).then_some(low >= bound)
    }

    /// Whether all tests pass, or else a fact that must be known first.
    pub fn decide(&self, tests: &[Test]) -> Result<bool, Fact> {
        let mut open = None;
        for &(fact, wanted) in tests {
            match self.truth(fact) {
                Some(truth) if truth != wanted => return Ok(false),
                Some(_) => {}
                None => open = open.or(Some(fact)),
            }
        }
        open.map_or(Ok(true), Err)
    }

    /// Takes a test to pass, and returns what [`forget`](Self::forget) needs to undo that.
    pub fn assume(&mut self, (fact, truth): Test) -> (i64, i64) {
        let (subject, bound) = fact.threshold();
        let range = self.0.entry(subject).or_insert((i64::MIN, i64::MAX));
        let (low, high) = *range;
        *range = if truth { (low.max(bound), high) } else { (low, high.min(bound - 1)) };
        (low, high)
    }

    pub fn forget(&mut self, fact: Fact, before: (i64, i64)) {
        self.0.insert(fact.threshold().0, before);
    }
}
