//! The values of a state function, in a form far smaller than a full vector.

use std::ops::Range;

use rustc_hash::FxHashMap;
use tuckov_htd::dense::axpy;

use super::layout::{Folded, Layout, Prefix};
use crate::{FunctionEdge, StateFunction};

/// A function on a layout: in each block, a short sum of vectors that blocks share.
pub(crate) struct Table {
    /// Where each block's terms begin.
    starts: Vec<usize>,
    /// The position of a shared vector, and its weight.
    terms: Vec<(u32, f64)>,
    shared: Vec<Vec<f64>>,
    above_only: bool,
    below_only: bool,
}

/// Paths through the set, each with the weights that it brings to the function's nodes.
#[derive(Default)]
struct Paths {
    ends: Vec<(Prefix, Range<usize>)>,
    weights: Vec<(usize, f64)>,
}

/// The edges of each layer of the span, by the node that they leave.
struct Walker<'a> {
    layout: &'a Layout,
    span: Range<usize>,
    edges: Vec<Vec<Vec<&'a FunctionEdge>>>,
}

impl<'a> Walker<'a> {
    fn new(layout: &'a Layout, function: &'a StateFunction) -> Self {
        let by_node = |level| {
            let mut nodes = Vec::new();
            for edge in function.layer(level) {
                nodes.resize(nodes.len().max(edge.from + 1), Vec::new());
                nodes[edge.from].push(edge);
            }
            nodes
        };
        Self { layout, span: function.span(), edges: function.span().map(by_node).collect() }
    }

    /// The paths through `levels` from a node of the set and one of the function, in order,
    /// without those whose weights are all zero.
    fn walk(&self, levels: Range<usize>, node: u32, from: usize) -> Paths {
        let ends = vec![(Prefix { start: 0, node }, 0..1)];
        levels.fold(Paths { ends, weights: vec![(from, 1.0)] }, |paths, level| {
            self.advance(level, paths)
        })
    }

    fn advance(&self, level: usize, paths: Paths) -> Paths {
        let layer = self.span.contains(&level).then(|| &self.edges[level - self.span.start]);
        let mut next = Paths::default();
        for (prefix, range) in &paths.ends {
            for branch in self.layout.branches(level, prefix.node) {
                let end = Prefix { start: prefix.start + branch.offset, node: branch.child };
                let Some(layer) = layer else {
                    next.ends.push((end, range.clone()));
                    continue;
                };
                let first = next.weights.len();
                for &(from, weight) in &paths.weights[range.clone()] {
                    for edge in layer.get(from).into_iter().flatten() {
                        let weight = weight * edge.weights[branch.local as usize];
                        if weight == 0.0 {
                            continue;
                        }
                        match next.weights[first..].iter_mut().find(|known| known.0 == edge.to) {
                            Some(known) => known.1 += weight,
                            None => next.weights.push((edge.to, weight)),
                        }
                    }
                }
                if next.weights.len() > first {
                    next.ends.push((end, first..next.weights.len()));
                }
            }
        }
        if layer.is_none() {
            next.weights = paths.weights;
        }
        next
    }

    /// The values below a node at the cut, for the paths that cross it at a node of the function.
    fn below(&self, node: u32, from: usize) -> Vec<f64> {
        let cut = self.layout.cut();
        let mut values = vec![0.0; self.layout.counts(cut)[node as usize]];
        let paths = self.walk(cut..self.layout.levels(), node, from);
        for (end, range) in paths.ends {
            let finished = paths.weights[range].iter().find(|weight| weight.0 == 0);
            values[end.start] = finished.map_or(0.0, |weight| weight.1);
        }
        values
    }
}

impl Table {
    pub(crate) fn new(layout: &Layout, function: &StateFunction) -> Self {
        let (walker, span) = (Walker::new(layout, function), function.span());
        let mut table = Self {
            starts: vec![0],
            terms: Vec::new(),
            shared: Vec::new(),
            above_only: span.end <= layout.cut(),
            below_only: span.start >= layout.cut(),
        };
        if layout.len() == 0 {
            return table;
        }
        let above = walker.walk(0..layout.cut(), 0, 0);
        let mut ends = above.ends.iter().peekable();
        let mut known = FxHashMap::default();
        for block in layout.blocks() {
            if let Some((_, range)) = ends.next_if(|end| end.0.start == block.start) {
                for &(from, weight) in &above.weights[range.clone()] {
                    let vector = *known.entry((block.node, from)).or_insert_with(|| {
                        let values = walker.below(block.node, from);
                        values.iter().any(|&value| value != 0.0).then(|| {
                            table.shared.push(values);
                            table.shared.len() as u32 - 1
                        })
                    });
                    table.terms.extend(vector.map(|vector| (vector, weight)));
                }
            }
            table.starts.push(table.terms.len());
        }
        table
    }

    fn terms(&self, block: usize) -> &[(u32, f64)] {
        &self.terms[self.starts[block]..self.starts[block + 1]]
    }

    fn add_block(&self, block: usize, factor: f64, values: &mut [f64]) {
        for &(vector, weight) in self.terms(block) {
            axpy(factor * weight, &self.shared[vector as usize], values);
        }
    }

    /// Adds a multiple of the function to a full vector.
    pub(crate) fn add_to(&self, layout: &Layout, factor: f64, values: &mut [f64]) {
        for (number, block) in layout.blocks().iter().enumerate() {
            self.add_block(number, factor, &mut values[layout.range(block)]);
        }
    }

    /// A bound on the function's magnitude.
    pub(crate) fn bound(&self) -> f64 {
        let largest: Vec<_> = self.shared.iter().map(|v| tuckov_htd::dense::max_abs(v)).collect();
        let term = |&(vector, weight): &(u32, f64)| weight.abs() * largest[vector as usize];
        let block = |block| self.terms(block).iter().map(term).sum::<f64>();
        (0..self.starts.len() - 1).map(block).fold(0.0, f64::max)
    }

    /// The sum over the states of the vector times `map` of the function, where `map(0) = 0`.
    pub(crate) fn sum(&self, vector: &Folded, map: impl Fn(f64) -> f64) -> f64 {
        let layout = vector.layout;
        let mut seen = vec![false; vector.by_node.len()];
        let (mut total, mut values) = (0.0, Vec::new());
        for (number, block) in layout.blocks().iter().enumerate() {
            let node = block.node as usize;
            let weights = if self.terms(number).is_empty() {
                continue;
            } else if self.above_only {
                &vector.by_block[number..=number]
            } else if !self.below_only {
                &vector.values[layout.range(block)]
            } else if !std::mem::replace(&mut seen[node], true) {
                &vector.by_node[node]
            } else {
                continue;
            };
            values.clear();
            values.resize(weights.len(), 0.0);
            for &(shared, weight) in self.terms(number) {
                axpy(weight, &self.shared[shared as usize][..weights.len()], &mut values);
            }
            total += values.iter().zip(weights).map(|(&f, weight)| map(f) * weight).sum::<f64>();
        }
        total
    }
}

impl Layout {
    /// The values of a function, as a full vector.
    pub(crate) fn values(&self, function: &StateFunction) -> Vec<f64> {
        let mut values = tuckov_htd::dense::long_zeros(self.len());
        Table::new(self, function).add_to(self, 1.0, &mut values);
        values
    }
}
