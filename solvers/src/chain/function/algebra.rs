//! Sums and products of functions.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::{FunctionEdge, StateFunction};

/// The nodes of a sum that carry what is complete, and the constant 1 for what has not begun.
const DONE: usize = 0;
const WAITING: usize = 1;

impl StateFunction {
    /// The function times a number.
    pub fn scaled(mut self, factor: f64) -> Self {
        for edge in self.layers.last_mut().expect("a function has a layer") {
            edge.weights = edge.weights.iter().map(|weight| weight * factor).collect();
        }
        self
    }

    /// A bound on the function's magnitude, unless it has no negative weight and is its own.
    pub(crate) fn magnitude(&self) -> Option<Self> {
        let mut bound = self.clone();
        for edge in bound.layers.iter_mut().flatten() {
            edge.weights = edge.weights.iter().map(|weight| weight.abs()).collect();
        }
        (bound != *self).then_some(bound)
    }

    /// The sum of functions on a space with these numbers of local states.
    pub fn sum(sizes: &[usize], terms: &[Self]) -> Self {
        let Some(first) = terms.iter().map(|term| term.first).min() else {
            return Self::constant(sizes, 0.0);
        };
        let end = terms.iter().map(|term| term.span().end).max().unwrap_or(first);
        let carry = |&size: &usize| [DONE, WAITING].map(|n| FunctionEdge::ones(n, size)).to_vec();
        let mut layers: Vec<_> = sizes[first..end].iter().map(carry).collect();
        layers[0].remove(DONE);
        let mut widths = vec![WAITING + 1; layers.len() + 1];
        for term in terms {
            let span = term.span();
            for component in span.clone() {
                let at = component - first;
                let (begins, ends) = (component == span.start, component + 1 == span.end);
                let used = |e: &&FunctionEdge| (!begins || e.from == 0) && (!ends || e.to == 0);
                layers[at].extend(term.layer(component).iter().filter(used).map(|edge| {
                    let from = if begins { WAITING } else { widths[at] + edge.from };
                    let to = if ends { DONE } else { widths[at + 1] + edge.to };
                    FunctionEdge { from, to, weights: edge.weights.clone() }
                }));
                widths[at] += if begins { 0 } else { term.width(component) };
            }
        }
        layers[0].iter_mut().for_each(|edge| edge.from = 0);
        Self { first, layers }.simplified()
    }

    /// The product of two functions on a space with these numbers of local states.
    pub fn product(&self, other: &Self, sizes: &[usize]) -> Self {
        let first = self.first.min(other.first);
        let mut nodes = vec![(0, 0)];
        let layer = |component: usize| {
            let mut numbers = FxHashMap::from_iter([((0, 0), 0)]);
            let (mut next, mut edges) = (vec![(0, 0)], Vec::new());
            let [left, right] = [self, other].map(|function| {
                let mut edges = function.padded(component, sizes[component]).into_owned();
                edges.sort_by_key(|edge| edge.from);
                edges
            });
            for (from, &(first, second)) in nodes.iter().enumerate() {
                let pairs = leaving(&left, first)
                    .iter()
                    .flat_map(|a| leaving(&right, second).iter().map(move |b| (a, b)));
                for (a, b) in pairs {
                    let weights = || a.weights.iter().zip(b.weights.iter()).map(|(x, y)| x * y);
                    if weights().any(|weight| weight != 0.0) {
                        let to = *numbers.entry((a.to, b.to)).or_insert_with_key(|&pair| {
                            next.push(pair);
                            next.len() - 1
                        });
                        edges.push(FunctionEdge { from, to, weights: weights().collect() });
                    }
                }
            }
            nodes = next;
            edges
        };
        let layers = (first..self.span().end.max(other.span().end)).map(layer).collect();
        Self { first, layers }.simplified()
    }

    /// The same graph, with the weights that `map` makes of those of each component's edges.
    pub(crate) fn with_weights(&self, map: impl Fn(usize, &[f64]) -> Vec<f64>) -> Self {
        let layer = |component| {
            let edge = |edge: &FunctionEdge| FunctionEdge {
                weights: map(component, &edge.weights).into(),
                ..*edge
            };
            self.layer(component).iter().map(edge).collect()
        };
        Self { first: self.first, layers: self.span().map(layer).collect() }
    }

    /// The edges of any component, also outside the span.
    pub(crate) fn padded(&self, component: usize, size: usize) -> Cow<'_, [FunctionEdge]> {
        match self.span().contains(&component) {
            true => self.layer(component).into(),
            false => vec![FunctionEdge::ones(0, size)].into(),
        }
    }

    /// The same function without unused nodes and parallel edges, and with nodes merged that
    /// have the same past or the same future.
    #[doc(hidden)]
    pub fn simplified(mut self) -> Self {
        for _ in 0..2 {
            self.merge_equal_futures();
            self.layers.reverse();
            for edge in self.layers.iter_mut().flatten() {
                std::mem::swap(&mut edge.from, &mut edge.to);
            }
        }
        for layer in &mut self.layers {
            *layer = add_parallel(std::mem::take(layer));
        }
        self
    }

    fn merge_equal_futures(&mut self) {
        let mut numbers = FxHashMap::from_iter([(0, 0)]);
        for (position, layer) in self.layers.iter_mut().enumerate().rev() {
            layer.retain_mut(|edge| {
                let known = numbers.get(&edge.to).map(|&to| edge.to = to).is_some();
                known && (position > 0 || edge.from == 0)
            });
            numbers.clear();
            let mut futures = FxHashMap::default();
            for edges in add_parallel(std::mem::take(layer)).chunk_by(|a, b| a.from == b.from) {
                let bits = |edge: &FunctionEdge| edge.weights.iter().map(|w| w.to_bits()).collect();
                let future: Vec<(usize, Vec<u64>)> =
                    edges.iter().map(|e| (e.to, bits(e))).collect();
                let from = futures.len();
                let number = futures.entry(future).or_insert_with(|| {
                    layer.extend(edges.iter().map(|edge| FunctionEdge { from, ..edge.clone() }));
                    from
                });
                numbers.insert(edges[0].from, *number);
            }
        }
    }
}

/// The edges from one node, of edges that are sorted by that.
fn leaving(edges: &[FunctionEdge], node: usize) -> &[FunctionEdge] {
    let before = |node: usize| edges.partition_point(|edge| edge.from < node);
    &edges[before(node)..before(node + 1)]
}

/// Sorts edges, adds up those between the same nodes, and drops those that are zero.
fn add_parallel(mut edges: Vec<FunctionEdge>) -> Vec<FunctionEdge> {
    edges.sort_by_key(|edge| (edge.from, edge.to));
    edges.dedup_by(|edge, kept| {
        let parallel = (edge.from, edge.to) == (kept.from, kept.to);
        if parallel {
            kept.weights =
                kept.weights.iter().zip(edge.weights.iter()).map(|(a, b)| a + b).collect();
        }
        parallel
    });
    edges.retain(|edge| edge.weights.iter().any(|&weight| weight != 0.0));
    edges
}
