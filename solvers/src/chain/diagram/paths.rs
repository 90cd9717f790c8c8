//! The paths of a diagram: those that start in one state, and all as Kronecker terms.

use std::sync::Arc;

use tuckov_htd::{KroneckerTerm, Sparse};

use super::{Edge, EventDiagram};
use crate::StateSet;

type Factors = Vec<(usize, Arc<Sparse>)>;

impl EventDiagram {
    /// The rate at which an event leaves a state.
    pub(crate) fn rate(&self, event: usize, state: &[usize]) -> f64 {
        let (coefficient, vertex) = self.roots[event];
        coefficient * self.rate_below(Some(vertex), state)
    }

    fn rate_below(&self, vertex: Option<usize>, state: &[usize]) -> f64 {
        self.total(vertex, |component, (matrix, _)| matrix.row(state[component]).1.iter().sum())
    }

    /// The rate at which an event makes these changes, given as components and their new states.
    pub(crate) fn rate_to(&self, event: usize, state: &[usize], changes: &[(usize, usize)]) -> f64 {
        let (coefficient, root) = self.roots[event];
        let level =
            |vertex: Option<usize>| vertex.map_or(usize::MAX, |it| self.vertices[it].component);
        let entry = |component: usize, (matrix, next): &Edge| {
            let skipped = component + 1..level(*next);
            let change = changes.iter().find(|change| change.0 == component);
            let (targets, weights) = matrix.row(state[component]);
            match targets.binary_search(&(change.map_or(state[component], |it| it.1) as u32)) {
                Ok(found) if !changes.iter().any(|it| skipped.contains(&it.0)) => weights[found],
                _ => 0.0,
            }
        };
        match changes.iter().all(|change| change.0 >= level(Some(root))) {
            true => coefficient * self.total(Some(root), entry),
            false => 0.0,
        }
    }

    /// The sum, over the paths from a vertex, of the product of the weights of their edges.
    fn total(&self, vertex: Option<usize>, weight: impl Fn(usize, &Edge) -> f64) -> f64 {
        // In the order of their numbers, so that each vertex is left once.
        let mut open = vec![(vertex, 1.0)];
        while let Some((vertex, mass)) = open.pop() {
            let Some(vertex) = vertex.map(|number| &self.vertices[number]) else { return mass };
            for edge in &vertex.edges {
                let flow = mass * weight(vertex.component, edge);
                match open.binary_search_by_key(&edge.1, |known| known.0) {
                    _ if flow == 0.0 => {}
                    Ok(position) => open[position].1 += flow,
                    Err(position) => open.insert(position, (edge.1, flow)),
                }
            }
        }
        0.0
    }

    /// The factors of one path of an event that is enabled in a state, drawn by its rate.
    pub(crate) fn draw(&self, event: usize, state: &[usize], rng: &mut fastrand::Rng) -> Factors {
        let (mut next, mut factors) = (Some(self.roots[event].1), Vec::new());
        while let Some(vertex) = next.map(|number| &self.vertices[number]) {
            let row = |edge: &Edge| edge.0.row(state[vertex.component]).1.iter().sum::<f64>();
            let open: Vec<&Edge> = vertex.edges.iter().filter(|edge| row(edge) > 0.0).collect();
            let (mut chosen, mut total) = (open[0], 0.0);
            for &edge in open.iter().filter(|_| open.len() > 1) {
                let rate = row(edge) * self.rate_below(edge.1, state);
                total += rate;
                if rng.f64() * total < rate {
                    chosen = edge;
                }
            }
            factors.push((vertex.component, chosen.0.clone()));
            next = chosen.1;
        }
        factors
    }

    /// For each event, the path whose factors cost least in all, if that cost is finite.
    pub(crate) fn cheapest(&self, cost: impl Fn(usize, &Sparse) -> f64) -> Vec<KroneckerTerm> {
        let mut best: Vec<(f64, Option<&Edge>)> = Vec::new();
        for vertex in &self.vertices {
            let onward = |edge: &Edge| edge.1.map_or(0.0, |next| best[next].0);
            let costs =
                vertex.edges.iter().map(|it| (cost(vertex.component, &it.0) + onward(it), it));
            let least = costs.min_by(|a, b| a.0.total_cmp(&b.0));
            best.push(least.map_or((f64::INFINITY, None), |(cost, edge)| (cost, Some(edge))));
        }
        let term = |&(coefficient, root): &(f64, usize)| {
            let path = std::iter::successors(Some(root), |&vertex| best[vertex].1?.1);
            let factor = |at: usize| Some((self.vertices[at].component, best[at].1?.0.clone()));
            KroneckerTerm::new(coefficient, path.filter_map(factor))
        };
        self.roots.iter().filter(|root| best[root.1].0.is_finite()).map(term).collect()
    }

    /// A term for each path that starts in some state of a set, unless the search needs to follow
    /// more than `most` edges.
    pub(crate) fn terms(&self, states: &StateSet, most: usize) -> Option<Vec<KroneckerTerm>> {
        let (mut terms, mut allowance) = (Vec::new(), most);
        for &(coefficient, root) in self.roots.iter().filter(|_| !states.is_empty()) {
            // Each with the level that it has come to, and the nodes of the set there.
            let mut open = vec![(Some(root), Factors::new(), 0, vec![0])];
            while let Some((vertex, factors, level, nodes)) = open.pop() {
                let Some(vertex) = vertex.map(|number| &self.vertices[number]) else {
                    terms.push(KroneckerTerm::new(coefficient, factors));
                    continue;
                };
                let at = vertex.component;
                let nodes =
                    (level..at).fold(nodes, |nodes, h| states.children(h, &nodes, |_| true));
                for (matrix, next) in &vertex.edges {
                    allowance = allowance.checked_sub(1)?;
                    let below = states.children(at, &nodes, |it| !matrix.row(it).0.is_empty());
                    if !below.is_empty() {
                        let factors = [&factors[..], &[(at, matrix.clone())]].concat();
                        open.push((*next, factors, at + 1, below));
                    }
                }
            }
        }
        Some(terms)
    }
}
