//! Markov automata: edges that take no time, and the choices between them.

use super::*;

const NOW: Value = Value::Null;

/// A failure leads to `x=1` or `x=2` by a coin that takes no time. Then come repairs.
pub fn coin(more: &[Value]) -> Value {
    let to = |x: i32, share: f64| json!({"location": "l", "probability": {"exp": share}, "assignments": [set("x", x), set("paid", x)]});
    let edges = [
        edge(op("=", "x", 0), 1, &[set("x", 3)]),
        with(edge(op("=", "x", 3), NOW, &[]), "destinations", json!([to(1, 0.25), to(2, 0.75)])),
        edge(op(">", "x", 0), op("*", "x", 2), &[set("x", 0)]),
    ];
    model("ma", &[counter("x", 4), transient("paid", "real")], &[&[&edges, more].concat()])
}

#[test]
fn edges_without_a_rate_come_first_and_take_no_time() {
    let (coin, cycle) = (solved(&coin(&[])), 1.0 + 0.25 / 2.0 + 0.75 / 4.0);
    assert_close(coin.mean("x = 1"), 0.125 / cycle);
    assert_close(coin.mean("paid"), 1.75 / cycle);
}

#[test]
fn an_edge_without_a_rate_earns_by_cases() {
    let price = |value: Value| {
        let edges = [
            edge(op("=", "x", 0), 1, &[set("x", 1)]),
            edge(op("=", "x", 0), 2, &[set("x", 2)]),
            edge(op(">", "x", 0), NOW, &[set("x", 0), set("paid", value)]),
        ];
        model("ma", &[counter("x", 2), transient("paid", "real")], &[&edges])
    };
    let by_cases = json!({"op": "ite", "if": op("=", "x", 1), "then": 5, "else": 7});
    assert_close(solved(&price(by_cases)).mean("paid"), 19.0);
    assert!(read(&price("x".into()).to_string()).warnings()[0].contains("not offered as a reward"));
}

#[test]
fn a_choice_that_matters_is_refused_and_shown() {
    let message = fault(&coin(&[edge(op("=", "x", 3), NOW, &[set("x", 1)])]));
    assert!(message.contains("nondeterministic") && message.contains("(x=3)"), "{message}");
    assert!(message.contains("`τ[") && message.contains("the edge at line"), "{message}");
    // The same choice does no harm in a state that is never reached.
    let unreached = [1, 2].map(|x| edge(op("=", "x", 4), NOW, &[set("x", x)]));
    assert_eq!(solved(&coin(&unreached)).states.len(), 3);
    let model = tuckov::Model::parse(&coin(&unreached).to_string()).unwrap();
    let simulated = model.analyse().settings(|it| it.method(tuckov::Method::Simulation)).steady();
    assert!(simulated.unwrap_err().to_string().contains("choices"));
}

/// A failure raises two flags, and two automata each react to theirs.
fn reactions(first: Value, second: Value) -> Value {
    let flag = |name| json!({"name": name, "type": "bool", "initial-value": false});
    let clock = [
        edge(op("=", "n", 0), 1, &[set("a", true), set("b", true)]),
        edge(op(">", "n", 0), 1, &[set("n", op("-", "n", 1))]),
    ];
    let react = |flag, value| [edge(flag, NOW, &[set(flag, false), set("n", value)])];
    let variables = [flag("a"), flag("b"), counter("n", 9)];
    model("ma", &variables, &[&clock, &react("a", first), &react("b", second)])
}

#[test]
fn an_order_that_makes_no_difference_is_no_choice() {
    assert_close(solved(&reactions(op("+", "n", 1), op("+", "n", 2))).mean("n"), 1.5);
    assert!(fault(&reactions(op("+", "n", 1), op("*", "n", 2))).contains("a=true, b=true"));
}

#[test]
fn edges_without_a_rate_synchronize() {
    let go = |edge| with(edge, "action", "go");
    let first =
        [edge(op("=", "x", 0), 1, &[set("x", 1)]), go(edge(op("=", "x", 1), NOW, &[set("x", 0)]))];
    let second = [
        go(edge(op("<", "y", 1), NOW, &[set("y", 1)])),
        edge(not(op("=", "y", 0)), 2, &[set("y", 0)]),
    ];
    let line = solved(&model("ma", &[counter("x", 1), counter("y", 1)], &[&first, &second]));
    // It is a queue with room for two.
    assert_close(line.mean("x + y"), birth_death(&[0.5; 2]));
}
