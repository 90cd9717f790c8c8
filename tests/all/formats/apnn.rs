//! APNN in its three dialects.

use tuckov::formats::ReadOptions;

use super::support::*;

const GREAT_SPN: &str = QUEUES[0].1;
const SNOOPY: &str = QUEUES[1].1;
pub const COLOURED: &str = include_str!("samples/coloured.apnn");

#[test]
fn partitions_and_identifiers_are_kept() {
    let solved = Solved::text(GREAT_SPN);
    assert_eq!(solved.model.components()[0].name(), "PART1");
    assert_close(solved.mean("a1"), queue_mean());
}

#[test]
fn only_constants_that_leave_the_states_alone_are_parameters() {
    let network = read_with(SNOOPY, &ReadOptions::new().constant("N", 5).constant("k", "1/3"));
    let parameters: Vec<_> = network.parameters().iter().map(|(n, e)| (&**n, e.value())).collect();
    assert_eq!(parameters, [("k", Some(1.0 / 3.0))]);
    assert_close(Solved::new(&network).mean("state"), birth_death(&[0.25; 5]));
}

#[test]
fn rates_may_depend_on_the_marking() {
    let rate = r"\weight{if state > 1 andalso not (state <> state) then Math.min(state, 2) * 2 else 5 % 3}";
    let solved = Solved::text(&edit(GREAT_SPN, r"\weight{2}", rate));
    assert_close(solved.mean("state"), birth_death(&[0.25, 0.125, 0.125]));
}

#[test]
fn a_priority_of_zero_means_timed_however_it_is_written() {
    let declared = edit(GREAT_SPN, r"\place", r"\const{\type{int} \name{P} \value{0}} \place");
    let priority = |stated: &str, weight: &str| {
        let new = format!(r"\prio{{{stated}}} \weight{{{weight}}}");
        read(&edit(&declared, r"\prio{0} \weight{2}", &new)).events()[1].priority
    };
    for zero in ["0", "0.0", "P", "1 - 1"] {
        assert_eq!(priority(zero, "2"), None, "{zero}");
        assert_eq!(priority(zero, "ImmediateFiring(2)"), Some(1), "{zero}");
    }
    assert_eq!(priority("P + 3", "2"), Some(3));
    assert_eq!(priority("P + 3", "ImmediateFiring(2)"), Some(3));
}

#[test]
fn mass_action_counts_the_ways_to_choose_tokens() {
    let pairs = SNOOPY.replace(r"\weight{1}", r"\weight{2}").replace(r"\value{3}", r"\value{4}");
    let solved = Solved::text(&edit(&pairs, "{4*k}", "{MassAction(k)}"));
    assert_close(solved.mean("state"), 2.0 * birth_death(&[1.0, 1.0 / 6.0]));
    let levels = Solved::text(&edit(SNOOPY, "{4*k}", "{LevelInterpretation(2, N)}"));
    assert_close(levels.mean("state"), birth_death(&[0.25, 0.125, 0.25 / 3.0]));
}

/// A counter from 0 to 3 and a transition `t` whose arcs are given, at rate 1 each.
fn counter(arcs: &str) -> Solved {
    Solved::text(&format!(
        r"\beginnet{{n}} \place{{p}}{{\capacity{{3}}}} \transition{{up}}{{\weight{{1}}}}
        \transition{{down}}{{\weight{{1}}}} \transition{{t}}{{\weight{{1}}}}
        \arc{{a}}{{\from{{up}}\to{{p}}}} \arc{{b}}{{\from{{p}}\to{{down}}}} {arcs} \endnet"
    ))
}

#[test]
fn each_type_of_arc_has_its_firing_rule() {
    let arc = |kind| format!(r"\arc{{c}}{{\from{{p}}\to{{t}}\weight{{2}}\type{{{kind}}}}}");
    for (kind, share) in
        [("inhibitor", 0.5), ("readarc", 0.5), ("equalarc", 0.25), ("modifierarc", 1.0)]
    {
        let solved = counter(&arc(kind));
        assert_close(solved.mean("throughput(t)"), share);
        assert_close(solved.mean("p"), 1.5);
    }
    // The balance equations give the weights 13, 5, 2 and 1.
    assert_close(counter(&arc("resetarc")).mean("p=0"), 13.0 / 21.0);
    assert_close(counter(r"\arc{c}{\from{p}\to{t}\weight{p}}").mean("p=0"), 13.0 / 21.0);
}

#[test]
fn a_loop_through_a_full_place_may_fire() {
    let solved = counter(r"\arc{c}{\from{p}\to{t}\weight{3}} \arc{d}{\from{t}\to{p}\weight{3}}");
    assert_close(solved.mean("throughput(t)"), 0.25);
}

