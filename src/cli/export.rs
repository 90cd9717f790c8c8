//! `tuckov export`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use super::options::{BoundArgs, Configure, ModelArgs};
use super::{Exit, output, watch};
use crate::formats::{self, ExportError};
use crate::{Analysis, Error, files};

const EXAMPLES: &str = "\
Without --output, the model goes to standard output.

Examples:
  tuckov export kanban.sm -c t=2 --output kanban.apnn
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
    pub format: Option<Format>,
    /// The file to write the model to
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Format {
    /// The Kronecker factors of the generator, as JSON (.json)
    #[value(alias = "json")]
    Descriptor,
    /// A Petri net (.apnn)
    Apnn,
    /// The generator on the reachable states, as one sparse matrix (.mtx)
    #[value(alias = "mtx")]
    MatrixMarket,
}

impl Args {
    pub fn run(self) -> Exit {
        self.target.check(&self.model.path)?;
        self.bounds.enforce();
        let model = self.model.load()?;
        self.target.write(watch::limited(self.model.configure(model.analyse())))?;
        output::take_over();
        Ok(ExitCode::SUCCESS)
    }
}

impl Target {
    /// Finds out before the work whether the file can be written, and is not the model's.
    pub fn check(&self, model: &PathBuf) -> Result<(), Error> {
        self.output.iter().try_for_each(|path| output::check_target(path, [model]))
    }

    pub fn write(&self, analysis: Analysis) -> Result<(), Error> {
        let by_extension = || {
            let extension = self.output.as_ref()?.extension()?.to_str()?;
            clap::ValueEnum::from_str(extension, true).ok()
        };
        let format = self.format.or_else(by_extension).unwrap_or(Format::Descriptor);
        // A net is compiled too, as it would hide faults: it blocks where a variable leaves its range.
        let compiled = analysis.compiled()?;
        self.emit(|mut out| match format {
            Format::Apnn => formats::write_apnn(analysis.model.network(), &mut out),
            Format::Descriptor => formats::write_descriptor(&compiled, &mut out),
            Format::MatrixMarket => formats::write_matrix_market(&compiled, &mut out),
        })
    }

    /// Runs a writer, which returns its warnings, on the file or on standard output.
    fn emit(
        &self,
        write: impl Fn(&mut dyn Write) -> Result<Vec<String>, ExportError>,
    ) -> Result<(), Error> {
        let write = |out: &mut dyn Write| match write(out) {
            Ok(warnings) => {
                warnings.iter().for_each(|warning| output::remark("warning", warning));
                out.flush()
            }
            Err(ExportError::Io(error)) => Err(error),
            Err(refusal) => Err(io::Error::other(refusal)),
        };
        match &self.output {
            Some(path) => files::write(path, |file| write(file)),
            None => output::printed(write(&mut BufWriter::new(io::stdout().lock()))),
        }
    }
}
