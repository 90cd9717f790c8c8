//! Joint marginals, the most likely states, all states as CSV, and other initial states.

use std::collections::BTreeMap;

use tuckov::network::{Command, Network, Variable};
use tuckov::{Example, Model, Report, Vectors};

use super::{UNIT, assert_close, down_at};
use crate::command::Folder;

/// Two independent units, which are down with the probabilities 0.2 and 0.75.
const PAIR: &str = "ctmc
    module a x : [0..1]; [] x=0 -> 0.5 : (x'=1); [] x=1 -> 2 : (x'=0); endmodule
    module b b : bool; [] !b -> 3 : (b'=true); [] b -> 1 : (b'=false); endmodule";

fn values(report: &Report) -> Vec<f64> {
    report.measures().iter().map(|it| report.value(&it.name).unwrap().value).collect()
}

#[test]
fn a_joint_marginal_has_each_combination() {
    let folder = Folder::with_model(PAIR);
    let json = folder.run("steady model --marginal x,b --json").json(0);
    let expected =
        [("x=0,b=false", 0.2), ("x=0,b=true", 0.6), ("x=1,b=false", 0.05), ("x=1,b=true", 0.15)];
    assert!(json["measures"].as_object().unwrap().keys().eq(expected.map(|it| it.0)));
    expected
        .iter()
        .for_each(|(name, value)| assert_close(&json["measures"][name]["value"], *value));
    let simulated = "steady model --marginal b,x --method simulation --tol 0.02 --json";
    folder.run(simulated).gives("b=true,x=0", 0.6, 0.04);
    folder.run("steady model --marginal x,x").refuses(&["twice"]);
}

