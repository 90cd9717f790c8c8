//! No false answer on large models: the quick part of the calibration, the probe for wells, and
//! the race with a simulation.

mod families;

use families::{Case, ENGINES, Engine, FAMILIES, Family, Verdict, tilted};
use tuckov::{ErrorKind, Method, Model, Report, Status, Vectors};

#[test]
fn no_engine_is_wrong_and_none_gives_a_false_error() {
    for (seed, family) in (0..).zip(FAMILIES) {
        let has_wells = matches!(
            family,
            Family::Thrashing | Family::Overload | Family::Toggle | Family::Frozen
        );
        for engine in ENGINES {
            // Large wells are slow to compile, and the next tests have them.
            let case = Case::new(family, seed, engine == Engine::Full || has_wells);
            let (tol, most) = match engine {
                Engine::Simulation => (2e-2, 20),
                _ if has_wells && engine == Engine::Sweep => (1e-3, 20),
                _ => (1e-3, 5_000),
            };
            let report = case.run(case.analysis(engine, tol).max_iterations(most));
            let verdict = case.verdict(&report, tol);
            let may_refuse = has_wells || engine == Engine::Simulation;
            assert!(
                verdict == Verdict::Right
                    || may_refuse && matches!(verdict, Verdict::Bounded | Verdict::Unknown),
                "{family:?} by {engine:?} is {verdict:?}; {} is exact\n{report:#?}",
                case.exact
            );
        }
    }
}

fn compact((text, asked, exact): (String, String, f64)) -> (Report, f64) {
    let model = Model::parse(&format!("ctmc\n{text}")).unwrap();
    let analysis = model.analyse().tol(1e-3).settings(|it| it.vectors(Vectors::Htd));
    (analysis.measure("asked", asked).steady().unwrap(), exact)
}

fn unlike(count: usize, rate: f64) -> Vec<f64> {
    (0..count).map(|k| rate * (1.0 + 0.03 * k as f64)).collect()
}

#[test]
fn a_well_that_the_sweep_lacks_voids_its_answer() {
    // A sum of reals gets no counter, with which the sweep would find both wells.
    let (text, asked, exact) = tilted(&unlike(8, 5.4e-5), 3, 4, 1e5);
    let (report, exact) = compact((text.replace("total = ", "total = 0.0+"), asked, exact));
    let found = report.measures()[0].values[0];
    assert!((found.value - exact).abs() > 0.5 * exact, "the model no longer fools the sweep");
    assert_eq!((report.status(), found.error), (Status::Stagnated, f64::INFINITY));
    assert!(report.reason().unwrap().contains("has wells"), "{report:#?}");
}

#[test]
fn a_single_frozen_state_among_billions_fools_no_engine() {
    let case = Case::new(Family::Frozen, 1, false);
    for (engine, most) in [(Engine::Sweep, 20), (Engine::Simulation, 40)] {
        let report = case.run(case.analysis(engine, 1e-1).max_iterations(most));
        let verdict = case.verdict(&report, 1e-1);
        assert!(!matches!(verdict, Verdict::Wrong | Verdict::FalseError), "{report:#?}");
    }
}

#[test]
fn a_well_that_is_too_light_to_matter_does_not() {
    let (report, exact) = compact(tilted(&unlike(20, 1e-4), 1, 12, 1e5));
    assert!((report.value("asked").unwrap().value - exact).abs() <= 1e-3 * exact);
}

/// Three queues in a row that share room for 450 jobs, and seldom hold more than a few.
const LONG: &str = "ctmc
module queues
  a : [0..450]; b : [0..450]; c : [0..450];
  [] a + b + c < 450 -> 1 : (a'=a+1);
  [] a > 0 & b < 450 -> 2 : (a'=a-1) & (b'=b+1);
  [] b > 0 & c < 450 -> 3 : (b'=b-1) & (c'=c+1);
  [] c > 0 -> 4 : (c'=c-1);
endmodule";

#[test]
fn auto_answers_by_simulation_where_the_states_are_out_of_reach() {
    let model = Model::parse(LONG).unwrap();
    let analysis = model.analyse().tol(5e-2).memory_limit(4 << 20).measure("b", "b");
    let report = analysis.steady().unwrap();
    let found = report.value("b").unwrap();
    assert!((found.value - 0.5).abs() <= found.error && found.error <= 0.026, "{report:#?}");
    assert_eq!(report.measures()[0].error_kind, ErrorKind::Statistical);
    // A chosen method gets no help.
    let alone = analysis.settings(|it| it.method(Method::Sweep)).steady().unwrap();
    assert_eq!(alone.status(), Status::MemoryLimit);
}
