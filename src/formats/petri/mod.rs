//! Petri nets: four file formats, one intermediate net and one lowering.

pub(super) mod andl;
pub(super) mod apnn;
mod greatspn;
mod link;
mod lower;
mod net;
mod pnml;
mod pnpro;
mod xml;

pub(super) use lower::lower;

use super::ReadOptions;
use super::error::{Parsed, bail};

/// Reads PNML or PNPRO, as the root element says.
pub(super) fn read_xml(text: &str, options: &ReadOptions) -> Parsed<net::Net> {
    xml::parse(text, |root| match root.tag() {
        "pnml" => pnml::read(root, options),
        "project" => pnpro::read(root, options),
        tag => {
            bail!(root.at(), "the root element is <{tag}>; expected <pnml> or <project> (PNPRO)")
        }
    })
}
