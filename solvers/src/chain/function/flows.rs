//! The rates at which a chain moves into other states, as functions.

use std::sync::Arc;

use tuckov_htd::KroneckerTerm;

use super::{FunctionEdge, StateFunction};
use crate::{Generator, Monitor, Status};

impl Generator {
    /// In each of the chain's states, the sum over its moves of the rate times the target's value
    /// where they lead. Elsewhere it is zero.
    pub(crate) fn rate_into(&self, target: &StateFunction) -> StateFunction {
        let (sizes, inside) = (self.sizes(), self.states().indicator());
        // Within the set most moves never meet the target, and leave nothing to add up.
        let rate = |term| applied(term, target, sizes).product(&inside, sizes);
        let mut rates: Vec<_> = self.listed_moves().iter().map(rate).collect();
        rates.extend(self.move_rates().map(|it| it.rate_into(target).product(&inside, sizes)));
        StateFunction::sum(sizes, &rates)
    }

    /// The rate at which moves lead out of the chain's states, without a subtraction.
    pub(crate) fn loss_rate(&self, monitor: &Monitor) -> Result<StateFunction, Status> {
        let outside = self.image(self.states(), monitor)?.difference(self.states());
        Ok(self.rate_into(&outside.indicator()))
    }
}

/// The sum, over the states that a term leads to, of its rate times a function.
fn applied(term: &KroneckerTerm, function: &StateFunction, sizes: &[usize]) -> StateFunction {
    let layer = |(component, &size): (usize, &usize)| {
        let mut edges = if function.span().contains(&component) {
            function.layer(component).to_vec()
        } else {
            vec![FunctionEdge { from: 0, to: 0, weights: vec![1.0; size].into() }]
        };
        if let Some(factor) = term.factor(component) {
            for edge in &mut edges {
                let mut weights = vec![0.0; size];
                factor
                    .entries()
                    .for_each(|(from, to, rate)| weights[from] += rate * edge.weights[to]);
                edge.weights = Arc::from(weights);
            }
        }
        edges
    };
    let layers = sizes.iter().enumerate().map(layer).collect();
    StateFunction::from_layers(0, layers).scaled(term.coefficient())
}
