//! Sets and functions as lists, with an entry per state.

use std::convert::Infallible;

use super::Layout;
use crate::defaults::FULL_DOUBLES_PER_STATE;
use crate::{Monitor, StateFunction, StateSet, Status};

/// The states of a set, in the order of [`StateSet::iter`].
pub struct Listing(pub(crate) Layout);

impl Listing {
    /// Fails as at the memory limit unless full vectors of these states fit.
    pub fn new(states: &StateSet, monitor: &Monitor) -> Result<Self, Status> {
        let count = u32::try_from(states.count()).map_err(|_| Status::MemoryLimit)?;
        monitor.admit(2 * FULL_DOUBLES_PER_STATE * count as usize)?;
        Ok(Self(Layout::new(states)))
    }

    /// The number of states.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// The position of a state.
    pub fn position(&self, state: &[usize]) -> Option<usize> {
        self.0.position(state)
    }

    /// The positions of the states of a set, in order.
    pub fn positions(&self, set: &StateSet) -> Vec<usize> {
        let mut positions = Vec::new();
        self.0.for_each_shared(&Layout::new(set), |here, _| positions.push(here));
        positions.sort_unstable();
        positions
    }

    /// The value of a function in each state.
    pub fn values(&self, function: &StateFunction) -> Vec<f64> {
        self.0.values(function)
    }

    /// The states at the positions that meet a condition.
    pub fn set(&self, has: impl Fn(usize) -> bool) -> StateSet {
        let (layout, sizes) = (&self.0, self.0.states().sizes());
        let Ok(set) = StateSet::from_automaton(sizes, (0, 0), |level, &(node, start), steps| {
            let edges = layout.branches(level, node).iter();
            let kept = edges.filter(|edge| level + 1 < sizes.len() || has(start + edge.offset));
            steps.extend(kept.map(|edge| (edge.local, (edge.child, start + edge.offset))));
            Ok::<_, Infallible>(())
        });
        set
    }
}
