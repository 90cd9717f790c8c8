//! The declarations and properties of a text. A property that cannot be read leaves the rest alone.

use super::{csl, parse};
use crate::formats::definitions::Definition;
use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::syntax::{Dialect, Node, Span, Token, Tokens};

const KEYWORDS: [&str; 5] = ["const", "rate", "prob", "formula", "label"];
/// A text with more characters than this that begin no token is no property file.
const MOST_STRAYS: usize = 50;

/// A label or a property.
#[derive(Clone, Debug)]
pub(super) struct Statement {
    /// Its name, or else its text.
    pub name: String,
    pub is_named: bool,
    pub at: usize,
    pub node: Parsed<Node>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Statements {
    pub definitions: Vec<Definition>,
    pub labels: Vec<Statement>,
    pub properties: Vec<Statement>,
}

impl Statements {
    /// Adds those of a text.
    pub fn read(&mut self, source: Span<'_>) -> Parsed<()> {
        let (text, strays) = without_strays(source)?;
        let tokens = &mut Tokens::new(Span::new(&text, source.at), Dialect::Prism)?;
        let stray =
            |fault: Fault| strays.iter().find(|it| it.at() == fault.at()).cloned().unwrap_or(fault);
        while !tokens.at_end() {
            let at = tokens.at();
            let is_model = matches!(
                tokens.peek(),
                Token::Word("ctmc" | "stochastic" | "module") | Token::Symbol("<" | "{" | "%")
            );
            if is_model && self.properties.is_empty() {
                bail!(at, "this is a model; the model comes first, and then the property file");
            } else if tokens.eat("label") {
                let name =
                    tokens.quoted().ok_or_else(|| tokens.unexpected("a name in double quotes"))?;
                let node =
                    recovering(tokens, at, |it| it.expect("=").and_then(|()| csl::property(it)));
                self.labels.push(Statement {
                    name: name.text.into(),
                    is_named: true,
                    at,
                    node: node.map_err(stray),
                });
            } else if let Some(keyword) = KEYWORDS.into_iter().find(|it| tokens.eat(it)) {
                let read = if keyword == "formula" {
                    parse::formula(tokens)
                } else {
                    parse::constant(tokens, keyword)
                };
                self.definitions.push(read.map_err(stray)?);
            } else if !tokens.eat(";") {
                let name = tokens.sees_at(1, ":").then(|| tokens.quoted()).flatten();
                name.iter().for_each(|_| _ = tokens.advance());
                let node = recovering(tokens, at, csl::property).map_err(stray);
                let written = source.skip(at - source.at).head(tokens.text_since(at).len()).text;
                let (is_named, name) = (name.is_some(), name.map_or(written, |it| it.text).into());
                self.properties.push(Statement { name, is_named, at, node });
            }
        }
        Ok(())
    }
}

/// The text with a symbol that no grammar takes in place of each character that begins no token,
/// and the faults of those.
fn without_strays(source: Span<'_>) -> Parsed<(String, Vec<Fault>)> {
    let (mut text, mut strays) = (source.text.to_owned(), Vec::new());
    while let Err(fault) = Tokens::new(Span::new(&text, source.at), Dialect::Prism) {
        let offset = fault.at().unwrap_or(source.at) - source.at;
        let length = text[offset..].chars().next().map_or(0, char::len_utf8);
        if strays.len() == MOST_STRAYS || text[offset..].starts_with("/*") {
            return Err(strays.into_iter().next().unwrap_or(fault));
        }
        text.replace_range(offset..offset + length, &"@".repeat(length));
        strays.push(fault);
    }
    Ok((text, strays))
}

fn sees_statement(tokens: &Tokens<'_>) -> bool {
    let is_name = matches!(tokens.peek(), Token::Quoted(_)) && tokens.sees_at(1, ":");
    is_name || KEYWORDS.iter().any(|it| tokens.sees(it)) || csl::sees_operator(tokens)
}

/// Reads what needs no `;` after it. After a fault it goes on to where the next statement begins.
fn recovering(
    tokens: &mut Tokens<'_>,
    start: usize,
    read: fn(&mut Tokens<'_>) -> Parsed<Node>,
) -> Parsed<Node> {
    let is_over = |tokens: &Tokens<'_>| tokens.at_end() || tokens.sees(";");
    let read = read(tokens).and_then(|node| {
        let goes_on =
            matches!(tokens.peek(), Token::Symbol(symbol) if !["(", "!"].contains(&symbol));
        let is_whole =
            is_over(tokens) || !goes_on && tokens.begins_line() || sees_statement(tokens);
        if is_whole { Ok(node) } else { Err(tokens.unexpected("an operator or `;`")) }
    });
    while read.is_err()
        && !is_over(tokens)
        && !(tokens.at() > start && tokens.begins_line() && sees_statement(tokens))
    {
        tokens.advance();
    }
    read
}
