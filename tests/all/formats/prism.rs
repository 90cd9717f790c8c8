//! The PRISM language.

use tuckov::compile::{CompileOptions, compile};
use tuckov::formats::{ReadOptions, read_str};
use tuckov_solvers::{Limits, Monitor};

use super::support::*;

const QUEUE: &str = QUEUES[2].1;
pub const SYSTEM: &str = include_str!("samples/system.sm");

/// `SYSTEM` under another composition.
fn composed(process: &str) -> String {
    let model = edit(SYSTEM, "[a] true", "[] true");
    edit(&model, "(A {go<-a} ||| B {go<-b}) / {b}", process)
}

#[test]
fn renaming_reaches_into_formulas_and_constants() {
    let solved = Solved::text(SYSTEM);
    assert_close(solved.mean("x"), 1.0 / 3.0);
    assert_close(solved.mean("y"), 3.0 / 5.0);
    assert_close(solved.mean("g"), 0.5);
    assert_close(solved.mean("\"reward1\""), 2.0 / 3.0);
}

#[test]
fn synchronized_rates_multiply() {
    let without_block = edit(&composed("A"), "system A endsystem", "");
    for model in [composed("A || B"), composed("A |[go]| B"), without_block] {
        // Both start at rate 3, and then the later of two delays of rate 2 takes 3/4.
        assert_close(Solved::text(&model).mean("throughput(go)"), 1.0 / (1.0 / 3.0 + 0.75));
    }
}

#[test]
fn interleaved_and_hidden_actions_do_not_synchronize() {
    let named = r#""all" endsystem system "all" A ||| B"#;
    for process in ["A ||| B", "A/{go} || B", "A {go<-other} || B", named] {
        assert_close(Solved::text(&composed(process)).mean("x=1 & y=1"), 0.2);
    }
}

#[test]
fn an_action_that_one_side_lacks_is_blocked() {
    let blocked = compiled(&read(&composed("A {go<-a} |[a]| B")));
    assert_eq!(blocked.states().count(), 4_u8.into());
}

#[test]
fn an_init_block_gives_several_initial_states() {
    let model = edit(&edit(QUEUE, " init 0", ""), "label", "init state >= 2 endinit label");
    assert_eq!(compiled(&read(&model)).initial_states().count(), 2_u8.into());
}

