//! From the explored events to Kronecker terms.
//!
//! The remainders of an event are the nodes of a graph whose edges carry local matrices. Once
//! nodes that behave alike are merged, each path that some reachable state takes is a term. An
//! event with very many paths may stay a graph instead.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tuckov_htd::{KroneckerTerm, Sparse};
use tuckov_solvers::{EventDiagram, StateSet};

use super::Explorer;
use super::actions::{Catalog, DONE, Link, Rest};
use super::merge::{self, Entries, Product};
use super::rows::DIRECT;
use crate::compile::CompileError;
use crate::compile::error::{Cause, location, title};

/// For each immediate event, products of local functions that add up to its throughput. Each
/// function is a level, and `(local state, value)` entries that add up.
pub type Throughputs = FxHashMap<usize, Vec<(f64, Vec<(usize, Arc<[(u32, f64)]>)>)>>;

/// A level and its `(next node, matrix)` edges.
type Vertex = (u32, Rc<[(u32, u32)]>);

/// The node at which paths end, and the one without paths.
const FINISH: u32 = 0;
const DEAD: u32 = 1;

/// The most Kronecker terms beyond a few for each command. No solver could apply more.
pub const MOST_TERMS: usize = 200_000;

/// The terms that each command may have without counting against the limit.
const FREE_BRANCHES: usize = 8;

/// An event of more paths is kept as a graph, where that is asked for.
const MANY_PATHS: f64 = 16.0;

/// The most stored entries of all matrices, which then fill the memory for exploring.
const MOST_ENTRIES: usize = 60_000_000;

/// The rows of a matrix between two looks at the limits, which then cost next to nothing.
const BETWEEN_POLLS: u32 = 1024;

/// The timed events, and the throughputs of the immediate ones.
pub struct Terms {
    pub listed: Vec<KroneckerTerm>,
    pub diagram: EventDiagram,
    pub throughputs: Throughputs,
}

/// The events that stay graphs.
#[derive(Default)]
struct Kept {
    diagram: EventDiagram,
    /// The number of paths from each vertex; NaN if one has a vanishing state, as throughputs are
    /// made of terms.
    paths: Vec<f64>,
    vertices: FxHashMap<u32, usize>,
    matrices: FxHashMap<(u32, u32), Arc<Sparse>>,
}

struct Graph<'a, 'b> {
    explorer: &'a mut Explorer<'b>,
    found: &'a [Vec<u32>],
    numbers: Vec<Vec<u32>>,
    states: &'a StateSet,
    matrices: Catalog<Entries>,
    vertices: Catalog<Vertex>,
    /// For each group of clauses, its matrices by what they leave to later levels.
    groups: FxHashMap<u32, Rc<[(Rest, u32)]>>,
    known: FxHashMap<Rest, u32>,
    entries: usize,
    products: Vec<Product>,
    /// How many more branches may be taken.
    allowance: usize,
}

impl Explorer<'_> {
    /// The Kronecker terms of the timed events, of which there may be `most` beyond a few for each
    /// command. With `keeps_graphs`, those of many terms go into the diagram.
    pub fn terms(
        &mut self,
        found: &[Vec<u32>],
        states: &StateSet,
        most: usize,
        keeps_graphs: bool,
    ) -> Result<Terms, CompileError> {
        let mut vertices = Catalog::default();
        for marker in [FINISH, DEAD] {
            vertices.number((u32::MAX - marker, Rc::from([])));
        }
        let mut graph = Graph {
            numbers: self.numbers(found),
            allowance: most + FREE_BRANCHES * self.roots.len(),
            explorer: self,
            found,
            states,
            matrices: Catalog::default(),
            vertices,
            groups: FxHashMap::default(),
            known: FxHashMap::default(),
            entries: 0,
            products: Vec::new(),
        };
        let (mut worst, mut kept) = ((0, 0), Kept::default());
        for root in graph.explorer.roots.clone() {
            let before = graph.products.len();
            let mut product = Product { coefficient: root.action.0, factors: Vec::new() };
            let complete = match graph.vertex(root.action.1)? {
                Some(vertex) if keeps_graphs && kept.paths(vertex, &graph) > MANY_PATHS => {
                    let vertex = kept.copy(vertex, &graph);
                    kept.diagram.add_event(root.action.0, vertex);
                    true
                }
                Some(vertex) => graph.list(vertex, &mut product, None)?,
                None => false,
            };
            worst = worst.max((graph.products.len() - before, root.event));
            if !complete {
                let guilty = if graph.entries > MOST_ENTRIES { root.event } else { worst.1 };
                let event = &graph.explorer.network.events()[guilty];
                let message = format!(
                    "the guard, rate or updates of {} couple the components so tightly that they \
                     need more than {most} Kronecker terms or {MOST_ENTRIES} entries; put the \
                     variables that they read into fewer components",
                    title(event),
                );
                return Err(CompileError::new(message)
                    .at(location(event))
                    .because(Cause::TooManyTerms(guilty)));
            }
        }
        let throughputs = graph.throughputs()?;
        let Graph { matrices, mut products, .. } = graph;
        if let Some(level) = self.differentiated {
            products.retain(|product| product.factors.iter().any(|factor| factor.0 == level));
        }
        self.failure.take().map_or(Ok(()), Err)?;
        self.admit(0)?;
        let listed = merge::terms(products, &matrices, states.sizes(), self.monitor)?;
        Ok(Terms { listed, diagram: kept.diagram, throughputs })
    }
}