#[test]
fn immediate_transitions_follow_priorities_and_weights() {
    let net = r"\beginnet{n} \place{s}{\init{1}} \place{v}{} \place{a}{} \place{b}{} \place{c}{}
        \transition{go}{\weight{1}} \transition{ba}{\weight{1}} \transition{bb}{\weight{1}}
        \transition{ta}{\prio{2}\weight{1}} \transition{tb}{\prio{2}\weight{3}}
        \transition{tc}{\function{ImmediateFiring(100)}}
        \arc{0}{\from{s}\to{go}} \arc{1}{\from{go}\to{v}} \arc{2}{\from{v}\to{ta}} \arc{3}{\from{ta}\to{a}}
        \arc{4}{\from{v}\to{tb}} \arc{5}{\from{tb}\to{b}} \arc{6}{\from{v}\to{tc}} \arc{7}{\from{tc}\to{c}}
        \arc{8}{\from{a}\to{ba}} \arc{9}{\from{ba}\to{s}} \arc{x}{\from{b}\to{bb}} \arc{y}{\from{bb}\to{s}}
        \endnet";
    let solved = Solved::text(net);
    assert_eq!(solved.states.len(), 3);
    assert_close(solved.mean("b"), 0.375);
}

#[test]
fn colours_are_unfolded() {
    let solved = Solved::text(COLOURED);
    assert_close(solved.mean("down_red"), 0.5);
    assert_close(solved.mean("down_blue"), 0.75);
    assert_close(solved.mean("down"), 1.25);
    assert_close(solved.mean("throughput(fail)"), 1.25);
    assert_close(solved.mean(r#"throughput("fail[m2]")"#), 0.75);
    refused(&edit(COLOURED, "1`blue", "1'bleu"), 8, "did you mean `blue`");
    refused(&edit(COLOURED, "3.0", r"\dist{const}{3.0}"), 5, "`fail[m2]` is general");
    refused(&edit(COLOURED, "m2 => 3.0", "m3 => 3.0"), 5, "mode `m3`");
    refused(&edit(COLOURED, "1'red + 1'blue", "2"), 2, "need a colour");
}

#[test]
fn an_uncoloured_transition_may_take_coloured_tokens() {
    let both = r"\transition{t}{\weight{1}} \arc{x}{\from{a2} \to{t} \type{readarc}
        \weight{case mode of unnamed => 1'red + 1'blue'unnamed}} \endnet";
    assert_close(Solved::text(&edit(COLOURED, r"\endnet", both)).mean("throughput(t)"), 0.375);
}

#[test]
fn a_net_without_rates_needs_the_default_rate() {
    let bare = edit(GREAT_SPN, r"\weight{2}", "");
    refused(&bare, 7, "`serve` has no rate");
    let network = read_with(&bare, &ReadOptions::new().default_rate(2.0));
    assert_close(Solved::new(&network).mean("state"), queue_mean());
}

#[test]
fn places_may_have_the_names_of_keywords() {
    for name in ["mode", "case", "unnamed", "min", "if", "not", "of", "init"] {
        let net = edit(GREAT_SPN, "{state}", &format!("{{{name}}}"));
        let solved = Solved::text(&edit(&net, r"\weight{2}", &format!(r"\weight{{{name} * 2}}")));
        let expected = birth_death(&[0.25, 0.125, 0.25 / 3.0]);
        assert_close(solved.mean(&format!("min({name}, 9)")), expected);
    }
}

#[test]
fn faults_name_their_line_and_cause() {
    for (old, new, line, cause) in [
        (r"\to{a3}", r"\to{a33}", 9, "unknown node `a33`; did you mean `a3`?"),
        (r"\to{a3}", r"\to{a1}", 9, "joins two places"),
        (r"\to{a3}", "", 9, r"\to is missing"),
        (r"\to{a1}", r"\to{a1}\type{inhibitor}", 8, "from a place to a transition"),
        (r"\to{a3}", r"\to{a3}\weight{1.5}", 9, "must be an integer"),
        (r"\to{a3}", r"\to{a3}\weight{-1}", 9, "negative"),
        (r"\transition{a3}", r"\transition{a2}", 7, "two nodes"),
        ("{2}", "{-2}", 7, "rate of `serve` is negative"),
        ("{2}", "{1/0}", 7, "not finite"),
        ("{2}", "{1e999}", 7, "not finite"),
        ("{2}", "{NaN}", 7, "not finite"),
        ("{2}", "{Infinity}", 7, "not finite"),
        ("{2}", "{1e-999}", 7, "too small"),
        ("{2}", "{2,5}", 7, "decimal comma"),
        ("{2}", "{stat}", 7, "did you mean `state`?"),
        ("{2}", "{I[2.0]}", 7, "`serve` is general"),
        (r"\weight{2}", r"\dist{const}{2}", 7, "`serve` is general"),
        (r"\weight{2}", r"\function{TimedFiring(2)}", 7, "`serve` is deterministic"),
        (r"\weight{2}", r"\wieght{2}", 7, "did you mean `weight`?"),
        (r"\weight{2}", r"\like{a2}", 7, r"\like"),
        (r"\weight{2} }", r"\weight{2}", 8, "`}` is missing"),
        (r"\init{0'", r"\init{4'", 4, "state=4 is above the capacity 3"),
        (r"\endnet", "", 9, "cut off"),
        (r"\endnet", r"\endnet \place", 10, r"after \endnet"),
    ] {
        refused(&edit(GREAT_SPN, old, new), line, cause);
    }
}

#[test]
fn an_error_shows_its_line_with_a_caret() {
    let error = refused("\\beginnet{n}\n\t\\place{é}{\\init{1 +* 2}}\n\\endnet", 2, "expected");
    let expected = "model, line 2, column 21: expected an expression, found `*`\n \
        2 |  \\place{é}{\\init{1 +* 2}}\n   |                     ^";
    assert_eq!(error.to_string(), expected);
}
