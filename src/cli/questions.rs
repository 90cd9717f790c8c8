//! The subcommands that ask a question about a chain, and print a report.

use std::path::PathBuf;

use super::options::{Configure, ModelArgs, SaveArgs, StateArgs, configured};
use super::output::Exit;
use super::solve::SolveArgs;
use super::{check, lump, range, values};
use crate::formats::Measures;
use crate::{Analysis, Error, Model};

const STEADY: &str = "\
Examples:
  tuckov steady nodes.apnn -m 'down=cpu8=2|bus8=1|mem8=2'
  tuckov steady queue.sm -c N=100 -m 'loss=\"full\"' --tol 1e-9 --json
  tuckov steady nodes.apnn --marginal cpu8 --time-limit 10min --save nodes.npz";

const TRANSIENT: &str = "\
Each measure is given at each time, and accumulated from time 0.

Examples:
  tuckov transient nodes.apnn --time 10,100 -m 'down=cpu8=2|bus8=1|mem8=2'
  tuckov transient queue.sm -c N=100 --time 0:0.5:20 --report queue.html";

const MTTF: &str = "\
Each --measure is a reward per unit of time, accumulated until the failure.

Examples:
  tuckov mttf database.prism -c C=0.99 --failure '\"down\"'
  tuckov mttf nodes.apnn --failure 'cpu1=2|bus1=1' --mode 'bus=bus1=1' -m 'degraded=cpu1=1'";

const SENSITIVITY: &str = "\
The elasticity is the relative change of a measure per relative change of a parameter.

Examples:
  tuckov sensitivity nodes.apnn -m 'down=cpu8=2|bus8=1|mem8=2'
  tuckov sensitivity database.prism -c C=0.99 --wrt C --time 100,1000";

const CHECK: &str = "\
It checks PRISM's logic: P, S and R with thresholds or =?, nested and in arithmetic, filters, E, A
and LTL. Each property is answered or refused by itself. --const also gives the constants of the
properties.

Examples:
  tuckov check cluster.sm qos.csl -c N=16,T=100
  tuckov check cluster.jani -c N=16,T=100,t=20
  tuckov check cluster.sm -c N=16 -p 'P<0.001 [ F<=100 !\"minimum\" ]'
  tuckov check cluster.sm qos.csl --select qos1 -c N=16,T=0:10:100 --csv";

const INFO: &str = "\
It takes the options of `steady`, and tells what that would do with them.

Examples:
  tuckov info nodes.apnn
  tuckov info kanban.sm -c t=7 --memory-limit 1G --json";

const QUERY: &str = "\
The solver goes on from the saved vector until the new measures meet their tolerance. With
--max-iterations 0 they are only evaluated, and have no error estimate.

Examples:
  tuckov query nodes.npz -m 'both=bus1=1&bus2=1'
  tuckov query nodes.npz --marginal cpu8 --state cpu1=0,bus1=0,mem1=1";

#[derive(clap::Subcommand)]
pub(super) enum Question {
    /// Compute measures in the long run
    #[command(after_help = STEADY)]
    Steady {
        #[command(flatten)]
        model: ModelArgs,
        #[command(flatten)]
        solve: SolveArgs,
        #[command(flatten)]
        states: StateArgs,
        #[command(flatten)]
        keep: SaveArgs,
        /// Go on from a file that --save wrote for this model
        #[arg(long, value_name = "FILE", help_heading = "Output")]
        resume: Option<PathBuf>,
    },
    /// Compute measures at given times
    #[command(after_help = TRANSIENT, mut_args = without(&["stop", "start"]))]
    Transient {
        #[command(flatten)]
        model: ModelArgs,
        /// Times and ranges of times, as in 10,100 or 0:5:100
        #[arg(short, long, required = true, value_name = "TIMES", help_heading = "Measures")]
        #[arg(value_parser = range::times, allow_hyphen_values = true)]
        time: Vec<range::Times>,
        #[command(flatten)]
        solve: SolveArgs,
        #[command(flatten)]
        states: StateArgs,
    },
    /// Compute the mean time to failure, rewards until then, and the probabilities of failure modes
    #[command(after_help = MTTF, mut_args = without(&["stop"]))]
    Mttf {
        #[command(flatten)]
        model: ModelArgs,
        /// The condition under which the system has failed
        #[arg(short, long, value_name = "EXPR", help_heading = "Measures")]
        failure: String,
        /// The probability that a condition holds in the first failed state; repeatable
        #[arg(long, value_name = "NAME=EXPR", value_parser = values::measure, help_heading = "Measures")]
        mode: Vec<(String, String)>,
        #[command(flatten)]
        solve: SolveArgs,
        /// Iterate on the whole system, not on the excursions from a regenerative state
        #[arg(long, hide_short_help = true, help_heading = "Settings of single methods")]
        no_acceleration: bool,
    },
    /// Compute the derivatives of measures by constants and rates, largest first
    #[command(after_help = SENSITIVITY, mut_args = without(&["stop"]))]
    Sensitivity {
        #[command(flatten)]
        model: ModelArgs,
        /// A constant or a timed transition to differentiate by; repeatable
        /// [default: the constants in rates and rewards, else every transition]
        #[arg(long, value_name = "NAME", help_heading = "Measures")]
        wrt: Vec<String>,
        /// Times and ranges of times, as in 10,100 or 0:5:100 [default: the long run]
        #[arg(short, long, value_name = "TIMES", help_heading = "Measures")]
        #[arg(value_parser = range::times, allow_hyphen_values = true)]
        time: Vec<range::Times>,
        #[command(flatten)]
        solve: SolveArgs,
    },
    /// Check properties in PRISM's language
    #[command(after_help = CHECK, mut_args = without(&["measure", "marginal", "state", "stop"]))]
    Check(check::Args),
    /// Show the sizes, components and tree of a model, and the method that would be used
    #[command(after_help = INFO)]
    Info {
        #[command(flatten)]
        model: ModelArgs,
        #[command(flatten)]
        solve: SolveArgs,
    },
    Lump(lump::Args),
    /// Compute new measures from a saved distribution
    #[command(after_help = QUERY)]
    Query {
        /// A file that --save wrote
        #[arg(value_name = "SAVED_FILE")]
        path: PathBuf,
        #[command(flatten)]
        solve: SolveArgs,
        #[command(flatten)]
        states: StateArgs,
        #[command(flatten)]
        keep: SaveArgs,
    },
}

