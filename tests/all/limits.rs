//! The limits on time and memory, and Ctrl-C, hold from the first byte. No value is impossible.
//!
//! A run that would hang is killed by `timeout`, and then has another exit status.

#![cfg(target_os = "linux")]

use std::fs;

use crate::command::{Folder, Run, chain};

const TUCKOV: &str = "timeout -s KILL 60 \"$TUCKOV\"";
/// Makes `pipe`, which is open for writing and never delivers.
const SILENT_PIPE: &str = "[ -p pipe ] || mkfifo pipe; exec 3<>pipe";

fn two_states() -> Folder {
    Folder::with_model(&chain(&[(0, 1, 1.0), (1, 0, 3.0)]))
}

/// A few megabytes of text that take many times as much memory to read.
fn long_ring() -> Folder {
    const STATES: usize = 200_000;
    let moves: Vec<_> = (0..STATES).map(|from| (from, (from + 1) % STATES, 1.0)).collect();
    Folder::with_model(&chain(&moves))
}

#[track_caller]
fn assert_ends(run: &Run, status: &str, word: &str) {
    assert_eq!(run.json(3)["status"], status, "{run:#?}");
    assert!(run.err.contains(word), "{word} in {run:#?}");
}

#[test]
fn the_time_limit_holds_on_input_that_stalls() {
    let folder = two_states();
    let run =
        |line: &str| folder.shell(&format!("{SILENT_PIPE}; {TUCKOV} {line} --time-limit 0.01"));
    for command in [
        "steady - <pipe",
        "steady model --resume pipe",
        "transient pipe -t 1",
        "mttf pipe -f x=1",
        "sensitivity pipe",
        "check model pipe",
        "info pipe",
        "lump pipe",
        "query pipe",
        "compare pipe",
        "steady pipe -c N=1:3",
    ] {
        // An archive is not read from a pipe at all, so only opening one can stall.
        let run = match command.contains("query") || command.contains("resume") {
            true => folder.shell(&format!("{TUCKOV} {command} --json --time-limit 0.01")),
            false => run(&format!("{command} --json")),
        };
        assert_ends(&run, "time_limit", "--time-limit");
    }
    assert_eq!(run("steady pipe --csv").out, "measure,value,error,status\n,,,time_limit\n");
    assert!(run("steady pipe").out.starts_with("NOT CONVERGED (time limit)"));
    assert_eq!(run("export pipe").code, Some(3));
}

#[test]
fn reading_counts_towards_the_time_limit() {
    let script = format!("(sleep 0.4; cat model) | {TUCKOV} steady - --json --time-limit 0.2");
    assert_ends(&two_states().shell(&script), "time_limit", "--time-limit");
}

#[test]
fn a_page_that_nobody_reads_does_not_cost_the_answer() {
    let script = format!("mkfifo page; {TUCKOV} steady model --json --report page --time-limit 1");
    let run = two_states().shell(&script);
    assert_eq!(run.json(3)["status"], "converged");
    assert!(run.err.contains("time limit"), "{run:#?}");
}

#[test]
fn a_slow_reader_gets_the_whole_answer() {
    let line = "transient model -t 0:0.001:5 --json --time-limit 2";
    let run = two_states().shell(&format!("set -o pipefail; {TUCKOV} {line} | (sleep 4; cat)"));
    assert_eq!(run.json(0)["times"].as_array().unwrap().len(), 5001);
}

#[test]
fn one_signal_ends_a_run_that_waits_for_input() {
    for signal in ["INT", "TERM", "HUP"] {
        // Opening the pipe for writing returns once the command has opened it for reading.
        let script = format!(
            "mkfifo pipe
            (exec 3>pipe; kill -{signal} $$; while kill -0 $$; do sleep 0.05; done) &>/dev/null &
            exec env --default-signal \"$TUCKOV\" steady pipe --json --time-limit 60"
        );
        assert_ends(&two_states().shell(&script), "interrupted", "interrupted");
    }
}

