//! A cursor over tokens, on which the parsers are built.

use super::lexer::{Dialect, Span, Token, tokenize};
use super::tree::Node;
use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::limits::NESTING;

/// The complaint about a number such as `0,5`.
pub(in crate::formats) const DECIMAL_COMMA: &str =
    "a number with a decimal comma; write it with a decimal point and without thousands separators";

/// Reads an operand that only some grammar has, if one comes next.
pub(in crate::formats) type Extension = Option<fn(&mut Tokens<'_>) -> Parsed<Option<Node>>>;

pub(in crate::formats) struct Tokens<'a> {
    source: Span<'a>,
    tokens: Vec<(Token<'a>, Span<'a>)>,
    next: usize,
    depth: usize,
    pub(super) dialect: Dialect,
    pub(super) extension: Extension,
}

impl<'a> Tokens<'a> {
    pub fn new(source: Span<'a>, dialect: Dialect) -> Parsed<Self> {
        Ok(Self {
            source,
            tokens: tokenize(source, dialect)?,
            next: 0,
            depth: 0,
            dialect,
            extension: None,
        })
    }

    fn entry(&self, ahead: usize) -> (Token<'a>, Span<'a>) {
        self.tokens[(self.next + ahead).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self) -> Token<'a> {
        self.entry(0).0
    }

    pub fn peek_at(&self, ahead: usize) -> Token<'a> {
        self.entry(ahead).0
    }

    /// The offset of the next token.
    pub fn at(&self) -> usize {
        self.entry(0).1.at
    }

    /// The text from an offset to the end of the last token taken.
    pub fn text_since(&self, at: usize) -> &'a str {
        let last = self.tokens[self.next.saturating_sub(1)].1;
        let end = (last.at + last.text.len()).max(at);
        &self.source.text[at - self.source.at..end - self.source.at]
    }

    pub fn at_end(&self) -> bool {
        self.peek() == Token::End
    }

    pub fn advance(&mut self) -> Token<'a> {
        let token = self.peek();
        self.next = (self.next + 1).min(self.tokens.len() - 1);
        token
    }

    /// Whether the token `ahead` places on is this symbol or word.
    pub fn sees_at(&self, ahead: usize, text: &str) -> bool {
        matches!(self.peek_at(ahead), Token::Symbol(found) | Token::Word(found) if found == text)
    }

    pub fn sees(&self, text: &str) -> bool {
        self.sees_at(0, text)
    }

    /// Whether the last token taken is this symbol or word, in any letter case.
    pub fn follows(&self, text: &str) -> bool {
        self.tokens[..self.next].last().is_some_and(|last| last.1.text.eq_ignore_ascii_case(text))
    }

    /// Whether one of the last few tokens is this word, and the next one of these symbols.
    pub fn follows_closely(&self, word: &str, symbols: &[&str]) -> bool {
        const FEW: usize = 8;
        let mut pairs = self.tokens[self.next.saturating_sub(FEW)..self.next].windows(2);
        pairs.any(|pair| pair[0].1.text == word && symbols.contains(&pair[1].1.text))
    }

    /// Whether the next token is the first of its line.
    pub fn begins_line(&self) -> bool {
        let last = self.tokens[..self.next].last().map(|last| last.1.at - self.source.at);
        last.is_none_or(|last| self.source.text[last..self.at() - self.source.at].contains('\n'))
    }

    /// Runs a parser whose expressions have this extension.
    pub fn extended<T>(
        &mut self,
        extension: Extension,
        parse: impl FnOnce(&mut Self) -> Parsed<T>,
    ) -> Parsed<T> {
        let outer = std::mem::replace(&mut self.extension, extension);
        let result = parse(self);
        self.extension = outer;
        result
    }

    /// Takes the next token if it is this symbol or word.
    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.sees(text);
        if found {
            self.advance();
        }
        found
    }

    pub fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) { Ok(()) } else { Err(self.unexpected(&format!("`{text}`"))) }
    }

    /// Takes a `+` or a `-`, as 1 or -1.
    pub fn sign(&mut self) -> Option<i64> {
        self.eat("+").then_some(1).or_else(|| self.eat("-").then_some(-1))
    }

    /// Takes a name.
    pub fn word(&mut self, expected: &str) -> Parsed<Span<'a>> {
        let (Token::Word(name) | Token::Verbatim(name)) = self.peek() else {
            return Err(self.unexpected(expected));
        };
        let at = self.at();
        self.advance();
        Ok(Span::new(name, at))
    }

    /// Takes a name in double quotes, if there is one.
    pub fn quoted(&mut self) -> Option<Span<'a>> {
        let Token::Quoted(name) = self.peek() else { return None };
        let at = self.at();
        self.advance();
        Some(Span::new(name, at))
    }

    /// One or more items with a separator between them.
    pub fn separated<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Runs a parser that may recurse, within the limit on nesting.
    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == NESTING {
            bail!(self.at(), "the nesting is deeper than the limit of {NESTING} levels");
        }
        self.depth += 1;
        let result = parse(self);
        self.depth -= 1;
        result
    }

    pub fn finish(&self) -> Parsed<()> {
        if self.at_end() { Ok(()) } else { Err(self.unexpected("an operator or the end")) }
    }

    /// The fault of finding the next token in place of what was expected.
    pub fn unexpected(&self, expected: &str) -> Fault {
        let (token, span) = self.entry(0);
        let (before, after) = self.source.text.split_at(span.at - self.source.at);
        let digit = |c: char| c.is_ascii_digit();
        let message = match token {
            Token::End => format!("expected {expected}, but the text ends here"),
            Token::Symbol(",") if before.ends_with(digit) && after[1..].starts_with(digit) => {
                DECIMAL_COMMA.to_owned()
            }
            _ => format!("expected {expected}, found `{:.40}`{}", span.text, self.hint()),
        };
        Fault::new(span.at, message)
    }

    /// Advice for an unexpected token that other languages, or mathematics, would take.
    fn hint(&self) -> &'static str {
        let (token, span) = self.entry(0);
        let before = &self.source.text[..span.at - self.source.at];
        let after_number = before.ends_with(|c: char| c.is_ascii_digit());
        match (span.text.to_lowercase().as_str(), token) {
            _ if self.follows("not") => "; write `!` for `not`",
            ("and", _) => "; write `&` for `and`",
            ("or", _) => "; write `|` for `or`",
            ("xor", _) => "; write `(a) != (b)` for `a xor b`",
            ("mod", _) => "; write `mod(a, b)` for `a mod b`",
            ("*", _) if self.follows("*") => "; write `^` for a power",
            ("<", _) if self.follows("=") => "; write `<=` for at most",
            ("=", _) if self.follows("<") || self.follows(">") => {
                "; write `<=` or `>=` without a blank"
            }
            ("'", _) if self.sees_at(2, "'") => "; put a label in double quotes",
            (_, Token::Word(_) | Token::Symbol("(")) if after_number => "; write `*` for a product",
            _ => "",
        }
    }
}
