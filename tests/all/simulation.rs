//! Simulation against closed forms and full vectors, and the traps in which it must not vouch.

use serde_json::Value;
use tuckov::formats::{PropertyFile, ReadOptions};
use tuckov::network::{Command, Event, Expr, Network, Variable};
use tuckov::{Analysis, Error, ErrorKind, Method, Model, Report, Status};
use tuckov_htd::Sparse;

use crate::command::{Folder, chain};

fn simulated(analysis: Analysis<'_>, tol: f64) -> Analysis<'_> {
    analysis.tol(tol).settings(|settings| settings.method(Method::Simulation))
}

/// Asserts that simulation meets the tolerance, and that its intervals hold the exact values.
#[track_caller]
fn agrees<'m>(
    analysis: Analysis<'m>,
    tol: f64,
    ask: impl Fn(&Analysis<'m>) -> Result<Report, Error>,
) {
    let exact = ask(&analysis.clone().tol(1e-9)).unwrap();
    let found = ask(&simulated(analysis, tol)).unwrap();
    assert_eq!((exact.status(), found.status()), (Status::Converged, Status::Converged));
    assert_eq!(found.measures().len(), exact.measures().len());
    for (exact, found) in exact.measures().iter().zip(found.measures()) {
        assert_eq!((&found.name, found.error_kind), (&exact.name, ErrorKind::Statistical));
        let all = |it: &tuckov::Measure| [it.values.clone(), it.accumulated.clone()].concat();
        assert_eq!(all(exact).len(), all(found).len());
        for (truth, estimate) in all(exact).iter().zip(all(found)) {
            let holds = estimate.value == truth.value
                || (estimate.value - truth.value).abs() <= estimate.error + truth.error + 1e-12;
            assert!(holds, "{}: {estimate:?}, not {truth:?}", exact.name);
            assert!(estimate.error <= tol * estimate.value.abs() + 1e-12);
        }
    }
}

/// Two queues in a row, with a synchronized action of several commands and a rate that is shared.
const TANDEM: &str = "ctmc
formula jobs = a + b;
module first
  a : [0..6];
  slow : bool;
  [arrive] a < 6 & jobs < 9 -> 1.5 : (a'=a+1);
  [pass] a > 0 & !slow -> 2 * min(a, 2) : (a'=a-1) + 0.5 : (a'=a-1) & (slow'=true);
  [pass] a > 0 & slow -> 0.7 : (a'=a-1) & (slow'=false);
endmodule
module second
  b : [0..5];
  [pass] b < 5 -> 0.9 : (b'=b+1) + 0.1 : true;
  [] b > 0 -> 3 * b / (1 + jobs) + 0.5 : (b'=b-1);
  [] mod(b, 2) = 1 & a * b > 2 -> 0.2 : (b'=floor(b/2));
endmodule
rewards \"work\" [pass] true : 2; slow : a; endrewards";

fn tandem() -> Model {
    Model::parse(TANDEM).unwrap()
}

#[test]
fn long_run_means_are_those_of_full_vectors() {
    let model = tandem();
    let analysis = model.analyse().measure("jobs", "jobs").measure("idle", "b=0 | a>=b+2");
    agrees(analysis.measure("work", "\"work\"").measure("two", "2"), 0.01, Analysis::steady);
}

#[test]
fn values_at_times_are_those_of_full_vectors() {
    let model = tandem();
    let analysis = model.analyse().measure("jobs", "jobs").measure("work", "\"work\" + 1");
    agrees(analysis, 0.04, |analysis| analysis.transient([2.0, 0.0, 1.0]));
}

#[test]
fn times_to_failure_are_those_of_full_vectors() {
    let model = tandem();
    let analysis = model.analyse().failure_mode("first", "a=2").measure("work", "\"work\"");
    agrees(analysis, 0.08, |analysis| analysis.mttf("a=2 | b=2"));
    agrees(model.analyse(), 1e-9, |analysis| analysis.mttf("a=0"));
}

#[test]
fn path_probabilities_are_those_of_full_vectors() {
    let model = tandem();
    let text = "P=? [ a<2 U<=2 b=1 ]; P=? [ b<2 U[0.5,1] a=1 ]; P=? [ a<2 U b=2 ];
        P=? [ G[0.3,1] b=0 ]; P=? [ X<=0.5 a=1 ]; S=? [ slow ]; R=? [ I=2 ]; R=? [ C<=2 ];
        R=? [ F b=1 ]";
    let file = PropertyFile::parse(text, "properties").unwrap();
    let properties = file.resolve(model.network(), &ReadOptions::new()).unwrap();
    agrees(model.analyse(), 0.15, |analysis| analysis.check(&properties));
}

#[test]
fn immediate_events_follow_their_priorities_and_weights() {
    let mut net = Network::new("net");
    let mut place = |name: &str, tokens| net.add_variable(Variable::place(name).init(tokens));
    let (cpu, choice, retry) = (place("cpu", 3), place("choice", 1), place("retry", 0));
    let (fast, slow) = (place("fast", 0), place("slow", 0));
    let moves = |rate: f64, from, to| Command::new(rate).take(from, 1).put(to, 1);
    net.add_timed("compute", moves(2.0, cpu, choice));
    net.add_event(Event::immediate("rescue", 2, moves(1.0, choice, fast).when(slow.ge(2))));
    net.add_event(Event::immediate("to_fast", 1, moves(2.0, choice, fast)));
    net.add_event(Event::immediate("to_slow", 1, moves(1.0, choice, slow)));
    net.add_event(Event::immediate("wait", 1, moves(1.0, choice, retry)));
    net.add_event(Event::immediate("again", 1, moves(1.0, retry, choice)));
    net.add_timed("back", moves(1.5, fast, cpu));
    net.add_timed("back", moves(0.5, slow, cpu));
    let model = Model::from(net);
    let analysis = model.analyse().measure("slow", "slow");
    agrees(analysis.clone(), 0.05, |analysis| analysis.transient([0.0, 1.0]));
    agrees(analysis.measure_expr("waits", Expr::throughput("wait")), 0.05, Analysis::steady);
}

#[test]
fn matrices_and_initial_conditions_are_followed() {
    let mut network = Network::new("phases");
    let x = network.add_variable(Variable::int("x").range(0, 2));
    let y = network.add_variable(Variable::int("y").range(0, 3));
    let matrix = Sparse::from_entries(3, 3, [(0, 1, 1.0), (0, 2, 3.0), (1, 0, 2.0), (2, 1, 0.5)]);
    network.add_timed("turn", Command::new(1 + y).matrix(x, matrix));
    network.add_timed("count", Command::new(1.0).when(x.equals(1)).set(y, (y + 1) % 4));
    network.set_initial_condition(y.ge(1) & (x + y).le(3));
    let model = Model::from(network);
    agrees(model.analyse(), 0.05, |analysis| analysis.transient([0.0, 0.5]));
    agrees(model.analyse(), 0.02, Analysis::steady);
}

#[test]
fn an_action_of_many_participants_is_not_expanded() {
    let mut network = Network::new("coins");
    let coins: Vec<_> =
        (0..30).map(|k| network.add_variable(Variable::bool(format!("c{k}")))).collect();
    let toss =
        |&coin| vec![Command::new(0.25).set(coin, true), Command::new(0.75).set(coin, false)];
    network.add_event(Event::synchronized("toss", coins.iter().map(toss).collect()));
    let model = Model::from(network);
    let analysis = model.analyse().measure_expr("heads", Expr::sum(coins));
    let found = simulated(analysis, 0.1).transient([1.0]).unwrap().value("heads").unwrap();
    assert!((found.value - 7.5 * (1.0 - (-1.0_f64).exp())).abs() <= found.error, "{found:?}");
}

#[test]
fn tabulated_and_shared_rates_are_those_of_the_model() {
    let unit = |k: usize| {
        let left = (k + 6) % 7;
        format!(
            "module m{k} s{k} : [1..2];
             [] s{k}=1 -> pow(1.5, 2*s{left}-3) / (1 + s{k}) : (s{k}'=2);
             [] s{k}=2 -> {k}.5 / (total - 7) : (s{k}'=1); endmodule "
        )
    };
    let text = "ctmc formula total = s0+s1+s2+s3+s4+s5+s6; ".to_owned();
    let model = Model::parse(&(text + &String::from_iter((0..7).map(unit)))).unwrap();
    let analysis = model.analyse().measure("total", "total").measure("pair", "s2=s3");
    agrees(analysis, 0.03, Analysis::steady);
}

const OPEN_QUEUE: &str =
    "ctmc module m q : int init 0; [] true -> 0.5 : (q'=q+1); [] q>0 -> 1 : (q'=q-1); endmodule";

#[test]
fn control_variates_give_an_unbounded_queue_in_few_events() {
    let run =
        Folder::with_model(OPEN_QUEUE).run("steady model --method simulation --tol 2e-3 --json");
    let json = run.json(0);
    run.gives("q", 1.0, json["measures"]["q"]["error"].as_f64().unwrap());
    assert_eq!(json["measures"]["q"]["error_kind"], "statistical");
    assert_eq!(json.get("states"), Some(&Value::Null));
    // The plain mean has the variance 34 per unit of time, and so needs 1.5e8 events.
    assert!(json["events"].as_u64().unwrap() < 1_500_000, "{json}");
}

#[test]
fn a_run_depends_on_its_seed_and_not_on_the_threads() {
    let folder = Folder::with_model(TANDEM);
    for question in ["steady model -m jobs", "mttf model --failure a=2"] {
        let measures = |more: &str| {
            let line = format!("{question} --method simulation --tol 0.05 --json {more}");
            folder.run(&line).json(0)["measures"].clone()
        };
        let one = measures("--threads 1");
        assert_eq!(one, measures("--threads 3 --seed 0"));
        assert_ne!(one, measures("--seed 1"));
    }
}

/// Asserts that simulation comes to say this, and has no error for the first measure.
#[track_caller]
fn doubts(model: &str, question: &str, words: &str) {
    let folder = Folder::with_model(model);
    for slices in [8, 40, 200] {
        let line =
            format!("{question} --method simulation --tol 0.1 --json --max-iterations {slices}");
        let json = folder.run(&line).json(3);
        let (_, measure) = json["measures"].as_object().unwrap().iter().next().unwrap();
        assert!(measure["error"].is_null(), "{json}");
        if json["reason"].as_str().unwrap().contains(words) {
            return;
        }
    }
    panic!("simulation never said `{words}`");
}

#[test]
fn wells_and_closed_classes_get_no_error() {
    let queue = |k| {
        format!(
            "module m{k} q{k} : [0..3]; [] q{k}<3 -> (jobs<4 ? 1e-4 : 60) : (q{k}'=q{k}+1);
             [] q{k}>0 -> 1 : (q{k}'=q{k}-1); endmodule "
        )
    };
    let wells =
        "ctmc formula jobs = q0+q1+q2+q3; ".to_owned() + &String::from_iter((0..4).map(queue));
    doubts(&wells, "steady model -m q0=0", "wells");
    let pairs = [(0, 1, 1.0), (1, 0, 1.0), (1, 2, 1e-12), (2, 3, 1.0), (3, 2, 1.0)];
    doubts(&chain(&pairs), "steady model", "closed classes");
    doubts(&chain(&pairs[..4]), "steady model", "never leaves");
    let ends = [(0, 1, 1.0), (0, 2, 1e-12), (2, 3, 1.0), (3, 2, 1.0)];
    doubts(&chain(&ends), "mttf model --failure x=1", "do not come to an end");
}

#[test]
fn what_was_seldom_seen_gets_no_error() {
    let rare = chain(&[(0, 1, 1.0), (1, 0, 1.0), (1, 2, 1e-9), (2, 0, 1.0)]);
    doubts(&rare, "steady model -m x=2", "seldom");
    doubts(&rare, "steady model -m x!=2", "seldom");
}

#[test]
fn a_rare_way_into_a_long_stay_is_in_the_error() {
    let trap =
        chain(&[(0, 1, 1.0), (1, 0, 1.0), (0, 2, 1e-12), (2, 1, 1e-12), (1, 3, 1.0), (3, 0, 1.0)]);
    let folder = Folder::with_model(&trap);
    for question in ["steady model -m m=x", "mttf model --failure x=3"] {
        let exact = folder.run(&format!("{question} --json")).json(0);
        let line = format!("{question} --method simulation --tol 0.1 --json --max-iterations 20");
        let found = folder.run(&line).json(3);
        for (name, exact) in exact["measures"].as_object().unwrap() {
            let (found, exact) = (&found["measures"][name], exact["value"].as_f64().unwrap());
            let off = (found["value"].as_f64().unwrap() - exact).abs();
            assert!(
                found["error"].as_f64().is_none_or(|error| off <= error),
                "{found}, not {exact}"
            );
        }
    }
}

#[test]
fn a_deadlock_before_the_failure_makes_its_time_infinite() {
    let folder = Folder::with_model(&chain(&[(0, 1, 1.0), (0, 2, 1e-12)]));
    let json = folder.run("mttf model --failure x=1 --method simulation --json").json(0);
    assert_eq!(json["measures"]["mttf"]["infinite"], true);
}

#[test]
fn faults_are_told_as_the_compiler_tells_them() {
    for (command, measure) in [
        ("[] true -> 1 : (x'=x+1);", "x"),
        ("[] x<3 -> 2.5 - x : (x'=x+1); [] x=3 -> 2.5 - x : (x'=0);", "x"),
        ("[] true -> 1 : (x'=mod(x+1,4));", "m=1/(x-2)"),
    ] {
        let folder =
            Folder::with_model(&format!("ctmc\nmodule m\nx : [0..3];\n{command}\nendmodule"));
        let compiled = folder.run(&format!("steady model -m {measure}"));
        let simulated = folder.run(&format!("steady model -m {measure} --method simulation"));
        simulated.refuses(&["in the state", &compiled.err]);
    }
}

#[test]
fn what_simulation_cannot_give_is_refused() {
    let folder = Folder::with_model(TANDEM);
    folder.run("steady model --method simulation --save saved.npz").refuses(&["no distribution"]);
    folder.run("sensitivity model --method simulation").refuses(&["no derivatives"]);
}

#[test]
fn a_chain_that_only_goes_round_gets_an_answer() {
    let unit = "ctmc module unit x : [0..1]; [] x=0 -> 2 : (x'=1); [] x=1 -> 1 : (x'=0); endmodule";
    agrees(Model::parse(unit).unwrap().analyse().measure("down", "x=1"), 1e-3, Analysis::steady);
}