#[test]
fn the_memory_limit_holds_while_reading() {
    let folder = long_ring();
    let endless = format!("yes | {TUCKOV} steady - --json --memory-limit 1M");
    assert_ends(&folder.shell(&endless), "memory_limit", "--memory-limit");
    let run = folder.run("info model --json --memory-limit 1M");
    assert_ends(&run, "memory_limit", "--memory-limit");
}

#[test]
fn memory_that_the_system_refuses_to_a_reader_is_no_abort() {
    let folder = long_ring();
    for limit in ["-v 150000", "-d 30000"] {
        let run = folder.shell(&format!("ulimit {limit}; {TUCKOV} steady model --json"));
        assert_ends(&run, "memory_limit", &format!("ulimit {}", &limit[..2]));
    }
}

#[test]
fn under_any_limit_on_address_space_a_run_fits_or_says_so() {
    let folder = Folder::with_example("availability", 3);
    let mut codes = Vec::new();
    for megabytes in [120, 160, 200, 260, 330, 500, 1000] {
        for options in ["--vectors htd --threads 2", "--vectors htd", "--threads 32"] {
            let line = format!("steady model --json -m bus1 --tol 1e-3 {options}");
            let run = folder.shell(&format!("ulimit -v {megabytes}000; {TUCKOV} {line}"));
            if run.code != Some(0) {
                assert_ends(&run, "memory_limit", "ulimit -v");
            }
            codes.push(run.code);
        }
    }
    assert!(codes.contains(&Some(3)) && codes.ends_with(&[Some(0); 3]), "{codes:?}");
}

#[test]
fn a_memory_limit_is_no_more_than_the_system_grants() {
    let folder = Folder::with_example("availability", 8);
    for limit in ["", "--memory-limit 100G"] {
        let line = format!("steady model --json -m bus1 --vectors full --lump off {limit}");
        let run = folder.shell(&format!("ulimit -v 400000; {TUCKOV} {line}"));
        assert_ends(&run, "memory_limit", "ulimit -v");
        assert_eq!(run.json(3)["states"], "429981696");
    }
}

#[test]
fn an_abandoned_study_keeps_its_rows_and_names_the_point() {
    let folder = Folder::with_model(
        "ctmc const int N; module m x : [0..N];
        [] x<N -> 1 : (x'=x+1); [] x>0 -> 2 : (x'=x-1); endmodule",
    );
    let line = "steady model -c N=1:2999999:3000000 --csv --threads 1";
    let run = folder.shell(&format!("ulimit -d 30000; {TUCKOV} {line}"));
    let rows: Vec<_> = run.out.lines().skip(1).collect();
    assert_eq!((run.code, rows.len()), (Some(3), 2), "{run:#?}");
    assert!(rows[0].starts_with("1,x,0.33333") && rows[0].ends_with(",converged"), "{run:#?}");
    assert!(rows[1].starts_with("3000000,") && rows[1].ends_with(",memory_limit"), "{run:#?}");
}

#[test]
fn a_best_value_so_far_is_still_a_probability() {
    let folder = Folder::with_model(&tuckov::Example::named("jsq").unwrap().text());
    let conditions: Vec<_> = (0..12).map(|k| format!("S=? [q1={k}]; S=? [q1!={k}];\n")).collect();
    fs::write(folder.path("properties"), conditions.concat()).unwrap();
    for command in ["steady model --marginal q1 -m low=q1<12", "check model properties"] {
        let json =
            folder.run(&format!("{command} --vectors htd --max-iterations 2 --json")).json(3);
        for (name, measure) in json["measures"].as_object().unwrap() {
            let value = measure["value"].as_f64().unwrap();
            assert!((0.0..=1.0).contains(&value), "{name} is {value}");
        }
    }
}

#[test]
fn the_time_in_which_a_condition_holds_may_exceed_one() {
    let folder = Folder::with_model(&chain(&[(0, 1, 0.25)]));
    folder.run("mttf model --json -f x=1 -m up=x=0").gives("up", 4.0, 1e-6);
    let json = folder.run("transient model --json -t 8 -m down=x=1").json(0);
    let accumulated = json["measures"]["down"]["accumulated"][0].as_f64().unwrap();
    approx::assert_relative_eq!(accumulated, 4.0 + 4.0 * (-2.0_f64).exp(), max_relative = 1e-6);
}
