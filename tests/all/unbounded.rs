//! Variables without a bound, or with a range far wider than their values.

use std::fs;

use serde_json::Value;
use tuckov::{Example, Model, Status};

use crate::command::{Folder, Run, reference_file};

fn model(variables: &str, commands: &[&str]) -> String {
    let commands = String::from_iter(commands.iter().map(|command| format!("[] {command};\n")));
    format!("ctmc\nmodule m\n{variables};\n{commands}endmodule\n")
}

fn birth_death(birth: &str, death: &str) -> String {
    let up = format!("true -> {birth} : (x'=x+1)");
    model("x : int init 0", &[&up, &format!("x>0 -> {death} : (x'=x-1)")])
}

/// The mean of a birth-death chain, by its product form.
fn mean(birth: impl Fn(f64) -> f64, death: impl Fn(f64) -> f64, values: u32) -> f64 {
    let mut logs = vec![0.0];
    for x in (0..values).map(f64::from) {
        logs.push(logs[logs.len() - 1] + (birth(x) / death(x + 1.0)).ln());
    }
    let top = logs.iter().copied().fold(0.0, f64::max);
    let weights = || logs.iter().map(|log| (log - top).exp());
    weights().zip(0..).map(|(weight, x)| weight * f64::from(x)).sum::<f64>()
        / weights().sum::<f64>()
}

fn run(model: &str, question: &str) -> Run {
    let (command, options) = question.split_once(' ').unwrap();
    Folder::with_model(model).run(&format!("{command} model {options} --json --threads 1"))
}

/// Asserts that the true value lies within the error of the last value of `m`, which is small.
#[track_caller]
fn covers(run: &Run, expected: f64) -> Value {
    let json = run.json(0);
    let last = |key: &str| {
        let field = &json["measures"]["m"][key];
        field.as_array().map_or(field, |all| &all[all.len() - 1]).as_f64().unwrap()
    };
    let (distance, error) = ((last("value") - expected).abs(), last("error"));
    assert!(distance <= error + 1e-11 * expected.abs(), "not {expected}: {json}");
    assert!(error <= 1e-6 * expected.abs() + 1e-12, "{json}");
    json
}

#[track_caller]
fn has_no_answer(run: &Run, words: &[&str]) {
    let json = run.json(3);
    assert!(words.iter().all(|word| json["reason"].as_str().unwrap().contains(word)), "{json}");
}

#[test]
fn a_queue_gets_a_bound_whose_cost_is_in_the_error() {
    let json = covers(&run(&birth_death("0.7", "1"), "steady -m m=x"), 7.0 / 3.0);
    let bound = json["bounds"]["x"].as_u64().unwrap();
    assert!((45..100).contains(&bound), "{json}");
    assert_eq!(json["states"], (bound + 1).to_string());
    covers(&run(&birth_death("0.7", "1"), "steady -m m=x>60 --abs-tol 0"), 0.7_f64.powi(61));
}

#[test]
fn a_huge_range_costs_no_more_than_none() {
    let none = run(&birth_death("0.5", "1"), "steady -m m=x").json(0);
    let range = "x : [0..1000000000]";
    let guarded = model(range, &["x<1000000000 -> 0.5 : (x'=x+1)", "x>0 -> 1 : (x'=x-1)"]);
    let clamped = ["true -> 0.5 : (x'=min(x+1,1000000000))", "true -> 1 : (x'=max(x-1,0))"];
    for text in [guarded.clone(), model(range, &clamped), guarded + "init x=3 endinit"] {
        let json = covers(&run(&text, "steady -m m=x"), 1.0);
        assert!(json["bounds"]["x"].as_u64().unwrap() < 2 * none["bounds"]["x"].as_u64().unwrap());
    }
}

