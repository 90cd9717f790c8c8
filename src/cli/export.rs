//! `tuckov export`

use std::io::{self, BufWriter};
use std::path::PathBuf;
use std::process::ExitCode;

use super::options::{BoundArgs, Configure, ModelArgs};
use super::output::{self, Exit};
use super::watch;
use crate::{Analysis, Error, ExportFormat};

const EXAMPLES: &str = "\
Without --output, the model goes to standard output.

Examples:
  tuckov export kanban.sm -c t=2 --output kanban.apnn
  tuckov export nodes.apnn --output nodes.jani
  tuckov export nodes.apnn --format descriptor > nodes.json
  tuckov export small.pnml --output generator.mtx";

/// Write a model in another format
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    bounds: BoundArgs,
}

/// Where and how a model is written.
#[derive(clap::Args)]
pub(super) struct Target {
    /// The format [default: by the output's extension, else descriptor]
    #[arg(long, visible_alias = "to")]
    pub format: Option<ExportFormat>,
    /// The file to write the model to
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

impl Args {
    pub fn run(self) -> Exit {
        self.target.check(&self.model.path)?;
        self.bounds.enforce();
        let model = self.model.load()?;
        self.target.write(watch::limited(self.model.configure(model.analyse())))?;
        Ok(ExitCode::SUCCESS)
    }
}

impl Target {
    /// Finds out before the work whether the file can be written, and is not the model's.
    pub fn check(&self, model: &PathBuf) -> Result<(), Error> {
        self.output.iter().try_for_each(|path| output::check_target(path, [model]))
    }

    pub fn write(&self, analysis: Analysis) -> Result<(), Error> {
        let mut out = BufWriter::new(io::stdout());
        let warnings = analysis.export(self.format, self.output.as_deref(), &mut out)?;
        warnings.iter().for_each(|warning| output::remark("warning", warning));
        Ok(())
    }
}
