//! Tells the format of a file by its content, and by its extension only where that says nothing.

use std::path::Path;

use super::error::{Fault, Parsed};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Apnn,
    Andl,
    /// PNML or PNPRO, as the root element says.
    Xml,
    Prism,
    Descriptor,
    MatrixMarket,
}

const ANDL_CLASSES: [&str; 8] = ["pn", "xpn", "qpn", "spn", "gspn", "xspn", "cpn", "hpn"];
const PRISM_STARTS: [&str; 16] = [
    "ctmc",
    "stochastic",
    "dtmc",
    "probabilistic",
    "mdp",
    "nondeterministic",
    "pta",
    "pomdp",
    "popta",
    "smg",
    "const",
    "formula",
    "module",
    "global",
    "label",
    "rewards",
];

pub(super) fn detect(text: &str, file: &str) -> Parsed<Format> {
    let banner = text.trim_start().strip_prefix('%').map(|rest| rest.trim_start_matches('%'));
    if banner.and_then(|it| it.get(..12)).is_some_and(|it| it.eq_ignore_ascii_case("MatrixMarket"))
    {
        return Ok(Format::MatrixMarket);
    }
    let start = after_comments(text);
    let word = start.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
    match start.chars().next() {
        None => Err(Fault::new(0, "the file is empty, or holds only comments")),
        Some('\\') => Ok(Format::Apnn),
        Some('<') => Ok(Format::Xml),
        Some('{') => Ok(Format::Descriptor),
        _ if ANDL_CLASSES.contains(&word.strip_prefix("col").unwrap_or(word)) => Ok(Format::Andl),
        _ if PRISM_STARTS.contains(&word) => Ok(Format::Prism),
        _ => by_extension(file).or(text.contains("endmodule").then_some(Format::Prism)).ok_or_else(
            || {
                let formats =
                    "APNN, PRISM, PNML, PNPRO, ANDL, a Kronecker descriptor or Matrix Market";
                Fault::new(text.len() - start.len(), format!("unknown format; expected {formats}"))
            },
        ),
    }
}

pub(super) fn after_comments(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        let end = match text.as_bytes() {
            [b'%', ..] | [b'/', b'/', ..] => "\n",
            [b'/', b'*', ..] => "*/",
            _ => return text,
        };
        text = text.split_once(end).map_or("", |(_, rest)| rest);
    }
}

fn by_extension(file: &str) -> Option<Format> {
    Some(match Path::new(file).extension()?.to_str()?.to_lowercase().as_str() {
        "apnn" => Format::Apnn,
        "andl" => Format::Andl,
        "pnml" | "pnpro" | "xml" => Format::Xml,
        "prism" | "sm" | "pm" | "nm" => Format::Prism,
        "json" => Format::Descriptor,
        "mtx" => Format::MatrixMarket,
        _ => return None,
    })
}
