//! The generator of a chain, as a sum of Kronecker products.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rustc_hash::{FxHashMap, FxHashSet};
use tuckov_htd::{DimensionTree, Error, KroneckerTerm, Sparse, TreeOperator};

use super::diagram::{EventDiagram, MoveRates};
use crate::{StateFunction, StateSet};

/// The most edges of a diagram that are followed to list its terms, which takes about a second.
const MOST_EDGES: usize = 1_000_000;

/// The generator of a continuous-time Markov chain on a set of states.
///
/// Each event is a Kronecker product of square, non-negative matrices whose entry `(s, t)`
/// multiplies the rate from local state `s` to `t`. The diagonal is implied by the row sums, so
/// self-loops have no effect. Where events lead out of [`states`](Self::states), the mass is lost:
/// that is the nonsingular part of a generator which times to absorption need.
#[derive(Clone, Debug)]
pub struct Generator {
    events: Vec<KroneckerTerm>,
    states: StateSet,
    root: Option<Vec<usize>>,
    counters: Vec<Range<usize>>,
    moves: OnceLock<Vec<KroneckerTerm>>,
    /// Further events, and their rates once those are needed.
    diagram: Option<Arc<(EventDiagram, OnceLock<MoveRates>)>>,
    /// The same chain with the diagram's paths as terms, if they are few enough.
    expanded: OnceLock<Option<Arc<Generator>>>,
}

/// Why terms make no generator.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidGenerator {
    /// The set of states is empty.
    #[error("the chain has no state")]
    NoState,
    /// A factor does not fit its component.
    #[error("event {event} has a factor that does not fit component {component}")]
    Shape {
        /// The position of the event.
        event: usize,
        /// The mode of the factor.
        component: usize,
    },
    /// A coefficient or an entry is negative or not finite.
    #[error("event {event} has a rate that is negative or not finite")]
    Rate {
        /// The position of the event.
        event: usize,
    },
}

impl Generator {
    /// The generator with these events, on these states.
    pub fn new(events: Vec<KroneckerTerm>, states: StateSet) -> Self {
        let (moves, expanded) = Default::default();
        Self { events, states, root: None, counters: Vec::new(), moves, diagram: None, expanded }
    }

    /// Adds the events of a diagram. Only the sweep and the searches of sets work on it as it is.
    /// Whatever needs all [`events`](Self::events) must ask [`can_list`](Self::can_list) first.
    #[doc(hidden)]
    pub fn with_diagram(self, diagram: EventDiagram) -> Self {
        let diagram = (!diagram.is_empty()).then(|| Arc::new((diagram, OnceLock::new())));
        Self { diagram, expanded: OnceLock::new(), ..self }
    }

    pub(crate) fn diagram(&self) -> Option<&EventDiagram> {
        self.diagram.as_ref().map(|diagram| &diagram.0)
    }

    pub(super) fn move_rates(&self) -> Option<&MoveRates> {
        let (diagram, rates) = self.diagram.as_deref()?;
        Some(rates.get_or_init(|| MoveRates::new(diagram, self.sizes())))
    }

    /// The number of Kronecker terms, where an event of the diagram counts as one.
    #[doc(hidden)]
    pub fn term_count(&self) -> usize {
        self.events.len() + self.diagram().map_or(0, |diagram| diagram.roots.len())
    }

    /// Whether all events can be had as Kronecker terms.
    #[doc(hidden)]
    pub fn can_list(&self) -> bool {
        self.expanded().is_some()
    }

    fn expanded(&self) -> Option<&Self> {
        let Some(diagram) = self.diagram() else { return Some(self) };
        let expand = || {
            let terms = [self.events.clone(), diagram.terms(&self.states, MOST_EDGES)?].concat();
            Some(Arc::new(Self::new(terms, self.states.clone())))
        };
        self.expanded.get_or_init(expand).as_deref()
    }

    fn listed(&self) -> &Self {
        self.expanded().expect("the caller has asked `can_list`")
    }

    /// Promises that every state can be reached from this one, which saves a search.
    #[doc(hidden)]
    pub fn with_root(self, state: Vec<usize>) -> Self {
        Self { root: Some(state), ..self }
    }

    /// Promises that the chain is irreducible, and tells which runs of components are the digits of
    /// one long counter, the highest first. A search would take a round for each of its values.
    #[doc(hidden)]
    pub fn of_counters(self, counters: Vec<Range<usize>>) -> Self {
        let root = self.states.iter().next();
        Self { root, counters, ..self }
    }

    pub(crate) fn counters(&self) -> &[Range<usize>] {
        &self.counters
    }

    /// The values of the longest counter in digits, or else 1.
    pub(crate) fn counter_length(&self) -> f64 {
        let length = |digits: &Range<usize>| self.sizes()[digits.clone()].iter().product::<usize>();
        self.counters.iter().map(length).max().unwrap_or(1) as f64
    }

