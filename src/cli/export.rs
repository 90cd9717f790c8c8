//! `tuckov export`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use super::options::{BoundArgs, Configure, ModelArgs};
use super::output::{self, Exit};
use super::watch;
use crate::formats::{self, ExportError};
use crate::{Analysis, Error, files};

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
    /// A JANI model, for Storm and the Modest Toolset (.jani)
    Jani,
    /// A model in the PRISM language (.prism, .sm)
    #[value(alias = "sm")]
    Prism,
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
        let is_literal = matches!(format, Format::Jani | Format::Prism);
        let compiled = (!is_literal).then(|| analysis.compiled()).transpose()?;
        let network = analysis.model.network();
        let write = |mut out: &mut dyn Write| {
            let warnings = match (format, &compiled) {
                (Format::Apnn, _) => formats::write_apnn(network, &mut out),
                (Format::Descriptor, Some(chain)) => formats::write_descriptor(chain, &mut out),
                (Format::MatrixMarket, Some(chain)) => {
                    formats::write_matrix_market(chain, &mut out)
                }
                (Format::Prism, _) => formats::write_prism(network, &mut out),
                _ => formats::write_jani(network, &mut out),
            };
            let warnings = warnings.map_err(|error| match error {
                ExportError::Io(error) => error,
                refusal => io::Error::other(refusal),
            })?;
            warnings.iter().for_each(|warning| output::remark("warning", warning));
            out.flush()
        };
        match &self.output {
            Some(path) => files::write(path, |file| write(file)),
            None => output::printed(write(&mut BufWriter::new(io::stdout().lock()))),
        }
    }
}
