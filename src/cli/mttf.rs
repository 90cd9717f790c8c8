//! `tuckov mttf`

use super::options::ModelArgs;
use super::solve::{SolveArgs, without};
use super::{Exit, values};
use crate::formats::Measures;

const EXAMPLES: &str = "\
Each --measure is a reward per unit of time, accumulated until the failure.

Examples:
  tuckov mttf database.prism -c C=0.99 --failure '\"down\"'
  tuckov mttf nodes.apnn --failure 'cpu1=2|bus1=1' --mode 'bus=bus1=1' -m 'degraded=cpu1=1'";

/// Compute the mean time to failure, rewards until then, and the probabilities of failure modes
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = without(&["stop"]))]
pub(super) struct Args {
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
}

impl Args {
    pub fn run(self) -> Exit {
        self.solve.begin([&self.model.path])?;
        self.solve.ask(&self.model, None, &|analysis, _| {
            let names = Measures::new(analysis.model.network());
            let modes = self.mode.iter().map(|mode| values::rejoined(mode, &names));
            let analysis =
                modes.fold(analysis.clone(), |it, (name, mode)| it.failure_mode(name, mode));
            analysis.settings(|it| it.accelerate(!self.no_acceleration)).mttf(&self.failure)
        })
    }
}
