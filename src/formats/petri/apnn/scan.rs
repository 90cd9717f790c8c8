//! The skeleton of an APNN file: items and their attributes, as raw text.

use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::petri::net::warn_unread;
use crate::formats::syntax::Span;

/// Layout and remarks.
const IGNORED: [&str; 7] =
    ["point", "spline", "screen_colours", "coords", "label", "comment", "graphics"];
/// Parts of the notation for hierarchical nets and inheritance.
const REFUSED: [&str; 6] = ["like", "inputnet", "seeML", "fuse", "substitute", "port"];

const PLACE: &[&str] = &["name", "init", "capacity", "partition", "colour"];
const TRANSITION: &[&str] = &["name", "weight", "prio", "function", "guard", "dist"];
const ARC: &[&str] = &["from", "to", "weight", "type", "name"];
const CONSTANT: &[&str] = &["type", "name", "value"];

#[derive(Default)]
pub(super) struct Items<'a> {
    pub name: &'a str,
    pub constants: Vec<Item<'a>>,
    pub places: Vec<Item<'a>>,
    pub transitions: Vec<Item<'a>>,
    pub arcs: Vec<Item<'a>>,
}

pub(super) struct Item<'a> {
    pub id: Span<'a>,
    attributes: Vec<(&'a str, Span<'a>)>,
}

impl<'a> Item<'a> {
    /// The text of an attribute, unless it is absent or empty.
    pub fn get(&self, keyword: &str) -> Option<Span<'a>> {
        let found = self.attributes.iter().find(|(name, _)| *name == keyword);
        found.map(|(_, value)| *value).filter(|value| !value.text.is_empty())
    }

    pub fn require(&self, keyword: &str) -> Parsed<Span<'a>> {
        self.get(keyword).ok_or_else(|| Fault::new(self.id.at, format!("\\{keyword} is missing")))
    }
}

pub(super) fn scan(text: &str) -> Parsed<Items<'_>> {
    let mut scanner = Scanner(Span::new(text, 0));
    let first = scanner.keyword("\\beginnet")?;
    if first.text != "beginnet" {
        bail!(first.at, "an APNN file starts with \\beginnet");
    }
    let mut items = Items { name: scanner.group()?.text, ..Items::default() };
    loop {
        let keyword = scanner.keyword("\\place, \\transition, \\arc or \\endnet")?;
        match keyword.text {
            "place" => items.places.push(scanner.item(PLACE)?),
            "transition" => items.transitions.push(scanner.item(TRANSITION)?),
            "arc" => items.arcs.push(scanner.item(ARC)?),
            "const" => items.constants.push(scanner.body(keyword, CONSTANT)?),
            "name" => scanner.skip_groups()?,
            "endnet" => break,
            _ => scanner.other(keyword, &["place", "transition", "arc", "const", "endnet"])?,
        }
    }
    scanner.skip_groups()?;
    if !scanner.0.text.is_empty() {
        bail!(scanner.0.at, "text after \\endnet; a file holds one net");
    }
    Ok(items)
}

/// The text that is still to be read.
struct Scanner<'a>(Span<'a>);

impl<'a> Scanner<'a> {
    /// Skips blanks and `%` comments, and tells whether `wanted` comes next.
    fn sees(&mut self, wanted: char) -> bool {
        loop {
            let text = self.0.text.trim_start();
            self.0 = self.0.skip(self.0.text.len() - text.len());
            if !text.starts_with('%') {
                return text.starts_with(wanted);
            }
            self.0 = self.0.skip(text.find('\n').unwrap_or(text.len()));
        }
    }

    fn take(&mut self, wanted: char, expected: &str) -> Parsed<()> {
        if self.sees(wanted) {
            self.0 = self.0.skip(1);
            return Ok(());
        }
        match self.0.text.chars().next() {
            Some(found) => {
                bail!(self.0.at, "expected {expected}, found `{}`", found.escape_debug())
            }
            None => bail!(self.0.at, "the file is cut off: it ends before {expected}"),
        }
    }

    fn keyword(&mut self, expected: &str) -> Parsed<Span<'a>> {
        self.take('\\', expected)?;
        let letters = self.0.text.bytes().take_while(|b| b.is_ascii_alphabetic() || *b == b'_');
        let keyword = Span::new(&self.0.text[..letters.count()], self.0.at - 1);
        self.0 = self.0.skip(keyword.text.len());
        if self.0.text.is_empty() && keyword.text != "endnet" {
            bail!(keyword.at, "the file is cut off: it ends before \\endnet");
        }
        Ok(keyword)
    }

    /// The trimmed text between balanced braces.
    fn group(&mut self) -> Parsed<Span<'a>> {
        self.take('{', "`{`")?;
        let mut depth = 1_usize;
        let closes = |byte| {
            depth = depth + usize::from(byte == b'{') - usize::from(byte == b'}');
            depth == 0
        };
        let Some(length) = self.0.text.bytes().position(closes) else {
            bail!(self.0.at - 1, "this `{{` is never closed; is the file cut off?");
        };
        let group = Span::new(&self.0.text[..length], self.0.at);
        self.0 = self.0.skip(length + 1);
        Ok(group.trim())
    }

    fn skip_groups(&mut self) -> Parsed<()> {
        while self.sees('{') {
            self.group()?;
        }
        Ok(())
    }

    fn item(&mut self, known: &[&str]) -> Parsed<Item<'a>> {
        let id = self.group()?;
        self.body(id, known)
    }

    fn body(&mut self, id: Span<'a>, known: &[&str]) -> Parsed<Item<'a>> {
        self.take('{', "`{`")?;
        let mut attributes: Vec<(&str, Span)> = Vec::new();
        while !self.sees('}') {
            let keyword = self.keyword("an attribute or `}`")?;
            if !known.contains(&keyword.text) {
                self.other(keyword, known)?;
            } else if attributes.iter().any(|(name, _)| *name == keyword.text) {
                bail!(keyword.at, "\\{} is given twice", keyword.text);
            } else {
                attributes.push((keyword.text, self.group()?));
                if keyword.text == "dist" {
                    self.skip_groups()?;
                }
            }
        }
        self.take('}', "`}`")?;
        Ok(Item { id, attributes })
    }

    /// Passes over a keyword that is not read, unless it is misplaced or misspelt.
    fn other(&mut self, keyword: Span<'_>, known: &[&str]) -> Parsed<()> {
        let Span { text: name, at } = keyword;
        let misspelt = |known: &&str| strsim::osa_distance(&name.to_lowercase(), known) <= 1;
        if IGNORED.contains(&name) {
            self.skip_groups()
        } else if REFUSED.contains(&name) {
            bail!(at, "\\{name} belongs to hierarchical nets, which are not read; flatten the net")
        } else if ["place", "transition", "arc", "endnet"].contains(&name) {
            bail!(at, "a `}}` is missing before \\{name}")
        } else if known.iter().any(misspelt) || !self.sees('{') {
            Err(Fault::unknown(at, "keyword", name, known.iter().copied()))
        } else {
            warn_unread(at, format_args!("the keyword \\{name}"));
            self.skip_groups()
        }
    }
}
