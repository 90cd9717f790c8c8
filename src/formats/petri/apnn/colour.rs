//! Colours, modes and multisets, in which even uncoloured APNN nets may be spelled.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::petri::greatspn;
use crate::formats::syntax::{Dialect, Kind, Node, Operator, Span};

/// What follows `word` at the start of `span`, if it stands there as a whole word.
fn after_word<'a>(span: Span<'a>, word: &str) -> Option<Span<'a>> {
    let rest = span.text.strip_prefix(word)?;
    (!rest.starts_with(in_name)).then(|| span.skip(word.len()).trim())
}

fn in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// A `\colour` attribute.
pub(super) enum Domain<'a> {
    Listed(Vec<&'a str>),
    /// That of the place with this name.
    Like(Span<'a>),
}

pub(super) fn domain(span: Span<'_>) -> Parsed<Domain<'_>> {
    if let Some(list) = after_word(span, "\\with").or_else(|| after_word(span, "with")) {
        return Ok(Domain::Listed(list.split("|").map(|colour| colour.text).collect()));
    }
    let name = after_word(span, "\\like").and_then(|rest| rest.split_once("{")?.1.split_once("}"));
    match name {
        Some((name, _)) => Ok(Domain::Like(name)),
        None => bail!(span.at, "expected a colour set: `\\with a|b|c` or `\\like{{place}}`"),
    }
}

/// The modes that a guard of the form `mode = a orelse mode = b` lists.
pub(super) fn guard_modes(guard: Span<'_>) -> Option<Vec<&str>> {
    let mode = |part| {
        let name = after_word(part, "mode")?.text.strip_prefix('=')?.trim();
        name.chars().all(in_name).then_some(name)
    };
    guard.split("orelse").map(mode).collect()
}

/// An inscription that may depend on the transition's mode. The mode `_` stands for all others.
pub(super) fn cases(span: Span<'_>) -> Parsed<Vec<(Span<'_>, Span<'_>)>> {
    let Some(list) = ["case", "mode", "of"].into_iter().try_fold(span, after_word) else {
        return Ok(vec![(Span::new("_", span.at), span)]);
    };
    let malformed = |at| Fault::new(at, "expected `mode => value`");
    list.split("|").map(|case| case.split_once("=>").ok_or_else(|| malformed(case.at))).collect()
}

/// The colours of one place, which are unfolded into consecutive places.
pub(super) struct Colours<'a> {
    /// Empty for a place without a `\colour`.
    pub names: Vec<&'a str>,
    first_place: usize,
    /// The unfolded place of each colour. A place without colours takes the first name that comes.
    places: FxHashMap<&'a str, usize>,
}

impl<'a> Colours<'a> {
    pub fn new(first_place: usize, names: Vec<&'a str>) -> Self {
        Self { places: names.iter().copied().zip(first_place..).collect(), names, first_place }
    }

    pub fn count(&self) -> usize {
        self.names.len().max(1)
    }

    fn place(&mut self, colour: Span<'a>) -> Parsed<usize> {
        if self.places.is_empty() {
            self.places.insert(colour.text, self.first_place);
        }
        let unknown =
            || Fault::unknown(colour.at, "colour", colour.text, self.places.keys().copied());
        self.places.get(colour.text).copied().ok_or_else(unknown)
    }

    /// The tokens of `2'a + 1'b`, or of a plain number, by unfolded place.
    pub fn multiset(&mut self, span: Span<'a>) -> Parsed<Vec<(usize, Node)>> {
        let mut terms: BTreeMap<usize, Node> = BTreeMap::new();
        let mut rest = span;
        while let Some((tick, mark)) = rest.text.match_indices(['\'', '`', '’']).next() {
            let count = Span::new(&rest.text[..tick], rest.at).expression(Dialect::Ml)?;
            let mut count = greatspn::whole(count);
            rest = rest.skip(tick + mark.len()).trim();
            let length = rest.text.find(|c| !in_name(c)).unwrap_or(rest.text.len());
            let place = self.place(Span::new(&rest.text[..length], rest.at))?;
            if let Some(earlier) = terms.remove(&place) {
                count = earlier.join(Operator::Add, count);
            }
            terms.insert(place, count);
            rest = rest.skip(length).trim();
            // GreatSPN appends this to the arcs of uncoloured transitions, whatever the place.
            if matches!(rest.text, "" | "'unnamed") {
                return Ok(terms.into_iter().collect());
            }
            let next = rest.text.trim_start_matches('+');
            if next.len() == rest.text.len() {
                break;
            }
            rest = rest.skip(rest.text.len() - next.len());
        }
        if !terms.is_empty() {
            bail!(rest.at, "expected a multiset such as `2'a + 1'b`");
        }
        self.plain(span)
    }

    fn plain(&mut self, span: Span<'a>) -> Parsed<Vec<(usize, Node)>> {
        if self.count() == 1 {
            return Ok(vec![(self.first_place, span.expression(Dialect::Ml)?)]);
        }
        if matches!(span.text, "" | "empty") {
            return Ok(Vec::new());
        }
        match span.expression(Dialect::Ml)?.kind {
            Kind::Integer(0) => Ok(Vec::new()),
            Kind::Name(_) => Ok(vec![(self.place(span)?, Node::integer(span.at, 1))]),
            _ => bail!(span.at, "tokens of a coloured place need a colour, as in `2'a + 1'b`"),
        }
    }
}
