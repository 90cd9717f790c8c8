//! The grammar of properties: PRISM's, with Storm's spellings.
//!
//! Its operators are operands of ordinary expressions, and become calls whose names no file can
//! spell. A net may have places called `P` or `F`, so what follows such a word tells what it is.

use super::model::is_function;
use crate::formats::error::{Parsed, bail};
use crate::formats::syntax::{Kind, Node, Token, Tokens};
use crate::network::Op;

/// The tokens that are looked at to find the end of a bound.
const LOOKAHEAD: usize = 400;

pub(super) const UNBRACKETED: &str =
    "a nested path operator needs brackets after a logical one, as in `a & (F b)`";

const COMPARISONS: [(&str, Op); 4] = [("<", Op::Lt), ("<=", Op::Le), (">", Op::Gt), (">=", Op::Ge)];

pub(super) fn property(tokens: &mut Tokens<'_>) -> Parsed<Node> {
    tokens.extended(Some(operand), Tokens::expression)
}

/// Whether the next token begins an operator, and so probably a property.
pub(super) fn sees_operator(tokens: &Tokens<'_>) -> bool {
    operator_name(tokens).is_some() || tokens.sees("filter") && tokens.sees_at(1, "(")
}

fn operand(tokens: &mut Tokens<'_>) -> Parsed<Option<Node>> {
    let (at, is_given) = (tokens.at(), tokens.follows("||"));
    Ok(Some(match operator_name(tokens) {
        Some(name) => operator(tokens, name)?,
        None if tokens.eat("(") => {
            let inner = path(tokens, false)?;
            if is_given && ["[F]", "[G]", "[X]", "[U]"].contains(&inner.as_call().0) {
                bail!(
                    at,
                    "write `|` for or; a conditional probability is `P=? [ (F a) & (F b) ] / P=? [ F b ]`"
                );
            }
            close(tokens, ")").map(|()| inner)?
        }
        None if tokens.sees("filter") && tokens.sees_at(1, "(") => filter(tokens)?,
        None if tokens.sees("multi") && tokens.sees_at(1, "(") => {
            bail!(at, "`multi` weighs the choices of an MDP, and a chain has none")
        }
        None => return Ok(None),
    }))
}

fn close(tokens: &mut Tokens<'_>, bracket: &str) -> Parsed<()> {
    match tokens.peek() {
        Token::Symbol(symbol) if symbol != "!" => {}
        Token::Word("U" | "W" | "R") => {
            bail!(tokens.at(), "a second binary path operator needs brackets")
        }
        Token::End => {}
        _ if ["F", "G", "X"].iter().any(|word| {
            tokens.follows(word) || tokens.follows_closely(word, &["<", "<=", ">", ">="])
        }) =>
        {
            bail!(tokens.at(), "{UNBRACKETED}")
        }
        _ => {}
    }
    tokens.expect(bracket)
}

/// The distance to the token after an arithmetic expression that begins so far ahead.
fn after_arithmetic(tokens: &Tokens<'_>, mut ahead: usize) -> Option<usize> {
    loop {
        ahead += usize::from(tokens.sees_at(ahead, "-"));
        match tokens.peek_at(ahead) {
            Token::Word(name) if is_call(name) && tokens.sees_at(ahead + 1, "(") => {
                ahead = after_brackets(tokens, ahead + 1, ["(", ")"])?
            }
            Token::Symbol("(") => ahead = after_brackets(tokens, ahead, ["(", ")"])?,
            Token::Symbol(_) | Token::End => return None,
            _ => ahead += 1,
        }
        if ahead > LOOKAHEAD
            || !["+", "-", "*", "/", "^"].iter().any(|it| tokens.sees_at(ahead, it))
        {
            return Some(ahead);
        }
        ahead += 1;
    }
}

fn after_brackets(tokens: &Tokens<'_>, first: usize, [open, close]: [&str; 2]) -> Option<usize> {
    let mut depth = 0;
    let last = (first..LOOKAHEAD).find(|&ahead| {
        depth += i32::from(tokens.sees_at(ahead, open)) - i32::from(tokens.sees_at(ahead, close));
        depth == 0
    });
    last.map(|last| last + 1)
}

fn is_call(name: &str) -> bool {
    is_function(name) || ["func", "exp", "sqrt", "ln", "log10", "abs"].contains(&name)
}

fn sees_comparison(tokens: &Tokens<'_>, ahead: usize) -> bool {
    COMPARISONS.iter().any(|(symbol, _)| tokens.sees_at(ahead, symbol))
}

