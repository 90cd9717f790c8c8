//! `--save`, `--resume` and `query`.

use std::fs;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tuckov::{Example, Model};

use crate::command::{DOWN, Folder, NODE_3_DOWN, Run, chain};

/// The probability that node 2 of an availability model is down, by a direct solve.
const NODE_2_DOWN: f64 = 0.0020226543889279554;
const QUERY: &str = "query saved.npz --json -m second=cpu2=2|bus2=1|mem2=2";

fn saved(options: &str) -> Folder {
    let folder = Folder::with_example("availability", 3);
    folder.run(&format!("steady model --json {DOWN} --save saved.npz {options}")).json(0);
    folder
}

#[test]
fn a_query_needs_only_the_saved_file_and_meets_its_own_tolerance() {
    for vectors in ["full", "htd"] {
        let options = format!("--vectors {vectors} --tol 1e-2 --tree (node3,(node1,node2))");
        let folder = saved(&options);
        fs::remove_file(folder.path("model")).unwrap();
        folder.run(&format!("{QUERY} --tol 1e-8")).gives("second", NODE_2_DOWN, 1e-8);
        folder.run("query saved.npz --json").gives("down", NODE_3_DOWN, 1e-6);
    }
}

#[test]
fn a_query_without_iterations_gives_the_saved_value_and_no_error() {
    let json = saved("").run(&format!("{QUERY} --max-iterations 0")).json(3);
    let second = &json["measures"]["second"];
    approx::assert_relative_eq!(
        second["value"].as_f64().unwrap(),
        NODE_2_DOWN,
        max_relative = 1e-4
    );
    assert!(second["error"].is_null());
}

#[test]
fn marginals_and_single_states_are_measures() {
    let folder = Folder::with_model(&chain(&[(0, 1, 1.0), (1, 2, 2.0), (2, 0, 4.0)]));
    folder.run("steady model --json --save saved.npz").json(0);
    let run = folder.run("query saved.npz --json --marginal x");
    for (name, sevenths) in [("x=0", 4.0), ("x=1", 2.0), ("x=2", 1.0)] {
        run.gives(name, sevenths / 7.0, 1e-6);
    }
    folder.run("query saved.npz --json --state x=2").gives("x=2", 1.0 / 7.0, 1e-6);
}

#[test]
fn resuming_saves_the_work_already_done() {
    let folder = Folder::with_example("availability", 3);
    let solve = format!("steady model --json {DOWN} --method power --vectors full --start uniform");
    let iterations = |run: Run| run.json(0)["iterations"].as_u64().unwrap();
    let afresh = iterations(folder.run(&solve));
    folder.run(&format!("{solve} --max-iterations {} --save saved.npz", afresh * 3 / 4)).json(3);
    let resumed = folder.run(&format!("{solve} --resume saved.npz --save saved.npz"));
    resumed.gives("down", NODE_3_DOWN, 1e-6);
    assert!(iterations(resumed) < afresh / 2);
    let other_kind = format!("steady model --json {DOWN} --resume saved.npz --vectors htd");
    folder.run(&other_kind).gives("down", NODE_3_DOWN, 1e-6);
}

#[test]
fn only_the_same_chain_is_resumed() {
    let folder = saved("");
    let text = fs::read_to_string(folder.path("model")).unwrap();
    fs::write(folder.path("moved"), format!("\n\n{text}")).unwrap();
    folder.run(&format!("steady moved --json {DOWN} --resume saved.npz")).json(0);
    let family = Example::named("availability").unwrap().size(3).unwrap();
    for other in [family.clone().size(4), family.set("failure_scale", 2.0)] {
        fs::write(folder.path("other"), other.unwrap().text()).unwrap();
        folder.run("steady other --resume saved.npz").refuses(&["another model"]);
    }
}

