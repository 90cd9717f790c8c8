//! Work grows with the size of a model, not with its square.
//!
//! Each table of the compiler counts against the memory limit, so a limit in proportion to the
//! model fails where they grow faster.

#[path = "../../benches/harness/shapes.rs"]
mod shapes;

use approx::assert_relative_eq;
use serde_json::Value;
use shapes::{SHAPES, Shape, ring_net};
use tuckov::{Analysis, Model, Report, Status, Vectors};

const SIZE: usize = 1_200;
const BYTES_PER_ITEM: usize = 4_000;

fn shape(name: &str) -> &'static Shape {
    SHAPES.iter().find(|shape| shape.name == name).unwrap()
}

fn asked<'a>(model: &'a Model, shape: &Shape) -> Analysis<'a> {
    let analysis = model.analyse().memory_limit(BYTES_PER_ITEM * SIZE);
    (shape.measures)(SIZE).iter().fold(analysis, |analysis, it| analysis.measure(it, it))
}

fn fields(report: &Report) -> Value {
    serde_json::from_str(&report.to_json()).unwrap()
}

#[test]
fn every_shape_compiles_in_linear_space_to_few_terms() {
    for shape in &SHAPES {
        let model = Model::parse(&(shape.text)(SIZE)).unwrap();
        let info = fields(&asked(&model, shape).info().unwrap());
        let terms = info["kronecker_terms"].as_u64();
        assert!(terms.is_some_and(|terms| terms <= SIZE as u64 + 1), "{}: {info}", shape.name);
    }
}

/// A state of a ring has a share in proportion to its mean stay.
#[test]
fn listed_rings_are_one_component_with_the_right_shares() {
    let first = 6.0 / (11.0 * SIZE as f64 / 3.0);
    // The items add the rate of leaving a state twice.
    let items = 2.0 * SIZE as f64 * first;
    let rings = ["ring of places", "commands", "commands with a switch", "synchronizing actions"];
    let rings = rings.into_iter().chain(["constants", "formulas"]).map(|name| (name, first));
    for (name, value) in rings.chain([("reward items", items)]) {
        let model = Model::parse(&(shape(name).text)(SIZE)).unwrap();
        let report = asked(&model, shape(name)).steady().unwrap();
        let found = report.value(&(shape(name).measures)(SIZE)[0]).unwrap().value;
        assert_eq!(fields(&report)["dimensions"], 1, "{name}");
        assert_relative_eq!(found, value, max_relative = 1e-6);
    }
}

/// The token is in the hub for a time of 1 / (1 + 2 + ...), and then away for 1 / SIZE.
#[test]
fn a_star_is_listed_though_its_hub_enables_half_of_all_transitions() {
    let star = shape("star of places");
    let model = Model::parse(&(star.text)(SIZE)).unwrap();
    let report = asked(&model, star).steady().unwrap();
    assert_eq!(fields(&report)["dimensions"], 1);
    let hub = 2.0 / (SIZE + 1) as f64;
    assert_relative_eq!(report.value("p0").unwrap().value, hub, max_relative = 1e-6);
}

/// The closed network has a product form, which the convolution gives.
#[test]
fn two_tokens_are_listed_once_their_states_are_counted() {
    let model = Model::parse(&ring_net(150, 2)).unwrap();
    let report = model.analyse().measure("busy", "p0>0").steady().unwrap();
    let stays = || (0..150).map(|i| 1.0 / f64::from(1 + i % 3));
    let (one, squares): (f64, f64) = (stays().sum(), stays().map(|stay| stay * stay).sum());
    assert_eq!((report.states(), &fields(&report)["dimensions"]), (Some("11325"), &1.into()));
    let busy = one / ((one * one + squares) / 2.0);
    assert_relative_eq!(report.value("busy").unwrap().value, busy, max_relative = 1e-6);
}

#[test]
fn compact_vectors_keep_the_components() {
    let model = Model::parse(&ring_net(600, 1)).unwrap();
    let info = model.analyse().settings(|it| it.vectors(Vectors::Htd)).info().unwrap();
    assert_eq!(fields(&info)["dimensions"], 600);
}

/// In one component, the first state of this model has 3^200 moves.
#[test]
fn listing_gives_up_on_an_event_of_countless_outcomes() {
    let module = |i| {
        let branches = format!("1 : (x{i}'=0) + 0.5 : (x{i}'=1) + 0.{i}1 : (x{i}'=2)");
        format!("module m{i} x{i} : [0..2]; [all] true -> {branches}; endmodule\n")
    };
    let model = Model::parse(&(0..200).map(module).fold("ctmc\n".into(), |a: String, b| a + &b));
    let info = model.unwrap().analyse().measure("x", "x0").memory_limit(20 << 20).info().unwrap();
    assert_ne!(info.status(), Status::MemoryLimit);
    assert_eq!(fields(&info)["dimensions"], 200);
}
