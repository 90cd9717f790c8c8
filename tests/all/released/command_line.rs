//! The released subcommands, options and fields of JSON.

use serde_json::Value;

use crate::command::Folder;
use crate::manual::{run, transcript};

const MODEL: &str = "-c|--const=a=1 --default-rate=1 --net=n --partition=a,b --tree=a,b";
const MEASURES: &str = "-m|--measure=a --marginal=a --state=a=1";
const ACCURACY: &str = "--tol=1e-3 --abs-tol=0";
const STOP: &str = "--stop=error|residual2";
const START: &str = "--start=auto|uniform";
const LUMP: &str = "--lump=auto|off|ordinary|exact";
const METHOD: &str = "--vectors=auto|full|htd --truncation=adaptive|s1|s2 --reciprocal=auto|ns|ec
    --generator=auto|kronecker|sparse --inner=auto|direct|iterative --cycle=v|w
    --preconditioner=auto|none|diagonal|symmetric-gauss-seidel|block-gauss-seidel
    --omega=0.5 --restart=9 --shadow=2 --degree=2
    --method=auto|sweep|power|jacobi|gmres|gauss-seidel|sor|block-jacobi|block-gauss-seidel|\
    bicgstab|tfqmr|idrstab|gmr|decompositional|multilevel|gth|lu|uniformization|tr-bdf2|pade";
const LIMITS: &str = "--max-iterations=0 --max-rank=9 --time-limit=9|10min|2h --threads=1
    --memory-limit=1000000|9K|9M|1.5GB|1TiB";
const OUTPUT: &str = "--json|--csv --report=f.html -q|--quiet";
const SAVE: &str = "--save=f --checkpoint=9";
const TIME: &str = "-t|--time=1,2:3,4:1:6";
const EXPORT: &str = "--format|--to=descriptor|json|apnn|matrix-market|mtx -o|--output=f";
const SOLVE: &[&str] = &[ACCURACY, METHOD, LIMITS, OUTPUT];

/// Each subcommand with its options, written as `SPELLING|SPELLING=VALUE|VALUE`.
const SUBCOMMANDS: &[(&str, &[&str], &[&str])] = &[
    ("steady f", SOLVE, &[MODEL, MEASURES, STOP, START, LUMP, SAVE, "--resume=f"]),
    ("transient f", SOLVE, &[MODEL, MEASURES, LUMP, TIME]),
    ("mttf f", SOLVE, &[MODEL, MEASURES, START, LUMP, "-f|--failure=a"]),
    ("mttf f", &[], &["--mode=m=a --no-acceleration"]),
    ("sensitivity f", SOLVE, &[MODEL, MEASURES, START, LUMP, TIME, "--wrt=a,b"]),
    ("check f g", SOLVE, &[MODEL, START, LUMP]),
    ("info f", SOLVE, &[MODEL, MEASURES, STOP, START, LUMP]),
    ("query f", SOLVE, &[MEASURES, STOP, START, LUMP, SAVE]),
    ("compare f", SOLVE, &[MODEL, MEASURES, STOP, START]),
    ("compare f", &[], &["--methods=gth,lu --vectors=full,htd"]),
    ("compare f", &[], &["--truncation=s1,s2 --reciprocal=ns,ec"]),
    ("lump f", &[], &[MODEL, MEASURES, LUMP, LIMITS, OUTPUT, EXPORT]),
    ("export f", &[], &[MODEL, EXPORT]),
    ("example crew", &[], &["--size=2 -c|--const=a=1"]),
    ("completions", &[], &["bash|elvish|fish|powershell|zsh"]),
    ("man folder", &[], &["-h"]),
    ("", &[], &["-V|--version"]),
];

/// An option in its spelling and with its value number `turn`, and the turns that show them all.
fn spelt(option: &str, turn: usize) -> (String, usize) {
    let parts: Vec<Vec<_>> = option.splitn(2, '=').map(|part| part.split('|').collect()).collect();
    let words: Vec<_> = parts.iter().map(|choices| choices[turn % choices.len()]).collect();
    (words.join(" "), parts.iter().map(Vec::len).max().unwrap())
}

#[test]
fn released_options_are_accepted() {
    // The parser refuses a bad option or value that comes before `--help`, and then does no work.
    let folder = Folder::with_model("");
    folder.run("steady f --unheard-of --help").refuses(&["--unheard-of"]);
    folder.run("steady f --method unheard-of --help").refuses(&["unheard-of"]);
    assert_eq!(folder.run("help steady").code, Some(0));

    for (subcommand, common, own) in SUBCOMMANDS {
        let options = || common.iter().chain(*own).flat_map(|group| group.split_whitespace());
        for turn in 0..options().map(|option| spelt(option, 0).1).max().unwrap() {
            let words: Vec<_> = options().map(|option| spelt(option, turn).0).collect();
            let line = format!("{subcommand} {} --help", words.join(" "));
            let run = folder.run(&line);
            assert_eq!(run.code, Some(0), "{line}\n{}", run.err);
        }
    }
}

/// The path of the first field of `old` that `new` lacks, or holds with another type.
fn lost_field(old: &Value, new: &Value) -> Option<String> {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => old.iter().find_map(|(key, old)| {
            let lost = new.get(key).map_or(Some(String::new()), |new| lost_field(old, new));
            Some(format!(".{key}{}", lost?))
        }),
        (Value::Array(old), Value::Array(new)) if old.is_empty() || !new.is_empty() => {
            old.iter().zip(new).find_map(|(old, new)| lost_field(old, new))
        }
        (Value::Null, _)
        | (Value::Bool(_), Value::Bool(_))
        | (Value::Number(_), Value::Number(_))
        | (Value::String(_), Value::String(_)) => None,
        _ => Some(String::new()),
    }
}

#[test]
fn released_fields_are_printed() {
    let objects = |text: &str| -> Vec<Value> {
        serde_json::Deserializer::from_str(text).into_iter().map(Result::unwrap).collect()
    };
    let folder = Folder::with_model("");
    for (command, printed) in transcript(include_str!("outputs.txt")) {
        let run = run(&folder, command);
        let (old, new) = (objects(&printed.join("\n")), objects(&run.out));
        let converged = old.iter().all(|it| it.get("status").is_none_or(|it| it == "converged"));
        assert_eq!(run.code, Some(if converged { 0 } else { 3 }), "{command}\n{run:#?}");
        assert_eq!(old.len(), new.len(), "{command}\n{run:#?}");
        for (old, new) in old.iter().zip(&new) {
            assert_eq!(lost_field(old, new), None, "{command}\n{new}");
            assert_eq!((&old["schema"], &old["status"]), (&new["schema"], &new["status"]));
        }
    }
}
