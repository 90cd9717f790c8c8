//! What `tuckov check` does with a file as a whole, and with its options.

use serde_json::{Value, json};

use crate::command::{Folder, Run, chain};

/// It fails at the rate 1 and is repaired at the rate 4.
const UNIT: &str = r#"ctmc const double fail = 1;
module unit x : [0..1]; [] x=0 -> fail : (x'=1); [fix] x=1 -> 4 : (x'=0); endmodule
label "down" = x=1; rewards "repairs" [fix] true : 1; endrewards"#;

fn check(model: &str, properties: &str, options: &[&str]) -> Run {
    let folder = Folder::with_model(model);
    std::fs::write(folder.path("properties"), properties).unwrap();
    folder.run_with("check model properties --threads 1", options)
}

fn fields(json: &Value, field: &str) -> Vec<Value> {
    json["measures"].as_object().unwrap().values().map(|it| it[field].clone()).collect()
}

#[track_caller]
fn assert_values(json: &Value, expected: &[f64]) {
    let values = fields(json, "value");
    let is_close = |(value, expected): (&Value, &f64)| {
        value.as_f64().is_some_and(|it| (it - expected).abs() <= 1e-6 * expected.abs())
    };
    assert!(
        values.len() == expected.len() && values.iter().zip(expected).all(is_close),
        "{json:#}"
    );
}

