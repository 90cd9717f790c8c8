//! The local solves and the passes, against dense algebra.

use tuckov_htd::blocks::{BlockTensor, Role, Weights};
use tuckov_htd::dense::{Matrix, dot, product};

use super::batched_lu::Pattern;
use super::{Amen, Effort, Kind, LocalEffort, Pass, System};
use crate::engines::sweep::tests::{Dense, assert_close, solve, times};

fn system(chain: &Dense, kind: Kind, role: Role, right_side: Option<&[f64]>) -> System {
    let right_side = right_side.map(|values| chain.weighted(values, role));
    System { kind, role, weights: chain.weights.clone(), right_side, restart: None }
}

/// The plain solution, from the weights as the start.
fn converged(chain: &Dense, system: System) -> Vec<f64> {
    let (role, start) = (system.role, chain.weights.unit(&chain.setup.layout));
    let mut amen = Amen::new(&chain.setup, system, start, &chain.monitor).unwrap();
    let (tolerance, local) = (1e-13, LocalEffort::THOROUGH);
    for number in 0..20 {
        let reweight = role == Role::Distribution && number < 2;
        let pass = amen.pass(Effort { tolerance, max_rank: usize::MAX, local, reweight }).unwrap();
        if pass.step < 1e-11 {
            return chain.plain(amen.solution(), amen.weights(), role);
        }
    }
    panic!("the passes do not settle");
}

#[test]
fn batched_factors_solve_each_system() {
    let (size, batch, mut rng) = (7, 3, fastrand::Rng::with_seed(1));
    // A ring, whose factors fill in.
    let places: Vec<_> =
        (0..size).flat_map(|i| [0, 1, size - 1].map(|by| (i, (i + by) % size))).collect();
    let pattern = Pattern::new(size, places.clone(), size);
    let mut values = vec![0.0; pattern.entries() * batch];
    let mut matrices = vec![Matrix::zeros(size, size); batch];
    for (i, j) in places {
        for (number, matrix) in matrices.iter_mut().enumerate() {
            matrix[(i, j)] = if i == j { 3.0 } else { -rng.f64() };
            values[pattern.find(i, j).unwrap() * batch + number] = matrix[(i, j)];
        }
    }
    let b = Matrix::from_fn(size, batch, |_, _| rng.f64());
    let mut x = b.clone();
    pattern.factor(&mut values, 0.0);
    pattern.solve(&values, x.data_mut());
    let (b, x) = (b.t().to_matrix(), x.t().to_matrix());
    for (number, matrix) in matrices.iter().enumerate() {
        assert_close(x.row(number), &solve(matrix.view(), b.row(number)), 1e-14);
    }
}

/// The line's root is large enough for GMRES, and the ring's is factored.
#[test]
fn a_local_solve_is_the_galerkin_step_in_the_weighted_bases() {
    for chain in [Dense::line(0.5), Dense::ring(0.5)] {
        let (layout, role, b) = (&chain.setup.layout, Role::Distribution, chain.random(1));
        let system = system(&chain, Kind::Regular, role, Some(&b));
        let start = chain.weighted(&chain.random(2), role);
        let mut amen = Amen::new(&chain.setup, system, start, &chain.monitor).unwrap();
        let effort = LocalEffort { reduction: 1e-12, direct_at_need: 0, ..LocalEffort::THOROUGH };
        amen.solve_centre(effort, &mut Pass::default()).unwrap();

        // The vector of each entry of the root's core, in a row.
        let core = &amen.solution().cores[layout.root()].values;
        let frame = |weights: &Weights, role| {
            let vector = |entry: usize| {
                let mut tensor: BlockTensor = amen.solution().clone();
                tensor.scale(layout, 0.0);
                tensor.cores[layout.root()].values[entry] = 1.0;
                chain.plain(&tensor, weights, role)
            };
            Matrix::new(core.len(), b.len(), (0..core.len()).flat_map(vector).collect())
        };
        let (trial, test) = (frame(&chain.weights, role), frame(&chain.weights, Role::Function));
        let overlaps = product(test.view(), trial.t());
        assert_close(overlaps.data(), Matrix::identity(core.len()).data(), 1e-13);
        let local = product(product(test.view(), chain.matrix.view()).view(), trial.t());
        assert_close(core, &solve(local.view(), &times(test.view(), &b)), 1e-10);
    }
}

#[test]
fn passes_solve_a_regular_system() {
    for chain in [Dense::line(0.5), Dense::ring(0.5)] {
        let b = chain.random(1);
        let found = converged(&chain, system(&chain, Kind::Regular, Role::Distribution, Some(&b)));
        assert_close(&found, &solve(chain.matrix.view(), &b), 1e-9);
    }
}

#[test]
fn passes_find_the_stationary_distribution() {
    for chain in [Dense::line(0.0), Dense::ring(0.0)] {
        let found = converged(&chain, system(&chain, Kind::Stationary, Role::Distribution, None));
        assert_close(&found, &chain.stationary(), 1e-9);
    }
}

#[test]
fn passes_solve_poissons_equation() {
    for chain in [Dense::line(0.0), Dense::ring(0.0)] {
        let f = chain.random(1);
        let found = converged(&chain, system(&chain, Kind::Poisson, Role::Function, Some(&f)));
        let mean = dot(&f, &chain.stationary());
        let centred: Vec<_> = f.iter().map(|value| value - mean).collect();
        assert_close(&times(chain.matrix.t(), &found), &centred, 1e-8);
    }
}

/// The shift is a loss from every state, so the restarted chain has the resolvent's shape.
#[test]
fn a_restart_gives_the_times_before_the_loss() {
    for chain in [Dense::line(0.01), Dense::ring(0.01)] {
        let (role, start) = (Role::Distribution, shares(&chain.random(1)));
        let restart = Some(chain.weighted(&start, role));
        let found =
            converged(&chain, System { restart, ..system(&chain, Kind::Stationary, role, None) });
        assert_close(&found, &shares(&solve(chain.matrix.view(), &start)), 1e-9);
    }
}

fn shares(values: &[f64]) -> Vec<f64> {
    let sum: f64 = values.iter().sum();
    values.iter().map(|value| value / sum).collect()
}
