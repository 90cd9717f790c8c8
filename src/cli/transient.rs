//! `tuckov transient`

use super::options::ModelArgs;
use super::solve::{SolveArgs, without};
use super::{Exit, range};

const EXAMPLES: &str = "\
Each measure is given at each time, and accumulated from time 0.

Examples:
  tuckov transient nodes.apnn --time 10,100 -m 'down=cpu8=2|bus8=1|mem8=2'
  tuckov transient queue.sm -c N=100 --time 0:0.5:20 --report queue.html";

/// Compute measures at given times
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = without(&["stop", "start"]))]
pub(super) struct Args {
    #[command(flatten)]
    model: ModelArgs,
    /// Times and ranges of times, as in 10,100 or 0:5:100
    #[arg(short, long, required = true, value_name = "TIMES", help_heading = "Measures")]
    #[arg(value_parser = range::times, allow_hyphen_values = true)]
    time: Vec<range::Times>,
    #[command(flatten)]
    solve: SolveArgs,
}

impl Args {
    pub fn run(self) -> Exit {
        self.solve.begin([&self.model.path])?;
        let times = || self.time.iter().flat_map(|times| times.0.iter().copied());
        self.solve.ask(&self.model, None, &|analysis, _| analysis.transient(times()))
    }
}
