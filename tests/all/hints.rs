//! Likely slips get a hint, and what is meant as it stands gets none.

use std::fs::{self, File};
use std::io;

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use crate::command::{Folder, Run};

const QUEUE: &str = "ctmc const int room = 5;
module queue
  jobs : [0..room];
  [arrive] jobs<room -> 1 : (jobs'=jobs+1);
  [serve]  jobs>0 -> 2 : (jobs'=jobs-1);
endmodule
module clock tick : [0..1]; [serve] true -> 1 : (tick'=1-tick); endmodule";

/// A unit fails at rate 1, and is replaced at once.
const SWITCHOVER: &str = r"\beginnet{n} \place{up}{\init{1}} \place{down}{}
\transition{fail}{\prio{0} \weight{1}} \transition{replace}{\prio{1} \weight{1}}
\arc{a}{\from{up} \to{fail}} \arc{b}{\from{fail} \to{down}}
\arc{c}{\from{down} \to{replace}} \arc{d}{\from{replace} \to{up}} \endnet";

#[track_caller]
fn assert_warns(run: &Run, words: &str) {
    let warned = run.err.lines().filter(|it| it.starts_with("warning") && it.contains(words));
    assert_eq!((run.code, warned.count()), (Some(0), 1), "{words}: {run:#?}");
}

#[test]
fn slips_in_options_are_warned_of() {
    let folder = Folder::with_model(QUEUE);
    for (line, words) in [
        ("steady model -q -m job=3", "did you mean `jobs`?"),
        ("steady model -m Jobs=room", "did you mean `jobs`?"),
        ("steady model -m queue=3", "did you mean `jobs`?"),
        ("steady model -m job+tick=3", "did you mean `jobs`?"),
        ("steady model -m job=3 -c room=3:5", "did you mean `jobs`?"),
        ("steady model -m jobs=tick", "write `(jobs=tick)`"),
        ("steady model -m room=3", "`-c room=3`"),
        ("steady model --tol 1e6", "tolerance"),
        ("steady model -m jobs=7", "no reachable state"),
        ("steady model --state jobs=7", "no reachable state"),
        ("transient model -t 1 -m job=3", "did you mean `jobs`?"),
        ("mttf model -f jobs=5 --mode tik=true", "did you mean `tick`?"),
        ("mttf model -f jobs>5", "no reachable state"),
        ("mttf model -f jobs<5", "from the start"),
        ("transient model -t 1,000", "separator"),
        ("transient model -t 0,05", "separator"),
        ("sensitivity model -t 1,500 -m jobs", "separator"),
        ("transient model -t 0:10:1", "FIRST:STEP:LAST"),
    ] {
        assert_warns(&folder.run(line), words);
    }
}

#[test]
fn what_is_meant_gets_no_warning() {
    let folder = Folder::with_model(QUEUE);
    for line in [
        "steady model -m any=true -m one=1 -m idle=jobs=0 -m jobs=jobs -m jobs==3",
        "transient model -t 0,5,10,100 -t 1,100 -t 10,100",
    ] {
        let run = folder.run(line);
        assert!(run.code == Some(0) && !run.err.contains("warning"), "{run:#?}");
    }
    folder.run_with("steady model --json -m", &["not idle=!(jobs=0)"]).gives(
        "not idle",
        31.0 / 63.0,
        1e-6,
    );
    folder.run("steady model --json -m idle=jobs=0").gives("idle", 32.0 / 63.0, 1e-6);
}

#[test]
fn errors_name_the_slip_behind_them() {
    let folder = Folder::with_model(QUEUE);
    for (line, last, words) in [
        ("steady model -m", "job=3 & tick=1", "did you mean `jobs`?"),
        ("steady model -m", "jobs,tick", "an option of its own"),
        ("steady model -m", "not jobs=0", "`!`"),
        ("steady model -m", "deadlock", "\"deadlock\""),
        ("mttf model -f jobs=5 --mode", "job=3", "did you mean `jobs`?"),
        ("steady model -c", "room=1,000", "thousands"),
        ("steady model --max-iterations", "1,000", "commas"),
        ("transient model -t", "10h", "without a unit"),
    ] {
        folder.run_with(line, &[last]).refuses(&[words]);
    }
    for (old, new, words) in [
        ("(jobs'=jobs+1)", "(jobs'=jobs+1), (jobs'=0)", "`&` between updates"),
        ("1 : (jobs'=jobs+1)", "room (jobs'=jobs+1)", "with the colon"),
        ("1 : (jobs'=jobs+1)", "(jobs=jobs+1)", "with a prime"),
        ("const int", "const float", "unknown type `float`"),
    ] {
        Folder::with_model(&QUEUE.replace(old, new)).run("info model").refuses(&[words]);
    }
}

#[test]
fn slips_in_a_model_are_warned_of_by_every_command() {
    let renamed = "module copy = clock [tick=tock, serv=other] endmodule module clock";
    for (old, new, words) in [
        ("(jobs'=jobs+1)", "(jobs'=jobs+1) + (jobs'=0)", "line 4, column 46: this branch"),
        ("[serve] true", "[serve] true -> true; [arive] true", "synchronize with `arive`"),
        ("module clock", renamed, "did you mean `serve`?"),
        ("module clock", "system queue |[srve]| clock endsystem module clock", "`serve`?"),
    ] {
        let folder = Folder::with_model(&QUEUE.replace(old, new));
        for line in ["steady model -q", "info model", "export model -o model.json"] {
            assert_warns(&folder.run(line), words);
        }
        assert!(folder.run("steady model --json").json(0)["warnings"].to_string().contains(words));
    }
}

#[test]
fn a_condition_on_vanishing_states_is_warned_of() {
    let folder = Folder::with_model(SWITCHOVER);
    fs::write(folder.path("never"), "P=? [ F<=1 down=1 ]").unwrap();
    fs::write(folder.path("always"), "P=? [ G<=1 up=1 ]").unwrap();
    for line in [
        "mttf model -f down=1",
        "mttf model -f up=0",
        "steady model -m down",
        "steady model -m 2*up",
        "steady model --marginal down",
        "transient model -t 1 -m down>0",
        "check model never",
        "check model always",
    ] {
        assert_warns(&folder.run(line), "vanishing");
    }
    assert!(!folder.run("steady model").err.contains("warning"));
}

#[test]
fn a_saved_file_that_numpy_has_compressed_is_read() {
    let folder = Folder::with_model(&QUEUE.replace("room = 5", "room = 2000"));
    folder.run("steady model -m jobs --save plain.npz --json").gives("jobs", 1.0, 1e-6);
    let mut plain = ZipArchive::new(File::open(folder.path("plain.npz")).unwrap()).unwrap();
    let mut packed = ZipWriter::new(File::create(folder.path("packed.npz")).unwrap());
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Deflated);
    for index in 0..plain.len() {
        let mut member = plain.by_index(index).unwrap();
        packed.start_file(member.name().unwrap(), options.large_file(true)).unwrap();
        io::copy(&mut member, &mut packed).unwrap();
    }
    packed.finish().unwrap();
    folder.run("query packed.npz -m jobs=0 --json").gives("jobs=0", 0.5, 1e-6);
}
