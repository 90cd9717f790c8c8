//! A probability distribution over the states, in either form.

use tuckov_htd::Htd;

use super::{Layout, Table};
use crate::{StateFunction, StateSet};

/// A probability distribution over the states of a chain.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Distribution {
    /// One probability per state of a set.
    Full {
        /// The states. All others have probability 0.
        states: StateSet,
        /// Their probabilities, in the lexicographic order of [`StateSet::iter`].
        values: Vec<f64>,
    },
    /// A tensor over the product space, on a tree whose leaves are the components in order.
    Htd(Htd),
}

impl Distribution {
    /// The number of local states of each component.
    pub fn sizes(&self) -> Vec<usize> {
        match self {
            Self::Full { states, .. } => states.sizes().to_vec(),
            Self::Htd(vector) => vector.sizes(),
        }
    }

    /// The mean of a function.
    pub fn expectation(&self, function: &StateFunction) -> f64 {
        self.expectations(std::slice::from_ref(function))[0]
    }

    /// The means of several functions, which share most of the work.
    pub fn expectations(&self, functions: &[StateFunction]) -> Vec<f64> {
        match self {
            Self::Full { states, values } => {
                let layout = Layout::new(states);
                let folded = layout.fold(values);
                let mean = |function| Table::new(&layout, function).sum(&folded, |value| value);
                functions.iter().map(mean).collect()
            }
            Self::Htd(vector) => match crate::chain::Expectations::new(vector) {
                Ok(means) => functions.iter().map(|function| means.of(function)).collect(),
                Err(_) => vec![f64::NAN; functions.len()],
            },
        }
    }

    /// The distribution of each component.
    pub fn marginals(&self) -> Vec<Vec<f64>> {
        match self {
            Self::Full { states, values } => Layout::new(states).marginals(values),
            Self::Htd(vector) => vector.marginals(),
        }
    }

    /// The probability of one state, given as the local state of each component.
    pub fn probability(&self, state: &[usize]) -> f64 {
        match self {
            Self::Full { states, values } => {
                Layout::new(states).position(state).map_or(0.0, |position| values[position])
            }
            Self::Htd(vector) => vector.entry(state).value(),
        }
    }
}
