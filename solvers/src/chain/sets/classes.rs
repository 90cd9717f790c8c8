//! Where a chain ends up: deadlocks and closed classes.

use super::StateSet;
use crate::{Generator, Monitor, Status};

/// The states of a chain, by their fate.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClosedClasses {
    /// The states that no event leaves. Each is a closed class by itself.
    pub deadlocks: StateSet,
    /// The closed classes of two or more states.
    pub classes: Vec<StateSet>,
    /// The states that are known to be left for good.
    pub transient: StateSet,
    /// The states not yet sorted when the limit on classes was reached; empty otherwise.
    pub undecided: StateSet,
}

impl Generator {
    /// The states that no event leaves.
    pub fn deadlocks(&self, monitor: &Monitor) -> Result<StateSet, Status> {
        let anywhere = StateSet::product(self.sizes());
        Ok(self.states().difference(&self.preimage(&anywhere, monitor)?))
    }

    /// Whether every state leads to every other.
    pub fn is_irreducible(&self, monitor: &Monitor) -> Result<bool, Status> {
        let states = self.states();
        if !self.counters().is_empty() {
            return Ok(true);
        }
        let Some(state) = self.root().map(<[usize]>::to_vec).or_else(|| states.iter().next())
        else {
            return Ok(false);
        };
        let start = StateSet::singleton(self.sizes(), &state);
        Ok(self.backward(&start, states, monitor)? == *states
            && (self.root().is_some() || self.forward(&start, states, monitor)? == *states))
    }

    /// Finds the deadlocks and up to `limit` larger closed classes of a chain that no event
    /// leads out of. An irreducible chain costs one check.
    pub fn closed_classes(&self, limit: usize, monitor: &Monitor) -> Result<ClosedClasses, Status> {
        let (states, none) = (self.states(), StateSet::empty(self.sizes()));
        let mut found = ClosedClasses {
            deadlocks: none.clone(),
            classes: Vec::new(),
            transient: none.clone(),
            undecided: none,
        };
        if states.count() > 1u32.into() && self.is_irreducible(monitor)? {
            found.classes.push(states.clone());
            return Ok(found);
        }
        found.deadlocks = self.deadlocks(monitor)?;
        let mut open = states.difference(&self.backward(&found.deadlocks, states, monitor)?);
        let mut random = fastrand::Rng::with_seed(0);
        while !open.is_empty() && found.classes.len() < limit {
            let class = self.closed_class(&open, &mut random, monitor)?;
            open = open.difference(&self.backward(&class, &open, monitor)?);
            found.classes.push(class);
        }
        let sorted = found.classes.iter().chain([&found.deadlocks, &open]);
        found.transient = sorted.fold(states.clone(), |rest, set| rest.difference(set));
        found.undecided = open;
        Ok(found)
    }

    /// A closed class within a closed set. Random starts halve a long descent at each step.
    fn closed_class(
        &self,
        closed: &StateSet,
        random: &mut fastrand::Rng,
        monitor: &Monitor,
    ) -> Result<StateSet, Status> {
        let mut candidates = closed.clone();
        loop {
            let start = pick(&candidates, random);
            let ahead = self.forward(&start, &candidates, monitor)?;
            candidates = ahead.difference(&self.backward(&start, &ahead, monitor)?);
            if candidates.is_empty() {
                return Ok(ahead);
            }
        }
    }
}

/// Some state of a set that is not empty.
fn pick(set: &StateSet, random: &mut fastrand::Rng) -> StateSet {
    let mut node = 0;
    let choose = |level| {
        let edges = set.edges(level, node);
        let (local, child) = edges[random.usize(..edges.len())];
        node = child as usize;
        local as usize
    };
    StateSet::singleton(set.sizes(), &(0..set.sizes().len()).map(choose).collect::<Vec<_>>())
}