#[test]
fn unusual_but_valid_spellings_are_read() {
    let model = "stochastic rate mu = --2; const N = M + 1; const M = 2; prob half = .5;
        module queue state : int init 0;
        [] !!(state<N) -> half : (state'=state+1); [] true -> true;
        [] state>0 -> (state'=state-1); [] state>0 -> (mu-1) : (state'=func(max, 0, state-1))
        endmodule label \"last\" = state = N";
    assert_close(Solved::text(model).mean("state"), queue_mean());
}

#[test]
fn constants_that_reach_a_guard_by_renaming_are_no_parameters() {
    let network = read(&edit(SYSTEM, "idle & on", "idle & r1 > 0"));
    assert!(network.parameters().is_empty());
    let names: Vec<_> = read(SYSTEM).parameters().iter().map(|(name, _)| name.clone()).collect();
    assert_eq!(names, ["r1", "r2"]);
}

#[test]
fn given_constants_are_checked() {
    let open = edit(QUEUE, "N = 3", "N");
    refused(&open, 3, "undefined constant: N");
    for (name, value, cause) in [
        ("n", "3", "unknown constant `n`; did you mean `N`?"),
        ("capacity", "3", "the model has N, lambda"),
        ("N", "2.5", "must be an integer"),
        ("N", "true", "must be a number"),
        ("N", "three", "bad value `three`"),
        ("N", "-1", "range [0..-1] of `state` is empty"),
    ] {
        let error =
            read_str(&open, "model", &ReadOptions::new().constant(name, value)).unwrap_err();
        assert!(error.message().contains(cause), "{error}");
    }
}

#[test]
fn an_update_beyond_the_range_names_the_line_and_the_state() {
    let network = read(&edit(QUEUE, "room > 0", "true"));
    let monitor = Monitor::new(Limits::default());
    let error = compile(&network, &CompileOptions::new(), &monitor).unwrap_err();
    assert_eq!(error.location().map(|location| location.line), Some(8));
    assert!(error.to_string().replace(' ', "").contains("state=3"), "{error}");
}

#[test]
fn a_rate_from_constants_must_make_sense_only_where_it_applies() {
    let model = |guard: &str| {
        read(&edit(QUEUE, "[serve]", &format!("[] {guard} -> 1/(N-3) : (state'=0); [serve]")))
    };
    assert_close(Solved::new(&model("state > 3")).mean("state"), queue_mean());
    let error =
        compile(&model("state > 2"), &CompileOptions::new(), &Monitor::new(Limits::default()));
    assert_eq!(error.unwrap_err().location().map(|location| location.line), Some(9));
}

#[test]
fn faults_name_their_line_and_cause() {
    for (text, old, new, line, cause) in [
        (QUEUE, "ctmc", "dtmc", 2, "DTMC"),
        (QUEUE, "ctmc", "nondeterministic", 2, "MDP"),
        (QUEUE, "ctmc", "pta", 2, "PTA"),
        (QUEUE, "ctmc", "", 1, "MDP"),
        (QUEUE, "0.5", "0,5", 4, "decimal comma"),
        (QUEUE, "0.5", "lambda", 4, "defined by itself"),
        (QUEUE, "0.5", "state", 4, "must not depend on the state"),
        (QUEUE, "0.5;", "0.5", 5, "expected `;`"),
        (QUEUE, "-> 2", "-> -2", 9, "negative"),
        (QUEUE, "-> 2", "-> 0/0", 9, "not finite"),
        (QUEUE, "-> lambda", "-> lamda", 8, "did you mean `lambda`?"),
        (QUEUE, "room > 0", "room", 8, "expected a condition"),
        (QUEUE, "room > 0", "0 < room < 9", 8, "do not chain"),
        (QUEUE, "state-1", "state/2", 9, "real number"),
        (QUEUE, "state-1)", "0) & (state'=1)", 9, "updated twice"),
        (QUEUE, "(state'=state-1)", "(N'=1)", 9, "not a variable"),
        (QUEUE, "init 0", "init 4", 7, "state=4 is outside the range [0..3]"),
        (QUEUE, "formula room", "const N = 1; formula room", 5, "declared twice"),
        (QUEUE, "endmodule", "", 11, "`endmodule`"),
        (QUEUE, "[serve] true", "[serv] true", 14, "did you mean `serve`?"),
        (QUEUE, "label", "init true endinit label", 7, "`init` block"),
        (SYSTEM, "x=y, ", "", 12, "must rename the variable `x`"),
        (SYSTEM, "r1=r2", "r1=r3", 12, "unknown name `r3`"),
        (SYSTEM, "r1=r2", "idle=on", 12, "cannot be renamed"),
        (SYSTEM, "(x'=1)", "(g'=1)", 9, "global variable"),
        (SYSTEM, "(x'=1)", "(y'=1)", 9, "another module's"),
        (SYSTEM, "||| B", "||| A", 13, "repeated module `A`"),
        (SYSTEM, "||| B {go<-b}", "", 12, "missing from the `system` block"),
    ] {
        refused(&edit(text, old, new), line, cause);
    }
}

/// Three modules that go up at the rates 2, 3 and 5 by the action `go`, and down at 1.
fn three(rest: &str) -> String {
    format!(
        "ctmc const a = 2; const b = 3; const c = 5;
        module A x : [0..1]; [go] x=0 -> a : (x'=1); [] x=1 -> 1 : (x'=0); endmodule
        module B = A [x=y, a=b] endmodule module C = B [y=z, b=c] endmodule {rest}"
    )
}

#[test]
fn the_main_system_block_is_the_one_without_a_name() {
    let solved = Solved::text(&three(
        r#"system "together" A || B || C endsystem system A ||| B ||| C endsystem"#,
    ));
    assert_close(solved.mean("x"), 2.0 / 3.0);
    assert_close(solved.mean("z"), 5.0 / 6.0);
}

#[test]
fn interleaving_binds_loosest_and_a_mixture_is_warned_of() {
    for (process, alone, mean, warnings) in [
        ("A ||| B || C", "x", 2.0 / 3.0, 1),
        ("A ||| B |[go]| C", "x", 2.0 / 3.0, 1),
        ("A || B ||| C", "z", 5.0 / 6.0, 1),
        ("A ||| (B || C)", "x", 2.0 / 3.0, 0),
        // An action that neither side has stays out of their alphabet.
        ("(A/{go} |[go]| B/{go}) || C", "z", 5.0 / 6.0, 1),
    ] {
        let network = read(&three(&format!("system {process} endsystem")));
        assert_eq!(network.warnings().len(), warnings, "{process}");
        assert_close(Solved::new(&network).mean(alone), mean);
    }
}

#[test]
fn renaming_applies_to_functions() {
    let solved = Solved::text(
        "ctmc module A x : [0..1]; [] x=0 -> min(2,3) : (x'=1); [] x=1 -> func(max,1,4) : (x'=0);
        endmodule module B = A [x=y, min=max, max=min] endmodule",
    );
    assert_close(solved.mean("x"), 1.0 / 3.0);
    assert_close(solved.mean("y"), 3.0 / 4.0);
}

#[test]
fn a_reward_without_a_name_makes_way_for_a_named_one() {
    let rewards = r#"rewards x=1 : 3; endrewards rewards "reward1" x=0 : 12; endrewards"#;
    let solved = Solved::text(&three(&format!("system A ||| B ||| C endsystem {rewards}")));
    assert_close(solved.mean("reward1_"), 2.0);
    assert_close(solved.mean("reward1"), 4.0);
}

/// A chain that flips between two states if a condition holds at x=0.
fn flip(condition: &str) -> String {
    format!(
        "ctmc const int odd = 1000000007; module m x : [0..1];
        [] x=0 & {condition} -> 1 : (x'=1); [] x=1 -> 1 : (x'=0); endmodule"
    )
}

#[test]
fn constant_integers_are_exact_beyond_doubles() {
    for condition in [
        "mod(odd*odd, 2) = 1",
        "mod(pow(3, 100), 4) = 1",
        "odd*odd != odd*odd + 1",
        "odd*odd + 1 > odd*odd",
        "odd*odd - (odd-1)*(odd+1) = 1",
        "(x+1)*odd*odd > 5",
        "(x+2)*odd*odd > odd*odd",
        "(x+1)*odd*odd - 1 > 5",
    ] {
        assert_close(Solved::text(&flip(condition)).mean("x"), 0.5);
    }
}

#[test]
fn integers_of_the_state_that_rounding_would_change_are_refused() {
    for condition in [
        "mod((x+1)*odd*odd, 2) = 1",
        "(x+odd)*(x+odd) != odd*odd + 1",
        "(x+odd)*odd - (odd-1)*(odd+1) = 1",
        "mod(9007199254740993, 2) = 1",
    ] {
        let monitor = Monitor::new(Limits::default());
        let error = compile(&read(&flip(condition)), &CompileOptions::new(), &monitor);
        assert!(error.expect_err(condition).to_string().contains("2^53"), "{condition}");
    }
}
