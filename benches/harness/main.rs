//! Compact against full vectors, scaling, and other tools, all through the `tuckov` command.
//!
//! `cargo bench --bench harness -- quick`, `-- long` or `-- growth`; see `--help`.

mod counters;
mod growth;
mod large;
mod paper;
mod peers;
mod scaling;
mod shapes;
mod trees;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use clap::{Parser, ValueEnum};
use serde_json::Value;
use tuckov::Example;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Setting {
    /// Small models, a few minutes
    Quick,
    /// Every size of the paper, up to an hour
    Long,
    /// Only the growth of reading and compiling, under a minute
    Growth,
}

#[derive(Parser)]
struct Harness {
    #[arg(default_value = "quick")]
    setting: Setting,
    /// Run only the cases whose name, such as `paper polling 3`, contains this text
    #[arg(long, default_value = "")]
    only: String,
    /// The seconds that each run gets [default: 3 when quick, 15 when long]
    #[arg(long)]
    seconds: Option<f64>,
    /// A Python that has stormpy or torchtt
    #[arg(long, default_value = "python3")]
    python: PathBuf,
    /// The folder for models, tables and plots
    #[arg(long, default_value = concat!(env!("CARGO_TARGET_TMPDIR"), "/harness"))]
    out: PathBuf,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

/// A model of one size, and the measure that is asked of it.
struct Case {
    family: &'static str,
    size: usize,
    setting: Option<(&'static str, f64)>,
}

impl Case {
    fn new(family: &'static str, size: usize) -> Self {
        Self { family, size, setting: None }
    }

    fn with(self, name: &'static str, value: f64) -> Self {
        Self { setting: Some((name, value)), ..self }
    }

    fn name(&self) -> String {
        let setting = self.setting.map(|(name, value)| format!(" {name}={value}"));
        format!("{} {}{}", self.family, self.size, setting.unwrap_or_default())
    }

    fn measure(&self) -> String {
        let n = self.size;
        match self.family {
            "availability" => format!("m=cpu{n}=2|bus{n}=1|mem{n}=2"),
            "polling" => "m=wait1+serve1".into(),
            "overflow" => format!("m=q{}", n.min(8)),
            "wear" => format!("m=w{n}"),
            "fail-repair" => "m=failed1".into(),
            "kanban" => "m=card1>0".into(),
            "exclusion" => format!("m=s{n}"),
            _ => format!("m=cold{n}_running"),
        }
    }

    fn write(&self, folder: &Path) -> Outcome<PathBuf> {
        if self.family == "wear" {
            let path = folder.join(format!("wear-{}.prism", self.size));
            return Ok(fs::write(&path, scaling::wear(self.size)).map(|()| path)?);
        }
        let mut example = Example::named(self.family)?.size(self.size)?;
        if let Some((name, value)) = self.setting {
            example = example.set(name, value)?;
        }
        let path = folder.join(self.name().replace([' ', '='], "-") + ".apnn");
        fs::write(&path, example.text())?;
        Ok(path)
    }
}

impl Harness {
    fn pick<T>(&self, quick: T, long: T) -> T {
        if self.setting == Setting::Long { long } else { quick }
    }

    fn seconds(&self) -> f64 {
        self.seconds.unwrap_or(self.pick(3.0, 15.0))
    }

    fn wants(&self, part: &str, case: &str) -> bool {
        let name = format!("{part} {case}");
        let wanted = name.contains(&self.only);
        if wanted {
            eprintln!("{name}");
        }
        wanted
    }

    /// Runs a subcommand under the time limit. Exit status 3 is a result too.
    fn tuckov(
        &self,
        subcommand: &str,
        model: &Path,
        measure: &str,
        options: &str,
    ) -> Outcome<Value> {
        self.within(self.seconds(), subcommand, model, measure, options)
    }

    fn within(
        &self,
        seconds: f64,
        subcommand: &str,
        model: &Path,
        measure: &str,
        options: &str,
    ) -> Outcome<Value> {
        let output = Command::new(env!("CARGO_BIN_EXE_tuckov"))
            .arg(subcommand)
            .arg(model)
            .args(["--json", "-m", measure, "--time-limit", &seconds.to_string()])
            .args(options.split_whitespace())
            .output()?;
        let failure = |_| String::from_utf8_lossy(&output.stderr).into_owned().into();
        serde_json::from_slice(&output.stdout).map_err(failure)
    }
}

/// A Markdown table of some fields of each row.
fn table(heading: &str, columns: &[&str], rows: &[Value]) -> String {
    let cell = |column: &str, value: &Value| match (value, value.as_f64()) {
        (_, Some(bytes)) if column.ends_with("bytes") => format!("{:.0} MB", bytes / 1e6),
        (_, Some(number)) if column.ends_with("_ms") => format!("{number:.0}"),
        (_, Some(number)) if column.ends_with("seconds") || column == "ratio" => {
            format!("{number:.2}")
        }
        (_, Some(number)) if value.is_f64() => format!("{number:.1e}"),
        (Value::String(digits), _) if column == "states" && digits.len() > 12 => {
            format!("{}.{}e{}", &digits[..1], &digits[1..2], digits.len() - 1)
        }
        (Value::String(text), _) => text.clone(),
        (Value::Null, _) => String::new(),
        _ => value.to_string(),
    };
    let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
    let mut text = format!("## {heading}\n\n");
    text += &line(columns.iter().map(|column| column.replace('_', " ")).collect());
    text += &line(vec!["---".into(); columns.len()]);
    for row in rows {
        text += &line(columns.iter().map(|column| cell(column, &row[column])).collect());
    }
    if rows.is_empty() { String::new() } else { text + "\n" }
}

fn main() -> Outcome {
    let harness = Harness::parse();
    fs::create_dir_all(&harness.out)?;
    let path = harness.out.join("results.md");
    let mut results = format!("Each run had {} s.\n\n", harness.seconds());
    let parts =
        [growth::run, large::run, trees::run, counters::run, scaling::run, peers::run, paper::run];
    for part in &parts[..if harness.setting == Setting::Growth { 1 } else { parts.len() }] {
        let text = part(&harness)?;
        print!("{text}");
        results += &text;
        fs::write(&path, &results)?;
    }
    eprintln!("wrote {}", path.display());
    Ok(())
}
