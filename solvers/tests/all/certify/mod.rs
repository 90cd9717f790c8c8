//! Proven bounds, against arithmetic of 1,400 binary places and closed forms.

mod exact;

use exact::{Exact, assert_encloses, exact};
use tuckov_solvers::{
    ErrorKind, Estimate, Failure, Limits, Method, Monitor, Parameter, Path, Sensitivity, Settings,
    Solution, StateFunction, StateSet, Status, Vectors, mttf, probability, sensitivity, transient,
};

use crate::full::chains::{Chain, birth_death, unlimited};

/// Proofs to a purely relative tolerance.
fn certified(tolerance: f64) -> Settings {
    Settings::new().certify(true).tol(tolerance).abs_tol(0.0)
}

#[track_caller]
fn assert_proven(solution: &Solution, case: impl std::fmt::Debug) {
    let verdict = (solution.status, solution.error_kind);
    assert_eq!(verdict, (Status::Converged, ErrorKind::Proven), "{case:?} {:?}", solution.reason);
}

/// For a closed form, whose own rounding is far below these errors.
#[track_caller]
fn assert_near(estimate: Estimate, truth: f64, tolerance: f64) {
    assert!((estimate.value - truth).abs() <= estimate.error, "{estimate:?} is not {truth:e}");
    assert!(estimate.error <= tolerance * estimate.value.abs(), "{estimate:?}");
}

/// Two coupled components with rates over so many decades, and a positive, a signed and a rare
/// measure. Each step of a cycle is there with the probability `whole`.
fn random_chain(seed: u64, decades: f64, whole: f64) -> (Chain, [StateFunction; 3]) {
    let rng = &mut fastrand::Rng::with_seed(seed);
    let sizes = [rng.usize(2..4), rng.usize(2..5)];
    let mut chain = Chain::new(&sizes);
    let rate = |rng: &mut fastrand::Rng| 10f64.powf(decades * (rng.f64() - 0.7));
    for (h, size) in sizes.into_iter().enumerate() {
        for from in 0..size {
            if from == 0 || rng.f64() < whole {
                chain.event(rate(rng), [(h, vec![(from, (from + 1) % size, 0.1 + rng.f64())])]);
            }
        }
        let mut step = |size| vec![(rng.usize(..size), rng.usize(..size), 0.1 + rng.f64())];
        let factors = [(0, step(sizes[0])), (1, step(sizes[1]))];
        chain.event(rate(rng), factors);
    }
    let mut product = |offset: f64| {
        let local = |h: usize| (h, Vec::from_iter((0..sizes[h]).map(|_| rng.f64() + offset)));
        StateFunction::product_of(&sizes, [0, 1].map(local))
    };
    let signed = StateFunction::sum(&sizes, &[product(-0.5), product(-0.5)]);
    let measures = [product(0.1), signed, chain.at(&[(0, 1), (1, 1)])];
    (chain, measures)
}

/// Independent machines, each of which is down in its state 1.
fn machines(count: usize, rates: impl Fn(usize) -> (f64, f64)) -> Chain {
    let mut chain = Chain::new(&vec![2; count]);
    (0..count).for_each(|h| chain.event(1.0, [(h, birth_death(2, |_| rates(h)))]));
    chain
}

fn states_where(chain: &Chain, condition: impl Fn(&[usize]) -> bool) -> StateSet {
    let states = chain.generator().states().iter().collect::<Vec<_>>();
    let chosen = states.iter().filter(|state| condition(state));
    let add =
        |set: StateSet, state: &Vec<usize>| set.union(&StateSet::singleton(&chain.sizes, state));
    chosen.fold(StateSet::empty(&chain.sizes), add)
}

#[test]
fn long_run_means_of_stiff_and_reducible_chains_are_enclosed() {
    let mut reducible = 0;
    for seed in 0..120 {
        let decades = [1.0, 8.0, 16.0][seed as usize % 3];
        let (chain, measures) = random_chain(seed, decades, [1.0, 0.5][seed as usize % 2]);
        let truth = Exact::new(&chain.generator());
        let settings = certified(1e-9).abs_tol(1e-100);
        // An iteration, and a tolerance that leaves only the rounding errors.
        let others = [settings.clone().method(Method::Bicgstab), certified(1e-17)];
        for (number, settings) in [settings].iter().chain(&others).enumerate() {
            let solution = chain.solve(&measures, settings);
            if number == 0 {
                assert_proven(&solution, seed);
                reducible += solution.notes.iter().filter(|it| it.contains("reducible")).count();
            }
            let proven = measures.iter().filter(|_| solution.error_kind == ErrorKind::Proven);
            for (measure, &estimate) in proven.zip(&solution.estimates) {
                assert_encloses(estimate, &truth.long_run(&truth.values(measure)), (seed, number));
            }
        }
    }
    assert!(reducible > 30, "{reducible}");
}

