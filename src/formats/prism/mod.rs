//! The PRISM language: CTMC models, and their properties.

mod compose;
mod csl;
mod instance;
mod lower;
mod model;
mod parse;
pub(super) mod property;
pub(super) mod query;
mod slips;

use super::ReadOptions;
use super::error::{Lines, Parsed};
use crate::network::Network;

pub(super) fn read(text: &str, name: &str, options: &ReadOptions) -> Parsed<Network> {
    lower::lower(parse::model(text)?, name, &Lines::new(text), options)
}
