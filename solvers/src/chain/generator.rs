//! The generator of a chain, as a sum of Kronecker products.

use std::sync::{Arc, OnceLock};

use rustc_hash::{FxHashMap, FxHashSet};
use tuckov_htd::{KroneckerTerm, Sparse};

use crate::{StateFunction, StateSet};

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
    moves: OnceLock<Vec<KroneckerTerm>>,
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
        Self { events, states, root: None, moves: OnceLock::new() }
    }

    /// Promises that every state can be reached from this one, which saves a search.
    #[doc(hidden)]
    pub fn with_root(self, state: Vec<usize>) -> Self {
        Self { root: Some(state), ..self }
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
        Ok(())
    }

    /// The number of local states of each component.
    pub fn sizes(&self) -> &[usize] {
        self.states.sizes()
    }

    /// The events.
    pub fn events(&self) -> &[KroneckerTerm] {
        &self.events
    }

    /// The states on which the chain runs.
    pub fn states(&self) -> &StateSet {
        &self.states
    }

    /// The same events on other states. Moves out of them lose their mass.
    pub fn restricted(&self, states: StateSet) -> Self {
        assert_eq!(states.sizes(), self.sizes(), "a set of another space");
        Self { events: self.events.clone(), states, root: None, moves: self.moves.clone() }
    }

    /// The events without their self-loops: terms whose sum is the off-diagonal part.
    #[doc(hidden)]
    pub fn moves(&self) -> &[KroneckerTerm] {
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
        StateFunction::sum(self.sizes(), &self.moves().iter().map(product).collect::<Vec<_>>())
    }

    /// Terms whose sum is the transposed generator on the product space, diagonal included.
    #[doc(hidden)]
    pub fn transposed_terms(&self) -> Vec<KroneckerTerm> {
        let mut known = FxHashMap::default();
        let mut diagonals: FxHashMap<Vec<u64>, Arc<Sparse>> = FxHashMap::default();
        let mut terms = Vec::new();
        for term in self.moves() {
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
