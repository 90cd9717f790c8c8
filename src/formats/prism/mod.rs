//! The PRISM language: CTMC models, and their properties.

mod compose;
mod instance;
mod lower;
mod model;
mod parse;
pub(super) mod property;
mod query;
mod slips;

use super::ReadOptions;
use super::error::{Lines, Parsed};
use crate::network::Network;

pub(super) fn read(text: &str, file: &str, options: &ReadOptions) -> Parsed<Network> {
    lower::lower(parse::model(text)?, super::stem(file), &Lines::new(text), options)
}