#[test]
fn a_joint_marginal_tells_like_units_apart() {
    let copies = (2..=6).map(|k| format!("module m{k} = m1 [x1=x{k}, x{k}=x1] endmodule\n"));
    let text = "ctmc module m1 x1 : [0..1]; [] x1=0 -> 1 : (x1'=1);
        [] x1=1 -> 3 / (x1+x2+x3+x4+x5+x6) : (x1'=0); endmodule\n"
        .to_owned()
        + &String::from_iter(copies);
    // With k units down, a given one is down and another up in k (6 - k) of 30 cases.
    let weights = [1.0, 2.0, 10.0 / 3.0, 40.0 / 9.0, 40.0 / 9.0, 80.0 / 27.0, 80.0 / 81.0];
    let cases = weights.iter().zip(0..).map(|(weight, k)| weight * f64::from(k * (6 - k)) / 30.0);
    let expected = cases.sum::<f64>() / weights.iter().sum::<f64>();
    for lump in ["auto", "exact", "ordinary", "off"] {
        let line = format!("steady model --marginal x2,x5 --lump {lump} --json");
        Folder::with_model(&text).run(&line).gives("x2=1,x5=0", expected, 1e-6);
    }
}

#[test]
fn the_most_likely_states_are_the_first_of_all() {
    for (name, size) in [("exclusion", 9), ("overflow", 2), ("kanban", 1), ("availability", 3)] {
        let model =
            Model::parse(&Example::named(name).unwrap().size(size).unwrap().text()).unwrap();
        let folder = Folder::with_model("");
        let all = model.analyse().tol(1e-9).write_distribution(folder.path("all.csv"));
        let report = all.most_likely(12).steady().unwrap();
        let text = std::fs::read_to_string(folder.path("all.csv")).unwrap();
        let rows = text.lines().skip(1).map(|row| row.rsplit(',').next().unwrap().parse().unwrap());
        let mut all: Vec<f64> = rows.collect();
        assert_eq!(report.states(), Some(&*all.len().to_string()));
        all.sort_by(|a, b| b.total_cmp(a));
        let compact = model.analyse().settings(|it| it.vectors(Vectors::Htd)).most_likely(12);
        for found in [values(&report), values(&compact.steady().unwrap())] {
            assert_eq!(found.len(), 12);
            found.iter().zip(&all).for_each(|(found, all)| assert_close(&(*found).into(), *all));
        }
    }
}

#[test]
fn the_most_likely_of_very_many_states_are_found() {
    // Each unit is nearly as often down as up, so that no state stands out.
    let (mut network, odds) = (Network::new("units"), |unit: i32| 0.5 + 0.01 * f64::from(unit));
    for unit in 0..40 {
        let down = Variable::bool(format!("down{unit}")).component(format!("unit{unit}"));
        let down = network.add_variable(down);
        network.add_timed("fail", Command::new(odds(unit)).when(!down).set(down, true));
        network.add_timed("mend", Command::new(1).when(down).set(down, false));
    }
    let report = Model::from(network).analyse().abs_tol(0.0).most_likely(3).steady().unwrap();
    let names = Vec::from_iter(report.measures().iter().map(|it| &it.name[..11]));
    assert_eq!(names, ["all as at t", "down39=true", "down38=true"]);
    let none: f64 = (0..40).map(|unit| 1.0 / (1.0 + odds(unit))).product();
    for (found, odds) in values(&report).into_iter().zip([1.0, odds(39), odds(38)]) {
        assert_close(&(found / none).into(), odds);
    }
}

#[test]
fn states_are_given_at_a_time_and_from_a_saved_file() {
    let folder = Folder::with_model(PAIR);
    let json = folder.run("transient model -t 0.1 --top 9 --distribution all.csv --json").json(0);
    let (x, b) = (down_at(0.1).0, -0.75 * (-0.4_f64).exp_m1());
    assert_eq!(json["measures"].as_object().unwrap().len(), 4);
    assert_close(&json["measures"]["x=0,b=true"]["value"][0], (1.0 - x) * b);
    let text = std::fs::read_to_string(folder.path("all.csv")).unwrap();
    let rows: BTreeMap<_, _> = text.lines().filter_map(|row| row.rsplit_once(',')).collect();
    assert_eq!((rows.len(), rows["x,b"]), (5, "probability"));
    assert!((rows["1,true"].parse::<f64>().unwrap() - x * b).abs() < 1e-6);

    folder.run("steady model --save pair.npz --json").json(0);
    folder.run("query pair.npz --top 1 --json").gives("x=0,b=true", 0.6, 1e-6);
    folder.run("transient model -t 1,2 --distribution all.csv").refuses(&["one time"]);
    folder.run("steady model --top 2 --method simulation").refuses(&["simulation"]);
    folder.run("steady model --distribution model").refuses(&["model"]);
}

#[test]
fn a_chain_with_two_ends_has_both_among_its_states() {
    let folder = Folder::with_model(&crate::command::chain(&[(0, 1, 1.0), (0, 2, 3.0)]));
    let json = folder.run("steady model --top 3 --distribution all.csv --json").json(0);
    assert!(json["measures"].as_object().unwrap().keys().eq(["x=2", "x=1"]));
    let text = std::fs::read_to_string(folder.path("all.csv")).unwrap();
    assert_eq!(text, "x,probability\n0,0e0\n1,2.5e-1\n2,7.5e-1\n");
}

#[test]
fn no_file_is_written_without_an_answer() {
    let folder = Folder::with_example("availability", 16);
    let run = folder.run("steady model --distribution all.csv --json");
    assert!(run.json(3)["reason"].as_str().unwrap().contains("--top"));
    let folder = Folder::with_example("kanban", 2);
    folder.run("steady model --distribution all.csv --max-iterations 2 --json").json(3);
    assert_eq!(folder.files(), ["model"]);
}

#[test]
fn every_analysis_can_start_in_another_state() {
    let folder = Folder::with_model(UNIT);
    let json = folder.run("transient model -t 0.3 --from x=N --json").json(0);
    assert_close(&json["measures"]["down"]["value"][0], 0.2 + 0.8 * (-0.75_f64).exp());
    folder.run("mttf model --failure x=0 --from x=2 -c N=2 --json").gives("mttf", 1.125, 1e-6);
    std::fs::write(folder.path("up.csl"), r#""up": P=? [F<=1 x=0]"#).unwrap();
    folder.run("check model up.csl --from x=1 --json").gives("up", -(-2.0_f64).exp_m1(), 1e-6);
    for (values, cause) in
        [("x=2", "greatest"), ("y=1", "unknown"), ("x", "="), ("x=0,x=1", "twice")]
    {
        folder.run(&format!("steady model --from {values}")).refuses(&[cause]);
    }
    // Of an initial condition, what speaks of the other variables stays.
    let folder = Folder::with_model(&format!("{PAIR} init x=0 & b endinit"));
    let json = folder.run("transient model -t 0 --from x=1 --state x=1,b=true --json").json(0);
    assert_close(&json["measures"]["x=1,b=true"]["value"][0], 1.0);
}
