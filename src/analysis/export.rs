//! A model in another format.

use std::io::{self, Write};
use std::path::Path;

use super::Analysis;
use crate::formats::{self, ExportError};
use crate::{Error, files};

/// A format that a model can be written in.
#[derive(Clone, Copy, clap::ValueEnum)]
#[non_exhaustive]
pub enum ExportFormat {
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

impl ExportFormat {
    /// The format of this name or extension.
    pub fn named(name: &str) -> Option<Self> {
        clap::ValueEnum::from_str(name, true).ok()
    }
}

impl Analysis<'_> {
    /// Writes the model to `path`, or else to `standard_output`, and gives the warnings.
    ///
    /// The format is by default that of the path's extension, or else the descriptor.
    #[doc(hidden)]
    pub fn export(
        &self,
        format: Option<ExportFormat>,
        path: Option<&Path>,
        standard_output: &mut dyn Write,
    ) -> Result<Vec<String>, Error> {
        use ExportFormat::*;
        if path.is_some_and(|path| files::same_file(path, self.model.file.as_ref())) {
            return Err(Error::usage(format!("the output would overwrite {}", self.model.file)));
        }
        let by_extension = || ExportFormat::named(path?.extension()?.to_str()?);
        let format = format.or_else(by_extension).unwrap_or(Descriptor);
        // A net is compiled too, as it would hide faults: it blocks where a variable leaves its range.
        let is_literal = matches!(format, Jani | Prism);
        let compiled = (!is_literal).then(|| self.compiled()).transpose()?;
        let (network, mut warnings) = (self.model.network(), Vec::new());
        let mut write = |mut out: &mut dyn Write| {
            let written = match (format, &compiled) {
                (Apnn, _) => formats::write_apnn(network, &mut out),
                (Descriptor, Some(chain)) => formats::write_descriptor(chain, &mut out),
                (MatrixMarket, Some(chain)) => formats::write_matrix_market(chain, &mut out),
                (Prism, _) => formats::write_prism(network, &mut out),
                _ => formats::write_jani(network, &mut out),
            };
            warnings = written.map_err(|error| match error {
                ExportError::Io(error) => error,
                refusal => io::Error::other(refusal),
            })?;
            out.flush()
        };
        match path {
            Some(path) => files::write(path, |file| write(file))?,
            None => files::outcome("standard output".as_ref(), write(standard_output))?,
        }
        Ok(warnings)
    }
}
