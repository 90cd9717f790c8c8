//! JSON that knows where each value stands, and that may be nested to any depth.
//!
//! A sum of a thousand terms is a thousand levels of JANI, which `serde_json` would refuse.

use std::borrow::Cow;

use rustc_hash::FxHashSet;

use crate::formats::error::{Fault, Parsed, bail, suggestion, warn};
use crate::formats::limits::NODES;

#[derive(Debug, PartialEq)]
pub(super) enum Kind<'a> {
    Null,
    Bool(bool),
    /// With whether it is written as an integer.
    Number(f64, bool),
    Text(Cow<'a, str>),
    Key(Cow<'a, str>),
    List,
    Object,
}

struct Entry<'a> {
    at: usize,
    /// The entries that it takes up, its own included.
    length: usize,
    kind: Kind<'a>,
}

/// The values of a file, in the order in which they begin. A key comes before its value.
pub(super) struct Document<'a>(Vec<Entry<'a>>);

/// A value, and all that it holds.
#[derive(Clone, Copy)]
pub(super) struct Json<'a>(&'a [Entry<'a>]);

impl<'a> Document<'a> {
    pub fn parse(text: &'a str) -> Parsed<Self> {
        let (mut entries, mut open) = (Vec::<Entry>::new(), Vec::<usize>::new());
        let input = &mut Input { text, at: 0 };
        loop {
            if entries.len() > NODES as usize {
                bail!(input.at, "the file holds more than the limit of {NODES} values");
            }
            if open.last().is_some_and(|&parent| entries[parent].kind == Kind::Object) {
                let at = input.skip();
                entries.push(Entry { at, length: 1, kind: Kind::Key(input.string("a field")?) });
                if !input.eat(":") {
                    return Err(input.expected("`:`"));
                }
            }
            let (at, kind) = (input.skip(), input.value()?);
            let mut is_fresh = matches!(kind, Kind::List | Kind::Object);
            open.extend(is_fresh.then_some(entries.len()));
            entries.push(Entry { at, length: 1, kind });
            while let Some(&parent) = open.last() {
                let end = if entries[parent].kind == Kind::List { "]" } else { "}" };
                if input.eat(end) {
                    (entries[parent].length, is_fresh) = (entries.len() - parent, false);
                    open.pop();
                } else if is_fresh || input.eat(",") {
                    break;
                } else {
                    return Err(input.expected(&format!("`,` or `{end}`")));
                }
            }
            if open.is_empty() {
                let is_done = input.skip() == text.len();
                return is_done.then_some(Self(entries)).ok_or_else(|| input.expected("the end"));
            }
        }
    }

    pub fn root(&self) -> Json<'_> {
        Json(&self.0)
    }
}

struct Input<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Input<'a> {
    /// Goes past white space, and gives the offset.
    fn skip(&mut self) -> usize {
        self.at = self.text.len() - self.text[self.at..].trim_start().len();
        self.at
    }

    fn eat(&mut self, mark: &str) -> bool {
        let is_next = self.text[self.skip()..].starts_with(mark);
        self.at += if is_next { mark.len() } else { 0 };
        is_next
    }

    fn expected(&self, what: &str) -> Fault {
        let found = self.text[self.at..].chars().next();
        let found = found.map_or("the end of the file".into(), |found| format!("`{found}`"));
        Fault::new(self.at, format!("expected {what}, found {found}"))
    }

    fn string(&mut self, what: &str) -> Parsed<Cow<'a, str>> {
        let start = self.skip();
        if !self.eat("\"") {
            return Err(self.expected(what));
        }
        let (rest, mut escaped) = (&self.text[self.at..], false);
        let end = rest.bytes().position(|byte| {
            let ends = byte == b'\n' || byte == b'"' && !escaped;
            escaped = byte == b'\\' && !escaped;
            ends
        });
        let Some(end) = end.filter(|&end| rest.as_bytes()[end] == b'"') else {
            bail!(start, "this string has no closing `\"`");
        };
        self.at += end + 1;
        if !rest[..end].contains('\\') {
            return Ok(rest[..end].into());
        }
        let unescaped = serde_json::from_str::<String>(&self.text[start..self.at]);
        unescaped.map(Cow::from).map_err(|_| Fault::new(start, "this string has a bad `\\` escape"))
    }

    fn value(&mut self) -> Parsed<Kind<'a>> {
        let marks = [
            ("{", Kind::Object),
            ("[", Kind::List),
            ("null", Kind::Null),
            ("true", Kind::Bool(true)),
            ("false", Kind::Bool(false)),
        ];
        if let Some((_, kind)) = marks.into_iter().find(|(mark, _)| self.eat(mark)) {
            return Ok(kind);
        }
        let rest = &self.text[self.at..];
        if !rest.starts_with(|c: char| c == '-' || c.is_ascii_digit()) {
            return self.string("a value").map(Kind::Text);
        }
        let digits = rest.split(|c: char| !c.is_ascii_digit() && !"+-.eE".contains(c)).next();
        let digits = digits.unwrap_or_default();
        let Some(number) = digits.parse().ok().filter(|it: &f64| it.is_finite()) else {
            bail!(self.at, "`{digits}` is no finite number");
        };
        self.at += digits.len();
        Ok(Kind::Number(number, !digits.contains(['.', 'e', 'E'])))
    }
}

