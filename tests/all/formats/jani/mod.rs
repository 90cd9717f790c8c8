//! JANI, against closed forms, PRISM twins and Storm. This file builds the models.

mod automata;
mod models;
mod properties;

use serde_json::{Value, json};

use super::support::*;

const QUEUE: &str = QUEUES[9].1;

pub use self::properties::samples;

fn op(name: &str, left: impl Into<Value>, right: impl Into<Value>) -> Value {
    json!({"op": name, "left": left.into(), "right": right.into()})
}

fn not(condition: impl Into<Value>) -> Value {
    json!({"op": "¬", "exp": condition.into()})
}

/// An integer from 0 to `top`, which starts at 0.
fn counter(name: &str, top: i64) -> Value {
    let ty = json!({"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": top});
    json!({"name": name, "type": ty, "initial-value": 0})
}

fn transient(name: &str, ty: &str) -> Value {
    json!({"name": name, "type": ty, "transient": true, "initial-value": 0})
}

fn set(target: impl Into<Value>, value: impl Into<Value>) -> Value {
    json!({"ref": target.into(), "value": value.into()})
}

/// An edge of an automaton of one location. With a null rate, it takes no time.
fn edge(guard: impl Into<Value>, rate: impl Into<Value>, assignments: &[Value]) -> Value {
    let destinations = json!([{"location": "l", "assignments": assignments}]);
    let edge =
        json!({"location": "l", "guard": {"exp": guard.into()}, "destinations": destinations});
    match rate.into() {
        Value::Null => edge,
        rate => with(edge, "rate", json!({"exp": rate})),
    }
}

fn with(mut object: Value, key: &str, value: impl Into<Value>) -> Value {
    object[key] = value.into();
    object
}

/// A model with an automaton for each list of edges, all of which synchronize on `go`.
fn model(kind: &str, variables: &[Value], automata: &[&[Value]]) -> Value {
    let names = Vec::from_iter((1..=automata.len()).map(|number| format!("A{number}")));
    let automaton = |(name, edges)| json!({"name": name, "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": edges});
    json!({
        "jani-version": 1, "name": "test", "type": kind, "actions": [{"name": "go"}],
        "features": ["derived-operators", "arrays", "functions"], "variables": variables,
        "automata": Value::from_iter(names.iter().zip(automata).map(automaton)),
        "system": {
            "elements": Value::from_iter(names.iter().map(|name| json!({"automaton": name}))),
            "syncs": [{"synchronise": vec!["go"; names.len()], "result": "go"}],
        },
    })
}

fn solved(model: &Value) -> Solved {
    Solved::text(&model.to_string())
}

/// Why a model that is read does not compile.
fn fault(model: &Value) -> String {
    let model = tuckov::Model::parse(&format!("{model:#}")).unwrap();
    model.analyse().steady().unwrap_err().to_string()
}
