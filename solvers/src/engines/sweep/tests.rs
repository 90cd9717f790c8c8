//! Small chains with their dense matrices, and tests of the parts around the passes.

use ndarray::ArrayD;
use tuckov_htd::blocks::{BlockTensor, Role, Term, Weights};
use tuckov_htd::dense::{Lu, Matrix, View, dot, max_abs, norm, product};
use tuckov_htd::{DimensionTree, Htd, KroneckerTerm, Sparse, Truncation};

use super::aggregate::SmallChain;
use super::estimate::{Estimator, Measure, Quantities, Subject, Urgency, evaluate};
use super::guess::guess;
use super::setup::Setup;
use crate::{Generator, Limits, Monitor, StateFunction, StateSet, Tolerance};

pub(super) struct Dense {
    pub setup: Setup,
    pub monitor: Monitor,
    /// Uneven ones, which add up to one.
    pub weights: Weights,
    pub states: Vec<Vec<usize>>,
    /// `shift I - Q'`, from the events.
    pub matrix: Matrix,
}

/// Adds `by` to a counter, at a rate that depends on it.
fn step(size: usize, by: isize) -> Sparse {
    let to = |from: usize| from.checked_add_signed(by).filter(|&to| to < size);
    let entry = |from| Some((from, to(from)?, 1.0 + 0.3 * (from % 3) as f64));
    Sparse::from_entries(size, size, (0..size).filter_map(entry))
}

impl Dense {
    /// Three queues in a line, where every state is reached: one sector.
    pub fn line(shift: f64) -> Self {
        let ends = [(0, 1), (2, -1)].map(|(at, by)| KroneckerTerm::new(0.8, [(at, step(9, by))]));
        let inner =
            [0, 1].map(|at| KroneckerTerm::new(1.0, [(at, step(9, -1)), (at + 1, step(9, 1))]));
        Self::new(&[9; 3], [ends, inner].concat(), &[0; 3], shift)
    }

    /// Five jobs in a ring of five queues, with a short cut that a third queue speeds up: sectors.
    pub fn ring(shift: f64) -> Self {
        let pass = |from: usize, to: usize| vec![(from, step(6, -1)), (to, step(6, 1))];
        let mut events: Vec<_> =
            (0..5).map(|at| KroneckerTerm::new(1.0 + at as f64, pass(at, (at + 1) % 5))).collect();
        let speed = (4, Sparse::diagonal(&[0.0, 1.0, 2.0, 3.0, 4.0, 5.0]));
        events.push(KroneckerTerm::new(0.7, [pass(0, 2), vec![speed]].concat()));
        Self::new(&[6; 5], events, &[5, 0, 0, 0, 0], shift)
    }

    fn new(sizes: &[usize], events: Vec<KroneckerTerm>, start: &[usize], shift: f64) -> Self {
        let monitor = Monitor::new(Limits::default());
        let whole = Generator::new(events, StateSet::product(sizes));
        let reached = whole.forward(&StateSet::singleton(sizes, start), whole.states(), &monitor);
        let generator = whole.restricted(reached.unwrap());
        let states: Vec<_> = generator.states().iter().collect();
        let rate = |event: &KroneckerTerm, from: &[usize], to: &[usize]| {
            let local = |mode: usize| match event.factor(mode).map(|factor| factor.row(from[mode]))
            {
                Some((ends, rates)) => ends
                    .iter()
                    .position(|&end| end as usize == to[mode])
                    .map_or(0.0, |at| rates[at]),
                None => f64::from(from[mode] == to[mode]),
            };
            event.coefficient() * (0..sizes.len()).map(local).product::<f64>()
        };
        let mut matrix = Matrix::from_fn(states.len(), states.len(), |to, from| {
            -whole.events().iter().map(|event| rate(event, &states[from], &states[to])).sum::<f64>()
        });
        for from in 0..states.len() {
            matrix[(from, from)] +=
                shift - (0..states.len()).map(|to| matrix[(to, from)]).sum::<f64>();
        }
        let tree = DimensionTree::linear(sizes.len());
        let mut setup = Setup::new(&generator, &tree, None, &monitor).unwrap();
        setup.shift(&generator, shift, &monitor).unwrap();
        let (mut weights, mut rng) = (Weights::ones(&setup.layout), fastrand::Rng::with_seed(1));
        let values = weights.nodes.iter_mut().flat_map(|node| node.values_mut());
        values.for_each(|value| *value = 0.5 + rng.f64());
        Self { weights: weights.normalized(&setup.layout), setup, monitor, states, matrix }
    }

    /// Numbers between 1 and 2, one for each state.
    pub fn random(&self, seed: u64) -> Vec<f64> {
        let mut rng = fastrand::Rng::with_seed(seed);
        self.states.iter().map(|_| 1.0 + rng.f64()).collect()
    }

    pub fn weighted(&self, values: &[f64], role: Role) -> BlockTensor {
        let layout = &self.setup.layout;
        let mut array = ArrayD::zeros(layout.sizes.clone());
        self.states.iter().zip(values).for_each(|(state, &value)| array[&state[..]] = value);
        let vector = Htd::from_dense(layout.tree.clone(), array.view(), Truncation::EXACT).unwrap();
        BlockTensor::from_htd(layout, &self.weights, role, &vector.vector)
    }

