//! What the XML formats share: safe parsing, and elements that remember what was read of them.

use std::borrow::Cow;
use std::cell::RefCell;

use roxmltree::{Document, ParsingOptions};
use rustc_hash::FxHashSet;

use super::net::warn_unread;
use crate::formats::ReadOptions;
use crate::formats::error::{Fault, Parsed, bail, listing};
use crate::formats::limits::{NESTING, NODES};
use crate::formats::syntax::{Dialect, Node, Span};

/// Parses a document, and hands its root to a reader.
pub(super) fn parse<T>(text: &str, read: impl FnOnce(Element<'_>) -> Parsed<T>) -> Parsed<T> {
    check_markup(text)?;
    let text = without_late_declaration(text);
    let limits = ParsingOptions { allow_dtd: true, nodes_limit: NODES, ..Default::default() };
    let document = Document::parse_with_options(&text, limits).map_err(|e| malformed(&text, &e))?;
    read(Element { node: document.root_element(), read: &RefCell::default() })
}

/// Refuses entity definitions and deep nesting before the parser, which recurses, meets them.
fn check_markup(text: &str) -> Parsed<()> {
    let (mut depth, mut position) = (0_usize, 0);
    while let Some(distance) = text[position..].find('<') {
        let at = position + distance;
        let rest = &text[at..];
        let until = |end: &str| rest.find(end).unwrap_or(rest.len());
        let length = match rest.as_bytes() {
            _ if rest.starts_with("<!--") => until("-->"),
            _ if rest.starts_with("<![CDATA[") => until("]]>"),
            _ if rest.starts_with("<!ENTITY") => {
                bail!(at, "XML entity definitions are not read; write out their text")
            }
            [_, b'?', ..] => until("?>"),
            [_, b'!', ..] => tag_length(rest, b'['),
            [_, b'/', ..] => {
                depth = depth.saturating_sub(1);
                1
            }
            _ => {
                let length = tag_length(rest, b'>');
                depth += usize::from(!rest[..length].ends_with('/'));
                length
            }
        };
        if depth > NESTING {
            bail!(at, "the nesting is deeper than the limit of {NESTING} levels");
        }
        position = at + length.max(1);
    }
    Ok(())
}

/// The distance to the first `>` or `stop` outside quotes.
fn tag_length(tag: &str, stop: u8) -> usize {
    let mut quote = None;
    let ends = |byte| {
        match (quote, byte) {
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        quote.is_none() && (byte == b'>' || byte == stop)
    };
    tag.bytes().position(ends).unwrap_or(tag.len())
}

/// XML allows nothing before its declaration, but people leave blank lines there.
fn without_late_declaration(text: &str) -> Cow<'_, str> {
    let start = text.len() - text.trim_start().len();
    let is_late = start > 0 && text[start..].starts_with("<?xml");
    let Some(end) = text.find("?>").filter(|_| is_late) else { return text.into() };
    [&text[..start], &" ".repeat(end + 2 - start), &text[end + 2..]].concat().into()
}

fn malformed(text: &str, error: &roxmltree::Error) -> Fault {
    use roxmltree::Error::{NodesLimitReached, UnclosedRootNode, UnexpectedEndOfStream};
    match error {
        UnclosedRootNode | UnexpectedEndOfStream => {
            Fault::new(text.len(), "the file is cut off: an XML element is never closed")
        }
        NodesLimitReached => Fault::unplaced(format!("more than the limit of {NODES} XML nodes")),
        _ => {
            let position = error.pos();
            let lines = text.split_inclusive('\n').take((position.row as usize).saturating_sub(1));
            let start: usize = lines.map(str::len).sum();
            let head = text[start..].chars().take((position.col as usize).saturating_sub(1));
            let cause = error.to_string().replace(&format!(" at {position}"), "");
            let at = start + head.map(char::len_utf8).sum::<usize>();
            Fault::new(at, format!("malformed XML: {cause}"))
        }
    }
}

/// An element. What a reader asks for by name counts as read, so that the rest can be reported.
#[derive(Clone, Copy)]
pub(super) struct Element<'a> {
    node: roxmltree::Node<'a, 'a>,
    /// The offsets of the document's elements, attributes and texts that have been read.
    read: &'a RefCell<FxHashSet<usize>>,
}

