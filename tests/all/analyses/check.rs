use super::{UNIT, assert_close, down_at};
use crate::command::{Folder, Run, chain};

fn check(model: &str, properties: &str, options: &str) -> Run {
    let folder = Folder::with_model(model);
    std::fs::write(folder.path("properties"), properties).unwrap();
    folder.run(&format!("check model properties --json {options}"))
}

#[track_caller]
fn assert_values(model: &str, options: &str, cases: &[(&str, f64)]) {
    let text: String = cases.iter().map(|case| format!("{};\n", case.0)).collect();
    let json = check(model, &format!("const double T;\n{text}"), options).json(0);
    for &(property, expected) in cases {
        match &json["measures"][property] {
            measure if expected.is_infinite() => {
                assert_eq!(measure["infinite"], true, "{property}")
            }
            measure => assert_close(&measure["value"], expected),
        }
    }
}

#[test]
fn every_kind_of_property_has_its_closed_form() {
    let (survives, down) = (|time: f64| (-0.5 * time).exp(), down_at(1.0).0);
    let cases = [
        (r#"S=? [ "down" ]"#, 0.2),
        (r#"R{"cost"}=? [ S ]"#, 3.0),
        ("R=? [ I=T ]", down),
        ("R=? [ C<=T ]", 15.0 * down_at(1.0).1),
        ("R=? [ C<=0 ]", 0.0),
        ("R=? [ F x=0 ]", 0.0),
        ("R=? [ F x=2 ]", f64::INFINITY),
        ("P=? [ F x=1 ]", 1.0),
        ("P=? [ F<=T x=1 ]", 1.0 - survives(1.0)),
        ("P=? [ F<=1e-9 x=1 ]", 5e-10),
        ("P=? [ F[T,T] x=1 ]", down),
        ("P=? [ F[T,3] x=1 ]", 1.0 - (1.0 - down) * survives(2.0)),
        ("P=? [ x=0 U[T,3] x=1 ]", survives(1.0) - survives(3.0)),
        ("P=? [ x=0 U>=T x=1 ]", survives(1.0)),
        ("P=? [ x=1 U x=0 ]", 1.0),
        ("P=? [ G x=0 ]", 0.0),
        ("P=? [ G<=40 x=0 ]", survives(40.0)),
        ("P=? [ G[T,2] x=1 ]", down * (-2f64).exp()),
        ("P=? [ X x=1 ]", 1.0),
        ("P=? [ X[T,3] x=1 ]", survives(1.0) - survives(3.0)),
    ];
    for method in ["auto", "uniformization", "gauss-seidel"] {
        assert_values(UNIT, &format!("-c T=1 --method {method}"), &cases);
    }
}

#[test]
fn deadlocks_and_self_loops_count_as_in_prism() {
    let model = chain(&[(0, 0, 4.0), (0, 1, 1.0), (0, 2, 3.0)]) + "rewards x=0 : 1; endrewards";
    let cases = [
        ("P=? [ X x=0 ]", 0.5),
        ("P=? [ X x=2 ]", 0.375),
        ("P=? [ F x=1 ]", 0.25),
        ("P=? [ G x!=1 ]", 0.75),
        ("P=? [ F>=T x=2 ]", 0.75),
        (r#"R=? [ F "deadlock" ]"#, 0.25),
        ("R=? [ F x=1 ]", f64::INFINITY),
    ];
    assert_values(&model, "-c T=1", &cases);
    assert_values(&chain(&[(1, 0, 1.0)]), "-c T=1", &[("P=? [ X x=0 ]", 1.0)]);
}

#[test]
fn what_is_not_checked_is_refused_by_name() {
    for (property, words) in [
        ("P=? [ F x=1 & F x=0 ]", "needs brackets"),
        ("R{2}=? [ S ]", "no reward number 2"),
        ("const double T; P=? [ F<=T x=1 ]", "-c T="),
    ] {
        check(UNIT, property, "").refuses(&[words, "properties, line 1"]);
    }
    check(UNIT, "P=? [ F G<=1 x=1 ]", "").refuses(&["a time bound"]);
    check(UNIT, "S=? [x=1]", "-m x").refuses(&["no measures"]);
}
