//! The conventions of the shell: signals, links, pipes and permissions. And those of a library.

#![cfg(target_os = "linux")]

use std::fs;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};

use crate::command::{Folder, chain};

fn two_states() -> Folder {
    Folder::with_model(&chain(&[(0, 1, 1.0), (1, 0, 3.0)]))
}

/// With `stdout`, a link like `/dev/stdout`, which a faulty run may safely replace.
fn with_link_to_stdout() -> Folder {
    let folder = two_states();
    symlink("/proc/self/fd/1", folder.path("stdout")).unwrap();
    folder
}

#[test]
fn a_signal_that_was_ignored_stays_ignored() {
    for signal in ["HUP", "INT", "TERM"] {
        let script = format!(
            "mkfifo pipe; trap '' {signal}; (exec >pipe; kill -{signal} $$; cat model) &
            exec \"$TUCKOV\" steady pipe --json"
        );
        two_states().shell(&script).gives("x", 0.25, 1e-6);
    }
}

#[test]
fn standard_output_is_written_where_it_stands() {
    let folder = with_link_to_stdout();
    let exported = folder.run("export model").out;
    for script in [
        "echo before >log; \"$TUCKOV\" export model -o stdout >>log; echo after >>log; cat log",
        "{ echo before; \"$TUCKOV\" export model -o stdout; echo after; } >log; cat log",
        "exec 3>log 4<log; rm log
        { echo before; \"$TUCKOV\" export model -o stdout; echo after; } >&3; cat <&4",
        "echo before; \"$TUCKOV\" export model -o stdout | cat; echo after",
    ] {
        assert_eq!(folder.shell(script).out, format!("before\n{exported}after\n"), "{script}");
        assert!(folder.path("stdout").is_symlink());
    }
    let both = folder.shell("\"$TUCKOV\" steady model --json --report stdout >log; cat log").out;
    assert!(both.starts_with("{\"schema\"") && both.trim_end().ends_with("</html>"), "{both}");
}

#[test]
fn a_pipe_gets_one_whole_archive() {
    let folder = two_states();
    let line = "steady model --json --method power --checkpoint 1e-9 --save pipe";
    let script =
        format!("mkfifo pipe; cat pipe >copy & timeout -s KILL 60 \"$TUCKOV\" {line} && wait");
    folder.shell(&script).json(0);
    assert!(fs::metadata(folder.path("pipe")).unwrap().file_type().is_fifo());
    folder.run("query copy --json").gives("x", 0.25, 1e-6);
}

#[test]
fn links_are_followed_even_to_a_file_that_does_not_exist_yet() {
    let folder = two_states();
    fs::create_dir(folder.path("disk")).unwrap();
    for (link, target) in [("first", "disk/second"), ("disk/second", "run"), ("circle", "circle")] {
        symlink(target, folder.path(link)).unwrap();
    }
    for _ in 0..2 {
        folder.run("steady model --json --save first").json(0);
        folder.run("query disk/run --json").gives("x", 0.25, 1e-6);
    }
    folder.run("steady model --save circle").refuses(&["circle"]);
    assert!(["first", "disk/second", "circle"].iter().all(|link| folder.path(link).is_symlink()));
    fs::remove_file(folder.path("disk/run")).unwrap();
    folder.run("steady model --save first --report disk/run").refuses(&["overwrite"]);
}

#[test]
fn a_new_file_heeds_the_umask_and_an_old_one_keeps_its_permissions() {
    let folder = two_states();
    let script =
        "umask 027; touch old; chmod 604 old; \"$TUCKOV\" steady model --save old --report new";
    assert_eq!(folder.shell(script).code, Some(0));
    let mode = |file| fs::metadata(folder.path(file)).unwrap().permissions().mode() & 0o777;
    assert_eq!((mode("old"), mode("new")), (0o604, 0o640));
}

#[test]
fn a_failed_save_keeps_the_old_file_and_the_answer() {
    let folder = Folder::with_example("availability", 3);
    let run =
        folder.shell("echo old >run; ulimit -f 2; \"$TUCKOV\" steady model --json --save run");
    assert_eq!(run.json(2)["status"], "converged");
    assert_eq!(fs::read_to_string(folder.path("run")).unwrap(), "old\n");
    assert_eq!(folder.files(), ["model", "run"]);
}

#[test]
fn an_export_that_is_ended_leaves_the_whole_file_or_nothing() {
    let folder = Folder::with_example("availability", 5);
    // The signal comes once the command has written some of the file.
    for signal in ["TERM", "KILL"] {
        let script = format!(
            "mkdir -p to; \"$TUCKOV\" export model -o to/chain.mtx &
            while grep -q 'wchar: 0' /proc/$!/io; do sleep 0.02; done
            kill -{signal} $!; wait $! && rm to/chain.mtx; ls -A to"
        );
        let run = folder.shell(&script);
        assert!(run.out.is_empty() && !run.err.contains("cannot remove"), "{run:#?}");
    }
}

#[test]
fn a_closed_pipe_is_quiet_whatever_is_written_to_it() {
    let folder = with_link_to_stdout();
    for line in
        ["export model -o stdout", "steady model -q --report stdout", "info model -q", "man"]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = folder.command(line).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]), "{line}");
    }
}

/// The setting belongs to the process, so the test runs again in one that has no other tests.
#[test]
#[allow(unsafe_code)]
fn the_library_leaves_the_threads_of_openblas_as_it_found_them() {
    use tuckov_htd::dense::{self, Lu, Matrix};
    unsafe extern "C" {
        safe fn openblas_get_num_threads() -> i32;
        safe fn openblas_set_num_threads(threads: i32);
    }
    const ALONE: &str = "TUCKOV_TEST_ALONE";
    if std::env::var_os(ALONE).is_none() {
        let mut again = std::process::Command::new(std::env::current_exe().unwrap());
        let output = again.arg("threads_of_openblas").env(ALONE, "1").output().unwrap();
        let out = String::from_utf8_lossy(&output.stdout);
        return assert!(out.contains("ok. 1 passed"), "{out}");
    }
    let model = tuckov::Example::named("availability").unwrap().size(3).unwrap().text();
    let model = tuckov::Model::parse(&model).unwrap();
    let calls = || {
        let compact = model.analyse().settings(|it| it.vectors(tuckov::Vectors::Htd));
        compact.measure("m", "bus1").steady().unwrap().value("m").unwrap();
        let twice = Matrix::from_fn(40, 40, |i, j| if i == j { 2.0 } else { 0.0 });
        let mut solution = [1.0; 40];
        Lu::new(twice.view()).unwrap().solve(&mut solution);
        assert_eq!((solution[0], dense::svd(twice.view()).unwrap().values[0]), (0.5, 2.0));
    };
    for (threads, callers) in [(3, 1), (2, 4)] {
        openblas_set_num_threads(threads);
        let before = openblas_get_num_threads();
        std::thread::scope(|scope| (0..callers).for_each(|_| drop(scope.spawn(calls))));
        assert_eq!(openblas_get_num_threads(), before);
    }
}
