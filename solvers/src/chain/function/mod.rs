//! Real functions of the global state: measures, rewards and start distributions.

mod algebra;
mod flows;
mod sets;

use std::sync::Arc;

/// An edge between two neighbouring layers of a [`StateFunction`].
#[derive(Clone, Debug, PartialEq)]
pub struct FunctionEdge {
    /// The node that the edge leaves.
    pub from: usize,
    /// The node that it enters.
    pub to: usize,
    /// Its weight in each local state of the layer's component.
    pub weights: Arc<[f64]>,
}

/// A function of the global state, as a layered graph with one layer per component.
///
/// Its value is the sum, over the paths from node 0 before the first layer to node 0 after the
/// last, of the product of the edges' weights. It does not depend on components outside its
/// layers. Sums of products of local functions have this form, and so have conditions such as
/// "at least k of n", which no short sum of products expresses.
#[derive(Clone, Debug, PartialEq)]
pub struct StateFunction {
    first: usize,
    layers: Vec<Vec<FunctionEdge>>,
}

impl StateFunction {
    /// The function whose layers belong to the components `first`, `first + 1` and so on.
    pub fn from_layers(first: usize, layers: Vec<Vec<FunctionEdge>>) -> Self {
        Self { first, layers }
    }

    /// A function of one component.
    pub fn local(component: usize, values: impl Into<Arc<[f64]>>) -> Self {
        let edge = FunctionEdge { from: 0, to: 0, weights: values.into() };
        Self::from_layers(component, vec![vec![edge]])
    }

    /// The components that it may depend on.
    pub fn span(&self) -> std::ops::Range<usize> {
        self.first..self.first + self.layers.len()
    }

    /// The edges of a component within the span.
    pub fn layer(&self, component: usize) -> &[FunctionEdge] {
        &self.layers[component - self.first]
    }

    /// The number of nodes before a component, within the span or at its end.
    pub fn width(&self, component: usize) -> usize {
        let position = component - self.first;
        let before = position.checked_sub(1).map_or(&[][..], |last| &self.layers[last]);
        let after = self.layers.get(position).map_or(&[][..], |layer| layer);
        let nodes = before.iter().map(|edge| edge.to).chain(after.iter().map(|edge| edge.from));
        nodes.max().unwrap_or(0) + 1
    }

    /// The same value in every state of a space with these numbers of local states.
    pub fn constant(sizes: &[usize], value: f64) -> Self {
        Self::local(0, vec![value; sizes[0]])
    }

    /// The product of functions of distinct components, each given by its values.
    pub fn product_of<V: Into<Arc<[f64]>>>(
        sizes: &[usize],
        locals: impl IntoIterator<Item = (usize, V)>,
    ) -> Self {
        let mut locals: Vec<_> = locals.into_iter().collect();
        locals.sort_by_key(|local| local.0);
        let Some(&(first, _)) = locals.first() else { return Self::constant(sizes, 1.0) };
        let mut layers = Vec::new();
        for (component, values) in locals {
            assert!(component >= first + layers.len(), "a component has two factors");
            let skipped = &sizes[first + layers.len()..component];
            layers.extend(skipped.iter().map(|&size| vec![FunctionEdge::ones(0, size)]));
            layers.push(vec![FunctionEdge { from: 0, to: 0, weights: values.into() }]);
        }
        Self { first, layers }
    }

    /// Its value in the state with these local states.
    pub fn evaluate(&self, state: &[usize]) -> f64 {
        let values = self.span().fold(vec![1.0], |before, component| {
            let mut after = vec![0.0; self.width(component + 1)];
            for edge in self.layer(component).iter().filter(|edge| edge.from < before.len()) {
                after[edge.to] += before[edge.from] * edge.weights[state[component]];
            }
            after
        });
        values[0]
    }
}

impl FunctionEdge {
    /// The edge that passes a node's value on to the node of the same number.
    fn ones(node: usize, size: usize) -> Self {
        Self { from: node, to: node, weights: vec![1.0; size].into() }
    }
}
