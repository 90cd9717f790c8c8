//! CTMCs: expressions, arrays, composition, initial states, and faults.

use tuckov::formats::{ReadOptions, read_str};

use super::*;

/// The value of a constant expression.
fn value_of(expression: Value) -> f64 {
    let constants = json!([{"name": "c", "type": "real", "value": expression}]);
    let network = read(&with(model("ctmc", &[], &[&[]]), "constants", constants).to_string());
    network.formulas()[0].1.value().unwrap()
}

fn item(array: impl Into<Value>, index: impl Into<Value>) -> Value {
    json!({"op": "aa", "exp": array.into(), "index": index.into()})
}

#[test]
fn transient_variables_are_labels_and_rewards() {
    let queue = Solved::text(QUEUE);
    assert_close(queue.mean("full"), 1.0 / 85.0);
    assert_close(queue.mean("cost"), queue_mean() + 10.0 * 0.5 * 84.0 / 85.0);
    assert_close(queue.mean("room"), 3.0 - queue_mean());
    let parameters = queue.model.network().parameters().iter().map(|it| &it.0);
    assert!(parameters.eq(["lambda"]) && queue.model.network().warnings().is_empty());
    let longer = read_with(QUEUE, &ReadOptions::new().constant("N", 5).constant("T", 1));
    assert_close(Solved::new(&longer).mean("state"), birth_death(&[0.25; 5]));
}

#[test]
fn operators_have_their_meanings() {
    let x = 0.6_f64;
    let inverse = 1.0 / x;
    #[rustfmt::skip]
    let unary = [
        ("abs", -x, x), ("sgn", -x, -1.0), ("sgn", 0.0, 0.0), ("trc", -2.6, -2.0), ("exp", x, x.exp()),
        ("sinh", x, x.sinh()), ("cosh", x, x.cosh()), ("tanh", x, x.tanh()), ("asinh", x, x.asinh()),
        ("acosh", inverse, inverse.acosh()), ("atanh", x, x.atanh()), ("cot", x, 1.0 / x.tan()),
        ("sec", x, 1.0 / x.cos()), ("csc", x, 1.0 / x.sin()), ("acot", inverse, x.atan()),
        ("asec", inverse, x.acos()), ("acsc", inverse, x.asin()), ("coth", x, 1.0 / x.tanh()),
        ("sech", x, 1.0 / x.cosh()), ("csch", x, 1.0 / x.sinh()), ("acoth", inverse, x.atanh()),
        ("asech", x, inverse.acosh()), ("acsch", inverse, x.asinh()),
    ];
    for (name, operand, expected) in unary {
        assert_close(value_of(json!({"op": name, "exp": operand})), expected);
    }
    assert_close(value_of(op("%", -1, 3)), 2.0);
    assert_close(value_of(op("/", 1, 2)), 0.5);
    assert_close(value_of(op("-", op("-", 9, 4), op("-", 3, 1))), 3.0);
    assert_close(
        value_of(op("log", json!({"constant": "π"}), json!({"constant": "e"}))),
        std::f64::consts::PI.ln(),
    );
}

/// A ring buffer of three bits, and a recursive function that counts them.
pub fn ring() -> Value {
    let bit = counter("", 1)["type"].clone();
    let zeros = json!({"op": "ac", "var": "k", "length": 3, "exp": 0});
    let bits = json!({"name": "a", "type": {"kind": "array", "base": bit}, "initial-value": zeros});
    let call = |from| json!({"op": "call", "function": "count", "args": [from]});
    let rest = op("+", item("a", "n"), call(op("+", "n", 1)));
    let body = json!({"op": "ite", "if": op("≥", "n", 3), "then": 0, "else": rest});
    let count = json!([{"name": "count", "type": "int", "parameters": [{"name": "n", "type": "int"}], "body": body}]);
    let rates = item(json!({"op": "av", "elements": [1, 2, 5]}), "i");
    let shifted = json!({"op": "av", "elements": [item("a", 1), item("a", 2), 0]});
    let edges = [
        edge(true, rates, &[set(item("a", "i"), 1), set("i", op("%", op("+", "i", 1), 3))]),
        edge(true, call(json!(0)), &[set("a", shifted)]),
    ];
    with(model("ctmc", &[bits, counter("i", 2)], &[&edges]), "functions", count)
}

