//! What weights may remember beyond a product: a count, or the states of neighbours.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};
use tuckov_htd::KroneckerTerm;

use super::sectors::Memory;
use crate::Generator;

/// A state counts as unusual if the likeliest one is this many times as likely.
const UNUSUAL: f64 = 3.0;
/// The count stops here. Higher ones make each pass dearer, and the weights no more stable.
const HIGHEST_COUNT: usize = 6;
/// The most combinations of the neighbours' states and a component's own, each of which is a block.
const MOST_COMBINATIONS: usize = 1024;

/// A collective variable: the number of components in a state that their marginals make unusual.
pub(super) fn collective(marginals: &[Vec<f64>]) -> Option<Memory> {
    let score = |marginal: &Vec<f64>| -> Vec<u32> {
        let top = marginal.iter().copied().fold(0.0, f64::max);
        marginal.iter().map(|&mass| u32::from(UNUSUAL * mass < top)).collect()
    };
    let scores: Vec<_> = marginals.iter().map(score).collect();
    let cap = scores.iter().filter(|scores| scores.contains(&1)).count().min(HIGHEST_COUNT) as u32;
    let steps = |(level, scores): (usize, &Vec<u32>)| {
        let sums = 0..=if level == 0 { 0 } else { cap };
        scores.iter().map(|score| sums.clone().map(|sum| cap.min(sum + score)).collect()).collect()
    };
    let marks = scores.clone();
    (cap > 1).then(|| Memory { steps: scores.iter().enumerate().map(steps).collect(), marks })
}

/// The components that an event changes.
pub(super) fn changed(term: &KroneckerTerm) -> impl Iterator<Item = usize> {
    term.factors().iter().filter(|(_, factor)| !factor.is_diagonal()).map(|(mode, _)| *mode)
}

/// All that the events of later components read of the earlier ones, unless that is too much.
/// With it, a Markov random field has product form, as in the method of transfer matrices.
pub(super) fn neighbours(generator: &Generator) -> Option<Memory> {
    if generator.diagram().is_some() {
        return None;
    }
    let sizes = generator.sizes();
    // For each component, the factors that it has in the events of later ones, and the last such.
    let mut readers = vec![FxHashMap::default(); sizes.len()];
    for term in generator.moves() {
        let Some(last) = changed(term).max() else { continue };
        for (mode, factor) in term.factors().iter().filter(|(mode, _)| *mode < last) {
            let entry = readers[*mode].entry(Arc::as_ptr(factor));
            let (reach, _) = entry.or_insert_with(|| (last, factor.row_sums()));
            *reach = last.max(*reach);
        }
    }
    let reach = |mode: usize| readers[mode].values().map(|it| it.0).max().unwrap_or(0);
    let reaches: Vec<_> = (0..sizes.len()).map(reach).collect();
    let (mut steps, mut known) = (Vec::new(), vec![Vec::new()]);
    for (level, &size) in sizes.iter().enumerate() {
        if known.len() * size > MOST_COMBINATIONS {
            return None;
        }
        let looks = |&(mode, state): &(usize, usize)| {
            let open = readers[mode].values().filter(|(reach, _)| *reach > level);
            FxBuildHasher.hash_one(Vec::from_iter(open.map(|(_, sums)| sums[state].to_bits())))
        };
        let (mut numbers, mut examples) = (FxHashMap::default(), Vec::new());
        let mut step = |earlier: &Vec<(usize, usize)>, state: usize| {
            let all = earlier.iter().copied().chain([(level, state)]);
            let read: Vec<_> = all.filter(|&(mode, _)| reaches[mode] > level).collect();
            *numbers.entry(Vec::from_iter(read.iter().map(looks))).or_insert_with(|| {
                examples.push(read);
                examples.len() as u32 - 1
            })
        };
        let of_state = |state| known.iter().map(|earlier| step(earlier, state)).collect();
        steps.push((0..size).map(of_state).collect::<Vec<Vec<_>>>());
        known = examples;
    }
    let marks = sizes.iter().map(|&size| (0..size as u32).collect()).collect();
    steps.iter().any(|steps| steps[0].len() > 1).then_some(Memory { steps, marks })
}