    /// The least number of steps in which each component, or else the longest counter, can be crossed,
    /// if the states form a box. A change needs at least so many products to spread.
    pub(crate) fn least_side(&self) -> f64 {
        let mut bands = vec![0; self.sizes().len()];
        let mut seen = FxHashSet::default();
        let factors = self.listed_moves().iter().flat_map(KroneckerTerm::factors);
        for (component, factor) in factors.filter(|it| seen.insert((it.0, Arc::as_ptr(&it.1)))) {
            let jumps = factor.entries().map(|(from, to, _)| from.abs_diff(to));
            bands[*component] = jumps.fold(bands[*component], usize::max);
        }
        let sides =
            self.sizes().iter().zip(bands).filter(|it| it.1 > 0).map(|(size, band)| size / band);
        let is_box = self.states.is_product() && self.sizes().len() > 1;
        self.counter_length().max(sides.min().filter(|_| is_box).unwrap_or(1) as f64)
    }

    pub(crate) fn root(&self) -> Option<&[usize]> {
        self.root.as_deref()
    }

    /// Checks the shapes and the signs of the events.
    pub fn validate(&self) -> Result<(), InvalidGenerator> {
        if self.states.is_empty() || self.sizes().is_empty() {
            return Err(InvalidGenerator::NoState);
        }
        let is_rate = |value: f64| value.is_finite() && value >= 0.0;
        let mut seen = FxHashSet::default();
        for (event, term) in self.events.iter().enumerate() {
            let mut rates = is_rate(term.coefficient());
            for &(component, ref factor) in term.factors() {
                let size = self.sizes().get(component).copied();
                if size != Some(factor.rows()) || size != Some(factor.columns()) {
                    return Err(InvalidGenerator::Shape { event, component });
                }
                if seen.insert(Arc::as_ptr(factor)) {
                    rates &= factor.entries().all(|entry| is_rate(entry.2));
                }
            }
            if !rates {
                return Err(InvalidGenerator::Rate { event });
            }
        }
        let mut largest = self.diagram().into_iter().flat_map(|it| it.extremes(f64::max));
        match largest.position(|rate| !is_rate(rate)) {
            Some(root) => Err(InvalidGenerator::Rate { event: self.events.len() + root }),
            None => Ok(()),
        }
    }

    /// The number of local states of each component.
    pub fn sizes(&self) -> &[usize] {
        self.states.sizes()
    }

    /// The events.
    pub fn events(&self) -> &[KroneckerTerm] {
        &self.listed().events
    }

    /// The states on which the chain runs.
    pub fn states(&self) -> &StateSet {
        &self.states
    }

    /// The same events on other states. Moves out of them lose their mass.
    pub fn restricted(&self, states: StateSet) -> Self {
        assert_eq!(states.sizes(), self.sizes(), "a set of another space");
        let (moves, diagram) = (self.moves.clone(), self.diagram.clone());
        Self { moves, diagram, ..Self::new(self.events.clone(), states) }
    }

    /// The events without their self-loops: terms whose sum is the off-diagonal part.
    #[doc(hidden)]
    pub fn moves(&self) -> &[KroneckerTerm] {
        self.listed().listed_moves()
    }