#[test]
fn each_property_stands_alone() {
    let text = r#"const double T; const double later = 2*T; label "odd" = y=1;
        "a": S=? [ "down" ]
        "b": P=? [ F<=later "down" ]
        "c": P=? [ F "down"
        "d": P=? [ F ≤ 1 "down" ]
        "e": "b" + 1; "f": S=? [ "odd" ]; "g": R=? [ G x=0 ]; "h": "h" + 1; "i": S=? [ 1/x > 0/x ]
        "j": filter(state, x, true); "k": filter(min, x, x=2); "l": (1-P=? [ F x=1 ]) / P=? [ G x=0 ]
        "a": true
        "z": 1 - "a""#;
    let run = check(UNIT, text, &["--json"]);
    let json = run.json(2);
    let reasons = [
        "-c T=",
        "line 5, column 9: expected `]`",
        "write `<=`",
        "-c T=",
        "unknown name `y`",
        "co-safe",
        "by itself",
        "x=0",
        "holds in 2",
        "no reachable state",
        "undefined",
        "two properties",
    ];
    for (reason, words) in fields(&json, "reason")[1..].iter().zip(reasons) {
        assert!(
            reason.as_str().unwrap().contains(words) && run.err.contains(words),
            "{words}: {reason}"
        );
    }
    assert_eq!(
        fields(&json, "status"),
        [&["converged"][..], &["failed"; 12], &["converged"]].concat()
    );
    assert_eq!(
        (&json["status"], &json["measures"]["c"]["value"]),
        (&json!("failed"), &Value::Null)
    );
    assert!((json["measures"]["z"]["value"].as_f64().unwrap() - 0.8).abs() < 1e-12);
    assert!(check(UNIT, text, &[]).out.starts_with("NOT ALL ANSWERED"));
    assert!(check(UNIT, text, &["--csv"]).out.contains("\nc,,inf,failed\n"));
}

#[test]
fn a_threshold_is_decided_only_where_the_error_allows() {
    let survives = (-1_f64).exp();
    let near = |distance: f64| format!("P>{:e} [ G<=1 x=0 ];", survives + distance);
    let text = [near(1e-11), near(-1e-11), near(0.3)].concat()
        + r#"P>1e-31 [ F<=1e-30 x=1 ]; P<1 [ F<=1e4 x=1 ]; P>=1 [ F x=1 ]; P>0 [ G<=1e4 x=0 ]; S>=1 [ x=0 ];
        S>=0.2 [ x=1 ] | true; P=? [ F x=1 ] = 1"#;
    let json = check(UNIT, &text, &["--json"]).json(0);
    assert_eq!(
        fields(&json, "value"),
        [false, true, false, true, true, true, true, false, true, true]
    );

    let ties = "S>=0.2 [ x=1 ]; P=? [ F S>=0.2 [ x=1 ] ]; S=? [ x=1 ]; nothing";
    let run = check(UNIT, ties, &["--json"]);
    let json = run.json(3);
    assert_eq!(fields(&json, "status"), ["stagnated", "stagnated", "converged", "failed"]);
    assert_eq!(fields(&json, "value")[..2], [Value::Null, Value::Null]);
    assert_eq!(run.err.matches("too close to its threshold").count(), 2, "{}", run.err);
}

#[test]
fn arithmetic_tightens_its_parts() {
    let text = "1 - P=? [ F<=50 x=1 ]; P=? [ F<=1.001 x=1 ] - P=? [ F<=1 x=1 ];
        P=? [ G<=61 x=0 ] / P=? [ G<=60 x=0 ]; P=? [ !(x=0 U<=25 x=1) ]";
    let decay = |time: f64| (-time).exp();
    let json = check(UNIT, text, &["--json", "--abs-tol", "1e-30"]).json(0);
    assert_values(&json, &[decay(50.0), decay(1.0) - decay(1.001), decay(1.0), decay(25.0)]);
    assert_values(
        &check(UNIT, "P=? [ G<=61 x=0 ] / P=? [ G<=60 x=0 ]", &["--json"]).json(0),
        &[decay(1.0)],
    );
}

#[test]
fn other_spellings_and_old_filters_are_read() {
    let text = r#"LRA=? [ "down" ]; R{"repairs"}max=? [ LRA ]; Tmin=? [ F "down" ]; Pmax=? [ X !"init" ];
        T=? [ F "init" {"down"} ]; T=? [ X true {true}{min}{max} ]; filter(count, "deadlock" | Pmin>0.5 [ X x=0 ]);
        filter(printall, T=? [ F x=1 ])"#;
    let json = check(UNIT, text, &["--json"]).json(0);
    assert_values(&json, &[0.2, 0.8, 1.0, 1.0, 0.25, 0.25, 1.0, 1.0, 1.0]);
    assert!(json["measures"]["T=? [ X true {true}{min}{max} ] (max)"].is_object());
    assert_eq!(
        (&json["printed"][1]["state"], &json["printed"][1]["value"]),
        (&json!("x=1"), &json!(0.0))
    );
}

#[test]
fn a_condition_has_to_hold_in_every_initial_state() {
    let model = chain(&[(0, 1, 1.0), (1, 2, 1.0), (1, 3, 3.0), (0, 2, 1.0)]) + "init x<2 endinit";
    let text = r#"P>0.3 [ F x=2 ]; P>0.2 [ F x=2 ]; P>0 [ X x=1 ]; filter(exists, P>0.6 [ F x=2 ], "init"); P=? [ F x=2 ]"#;
    let json = check(&model, text, &["--json"]).json(0);
    assert_eq!(
        fields(&json, "value"),
        [json!(false), json!(true), json!(false), json!(true), json!(0.4375)]
    );
}

#[test]
fn properties_are_given_and_selected_on_the_command_line() {
    let text = r#"const double c = 3; "a": S=? [ x=1 ]; "b": c * "a"; broken; min(1, "a")"#;
    let json = |options: &[&str]| check(UNIT, text, &[&["--json"], options].concat()).json(0);
    assert_values(&json(&["--select", "b,1"]), &[0.6, 0.2]);
    assert_values(&json(&["--select", r#"min(1, "a")"#, "-p", r#"-c * "b""#]), &[0.2, -1.8]);
    check(UNIT, text, &["--select", "x"]).refuses(&["no property is called `x`", "a, b"]);
    let folder = Folder::with_model(UNIT);
    assert_values(&folder.run("check model --json -p S=?[x=0] -p S=?[x=1]").json(0), &[0.8, 0.2]);
    folder.run("check model -p S=?[y=0]").refuses(&["--property, line 1, column 5"]);
    folder.run("check model").refuses(&["-p"]);
}

#[test]
fn a_range_of_times_takes_one_pass() {
    let text = "const double T; P=? [ F<=T x=1 ]; P=? [ F=T x=1 ]; P=? [ G<=T x=0 ]; R=? [ C<=T ]";
    let run = check(UNIT, text, &["--json", "-c", "T=0:0.5:10,fail=1:2"]);
    let last = check(UNIT, text, &["--json", "-c", "T=10,fail=2"]).json(0);
    assert_eq!((run.code, run.out.lines().count()), (Some(0), 42));
    for point in run.out.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        let [time, fail] = ["T", "fail"].map(|name| point["constants"][name].as_f64().unwrap());
        let (rate, lasts) = (fail + 4.0, (-fail * time).exp());
        let risen = -(-rate * time).exp_m1();
        assert_values(
            &point,
            &[1.0 - lasts, fail / rate * risen, lasts, 4.0 * fail / rate * (time - risen / rate)],
        );
        assert!(fail == 1.0 || point["iterations"] == last["iterations"], "{point} {last}");
    }
}
