//! Paths with more than one temporal operator, on the listed chain.

use std::rc::Rc;

use tuckov_htd::{KroneckerTerm, Sparse};
use tuckov_solvers::properties::Listing;
use tuckov_solvers::{Generator, Settings, StateFunction, StateSet, Tolerance, Vectors};

use super::checker::{Checked, Checker};
use super::next;
use crate::analysis::problem::Problem;
use crate::logic::{Labelled, Ltl, Operator, Product};

impl Checker<'_> {
    /// The rates between the listed states, with those that change nothing.
    pub fn embedded(&mut self) -> Checked<Rc<Sparse>> {
        if self.embedded.is_none() {
            let listing = self.listing()?;
            self.embedded = Some(Rc::new(next::rates(self.chain, &listing)?));
        }
        Ok(self.embedded.clone().expect("it was just made"))
    }

    fn labelled<T>(
        &mut self,
        ltl: &Ltl,
        tolerance: Tolerance,
        work: impl FnOnce(Labelled) -> Result<T, crate::Error>,
    ) -> Checked<T> {
        let (listing, rates) = (self.listing()?, self.embedded()?);
        let atoms =
            ltl.atoms().into_iter().map(|id| Ok(listing.positions(&self.set(id, tolerance)?)));
        let atoms = atoms.collect::<Checked<Vec<_>>>()?;
        Ok(work(Labelled::new(&rates, ltl, &atoms, &self.chain.monitor)?)?)
    }

    /// The states with a path that meets a formula, or with such paths of `positive` probability.
    pub fn admitting(
        &mut self,
        ltl: &Ltl,
        positive: bool,
        tolerance: Tolerance,
    ) -> Checked<StateSet> {
        let listing = self.listing()?;
        let all = Vec::from_iter(0..listing.count());
        let admits = self.labelled(ltl, tolerance, |chain| {
            if positive { chain.possible(&all) } else { chain.exists(&all) }
        })?;
        Ok(listing.set(|i| admits[i]))
    }

    /// The product with the automaton of an operator, whose first states are those of the start. Its
    /// set is the one to stay in for a probability, and the one to reach for a reward.
    pub fn product(
        &mut self,
        operator: &Operator,
        start: &StateSet,
        initial: &StateFunction,
        tolerance: Tolerance,
    ) -> Checked<Problem> {
        let (Operator::Satisfies(ltl) | Operator::RewardUntilSatisfied(_, ltl)) = operator else {
            unreachable!("only these have an automaton")
        };
        let listing = self.listing()?;
        let starts = listing.positions(start);
        let Product { rates, origins, is_hopeful, is_done } =
            self.labelled(ltl, tolerance, |chain| chain.product(&starts))?;
        let lifted = |function: &StateFunction, count: usize| {
            let values = listing.values(function);
            let at = |(k, &origin): (usize, &usize)| if k < count { values[origin] } else { 0.0 };
            StateFunction::local(0, origins.iter().enumerate().map(at).collect::<Vec<_>>())
        };
        let reward = operator.measure().map(|id| self.function(id, tolerance)).transpose()?;
        let (states, members) = (
            StateSet::product(&[origins.len()]),
            if reward.is_some() { is_done } else { is_hopeful },
        );
        let events = (rates.nonzeros() > 0).then(|| KroneckerTerm::new(1.0, [(0, rates)]));
        Ok(Problem {
            initial: lifted(initial, starts.len()),
            measures: reward.iter().map(|reward| lifted(reward, origins.len())).collect(),
            sets: vec![Listing::new(&states, &self.chain.monitor)?.set(|k| members[k])],
            generator: Generator::new(Vec::from_iter(events), states),
            parameters: Vec::new(),
            settings: Settings::new().vectors(Vectors::Full),
        })
    }
}