impl<'a> Json<'a> {
    pub fn at(self) -> usize {
        self.0[0].at
    }

    pub fn kind(self) -> &'a Kind<'a> {
        &self.0[0].kind
    }

    /// The number of values and keys in it.
    pub fn size(self) -> usize {
        self.0.len()
    }

    fn children(self) -> impl Iterator<Item = Self> {
        let mut rest = &self.0[1..];
        std::iter::from_fn(move || Some(Self(rest.split_off(..rest.first()?.length)?)))
    }

    fn members(self) -> impl Iterator<Item = (&'a str, usize, Self)> {
        let mut children = self.children();
        std::iter::from_fn(move || {
            let (key, value) = (children.next()?, children.next()?);
            let Kind::Key(name) = key.kind() else { return None };
            Some((&**name, key.at(), value))
        })
    }

    /// Checks that it is an object, and warns of fields that are not among the `known` ones, which
    /// are separated by blanks. Comments and the `x-` fields of single tools may stand anywhere.
    pub fn object(self, what: &str, known: &str) -> Parsed<Self> {
        if *self.kind() != Kind::Object {
            bail!(self.at(), "expected {what}, as an object in braces");
        }
        let mut seen = FxHashSet::default();
        for (key, at, _) in self.members() {
            if !seen.insert(key) {
                bail!(at, "the field `{key}` is given twice");
            }
            if !(known.split(' ').any(|it| it == key) || key == "comment" || key.starts_with("x-"))
            {
                let hint = suggestion(key, known.split(' '));
                warn(at, format!("the unknown field `{key}` of {what} is ignored{hint}"));
            }
        }
        Ok(self)
    }

    /// A field, unless it is absent or null.
    pub fn get(self, key: &str) -> Option<Self> {
        let found = self.members().find(|member| member.0 == key);
        found.map(|member| member.2).filter(|value| *value.kind() != Kind::Null)
    }

    pub fn need(self, key: &str) -> Parsed<Self> {
        self.get(key).ok_or_else(|| Fault::new(self.at(), format!("the field `{key}` is missing")))
    }

    /// The items of a field that is a list; none if it is absent.
    pub fn list(self, key: &str) -> Parsed<Vec<Self>> {
        match self.get(key) {
            Some(list) if *list.kind() != Kind::List => bail!(list.at(), "`{key}` must be a list"),
            list => Ok(list.into_iter().flat_map(Self::children).collect()),
        }
    }

    /// The items of a list that must have some.
    pub fn items(self, key: &str) -> Parsed<Vec<Self>> {
        let (list, items) = (self.need(key)?, self.list(key)?);
        if items.is_empty() {
            bail!(list.at(), "`{key}` must not be empty");
        }
        Ok(items)
    }

    pub fn flag(self, key: &str) -> Parsed<bool> {
        match self.get(key).map(|value| (value.kind(), value.at())) {
            None => Ok(false),
            Some((Kind::Bool(flag), _)) => Ok(*flag),
            Some((_, at)) => bail!(at, "`{key}` must be true or false"),
        }
    }

    /// The expression in a field such as a guard, which wraps it in an object.
    pub fn wrapped(self, key: &str) -> Parsed<Option<Self>> {
        self.get(key).map(|it| it.object(&format!("a `{key}`"), "exp")?.need("exp")).transpose()
    }

    pub fn text(self) -> Parsed<&'a str> {
        match self.kind() {
            Kind::Text(text) => Ok(text),
            _ => bail!(self.at(), "expected a name in double quotes"),
        }
    }

    pub fn name(self) -> Parsed<&'a str> {
        self.need("name")?.text()
    }

    /// Its operator; empty if it has none.
    pub fn op(self) -> &'a str {
        self.get("op").and_then(|op| op.text().ok()).unwrap_or_default()
    }

    /// The strings within, each with its key; that is empty in a list.
    pub fn strings(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        let before = [None].into_iter().chain(self.0.iter().map(|entry| Some(&entry.kind)));
        before.zip(self.0).filter_map(|(before, entry)| match (before, &entry.kind) {
            (Some(Kind::Key(key)), Kind::Text(text)) => Some((&**key, &**text)),
            (_, Kind::Text(text)) => Some(("", &**text)),
            _ => None,
        })
    }

    /// Whether both are written alike, white space aside.
    pub fn is_like(self, other: Self) -> bool {
        let alike = |(a, b): (&Entry, &Entry)| (a.length, &a.kind) == (b.length, &b.kind);
        self.0.iter().zip(other.0).all(alike)
    }
}
