//! The PRISM language: CTMC models, and their properties.

mod compose;
mod csl;
mod instance;
mod lower;
mod meaning;
mod model;
mod parse;
pub(super) mod property;
pub(super) mod query;
mod slips;
mod statements;

pub(super) use lower::read;
