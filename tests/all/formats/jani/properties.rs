//! The properties of a JANI file.

use tuckov::Model;
use tuckov::formats::{PropertyFile, ReadOptions};

use super::*;
use crate::command::{Folder, Run};

/// The model with these properties of its initial states, called `p0`, `p1`, ...
fn asking(model: Value, properties: &[Value]) -> Value {
    let property = |(number, values): (usize, &Value)| {
        let filter =
            json!({"op": "filter", "fun": "values", "values": values, "states": {"op": "initial"}});
        let expression = if values["op"] == "filter" { values } else { &filter };
        json!({"name": format!("p{number}"), "expression": expression})
    };
    with(model, "properties", Value::from_iter(properties.iter().enumerate().map(property)))
}

fn check(model: Value, properties: &[Value]) -> Run {
    Folder::with_model(&format!("{:#}", asking(model, properties))).run("check model --json")
}

fn assert_values(model: Value, cases: &[(Value, f64)]) {
    let run = check(model, &Vec::from_iter(cases.iter().map(|case| case.0.clone())));
    cases
        .iter()
        .enumerate()
        .for_each(|(number, case)| run.gives(&format!("p{number}"), case.1, 2e-6));
}

fn of(operator: &str, operand: impl Into<Value>) -> Value {
    json!({"op": operator, "exp": operand.into()})
}

fn within(path: Value, lower: f64, upper: f64) -> Value {
    of("Pmin", with(path, "time-bounds", json!({"lower": lower, "upper": upper})))
}

fn sum(operator: &str, value: impl Into<Value>, over: &[&str]) -> Value {
    with(of(operator, value), "accumulate", over)
}

/// A unit that fails at the rate 1 and is mended at the rate 3, for the price of 5.
fn unit() -> Value {
    let edges = [
        edge(op("=", "x", 0), 1, &[set("x", 1)]),
        edge(op("=", "x", 1), 3, &[set("x", 0), set("cost", 5)]),
    ];
    let mut unit = model("ctmc", &[counter("x", 1), transient("cost", "real")], &[&edges]);
    unit["automata"][0]["locations"][0]["transient-values"] = json!([set("cost", op("*", "x", 2))]);
    unit
}

/// Models of each kind, with properties.
pub fn samples() -> [String; 4] {
    let until = within(op("W", op("<", "x", 2), op("=", "x", 2)), 0.0, 1.0);
    let earned =
        with(sum("Emin", op("+", "paid", "x"), &["steps", "exit"]), "reach", op("=", "x", 1));
    [
        asking(super::models::ring(), &[of("∀", of("G", op("≥", of("Smin", "i"), 0)))]),
        asking(super::models::passing(), &[earned]),
        asking(super::models::units(), &[of("Smin", "cost")]),
        asking(super::automata::coin(&[]), &[until]),
    ]
    .map(|model| model.to_string())
}

#[test]
fn paths_and_rewards_agree_with_closed_forms() {
    let (up, down) = (op("=", "x", 0), op("=", "x", 1));
    let (survives, is_down) = ((-1.0_f64).exp(), -0.25 * (-4.0_f64).exp_m1());
    let downtime = 0.25 - is_down / 4.0;
    let until_one = |property| with(property, "time-instant", 1);
    let greatest = |values| json!({"op": "filter", "fun": "max", "values": values, "states": true});
    assert_values(
        unit(),
        &[
            (within(of("F", down.clone()), 0.0, 1.0), 1.0 - survives),
            (within(of("G", up.clone()), 0.0, 1.0), survives),
            (within(op("U", up.clone(), down.clone()), 1.0, 2.0), survives - survives.powi(2)),
            (within(op("W", up.clone(), false), 0.0, 1.0), survives),
            (within(op("R", false, up.clone()), 0.0, 1.0), survives),
            (
                of(
                    "Pmin",
                    with(
                        op("U", down.clone(), up.clone()),
                        "time-bounds",
                        json!({"lower": 0, "lower-exclusive": true}),
                    ),
                ),
                0.0,
            ),
            (of("Smax", down.clone()), 0.25),
            (of("Smin", "cost"), 0.5 + 3.75),
            (sum("Smin", "cost", &["time"]), 0.5),
            (sum("Smin", "cost", &["exit"]), 1.5),
            // A step earns what holds after its assignments.
            (sum("Smin", op("+", op("*", "cost", "x"), "x"), &["steps"]), 0.75),
            (until_one(of("Emin", "cost")), 2.0 * is_down),
            (until_one(sum("Emin", "cost", &["steps", "time"])), 17.0 * downtime),
            (until_one(sum("Emin", "x", &["steps"])), 1.0 - downtime),
            (with(sum("Emax", 1, &["time"]), "reach", down.clone()), 1.0),
            (of("abs", op("-", of("Smin", down), of("Smin", up.clone()))), 0.5),
            (greatest(with(sum("Emin", "cost", &["steps"]), "reach", up)), 5.0),
        ],
    );
}

