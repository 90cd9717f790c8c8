use serde_json::{Value, json};
use tuckov_solvers::{Estimate, Status};

use super::*;
use crate::Error;

fn estimates(values: &[f64]) -> Vec<Estimate> {
    values.iter().map(|&value| Estimate::new(value, 1e-9)).collect()
}

fn converged(measure: Measure) -> Report {
    Report { status: Some(Status::Converged), measures: vec![measure], ..Report::new("Test", "m") }
}

fn over_time() -> Report {
    let by = |name: &str, at, values: &[f64]| Derivative {
        parameter: name.into(),
        at,
        values: estimates(values),
    };
    let measure = Measure {
        accumulated: estimates(&[1.0, 30.0]),
        derivatives: vec![by("small", 1.0, &[0.1, 0.1]), by("<large>", 2.0, &[-0.5, -1.0])],
        ..Measure::new("up", estimates(&[0.5, 0.25]))
    };
    Report { times: vec![10.0, 100.0], ..converged(measure) }
}

fn parsed(report: &Report) -> Value {
    serde_json::from_str(&report.to_json()).unwrap()
}

#[test]
fn times_turn_values_into_lists_and_derivatives_are_ranked() {
    let json = parsed(&over_time());
    let up = &json["measures"]["up"];
    assert_eq!((&json["times"], &up["value"]), (&json!([10.0, 100.0]), &json!([0.5, 0.25])));
    assert_eq!(up["accumulated"], json!([1.0, 30.0]));
    assert_eq!(up["elasticities"]["<large>"], json!([-2.0, -8.0]));
    assert_eq!(up["derivatives"].as_object().unwrap().keys().next().unwrap(), "<large>");
}

#[test]
fn the_page_draws_curves_and_bars_and_keeps_names_as_text() {
    let page = over_time().to_html();
    assert_eq!(page.matches("<svg").count(), 3);
    assert!(!page.contains("<large>") && page.matches("&lt;large&gt;").count() == 3);
}

#[test]
fn numbers_that_are_not_finite_are_null_and_draw_nothing() {
    for value in [f64::NAN, f64::INFINITY] {
        let measure = Measure::new("m", vec![Estimate::new(value, f64::INFINITY); 2]);
        let report = Report { times: vec![1.0, 2.0], ..converged(measure) };
        let json = &parsed(&report)["measures"]["m"];
        assert_eq!((&json["value"], &json["error"]), (&json!([null, null]), &json!([null, null])));
        assert_eq!(json["infinite"] == true, value.is_infinite());
        assert!(!report.to_html().contains("<svg"));
    }
}

#[test]
fn flat_and_extreme_curves_are_drawn() {
    for heights in
        [[0.0, 0.0], [1.0, 1.0 + 1e-15], [1e-310, 2e-310], [-1e308, 1e308], [1e-200, 1e-190]]
    {
        let curves = Curves::new("t", "x", "y").series("s", [1.0, 2.0].into_iter().zip(heights));
        assert!(Chart::from(curves).to_svg().is_some(), "{heights:?}");
    }
}

#[test]
fn a_value_is_given_out_only_when_the_run_converged() {
    let report = converged(Measure::new("m", estimates(&[0.5])));
    assert_eq!(report.value("m").unwrap().value, 0.5);
    assert!(matches!(report.value("other"), Err(Error::Usage(_))));
    let stopped = Report { status: Some(Status::TimeLimit), ..report };
    assert!(matches!(stopped.value("m"), Err(Error::Unfinished(Status::TimeLimit))));
}

#[test]
fn people_see_the_digits_that_mean_something() {
    let shown = |value, error| Cell::Value(Estimate::new(value, error)).to_string();
    assert_eq!(shown(0.00228039499934, 3e-10), "0.002280395");
    assert_eq!(shown(1234.56789, 0.02), "1234.57");
    assert_eq!(shown(2.3456789e-7, f64::INFINITY), "2.35e-7");
    assert_eq!(shown(1.0 / 3.0, 0.0), "0.333333333333");
    assert_eq!(Cell::Big("429981696".into()).to_string(), "429,981,696");
    assert_eq!(Cell::Big("9".repeat(400)).to_string(), "1.00e400");
}
