//! JANI: CTMCs and Markov automata, with their properties. See Budde, Dehnert, Hahn, Hartmanns,
//! Junges and Turrini, "JANI: quantitative model and tool interaction", 2017.

mod assignments;
mod automata;
mod compose;
mod constants;
mod json;
mod model;
mod operators;
mod scope;
mod variables;

use self::json::Document;
use self::model::Model;
pub(super) use self::operators::symbol;
use super::ReadOptions;
use super::error::Parsed;
use crate::network::Network;

/// Whether a text that begins as JSON is meant as JANI.
pub(super) fn is_meant(text: &str) -> bool {
    text.trim_start().starts_with('{')
        && ["\"jani-version\"", "\"automata\""].iter().any(|it| text.contains(it))
}

pub(super) fn read(text: &str, stem: &str, options: &ReadOptions) -> Parsed<Network> {
    let document = Document::parse(text)?;
    Ok(Model::new(document.root(), text, stem, options)?.network)
}