#[test]
fn thresholds_and_quantifiers_are_truth_values() {
    let (down, deadlock) = (op("=", "x", 1), json!({"op": "deadlock"}));
    let properties = [
        op(">", of("Smin", down.clone()), 0.2),
        of("∃", of("F", deadlock)),
        of("∀", of("F", down)),
    ];
    let json = check(unit(), &properties).json(0);
    let found = ["p0", "p1", "p2"].map(|name| json["measures"][name]["value"].as_bool());
    assert_eq!(found, [Some(true), Some(false), Some(true)]);
}

#[test]
fn a_property_that_is_not_supported_fails_alone() {
    let counted = of("Pmin", with(of("F", true), "step-bounds", json!({"upper": 3})));
    let run = check(unit(), &[counted, of("Smin", "x"), of("Smin", "y")]);
    assert_close(run.json(2)["measures"]["p1"]["value"].as_f64().unwrap(), 1.0);
    for words in
        ["`step-bounds` is not supported", "unknown name `y`", "each transition also earns"]
    {
        assert!(run.err.contains(words), "{words} in {}", run.err);
    }
}

#[test]
fn constants_of_properties_may_stay_open_or_take_ranges() {
    let folder = Folder::with_model(QUEUE);
    let run = folder.run("check model --json");
    assert!(run.json(2)["measures"]["cost"]["value"].is_number() && run.err.contains("-c T=VALUE"));
    let run = folder.run("check model -c N=1,T=1:3 --select fills --json");
    assert_eq!((run.code, run.out.lines().count()), (Some(0), 3), "{run:#?}");
    let last: Value = serde_json::from_str(run.out.lines().last().unwrap()).unwrap();
    assert!(
        (last["measures"]["fills"]["value"].as_f64().unwrap() + (-1.5_f64).exp_m1()).abs() < 1e-6
    );
    folder.run_with("check model --json -p", &["\"own\": S=? [\"full\"]"]).gives(
        "own",
        1.0 / 85.0,
        1e-6,
    );
    folder.shell("$TUCKOV check - -c T=1,N=1 --json < model").gives(
        "fills",
        -(-0.5_f64).exp_m1(),
        1e-6,
    );
}

#[test]
fn a_path_may_be_decided_where_no_time_passes() {
    let (tossing, first) = (op("=", "x", 3), -(-1.0_f64).exp_m1());
    let coin = super::automata::coin(&[]);
    let cases = [
        (within(of("F", tossing.clone()), 0.0, 1.0), first),
        (within(of("G", not(tossing.clone())), 0.0, 1.0), 1.0 - first),
        (of("Pmax", op("U", not(tossing.clone()), op("=", "x", 1))), 0.0),
        (of("Pmax", op("U", op("≠", "x", 2), op("=", "x", 1))), 0.25),
        (with(sum("Emin", 1, &["time"]), "reach", tossing.clone()), 1.0),
        (of("Smin", "paid"), 1.75 / 1.3125),
    ];
    assert_values(coin.clone(), &cases);
    let run = check(coin.clone(), &[within(of("F", tossing), 1.0, 2.0)]);
    assert!(run.code == Some(2) && run.err.contains("no time passes"), "{run:#?}");

    // The library needs the options that the properties give.
    let (text, options) = (asking(coin, &[cases[0].0.clone()]).to_string(), ReadOptions::new());
    let file = PropertyFile::parse(&text, "coin.jani").unwrap();
    let error = file.resolve(&read(&text), &options).unwrap_err();
    assert!(error.message().contains("model_options"), "{error}");
    let model = Model::from(read_with(&text, &file.model_options(&options)));
    let report = model.analyse().check(&file.resolve(model.network(), &options).unwrap()).unwrap();
    assert!((report.value("p0").unwrap().value - first).abs() < 1e-6);
}

#[test]
#[cfg_attr(not(has_storm), ignore = "needs Python with stormpy")]
fn storm_reads_our_samples_as_we_do() {
    let (folder, mut jobs, mut ours) = (Folder::with_model(""), Vec::new(), Vec::new());
    let (tossing, mut units) = (op("=", "x", 3), super::models::units());
    // Storm cannot enable inputs.
    units["system"]["elements"][1] = json!({"automaton": "Unit"});
    for model in [
        asking(
            unit(),
            &[of("Smin", "cost"), sum("Smin", "x", &["time"]), sum("Smin", "cost", &["steps"])],
        ),
        asking(super::models::passing(), &[of("Smin", op("<", "x", "y"))]),
        asking(units, &[of("Smin", "cost")]),
        asking(super::automata::coin(&[]), &[with(sum("Emin", 1, &["time"]), "reach", tossing)]),
    ] {
        let file = format!("{}.jani", jobs.len());
        std::fs::write(folder.path(&file), model.to_string()).unwrap();
        let json = folder.run(&format!("check {file} --json")).json(0);
        let values = json["measures"].as_object().unwrap().values();
        ours.push((Vec::from_iter(values.map(|it| it["value"].as_f64().unwrap())), model));
        jobs.push((folder.path(&file), String::new()));
    }
    for (found, (ours, model)) in crate::storm::values(&jobs).into_iter().zip(ours) {
        crate::storm::assert_agrees(&found, &ours, model);
    }
}
