//! Chains of independent parts, against closed forms and against the chain as a whole.

use approx::assert_relative_eq;
use tuckov::network::{Command, Expr, Network, Var, Variable};
use tuckov::{Model, Report};
use tuckov_solvers::{Lump, Status, Vectors};

fn unit(network: &mut Network, top: i64) -> Var {
    let name = format!("x{}", network.variables().len());
    network.add_variable(Variable::int(&name).range(0, top).component(name))
}

fn step(network: &mut Network, unit: Var, from: i64, to: i64, rate: f64) {
    network.add_timed("", Command::new(rate).when(unit.equals(from)).set(unit, to));
}

fn was_split(report: &Report) -> bool {
    report.notes().iter().any(|note| note.contains("independent parts"))
}

/// Units without repair that fail at the rates 1, 2 and so on.
fn mortal(count: usize) -> (Network, Vec<Var>) {
    let mut network = Network::new("mortal");
    let units: Vec<_> = (0..count).map(|_| unit(&mut network, 1)).collect();
    units.iter().zip(1..).for_each(|(&x, rate)| step(&mut network, x, 0, 1, f64::from(rate)));
    (network, units)
}

#[test]
fn rare_values_and_integrals_keep_their_digits() {
    let (network, units) = mortal(60);
    let (model, times) = (Model::from(network), [0.3, 0.0, 0.01]);
    let analysis = model.analyse().measure_expr("none", Expr::sum(&units).equals(0));
    let analysis = analysis.measure_expr("all", Expr::sum(&units).equals(60));
    let report = analysis.abs_tol(0.0).tol(1e-7).transient(times).unwrap();
    assert!(was_split(&report) && report.status() == Status::Converged);
    for (number, time) in times.into_iter().enumerate() {
        let ([none, all], total) = ([0, 1].map(|it| &report.measures()[it]), 1830.0);
        let every: f64 = (1..=60).map(|rate| -(-f64::from(rate) * time).exp_m1()).product();
        assert_relative_eq!(all.values[number].value, every, max_relative = 1e-7, epsilon = 0.0);
        let spent = -(-total * time).exp_m1() / total;
        assert_relative_eq!(none.accumulated[number].value, spent, max_relative = 1e-7);
    }
}

#[test]
fn coupled_parts_agree_with_the_whole_chain() {
    let (mut network, rng) = (Network::new("pairs"), &mut fastrand::Rng::with_seed(1));
    let mut loads = Vec::new();
    for _ in 0..4 {
        let [a, b] = [(); 2].map(|()| unit(&mut network, 5));
        network.add_timed("", Command::new(1.0 + rng.f64()).when((a + b).lt(5)).put(a, 1));
        network.add_timed("", Command::new((1.0 + rng.f64()) * a).take(a, 1).put(b, 1));
        network.add_timed("", Command::new(1.0 + rng.f64()).take(b, 1));
        loads.push(a - 2 * b);
    }
    let model = Model::from(network);
    let analysis = || {
        let excess = Expr::sum(&loads).max(-1) * &loads[1];
        model.analyse().lumping(Lump::Off).measure_expr("excess", excess).tol(1e-8)
    };
    let apart = analysis().transient([0.5, 2.0]).unwrap();
    let whole = analysis().settings(|it| it.vectors(Vectors::Full)).transient([0.5, 2.0]).unwrap();
    assert!(was_split(&apart) && !was_split(&whole));
    let [apart, whole] = [apart, whole].map(|report| {
        let measure = &report.measures()[0];
        Vec::from_iter(measure.values.iter().chain(&measure.accumulated).map(|it| it.value))
    });
    assert_relative_eq!(apart[..], whole[..], max_relative = 2e-8);
}

/// The mean of the largest lifetime, where each of the others survives as `alive` says.
fn longest_life(count: i32, alive: impl Fn(f64) -> f64) -> f64 {
    let failed =
        |time: f64| (1..=count).map(move |rate| (-(-f64::from(rate) * time).exp()).ln_1p());
    let survival = |time: f64| -(failed(time).sum::<f64>() + (-alive(time)).ln_1p()).exp_m1();
    let times = (-2000..2000).map(|step| (f64::from(step) / 50.0).exp());
    times.map(|time| time * survival(time) / 50.0).sum()
}

#[test]
fn a_rare_long_life_counts_in_the_time_to_failure() {
    let (mut network, units) = mortal(20);
    let lucky = unit(&mut network, 2);
    let (luck, decay) = (1e-7, 1e-5);
    for (from, to, rate) in [(0, 1, 1.0 - luck), (0, 2, luck), (2, 1, decay)] {
        step(&mut network, lucky, from, to, rate);
    }
    network.add_label("failed", Expr::sum(&units).equals(20) & lucky.equals(1));
    let report = Model::from(network).analyse().tol(1e-6).mttf("\"failed\"").unwrap();
    let alive =
        |t: f64| ((-t).exp() + luck * ((-decay * t).exp() - (-t).exp()) / (1.0 - decay)).min(1.0);
    assert!(was_split(&report));
    let found = report.value("mttf").unwrap().value;
    assert_relative_eq!(found, longest_life(20, alive), max_relative = 1e-6);
}

#[test]
fn a_failure_that_repairs_could_undo_keeps_the_parts_together() {
    let (mut network, units) = mortal(17);
    units.iter().for_each(|&unit| step(&mut network, unit, 1, 0, 0.5));
    network.add_label("failed", Expr::sum(&units).gt(13));
    let report = Model::from(network).analyse().tol(1e-3).mttf("\"failed\"").unwrap();
    assert!(!was_split(&report) && report.status() == Status::Converged);
}