impl Kept {
    fn paths(&mut self, vertex: u32, graph: &Graph) -> f64 {
        // A vertex has a higher number than those that it leads to.
        for number in self.paths.len() as u32..=vertex {
            let onward = |&(next, matrix): &(u32, u32)| {
                let is_direct = graph.matrices.get(matrix).iter().all(|entry| entry.2 == DIRECT);
                if is_direct { self.paths[next as usize] } else { f64::NAN }
            };
            let paths: f64 = graph.vertices.get(number).1.iter().map(onward).sum();
            self.paths.push(if number == FINISH { 1.0 } else { paths });
        }
        self.paths[vertex as usize]
    }

    /// The number in the diagram of a vertex that has edges.
    fn copy(&mut self, vertex: u32, graph: &Graph) -> usize {
        if let Some(&known) = self.vertices.get(&vertex) {
            return known;
        }
        let (level, edges) = graph.vertices.get(vertex);
        let size = graph.found[*level as usize].len();
        let edge = |&(next, matrix): &(u32, u32)| {
            let entries = graph.matrices.get(matrix).iter();
            let entries = entries.map(|e| (e.0 as usize, e.1 as usize, f64::from_bits(e.3)));
            let matrix = self.matrices.entry((*level, matrix));
            let matrix = matrix.or_insert_with(|| Sparse::from_entries(size, size, entries).into());
            (Arc::clone(matrix), (next != FINISH).then(|| self.copy(next, graph)))
        };
        let edges = edges.iter().map(edge).collect();
        let number = self.diagram.add_vertex(*level as usize, edges);
        self.vertices.insert(vertex, number);
        number
    }
}

impl Graph<'_, '_> {
    /// The node of a remainder; `None` if the matrices grow too large.
    fn vertex(&mut self, rest: Rest) -> Result<Option<u32>, CompileError> {
        if rest == DONE {
            return Ok(Some(FINISH));
        }
        if let Some(&known) = self.known.get(&rest) {
            return Ok(Some(known));
        }
        let link = self.explorer.actions.link(rest);
        let mut edges: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
        for &(later, matrix) in self.group(link)?.iter() {
            let later = self.explorer.actions.join(later, link.tail);
            let next = if self.entries > MOST_ENTRIES { None } else { self.vertex(later)? };
            match next {
                None => return Ok(None),
                Some(DEAD) => {}
                Some(next) => edges.entry(next).or_default().push(matrix),
            }
        }
        let edges: Rc<[_]> =
            edges.into_iter().map(|(next, parts)| (next, self.sum(&parts))).collect();
        let vertex = match *edges {
            [] => DEAD,
            [(next, matrix)] if self.is_identity(link.level, matrix) => next,
            _ => self.vertices.number((link.level, edges)),
        };
        self.known.insert(rest, vertex);
        Ok(Some(vertex))
    }

    fn is_identity(&self, level: u32, matrix: u32) -> bool {
        let ones =
            (0..self.found[level as usize].len() as u32).map(|s| (s, s, DIRECT, 1f64.to_bits()));
        self.matrices.get(matrix).iter().copied().eq(ones)
    }

    fn sum(&mut self, parts: &[u32]) -> u32 {
        if let [only] = *parts {
            return only;
        }
        self.store(parts.iter().flat_map(|&part| self.matrices.get(part).iter().copied()).collect())
    }

    fn store(&mut self, mut entries: Vec<(u32, u32, u32, u64)>) -> u32 {
        entries.sort_unstable();
        entries.dedup_by(|entry, kept| {
            let same = (entry.0, entry.1, entry.2) == (kept.0, kept.1, kept.2);
            if same {
                kept.3 = (f64::from_bits(kept.3) + f64::from_bits(entry.3)).to_bits();
            }
            same
        });
        self.entries += entries.len();
        self.matrices.number(entries.into())
    }

