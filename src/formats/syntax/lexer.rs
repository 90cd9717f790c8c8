//! Splits text into tokens.

use super::{Dialect, Span};
use crate::formats::error::{Parsed, bail};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::formats) enum Token<'a> {
    Integer(i64),
    Real(f64),
    /// A name or keyword. Dots may join its parts.
    Word(&'a str),
    /// Any text in double quotes.
    Quoted(&'a str),
    /// Any text in backquotes: a name that is never a keyword.
    Verbatim(&'a str),
    Symbol(&'static str),
    End,
}

/// Each stands before its own prefixes.
const SYMBOLS: [&str; 38] = [
    "<=>", "<->", "->", "=>", "<=", ">=", "!=", "<>", "==", "&&", "||", "..", "(", ")", "[", "]",
    "{", "}", "+", "-", "*", "/", "%", "^", "<", ">", "=", "!", "&", "|", "?", ":", ";", ",", "'",
    "#", "~", "@",
];

/// Signs that come along when a formula is pasted from a document.
const SIGNS: [(char, &str); 9] = [
    ('≤', "<="),
    ('≥', ">="),
    ('≠', "!="),
    ('∧', "&"),
    ('∨', "|"),
    ('¬', "!"),
    ('×', "*"),
    ('·', "*"),
    ('–', "-"),
];

/// The tokens of a text, each with the part that it was read from; the last is [`Token::End`].
pub(super) fn tokenize(source: Span<'_>, dialect: Dialect) -> Parsed<Vec<(Token<'_>, Span<'_>)>> {
    let mut tokens = Vec::new();
    let mut rest = skip_blanks(source)?;
    while !rest.text.is_empty() {
        let (token, length) = next_token(rest, dialect)?;
        tokens.push((token, Span::new(&rest.text[..length], rest.at)));
        rest = skip_blanks(rest.skip(length))?;
    }
    tokens.push((Token::End, rest));
    Ok(tokens)
}

fn skip_blanks(mut rest: Span<'_>) -> Parsed<Span<'_>> {
    loop {
        let text = rest.text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        rest = rest.skip(rest.text.len() - text.len());
        if text.starts_with("//") {
            rest = rest.skip(text.find('\n').unwrap_or(text.len()));
        } else if let Some(comment) = text.strip_prefix("/*") {
            let Some(length) = comment.find("*/") else {
                bail!(rest.at, "this comment is never closed");
            };
            rest = rest.skip(length + 4);
        } else {
            return Ok(rest);
        }
    }
}

fn next_token(rest: Span<'_>, dialect: Dialect) -> Parsed<(Token<'_>, usize)> {
    let text = rest.text;
    if matches!(text.as_bytes(), [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..]) {
        return number(rest);
    }
    let first = text.chars().next().unwrap_or_default();
    if starts_word(first) {
        let length = word_length(text);
        return Ok((Token::Word(&text[..length]), length));
    }
    if first == '"' || (first == '`' && dialect != Dialect::Ml) {
        let Some(length) =
            text[1..].find([first, '\n']).filter(|&n| text[1 + n..].starts_with(first))
        else {
            bail!(rest.at, "this quote is never closed");
        };
        let name = &text[1..=length];
        let token = if first == '"' { Token::Quoted(name) } else { Token::Verbatim(name) };
        return Ok((token, length + 2));
    }
    if dialect == Dialect::GreatSpn
        && let Some(step) = ["++", "--"].into_iter().find(|step| text.starts_with(step))
    {
        return Ok((Token::Symbol(step), 2));
    }
    match (first, SYMBOLS.iter().find(|symbol| text.starts_with(**symbol))) {
        (_, Some(symbol)) => Ok((Token::Symbol(symbol), symbol.len())),
        ('`' | '’', _) => Ok((Token::Symbol("'"), first.len_utf8())),
        ('−', _) => Ok((Token::Symbol("-"), first.len_utf8())),
        ('“' | '”', _) => bail!(rest.at, "a typographic quote; write a plain `\"`"),
        _ => {
            let plain = SIGNS.iter().find(|(sign, _)| *sign == first);
            let hint = plain.map(|(_, plain)| format!("; write `{plain}`")).unwrap_or_default();
            bail!(rest.at, "unexpected character `{}`{hint}", first.escape_debug())
        }
    }
}

fn starts_word(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn word_length(text: &str) -> usize {
    let combining_accent = |c| ('\u{300}'..'\u{370}').contains(&c);
    let continues = |(offset, c): &(usize, char)| match c {
        '.' => text[offset + 1..].starts_with(starts_word),
        _ => c.is_alphanumeric() || *c == '_' || combining_accent(*c),
    };
    text.char_indices().find(|item| !continues(item)).map_or(text.len(), |(offset, _)| offset)
}

fn number(rest: Span<'_>) -> Parsed<(Token<'_>, usize)> {
    let bytes = rest.text.as_bytes();
    let digits =
        |from: usize| from + bytes[from..].iter().take_while(|b| b.is_ascii_digit()).count();
    let whole = digits(0);
    let mut end = whole;
    if bytes.get(end) == Some(&b'.') && bytes.get(end + 1) != Some(&b'.') {
        end = digits(end + 1);
    }
    let mantissa = end;
    match bytes[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] => end = digits(end + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => end = digits(end + 2),
        _ => {}
    }
    let text = &rest.text[..end];
    // Integers are computed with as doubles, which hold them exactly up to 2^53.
    if end == whole
        && let Ok(value @ 0..0x20_0000_0000_0000) = text.parse()
    {
        return Ok((Token::Integer(value), end));
    }
    let nonzero = || bytes[..mantissa].iter().any(|byte| matches!(byte, b'1'..=b'9'));
    match text.parse::<f64>() {
        Ok(0.0) if nonzero() => {
            bail!(rest.at, "the number {text} is too small for double precision")
        }
        Ok(value) if value.is_finite() => Ok((Token::Real(value), end)),
        _ => bail!(rest.at, "the number {text} is not finite in double precision"),
    }
}
