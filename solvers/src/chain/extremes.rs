//! The largest and smallest value of a function, without listing states.

use rustc_hash::FxHashSet;

use crate::{StateFunction, StateSet};

/// The most candidates kept per node of the set. Beyond it, neighbours are merged.
const CANDIDATES: usize = 64;

/// An upper bound on the magnitude of a function over a set.
pub fn upper_bound(function: &StateFunction, set: &StateSet) -> f64 {
    signed_bound(function, set, 1.0)
}

/// A lower bound over a set on a function whose weights are not negative.
pub(crate) fn lower_bound(function: &StateFunction, set: &StateSet) -> f64 {
    -signed_bound(function, set, -1.0)
}

/// An upper bound on `sign` times the function, with the magnitudes of its weights.
///
/// A path into the set's diagram gives each node of the function's graph a value, and a path that
/// is nowhere above another cannot lead to the maximum. The bound is the maximum itself unless
/// more than [`CANDIDATES`] paths into one node remain.
fn signed_bound(function: &StateFunction, set: &StateSet, sign: f64) -> f64 {
    let span = function.span();
    let mut fronts = vec![vec![vec![sign]]; set.width(span.start)];
    for level in span.clone() {
        let below = if level + 1 < set.sizes().len() { set.width(level + 1) } else { 1 };
        let (width, layer) = (function.width(level + 1), function.layer(level));
        let mut next = vec![Vec::new(); below];
        for (node, front) in fronts.iter().enumerate() {
            let mut seen = FxHashSet::default();
            for &(local, child) in set.edges(level, node) {
                let weights: Vec<u64> =
                    layer.iter().map(|edge| edge.weights[local as usize].to_bits()).collect();
                if !seen.insert((child, weights)) {
                    continue;
                }
                for before in front {
                    let mut after = vec![0.0; width];
                    for edge in layer.iter().filter(|edge| edge.from < before.len()) {
                        after[edge.to] += before[edge.from] * edge.weights[local as usize].abs();
                    }
                    insert(&mut next[child as usize], after);
                }
            }
        }
        fronts = next;
    }
    fronts.iter().flatten().map(|values| values[0]).fold(f64::NEG_INFINITY, f64::max)
}

fn insert(front: &mut Vec<Vec<f64>>, candidate: Vec<f64>) {
    let covers = |high: &[f64], low: &[f64]| high.iter().zip(low).all(|(high, low)| high >= low);
    if front.iter().any(|known| covers(known, &candidate)) {
        return;
    }
    front.retain(|known| !covers(&candidate, known));
    if front.len() < CANDIDATES {
        return front.push(candidate);
    }
    let gap = |known: &[f64]| known.iter().zip(&candidate).map(|(a, b)| (a - b).abs()).sum::<f64>();
    if let Some(nearest) = front.iter_mut().min_by(|a, b| gap(a).total_cmp(&gap(b))) {
        nearest.iter_mut().zip(&candidate).for_each(|(known, &new)| *known = known.max(new));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_are_the_extremes_of_small_functions_on_any_set() {
        let (sizes, rng) = ([3, 2, 4, 3], &mut fastrand::Rng::with_seed(1));
        for _ in 0..100 {
            let mut product = |_| {
                let first = rng.usize(..3);
                let local =
                    |mode: usize| (mode, (0..sizes[mode]).map(|_| rng.f64()).collect::<Vec<_>>());
                StateFunction::product_of(&sizes, (first..first + 2).map(local))
            };
            let function = StateFunction::sum(&sizes, &[0, 1, 2].map(&mut product));
            let states =
                (0..20).map(|_| StateSet::singleton(&sizes, &sizes.map(|size| rng.usize(..size))));
            let set = states.fold(StateSet::empty(&sizes), |set, state| set.union(&state));
            let mut values: Vec<f64> = set.iter().map(|state| function.evaluate(&state)).collect();
            values.sort_by(f64::total_cmp);
            assert!((lower_bound(&function, &set) - values[0]).abs() < 1e-14);
            assert!((upper_bound(&function, &set) - values[values.len() - 1]).abs() < 1e-14);
        }
    }
}
