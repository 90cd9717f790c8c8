//! Events that are sums of too many Kronecker products to list.
//!
//! A guard such as a fault tree, or a rate such as a minimum over many queues, is a graph of small
//! width with exponentially many paths. The graph itself is kept (Ciardo and Miner, "A data
//! structure for the efficient Kronecker solution of GSPNs", 1999).

mod functions;
mod paths;

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tuckov_htd::Sparse;

pub(crate) use self::functions::MoveRates;

/// Events as a graph whose edges carry local matrices. Each path from a root is a Kronecker term,
/// and none has a self-loop.
#[derive(Clone, Debug, Default)]
pub struct EventDiagram {
    /// Each comes after those that it leads to.
    pub(crate) vertices: Vec<Vertex>,
    /// The coefficient and the first vertex of each event.
    pub(crate) roots: Vec<(f64, usize)>,
    /// For each vertex, one with its paths less their self-loops, if that leaves any.
    moving: FxHashMap<usize, Option<usize>>,
}

/// A matrix, and the vertex that follows it unless the path ends.
pub type Edge = (Arc<Sparse>, Option<usize>);

#[derive(Clone, Debug)]
pub(crate) struct Vertex {
    pub component: usize,
    pub edges: Vec<Edge>,
}

impl EventDiagram {
    /// Adds a vertex whose edges lead to vertices of later components, and returns its number.
    pub fn add_vertex(&mut self, component: usize, edges: Vec<Edge>) -> usize {
        self.vertices.push(Vertex { component, edges });
        self.vertices.len() - 1
    }

    /// Adds the paths from a vertex as an event.
    pub fn add_event(&mut self, coefficient: f64, vertex: usize) {
        let moving = self.without_loops(vertex);
        self.roots.extend(moving.map(|vertex| (coefficient, vertex)));
    }

    /// Whether it has no event.
    pub fn is_empty(&self) -> bool {
        self.roots.is_empty()
    }

    /// Splits the paths by the first component that changes its state.
    fn without_loops(&mut self, vertex: usize) -> Option<usize> {
        if let Some(&known) = self.moving.get(&vertex) {
            return known;
        }
        let (Vertex { component, edges }, mut kept) = (self.vertices[vertex].clone(), Vec::new());
        for (matrix, next) in edges {
            let part = |diagonal: bool| {
                let entries = || matrix.entries().filter(|entry| (entry.0 == entry.1) == diagonal);
                match entries().count() {
                    0 => None,
                    all if all == matrix.nonzeros() => Some(matrix.clone()),
                    _ => Some(Sparse::from_entries(matrix.rows(), matrix.rows(), entries()).into()),
                }
            };
            kept.extend(part(false).map(|moves| (moves, next)));
            if let Some(stays) = part(true) {
                let onward = next.and_then(|next| self.without_loops(next));
                kept.extend(onward.map(|onward| (stays, Some(onward))));
            }
        }
        let moving = (!kept.is_empty()).then(|| self.add_vertex(component, kept));
        self.moving.insert(vertex, moving);
        moving
    }

    /// The least or the largest product of entries along a path of each event, as `pick` chooses.
    pub(crate) fn extremes(&self, pick: fn(f64, f64) -> f64) -> impl Iterator<Item = f64> {
        let mut below: Vec<f64> = Vec::new();
        for Vertex { edges, .. } in &self.vertices {
            let rates = edges.iter().flat_map(|(matrix, next)| {
                let later = next.map_or(1.0, |next| below[next]);
                matrix.entries().map(move |entry| entry.2 * later)
            });
            below.push(rates.reduce(pick).unwrap_or(0.0));
        }
        self.roots.iter().map(move |&(coefficient, vertex)| coefficient * below[vertex])
    }
}
