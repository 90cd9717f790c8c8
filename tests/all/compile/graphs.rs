//! Events that stay graphs, since they have too many terms.

use std::sync::Arc;

use approx::assert_relative_eq;
use fastrand::Rng;
use tuckov::Model;
use tuckov::network::{Command, Expr, Network};
use tuckov_htd::{KroneckerTerm, Sparse};
use tuckov_solvers::{
    EventDiagram, Failure, Generator, Method, Settings, Solution, StateFunction, StateSet, Status,
    mttf, steady,
};

use super::{counters, monitor};

const SIZES: [usize; 5] = [3, 4, 2, 5, 3];

/// A chain with a random diagram, and the same chain with the diagram's paths as terms.
fn random_pair(rng: &mut Rng) -> [Generator; 2] {
    let ring = |(mode, size): (usize, usize)| {
        let steps = (0..size).map(|state| (state, (state + 1) % size, 1.0 + state as f64));
        KroneckerTerm::new(1.0, [(mode, Sparse::from_entries(size, size, steps))])
    };
    let rings: Vec<_> = SIZES.into_iter().enumerate().map(ring).collect();
    let (mut diagram, mut terms) = (EventDiagram::default(), rings.clone());
    // Each vertex, with the factors of its paths.
    let mut later = vec![(None, vec![Vec::new()])];
    for (mode, size) in SIZES.into_iter().enumerate().rev() {
        let count = later.len();
        for _ in 0..2 {
            let (mut edges, mut paths) = (Vec::new(), Vec::new());
            for is_test in [true, rng.bool()] {
                let mut entry =
                    |from| (from, if is_test { from } else { rng.usize(..size) }, rng.f64());
                let entries: Vec<_> = (0..size).map(&mut entry).filter(|it| it.2 > 0.3).collect();
                let matrix = Arc::new(Sparse::from_entries(size, size, entries));
                let (next, tails): &(_, Vec<Vec<_>>) = &later[rng.usize(..count)];
                paths.extend(tails.iter().map(|it| [&[(mode, matrix.clone())], &it[..]].concat()));
                edges.push((matrix, *next));
            }
            let (vertex, coefficient) = (diagram.add_vertex(mode, edges), 3.0 * rng.f64());
            diagram.add_event(coefficient, vertex);
            terms.extend(paths.iter().map(|path| KroneckerTerm::new(coefficient, path.clone())));
            later.push((Some(vertex), paths));
        }
    }
    let states = StateSet::product(&SIZES);
    [Generator::new(rings, states.clone()).with_diagram(diagram), Generator::new(terms, states)]
}

#[test]
fn a_diagram_is_the_sum_of_its_paths() {
    let rng = &mut Rng::with_seed(3);
    for _ in 0..6 {
        let [graph, listed] = random_pair(rng);
        let exits = [&graph, &listed].map(Generator::exit_rates);
        for state in graph.states().iter().step_by(7) {
            assert_relative_eq!(
                exits[0].evaluate(&state),
                exits[1].evaluate(&state),
                epsilon = 1e-12
            );
            let alone = StateSet::singleton(&SIZES, &state);
            assert_eq!(graph.image(&alone, &monitor()), listed.image(&alone, &monitor()));
            assert_eq!(graph.preimage(&alone, &monitor()), listed.preimage(&alone, &monitor()));
        }
        let start = StateSet::singleton(&SIZES, &[0; 5]).indicator();
        let ends = [[1, 1, 0, 2, 0], [2, 3, 1, 0, 1]].map(|it| StateSet::singleton(&SIZES, &it));
        let measures = [StateFunction::local(3, [0.0, 1.0, 2.0, 3.0, 4.0])];
        let failure = Failure::new(ends[0].union(&ends[1]))
            .rewards(measures.to_vec())
            .modes(ends[..1].to_vec());
        let values = |generator: &Generator, method| {
            let settings = Settings::new().method(method).tol(1e-6);
            let all: [Solution; 2] = [
                steady(generator, &start, &measures, &settings, &monitor()).unwrap(),
                mttf(generator, &start, &failure, &settings, &monitor()).unwrap(),
            ];
            assert!(all.iter().all(|solution| solution.status == Status::Converged));
            Vec::from_iter(all.iter().flat_map(|it| &it.estimates).map(|it| it.value))
        };
        let exact = values(&listed, Method::Gth);
        for method in [Method::Sweep, Method::Gth] {
            assert_relative_eq!(values(&graph, method)[..], exact[..], max_relative = 1e-6);
        }
    }
}

/// Independent units whose clock runs ten times slower while a fault tree has failed. The two
/// units of each gate are declared far apart.
#[test]
fn a_fault_tree_in_every_rate_needs_neither_terms_nor_large_components() {
    let mut network = Network::new("slowed");
    let down = counters(&mut network, 26, 1);
    let top = Expr::any((0..13).map(|gate| down[gate].equals(1) & down[gate + 13].equals(1)));
    let (speed, failure) = (top.ite(0.1, 1), |unit: usize| 0.01 * (2 + unit) as f64);
    for (index, &unit) in down.iter().enumerate() {
        network
            .add_timed("fail", Command::new(failure(index) * &speed).when(unit.lt(1)).put(unit, 1));
        network.add_timed("repair", Command::new(&speed).take(unit, 1));
    }
    let chance = |unit| failure(unit) / (1.0 + failure(unit));
    let works: f64 = (0..13).map(|gate| 1.0 - chance(gate) * chance(gate + 13)).product();
    let model = Model::from(network);
    let analysis = model.analyse().measure_expr("top", &top).tol(1e-5);
    let report = analysis.settings(|it| it.method(Method::Sweep)).steady().unwrap();
    let exact = 10.0 * (1.0 - works) / (10.0 * (1.0 - works) + works);
    assert_relative_eq!(report.value("top").unwrap().value, exact, max_relative = 1e-5);
    let info = model.analyse().measure_expr("top", top).info().unwrap().to_json();
    let info: serde_json::Value = serde_json::from_str(&info).unwrap();
    assert_eq!((&info["dimensions"], &info["kronecker_terms"]), (&26.into(), &52.into()));
}
