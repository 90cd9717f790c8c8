//! A model that is ready to be analysed.

use std::path::Path;

use crate::formats::{self, ReadOptions};
use crate::network::Network;
use crate::{Analysis, Error};

/// A model: read from a file or a text, or made from a [`Network`] with `Model::from`.
#[derive(Clone, Debug)]
pub struct Model {
    /// What messages and reports call it.
    pub(crate) file: String,
    network: Network,
}

impl Model {
    /// Reads a model file of any format.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open_with(path, &ReadOptions::new())
    }

    /// Reads a model file, with values for what it leaves open.
    pub fn open_with(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self, Error> {
        let path = path.as_ref();
        Ok(Self::named(path.display().to_string(), formats::read_path(path, options)?))
    }

    /// Reads a model from its text.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Self::parse_with(text, "model", &ReadOptions::new())
    }

    /// Reads a model from its text, with values for what it leaves open. `file` names it in errors.
    pub fn parse_with(text: &str, file: &str, options: &ReadOptions) -> Result<Self, Error> {
        Ok(Self::named(file, formats::read_str(text, file, options)?))
    }

    /// The model that a file written by [`Analysis::save`] holds.
    pub fn from_saved(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Ok(Self::named(path.display().to_string(), crate::saved::Saved::open(path)?.network()?))
    }

    pub(crate) fn named(file: impl Into<String>, network: Network) -> Self {
        Self { file: file.into(), network }
    }

    /// The same model with another initial state, given as in `x=1,y=0`. Variables that are not
    /// named start as before. Every analysis then follows the chain from that state.
    pub fn starting_from(mut self, values: &str) -> Result<Self, Error> {
        let fault = |cause| Error::usage(format!("cannot start from `{values}`: {cause}"));
        let values = formats::Measures::new(&self.network).read_values(values).map_err(fault)?;
        self.network.start_with(&values);
        Ok(self)
    }

    /// Its variables, events, labels and rewards.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Starts to describe an analysis of it.
    pub fn analyse(&self) -> Analysis<'_> {
        Analysis::new(self)
    }
}

impl From<Network> for Model {
    fn from(network: Network) -> Self {
        Self::named(network.name().to_owned(), network)
    }
}