#[test]
fn a_path_that_cannot_be_written_is_found_before_solving() {
    let folder = Folder::with_example("availability", 64);
    for path in ["missing/saved.npz", ".", "model"] {
        folder.run(&format!("steady model --save {path}")).refuses(&[path]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_does_not_cost_the_answer() {
    let folder = Folder::with_example("availability", 3);
    let run = folder.run(&format!("steady model --json {DOWN} --save /dev/full"));
    assert_eq!(run.json(2)["status"], "converged");
    assert!(run.err.contains("cannot write /dev/full"), "{run:#?}");
}

#[test]
fn components_that_the_compiler_chose_are_restored() {
    let sum = (0..24).map(|unit| format!("x{unit}")).collect::<Vec<_>>().join("+");
    let unit = |i| {
        format!(
            "module m{i} x{i} : [0..1]; [] x{i}=0 & {sum}<2 -> 1 : (x{i}'=1); \
             [] x{i}=1 -> 9/({sum}) : (x{i}'=0); endmodule\n"
        )
    };
    let counted = format!("ctmc const double C;\n{}", (0..24).map(unit).collect::<String>());
    for text in [counted, Example::named("database-3").unwrap().text()] {
        let folder = Folder::with_model(&text);
        let first = folder.run("steady model --json -c C=0.9 --save saved.npz").json(0);
        let (name, measure) = first["measures"].as_object().unwrap().iter().next().unwrap();
        folder.run("query saved.npz --json").gives(name, measure["value"].as_f64().unwrap(), 2e-6);
    }
}

#[test]
fn a_damaged_file_is_refused_or_gives_the_same_value() {
    let folder = saved("--vectors htd --method jacobi");
    let path = folder.path("saved.npz");
    let whole = fs::read(&path).unwrap();
    let value = |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        let model = Model::from_saved(&path)?;
        let report =
            model.analyse().resume(&path).measure("m", "cpu3").max_iterations(0).steady()?;
        Ok::<_, tuckov::Error>(report.measures()[0].values[0].value)
    };
    let intact = value(&whole).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..150 {
        let mut bytes = whole.clone();
        bytes[random.usize(..whole.len())] ^= 1 << random.u8(..8);
        match value(&bytes) {
            Ok(value) => assert_eq!(value, intact),
            Err(error) => assert!(matches!(error, tuckov::Error::Saved { .. }), "{error}"),
        }
    }
    for bytes in [&whole[..whole.len() / 2], b"", b"ctmc"] {
        fs::write(&path, bytes).unwrap();
        folder.run(QUERY).refuses(&["saved.npz"]);
    }
}

#[test]
fn files_of_version_1_are_still_read() {
    for vectors in ["full", "htd"] {
        let folder = Folder::with_model("");
        let fixture =
            format!("{}/tests/fixtures/version-1-{vectors}.npz", env!("CARGO_MANIFEST_DIR"));
        fs::copy(fixture, folder.path("saved.npz")).unwrap();
        // The balance of a workshop in which three machines fail at rate 0.01 each.
        let json = folder
            .run("query saved.npz --json --max-iterations 0 -m working -m flow=throughput(deliver)")
            .json(3);
        let value = |name: &str| json["measures"][name]["value"].as_f64().unwrap();
        approx::assert_relative_eq!(0.01 * value("working"), value("flow"), max_relative = 1e-6);
        folder.run("query saved.npz --json -m working").gives("working", value("working"), 2e-6);
    }
}

/// The file has three counted units and a machine with two like failures, all independent.
#[test]
fn lumped_files_of_version_1_are_still_read() {
    let folder = Folder::with_model("");
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/version-1-lumped.npz");
    fs::copy(fixture, folder.path("saved.npz")).unwrap();
    let json = folder.run("query saved.npz --json --max-iterations 0 -m p=x2=1&x3=0&y=2").json(3);
    let value = json["measures"]["p"]["value"].as_f64().unwrap();
    approx::assert_relative_eq!(value, 0.25 * 0.75 * 0.1, max_relative = 1e-12);
    assert_eq!(json["lumped_states"], "8");
}

#[test]
#[cfg(unix)]
fn checkpoints_are_written_and_an_interrupt_keeps_the_best_values() {
    let folder = Folder::with_example("polling", 4);
    let options = "--method power --vectors full --tol 1e-12 --time-limit 60 --checkpoint 0.05";
    let mut command =
        folder.command(&format!("steady model --json -m wait1 --save saved.npz {options}"));
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let started = Instant::now();
    while !folder.path("saved.npz").exists() && started.elapsed() < Duration::from_secs(60) {
        std::thread::sleep(Duration::from_millis(5));
    }
    // SIGINT is ignored if the tests run in the background of a shell.
    Command::new("sh").args(["-c", &format!("kill -TERM {}", child.id())]).status().unwrap();
    let stopped = Run::from(child.wait_with_output().unwrap()).json(3);
    assert_eq!(stopped["status"], "interrupted");
    assert_eq!(folder.files(), ["model", "saved.npz"]);
    let kept = folder.run("query saved.npz --json --max-iterations 0").json(3);
    let value = |json: &serde_json::Value| json["measures"]["wait1"]["value"].as_f64().unwrap();
    approx::assert_relative_eq!(value(&kept), value(&stopped), max_relative = 1e-10);
}

/// Runs the NumPy code of the format's documentation.
#[test]
#[cfg_attr(not(has_numpy), ignore = "needs Python with NumPy")]
fn numpy_reads_the_distribution_as_documented() {
    let page = include_str!("../../docs/saved-files.md");
    let code = page.split_once("```python\n").unwrap().1.split_once("```").unwrap().0;
    let script = format!("{code}\nprint(mean('saved.npz', 'wait1') + mean('saved.npz', 'serve1'))");
    let folder = Folder::with_example("polling", 3);
    for vectors in ["full", "htd"] {
        let line =
            format!("steady model --json -m wait1+serve1 --save saved.npz --vectors {vectors}");
        folder.run(&format!("{line} --tol 1e-4")).json(0);
        let mut python = Command::new(option_env!("TUCKOV_PYTHON").unwrap_or("python3"));
        let run =
            Run::from(python.current_dir(folder.path("")).args(["-c", &script]).output().unwrap());
        let mean: f64 = run.out.trim().parse().expect(&run.err);
        approx::assert_relative_eq!(mean, 6.955672426867, max_relative = 1e-4);
    }
}
