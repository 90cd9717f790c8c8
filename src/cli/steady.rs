//! `tuckov steady`

use std::path::PathBuf;
use std::time::Duration;

use super::options::{Configure, ModelArgs};
use super::solve::SolveArgs;
use super::{Exit, values};
use crate::{Analysis, Error};

const EXAMPLES: &str = "\
Examples:
  tuckov steady nodes.apnn -m 'down=cpu8=2|bus8=1|mem8=2'
  tuckov steady queue.sm -c N=100 -m 'loss=\"full\"' --tol 1e-9 --json
  tuckov steady nodes.apnn --marginal cpu8 --time-limit 10min --save nodes.npz";

/// Compute measures in the long run
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    solve: SolveArgs,
    #[command(flatten)]
    keep: SaveArgs,
    /// Go on from a file that --save wrote for this model
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    resume: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct SaveArgs {
    /// Keep the distribution and the model in a .npz file, however the run ends
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// The time between two saves during the run [default: 60]
    #[arg(long, value_name = "SECONDS", requires = "save", value_parser = values::duration)]
    checkpoint: Option<Duration>,
}

impl Configure for SaveArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        let analysis = self.save.iter().fold(analysis, Analysis::save);
        self.checkpoint.into_iter().fold(analysis, Analysis::checkpoint_interval)
    }
}

impl Args {
    pub fn run(self) -> Exit {
        let files = [&self.model.path].into_iter().chain(&self.keep.save).chain(&self.resume);
        self.solve.begin(files)?;
        if (self.keep.save.is_some() || self.resume.is_some()) && self.model.study()?.is_some() {
            return Err(Error::usage(
                "a study over ranges of constants cannot be saved or resumed",
            ));
        }
        self.solve.ask(&self.model, None, &|analysis, _| {
            self.resume
                .iter()
                .fold(self.keep.configure(analysis.clone()), Analysis::resume)
                .steady()
        })
    }
}