    pub fn plain(&self, tensor: &BlockTensor, weights: &Weights, role: Role) -> Vec<f64> {
        let vector = tensor.to_htd(&self.setup.layout, weights, role).unwrap();
        self.states.iter().map(|state| vector.entry(state).value()).collect()
    }

    pub fn stationary(&self) -> Vec<f64> {
        stationary(&self.matrix)
    }
}

pub(super) fn solve(matrix: View, right_side: &[f64]) -> Vec<f64> {
    let mut x = right_side.to_vec();
    Lu::new(matrix).unwrap().solve(&mut x);
    x
}

pub(super) fn times(matrix: View, x: &[f64]) -> Vec<f64> {
    product(matrix, View::new(x, x.len(), 1)).into_data()
}

/// The null vector with the sum one.
fn stationary(matrix: &Matrix) -> Vec<f64> {
    let mut bordered = matrix.clone();
    bordered.row_mut(0).fill(1.0);
    solve(bordered.view(), Matrix::identity(matrix.rows()).row(0))
}

#[track_caller]
pub(super) fn assert_close(found: &[f64], exact: &[f64], share: f64) {
    assert_eq!(found.len(), exact.len());
    let errors: Vec<_> = found.iter().zip(exact).map(|(a, b)| a - b).collect();
    let error = max_abs(&errors) / max_abs(exact);
    assert!(error <= share, "off by {error:e}");
}

#[test]
fn elimination_in_a_band_solves_from_both_sides() {
    let (size, mut rng) = (12, fastrand::Rng::with_seed(1));
    let (mut chain, mut matrix) = (SmallChain::new(size), Matrix::zeros(size, size));
    for from in 0..size {
        for to in (0..size).filter(|to| (1..=3).contains(&to.abs_diff(from))) {
            let rate = rng.f64();
            chain.add(from, to, rate);
            matrix[(to, from)] -= rate;
            matrix[(from, from)] += rate;
        }
    }
    let b: Vec<_> = (0..size).map(|_| rng.f64()).collect();
    assert_close(&chain.stationary(None, &b), &stationary(&matrix), 1e-13);
    let factors = chain.eliminate(b.clone());
    (0..size).for_each(|state| matrix[(state, state)] += b[state]);
    let (mut left, mut right) = (b.clone(), b.clone());
    factors.solve_from_left(&mut left);
    factors.solve_from_right(&mut right);
    assert_close(&left, &solve(matrix.view(), &b), 1e-13);
    assert_close(&right, &solve(matrix.t(), &b), 1e-13);
}

#[test]
fn the_mean_field_of_independent_components_is_exact() {
    let moves = |at: usize| {
        [(1.0, 1), (2.0 + at as f64, -1)]
            .map(|(rate, by)| KroneckerTerm::new(rate, [(at, step(5, by))]))
    };
    let chain = Dense::new(&[5; 3], (0..3).flat_map(moves).collect(), &[0; 3], 0.0);
    let (layout, found) = (&chain.setup.layout, guess(&chain.setup, None, &chain.monitor).unwrap());
    let model = chain.plain(&found.model.tensor(layout), &Weights::ones(layout), Role::Function);
    assert_close(&model, &chain.stationary(), 1e-12);
    assert!(!found.metastable);
}

#[test]
fn the_adjoint_finds_the_error_of_a_spoilt_distribution() {
    for chain in [Dense::line(0.0), Dense::ring(0.0)] {
        let (Dense { setup, weights, monitor, states, .. }, exact) = (&chain, chain.stationary());
        let spoil = |(mass, state): (&f64, &Vec<usize>)| mass * (1.0 + 1e-4 * state[1] as f64);
        let mut x: Vec<_> = exact.iter().zip(states).map(spoil).collect();
        tuckov_htd::dense::scale(1.0 / x.iter().sum::<f64>(), &mut x);
        let tensor = chain.weighted(&x, Role::Distribution);
        let level = |at: usize| {
            StateFunction::local(
                at,
                (0..setup.layout.sizes[at]).map(|n| n as f64).collect::<Vec<_>>(),
            )
        };
        let functions = [level(0), StateFunction::sum(&setup.layout.sizes, &[level(1), level(2)])];
        let measures = functions.clone().map(Measure::new);
        let tolerance = Tolerance { relative: 1e-6, absolute: 0.0 };
        let mut estimator = Estimator::new(&measures, Quantities::Means(tolerance), false);
        estimator.record(evaluate(setup, &measures, weights, &tensor).unwrap().0);
        let operator = &setup.plain.weighted(weights);
        let size = norm(&tensor.cores[setup.layout.root()].values);
        let subject = Subject {
            setup,
            restart: None,
            weights,
            residual: &[Term { coefficient: -1.0, operator, tensor: &tensor }],
            norm: size,
            distance: 1e-3 * size,
            reserved: 0,
            budget: f64::INFINITY,
            spare: 0.0,
            monitor,
        };
        let estimates = estimator.check(&subject, 0.0, Urgency::Last).unwrap().unwrap();
        for (estimate, function) in estimates.iter().zip(&functions) {
            let values: Vec<_> = states.iter().map(|state| function.evaluate(state)).collect();
            assert_close(&[estimate.value], &[dot(&values, &x)], 1e-12);
            let error = (estimate.value - dot(&values, &exact)).abs();
            assert!(
                error > 1e-6 && (error..4.0 * error).contains(&estimate.error),
                "{estimate:?}, {error}"
            );
        }
    }
}