/// Leaves the options that a subcommand refuses out of its help.
fn without(names: &'static [&str]) -> impl FnMut(clap::Arg) -> clap::Arg {
    |arg| if names.contains(&arg.get_id().as_str()) { arg.hide(true) } else { arg }
}

impl Question {
    pub fn run(self) -> Exit {
        match self {
            Self::Steady { model, solve, states, keep, resume } => {
                let files = [&model.path].into_iter().chain(&keep.save).chain(&resume);
                states.check(Some(&model), files.clone())?;
                solve.run.begin(files.chain(&states.distribution))?;
                if (keep.save.is_some() || resume.is_some()) && model.study()?.is_some() {
                    let cause = "a study over ranges of constants cannot be saved or resumed";
                    return Err(Error::usage(cause));
                }
                solve.ask(&model, None, &|analysis, _| {
                    let analysis = configured(analysis.clone(), &[&states, &keep]);
                    resume.iter().fold(analysis, Analysis::resume).steady()
                })
            }
            Self::Transient { model, time, solve, states } => {
                states.check(Some(&model), [&model.path])?;
                solve.run.begin([&model.path].into_iter().chain(&states.distribution))?;
                solve.ask(&model, None, &|analysis, _| {
                    states.configure(analysis.clone()).transient(time.concat())
                })
            }
            Self::Mttf { model, failure, mode, solve, no_acceleration } => {
                solve.run.begin([&model.path])?;
                solve.ask(&model, None, &|analysis, _| {
                    let names = Measures::new(analysis.model.network());
                    let modes = mode.iter().map(|mode| values::rejoined(mode, &names));
                    let analysis = analysis.clone().settings(|it| it.accelerate(!no_acceleration));
                    modes
                        .fold(analysis, |it, (name, mode)| it.failure_mode(name, mode))
                        .mttf(&failure)
                })
            }
            Self::Sensitivity { model, wrt, time, solve } => {
                solve.run.begin([&model.path])?;
                // The name of a coloured transition has commas of its own.
                let names = wrt.iter().flat_map(|it| it.split(|c| c == ',' && !it.contains('[')));
                let names = names.map(str::trim);
                solve.ask(&model, None, &|analysis, _| {
                    let analysis = names.clone().fold(analysis.clone(), Analysis::with_respect_to);
                    match time.is_empty() {
                        true => analysis.sensitivity(),
                        false => analysis.sensitivity_at(time.concat()),
                    }
                })
            }
            Self::Check(args) => args.run(),
            Self::Info { model, solve } => {
                solve.run.begin([&model.path])?;
                solve.answer(model.configure(model.load()?.analyse()), |it| it.info())
            }
            Self::Lump(args) => args.run(),
            Self::Query { path, solve, states, keep } => {
                let files = [&path].into_iter().chain(&keep.save);
                states.check(None, files.clone())?;
                solve.run.begin(files.chain(&states.distribution))?;
                let model = Model::from_saved(&path)?;
                let analysis = configured(model.analyse().resume(&path), &[&states, &keep]);
                solve.answer(analysis, |it| it.steady())
            }
        }
    }
}