    /// The moves, where each event of the diagram has only the term whose factors cost least.
    pub(crate) fn cheapest_moves(
        &self,
        cost: impl Fn(usize, &Sparse) -> f64,
    ) -> Cow<'_, [KroneckerTerm]> {
        match self.diagram() {
            Some(diagram) => [self.listed_moves(), &diagram.cheapest(cost)].concat().into(),
            None => self.listed_moves().into(),
        }
    }

    /// The moves that are not in the diagram.
    pub(crate) fn listed_moves(&self) -> &[KroneckerTerm] {
        self.moves.get_or_init(|| {
            let mut splits = FxHashMap::default();
            self.events.iter().flat_map(|term| without_loops(term, &mut splits)).collect()
        })
    }

    /// The rate at which each state is left.
    pub fn exit_rates(&self) -> StateFunction {
        let mut sums: FxHashMap<_, Arc<[f64]>> = FxHashMap::default();
        let product = |term: &KroneckerTerm| {
            let locals = term.factors().iter().map(|(mode, factor)| {
                let sums = sums.entry(Arc::as_ptr(factor));
                (*mode, sums.or_insert_with(|| factor.row_sums().into()).clone())
            });
            StateFunction::product_of(self.sizes(), locals).scaled(term.coefficient())
        };
        let mut rates: Vec<_> = self.listed_moves().iter().map(product).collect();
        rates.extend(self.move_rates().map(MoveRates::exits));
        StateFunction::sum(self.sizes(), &rates)
    }

    /// For each term, the least or the largest product of its entries, as `pick` chooses.
    pub(crate) fn extreme_rates(&self, pick: fn(f64, f64) -> f64) -> impl Iterator<Item = f64> {
        let extreme = move |term: &KroneckerTerm| {
            let factors = term.factors().iter();
            let factors = factors.map(|(_, factor)| factor.entries().map(|e| e.2).reduce(pick));
            term.coefficient() * factors.map(|value| value.unwrap_or(0.0)).product::<f64>()
        };
        let others = self.diagram().into_iter().flat_map(move |diagram| diagram.extremes(pick));
        self.listed_moves().iter().map(extreme).chain(others)
    }

    /// `shift I - Q'` on the product space, on a tree whose leaves are the components in order.
    pub(crate) fn shifted(&self, shift: f64, tree: &DimensionTree) -> Result<TreeOperator, Error> {
        let negated = |term: &KroneckerTerm| {
            KroneckerTerm::new(-term.coefficient(), term.factors().iter().cloned())
        };
        let mut terms: Vec<_> = self.listed_transposed().iter().map(negated).collect();
        if shift != 0.0 {
            terms.push(KroneckerTerm::new(shift, Vec::<(usize, Sparse)>::new()));
        }
        let listed = TreeOperator::new(tree.clone(), self.sizes(), &terms)?;
        let Some(rates) = self.move_rates() else { return Ok(listed) };
        listed.plus(&rates.operator(listed.tree())?)
    }

    /// Terms whose sum is the transposed generator on the product space, diagonal included.
    #[doc(hidden)]
    pub fn transposed_terms(&self) -> Vec<KroneckerTerm> {
        self.listed().listed_transposed()
    }

    fn listed_transposed(&self) -> Vec<KroneckerTerm> {
        let mut known = FxHashMap::default();
        let mut diagonals: FxHashMap<Vec<u64>, Arc<Sparse>> = FxHashMap::default();
        let mut terms = Vec::new();
        for term in self.listed_moves() {
            if let [(mode, factor)] = term.factors() {
                let exits = factor.row_sums().into_iter().enumerate().map(|(i, sum)| (i, i, -sum));
                let entries = factor.entries().map(|(from, to, rate)| (to, from, rate));
                let matrix =
                    Sparse::from_entries(factor.rows(), factor.rows(), entries.chain(exits));
                terms.push(KroneckerTerm::new(term.coefficient(), [(*mode, matrix)]));
                continue;
            }
            let pairs = term.factors().iter().map(|(mode, factor)| {
                let (moved, left) = known.entry(Arc::as_ptr(factor)).or_insert_with(|| {
                    let sums = factor.row_sums();
                    let shared = diagonals.entry(sums.iter().map(|sum| sum.to_bits()).collect());
                    let left = shared.or_insert_with(|| Arc::new(Sparse::diagonal(&sums))).clone();
                    let moved = if factor.is_diagonal() {
                        left.clone()
                    } else {
                        factor.transposed().into()
                    };
                    (moved, left)
                });
                ((*mode, moved.clone()), (*mode, left.clone()))
            });
            let (moved, left): (Vec<_>, Vec<_>) = pairs.unzip();
            terms.push(KroneckerTerm::new(term.coefficient(), moved));
            terms.push(KroneckerTerm::new(-term.coefficient(), left));
        }
        terms
    }
}

/// The diagonal of a factor, and the rest of it.
type Split = [Arc<Sparse>; 2];

/// Splits a term by the first component that changes its state.
fn without_loops(
    term: &KroneckerTerm,
    splits: &mut FxHashMap<*const Sparse, Split>,
) -> Vec<KroneckerTerm> {
    let split = |(_, factor): &(usize, Arc<Sparse>)| {
        let part = |diagonal: bool| {
            let entries = || factor.entries().filter(|entry| (entry.0 == entry.1) == diagonal);
            if entries().count() == factor.nonzeros() {
                return factor.clone();
            }
            Arc::new(Sparse::from_entries(factor.rows(), factor.columns(), entries()))
        };
        splits.entry(Arc::as_ptr(factor)).or_insert_with(|| [part(true), part(false)]).clone()
    };
    let parts: Vec<Split> = term.factors().iter().map(split).collect();
    if parts.iter().any(|[stays, _]| stays.nonzeros() == 0) {
        return vec![term.clone()];
    }
    let mut factors = term.factors().to_vec();
    let mut terms = Vec::new();
    for (position, [stays, moves]) in parts.into_iter().enumerate() {
        if moves.nonzeros() > 0 {
            factors[position].1 = moves;
            terms.push(KroneckerTerm::new(term.coefficient(), factors.clone()));
        }
        factors[position].1 = stays;
    }
    terms
}
