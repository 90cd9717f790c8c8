use tuckov_solvers::{
    Courses, Limits, Method, Monitor, Settings, StateFunction, Status, Vectors, transient,
};

use super::dense::Dense;
use super::{assert_covers, random_chain};
use crate::full::chains::{Chain, birth_death, full, unlimited};

fn run(chain: &Chain, measures: &[StateFunction], times: &[f64], settings: &Settings) -> Courses {
    let initial = chain.start().indicator();
    transient(&chain.generator(), &initial, measures, times, settings, &unlimited()).unwrap()
}

/// Compares a mean and the probability of the last state with dense algebra.
#[track_caller]
fn assert_agrees(chain: &Chain, times: &[f64], settings: &Settings, seed: u64) -> Courses {
    let dense = Dense::new(chain);
    let last: Vec<_> = dense.states[dense.states.len() - 1].iter().copied().enumerate().collect();
    let measures = [chain.mean(1), chain.at(&last)];
    let found = run(chain, &measures, times, settings);
    let case = (seed, settings.method, &found.solution.reason);
    assert_eq!(found.solution.status, Status::Converged, "{case:?} {found:?}");
    for (measure, course) in measures.iter().zip(&found.measures) {
        for (number, &time) in times.iter().enumerate() {
            let (values, integrals) = dense.at(time, &dense.values(measure));
            assert_covers(course.values[number], values[0], settings, (case, time));
            assert_covers(course.accumulated[number], integrals[0], settings, (case, time));
        }
    }
    found
}

#[test]
fn every_method_agrees_with_dense_algebra() {
    use Method::{Auto, Bicgstab, GaussSeidel, Pade, TrBdf2, Uniformization};
    for seed in 0..25 {
        for method in [Auto, Uniformization, TrBdf2, Pade, Bicgstab, GaussSeidel] {
            let _ = assert_agrees(
                &random_chain(seed, 2.0),
                &[7.0, 0.2, 3.0, 3.0, 40.0],
                &full(method),
                seed,
            );
        }
    }
}

#[test]
fn stiff_chains_take_few_steps_and_rare_states_keep_their_digits() {
    for seed in 0..60 {
        let settings = Settings::new().abs_tol(1e-18);
        let found = assert_agrees(&random_chain(seed, 10.0), &[1e-2, 1e5, 3e7], &settings, seed);
        assert!(found.solution.iterations < 5_000, "{seed}: {}", found.solution.iterations);
    }
}

#[test]
fn iterative_solves_within_steps_do_not_lose_a_rare_failure() {
    // Two busy queues that never notice the unit, which fails at a rate of 1e-15.
    let mut chain = Chain::new(&[30, 30, 2]);
    (0..2).for_each(|queue| chain.event(50.0, [(queue, birth_death(30, |_| (1.0, 2.0)))]));
    chain.event(1e-15, [(2, vec![(0, 1, 1.0)])]);
    let settings = full(Method::Bicgstab).abs_tol(0.0).tol(1e-5);
    let found = run(&chain, &[chain.mean(2)], &[1e3], &settings);
    assert_eq!(found.solution.status, Status::Converged, "{found:?}");
    assert_covers(found.measures[0].values[0], 1e-12, &settings, ());
}

#[test]
fn distant_times_take_the_steady_state_only_if_the_chain_has_settled() {
    for (slow, time) in [(0.1f64, 1e300), (0.1, 1e12), (1e-11, 1e11)] {
        let mut chain = Chain::new(&[25, 25, 2]);
        (0..2).for_each(|queue| chain.event(1.0, [(queue, birth_death(25, |_| (1.0, 2.0)))]));
        chain.event(slow, [(2, vec![(0, 1, 1.0), (1, 0, 3.0)])]);
        let (times, settings) = ([1.0, time], Settings::new());
        let found = run(&chain, &[chain.mean(2)], &times, &settings);
        assert_eq!(found.solution.status, Status::Converged, "{found:?}");
        let settled = found.solution.notes.iter().any(|note| note.contains("steady state"));
        assert_eq!(settled, slow == 0.1);
        let (course, risen) = (&found.measures[0], |time: f64| -(-4.0 * slow * time).exp_m1());
        assert_covers(course.values[0], 0.25 * risen(1.0), &settings, slow);
        assert_covers(course.values[1], 0.25 * risen(time), &settings, slow);
        let integral = 0.25 * (time - risen(time) / (4.0 * slow));
        assert_covers(course.accumulated[1], integral, &settings, slow);
    }
}

