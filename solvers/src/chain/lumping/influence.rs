//! The components that can affect what is observed.
//!
//! Refinement finds the others too, but only one after the other where each reads the last.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tuckov_htd::{KroneckerTerm, Sparse};

use super::alike;

/// Adds to the observed components each one that the rate of their moves depends on.
pub(super) fn closure<'a>(
    mut observed: Vec<bool>,
    terms: impl Iterator<Item = &'a KroneckerTerm>,
) -> Vec<bool> {
    let mut pending: Vec<usize> = (0..observed.len()).filter(|&level| observed[level]).collect();
    if pending.len() == observed.len() {
        return observed;
    }
    let (mut movers, mut known) = (vec![Vec::new(); observed.len()], FxHashMap::default());
    let mut readings: Vec<Vec<usize>> = Vec::new();
    for term in terms {
        let mut read = Vec::new();
        for (level, factor) in term.factors() {
            let (moves, varies) = *known
                .entry(Arc::as_ptr(factor))
                .or_insert_with(|| (!factor.is_diagonal(), !has_equal_row_sums(factor)));
            movers[*level].extend(moves.then_some(readings.len()));
            read.extend(varies.then_some(*level));
        }
        readings.push(read);
    }
    while let Some(level) = pending.pop() {
        for &term in &movers[level] {
            let read = std::mem::take(&mut readings[term]).into_iter();
            pending.extend(read.filter(|&other| !std::mem::replace(&mut observed[other], true)));
        }
    }
    observed
}

fn has_equal_row_sums(factor: &Sparse) -> bool {
    let sum = |row| factor.row(row).1.iter().sum::<f64>();
    let first = sum(0);
    (1..factor.rows()).all(|row| alike(sum(row), first))
}
