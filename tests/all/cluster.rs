//! The command under a real `mpirun`, on loopback, against the answers of one process.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::command::{DOWN, Folder, NODE_3_DOWN, Run};

/// `mpirun` ends a job that hangs. Without `--quiet` it comments on every exit status but 0.
const MPIRUN: &str = "mpirun --allow-run-as-root --oversubscribe --bind-to none --quiet \
    --timeout 200 --mca mpi_yield_when_idle 1 --mca pml ob1 --mca btl self,tcp \
    --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo --mca odls_base_sigkill_timeout 2";
const KANBAN: &str = "model --vectors full -m busy=card1>0 -m out=out4 --json";
const QUEUE: &str = "ctmc\nconst double load;\nconst int N;\nmodule m\nx : [0..N];\n\
    [] x<N -> load : (x'=x+1);\n[] x>0 -> 1 : (x'=x-1);\nendmodule\n";

/// Starts a job, each of whose ranks writes its process number to a file.
fn start(folder: &Folder, ranks: usize, line: &str) -> Child {
    let rank = "echo $$ > rank$OMPI_COMM_WORLD_RANK; exec \"$0\" \"$@\"";
    let mut job = Command::new("env");
    job.arg("--default-signal").args(MPIRUN.split_whitespace());
    job.args(["-n", &ranks.to_string(), "sh", "-c", rank, env!("CARGO_BIN_EXE_tuckov")]);
    job.args(line.split_whitespace()).current_dir(folder.path("")).env("RAYON_NUM_THREADS", "1");
    job.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn finish(job: Child) -> Run {
    job.wait_with_output().unwrap().into()
}

fn run(folder: &Folder, ranks: usize, line: &str) -> Run {
    finish(start(folder, ranks, line))
}

fn signal(name: &str, process: impl std::fmt::Display) {
    let kill = Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status();
    assert!(kill.unwrap().success());
}

/// Starts a steady state on three ranks, and waits for its first checkpoint.
fn start_saving(folder: &Folder) -> Child {
    let line = format!("steady {KANBAN} --tol 1e-9 --save saved.npz --checkpoint 0.001");
    let mut job = start(folder, 3, &line);
    while !folder.path("saved.npz").exists() {
        assert!(job.try_wait().unwrap().is_none(), "{:#?}", finish(job));
        std::thread::sleep(Duration::from_millis(5));
    }
    job
}

/// The numbers of a field of a measure, of which there is one for each time.
fn numbers(field: &Value) -> Vec<f64> {
    let all = field.as_array().map_or(vec![field], |all| all.iter().collect());
    all.into_iter().filter_map(Value::as_f64).collect()
}

/// Asserts that two answers are within their errors of each other.
#[track_caller]
fn assert_agree(found: &Value, alone: &Value) {
    let measures = alone["measures"].as_object().unwrap();
    assert!(!measures.is_empty());
    for (name, alone) in measures {
        for keys in [["value", "error"], ["accumulated", "accumulated_error"]] {
            let [values, errors] = keys.map(|key| numbers(&found["measures"][name][key]));
            let [others, more] = keys.map(|key| numbers(&alone[key]));
            assert_eq!((values.len(), errors.len()), (others.len(), others.len()), "{found:#}");
            for k in 0..others.len() {
                let distance = (values[k] - others[k]).abs();
                assert!(distance <= errors[k] + more[k], "{name}: {found:#}\n{alone:#}");
            }
        }
    }
}

/// Asserts that split vectors give the answer of one process.
#[track_caller]
fn assert_splits(folder: &Folder, counts: &[usize], line: &str) {
    let alone = folder.run(line).json(0);
    for &ranks in counts {
        let job = run(folder, ranks, line);
        assert_agree(&job.json(0), &alone);
        assert_eq!(job.err.contains(&format!("split among {ranks} ranks")), ranks > 1, "{job:#?}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn the_steady_state_is_split_among_any_number_of_ranks() {
    assert_splits(&Folder::with_example("kanban", 3), &[1, 2, 3, 4], &format!("steady {KANBAN}"));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn values_at_times_are_split() {
    let line = format!("transient {KANBAN} --time 0,2,10");
    assert_splits(&Folder::with_example("kanban", 3), &[3], &line);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn times_to_failure_are_split() {
    let line = format!("mttf {KANBAN} --failure out4=3&back1=3 --mode idle=card2=3");
    assert_splits(&Folder::with_example("kanban", 3), &[4], &line);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn what_is_not_split_has_one_answer_and_bad_input_one_message() {
    let folder = Folder::with_example("availability", 3);
    for method in ["gth", "sweep"] {
        let job = run(&folder, 2, &format!("steady model {DOWN} --method {method} --json"));
        job.gives("down", NODE_3_DOWN, 1e-6);
    }
    for (line, word) in [("steady model -m x=nothing", "nothing"), ("steady --wrong", "--wrong")] {
        let job = run(&folder, 3, line);
        job.refuses(&[word]);
        assert_eq!(job.err.matches("error:").count(), 1, "{job:#?}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_study_has_the_rows_of_one_process_in_their_order() {
    let folder = Folder::with_model(QUEUE);
    // The points with a negative bound are bad input.
    let line = "steady model -c load=0.1:0.1:0.9,N=-10:20:50 -m jobs=x --csv";
    let (alone, job) = (folder.run(line), run(&folder, 4, line));
    assert_eq!((alone.code, alone.out.lines().count()), (Some(3), 37), "{alone:#?}");
    assert_eq!((job.code, job.out, job.err), (alone.code, alone.out, alone.err));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn simulations_pool_independent_streams() {
    let folder = Folder::with_model(QUEUE);
    for question in ["steady", "transient --time 5"] {
        let line = format!("{question} model -c load=0.5,N=10 -m jobs=x --json");
        let exact = folder.run(&line).json(0);
        let line = format!("{line} --method simulation --tol 2e-2");
        let [two, again, three] = [2, 2, 3].map(|ranks| run(&folder, ranks, &line).json(0));
        [&two, &three].into_iter().for_each(|pooled| assert_agree(pooled, &exact));
        assert_eq!((&two["measures"], &two["events"]), (&again["measures"], &again["events"]));
        assert_ne!(two["measures"], three["measures"]);
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn limits_end_all_ranks_with_the_best_values() {
    let folder = Folder::with_example("kanban", 3);
    for (line, status) in [
        ("steady --max-iterations 7", "iteration_limit"),
        ("transient --time 1e7 --method uniformization --time-limit 4 --tol 1e-9", "time_limit"),
    ] {
        let answer = run(&folder, 2, &format!("{line} {KANBAN}")).json(3);
        assert_eq!(answer["status"], status, "{answer:#}");
        assert!((0.0..=1.0).contains(&numbers(&answer["measures"]["busy"]["value"])[0]));
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn signals_end_all_ranks_with_the_best_values() {
    for name in ["INT", "USR1"] {
        // The run must outlast the seconds for which `mpirun` holds Ctrl-C back.
        let folder = Folder::with_example("kanban", 4);
        let job = start_saving(&folder);
        signal(name, job.id());
        let job = finish(job);
        // After Ctrl-C, `mpirun` has an exit status of its own.
        assert!(job.code == Some(3) || name == "INT" && job.code != Some(0), "{job:#?}");
        let answer: Value = serde_json::from_str(&job.out).expect(&job.err);
        assert_eq!(answer["status"], "interrupted");
        assert!(answer["measures"]["out"]["value"].is_f64(), "{answer:#}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_killed_rank_ends_the_job_and_any_number_of_ranks_resumes_it() {
    let folder = Folder::with_example("kanban", 3);
    let job = start_saving(&folder);
    signal("KILL", fs::read_to_string(folder.path("rank1")).unwrap());
    assert_eq!(finish(job).code, Some(128 + 9));

    let alone = folder.run(&format!("steady {KANBAN}")).json(0);
    let resume = format!("steady {KANBAN} --resume saved.npz");
    assert_agree(
        &run(&folder, 2, &format!("{resume} --tol 1e-9 --save saved.npz")).json(0),
        &alone,
    );
    // Only a vector that has arrived whole and in order needs no further step.
    for resumed in [run(&folder, 4, &resume).json(0), folder.run(&resume).json(0)] {
        assert_agree(&resumed, &alone);
        assert_eq!(resumed["iterations"], 0);
    }
}

/// Runs a command as a launcher would start one of three ranks.
fn as_rank(folder: &Folder, rank: &str, alone: &str) -> Run {
    let variables =
        [("OMPI_COMM_WORLD_SIZE", "3"), ("OMPI_COMM_WORLD_RANK", rank), ("TUCKOV_ALONE", alone)];
    folder.command(&format!("steady model {DOWN} --json")).envs(variables).output().unwrap().into()
}

#[test]
fn a_rank_can_be_told_to_work_alone() {
    as_rank(&Folder::with_example("availability", 3), "2", "1").gives("down", NODE_3_DOWN, 1e-6);
}

#[test]
#[cfg(not(feature = "mpi"))]
fn a_build_without_mpi_says_that_it_was_started_several_times() {
    let folder = Folder::with_example("availability", 3);
    let [first, other] = ["0", "1"].map(|rank| as_rank(&folder, rank, ""));
    first.gives("down", NODE_3_DOWN, 1e-6);
    assert!(first.err.contains("started 3 times") && first.err.contains("--features mpi"));
    assert_eq!((other.code, &*other.out, &*other.err), (Some(0), "", ""));
}