impl<'a> Element<'a> {
    /// Its name; for ProM's `<property key="name">`, the key.
    pub fn tag(self) -> &'a str {
        match self.node.tag_name().name() {
            "property" => self.node.attribute("key").unwrap_or("property"),
            tag => tag,
        }
    }

    pub fn at(self) -> usize {
        self.node.range().start
    }

    fn note(self, at: usize) {
        self.read.borrow_mut().insert(at);
    }

    /// Counts the element as read, though not yet its attributes and children.
    pub fn claim(self) -> Self {
        self.note(self.at());
        self
    }

    pub fn elements(self) -> impl Iterator<Item = Self> {
        let elements = self.node.children().filter(roxmltree::Node::is_element);
        elements.map(move |node| Self { node, ..self })
    }

    pub fn children(self, tag: &str) -> impl Iterator<Item = Self> {
        self.elements().filter(move |child| child.tag() == tag).map(Self::claim)
    }

    pub fn child(self, tag: &str) -> Option<Self> {
        self.children(tag).next()
    }

    pub fn descendants(self, tag: &str) -> impl Iterator<Item = Self> {
        let all = self.node.descendants().map(move |node| Self { node, ..self });
        all.filter(move |element| element.tag() == tag)
    }

    /// The names and values of all attributes, none of which this counts as read.
    pub fn attributes(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.node.attributes().map(|attribute| (attribute.name(), attribute.value()))
    }

    /// A trimmed attribute, unless it is absent or empty.
    pub fn attribute(self, name: &str) -> Option<Span<'a>> {
        let attribute = self.node.attribute_node(name)?;
        self.note(attribute.range().start);
        filled(Span::new(attribute.value(), attribute.range_value().start))
    }

    pub fn has(self, attribute: &str, value: &str) -> bool {
        self.attribute(attribute).is_some_and(|found| found.text == value)
    }

    pub fn require(self, name: &str) -> Parsed<Span<'a>> {
        let missing = || Fault::new(self.at(), format!("<{}> lacks `{name}`", self.tag()));
        self.attribute(name).ok_or_else(missing)
    }

    /// The trimmed pieces of text directly inside.
    fn texts(self) -> impl Iterator<Item = Span<'a>> {
        let texts = self.node.children().filter(roxmltree::Node::is_text);
        texts.filter_map(|node| filled(Span::new(node.text()?, node.range().start)))
    }

    /// The value of a child, in any of the places where tools put it.
    pub fn label(self, tag: &str) -> Option<Span<'a>> {
        let child = self.child(tag)?;
        let inner = child.child("text").or_else(|| child.child("value"));
        let text = inner.unwrap_or(child).texts().next().inspect(|text| self.note(text.at));
        text.or_else(|| child.attribute("value"))
    }

    /// The first thing that `find` finds in a `<toolspecific>` child.
    pub fn in_tool_part<T>(self, find: impl FnMut(Self) -> Option<T>) -> Option<T> {
        self.children("toolspecific").find_map(find)
    }

    /// The value of a child of a `<toolspecific>` child.
    pub fn extension(self, tag: &str) -> Option<Span<'a>> {
        self.in_tool_part(|part| part.label(tag))
    }

    /// Warns of all within that has not been read. `harmless` knows, by an element's tag and the
    /// name of its attribute or child, the parts that cannot change the chain.
    pub fn report_unread(self, harmless: fn(&str, &str) -> bool) {
        let (tag, is_read) = (self.tag(), |at| self.read.borrow().contains(&at));
        for attribute in self.node.attributes() {
            let (name, at) = (attribute.name(), attribute.range().start);
            if !is_read(at) && !harmless(tag, name) {
                warn_unread(at, format_args!("the attribute `{name}` of <{tag}>"));
            }
        }
        for text in self.texts().filter(|text| !is_read(text.at)) {
            warn_unread(text.at, format_args!("text in <{tag}>"));
        }
        for child in self.elements().filter(|child| !harmless(tag, child.tag())) {
            if is_read(child.at()) || child.tag() == "toolspecific" {
                child.report_unread(harmless);
            } else {
                warn_unread(child.at(), format_args!("the element <{}> in <{tag}>", child.tag()));
            }
        }
    }
}

/// The expression in a text of PNML, if there is one.
pub(super) fn optional(text: Option<Span<'_>>) -> Parsed<Option<Node>> {
    text.map(|text| text.expression(Dialect::Plain)).transpose()
}

fn filled(span: Span<'_>) -> Option<Span<'_>> {
    Some(span.trim()).filter(|span| !span.text.is_empty())
}

/// The net that the options pick, or the only one. `remark` adds to the message if there are more.
pub(super) fn choose<'a>(
    root: Element<'a>,
    nets: &[(&str, Element<'a>)],
    options: &ReadOptions,
    remark: &str,
) -> Parsed<Element<'a>> {
    let names = listing(nets.iter().map(|(name, _)| *name));
    match (nets, &options.net) {
        ([], _) => bail!(root.at(), "the file holds no Petri net"),
        (_, Some(wanted)) => match nets.iter().find(|(name, _)| name == wanted) {
            Some((_, net)) => Ok(*net),
            None => Err(Fault::unplaced(format!("unknown net `{wanted}`; the file has {names}"))),
        },
        ([(_, only)], None) => Ok(*only),
        ([_, (_, second), ..], None) => {
            bail!(
                second.at(),
                "the file holds several nets; pick one with `--net`: {names}{remark}"
            )
        }
    }
}