#[test]
fn a_long_finite_queue_stays_whole() {
    let text = model("x : [0..3000]", &["x<3000 -> 0.5 : (x'=x+1)", "x>0 -> 1 : (x'=x-1)"]);
    let json = covers(&run(&text, "steady -m m=x"), 1.0);
    assert_eq!((&json["states"], json.get("bounds")), (&"3001".into(), None));
}

#[test]
fn a_bound_by_hand_is_kept_and_counted() {
    let queue = birth_death("0.7", "1");
    let json = covers(&run(&queue, "steady -m m=x --bound x=200"), 7.0 / 3.0);
    assert_eq!((&json["bounds"]["x"], &json["states"]), (&200.into(), &"201".into()));
    let narrow = run(&queue, "steady -m m=x --bound x=20");
    has_no_answer(&narrow, &["bound on `x`"]);
    let found = &narrow.json(3)["measures"]["m"];
    let (value, error) = (found["value"].as_f64().unwrap(), found["error"].as_f64().unwrap());
    assert!((0.01..error).contains(&(7.0 / 3.0 - value)) && error < 0.5, "{found}");
    run(&queue, "steady --bound y=3").refuses(&["`y`"]);
    run(&queue, "steady --bound x=-1").refuses(&["starts above"]);
}

#[test]
fn an_overloaded_queue_has_values_over_time_and_none_in_the_long_run() {
    let moves = ["true -> 1 : (a'=a+1)", "a>0 -> 2 : (a'=a-1) & (b'=b+1)", "b>0 -> 0.8 : (b'=b-1)"];
    let line = model("a : int init 0; b : int init 0", &moves);
    for more in ["", "--method simulation --tol 0.1"] {
        has_no_answer(&run(&line, &format!("steady -m m=a {more}")), &["`b` grows"]);
    }
    let walk = model("x : int init 0", &["true -> 2 : (x'=x+1)", "true -> 1 : (x'=x-1)"]);
    covers(&run(&walk, "transient --time 100 -m m=x*x"), 10_300.0);
}

#[test]
fn a_chain_that_is_stable_only_near_its_start_has_no_steady_state() {
    has_no_answer(&run(&birth_death("1", "(x<200?3:0.8)"), "steady -m m=x"), &["`x` grows"]);
    // Every cut of it dies out for certain, but the population survives half of the time.
    let branching = birth_death("2*x", "x").replace("init 0", "init 1");
    has_no_answer(&run(&branching, "steady -m m=x=0"), &["`x` grows"]);
}

#[test]
fn an_explosive_chain_has_no_mean() {
    let explosive = model("x : int init 1", &["true -> x*x : (x'=x+1)"]);
    for more in ["--time 1", "--time 0.02", "--time 0.02 --method simulation --tol 0.1"] {
        has_no_answer(&run(&explosive, &format!("transient -m m=x {more}")), &["infinite", "`x`"]);
    }
    covers(&run(&explosive, "transient --time 0.02 -m m=x=1"), (-0.02_f64).exp());
    let growing = model("x : int init 1", &["true -> x : (x'=x+1)"]);
    covers(&run(&growing, "transient --time 2 -m m=x"), 2_f64.exp());
}

#[test]
fn a_measure_that_outgrows_its_tail_has_no_mean() {
    has_no_answer(&run(&birth_death("0.6", "1"), "steady -m m=pow(2.0,x)"), &["`m`", "infinite"]);
    covers(&run(&birth_death("0.5", "1"), "steady -m m=pow(1.5,x)"), 2.0);
}

#[test]
fn a_power_law_has_its_mean_only_if_that_is_finite() {
    covers(&run(&birth_death("x+1", "x+5"), "steady -m m=x"), 1.0 / 3.0);
    has_no_answer(&run(&birth_death("(x=0?1e-9:x+1)", "x+2"), "steady -m m=x+1"), &["infinite"]);
}

