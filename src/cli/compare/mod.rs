//! `tuckov compare`
//!
//! Each run is this same command line in a process of its own, told by [`RUN`] which run it is.

mod summary;

use std::fs::File;
use std::io::{self, Seek, Write};
use std::time::Duration;

use serde_json::Value;
use tuckov_solvers::{Method, Reciprocal, Start, Stop, TruncationRule, Vectors};

use super::options::{
    AccuracyArgs, Configure, MeasureArgs, MethodArgs, ModelArgs, TuningArgs, choice, configured,
};
use super::output::{Exit, OutputArgs};
use super::progress;
use super::solve::RunArgs;
use super::watch::{self, Stage};
use crate::Error;
use summary::{Outcome, summarize};

/// The variable of the environment that holds the number of a child's run.
const RUN: &str = "TUCKOV_COMPARE_RUN";
const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(60);

/// The reference is a hundred times as exact as the runs that it judges, as far as doubles allow.
const REFERENCE_SHARE: f64 = 0.01;
const REFERENCE_FLOOR: f64 = 1e-11;

const EXAMPLES: &str = "\
Each run gets the limits in full; the time limit is 60 s unless given. A first run, `reference`,
asks the automatic method for a hundredth of the tolerance. The true error of a run is its largest
relative distance to the best answer of all runs.

Examples:
  tuckov compare nodes.apnn -m 'down=bus4=1' --time-limit 10
  tuckov compare nodes.apnn --method jacobi --truncation s1,s2 --reciprocal ns,ec --csv";

/// Compare methods on full and on compact vectors
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    measures: MeasureArgs,
    #[command(flatten)]
    accuracy: AccuracyArgs,
    #[command(flatten)]
    choices: Choices,
    #[command(flatten)]
    tuning: TuningArgs,
    #[command(flatten)]
    run: RunArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Runs")]
struct Choices {
    /// The methods
    #[arg(long, visible_alias = "methods", value_name = "LIST", value_delimiter = ',')]
    #[arg(default_value = "power,jacobi,gmres,sweep", value_parser = choice::<Method>(Method::NAMES))]
    method: Vec<Method>,
    /// The kinds of vectors
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "full,htd")]
    #[arg(value_parser = choice::<Vectors>(Vectors::NAMES))]
    vectors: Vec<Vectors>,
    /// The truncations of compact Power, Jacobi and GMRES
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "adaptive")]
    #[arg(value_parser = choice::<TruncationRule>(TruncationRule::NAMES))]
    truncation: Vec<TruncationRule>,
    /// The reciprocals of compact Jacobi
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "auto")]
    #[arg(value_parser = choice::<Reciprocal>(Reciprocal::NAMES))]
    reciprocal: Vec<Reciprocal>,
}

impl Choices {
    /// The reference, and then every combination that exists, by name.
    fn runs(&self) -> Vec<(String, MethodArgs)> {
        let mut runs = vec![("reference".to_owned(), MethodArgs::default())];
        let pairs = self.method.iter().flat_map(|&m| self.vectors.iter().map(move |&v| (m, v)));
        let variants =
            self.reciprocal.iter().flat_map(|&r| self.truncation.iter().map(move |&t| (t, r)));
        for (method, vectors) in pairs.filter(|(method, vectors)| method.runs_on(*vectors)) {
            let truncates =
                vectors == Vectors::Htd && !matches!(method, Method::Auto | Method::Sweep);
            for (truncation, reciprocal) in variants.clone() {
                let mut name = format!("{method} {vectors}");
                if truncates && truncation != TruncationRule::default() {
                    name += &format!(" {truncation}");
                }
                if truncates && method == Method::Jacobi && reciprocal != Reciprocal::default() {
                    name += &format!(" {reciprocal}");
                }
                if runs.iter().all(|(known, _)| *known != name) {
                    runs.push((name, MethodArgs { method, vectors, truncation, reciprocal }));
                }
            }
        }
        runs
    }
}

impl Args {
    pub fn run(mut self) -> Exit {
        self.run.limits.bounds.time_limit.get_or_insert(DEFAULT_TIME_LIMIT);
        let runs = self.choices.runs();
        if runs.len() == 1 {
            return Err(Error::usage("none of these methods runs on these vectors"));
        }
        let own_run = std::env::var(RUN).ok().and_then(|number| number.parse::<usize>().ok());
        if own_run.is_some() {
            self.run.output = OutputArgs { json: true, csv: false, report: None, quiet: true };
        }
        self.run.begin([&self.model.path])?;
        let text = if own_run.is_some() { self.model.piped_text()? } else { self.model.text()? };
        let model = self.model.parse(&text, &self.model.read_options()?)?;
        let unlumped = model.analyse().lumping(crate::Lump::Off);
        let analysis =
            configured(unlumped, &[&self.model, &self.measures, &self.accuracy, &self.tuning]);
        if let Some((number, (_, choices))) = own_run.and_then(|at| Some((at, runs.get(at)?))) {
            let mut analysis = choices.configure(analysis);
            if number == 0 {
                let tol = self.accuracy.tol;
                let tighter = (tol * REFERENCE_SHARE).max(REFERENCE_FLOOR).min(tol);
                analysis =
                    analysis.tol(tighter).settings(|it| it.stop(Stop::Error).start(Start::Auto));
                analysis.is_reference = true;
            }
            return self.run.deliver(self.run.watched(analysis).steady());
        }
        let sizes =
            self.run.watched(analysis).run("Comparison", |chain, _| chain.functions().map(drop));
        let mut report = watch::explained(sizes?);
        summarize(&run_all(&runs, &text), &mut report);
        self.run.output.deliver(&report)
    }
}

fn run_all(runs: &[(String, MethodArgs)], text: &str) -> Vec<Outcome> {
    // Each child watches its own time.
    watch::restart_clock(None);
    watch::enter(Stage::Solving);
    let outcome = |(number, (name, choices)): (usize, &(String, MethodArgs))| {
        progress::say(|| format!("run {} of {}: {name}", number + 1, runs.len()));
        let printed = child(number, text);
        let failure = printed.as_ref().err().map(|why| format!("{name} failed: {why}"));
        Outcome {
            name: name.clone(),
            choices: *choices,
            json: printed.unwrap_or_default(),
            failure,
        }
    };
    runs.iter().enumerate().take_while(|_| !watch::is_interrupted()).map(outcome).collect()
}

/// The JSON that run `number` prints for the text of the model. An interrupt ends the run.
fn child(number: usize, text: &str) -> io::Result<Value> {
    const POLL: Duration = Duration::from_millis(5);
    let (mut input, out, err) =
        (tempfile::tempfile()?, tempfile::tempfile()?, tempfile::tempfile()?);
    input.write_all(text.as_bytes())?;
    input.rewind()?;
    let mut child = super::again()?
        .env(RUN, number.to_string())
        .stdin(input)
        .stdout(out.try_clone()?)
        .stderr(err.try_clone()?)
        .spawn()?;
    while child.try_wait()?.is_none() {
        if watch::is_interrupted() {
            child.kill()?;
        }
        std::thread::sleep(POLL);
    }
    let read = |mut file: File| file.rewind().and_then(|()| io::read_to_string(file));
    let (status, said) = (child.wait()?.to_string(), read(err)?);
    let cause = if said.is_empty() { &status } else { said.trim() };
    serde_json::from_str(&read(out)?).map_err(|_| io::Error::other(cause))
}
