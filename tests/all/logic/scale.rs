//! Properties on chains that are large, stiff or simulated.

use serde_json::{Value, json};

use crate::command::{Folder, Run, chain};

/// Independent units, of which number `k` fails at the rate `(k + 1) / 100`, and each is repaired at
/// the rate 1.
fn units(count: usize) -> String {
    let unit = |k| {
        format!(
            "module m{k} x{k} : [0..1]; [] x{k}=0 -> ({k}+1)/100 : (x{k}'=1); [] x{k}=1 -> 1 : (x{k}'=0); endmodule\n"
        )
    };
    format!("ctmc\n{}", String::from_iter((0..count).map(unit)))
}

fn check(model: &str, properties: &[&str], options: &str) -> Run {
    let folder = Folder::with_model(model);
    std::fs::write(folder.path("properties"), properties.join(";\n")).unwrap();
    folder.run(&format!("check model properties --json --threads 1 --time-limit 100 {options}"))
}

/// Asserts the first measures: truth values as they are, and numbers within their errors.
#[track_caller]
fn assert_answers(json: &Value, expected: &[Value]) {
    for (measure, expected) in json["measures"].as_object().unwrap().values().zip(expected) {
        let distance = measure["value"]
            .as_f64()
            .zip(expected.as_f64())
            .map(|(a, b)| (a - b).abs() - 1e-12 * b);
        let is_right = measure["value"] == *expected
            || distance.is_some() && distance <= measure["error"].as_f64();
        assert!(is_right && measure["status"] == "converged", "{measure}, not {expected}");
    }
}

#[test]
fn thresholds_arithmetic_and_filters_of_one_state_need_no_list() {
    let state = String::from_iter((1..40).map(|k| format!("&x{k}=0")));
    let properties = [
        "S<0.5 [ x39=1 ]",
        "S=? [ x38=0 & x39=0 ] / S=? [ x39=0 ]",
        &format!("filter(state, P=? [ F<=1 x0=0 ], x0=1{state})"),
        "P<0.01 [ F<=1e-5 x0=1 ]",
        "A [ G E [ F \"init\" ] ] & P>=1 [ F x39=1 ] & !S>=1 [ x0=0 ]",
        "filter(count, x0=1 & P>0 [ F x1=1 ])",
        "P=? [ F P>0.5 [ F<=1 x0=0 ] ]",
    ];
    let expected = [
        json!(true),
        json!(1.0 / 1.39),
        json!(1.0 - (-1_f64).exp()),
        json!(true),
        json!(true),
        json!(2_f64.powi(39)),
    ];
    for method in ["sweep --tol 1e-3", "simulation --tol 0.3"] {
        let json = check(&units(40), &properties, &format!("--method {method}")).json(3);
        assert_answers(&json, &expected);
        let nested = &json["measures"][properties[6]];
        assert_eq!(nested["status"], "memory_limit");
        assert!(
            nested["reason"]
                .as_str()
                .unwrap()
                .contains("a value for each of the 1,099,511,627,776 states")
        );
        let kind = &json["measures"][properties[0]]["error_kind"];
        assert_eq!(kind == "statistical", method.starts_with("simulation"));
    }
}

#[test]
fn a_value_for_each_state_is_found_by_iteration() {
    let properties = [
        "filter(max, P=? [ x1=0 U x0=1 ], x0=0)",
        "filter(avg, T=? [ F x0=1 ])",
        "filter(min, P=? [ F[1,3] x0=1 ])",
        "filter(sum, P=? [ (F x1=1) & (x0=0 U x2=1) ], x0=0 & x2=0)",
    ];
    let down = -(-1.01_f64).exp_m1() / 101.0;
    let expected = [1.0 / 3.0, 50.0, 1.0 - (1.0 - down) * (-0.02_f64).exp(), 0.75 * 1024.0];
    assert_answers(&check(&units(12), &properties, "").json(0), &expected.map(Value::from));
}

#[test]
fn a_stiff_chain_takes_few_steps_from_each_state() {
    let model = chain(&[(0, 1, 1e6), (1, 0, 1e6), (1, 2, 2e-6)]);
    let json = check(&model, &["filter(min, P=? [ F<=1e6 x=2 ])"], "").json(0);
    assert_answers(&json, &[json!(1.0 - (-1_f64).exp())]);
    assert!(json["iterations"].as_u64() < Some(100_000), "{json}");
}

#[test]
fn like_units_are_counted_for_the_properties_that_allow_it() {
    let model = units(8).replace("+1)/100", "*0+1)/4");
    let all = String::from_iter((0..8).map(|k| format!("+x{k}")));
    let properties = [format!("S=? [ 0{all}=8 ]"), format!("filter(count, P>0.5 [ X 0{all}=7 ])")];
    let json = check(&model, &properties.each_ref().map(String::as_str), "--lump ordinary").json(0);
    assert_answers(&json, &[json!(0.2_f64.powi(8)), json!(1.0)]);
    assert_eq!(json["lumped_states"], "9");
}