#[test]
fn time_zero_gives_the_start_and_a_chain_may_stand_still() {
    let chain = Chain::new(&[2, 2]);
    for method in [Method::Auto, Method::TrBdf2] {
        let found = run(&chain, &[chain.at(&[(0, 0)])], &[0.0, 1e9, 1e-300], &full(method));
        assert_eq!(found.solution.status, Status::Converged, "{found:?}");
        for (number, time) in [0.0, 1e9, 1e-300].into_iter().enumerate() {
            assert_covers(found.measures[0].values[number], 1.0, &full(method), time);
            assert_covers(found.measures[0].accumulated[number], time, &full(method), time);
        }
    }
}

#[test]
fn the_steady_state_is_detected_but_not_while_a_slow_mode_drifts() {
    let chain = |slow: f64| {
        let mut chain = Chain::new(&[2, 2]);
        chain.event(1.0, [(0, vec![(0, 1, 1.0), (1, 0, 2.0)])]);
        chain.event(slow, [(1, vec![(0, 1, 1.0), (1, 0, 3.0)])]);
        chain
    };
    let settings = full(Method::Uniformization);
    assert!(assert_agrees(&chain(0.1), &[1e7], &settings, 0).solution.iterations < 1_000);
    assert!(assert_agrees(&chain(1e-11), &[1e5], &settings, 1).solution.iterations > 200_000);
}

#[test]
fn implicit_steps_do_not_pass_over_the_ticks_of_a_clock() {
    // After 60 rounds of 1,000 phases the hand is still known to within a quarter turn.
    let (phases, time) = (1_000, 60.25);
    let mut chain = Chain::new(&[phases]);
    chain.event(phases as f64, [(0, (0..phases).map(|k| (k, (k + 1) % phases, 1.0)).collect())]);
    let angle = std::f64::consts::TAU / phases as f64;
    let hand = StateFunction::local(
        0,
        Vec::from_iter((0..phases).map(|k| 2.0 + (angle * k as f64).sin())),
    );
    let ticks = phases as f64 * time;
    let exact = 2.0 + (ticks * (angle.cos() - 1.0)).exp() * (ticks * angle.sin()).sin();
    for method in [Method::Auto, Method::Pade] {
        let found = run(&chain, std::slice::from_ref(&hand), &[time], &full(method));
        assert_covers(found.measures[0].values[0], exact, &full(method), method);
    }
}

#[test]
fn states_that_are_hardly_reached_are_left_out_and_count_in_the_error() {
    let mut chain = Chain::new(&[60, 60, 60]);
    for unit in 0..3 {
        chain.event(1.0, [(unit, birth_death(60, |k| (0.5, (k + 1) as f64)))]);
    }
    let found = run(&chain, &[chain.mean(2)], &[0.5, 3.0], &full(Method::Auto));
    assert!(found.solution.notes[0].contains("of the states matter"), "{found:?}");
    assert!(found.solution.peak_doubles < 60 * 60 * 60);
    for (value, time) in found.measures[0].values.iter().zip([0.5f64, 3.0]) {
        assert_covers(*value, -0.5 * (-time).exp_m1(), &Settings::new(), time);
    }
}

#[test]
fn compact_uniformization_counts_its_truncations() {
    let settings = Settings::new().vectors(Vectors::Htd).method(Method::Uniformization).tol(1e-5);
    let found = assert_agrees(&Chain::line(3, 2), &[0.5, 4.0], &settings, 0);
    assert_eq!(found.solution.vectors, Vectors::Htd);
    let chain = Chain::line(3, 2);
    let capped = run(&chain, &[chain.mean(1)], &[4.0], &settings.max_rank(1));
    assert_eq!(capped.solution.status, Status::Stagnated);
    assert!(capped.measures[0].values[0].error > 1e-4);
}

#[test]
fn limits_end_every_method_without_claiming_an_answer() {
    let chain = Chain::line(4, 4);
    for method in [Method::Uniformization, Method::Pade, Method::TrBdf2] {
        let mut limits = Limits::default();
        limits.iterations = Some(3);
        let (initial, monitor) = (chain.start().indicator(), Monitor::new(limits));
        let found = transient(
            &chain.generator(),
            &initial,
            &[chain.mean(0)],
            &[50.0],
            &full(method),
            &monitor,
        );
        let found = found.unwrap();
        assert_eq!(found.solution.status, Status::IterationLimit);
        assert_eq!(found.measures[0].values[0].error, f64::INFINITY);
    }
}