#[test]
fn wells_that_exchange_almost_nothing_are_weighed() {
    for link in [1e-6, 1e-13, 1e-20] {
        let mut chain = Chain::new(&[2, 5]);
        chain.event(1.0, [(1, birth_death(5, |k| (1.3 + k as f64, 2.1)))]);
        chain.event(link, [(0, vec![(0, 1, 0.7)]), (1, vec![(4, 0, 0.3)])]);
        chain.event(link, [(0, vec![(1, 0, 1.1)]), (1, vec![(1, 2, 0.9)])]);
        let (measures, truth) = ([chain.mean(0), chain.mean(1)], Exact::new(&chain.generator()));
        let solution = chain.solve(&measures, &certified(1e-9));
        assert_proven(&solution, link);
        for (measure, &estimate) in measures.iter().zip(&solution.estimates) {
            assert_encloses(estimate, &truth.long_run(&truth.values(measure)), link);
        }
    }
}

#[test]
fn times_rewards_and_modes_of_failure_are_enclosed() {
    for seed in 0..90 {
        let (chain, measures) = random_chain(seed, [1.0, 8.0, 16.0][seed as usize % 3], 1.0);
        let failed = |state: &[usize]| state[0] == 1 && state[1] > 0;
        let mode = |state: &[usize]| failed(state) && state[1] == 1;
        let time = StateFunction::constant(&chain.sizes, 1.0);
        let rewards = vec![time, measures[0].clone(), measures[1].clone()];
        let failure = Failure::new(states_where(&chain, failed)).rewards(rewards.clone());
        let failure = failure.modes(vec![states_where(&chain, mode)]);
        let (generator, start) = (chain.generator(), chain.start().indicator());
        let truth = Exact::new(&generator).stopped(failed);
        let earned = |reward| {
            let mut values = truth.values(reward);
            let ended = values.iter_mut().zip(&truth.states).filter(|it| failed(it.1));
            ended.for_each(|(value, _)| *value = exact(0.0));
            truth.total(&values)
        };
        let mut truths: Vec<_> = rewards.iter().map(earned).collect();
        truths.push(truth.long_run(&truth.values(&failure.modes[0].indicator())));
        for tolerance in [1e-9, 1e-17] {
            let found = mttf(&generator, &start, &failure, &certified(tolerance), &unlimited());
            let found = found.unwrap();
            assert_eq!(found.error_kind, ErrorKind::Proven, "{seed} {:?}", found.reason);
            assert_eq!(found.status == Status::Converged, tolerance > 1e-16, "{seed} {found:?}");
            for (&estimate, truth) in found.estimates.iter().zip(&truths) {
                assert_encloses(estimate, truth, (seed, tolerance));
            }
        }
    }
}

#[test]
fn values_at_times_and_their_integrals_are_enclosed() {
    for seed in 0..8 {
        let (chain, measures) = random_chain(seed, [2.0, 9.0][seed as usize % 2], 0.8);
        let (generator, start) = (chain.generator(), chain.start().indicator());
        let (measure, times) = (&measures[1 + seed as usize / 4], [0.0, 1e-5, 7.3]);
        let (truth, measures) = (Exact::new(&generator), std::slice::from_ref(measure));
        let truths = times.map(|time| truth.at(&truth.values(measure), time));
        for tolerance in [1e-8, 1e-17] {
            let settings = certified(tolerance);
            let found = transient(&generator, &start, measures, &times, &settings, &unlimited());
            let found = found.unwrap();
            assert_eq!(found.solution.error_kind, ErrorKind::Proven, "{seed}");
            assert_eq!(found.solution.status == Status::Converged, tolerance > 1e-16, "{seed}");
            for (time, [value, integral]) in truths.iter().enumerate() {
                assert_encloses(found.measures[0].values[time], value, (seed, time));
                assert_encloses(found.measures[0].accumulated[time], integral, (seed, time));
            }
        }
    }
}

#[test]
fn a_probability_of_reaching_a_set_in_time_is_enclosed() {
    for seed in 0..4 {
        let (chain, [.., goal]) = random_chain(seed, 3.0, 1.0);
        let (generator, is_goal) = (chain.generator(), |state: &[usize]| state == [1, 1]);
        let path =
            Path::Until(generator.states().clone(), states_where(&chain, is_goal), 0.0..=2.0);
        let start = chain.start().indicator();
        let found = probability(&generator, &start, &path, &certified(1e-9), &unlimited()).unwrap();
        assert_proven(&found, seed);
        let truth = Exact::new(&generator).stopped(is_goal);
        assert_encloses(found.estimates[0], &truth.at(&truth.values(&goal), 2.0)[0], seed);
    }
}

