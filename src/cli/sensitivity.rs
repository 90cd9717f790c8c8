//! `tuckov sensitivity`

use super::options::ModelArgs;
use super::solve::{SolveArgs, without};
use super::{Exit, range};
use crate::Analysis;

const EXAMPLES: &str = "\
The elasticity is the relative change of a measure per relative change of a parameter.

Examples:
  tuckov sensitivity nodes.apnn -m 'down=cpu8=2|bus8=1|mem8=2'
  tuckov sensitivity database.prism -c C=0.99 --wrt C --time 100,1000";

/// Compute the derivatives of measures by constants and rates, largest first
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = without(&["stop"]))]
pub(super) struct Args {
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
}

impl Args {
    pub fn run(self) -> Exit {
        self.solve.begin([&self.model.path])?;
        // The name of a coloured transition has commas of its own.
        let names =
            self.wrt.iter().flat_map(|names| names.split(|c| c == ',' && !names.contains('[')));
        let names: Vec<&str> = names.map(str::trim).collect();
        self.solve.ask(&self.model, None, &|analysis, _| {
            let analysis = names.iter().copied().fold(analysis.clone(), Analysis::with_respect_to);
            match self.time.is_empty() {
                true => analysis.sensitivity(),
                false => {
                    analysis.sensitivity_at(self.time.iter().flat_map(|it| it.0.iter().copied()))
                }
            }
        })
    }
}
