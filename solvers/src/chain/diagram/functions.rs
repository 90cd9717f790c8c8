//! A diagram as a function of each component's move, and what the algebra of functions makes of it.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tuckov_htd::{DimensionTree, Error, Sparse, TreeOperator};

use super::EventDiagram;
use crate::{FunctionEdge, StateFunction};

/// The rate of all events, as a function whose local states are local moves.
#[derive(Clone, Debug)]
pub(crate) struct MoveRates {
    sizes: Vec<usize>,
    /// For each component, the sorted `(from, to)` pairs. They include staying in each state.
    moves: Vec<Vec<(usize, usize)>>,
    rates: StateFunction,
}

impl MoveRates {
    pub fn new(diagram: &EventDiagram, sizes: &[usize]) -> Self {
        let stays = |&size: &usize| FxHashSet::from_iter((0..size).map(|state| (state, state)));
        let mut pairs: Vec<_> = sizes.iter().map(stays).collect();
        for vertex in &diagram.vertices {
            let entries = vertex.edges.iter().flat_map(|edge| edge.0.entries());
            pairs[vertex.component].extend(entries.map(|entry| (entry.0, entry.1)));
        }
        let mut moves: Vec<Vec<_>> = pairs.into_iter().map(Vec::from_iter).collect();
        moves.iter_mut().for_each(|moves| moves.sort_unstable());

        // A coefficient waits for the first change, so that events share what they test before it.
        let mut nodes = Vec::from_iter(diagram.roots.iter().map(|it| (Some(it.1), it.0.to_bits())));
        let mut layers = Vec::new();
        for (component, moves) in moves.iter().enumerate() {
            let stay = [(Arc::new(Sparse::identity(sizes[component])), None)];
            let (mut numbers, mut known) = (FxHashMap::default(), FxHashMap::default());
            let (mut next, mut layer) = (Vec::new(), Vec::new());
            for (from, &(vertex, bits)) in nodes.iter().enumerate() {
                let here =
                    vertex.map(|it| &diagram.vertices[it]).filter(|it| it.component == component);
                for (matrix, onward) in here.map_or(&stay[..], |here| &here.edges) {
                    let one = 1f64.to_bits();
                    let (now, later) = if matrix.is_diagonal() { (one, bits) } else { (bits, one) };
                    let node = (if here.is_some() { *onward } else { vertex }, later);
                    let to = *numbers.entry(node).or_insert_with(|| {
                        next.push(node);
                        next.len() - 1
                    });
                    let weights = known
                        .entry((Arc::as_ptr(matrix), now))
                        .or_insert_with(|| weights(matrix, f64::from_bits(now), moves));
                    let from = if component == 0 { 0 } else { from };
                    layer.push(FunctionEdge { from, to, weights: Arc::clone(weights) });
                }
            }
            layers.push(layer);
            nodes = next;
        }
        let rates = StateFunction::from_layers(0, layers).simplified();
        Self { sizes: sizes.to_vec(), moves, rates }
    }

    fn counts(&self) -> Vec<usize> {
        self.moves.iter().map(Vec::len).collect()
    }

    /// The rate at which each state is left.
    pub fn exits(&self) -> StateFunction {
        self.summed(&self.rates).simplified()
    }

    /// The sum over the moves from each state of their rate times the target's value.
    pub fn rate_into(&self, target: &StateFunction) -> StateFunction {
        let target = self.lifted(target, |(_, to)| Some(to));
        self.summed(&self.rates.product(&target, &self.counts())).simplified()
    }

    /// The negated transpose of the events' generator, diagonal included.
    pub fn operator(&self, tree: &Arc<DimensionTree>) -> Result<TreeOperator, Error> {
        let exits = self.lifted(&self.summed(&self.rates), |(i, j)| (i == j).then_some(i));
        let counts = self.counts();
        let entries = StateFunction::sum(&counts, &[exits, self.rates.clone().scaled(-1.0)]);
        let listed = entries.to_operator(tree, &counts)?;
        let matrices = |mode: usize| {
            let (moves, size) = (&self.moves[mode], self.sizes[mode]);
            let matrix = |diagonal: &Sparse| {
                let entries = diagonal.entries().map(|(k, _, rate)| (moves[k].1, moves[k].0, rate));
                Sparse::from_entries(size, size, entries)
            };
            listed.matrices(tree.leaf(mode)).iter().map(matrix).collect()
        };
        let couplings = |node| (listed.rank(node), listed.couplings(node).to_vec());
        Ok(TreeOperator::from_nodes(Arc::clone(tree), matrices, couplings))
    }

    /// A function of the moves, summed over those from each state.
    fn summed(&self, function: &StateFunction) -> StateFunction {
        function.with_weights(|component, weights| {
            let mut sums = vec![0.0; self.sizes[component]];
            self.moves[component].iter().zip(weights).for_each(|(it, rate)| sums[it.0] += rate);
            sums
        })
    }

    /// A function of the states, at the state that `pick` takes from each move; else zero.
    fn lifted(
        &self,
        function: &StateFunction,
        pick: fn((usize, usize)) -> Option<usize>,
    ) -> StateFunction {
        function.with_weights(|component, weights| {
            self.moves[component].iter().map(|&it| pick(it).map_or(0.0, |s| weights[s])).collect()
        })
    }
}

/// A multiple of a matrix's entry for each move.
fn weights(matrix: &Sparse, factor: f64, moves: &[(usize, usize)]) -> Arc<[f64]> {
    let mut weights = vec![0.0; moves.len()];
    for (from, to, rate) in matrix.entries() {
        weights[moves.partition_point(|&known| known < (from, to))] = factor * rate;
    }
    weights.into()
}