#[test]
fn iteration_proves_a_tiny_unavailability_to_a_relative_tolerance() {
    let rates = |h: usize| (1e-4 * (1.0 + h as f64), 0.5 + 0.3 * h as f64);
    let chain = machines(10, rates);
    let down = |count| chain.at(&Vec::from_iter((0..count).map(|h| (h, 1))));
    let solution = chain.solve(&[1, 3, 6].map(down), &certified(1e-6));
    assert_proven(&solution, ());
    assert_ne!(solution.method, Method::Gth);
    for (count, &estimate) in [1, 3, 6].into_iter().zip(&solution.estimates) {
        let truth = (0..count).map(rates).map(|(fail, mend)| fail / (fail + mend)).product();
        assert_near(estimate, truth, 1e-6);
    }
}

#[test]
fn iteration_proves_the_time_to_a_rare_failure() {
    const RATES: (f64, f64) = (1.0 / 1024.0, 2.0);
    let chain = machines(10, |_| RATES);
    let failed = |state: &[usize]| state.iter().sum::<usize>() >= 7;
    let time = StateFunction::constant(&chain.sizes, 1.0);
    let failure = Failure::new(states_where(&chain, failed)).rewards(vec![time]);
    let (start, settings) = (chain.start().indicator(), certified(1e-6));
    let found = mttf(&chain.generator(), &start, &failure, &settings, &unlimited()).unwrap();
    assert_proven(&found, ());
    assert_ne!(found.method, Method::Gth);
    let mut counted = Chain::new(&[8]);
    let rates = |down: usize| ((10 - down) as f64 * RATES.0, (down + 1) as f64 * RATES.1);
    counted.event(1.0, [(0, birth_death(8, rates))]);
    let up = Vec::from_iter((0..8).map(|down| exact(f64::from(down < 7))));
    let truth = Exact::new(&counted.generator()).stopped(failed).total(&up);
    assert!(found.estimates[0].value > 1e16);
    assert_encloses(found.estimates[0], &truth, ());
}

#[test]
fn the_states_near_the_start_prove_a_value_of_a_chain_too_large_to_list() {
    let (fail, mend, time) = (1e-5, 1.0, 3.0);
    let chain = machines(40, |_| (fail, mend));
    let (start, down) = (chain.start().indicator(), [chain.at(&[(7, 1)])]);
    let found =
        transient(&chain.generator(), &start, &down, &[time], &certified(1e-3), &unlimited());
    let found = found.unwrap();
    assert_proven(&found.solution, ());
    let truth = fail / (fail + mend) * -(-(fail + mend) * time).exp_m1();
    assert_near(found.measures[0].values[0], truth, 1e-3);
}

#[test]
fn what_cannot_be_proven_keeps_its_estimate_and_says_so() {
    let chain = machines(6, |_| (1.0, 3.0));
    let (generator, start, down) = (chain.generator(), chain.start().indicator(), chain.mean(0));
    let (settings, measures) = (certified(1e-6), [down]);
    let asked = Sensitivity::new(measures.to_vec(), vec![Parameter::new(1.0, Vec::new())]);
    let later = Path::Always(states_where(&chain, |_| true), 1.0..=2.0);
    let distant = transient(&generator, &start, &measures, &[1e12], &settings, &unlimited());
    let slopes = sensitivity(&generator, &start, &asked, &settings, &unlimited());
    let cases = [
        (chain.solve(&measures, &settings.clone().vectors(Vectors::Htd)), 0.25, "compact"),
        (distant.unwrap().solution, 0.25, "too many jumps"),
        (slopes.unwrap().solution, 0.25, "derivatives"),
        (
            probability(&generator, &start, &later, &settings, &unlimited()).unwrap(),
            1.0,
            "question",
        ),
    ];
    for (solution, truth, reason) in cases {
        assert_eq!(
            (solution.status, solution.error_kind),
            (Status::Stagnated, ErrorKind::Estimated)
        );
        assert!(solution.reason.as_ref().unwrap().contains(reason), "{:?}", solution.reason);
        assert!((solution.estimates[0].value - truth).abs() < 1e-6, "{reason}");
    }
    let limits = Limits::default();
    limits.interrupt.raise();
    let stopped =
        tuckov_solvers::steady(&generator, &start, &measures, &settings, &Monitor::new(limits));
    let stopped = stopped.unwrap();
    assert_eq!((stopped.status, stopped.error_kind), (Status::Interrupted, ErrorKind::Estimated));
}
