//! Kronecker descriptors and Matrix Market files.

use tuckov::formats::{ReadOptions, read_path};

use super::support::*;

const DESCRIPTOR: &str = QUEUES[7].1;
const MARKET: &str = QUEUES[8].1;

#[test]
fn matrix_market_has_several_layouts() {
    for (body, mean) in [
        ("array real general\n2 2\n-1\n3\n1\n-3", 0.25),
        ("coordinate integer general\n2 2 2\n1 2 1\n2 1 3", 0.25),
        ("coordinate real general\n2 2 3\n1 2 1\n2 1 1.5D0\n2 1 1.5", 0.25),
        ("coordinate pattern symmetric\n3 3 2\n2 1\n3 2", 1.0),
        ("coordinate unsigned-integer general\n%\n2 2 2\n1 2 2\n2 1 3", 0.4),
        ("coordinate complex general\n2 2 2\n1 2 2 0\n2 1 3 -0", 0.4),
        ("array complex hermitian\n2 2\n-1 0\n1 0\n-1 0", 0.5),
        ("coordinate pattern symmetric\n3 3 2\n1 2\n2 3", 1.0),
        ("coordinate real general\n2 2 5\n1 1 1\n1 2 1\n2 1 3\n2 2 -3\n1 1 -2", 0.25),
        ("array real symmetric\n2 2\n-1\n1\n-1", 0.5),
    ] {
        assert_close(Solved::text(&format!("%%MatrixMarket matrix {body}")).mean("state"), mean);
    }
}

#[test]
fn the_initial_state_of_a_matrix_is_a_constant() {
    let stated = edit(MARKET, "% a queue", "% initial state: 2");
    assert_eq!(read(&stated).variables()[0].initial, Some(2));
    assert_eq!(read(&edit(&stated, "% initial", "%Initial")).variables()[0].initial, Some(2));
    let network = read_with(&stated, &ReadOptions::new().constant("initial", 1));
    assert_eq!(network.variables()[0].initial, Some(1));
}

#[test]
fn factors_multiply_and_may_stand_in_files_of_their_own() {
    let folder = tempfile::tempdir().unwrap();
    let flip = "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 2\n2 1 1\n";
    std::fs::write(folder.path().join("flip.mtx"), flip).unwrap();
    let descriptor = r#"{"version": 1, "components": [{"name": "a", "size": 2}, {"name": "b", "size": 2, "initial": 1}],
        "events": [{"rate": 7, "factors": {"a": "flip.mtx", "b": [[0, 5], [1, 0]]}}]}"#;
    std::fs::write(folder.path().join("pair.json"), descriptor).unwrap();
    let solved =
        Solved::new(&read_path(folder.path().join("pair.json"), &ReadOptions::new()).unwrap());
    assert_eq!(solved.states.len(), 2);
    assert_close(solved.mean("a=1 & b=0"), 2.0 / 7.0);
}

#[test]
fn faults_name_their_line_and_cause() {
    for (text, old, new, line, cause) in [
        (MARKET, "real", "rational", 1, "unknown field"),
        (MARKET, "coordinate", "", 1, "expected `%%MatrixMarket"),
        (MARKET, "4 4 10", "4 5 10", 3, "square"),
        (MARKET, "4 4 10", "4 4 11", 13, "cut off"),
        (MARKET, "4 4 10", "4 4 9", 13, "more entries"),
        (MARKET, "4 4 10", "99999999999 99999999999 10", 3, "from 1 to 50000000"),
        (MARKET, "1 2 0.5", "1 2 0,5", 5, "decimal comma"),
        (MARKET, "1 2 0.5", "1 2 -0.5", 5, "negative"),
        (MARKET, "1 2 0.5", "1 2 nan", 5, "not finite"),
        (MARKET, "1 2 0.5", "0 2 0.5", 5, "from 1 to 4"),
        (MARKET, "1 2 0.5", "1 2 0.4", 4, "row 1 sums to"),
        (MARKET, "1 1 -0.5", "1 1 0.5", 4, "positive diagonal"),
        (DESCRIPTOR, "\"version\": 1", "\"version\": 2", 2, "version 2"),
        (DESCRIPTOR, "\"size\"", "\"sise\"", 4, "unknown field `sise`"),
        (DESCRIPTOR, "0.5", "0,5", 3, "decimal comma"),
        (DESCRIPTOR, "0.5", "null", 3, "undefined constant: lambda"),
        (DESCRIPTOR, "[2, 3, 1]", "[2, 4, 1]", 6, "outside the states"),
        (DESCRIPTOR, "[2, 0, 0, 0]", "[2, -2, 0, 0]", 7, "negative"),
        (DESCRIPTOR, "[2, 0, 0, 0]", "[2, 0]", 7, "4 by 4"),
        (DESCRIPTOR, "{\"state\": [[", "{\"stat\": [[", 7, "did you mean `state`?"),
        (DESCRIPTOR, "[3, 2, 1, 0]", "[3]", 4, "must list 4"),
        (DESCRIPTOR, "room = 0", "rom = 0", 9, "did you mean `room`?"),
    ] {
        refused(&edit(text, old, new), line, cause);
    }
    for (body, line, cause) in [
        ("array real skew-symmetric\n2 2\n1", 3, "negative"),
        ("coordinate complex general\n2 2 1\n1 2 2 1", 3, "complex"),
        ("coordinate real symmetric\n2 2 2\n1 2 2\n2 1 2", 4, "one side"),
    ] {
        refused(&format!("%%MatrixMarket matrix {body}"), line, cause);
    }
    refused("%%MatrixMarket matrix array real general\n2 2\n-1\n1\n3\n-3", 3, "transpose");
}
