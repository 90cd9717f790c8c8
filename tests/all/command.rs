//! Runs the `tuckov` command in a folder of its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;
use tuckov::Example;

/// A scratch folder whose file `model` holds a model.
pub struct Folder(TempDir);

/// What a run printed, and how it ended.
#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Folder {
    pub fn with_model(text: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        fs::write(folder.path("model"), text).unwrap();
        folder
    }

    pub fn with_example(name: &str, size: usize) -> Self {
        Self::with_model(&Example::named(name).unwrap().size(size).unwrap().text())
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    pub fn files(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The command whose arguments are the words of `line`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tuckov"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        command
    }

    /// Runs a bash script in which `$TUCKOV` is the command.
    pub fn shell(&self, script: &str) -> Run {
        let mut bash = Command::new("bash");
        bash.current_dir(self.0.path()).env("TUCKOV", env!("CARGO_BIN_EXE_tuckov"));
        bash.args(["-c", script]).output().unwrap().into()
    }

    pub fn run(&self, line: &str) -> Run {
        self.run_with(line, &[])
    }

    /// Runs with further arguments, which may hold blanks.
    pub fn run_with(&self, line: &str, more: &[&str]) -> Run {
        self.command(line).args(more).output().unwrap().into()
    }
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }
}

impl Run {
    /// The JSON of a run that had to end with this exit status.
    #[track_caller]
    pub fn json(&self, code: i32) -> Value {
        assert_eq!(self.code, Some(code), "{self:#?}");
        serde_json::from_str(&self.out).unwrap()
    }

    /// Asserts that the run converged, and that a measure is within a share of the true value.
    #[track_caller]
    pub fn gives(&self, measure: &str, expected: f64, share: f64) {
        let value = self.json(0)["measures"][measure]["value"].as_f64().expect(&self.out);
        let allowed = share * expected.abs();
        assert!(
            (value - expected).abs() <= allowed,
            "{measure}: {value}, not {expected}\n{self:#?}"
        );
    }

    /// Asserts exit status 2, no output, and a message with all these words.
    #[track_caller]
    pub fn refuses(&self, words: &[&str]) {
        assert_eq!((self.code, self.out.as_str()), (Some(2), ""), "{self:#?}");
        assert!(words.iter().all(|word| self.err.contains(word)), "{words:?} in {}", self.err);
    }
}

/// A file of the reference models.
pub fn reference_file(name: &str) -> PathBuf {
    Path::new(&std::env::var_os("TUCKOV_SHARED").expect("TUCKOV_SHARED")).join("models").join(name)
}

/// A PRISM model of one variable `x`, which starts at 0 and has these `(from, to, rate)` moves.
pub fn chain(moves: &[(usize, usize, f64)]) -> String {
    let last = moves.iter().map(|&(from, to, _)| from.max(to)).max().unwrap();
    let command =
        |(from, to, rate): &(_, _, f64)| format!("[] x={from} -> {rate:e} : (x'={to});\n");
    format!(
        "ctmc\nmodule m\nx : [0..{last}];\n{}endmodule\n",
        String::from_iter(moves.iter().map(command))
    )
}

/// The probability that node 3 of an availability model is down, by a direct solve.
pub const NODE_3_DOWN: f64 = 0.002063017556061159;
/// That measure, as an option.
pub const DOWN: &str = "-m down=cpu3=2|bus3=1|mem3=2";