#[test]
fn a_second_mode_far_away_is_found() {
    let death = |x: f64| if (300.0..=900.0).contains(&x) { 0.5 } else { 2.0 };
    let stepped = birth_death("1", "(x<300|x>900?2:0.5)");
    covers(&run(&stepped, "steady -m m=x"), mean(|_| 1.0, death, 1500));
    has_no_answer(&run(&stepped, "steady -m m=x --method simulation --tol 0.1"), &["`x`", "far"]);
    has_no_answer(&run(&stepped, "steady -m m=x --bound x=100"), &["beyond the bound"]);
    let birth = |x: f64| 5.0 + 3000.0 / (1.0 + (300.0 / x).powi(4));
    let smooth = birth_death("5+3000*pow(x/300,4)/(1+pow(x/300,4))", "x");
    covers(&run(&smooth, "steady -m m=x"), mean(birth, |x| x, 5000));
}

#[test]
fn a_rare_move_with_a_lasting_effect_is_not_missed() {
    let moves = [
        "true -> 0.5 : (x'=x+1)",
        "x>0 -> 1 : (x'=x-1)",
        "!f -> 1e-20*pow(x/100,40) : (f'=true)",
        "f -> 1e-46 : (f'=false)",
    ];
    let term = |x: i32| 0.5_f64.powi(x + 1) * 1e-20 * (f64::from(x) / 100.0).powi(40);
    let rate: f64 = (0..900).map(term).sum();
    covers(
        &run(&model("x : int init 0; f : bool", &moves), "steady -m m=f"),
        rate / (rate + 1e-46),
    );
}

#[test]
fn a_count_far_from_zero_gets_a_window() {
    let json = covers(&run(&birth_death("5000", "x"), "steady -m m=x*x"), 25e6 + 5e3);
    assert!(json["lower_bounds"]["x"].as_u64().unwrap() > 4000, "{json}");
    // The population spends ages near 1000, and then dies out.
    let logistic = birth_death("2*x", "x+x*x/1000").replace("init 0", "init 1000");
    covers(&run(&logistic, "steady -m m=x=0"), 1.0);
}

#[test]
fn a_fork_and_join_keeps_its_conservation_law() {
    let moves = [
        "true -> 0.25 : (a'=a+1) & (b'=b+1)",
        "a>0 & v=0 -> 1 : (a'=a-1) & (u'=u+1)",
        "a>0 & v>0 -> 1 : (a'=a-1) & (v'=v-1)",
        "b>0 & u=0 -> 1 : (b'=b-1) & (v'=v+1)",
        "b>0 & u>0 -> 1 : (b'=b-1) & (u'=u-1)",
    ];
    let text = model("a : int; b : int; u : int; v : int", &moves);
    // By Nelson and Tantawi's formula for two servers.
    covers(&run(&text, "steady -m m=a+u"), (12.0 - 0.25) / 8.0 / 3.0);
}

#[test]
fn the_other_analyses_take_unbounded_models() {
    let queue = birth_death("rate", "1").replace("ctmc", "ctmc const double rate = 0.5;");
    let failure = Model::parse(&queue).unwrap().analyse().mttf("x*x>=1600").unwrap();
    let expected: f64 = (1..=40).map(|x| 2.0 * (2_f64.powi(x) - 1.0)).sum();
    approx::assert_relative_eq!(
        failure.value("mttf").unwrap().value,
        expected,
        max_relative = 1e-6
    );
    let slope = &covers(&run(&queue, "sensitivity -m m=x"), 1.0)["measures"]["m"];
    let [value, error] = ["derivatives", "derivative_errors"].map(|it| slope[it]["rate"].as_f64());
    assert!((value.unwrap() - 4.0).abs() <= error.unwrap(), "{slope}");
    run(&queue, "steady --marginal x").gives("x=3", 1.0 / 16.0, 1e-6);
    assert!(run(&queue, "info --quiet").json(0)["bounds"]["x"].is_u64());
}

