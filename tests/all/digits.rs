//! Long counters as digits, and chains that keep product form.

use serde_json::Value;

use crate::command::{Folder, Run};

fn model(variables: &str, commands: &[impl AsRef<str>]) -> String {
    let commands = String::from_iter(commands.iter().map(|it| format!("[] {};\n", it.as_ref())));
    format!("ctmc\nmodule m\n{variables};\n{commands}endmodule\n")
}

fn run(model: &str, question: &str) -> Run {
    let (command, options) = question.split_once(' ').unwrap();
    Folder::with_model(model).run(&format!("{command} model {options} --json --threads 1"))
}

/// Asserts that the last value of a measure is within its error of the true one.
#[track_caller]
fn covers(json: &Value, name: &str, expected: f64) {
    let last = |key: &str| {
        let field = &json["measures"][name][key];
        field.as_array().map_or(field, |all| &all[all.len() - 1]).as_f64().unwrap()
    };
    assert!(
        (last("value") - expected).abs() <= last("error") + 1e-10 * expected.abs(),
        "not {expected}: {json}"
    );
}

/// The mean of a function under the weights of a birth-death chain with these ratios.
fn mean(range: u32, ratio: impl Fn(u32) -> f64, f: impl Fn(f64) -> f64) -> f64 {
    let (mut weight, mut sum, mut mass) = (1.0, 0.0, 0.0);
    for x in 0..=range {
        (sum, mass, weight) = (sum + weight * f(x.into()), mass + weight, weight * ratio(x));
    }
    sum / mass
}

/// Two queues in a line, of which a job skips a full one. They are independent.
fn skipping(n: u32) -> String {
    let commands = [
        format!("a<{n} -> 1 : (a'=a+1)"),
        format!("a={n} & b<{n} -> 1 : (b'=b+1)"),
        format!("a>0 & b<{n} -> 1+2/{n} : (a'=a-1) & (b'=b+1)"),
        format!("a>0 & b={n} -> 1+2/{n} : (a'=a-1)"),
        format!("b>0 -> 1+3/{n} : (b'=b-1)"),
    ];
    model(&format!("a : [0..{n}]; b : [0..{n}]"), &commands)
}

#[test]
fn the_work_grows_with_the_logarithm_of_the_range() {
    for (n, dimensions) in [(1 << 12, 6), (50_000, 8), (1 << 20, 10)] {
        let json = run(&skipping(n), &format!("steady -m m=a*a -m full=b={n}")).json(0);
        let ratio = |more: f64| move |_| 1.0 / (1.0 + more / f64::from(n));
        covers(&json, "m", mean(n, ratio(2.0), |x| x * x));
        covers(&json, "full", mean(n, ratio(3.0), |x| f64::from(x == f64::from(n))));
        assert_eq!(json["states"], (u64::from(n) + 1).pow(2).to_string());
        assert_eq!(json["dimensions"], dimensions);
        assert!(json["peak_doubles"].as_u64().unwrap() < 100_000, "{json}");
    }
}

#[test]
fn seeded_counters_agree_with_elimination() {
    let mut rng = fastrand::Rng::with_seed(5);
    for _ in 0..4 {
        let (low, batch, servers) = (rng.i32(-40..40), rng.i32(1..6), rng.i32(1..5));
        let high = low + rng.i32(31_000..34_000);
        // A service takes two phases, and the second is seen only while there is a job.
        let commands = [
            format!(
                "x+{batch}<={high} -> {} : (x'=x+{batch})",
                0.9999 * f64::from(servers) / f64::from(batch)
            ),
            format!("x>{low} & !busy -> 2*min(x-({low}),{servers}) : (busy'=true)"),
            format!("x>{low} & busy -> {} : (x'=x-1) & (busy'=false)", 2 * servers),
        ];
        let text = model(&format!("x : [{low}..{high}] init {}; busy : bool", low + 7), &commands);
        let question = "steady -m m=x -m late=x>9000&busy --tol 1e-3";
        let [digits, plain] =
            ["", "--method gth"].map(|more| run(&text, &format!("{question} {more}")).json(0));
        assert!(
            digits["dimensions"].as_u64().unwrap() >= 4 && digits["states"] == plain["states"],
            "{digits}"
        );
        for name in ["m", "late"] {
            covers(&digits, name, plain["measures"][name]["value"].as_f64().unwrap());
        }
    }
}

