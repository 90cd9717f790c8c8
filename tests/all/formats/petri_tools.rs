//! Nets mean what the tool that wrote them means.

use tuckov::formats::{ReadOptions, parse_measure, read_str};

use super::support::*;

/// Asserts a mean, and that there is one warning for each of `warnings`, which holds that text.
#[track_caller]
fn check(text: &str, measure: &str, expected: f64, warnings: &[&str]) {
    let network = read(text);
    assert_close(Solved::new(&network).mean(measure), expected);
    let found = network.warnings();
    assert_eq!(found.len(), warnings.len(), "{found:?}");
    for warning in warnings {
        assert!(found.iter().any(|line| line.contains(warning)), "no `{warning}` in {found:?}");
    }
}

/// A GreatSPN project in which `up` moves tokens from `Free` to `Level`, and `down` moves them
/// back at rate 1. The transition `up` stands on line 2, and the further arcs on line 6.
fn steps(tokens: u32, up: &str, arcs: &str) -> String {
    format!(
        r#"<project version="121"><gspn name="steps"><nodes><place name="Free" marking="{tokens}" x="1" label-y="2"/>
        <transition name="up" type="EXP" {up}/><transition name="down" type="EXP" nservers="1"/><place name="Level"/>
        <constant name="half" consttype="REAL" value="0.5"/><constant name="two" consttype="INTEGER" value="2"/></nodes>
        <edges><arc tail="Free" head="up" kind="INPUT"/><arc tail="up" head="Level" kind="OUTPUT"/>
        <arc tail="Level" head="down" kind="INPUT"/><arc tail="down" head="Free" kind="OUTPUT"/>
        {arcs}</edges></gspn></project>"#
    )
}

