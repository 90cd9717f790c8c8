//! Where the events of a generator lead: images and closures of sets.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tuckov_htd::Sparse;

use super::StateSet;
use super::forest::{Forest, Node};
use super::saturation::{Relation, Rest, Saturation, Stopped, with_stack};
use crate::{Generator, Monitor, Status};

/// The link that ends every chain of factors.
const LAST: Rest = 0;

/// A level, and its factors with the links that follow them.
type Link = (usize, Vec<(Arc<Sparse>, Rest)>);

/// Kronecker terms as chains of factors, which share their tails. Those of a diagram branch.
struct Chains<'a> {
    links: Vec<Link>,
    events: Vec<Vec<Rest>>,
    monitor: &'a Monitor,
    status: Status,
}

impl<'a> Chains<'a> {
    fn new(generator: &Generator, backward: bool, monitor: &'a Monitor) -> Self {
        let mut links: Vec<Link> = vec![(usize::MAX, Vec::new())];
        let mut events = vec![Vec::new(); generator.sizes().len()];
        let (mut known, mut matrices) = (FxHashMap::default(), FxHashMap::default());
        let mut oriented = |factor: &Arc<Sparse>| {
            let matrix = matrices.entry(Arc::as_ptr(factor)).or_insert_with(|| {
                if backward { Arc::new(factor.transposed()) } else { factor.clone() }
            });
            Arc::clone(matrix)
        };
        if let Some(diagram) = generator.diagram() {
            let link = |vertex: Option<usize>| vertex.map_or(LAST, |vertex| vertex as Rest + 1);
            links.extend(diagram.vertices.iter().map(|vertex| {
                (
                    vertex.component,
                    vertex.edges.iter().map(|e| (oriented(&e.0), link(e.1))).collect(),
                )
            }));
            for &(_, root) in diagram.roots.iter().filter(|root| root.0 != 0.0) {
                events[diagram.vertices[root].component].push((usize::MAX, link(Some(root))));
            }
        }
        for term in generator.listed_moves().iter().filter(|term| term.coefficient() != 0.0) {
            let head = term.factors().iter().rev().fold(LAST, |next, (level, factor)| {
                *known.entry((*level, Arc::as_ptr(factor), next)).or_insert_with(|| {
                    links.push((*level, vec![(oriented(factor), next)]));
                    links.len() as Rest - 1
                })
            });
            if let (Some(first), Some(last)) = (term.factors().first(), term.factors().last()) {
                events[first.0].push((last.0, head));
            }
        }
        let sorted = |mut events: Vec<(usize, Rest)>| {
            events.sort_unstable();
            events.dedup();
            events.into_iter().map(|event| event.1).collect()
        };
        let events = events.into_iter().map(sorted).collect();
        Self { links, events, monitor, status: Status::Interrupted }
    }
}

impl Relation for Chains<'_> {
    fn events(&self, level: usize) -> Vec<Rest> {
        self.events[level].clone()
    }

    fn level(&self, rest: Rest) -> usize {
        self.links[rest as usize].0
    }

    fn steps(
        &mut self,
        rest: Rest,
        (local, _): (u32, Node),
        _: &Forest,
        steps: &mut Vec<(u32, Rest)>,
    ) -> Result<(), Stopped> {
        for (matrix, next) in &self.links[rest as usize].1 {
            steps.extend(matrix.row(local as usize).0.iter().map(|&target| (target, *next)));
        }
        Ok(())
    }

    fn poll(&mut self, bytes: usize) -> Result<(), Stopped> {
        let admitted = self.monitor.check().and(self.monitor.admit(bytes / size_of::<f64>()));
        admitted.map_err(|status| {
            self.status = status;
            Stopped
        })
    }
}

type Search = fn(Saturation<'_>, Node, Node) -> Result<Node, Stopped>;
const IMAGE: Search = |saturation, start, within| saturation.image(start, within);
const CLOSURE: Search = |saturation, start, within| saturation.closure(start, within);

/// Self-loops count as no move. Each search fails only at the monitor's limits.
impl Generator {
    /// The states of the product space that one event leads to from `from`.
    pub fn image(&self, from: &StateSet, monitor: &Monitor) -> Result<StateSet, Status> {
        self.search(IMAGE, false, from, &StateSet::product(self.sizes()), monitor)
    }

    /// The chain's states from which one event leads into `to`.
    pub fn preimage(&self, to: &StateSet, monitor: &Monitor) -> Result<StateSet, Status> {
        self.search(IMAGE, true, to, self.states(), monitor)
    }

    /// The states on paths that start in `from` and lie wholly in `within`.
    pub fn forward(
        &self,
        from: &StateSet,
        within: &StateSet,
        monitor: &Monitor,
    ) -> Result<StateSet, Status> {
        self.search(CLOSURE, false, from, within, monitor)
    }

    /// The states on paths that end in `to` and lie wholly in `within`.
    pub fn backward(
        &self,
        to: &StateSet,
        within: &StateSet,
        monitor: &Monitor,
    ) -> Result<StateSet, Status> {
        self.search(CLOSURE, true, to, within, monitor)
    }

    fn search(
        &self,
        search: Search,
        backward: bool,
        start: &StateSet,
        within: &StateSet,
        monitor: &Monitor,
    ) -> Result<StateSet, Status> {
        assert!(start.sizes() == self.sizes() && within.sizes() == self.sizes(), "another space");
        monitor.check()?;
        let levels = self.sizes().len();
        with_stack(levels, || {
            let mut forest = Forest::default();
            let (start, within) = (forest.import(start), forest.import(within));
            let mut chains = Chains::new(self, backward, monitor);
            match search(Saturation::new(&mut forest, &mut chains, levels), start, within) {
                Ok(root) => forest.export(root, self.sizes(), |_, local| local, monitor),
                Err(Stopped) => Err(chains.status),
            }
        })?
    }
}