#[test]
fn a_counter_that_does_not_reach_all_its_values_stays_plain() {
    let even = model("x : [0..40000]", &["x<40000 -> 0.9999 : (x'=x+2)", "x>0 -> 1 : (x'=x-2)"]);
    let json = run(&even, "steady -m m=x").json(0);
    covers(&json, "m", mean(20_000, |_| 0.9999, |x| 2.0 * x));
    assert_eq!((&json["states"], &json["dimensions"]), (&"20001".into(), &1.into()));
    let over = model("x : [0..40000]", &["x<=40000 -> 1 : (x'=x+1)", "x>0 -> 1 : (x'=x-1)"]);
    run(&over, "steady -m m=x").refuses(&["line 4", "x=40000"]);
}

#[test]
fn an_open_queue_near_overload_is_solved_in_digits() {
    let queue = model("x : int init 0", &["true -> 0.99999 : (x'=x+1)", "x>0 -> 1 : (x'=x-1)"]);
    let json = run(&queue, "steady -m m=x").json(0);
    covers(&json, "m", 99_999.0);
    assert!(
        json["bounds"]["x"].as_u64().unwrap() > 1_500_000 && json["vectors"] == "htd",
        "{json}"
    );
}

#[test]
fn a_saved_distribution_keeps_its_digits() {
    let folder = Folder::with_model(&skipping(1 << 16));
    let saved = folder.run("steady model -m m=a --save file --report page.html --json").json(0);
    let json = folder.run("query file -m m=b --json").json(0);
    covers(&json, "m", mean(1 << 16, |_| 1.0 / (1.0 + 3.0 / 65536.0), |x| x));
    assert_eq!((&json["dimensions"], &saved["dimensions"]), (&8.into(), &8.into()));
    assert!(
        std::fs::read_to_string(folder.path("page.html")).unwrap().contains("Distribution of a")
    );
}

/// A line of so many unbounded stations, whose rates of service these are.
fn line(stations: usize, arrivals: f64, service: impl Fn(usize) -> String) -> String {
    let serves = |k: usize| {
        let next =
            if k + 1 < stations { format!("& (q{0}'=q{0}+1)", k + 1) } else { String::new() };
        format!("q{k}>0 -> {} : (q{k}'=q{k}-1) {next}", service(k))
    };
    let commands = Vec::from_iter(
        (0..stations).map(serves).chain([format!("true -> {arrivals} : (q0'=q0+1)")]),
    );
    model(&Vec::from_iter((0..stations).map(|k| format!("q{k} : int init 0"))).join(";"), &commands)
}

#[test]
fn an_open_network_of_jackson_needs_no_pass() {
    let json = run(&line(6, 0.7, |k| format!("1.{k}")), "steady -m m=q5").json(0);
    covers(&json, "m", 0.7 / 0.8);
    assert_eq!((&json["iterations"], &json["max_rank"]), (&1.into(), &1.into()));
}

#[test]
fn infinite_servers_keep_product_form_over_time() {
    let json = run(&line(8, 5.0, |k| format!("q{k}")), "transient --time 1,3 -m m=q2 -m idle=q2=0")
        .json(0);
    // The count is Poisson, and a job is at the third station after two of its stays.
    let count = 5.0 * (1.0 - (-3_f64).exp() * 8.5);
    covers(&json, "m", count);
    covers(&json, "idle", (-count).exp());
    let integral = json["measures"]["m"]["accumulated"][1].as_f64().unwrap();
    assert!((integral / (5.0 * 13.5 * (-3_f64).exp()) - 1.0).abs() < 1e-6, "{json}");
    assert_eq!(json["max_rank"], 1);
}

#[test]
fn a_reversible_chain_on_full_vectors_needs_no_iteration() {
    let commands = [
        "a+2*b<400 -> 190 : (a'=a+1)",
        "a+2*b<399 -> 100 : (b'=b+1)",
        "a>0 -> a : (a'=a-1)",
        "b>0 -> b : (b'=b-1)",
    ];
    let json = run(&model("a : [0..400]; b : [0..200]", &commands), "steady -m m=a+2*b").json(0);
    // The recursion of Kaufman and of Roberts.
    let mut weights = vec![0.0, 1.0];
    for used in 1..=400 {
        weights.push((190.0 * weights[used] + 200.0 * weights[used - 1]) / used as f64);
    }
    let sum: f64 =
        weights[1..].iter().zip(0..).map(|(weight, used)| weight * f64::from(used)).sum();
    covers(&json, "m", sum / weights.iter().sum::<f64>());
    assert_eq!(json["iterations"], 0);
}