    fn group(&mut self, link: Link) -> Result<Rc<[(Rest, u32)]>, CompileError> {
        if let Some(known) = self.groups.get(&link.group) {
            return Ok(known.clone());
        }
        let level = link.level as usize;
        let mut entries: BTreeMap<Rest, Vec<_>> = BTreeMap::new();
        for (from, &local) in (0..).zip(&self.found[level]) {
            if from % BETWEEN_POLLS == 0 {
                self.explorer.admit(24 * self.entries)?;
            }
            for position in self.explorer.row(link, local) {
                let step = &self.explorer.steps[position];
                let open =
                    step.open().map(|open| self.explorer.open[open].settled.values().flatten());
                for step in
                    open.is_none().then_some(step).into_iter().chain(open.into_iter().flatten())
                {
                    // A step to an unreachable local state starts in no reachable state.
                    if let Some(&to) =
                        self.numbers[level].get(step.target as usize).filter(|&&to| to != u32::MAX)
                    {
                        let entry = (from, to, step.via, step.weight.to_bits());
                        entries.entry(step.rest).or_default().push(entry);
                    }
                }
            }
        }
        let matrices: Rc<[_]> =
            entries.into_iter().map(|(rest, e)| (rest, self.store(e))).collect();
        self.groups.insert(link.group, matrices.clone());
        Ok(matrices)
    }

    /// Lists the paths from a vertex, and says whether they were few enough. From the first
    /// branch on, `reached` holds a level and those of its nodes that the path can lead to.
    fn list(
        &mut self,
        vertex: u32,
        product: &mut Product,
        mut reached: Option<(usize, Vec<u32>)>,
    ) -> Result<bool, CompileError> {
        if vertex == FINISH {
            self.products.push(product.clone());
        }
        let (level, edges) = self.vertices.get(vertex).clone();
        let level = level as usize;
        if edges.len() > 1 {
            self.explorer.monitor.check()?;
            reached =
                reached.or_else(|| Some((level, (0..self.states.width(level) as u32).collect())));
        }
        while let Some((at, nodes)) = reached.as_mut().filter(|r| r.0 < level && !edges.is_empty())
        {
            (*nodes, *at) = (self.children(*at, nodes, None), *at + 1);
        }
        let mut taken = 0;
        for &(next, matrix) in edges.iter() {
            let below =
                reached.as_ref().map(|r| (level + 1, self.children(level, &r.1, Some(matrix))));
            if below.as_ref().is_some_and(|below| below.1.is_empty()) {
                continue;
            }
            let Some(allowance) = self.allowance.checked_sub(taken) else { return Ok(false) };
            (self.allowance, taken) = (allowance, 1);
            product.factors.push((level, matrix));
            if !self.list(next, product, below)? {
                return Ok(false);
            }
            product.factors.pop();
        }
        Ok(true)
    }

    /// The nodes that some nodes lead to by the local states that a matrix leaves.
    fn children(&self, level: usize, nodes: &[u32], matrix: Option<u32>) -> Vec<u32> {
        let mut leaves = vec![matrix.is_none(); self.found[level].len()];
        for entry in matrix.iter().flat_map(|&matrix| self.matrices.get(matrix).iter()) {
            leaves[entry.0 as usize] = true;
        }
        self.states.children(level, nodes, |local| leaves[local])
    }

    /// Each step through a vanishing state counts for the immediate events that fire from it.
    fn throughputs(&mut self) -> Result<Throughputs, CompileError> {
        let (mut throughputs, mut rows) = (Throughputs::default(), FxHashMap::default());
        for product in &self.products {
            self.explorer.monitor.check()?;
            for (position, &(level, matrix)) in product.factors.iter().enumerate() {
                let mut counts: BTreeMap<usize, Vec<_>> = BTreeMap::new();
                let vanishing = self.matrices.get(matrix).iter().filter(|e| e.2 != DIRECT);
                for &(from, _, via, bits) in vanishing {
                    let fate = self.explorer.fate(level as u32, via).unwrap_or_default();
                    for &(event, count) in &fate.firings {
                        counts.entry(event).or_default().push((from, count * f64::from_bits(bits)));
                    }
                }
                for (event, counts) in counts {
                    let row_sums = |&(level, matrix): &(usize, u32)| {
                        let entries = self.matrices.get(matrix).iter();
                        let entries = entries.map(|e| (e.0, f64::from_bits(e.3)));
                        (level, Arc::clone(rows.entry(matrix).or_insert_with(|| entries.collect())))
                    };
                    let mut locals: Vec<_> = product.factors.iter().map(row_sums).collect();
                    locals[position].1 = counts.into();
                    throughputs.entry(event).or_default().push((product.coefficient, locals));
                }
            }
        }
        Ok(throughputs)
    }
}
