//! A store of shared nodes of multi-valued decision diagrams (MDDs), in which sets are built.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::StateSet;
use crate::{Monitor, Status};

/// A node of a [`Forest`]. Equal sets have equal nodes.
pub type Node = u32;

/// The empty set, on any level.
pub const EMPTY: Node = 0;

/// What the edges of the last level lead to.
pub const END: Node = 1;

/// Nodes with `(local state, child)` edges. None is freed before the forest is.
pub struct Forest {
    edges: Vec<(u32, Node)>,
    starts: Vec<usize>,
    /// The latest node with each hash, and for each node the one before it with the same hash.
    latest: FxHashMap<u64, Node>,
    earlier: Vec<Node>,
    unions: FxHashMap<(Node, Node), Node>,
    scratch: Vec<(u32, Node)>,
}

impl Default for Forest {
    fn default() -> Self {
        Self {
            edges: Vec::new(),
            starts: vec![0; 3],
            latest: FxHashMap::default(),
            earlier: vec![EMPTY; 2],
            unions: FxHashMap::default(),
            scratch: Vec::new(),
        }
    }
}

impl Forest {
    /// The edges of a node, by increasing local state.
    pub fn edges(&self, node: Node) -> &[(u32, Node)] {
        &self.edges[self.starts[node as usize]..self.starts[node as usize + 1]]
    }

    /// The child of a node for a local state.
    pub fn child(&self, node: Node, local: u32) -> Node {
        let edges = self.edges(node);
        match edges.get(local as usize) {
            Some(&(found, child)) if found == local => child,
            _ => edges.binary_search_by_key(&local, |edge| edge.0).map_or(EMPTY, |i| edges[i].1),
        }
    }

    /// The node with these edges, which are sorted and lead to no empty set.
    pub fn node(&mut self, edges: &[(u32, Node)]) -> Node {
        if edges.is_empty() {
            return EMPTY;
        }
        let hash = FxBuildHasher.hash_one(edges);
        let latest = self.latest.get(&hash).copied().unwrap_or(EMPTY);
        let mut candidate = latest;
        while candidate != EMPTY {
            if self.edges(candidate) == edges {
                return candidate;
            }
            candidate = self.earlier[candidate as usize];
        }
        let node = self.earlier.len() as Node;
        self.edges.extend_from_slice(edges);
        self.starts.push(self.edges.len());
        self.earlier.push(latest);
        self.latest.insert(hash, node);
        node
    }

    /// The union of two nodes of one level.
    pub fn union(&mut self, a: Node, b: Node) -> Node {
        let (a, b) = (a.min(b), a.max(b));
        if a == EMPTY || a == b {
            return b;
        }
        if let Some(&known) = self.unions.get(&(a, b)) {
            return known;
        }
        let mut left = self.starts[a as usize]..self.starts[a as usize + 1];
        let mut right = self.starts[b as usize]..self.starts[b as usize + 1];
        let base = self.scratch.len();
        while !left.is_empty() && !right.is_empty() {
            let (x, y) = (self.edges[left.start], self.edges[right.start]);
            left.start += usize::from(x.0 <= y.0);
            right.start += usize::from(y.0 <= x.0);
            let edge = if x.0 == y.0 && x != y { (x.0, self.union(x.1, y.1)) } else { x.min(y) };
            self.scratch.push(edge);
        }
        self.scratch.extend_from_slice(&self.edges[left]);
        self.scratch.extend_from_slice(&self.edges[right]);
        let mut scratch = std::mem::take(&mut self.scratch);
        let result = self.node(&scratch[base..]);
        scratch.truncate(base);
        self.scratch = scratch;
        self.unions.insert((a, b), result);
        result
    }

    /// Adds the nodes of a set, and returns its root.
    pub fn import(&mut self, set: &StateSet) -> Node {
        let roots = (0..set.sizes().len()).rev().fold(vec![END], |below, level| {
            let node = |node| {
                let edges = set.edges(level, node).iter().map(|e| (e.0, below[e.1 as usize]));
                self.node(&edges.collect::<Vec<_>>())
            };
            (0..set.width(level)).map(node).collect()
        });
        roots.first().copied().unwrap_or(EMPTY)
    }

    /// The set below a root, with each local state renumbered by `number(level, local)`.
    pub fn export(
        &self,
        root: Node,
        sizes: &[usize],
        number: impl Fn(usize, u32) -> u32,
        monitor: &Monitor,
    ) -> Result<StateSet, Status> {
        StateSet::from_automaton(sizes, root, |level, &node, steps| {
            steps.extend(self.edges(node).iter().map(|edge| (number(level, edge.0), edge.1)));
            monitor.check()
        })
    }

    pub(super) fn edge_count(&self) -> usize {
        self.edges.len()
    }

    /// About the bytes that it holds.
    pub fn bytes(&self) -> usize {
        let tables = 17 * self.latest.capacity() + 13 * self.unions.capacity();
        8 * self.edges.len() + 12 * self.starts.len() + tables
    }
}