#[test]
fn properties_are_checked_from_the_initial_state() {
    let folder = Folder::with_model(&birth_death("3", "x"));
    let check = |property| folder.run_with("check model --json -p", &[property]);
    covers(&check(r#""m": S=? [x=0]"#), (-3_f64).exp());
    covers(&check(r#""m": P=? [X x=1]"#), 1.0);
    covers(&check(r#""m": P=? [F[1,1] x=0]"#), (3.0 * (-1_f64).exp_m1()).exp());
    check("filter(min, P=? [F<=1 x=0])").refuses(&["without a bound"]);
}

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn the_toggle_switch_of_the_benchmark_set_runs_unchanged() {
    let file = |name| reference_file(&format!("../corpus/qvbs/hill-toggle/hill-toggle.{name}"));
    let folder = Folder::with_model(&fs::read_to_string(file("prism")).unwrap());
    let json = folder.run_with("check model --json", &[file("props").to_str().unwrap()]).json(0);
    let verdicts = ["Switching", "RareEvent"].map(|name| &json["measures"][name]["value"]);
    assert_eq!(verdicts, [true, false]);
    let switching = r#""m": P=? [F<=10 p2>10]"#;
    folder.run_with("check model --json -p", &[switching]).gives("m", 5.167_352_108_4e-8, 1e-6);
}

#[test]
fn only_probabilities_over_a_limited_time_are_proven() {
    let servers = birth_death("3", "x");
    let expected = (3.0 * (-1_f64).exp_m1()).exp();
    let json = covers(&run(&servers, "transient --time 1 -m m=x=0 --certify"), expected);
    assert_eq!(json["measures"]["m"]["error_kind"], "proven");
    for question in ["transient --time 1 -m m=x --certify", "steady -m m=x=0 --certify"] {
        let unproven = run(&servers, question);
        has_no_answer(&unproven, &["bounds", "no proof"]);
        assert_eq!(unproven.json(3)["measures"]["m"].get("lower"), None);
    }
}

#[test]
fn a_saved_distribution_keeps_its_bounds_and_widens_them_for_a_new_measure() {
    let folder = Folder::with_model(&birth_death("0.5", "1"));
    let first = covers(&folder.run("steady model -m m=x --save saved.npz --json"), 1.0);
    let again = covers(&folder.run("query saved.npz --json --save saved.npz"), 1.0);
    assert_eq!(again["bounds"], first["bounds"]);
    assert_eq!(
        folder.run("query saved.npz --max-iterations 0 --json").json(3)["bounds"],
        first["bounds"]
    );
    covers(&folder.run("query saved.npz -m m=x>=60 --abs-tol 0 --json"), 0.5_f64.powi(60));
}

#[test]
fn the_bundled_network_is_of_product_form() {
    let model = Model::parse(&Example::named("web-shop").unwrap().text()).unwrap();
    let report = model.analyse().tol(1e-4).steady().unwrap();
    let loads = [5.0 / 12.0, 4.0 / 0.75 / 8.0, 4.0 / 0.75 / 10.0];
    let expected: f64 = loads.iter().map(|load| load / (1.0 - load)).sum();
    let found = report.value("requests").unwrap();
    assert_eq!(report.status(), Status::Converged);
    assert!((found.value - expected).abs() <= found.error);
}

#[test]
fn the_page_has_the_marginals_and_a_heat_map() {
    let folder = Folder::with_model(&Example::named("toggle").unwrap().text());
    for vectors in ["full", "htd"] {
        let line = format!(
            "steady model -c inducer=0 --tol 1e-3 --vectors {vectors} --report page --json"
        );
        folder.run(&format!("{line} -m m=u-v+1")).gives("m", 1.0, 1e-3);
        let page = fs::read_to_string(folder.path("page")).unwrap();
        let (before, map) = page.split_once("Joint distribution of u and v").unwrap();
        assert!(before.contains("Distribution of u") && before.contains("Distribution of v"));
        assert!(map.split("</figure>").next().unwrap().matches("<rect").count() > 200);
    }
}
