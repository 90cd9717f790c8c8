//! `tuckov query`

use std::path::PathBuf;

use super::Exit;
use super::options::Configure;
use super::solve::SolveArgs;
use super::steady::SaveArgs;
use crate::Model;

const EXAMPLES: &str = "\
The solver goes on from the saved vector until the new measures meet their tolerance. With
--max-iterations 0 they are only evaluated, and have no error estimate.

Examples:
  tuckov query nodes.npz -m 'both=bus1=1&bus2=1'
  tuckov query nodes.npz --marginal cpu8 --state cpu1=0,bus1=0,mem1=1";

/// Compute new measures from a saved distribution
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// A file that --save wrote
    #[arg(value_name = "SAVED_FILE")]
    path: PathBuf,
    #[command(flatten)]
    solve: SolveArgs,
    #[command(flatten)]
    keep: SaveArgs,
}

impl Args {
    pub fn run(self) -> Exit {
        self.solve.begin([&self.path].into_iter().chain(&self.keep.save))?;
        let model = Model::from_saved(&self.path)?;
        self.solve.answer(self.keep.configure(model.analyse().resume(&self.path)), |it| it.steady())
    }
}
