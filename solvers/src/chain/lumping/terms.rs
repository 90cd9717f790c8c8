//! Kronecker terms over classes.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tuckov_htd::{KroneckerTerm, Sparse};

use super::Kind;
use super::classes::Classes;

/// A lumped factor.
#[derive(Clone)]
enum Factor {
    /// A multiple of the identity, which may be zero.
    Scalar(f64),
    Diagonal(Arc<Sparse>),
    Moving(Arc<Sparse>),
}

/// Lumps terms, and each factor that they share only once.
pub(super) struct Lumper<'a> {
    classes: &'a [Classes],
    kind: Kind,
    known: FxHashMap<(usize, *const Sparse), Factor>,
}

impl<'a> Lumper<'a> {
    pub fn new(classes: &'a [Classes], kind: Kind) -> Self {
        Self { classes, kind, known: FxHashMap::default() }
    }

    /// The lumped terms, without those that vanish or have become self-loops.
    pub fn terms(&mut self, terms: &'a [KroneckerTerm]) -> Vec<KroneckerTerm> {
        terms.iter().filter_map(|term| self.term(term)).collect()
    }

    fn term(&mut self, term: &'a KroneckerTerm) -> Option<KroneckerTerm> {
        let (mut coefficient, mut factors, mut moves) = (term.coefficient(), Vec::new(), false);
        for (level, factor) in term.factors() {
            let lumped = self.known.entry((*level, Arc::as_ptr(factor)));
            match lumped.or_insert_with(|| lump(factor, &self.classes[*level], self.kind)) {
                Factor::Scalar(scalar) => coefficient *= *scalar,
                Factor::Diagonal(matrix) => factors.push((*level, matrix.clone())),
                Factor::Moving(matrix) => {
                    factors.push((*level, matrix.clone()));
                    moves = true;
                }
            }
        }
        (moves && coefficient != 0.0).then(|| KroneckerTerm::new(coefficient, factors))
    }
}

/// The rates from a class are those of any member in ordinary lumping, and their mean in exact.
fn lump(factor: &Arc<Sparse>, classes: &Classes, kind: Kind) -> Factor {
    let size = classes.count();
    let matrix = if classes.is_discrete() {
        factor.clone()
    } else {
        let weight = |state: usize| match kind {
            Kind::Exact => classes.share(state),
            Kind::Ordinary => f64::from(classes.leaders()[classes.of(state)] as usize == state),
        };
        let entries = factor.entries().map(|(i, j, rate)| (i, j, weight(i) * rate));
        let entries = entries.filter(|entry| entry.2 != 0.0);
        let entries = entries.map(|(i, j, rate)| (classes.of(i), classes.of(j), rate));
        Arc::new(Sparse::from_entries(size, size, entries))
    };
    let first = matrix.entries().next().map_or(0.0, |entry| entry.2);
    if !matrix.is_diagonal() {
        Factor::Moving(matrix)
    } else if matrix.nonzeros() % size == 0 && matrix.entries().all(|entry| entry.2 == first) {
        Factor::Scalar(first)
    } else {
        Factor::Diagonal(matrix)
    }
}

/// The same moves, with one term for the local events of each component, free of self-loops.
pub(super) fn tidied(terms: Vec<KroneckerTerm>) -> Vec<KroneckerTerm> {
    let (mut local, mut terms): (Vec<_>, Vec<_>) =
        terms.into_iter().partition(|term| term.factors().len() == 1);
    let level = |term: &KroneckerTerm| term.factors()[0].0;
    local.sort_by_key(level);
    let sum = |run: &[KroneckerTerm]| {
        let matrix = &run[0].factors()[0].1;
        if run.len() == 1 && matrix.entries().all(|entry| entry.0 != entry.1) {
            return run[0].clone();
        }
        let entries = run.iter().flat_map(|term| {
            let moves = term.factors()[0].1.entries().filter(|entry| entry.0 != entry.1);
            moves.map(|(i, j, rate)| (i, j, term.coefficient() * rate))
        });
        let size = matrix.rows();
        KroneckerTerm::new(1.0, [(level(&run[0]), Sparse::from_entries(size, size, entries))])
    };
    terms.splice(..0, local.chunk_by(|a, b| level(a) == level(b)).map(sum));
    terms
}