#[test]
fn older_projects_spell_arcs_otherwise() {
    let net = |version: &str, arc: &str| {
        let arc = format!(r#"<arc tail="Level" head="up" {arc}/>"#);
        edit(&steps(9, r#"delay="0.5" nservers="1""#, &arc), "121", version)
    };
    let (old, new) = (r#"type="INHIBITOR" multiplicity="3""#, r#"kind="INHIBITOR" mult="3""#);
    for (version, arc, warnings) in [
        ("100", old, &[][..]),
        ("110", r#"kind="INHIBITOR" multiplicity="3""#, &[]),
        ("1", new, &[]),
        ("121", old, &["`type` is read as `kind`", "`multiplicity` is read as `mult`"]),
        ("121", &format!(r#"{new} multiplicity="1""#), &["`multiplicity` of <arc> is ignored"]),
    ] {
        check(&net(version, arc), "Level", 11.0 / 15.0, warnings);
    }
}

#[test]
fn great_spn_gives_a_formula_one_server() {
    let many = birth_death(&[1.5, 1.0, 0.5]);
    check(&steps(3, r#"delay="half""#, ""), "Level", many, &[]);
    check(&steps(3, r#"delay="half" nservers="4 - #Level""#, ""), "Level", many, &[]);
    for up in [r#"delay="2*half""#, r#"delay="two/2" nservers="2""#] {
        check(&steps(3, up, ""), "Level", 1.5, &["one server"]);
    }
    check(&steps(3, r#"delay="two""#, ""), "Level", birth_death(&[2.0; 3]), &["one server"]);
}

#[test]
fn great_spn_computes_as_c_does() {
    for (tokens, rate, ratios) in [
        (2, "3 + Mod[#Level - 2, 3]", &[1.0, 2.0][..]),
        (2, "1 + Mod[#Level + 2.5, 2]", &[1.5, 2.5]),
        (3, "Factorial[#Level]", &[1.0, 1.0, 2.0]),
        (3, "#Free / 2", &[1.5, 1.0, 0.5]),
        (3, "Fract[#Free, 2]", &[1.5, 1.0, 0.5]),
        (3, "If[#Level / 2 == 0, 1/2, 3]", &[0.5, 0.5, 3.0]),
        (2, "Cos[#Level]", &[1.0, 1_f64.cos()]),
    ] {
        check(&steps(tokens, &format!(r#"delay="{rate}""#), ""), "Level", birth_death(ratios), &[]);
    }
    for (guard, mean) in [
        ("(#Level - 1) / 2 == 0", 1.5),
        ("Fract[#Level, 2] == 0", 1.0),
        ("Ceil[#Level / 2] &lt; 2", 1.5),
        ("#Level == 9 -> False -> #Level &lt; 2", 1.0),
        ("#Level &lt; 2 &lt;-> #Level == 9 -> True", 1.0),
    ] {
        check(&steps(5, &format!(r#"nservers="1" guard="{guard}""#), ""), "Level", mean, &[]);
    }
    let pairs = steps(4, r#"delay="Binomial[#Free, 2]""#, "");
    check(&pairs, "Level", birth_death(&[6.0, 3.0]), &["`Binomial[n, n]` are 0"]);
}

#[test]
fn an_inhibitor_arc_of_weight_0_disables() {
    let inhibited = |weight| {
        let arc = format!(r#"<arc tail="Level" head="up" kind="INHIBITOR" mult="{weight}"/>"#);
        steps(3, r#"nservers="1""#, &arc)
    };
    check(&inhibited("two - 2"), "Free", 3.0, &["line 6"]);
    check(&inhibited("#Free - 2"), "Level", 0.5, &[]);
    let apnn = edit(
        QUEUES[0].1,
        r"\endnet",
        r"\arc{x}{\from{a1}\to{a2}\type{inhibitor}\weight{0}} \endnet",
    );
    check(&apnn, "state = 0", 1.0, &["always disables"]);
}

#[test]
fn symmetric_nets_have_their_functions() {
    let net = super::nets::SYMMETRIC;
    // A colour that an inhibitor arc leaves out is not tested.
    let arc =
        r#"<arc tail="At" head="leave" kind="INHIBITOR" mult="[x == z]&lt;Subclass[y]&gt;"/>"#;
    let net = edit(net, "guard=", r#"nservers="1" guard="#);
    let plain = edit(&net, "</edges>", &format!("{arc}</edges>"));
    check(&plain, "At_z", 1.0 / 1.5, &[]);
    check(&edit(&plain, "x in fast", "c1 in Subclass[x]"), "At_z", 1.0 / 1.5, &[]);
    let by_number = edit(&plain, "If[x in fast, 4.0, 1.0]", "CN[x] * Card[#At]");
    check(&by_number, "At_z", 2.0 / 11.0, &[]);
    // Now each mode takes the token from wherever it is, and they race at the rates 4, 4 and 1.
    check(&edit(&net, "&lt;x&gt;", "#At"), "At_z", 4.0 / 9.0, &[]);
}

/// A PNML net. `head` stands on line 1, the nodes on line 2, and each arc is `source target more`.
fn pnml(head: &str, nodes: &str, arcs: &[&str]) -> String {
    let arc = |arc: &&str| {
        let (source, rest) = arc.split_once(' ').unwrap();
        let (target, more) = rest.split_once(' ').unwrap_or((rest, ""));
        format!(r#"<arc id="{source}{target}" source="{source}" target="{target}">{more}</arc>"#)
    };
    format!(
        "<pnml><net id='n'>{head}\n{nodes}\n{}</net></pnml>",
        arcs.iter().map(arc).collect::<String>()
    )
}

fn label(tag: &str, value: &str) -> String {
    format!("<{tag}><value>{value}</value></{tag}>")
}

fn place(id: &str, tokens: u32, more: &str) -> String {
    format!(
        "<place id='{id}'>{}{more}</place>",
        label("initialMarking", &format!("Default,{tokens}"))
    )
}

fn transition(id: &str, rate: &str, timed: bool, more: &str) -> String {
    let (rate, timed) = (label("rate", rate), label("timed", &timed.to_string()));
    format!("<transition id='{id}'>{rate}{timed}{more}</transition>")
}

/// ProM's part of a net or a transition, from `key=value` pairs.
fn properties(pairs: &str) -> String {
    let property = |(key, value)| format!("<property key='{key}'>{value}</property>");
    let all: String =
        pairs.split(';').filter_map(|pair| pair.split_once('=')).map(property).collect();
    format!("<toolspecific tool='StochasticPetriNet' version='0.2'>{all}</toolspecific>")
}

fn exponential(id: &str, parameter: u32, more: &str) -> String {
    let pairs = format!("distributionType=EXPONENTIAL;distributionParameters={parameter};{more}");
    format!("<transition id='{id}'>{}</transition>", properties(&pairs))
}

#[test]
fn prom_writes_means_and_pm4py_rates() {
    let machine = |head: &str, more| {
        let nodes = [
            place("Up", 1, ""),
            place("Down", 0, ""),
            exponential("fail", 10, more),
            exponential("mend", 2, more),
        ];
        pnml(head, &nodes.concat(), &["Up fail", "fail Down", "Down mend", "mend Up"])
    };
    let head = properties("executionPolicy=race (enabling memory);timeUnit=hours");
    check(&machine(&head, "weight=1.0"), "Down", 2.0 / 12.0, &[]);
    check(&machine("", "trainingData="), "Down", 2.0 / 12.0, &[]);
    check(&machine("", "priority=0;invisible=false;weight=1.0"), "Down", 10.0 / 12.0, &[]);
}

const FORK: [&str; 8] =
    ["Idle a", "a Left", "Left c", "c Idle", "Idle b", "b Right", "Right d", "d Idle"];

#[test]
fn prom_has_priorities_and_policies() {
    let fork = |policy: &str, a| {
        let places = [place("Idle", 1, ""), place("Left", 0, ""), place("Right", 0, "")].concat();
        let others = ["b", "c", "d"].map(|id| exponential(id, 1, "priority=0;weight=1")).concat();
        let head = properties(&format!("executionPolicy={policy}"));
        pnml(&head, &(places + &exponential("a", 1, a) + &others), &FORK)
    };
    check(&fork("race (age memory)", "priority=2"), "Right", 1.0 / 3.0, &["priorities"]);
    check(&fork("race (resampling)", "weight=9"), "Right", 1.0 / 3.0, &[]);
    check(&fork("global preselection", "weight=9"), "Right", 0.05, &[]);
    check(&fork("lottery", "weight=9"), "Right", 1.0 / 3.0, &["policy `lottery`"]);
}

#[test]
fn storm_puts_a_colour_before_capacities_and_priorities() {
    let queue = |capacity| {
        let nodes = [
            place("Jobs", 0, &label("capacity", capacity)),
            transition("up", "1", true, ""),
            transition("down", "2", true, ""),
        ];
        pnml("", &nodes.concat(), &["up Jobs", "Jobs down"])
    };
    check(&queue("Default,2"), "Jobs", 4.0 / 7.0, &[]);
    check(&queue("Default,0"), "Jobs = 0", 1.0, &[]);
    let fork = |a: &str, b: &str, weight| {
        let places = [
            place("Idle", 1, ""),
            place("Fork", 0, ""),
            place("Left", 0, ""),
            place("Right", 0, ""),
        ];
        let timed =
            [("go", "1"), ("c", "3"), ("d", "3")].map(|(id, rate)| transition(id, rate, true, ""));
        let choice = transition("a", "1", false, a) + &transition("b", weight, false, b);
        let arcs = FORK.map(|arc| {
            if arc.starts_with("Idle") { arc.replace("Idle", "Fork") } else { arc.into() }
        });
        let arcs: Vec<_> = arcs.iter().map(String::as_str).chain(["Idle go", "go Fork"]).collect();
        pnml("", &(places.concat() + &timed.concat() + &choice), &arcs)
    };
    let [one, two] = ["Default,1", "Default,2"].map(|priority| label("priority", priority));
    check(&fork(&two, &one, "1"), "Left", 0.25, &[]);
    check(&fork(&one, "", "1"), "Left", 0.25, &[]);
    check(&fork("", "", "0"), "Left", 0.25, &["weight 0 never fires"]);
}

const PIPE_5: &str = r#"<token id="Default" red="0" green="0" blue="0"/>"#;

/// A queue with room for 3, with the two rates and the arc to the server as given.
fn pipe(head: &str, arrive: &str, serve: &str, arcs: &[&str]) -> String {
    let nodes = [
        place("Jobs", 0, &label("capacity", "3")),
        transition("arrive", arrive, true, ""),
        transition("serve", serve, true, ""),
    ];
    pnml(head, &nodes.concat(), &[&["arrive Jobs"], arcs].concat())
}

#[test]
fn pipe_has_capacities_colours_and_parameters_in_rates() {
    check(&pipe(PIPE_5, "cap(Jobs)-#(Jobs)", "2", &["Jobs serve"]), "Jobs", 27.0 / 19.0, &[]);
    let mean = birth_death(&[1.0, 0.5, 1.0 / 3.0]);
    check(&pipe(PIPE_5, "1", "#(Jobs,Default)", &["Jobs serve"]), "Jobs", mean, &[]);
    check(&pipe(PIPE_5, "1+#(Jobs,Red)", "#(Jobs)", &["Jobs serve"]), "Jobs", mean, &["`Red`"]);
    let definition =
        r##"<definition id="r0" name="busy" defType="real" expression="#(Jobs)" type="text"/>"##;
    let by_id = "<toolspecific tool='PIPE' rateDefinition='r0'/><rate><value>7";
    check(
        &edit(&pipe(definition, "1", "7", &["Jobs serve"]), "<rate><value>7", by_id),
        "Jobs",
        mean,
        &[],
    );
}

#[test]
fn pipe_has_its_own_firing_rule() {
    let weighted = |weight| format!("Jobs serve {}", label("inscription", weight));
    // Emptying the queue gives the weights 4, 2, 1 and 1, and needs a job.
    let flush = pipe(PIPE_5, "1", "1", &[&weighted("Default,#(Jobs@Default)")]);
    check(&flush, "throughput(serve)", 0.5, &["needs a token"]);
    // A weight of 1.5 needs two tokens and takes one.
    let fraction = pipe(PIPE_5, "1", "1", &[&weighted("Default,3/2")]);
    check(&edit(&fraction, "Default,0", "Default,1"), "Jobs", 2.0, &["needs a token"]);
    let inhibitor = format!("Jobs arrive {}<type value='inhibitor'/>", label("inscription", "2"));
    let arcs = ["Jobs serve", &inhibitor];
    check(&pipe(PIPE_5, "1", "1", &arcs), "Jobs", 0.5, &["whatever its weight"]);
    check(&pipe(&edit(PIPE_5, "red", "enabled='true' red"), "1", "1", &arcs), "Jobs", 1.0, &[]);
}

#[test]
fn snoopy_has_its_functions() {
    let andl = |rate: &str| {
        let net = edit(QUEUES[3].1, "places:", "functions: twice() = 2 * state; places:");
        edit(&net, ": 2;", &format!(": {rate};"))
    };
    check(&andl("twice()"), "state", birth_death(&[0.25, 0.125, 0.25 / 3.0]), &[]);
    check(&andl("1 + geq(state, 2)"), "state", birth_death(&[0.5, 0.25, 0.25]), &[]);
    check(&andl("MichaelisMenten(1, 1)"), "state", birth_death(&[1.0, 0.75, 2.0 / 3.0]), &[]);
    check(&andl("3 + (state - 3) % 3"), "state", birth_death(&[0.5, 0.25, 0.5 / 3.0]), &[]);
}

#[test]
fn what_is_not_read_gets_one_warning_with_its_place() {
    let slip = steps(2, r#"nserver="1" priority="2""#, "<rule/><rule/>");
    let warnings = [
        "line 2, column 42: the attribute `nserver` of <transition>",
        "`priority`",
        "line 6, column 9: the element <rule>",
    ];
    check(&slip, "Level", birth_death(&[2.0, 1.0]), &warnings);
    let queue = pipe(PIPE_5, "1", "1", &["Jobs serve <graphics><fill/></graphics>"]);
    for (old, new, warning) in [
        ("<timed>", "<guard><value>Jobs</value></guard><timed>", "<guard> in <transition>"),
        ("<timed>", "<rate><value>5</value></rate><timed>", "<rate> in <transition>"),
        ("<timed>", "<toolspecific tool='x'><servers/></toolspecific><timed>", "<servers>"),
        ("<timed>", "<toolspecific><property key='pace'/></toolspecific><timed>", "<pace>"),
        ("<transition ", "<transition type='immediate' ", "`type` of <transition>"),
        ("<capacity>", "2<capacity>", "text in <place>"),
        ("</net>", "<page><variables/></page></net>", "<variables> in <page>"),
    ] {
        check(&edit(&queue, old, new), "Jobs", 1.5, &[warning]);
    }
    let apnn = edit(QUEUES[0].1, r"\weight{2}", r"\weight{2} \servers{3}");
    check(&apnn, "state", queue_mean(), &[r"the keyword \servers"]);
    QUEUES.iter().for_each(|(_, text)| check(text, "state", queue_mean(), &[]));
}

#[test]
fn operators_group_as_in_prism() {
    let wheel = "ctmc module m x : [0..3]; [] true -> 1 : (x'=mod(x+1, 4)); endmodule";
    check(wheel, "x>0 => x>1 => x>2", 0.75, &[]);
    check(&format!("{wheel} formula f = 2^3^2;"), "f", 512.0, &["add brackets"]);
    check(&format!("{wheel} formula f = -2^2;"), "f", 4.0, &["add brackets"]);
    check(&format!("{wheel} formula f = (2^3)^2 - 2^2;"), "f", 60.0, &[]);
}

#[test]
fn trigonometric_rates_can_be_differentiated() {
    for function in ["sin", "cos", "tan", "asin", "acos", "atan"] {
        let rate = |k: f64| {
            let net = edit(QUEUES[3].1, ": 2;", &format!(": {function}(lambda / 2);"));
            let network = read_with(&net, &ReadOptions::new().constant("lambda", k));
            network.events()[1].parts[0][0].rate.clone()
        };
        let difference = (rate(0.50001).evaluate(&[]) - rate(0.49999).evaluate(&[])) / 2e-5;
        assert!(
            (rate(0.5).derivative("lambda").evaluate(&[]) - difference).abs() < 1e-8,
            "{function}"
        );
    }
}

#[test]
fn slips_in_expressions_get_a_hint() {
    let network = read_str(QUEUES[2].1, "queue.sm", &ReadOptions::new()).unwrap();
    for (slip, hint) in [
        ("not state=0", "`!` for `not`"),
        ("state>0 & NOT state=2", "`!` for `not`"),
        ("state>0 and state<2", "`&` for `and`"),
        ("(state=0 or state=2)", "`|` for `or`"),
        ("state**2", "`^`"),
        ("state =< 2", "`<=`"),
        ("state => 2", "`>=`"),
        ("state ≥ 2", "`>=`"),
        ("2state", "`*`"),
        ("'full'", "double quotes"),
    ] {
        let error = parse_measure(slip, &network).unwrap_err();
        assert!(error.message().contains(hint), "{error}");
    }
}