/// The operator that the next token begins. A chain has no choices, so `min` and `max` say nothing.
fn operator_name(tokens: &Tokens<'_>) -> Option<&'static str> {
    let Token::Word(word) = tokens.peek() else { return None };
    let name = match word.strip_suffix("min").or(word.strip_suffix("max")).unwrap_or(word) {
        _ if word == "E" && tokens.sees_at(1, "[") => return Some("[E]"),
        _ if word == "A" && tokens.sees_at(1, "[") => return Some("[A]"),
        "R" if tokens.sees_at(1, "{") => return after_reward(tokens).then_some("[R]"),
        "P" => "[P]",
        "S" | "LRA" => "[S]",
        "R" => "[R]",
        "T" => "[T]",
        _ => return None,
    };
    asks(tokens, 1).then_some(name)
}

/// Whether `R{..}` goes on as an operator, unlike the variable `R` before a filter in braces.
fn after_reward(tokens: &Tokens<'_>) -> bool {
    after_brackets(tokens, 1, ["{", "}"])
        .is_none_or(|next| !tokens.sees_at(next, "]") && !tokens.sees_at(next, "{"))
}

/// Whether `=?`, or a threshold and a square bracket, stand so far ahead.
fn asks(tokens: &Tokens<'_>, mut ahead: usize) -> bool {
    ahead += usize::from(tokens.sees_at(ahead, "min") || tokens.sees_at(ahead, "max"));
    let bounds = || after_arithmetic(tokens, ahead + 1).is_some_and(|end| tokens.sees_at(end, "["));
    match tokens.sees_at(ahead, "=") {
        true => tokens.sees_at(ahead + 1, "?") || bounds(),
        false => tokens.sees_at(ahead, "[") || sees_comparison(tokens, ahead) && bounds(),
    }
}

fn operator(tokens: &mut Tokens<'_>, name: &str) -> Parsed<Node> {
    let (at, mut operands) = (tokens.at(), Vec::new());
    tokens.advance();
    if name == "[R]" {
        let which = tokens.eat("{").then(|| tokens.extended(None, |it| it.expression_before("}")));
        operands.push(which.unwrap_or(Ok(Node::integer(at, 1)))?);
    }
    let _ = tokens.eat("min") || tokens.eat("max");
    let comparison = COMPARISONS.iter().find(|(symbol, _)| tokens.eat(symbol));
    let threshold =
        comparison.map(|&(_, op)| bound(tokens).map(|bound| (op, bound))).transpose()?;
    if threshold.is_none() && !["[E]", "[A]"].contains(&name) {
        if !(tokens.sees("=") && tokens.sees_at(1, "?")) {
            return Err(tokens.unexpected("`=?`, or a threshold such as `>=0.9`"));
        }
        ["=", "?"].into_iter().try_for_each(|symbol| tokens.expect(symbol))?;
    }
    tokens.expect("[")?;
    operands.push(match name {
        "[R]" => horizon(tokens)?,
        _ => path(tokens, name != "[S]")?,
    });
    let mut node = Node::call(at, name, operands);
    let mut default = "state";
    if let Some((op, bound)) = threshold {
        let bound = if ["[P]", "[S]"].contains(&name) {
            Node::call(bound.at, "[probability]", [bound])
        } else {
            bound
        };
        (node, default) = (node.join(op, bound), "forall");
    }
    if tokens.sees("{") {
        node = old_filter(tokens, node, default)?;
    }
    close(tokens, "]").map(|()| node)
}

/// `{states}`, `{states}{min}` and the like.
fn old_filter(tokens: &mut Tokens<'_>, of: Node, default: &str) -> Parsed<Node> {
    tokens.expect("{")?;
    let (states, mut extremes) = (tokens.expression_before("}")?, [false; 2]);
    while tokens.eat("{") {
        let which = ["min", "max"].iter().position(|word| tokens.eat(word));
        extremes[which.ok_or_else(|| tokens.unexpected("`min` or `max`"))?] = true;
        tokens.expect("}")?;
    }
    let name = match extremes {
        [true, true] if default == "state" => "range",
        [true, false] if default == "state" => "min",
        [false, true] if default == "state" => "max",
        _ => default,
    };
    Ok(Node::call(of.at, "[filter]", [Node::name(states.at, name), of, states]))
}

fn filter(tokens: &mut Tokens<'_>) -> Parsed<Node> {
    let at = tokens.word("`filter`")?.at;
    tokens.expect("(")?;
    let symbols = [("+", "sum"), ("&", "forall"), ("|", "exists")];
    let name = match (tokens.at(), symbols.iter().find(|(symbol, _)| tokens.eat(symbol))) {
        (at, Some((_, name))) => Node::name(at, *name),
        (at, None) => Node::name(at, tokens.word("a filter such as `max`")?.text),
    };
    tokens.expect(",")?;
    let of = tokens.expression()?;
    let states =
        if tokens.eat(",") { tokens.expression()? } else { Node::new(at, Kind::Bool(true), []) };
    tokens.expect(")").map(|()| Node::call(at, "[filter]", [name, of, states]))
}

fn horizon(tokens: &mut Tokens<'_>) -> Parsed<Node> {
    let (at, is_alone) = (tokens.at(), tokens.sees_at(1, "]") || tokens.sees_at(1, "{"));
    let (name, symbols): (_, &[_]) = match tokens.peek() {
        Token::Word("S" | "LRA") if is_alone => ("[long run]", &[]),
        Token::Word("C") if is_alone => ("[C]", &[]),
        Token::Word("C") if tokens.sees_at(1, "<=") || tokens.sees_at(1, "<") => {
            ("[C]", &["<=", "<"])
        }
        Token::Word("I") if tokens.sees_at(1, "=") => ("[I]", &["="]),
        _ => return path(tokens, true),
    };
    tokens.advance();
    let time =
        symbols.iter().any(|it| tokens.eat(it)).then(|| tokens.extended(None, Tokens::expression));
    Ok(Node::call(at, name, Vec::from_iter(time.transpose()?)))
}

/// A path, or else an expression. At the `head` of a path, `F`, `G` and `X` are never names.
fn path(tokens: &mut Tokens<'_>, head: bool) -> Parsed<Node> {
    let left = prefixed(tokens, head)?;
    let Some(word) = ["U", "W", "R"].into_iter().find(|word| tokens.eat(word)) else {
        return Ok(left);
    };
    let [lower, upper] = interval(tokens)?;
    Ok(Node::call(left.at, &format!("[{word}]"), [lower, upper, left, prefixed(tokens, false)?]))
}

fn prefixed(tokens: &mut Tokens<'_>, head: bool) -> Parsed<Node> {
    let begins_operand = |ahead| match tokens.peek_at(ahead) {
        Token::Symbol(symbol) => ["(", "!", "#"].contains(&symbol),
        token => token != Token::End && token != Token::Word("U"),
    };
    let is_bounded = sees_comparison(tokens, 1) || tokens.sees_at(1, "=");
    let is_operator = || match is_bounded {
        true => after_arithmetic(tokens, 2).is_some_and(begins_operand),
        false => begins_operand(1) || tokens.sees_at(1, "["),
    };
    let (at, word) = match tokens.peek() {
        Token::Word(word @ ("F" | "G" | "X")) if head || is_operator() => (tokens.at(), word),
        _ => return tokens.expression(),
    };
    tokens.advance();
    let [lower, upper] = interval(tokens)?;
    let operand = tokens.nested(|tokens| prefixed(tokens, false))?;
    Ok(Node::call(at, &format!("[{word}]"), [lower, upper, operand]))
}

/// Strict and weak bounds give the same probability in continuous time.
fn interval(tokens: &mut Tokens<'_>) -> Parsed<[Node; 2]> {
    let at = tokens.at();
    let (zero, never) = (Node::integer(at, 0), Node::new(at, Kind::Real(f64::INFINITY), []));
    Ok(match ["<=", "<", ">=", ">", "=", "["].into_iter().find(|it| tokens.eat(it)) {
        Some("<=" | "<") => [zero, bound(tokens)?],
        Some(">=" | ">") => [bound(tokens)?, never],
        Some("=") => bound(tokens).map(|moment| [moment.clone(), moment])?,
        Some(_) => tokens
            .extended(None, |it| Ok([it.expression_before(",")?, it.expression_before("]")?]))?,
        None => [zero, never],
    })
}

fn bound(tokens: &mut Tokens<'_>) -> Parsed<Node> {
    /// In `F<=2*T (x=1)`, the bracket begins the condition, and is no call of `T`.
    fn name(tokens: &mut Tokens<'_>) -> Parsed<Option<Node>> {
        match tokens.peek() {
            Token::Word(name) if tokens.sees_at(1, "(") && !is_call(name) => {
                tokens.word("a name").map(|name| Some(Node::name(name.at, name.text)))
            }
            _ => Ok(None),
        }
    }
    tokens.extended(Some(name), Tokens::arithmetic)
}
