//! PNML, PNPRO and ANDL.

use tuckov::formats::{ReadOptions, read_str};

use super::support::*;

const ANDL: &str = QUEUES[3].1;
const PNML: &str = QUEUES[4].1;
const PIPE: &str = QUEUES[5].1;
const PNPRO: &str = QUEUES[6].1;
pub const SYMMETRIC: &str = include_str!("samples/coloured.pnpro");

fn infinite_server_mean() -> f64 {
    birth_death(&[0.25, 0.125, 0.25 / 3.0])
}

#[test]
fn every_format_gives_the_same_queue() {
    for (file, text) in QUEUES {
        let solved = Solved::text(text);
        assert_eq!(solved.states.len(), 4, "{file}");
        assert_close(solved.mean("state"), queue_mean());
    }
}

#[test]
fn saved_rewards_are_measures() {
    for (_, text) in [2, 3, 4, 6, 7].map(|index| QUEUES[index]) {
        let solved = Solved::text(text);
        let cost = queue_mean() + 10.0 * 2.0 * 21.0 / 85.0;
        assert_close(solved.mean(&format!("\"{}\"", solved.model.network().rewards()[0].0)), cost);
    }
}

#[test]
fn rate_constants_stay_parameters() {
    for (file, text) in &QUEUES[2..8] {
        let network = read_with(text, &ReadOptions::new().constant("lambda", 2));
        assert_eq!(network.parameters()[0].0, "lambda", "{file}");
        assert_close(Solved::new(&network).mean("state"), 1.5);
    }
}

