//! The syntax of measures.

use tuckov::formats::{parse_condition, parse_measure};

use super::support::*;

const QUEUE: &str = QUEUES[2].1;

#[test]
fn operators_bind_as_in_the_prism_manual() {
    let network = read(QUEUE);
    for (text, expected) in [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("10 - 1 - 1 - 1 - 1 - 1 - 1 - 1 - 1 - 1 + 2", 3.0),
        ("22 / 7 * 7", 22.0),
        ("2 * 3 ^ 2", 18.0),
        ("--1", 1.0),
        ("!1 = 2", 1.0),
        ("!!(state = 2)", 1.0),
        ("!false & false", 0.0),
        ("true | false & false", 1.0),
        ("false <=> false | true", 0.0),
        ("false => false <=> false", 1.0),
        ("1 < 2 = true", 1.0),
        ("false ? 1 : state = 2 ? 2 : 3", 2.0),
        ("min(3, state, 4) + max(1, 1.5)", 3.5),
        ("floor(-1.5) + ceil(1.2) + round(-1.5)", -1.0),
        ("pow(2, 8) + mod(-1, 5) + log(8, 2)", 263.0),
        ("1.0E-4 * 1e4 + .5", 1.5),
        ("room * lambda * N", 1.5),
        ("\"full\" | \"init\" | \"deadlock\"", 0.0),
    ] {
        let measure = parse_measure(text, &network).unwrap_or_else(|error| panic!("{error}"));
        assert_close(measure.evaluate(&[2]), expected);
    }
}

#[test]
fn names_may_have_blanks_and_accents() {
    for name in ["file d'attente", "Warteschlänge", "in-use", "2nd", "队列"] {
        let solved = Solved::text(&edit(QUEUES[0].1, "{state}", &format!("{{{name}}}")));
        for measure in
            [name.to_owned(), format!("\"{name}\""), format!("`{name}`"), format!("0+{name}*1")]
        {
            assert_close(solved.mean(&measure), queue_mean());
        }
    }
}

#[test]
fn a_label_comes_before_a_reward_of_its_name() {
    let solved = Solved::text(&edit(QUEUE, "\"cost\"", "\"full\""));
    assert_close(solved.mean("\"full\""), 1.0 / 85.0);
    assert_close(solved.mean("reward(\"full\") - 10 * throughput(serve)"), queue_mean());
}

#[test]
fn faults_name_their_column_and_cause() {
    let network = read(QUEUE);
    for (text, column, cause) in [
        ("1 + stat", 5, "unknown name `stat`; did you mean `state`?"),
        ("\"ful\"", 1, "did you mean `full`?"),
        ("serve", 1, "throughput(serve)"),
        ("throughput(serv)", 12, "did you mean `serve`?"),
        ("flor(1)", 1, "did you mean `floor`?"),
        ("pow(1)", 1, "takes 2"),
        ("state > 0,5", 10, "decimal comma"),
        ("(state", 7, "expected `)`"),
        ("state & true", 1, "expected a condition"),
        ("", 1, "expected an expression"),
    ] {
        let error = parse_measure(text, &network).unwrap_err();
        assert!(error.message().contains(cause), "{error}");
        assert_eq!(error.column(), Some(column), "{error}");
    }
    assert!(parse_condition("state", &network).is_err());
}

#[test]
fn a_factorial_is_undefined_where_it_would_be_wrong() {
    let network = read("ctmc module m n : [0..30]; endmodule");
    let value = |text, n| parse_measure(text, &network).unwrap().evaluate(&[n]);
    assert_eq!(value("mod(factorial(n), 29)", 10), 1.0);
    assert!(value("mod(factorial(n), 29)", 28).is_nan());
    assert!(value("factorial(n / 2)", 5).is_nan());
}
