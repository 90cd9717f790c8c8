//! `--certify` on the command line.

use serde_json::Value;

use crate::command::Folder;

/// A unit that is down for 1e-9 of the time.
const UNIT: &str = "ctmc const double repair = 1; module unit x : [0..1];
    [] x=0 -> 1/1073741824 : (x'=1); [] x=1 -> repair : (x'=0); endmodule";
const FAILURE: f64 = 1.0 / 1_073_741_824.0;

fn run(line: &str, code: i32) -> Value {
    let folder = Folder::with_model(UNIT);
    let (command, flags) = line.split_once(' ').unwrap();
    folder.run(&format!("{command} model {flags} --certify --abs-tol 0 --json")).json(code)
}

#[track_caller]
fn assert_bounds(measure: &Value, prefix: &str, pick: impl Fn(&Value) -> &Value, truth: f64) {
    assert_eq!(measure["error_kind"], "proven");
    let [lower, upper] =
        ["lower", "upper"].map(|side| pick(&measure[format!("{prefix}{side}")]).as_f64().unwrap());
    assert!(lower <= truth && truth <= upper && upper - lower <= 1e-6 * truth, "{measure}");
}

#[test]
fn each_analysis_reports_its_bounds() {
    let share = FAILURE / (1.0 + FAILURE);
    assert_bounds(&run("steady -m d=x=1", 0)["measures"]["d"], "", |it| it, share);
    assert_bounds(&run("mttf --failure x=1", 0)["measures"]["mttf"], "", |it| it, 1.0 / FAILURE);
    let (down, rate) = (&run("transient -m d=x=1 --time 0,2", 0)["measures"]["d"], 1.0 + FAILURE);
    let reached = -(-2.0 * rate).exp_m1();
    assert_bounds(down, "", |it| &it[0], 0.0);
    assert_bounds(down, "", |it| &it[1], share * reached);
    assert_bounds(down, "accumulated_", |it| &it[1], share * (2.0 - reached / rate));
}

#[test]
fn bounds_on_a_probability_stay_between_0_and_1() {
    let sure = &run("steady -m sure=x>=0", 0)["measures"]["sure"];
    assert_eq!(sure["upper"], 1.0);
    assert!(sure["lower"].as_f64().unwrap() > 1.0 - 1e-12);
}

#[test]
fn bounds_that_miss_the_tolerance_are_kept_with_exit_3() {
    let down = &run("steady -m d=x=1 --tol 1e-17", 3)["measures"]["d"];
    assert_bounds(down, "", |it| it, FAILURE / (1.0 + FAILURE));
}

#[test]
fn an_answer_without_a_proof_has_its_true_kind_and_exit_3() {
    let cases = [
        ("steady -m d=x=0 --vectors htd", "estimated"),
        ("sensitivity -m d=x=0", "estimated"),
        ("transient -m d=x=0 --time 1e13", "estimated"),
    ];
    for (line, kind) in cases {
        let answer = run(line, 3);
        assert_eq!(answer["measures"]["d"]["error_kind"], kind, "{answer}");
        assert!(answer["measures"]["d"].get("lower").is_none(), "{answer}");
        assert!(answer["reason"].as_str().unwrap().contains("proof"), "{answer}");
    }
}

#[test]
fn a_table_rounds_bounds_outward() {
    let folder = Folder::with_model(&UNIT.replace("1/1073741824", "2"));
    let table = folder.run("steady model -m d=x=1 --certify").out;
    let row: Vec<_> = table.lines().nth(1).unwrap().split_whitespace().collect();
    assert_eq!(row[3..], ["0.666666666666", "0.666666666667", "proven"], "{table}");
    let simulated =
        folder.run("steady model -m d=x=1 --certify --method simulation --tol 0.05 --json");
    assert_eq!(simulated.json(3)["measures"]["d"]["error_kind"], "statistical");
}
