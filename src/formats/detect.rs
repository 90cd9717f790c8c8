//! Tells the format of a file by its content, and by its extension only where that says nothing.

use std::path::Path;

use super::error::{Fault, Parsed};
use super::jani;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Apnn,
    Andl,
    /// PNML or PNPRO, as the root element says.
    Xml,
    Prism,
    Jani,
    Descriptor,
    MatrixMarket,
}

pub(super) fn detect(text: &str, file: &str) -> Parsed<Format> {
    let banner = text.trim_start().strip_prefix('%').map(|rest| rest.trim_start_matches('%'));
    if banner.and_then(|it| it.get(..12)).is_some_and(|it| it.eq_ignore_ascii_case("MatrixMarket"))
    {
        return Ok(Format::MatrixMarket);
    }
    let start = after_comments(text);
    let word = start.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
    let by_content = match start.chars().next() {
        None => return Err(Fault::new(0, "the file is empty, or holds only comments")),
        Some('\\') => Some(Format::Apnn),
        Some('<') => Some(Format::Xml),
        Some('{') if jani::is_meant(start) => Some(Format::Jani),
        Some('{') => {
            by_extension(file).filter(|it| *it == Format::Jani).or(Some(Format::Descriptor))
        }
        _ => by_first_word(word),
    };
    let by_modules = || text.contains("endmodule").then_some(Format::Prism);
    by_content.or_else(|| by_extension(file)).or_else(by_modules).ok_or_else(|| {
        let formats =
            "APNN, PRISM, JANI, PNML, PNPRO, ANDL, a Kronecker descriptor or Matrix Market";
        Fault::new(text.len() - start.len(), format!("unknown format; expected {formats}"))
    })
}

fn by_first_word(word: &str) -> Option<Format> {
    let net_classes = ["pn", "xpn", "qpn", "spn", "gspn", "xspn", "cpn", "hpn"];
    Some(match word {
        "ctmc" | "stochastic" | "dtmc" | "probabilistic" | "mdp" | "nondeterministic" | "pta"
        | "pomdp" | "popta" | "smg" => Format::Prism,
        "const" | "formula" | "module" | "global" | "label" | "rewards" => Format::Prism,
        _ if net_classes.contains(&word.strip_prefix("col").unwrap_or(word)) => Format::Andl,
        _ => return None,
    })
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
        "jani" => Format::Jani,
        "json" => Format::Descriptor,
        "mtx" => Format::MatrixMarket,
        _ => return None,
    })
}
