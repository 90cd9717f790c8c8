//! Functions made from sets, and functions on sets.

use std::collections::BTreeMap;

use super::{FunctionEdge, StateFunction};
use crate::StateSet;

impl StateSet {
    /// The function that is 1 in the set and 0 elsewhere.
    pub fn indicator(&self) -> StateFunction {
        self.weighted(|_, _, _| 1.0)
    }

    /// The uniform distribution on the set. Its weights are conditional probabilities, so none
    /// overflows or vanishes with the number of states.
    pub fn uniform(&self) -> StateFunction {
        let levels = self.sizes().len();
        let mut logs = vec![vec![0.0]; levels + 1];
        let mut shares = vec![Vec::new(); levels];
        for level in (0..levels).rev() {
            let share = |node| {
                let below =
                    || self.edges(level, node).iter().map(|e| logs[level + 1][e.1 as usize]);
                let largest = below().fold(f64::NEG_INFINITY, f64::max);
                (largest, below().map(|log| (log - largest).exp()).sum::<f64>())
            };
            shares[level] = (0..self.width(level)).map(share).collect();
            logs[level] = shares[level].iter().map(|(largest, sum)| largest + sum.ln()).collect();
        }
        self.weighted(|level, node, child| {
            let (largest, sum) = shares[level][node];
            (logs[level + 1][child] - largest).exp() / sum
        })
    }

    /// The function whose edges are the diagram's, with the weight `(level, node, child)`.
    fn weighted(&self, weight: impl Fn(usize, usize, usize) -> f64) -> StateFunction {
        let layer = |(level, &size): (usize, &usize)| {
            let mut edges = BTreeMap::new();
            for node in 0..self.width(level) {
                for &(local, child) in self.edges(level, node) {
                    let weights =
                        edges.entry((node, child as usize)).or_insert_with(|| vec![0.0; size]);
                    weights[local as usize] = weight(level, node, child as usize);
                }
            }
            let edge = |((from, to), weights): (_, Vec<f64>)| FunctionEdge {
                from,
                to,
                weights: weights.into(),
            };
            edges.into_iter().map(edge).collect()
        };
        StateFunction::from_layers(0, self.sizes().iter().enumerate().map(layer).collect())
    }
}

impl StateFunction {
    /// The function that agrees with this one in the set and is 0 elsewhere.
    pub fn restricted(&self, set: &StateSet) -> Self {
        self.product(&set.indicator(), set.sizes())
    }

    /// The sum of its values in the states of a set.
    pub fn sum_over(&self, set: &StateSet) -> f64 {
        if set.is_empty() {
            return 0.0;
        }
        // For each node of the set, the sum that has reached each node of the function.
        let mut sums = vec![vec![1.0]];
        for (level, &size) in set.sizes().iter().enumerate() {
            let layer = self.padded(level, size);
            let width = layer.iter().map(|edge| edge.to).max().unwrap_or(0) + 1;
            let nodes = if level + 1 < set.sizes().len() { set.width(level + 1) } else { 1 };
            let mut next = vec![vec![0.0; width]; nodes];
            for (node, sums) in sums.iter().enumerate() {
                for edge in layer.iter() {
                    let Some(sum) = sums.get(edge.from).filter(|&&sum| sum != 0.0) else {
                        continue;
                    };
                    for &(local, child) in set.edges(level, node) {
                        next[child as usize][edge.to] += sum * edge.weights[local as usize];
                    }
                }
            }
            sums = next;
        }
        sums[0][0]
    }
}
