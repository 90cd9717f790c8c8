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

pub(super) use lower::read;