#[test]
fn great_spn_servers_are_infinite_by_default() {
    let mean = |attributes| {
        Solved::text(&edit(PNPRO, r#"delay="2.0" nservers="1""#, attributes)).mean("state")
    };
    assert_close(mean(r#"delay="2.0""#), infinite_server_mean());
    assert_close(mean(r#"delay="2.0" nservers="2""#), birth_death(&[0.25, 0.125, 0.125]));
    assert_close(mean(r#"nservers="1""#), birth_death(&[0.5; 3]));
    assert_close(mean(r#"delay="2 * #state""#), infinite_server_mean());
    assert_close(
        mean(r#"delay="when #state == 1: 2; ever Max[1, 4];""#),
        birth_death(&[0.25, 0.125, 0.125]),
    );
}

#[test]
fn the_enabling_degree_divides_by_the_weight() {
    let pairs =
        edit(&edit(PNPRO, "\"OUTPUT\"", "\"OUTPUT\" mult=\"2\""), "mult=\"1\"", "mult=\"2\"");
    let solved = Solved::text(&edit(&pairs, " nservers=\"1\"", ""));
    assert_close(solved.mean("state"), 2.0 * birth_death(&[0.25, 0.125]));
}

#[test]
fn templates_need_a_value() {
    let constant = r#"<constant consttype="INTEGER" name="N" value="7/2"/>"#;
    let open = edit(PNPRO, constant, r#"<template type="INTEGER" name="N" last-binding="3"/>"#);
    let open = edit(&open, "<place ", r#"<template type="REAL" name="unused"/><place "#);
    refused(&open, 6, "`-c N=3`");
    assert_eq!(
        Solved::new(&read_with(&open, &ReadOptions::new().constant("N", 6))).states.len(),
        7
    );
}

#[test]
fn one_of_several_nets_is_chosen_by_name() {
    let other =
        r#"<gspn name="other"><nodes><transition name="t" type="GEN"/></nodes></gspn><measures"#;
    let two = edit(PNPRO, "<measures", other);
    refused(&two, 16, "`--net`: queue, other");
    assert_eq!(Solved::new(&read_with(&two, &ReadOptions::new().net("queue"))).states.len(), 4);
    let error = read_str(&two, "two", &ReadOptions::new().net("other")).unwrap_err();
    assert!(error.message().contains("`t` is general"), "{error}");
}

#[test]
fn symmetric_nets_are_unfolded() {
    let solved = Solved::text(SYMMETRIC);
    assert_eq!(solved.states.len(), 3);
    assert_close(solved.mean("At_z"), 1.0 / 1.5);
    assert_close(solved.mean("At_c2"), 0.25 / 1.5);
    assert_close(solved.mean("throughput(leave)"), 2.0);
    refused(&edit(SYMMETRIC, "&lt;y&gt;", "&lt;x,y&gt;"), 19, "1 element");
    refused(&edit(SYMMETRIC, "value=\"2\"", "value=\"2000\""), 6, "limit");
}

#[test]
fn pipe_has_infinite_servers_and_functional_rates() {
    let infinite = edit(PIPE, "<infiniteServer><value>false", "<infiniteServer><value>true");
    assert_close(Solved::text(&infinite).mean("state"), infinite_server_mean());
    let functional = edit(PIPE, ">2.0<", ">2*#(P0)<");
    assert_close(Solved::text(&functional).mean("state"), infinite_server_mean());
    refused(&edit(PIPE, ">2.0<", ">2,0<"), 8, "decimal comma");
    refused(&edit(PIPE, "Default,1", "Default,1,Red,1"), 10, "several colours");
}

#[test]
fn petri_dot_net_keeps_weights_apart_from_inscriptions() {
    let doubled = edit(PNML, "<weight>1</weight>", "<weight>3</weight>");
    // The chain jumps to 3 and steps down, so its states have the weights 4, 1, 1 and 1.
    assert_close(Solved::text(&doubled).mean("state"), 6.0 / 7.0);
}

#[test]
fn places_of_one_name_are_told_apart_by_their_pages() {
    let page = |name| {
        format!(
            r#"<page id="{name}"><name><text>{name}</text></name><place id="{name}1"><name><text>x</text></name></place></page>"#
        )
    };
    let network = read(&format!("<pnml><net>{}{}</net></pnml>", page("left"), page("right")));
    let names: Vec<_> = network.variables().iter().map(|variable| &variable.name).collect();
    assert_eq!(names, ["left.x", "right.x"]);
}

#[test]
fn an_andl_place_that_is_taken_and_put_back_must_be_marked() {
    let probe = edit(ANDL, "serve :", "look : : [state - 2] & [state + 2] : 1; serve :");
    assert_close(Solved::text(&probe).mean("throughput(look)"), 5.0 / 85.0);
}

#[test]
fn andl_updates_read_the_marking_before_the_firing() {
    for update in ["[state = 0]", "[state - state]"] {
        // The balance equations give the weights 100, 20, 4 and 1.
        assert_close(Solved::text(&edit(ANDL, "[state - 1]", update)).mean("state=0"), 0.8);
    }
    let read_arc = edit(ANDL, "serve :", "look : [state >= 1] : : MassAction(1); serve :");
    assert_close(Solved::text(&read_arc).mean("throughput(look)"), queue_mean());
}

#[test]
fn faults_name_their_line_and_cause() {
    for (text, old, new, line, cause) in [
        (ANDL, "serve :", "deterministic: serve :", 14, "`serve` is deterministic"),
        (ANDL, "discrete:", "continuous:", 10, "continuous"),
        (ANDL, "[state - 1]", "[stat - 1]", 14, "did you mean `state`?"),
        (ANDL, ": 2;", ": MassAction(2,5);", 14, "decimal comma"),
        (ANDL, " : 2;", ";", 14, "no rate"),
        (ANDL, "0.5", "0,5", 7, "decimal comma"),
        (ANDL, "true : state", "true : stat", 16, "did you mean `state`?"),
        (ANDL, "spn", "colspn", 2, "CANDL"),
        (PNML, "Exponential", "Deterministic", 15, "`arrive` is general (deterministic)"),
        (PNML, "target=\"t2\"", "target=\"t3\"", 23, "unknown node `t3`"),
        (PNML, "refid=\"p\"", "refid=\"r2\"", 20, "leads back to itself"),
        (PNML, "<priority>-1", "<priority>4", 21, "different priorities"),
        (PNML, "<inscription><text>1</text></inscription>", "<hlinscription/>", 23, "coloured"),
        (PNML, "<arc id=\"a1\"", "<transportArc source='p' target='t1'/><arc", 17, "arc type"),
        (PNML, "</page>", "</pag>", 24, "malformed XML"),
        (PNML, "</pnml>", "", 25, "cut off"),
        (PNPRO, "\"EXP\"", "\"GEN\"", 8, "`arrive` is general or deterministic"),
        (PNPRO, "2.0", "-2.0", 9, "negative"),
        (PNPRO, "2.0", "2,0", 9, "decimal comma"),
        (PNPRO, "#state &lt;", "#sate &lt;", 8, "did you mean `state`?"),
    ] {
        refused(&edit(text, old, new), line, cause);
    }
    refused("<html></html>", 1, "<html>");
}

#[test]
fn the_examples_of_the_manual_are_read() {
    let manuals =
        [include_str!("../../../docs/petri-nets.md"), include_str!("../../../docs/formats.md")];
    let blocks = manuals.iter().flat_map(|manual| manual.split("```").skip(1).step_by(2));
    let examples = blocks.map(|block| block.split_once('\n').unwrap().1);
    let models = examples.filter(|example| example.starts_with(['\\', '{']));
    assert_eq!(models.map(|model| Solved::text(model).states.len()).collect::<Vec<_>>(), [4, 6]);
}