#[test]
fn arrays_and_recursive_functions_are_unfolded() {
    let twin = Solved::text(
        "ctmc module m a : [0..1]; b : [0..1]; c : [0..1]; i : [0..2];
         [] i=0 -> 1 : (a'=1) & (i'=1); [] i=1 -> 2 : (b'=1) & (i'=2); [] i=2 -> 5 : (c'=1) & (i'=0);
         [] true -> a+b+c : (a'=b) & (b'=c) & (c'=0); endmodule",
    );
    assert_close(solved(&ring()).mean("a[0] + 2 * a[2] * i"), twin.mean("a + 2 * c * i"));
    let beyond = |edge| {
        let mut ring = ring();
        (ring["variables"][1], ring["automata"][0]["edges"]) = (counter("i", 3), edge);
        fault(&ring)
    };
    let step = edge(op("<", "i", 3), 1, &[set("i", op("+", "i", 1))]);
    assert!(beyond(json!([step, edge(true, item("a", "i"), &[])])).contains("i=3"));
    assert!(beyond(json!([step, edge(true, 1, &[set(item("a", "i"), 1)])])).contains("i=3"));
}

/// The first automaton passes its counter to the second through a transient variable.
pub fn passing() -> Value {
    let later = with(set("y", op("%", op("+", "wire", "y"), 3)), "index", 1);
    let sender = [
        with(edge(op(">", "x", 0), 2, &[set("wire", "x"), set("x", 0)]), "action", "go"),
        edge(op("<", "x", 2), 1, &[set("x", op("+", "x", 1))]),
    ];
    let receiver = [with(edge(true, op("+", "y", 1), &[later, set("paid", "y")]), "action", "go")];
    let variables =
        [counter("x", 2), counter("y", 2), transient("wire", "int"), transient("paid", "real")];
    model("ctmc", &variables, &[&sender, &receiver])
}

#[test]
fn assignments_follow_their_indices_across_automata() {
    let twin = Solved::text(
        "ctmc module m x : [0..2]; y : [0..2]; [] x<2 -> 1 : (x'=x+1);
         [go] x>0 -> 2*(y+1) : (x'=0) & (y'=mod(x+y, 3)); endmodule rewards \"paid\" [go] true : y; endrewards",
    );
    for measure in ["x * y", "throughput(go)", "paid"] {
        assert_close(solved(&passing()).mean(measure), twin.mean(measure));
    }
}

/// Two copies of a unit with locations. The first one's repair also mends the second, if need be.
pub fn units() -> Value {
    let to = |place: &str, share: f64, cost: i32| json!({"location": place, "probability": {"exp": share}, "assignments": [set("cost", cost)]});
    let unit = json!({
        "name": "Unit", "initial-locations": ["up"], "locations": [{"name": "up"}, {"name": "down"}],
        "edges": [
            {"location": "up", "rate": {"exp": 2}, "destinations": [to("up", 0.75, 1), to("down", 0.25, 8)]},
            {"location": "down", "action": "mend", "rate": {"exp": 3}, "destinations": [{"location": "up"}]},
        ],
    });
    let system = json!({
        "elements": [{"automaton": "Unit"}, {"automaton": "Unit", "input-enable": ["mend"]}],
        "syncs": [{"synchronise": ["mend", "mend"], "result": "go"}],
    });
    let model = with(model("ctmc", &[transient("cost", "real")], &[]), "automata", json!([unit]));
    with(with(model, "system", system), "actions", json!([{"name": "go"}, {"name": "mend"}]))
}

#[test]
fn copies_locations_vectors_and_enabled_inputs() {
    let twin = Solved::text(
        "ctmc module m a : [0..1]; b : [0..1]; [] a=0 -> 0.5 : (a'=1); [] b=0 -> 0.5 : (b'=1);
         [go] a=1 -> (b=1 ? 9 : 3) : (a'=0) & (b'=0); endmodule",
    );
    let units = solved(&units());
    assert_close(units.mean("Unit_1.down & Unit_2 = 0"), twin.mean("a=1 & b=0"));
    assert_close(units.mean("throughput(go)"), twin.mean("throughput(go)"));
    assert_close(units.mean("cost"), twin.mean("5.5 * (2 - a - b)"));
}

#[test]
fn open_variables_and_several_locations_give_several_initial_states() {
    let open = |name| with(counter(name, 3), "initial-value", Value::Null);
    let starts = |variables: &[Value], condition: Value| {
        let model = with(units(), "restrict-initial", json!({"exp": condition}));
        let mut model =
            with(model, "variables", [variables, &[transient("cost", "real")]].concat());
        model["automata"][0]["initial-locations"] = json!(["up", "down"]);
        compiled(&read(&model.to_string())).initial_states().count()
    };
    assert_eq!(starts(&[open("x"), open("y"), counter("z", 3)], op("<", "x", "y")), 24_u8.into());
    assert_eq!(starts(&[json!({"name": "x", "type": "int"})], op("=", "x", 7)), 4_u8.into());
}

#[test]
fn faults_name_their_line_and_cause() {
    for (old, new, line, cause) in [
        ("\"ctmc\"", "\"mdp\"", 2, "only `ctmc` and `ma`"),
        ("\"jani-version\": 1", "\"jani-version\": 2", 2, "version 1"),
        (", \"value\": 3", "", 4, "`-c N=VALUE`"),
        ("\"exp\": \"lambda\"", "\"exp\": \"lamda\"", 15, "did you mean `lambda`"),
        ("\"exp\": \"lambda\"", "\"exp\": true", 15, "expected a number"),
        ("\"rate\": {\"exp\": 2}, ", "", 18, "needs a `rate`"),
        ("{\"exp\": 1}", "{\"exp\": 0.9}", 18, "add up to 0.9"),
        ("\"op\": \"+\"", "\"op\": \"flor\"", 17, "did you mean `floor`"),
        ("\"args\": []", "\"args\": [1]", 16, "takes 0 argument"),
        ("\"ref\": \"cost\", \"value\": 10", "\"ref\": \"state\", \"value\": 0", 20, "two values"),
        ("\"ref\": \"cost\", \"value\": 10", "\"ref\": \"N\", \"value\": 0", 20, "not a variable"),
        ("\"ref\": \"cost\"", "\"ref\": \"state\"", 13, "only to transient"),
        ("\"initial-value\": 0}", "\"initial-value\": 4}", 8, "above 3"),
        ("\"real\", \"transient\": true", "\"real\"", 10, "is real"),
        ("\"bool\"", "\"clock\"", 9, "clock"),
        ("[\"arrive\"]", "[\"arrive\", null]", 22, "one entry for each"),
        ("\"name\": \"queue\",", "\"name\": \"queue\", \"name\": \"q\",", 2, "twice"),
        ("0.5}", "0,5}", 4, "expected a field"),
        (
            "\"right\": \"state\"",
            r#""right": {"op": "call", "function": "room", "args": []}"#,
            6,
            "nested",
        ),
    ] {
        refused(&edit(QUEUE, old, new), line, cause);
    }
    let error = read_str(QUEUE, "model", &ReadOptions::new().constant("lamda", 1)).unwrap_err();
    assert!(error.message().contains("did you mean `lambda`"));
    let shaky = edit(QUEUE, "{\"exp\": 1}", r#"{"exp": {"op": "/", "left": 1, "right": "state"}}"#);
    let error = tuckov::Model::parse(&shaky).unwrap().analyse().steady().unwrap_err().to_string();
    assert!(error.contains("line 18") && error.contains("undefined"), "{error}");
}

#[test]
fn slips_get_warnings() {
    for (old, new, warning) in [
        (
            "\"guard\"",
            "\"gaurd\"",
            "line 16, column 8: the unknown field `gaurd` of an edge is ignored; did you mean `guard`",
        ),
        ("\"functions\"]", "\"x-timers\"]", "`x-timers` is unknown"),
        (
            r#", {"synchronise": ["serve"], "result": "serve"}"#,
            "",
            "`serve` for `queue`, so it never occurs",
        ),
    ] {
        let network = read(&edit(QUEUE, old, new));
        assert!(
            matches!(network.warnings(), [only] if only.contains(warning)),
            "{:?}",
            network.warnings()
        );
    }
    let remarks = r#""comment": "a \"queue\"", "x-colour": [], "guard""#;
    assert!(read(&edit(QUEUE, "\"guard\"", remarks)).warnings().is_empty());
}

#[test]
fn long_sums_are_read_and_endless_unfolding_is_refused() {
    const TERMS: usize = 20_000;
    let nested = |start: &str, end: &str| {
        let rate = format!("{}0{}", start.repeat(TERMS), end.repeat(TERMS));
        edit(QUEUE, "{\"exp\": 2}", &format!("{{\"exp\": {rate}}}"))
    };
    let left = nested(r#"{"op": "+", "left": "#, r#", "right": 1e-4}"#);
    assert_close(Solved::text(&left).mean("state"), queue_mean());
    refused(&nested(r#"{"op": "floor", "exp": "#, "}"), 18, "200 levels");
    refused(&nested("[", "]"), 18, "expected an expression");
    let mut huge = ring();
    huge["variables"][0]["name"] = "a".repeat(10_000).into();
    huge["variables"][0]["initial-value"]["length"] = 10_000.into();
    refused(&huge.to_string(), 1, "limit of 20000000 terms");
}
