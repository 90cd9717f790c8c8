//! Chains too large for elimination to be the first choice, on which residuals mislead.

use tuckov_solvers::{Limits, Method, Status};

use super::chains::{Chain, assert_meets, birth_death, full, full_methods};

/// A component with these moves, beside some independent queues.
fn beside_queues(size: usize, moves: Vec<(usize, usize, f64)>, queues: &[usize]) -> Chain {
    let mut chain = Chain::new(&[queues, &[size]].concat());
    for (h, &size) in queues.iter().enumerate() {
        chain.event(1.0, [(h, birth_death(size, |_| (1.0, 1.5 + h as f64)))]);
    }
    chain.event(1.0, [(queues.len(), moves)]);
    chain
}

fn weakly_coupled(queues: &[usize]) -> Chain {
    beside_queues(4, birth_death(4, |k| if k == 1 { (1e-10, 3e-10) } else { (1.0, 1.0) }), queues)
}

#[test]
fn weakly_coupled_blocks_get_the_right_split_or_no_answer() {
    let chain = weakly_coupled(&[6, 6, 6]);
    for settings in full_methods().map(full) {
        let mut limits = Limits::default();
        limits.iterations = Some(2_000);
        let solution = chain.solve_within(&[chain.at(&[(3, 3)])], &settings, limits);
        let must = [Method::Auto, Method::Gth, Method::Multilevel].contains(&settings.method);
        if must || solution.status == Status::Converged {
            assert_meets(&solution, &[0.125], &settings);
        }
    }
}

#[test]
fn auto_aggregates_where_elimination_is_too_costly() {
    let (mut chain, settings) = (weakly_coupled(&[4; 6]), full(Method::Auto));
    // A queue that is sometimes flushed keeps the chain from being reversible.
    chain.event(1.0, [(0, vec![(3, 0, 1.0)])]);
    let solution = chain.solve(&[chain.at(&[(6, 3)])], &settings);
    assert_meets(&solution, &[0.125], &settings);
    assert_eq!(solution.method, Method::Multilevel);
}

#[test]
fn a_far_well_behind_a_high_barrier_is_found() {
    let rates =
        |k: usize| if k < 350 { (1.0, 2.0) } else { (if k < 399 { 300.0 } else { 1.0 }, 2.0) };
    let chain = beside_queues(400, birth_death(400, rates), &[5]);
    let weights: Vec<f64> =
        (0..400).map(|n| (0..n).map(|k| rates(k).0 / rates(k).1).product()).collect();
    let home = 1.0 / weights.iter().sum::<f64>();
    assert!(home < 0.1);
    let settings = full(Method::Auto);
    assert_meets(&chain.solve(&[chain.at(&[(1, 0)])], &settings), &[home], &settings);
}

#[test]
fn tiny_probabilities_keep_their_digits() {
    let chain = beside_queues(41, birth_death(41, |_| (0.1, 1.0)), &[6, 6]);
    for method in [Method::Auto, Method::Gth, Method::GaussSeidel, Method::Multilevel] {
        let settings = full(method).abs_tol(0.0);
        assert_meets(&chain.solve(&[chain.at(&[(2, 40)])], &settings), &[0.9e-40], &settings);
    }
}

#[test]
fn elimination_spans_probabilities_beyond_the_range_of_a_double() {
    let mut chain = Chain::new(&[501]);
    chain.event(1.0, [(0, birth_death(501, |k| if k < 250 { (1.0, 1e3) } else { (1e3, 1.0) }))]);
    let settings = full(Method::Gth);
    assert_meets(&chain.solve(&[chain.mean(0)], &settings), &[250.0], &settings);
}

#[test]
fn one_long_queue_is_eliminated_at_once() {
    let mut chain = Chain::new(&[50_000]);
    chain.event(1.0, [(0, birth_death(50_000, |_| (1.0, 1.1)))]);
    let (measures, settings) = ([chain.mean(0)], full(Method::Auto));
    let solution = chain.solve(&measures, &settings);
    assert_meets(&solution, &[10.0], &settings);
    assert_eq!((solution.method, solution.iterations), (Method::Gth, 0));
}

/// Every two units that are down make each other one fail. The two wells differ in all components
/// at once, so levels that only merge local states would mix them.
#[test]
fn auto_weighs_two_wells_that_no_single_component_shows() {
    let (count, rare) = (14, 5e-8);
    // A cycle beside the units keeps the chain from being reversible.
    let mut chain = Chain::new(&[vec![2; count], vec![3]].concat());
    chain.event(1.0, [(count, vec![(0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0)])]);
    for unit in 0..count {
        chain.event(1.0, [(unit, vec![(0, 1, rare), (1, 0, 1.0)])]);
        let pairs = (0..count).flat_map(|a| (0..a).map(move |b| (a, b)));
        for (a, b) in pairs.filter(|&(a, b)| a != unit && b != unit) {
            let down = || vec![(1, 1, 1.0)];
            chain.event(1.0, [(unit, vec![(0, 1, 1.0)]), (a, down()), (b, down())]);
        }
    }
    // The number of units that are down is a birth-death chain.
    let n = count as f64;
    let ratio = |k: f64| (n - k) * (rare + k * (k - 1.0) / 2.0) / (k + 1.0);
    let weight = |down: usize| (0..down).map(|k| ratio(k as f64)).product::<f64>();
    let mean = (0..=count).map(|down| down as f64 / n * weight(down)).sum::<f64>()
        / (0..=count).map(weight).sum::<f64>();
    assert!((0.1..0.9).contains(&mean), "{mean}");
    let settings = full(Method::Auto);
    let solution = chain.solve(&[chain.mean(0)], &settings);
    assert_meets(&solution, &[mean], &settings);
    assert!(solution.method == Method::Multilevel && solution.iterations < 500, "{solution:?}");
}
