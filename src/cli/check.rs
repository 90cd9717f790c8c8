//! `tuckov check`

use std::path::PathBuf;

use super::Exit;
use super::options::ModelArgs;
use super::solve::{SolveArgs, without};
use crate::formats::PropertyFile;

const EXAMPLES: &str = "\
It checks S=?, P=? with F, G, X and U, and R=? with S, I=t, C<=t and F, in the initial state.
--const also gives the constants of the property file.

Examples:
  tuckov check cluster.sm qos.csl -c N=16,T=100
  tuckov check cluster.sm qos.csl -c N=16,T=0:10:100 --csv";

/// Compute the properties of a PRISM property file
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = without(&["measure", "marginal", "state", "stop"]))]
pub(super) struct Args {
    #[command(flatten)]
    model: ModelArgs,
    /// The file of properties
    #[arg(value_name = "PROPERTY_FILE")]
    properties: PathBuf,
    #[command(flatten)]
    solve: SolveArgs,
}

impl Args {
    pub fn run(self) -> Exit {
        self.solve.begin([&self.model.path, &self.properties])?;
        let file = PropertyFile::open(&self.properties)?;
        self.solve.ask(&self.model, Some(&file), &|analysis, options| {
            analysis.check(&file.resolve(analysis.model.network(), options)?)
        })
    }
}
