//! JANI: CTMCs and Markov automata, with their properties. See Budde, Dehnert, Hahn, Hartmanns,
//! Junges and Turrini, "JANI: quantitative model and tool interaction", 2017.

mod assignments;
mod automata;
mod compose;
mod constants;
mod fleeting;
mod formulas;
mod json;
mod model;
mod operators;
mod properties;
mod scope;
mod variables;

use self::json::Document;
use self::model::Model;
pub(super) use self::operators::symbol;
pub(super) use self::properties::Properties;
use super::ReadOptions;
use super::error::{Parsed, with_warnings};
use crate::network::Network;

/// Whether a text that begins as JSON is meant as JANI.
pub(crate) fn is_meant(text: &str) -> bool {
    text.trim_start().starts_with('{')
        && ["\"jani-version\"", "\"automata\""].iter().any(|it| text.contains(it))
}

pub(super) fn read(text: &str, stem: &str, options: &ReadOptions) -> Parsed<Network> {
    let document = Document::parse(text)?;
    let mut model = Model::new(document.root(), text, stem, options)?;
    if options.with_own_properties && model.has_immediates() {
        // Their faults and warnings come when they are resolved.
        let _ = with_warnings(None, "", || properties::formulas(document.root(), &mut model, None));
    }
    Ok(model.network)
}
