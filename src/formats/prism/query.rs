//! The grammar of PRISM properties, as far as they ask for one number in the initial state.

use super::model::is_function;
use crate::formats::error::{Parsed, bail};
use crate::formats::syntax::{Kind, Node, Token, Tokens};

/// A property as written.
#[derive(Clone, Debug)]
pub(super) enum Question {
    Steady(Node),
    Path(Path, Bounds),
    /// With the name or the number of the reward, if one is given.
    Reward(Option<Node>, Horizon),
}

#[derive(Clone, Debug)]
pub(super) enum Path {
    Next(Node),
    Until(Node, Node),
    Globally(Node),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Bounds {
    pub lower: Option<Node>,
    pub upper: Option<Node>,
}

#[derive(Clone, Debug)]
pub(super) enum Horizon {
    Steady,
    Instant(Node),
    Cumulative(Node),
    Until(Node),
}

const READ: &str = "only `S=?`, `P=?` and `R=?` are checked";

pub(super) fn question(tokens: &mut Tokens<'_>) -> Parsed<Question> {
    let at = tokens.at();
    if tokens.eat("(") {
        let inner = tokens.nested(question)?;
        return tokens.expect(")").and_then(|()| alone(tokens)).map(|()| inner);
    }
    let operator = match tokens.advance() {
        // A chain has no choices, so that minimum and maximum are the value itself.
        Token::Word(word @ ("S" | "P" | "Pmin" | "Pmax" | "R" | "Rmin" | "Rmax")) => &word[..1],
        Token::Word("filter") => {
            bail!(at, "`filter` is not supported; {READ}, in the initial state")
        }
        Token::Word("multi") => bail!(at, "`multi` (several objectives) is not supported; {READ}"),
        Token::Word(word @ ("E" | "A")) => {
            bail!(at, "the quantifier `{word}` is not supported; {READ}")
        }
        Token::Word("ctmc" | "stochastic" | "module") | Token::Symbol("<" | "{" | "%") => {
            bail!(at, "this is a model; the model comes first, and then the property file")
        }
        _ => bail!(at, "an expression as a property, or around one, is not supported; {READ}"),
    };
    let mut reward = None;
    if operator == "R" && tokens.eat("{") {
        reward = Some(tokens.expression()?);
        tokens.expect("}")?;
    }
    let _ = tokens.eat("min") || tokens.eat("max");
    if sees_comparison(tokens, 0) {
        bail!(tokens.at(), "a bound on `{operator}` is not supported; ask for `{operator}=?`");
    }
    ["=", "?", "["].into_iter().try_for_each(|symbol| tokens.expect(symbol))?;
    let inside = Inside::scan(tokens)?;
    // Names such as `F` are allowed in a net, so such a word is blamed only if the reading fails.
    let own = operator == "P" || operator == "R" && tokens.sees("F");
    let nested = inside.temporal.len() > usize::from(own)
        || inside.temporal.iter().any(|&(ahead, word)| word != "U" && ahead > inside.brackets)
        || inside.temporal.iter().any(|&(ahead, _)| inside.depths[ahead] > inside.brackets);
    let at = tokens.at();
    let question = match body(tokens, operator, reward, inside.brackets) {
        Err(fault) if nested && fault.message().starts_with("expected") => bail!(at, "{LTL}"),
        other => other?,
    };
    alone(tokens).map(|()| question)
}

fn alone(tokens: &Tokens<'_>) -> Parsed<()> {
    if matches!(tokens.peek(), Token::Symbol(symbol) if !";()".contains(symbol)) {
        bail!(tokens.at(), "an expression around a property is not supported; {READ}");
    }
    Ok(())
}

const LTL: &str = "a path operator inside another operator (LTL) is not supported; a path is \
    `F c`, `G c`, `X c` or `a U b`, where a, b and c are conditions on one state";

/// What stands between the square brackets, within so many round ones.
fn body(
    tokens: &mut Tokens<'_>,
    operator: &str,
    reward: Option<Node>,
    brackets: usize,
) -> Parsed<Question> {
    (0..brackets).try_for_each(|_| tokens.expect("("))?;
    let question = match operator {
        "S" => Question::Steady(state(tokens)?),
        "P" => path(tokens)?,
        _ => Question::Reward(reward, horizon(tokens)?),
    };
    if tokens.sees("{") {
        bail!(tokens.at(), "a filter is not supported; {READ}, in the initial state");
    }
    (0..brackets).try_for_each(|_| tokens.expect(")"))?;
    tokens.expect("]").map(|()| question)
}

fn sees_comparison(tokens: &Tokens<'_>, ahead: usize) -> bool {
    ["<", "<=", ">", ">="].iter().any(|symbol| tokens.sees_at(ahead, symbol))
}

/// A look ahead to the closing square bracket.
#[derive(Default)]
struct Inside<'a> {
    /// The words that may be path operators, by their distance.
    temporal: Vec<(usize, &'a str)>,
    /// For each token, the round brackets that are open after it.
    depths: Vec<usize>,
    /// The pairs of round brackets around the whole.
    brackets: usize,
}

impl<'a> Inside<'a> {
    /// Fails at another operator with square brackets of its own.
    fn scan(tokens: &Tokens<'a>) -> Parsed<Self> {
        let (mut inside, mut depth) = (Self::default(), 0_usize);
        let (mut operator, mut in_interval) = (None, false);
        for ahead in 0.. {
            let bounded = inside.temporal.last().is_some_and(|last| last.0 + 1 == ahead);
            match (tokens.peek_at(ahead), operator) {
                (Token::Symbol("("), _) => depth += 1,
                (Token::Symbol(")"), _) => depth = depth.saturating_sub(1),
                (Token::Symbol("["), Some(word)) if !bounded => {
                    bail!(tokens.at(), "a nested `{word}` operator is not supported")
                }
                (Token::Symbol("["), _) => in_interval = true,
                (Token::Symbol("]"), _) if in_interval => in_interval = false,
                (Token::Symbol("]" | ";") | Token::End, _) => break,
                (Token::Word("filter"), _) if tokens.sees_at(ahead + 1, "(") => {
                    bail!(tokens.at(), "a nested `filter` is not supported")
                }
                (Token::Word(word), _) => {
                    if ["F", "G", "X", "U", "W", "R"].contains(&word) {
                        inside.temporal.push((ahead, word));
                    }
                    if ["P", "Pmin", "Pmax", "S", "R", "Rmin", "Rmax", "E", "A"].contains(&word) {
                        operator = Some(word);
                    }
                }
                _ => {}
            }
            inside.depths.push(depth);
        }
        let length = inside.depths.len();
        let pair = |&k: &usize| tokens.sees_at(k, "(") && tokens.sees_at(length - 1 - k, ")");
        let pairs = (0..length / 2).take_while(pair).count();
        let between = &inside.depths[pairs.saturating_sub(1)..length - pairs];
        inside.brackets = between.iter().copied().fold(pairs, usize::min);
        Ok(inside)
    }
}

/// A condition on one state.
fn state(tokens: &mut Tokens<'_>) -> Parsed<Node> {
    /// `G (c)` reads as a call.
    fn path_operator(node: &Node) -> Option<usize> {
        let called =
            matches!(&node.kind, Kind::Call(name, _) if ["F", "G", "X"].contains(&&**name));
        let mut found = called.then_some(node.at);
        node.operands(|operand| found = found.or_else(|| path_operator(operand)));
        found
    }
    let node = tokens.expression()?;
    match path_operator(&node) {
        Some(at) => bail!(at, "{LTL}"),
        None => Ok(node),
    }
}

fn path(tokens: &mut Tokens<'_>) -> Parsed<Question> {
    let always = Node::new(tokens.at(), Kind::Bool(true));
    let prefix = ["F", "G", "X"].into_iter().find(|word| tokens.eat(word));
    let hold = if prefix.is_some() { always } else { state(tokens)? };
    match tokens.peek() {
        _ if prefix.is_some() => {}
        Token::Word("W") => bail!(tokens.at(), "weak until (`W`) is not supported"),
        Token::Word("R") => bail!(tokens.at(), "release (`R`) is not supported"),
        _ if tokens.eat("U") => {}
        _ => return Err(tokens.unexpected("`U`, or else `F`, `G` or `X` before the condition")),
    }
    let (bounds, last) = (bounds(tokens)?, state(tokens)?);
    let path = match prefix {
        Some("X") => Path::Next(last),
        Some("G") => Path::Globally(last),
        _ => Path::Until(hold, last),
    };
    Ok(Question::Path(path, bounds))
}

/// Strict and weak bounds give the same probability in continuous time.
fn bounds(tokens: &mut Tokens<'_>) -> Parsed<Bounds> {
    let mut bounds = Bounds::default();
    if tokens.eat("<=") || tokens.eat("<") {
        bounds.upper = Some(time(tokens)?);
    } else if tokens.eat(">=") || tokens.eat(">") {
        bounds.lower = Some(time(tokens)?);
    } else if tokens.eat("=") {
        bounds.lower = Some(time(tokens)?);
        bounds.upper.clone_from(&bounds.lower);
    } else if tokens.eat("[") {
        bounds.lower = Some(tokens.expression()?);
        tokens.expect(",")?;
        bounds.upper = Some(tokens.expression()?);
        tokens.expect("]")?;
    }
    Ok(bounds)
}

/// In `F<=T (x=1)`, the bracket starts the condition and is no call of `T`.
fn time(tokens: &mut Tokens<'_>) -> Parsed<Node> {
    match tokens.peek() {
        Token::Word(name) if tokens.sees_at(1, "(") && !is_function(name) && name != "func" => {
            tokens.word("a time").map(|name| Node::name(name.at, name.text))
        }
        _ => tokens.arithmetic(),
    }
}

fn horizon(tokens: &mut Tokens<'_>) -> Parsed<Horizon> {
    let at = tokens.at();
    match tokens.advance() {
        Token::Word("S") => Ok(Horizon::Steady),
        Token::Word("I") => {
            tokens.expect("=").and_then(|()| tokens.expression().map(Horizon::Instant))
        }
        Token::Word("C") if tokens.eat("<=") => tokens.expression().map(Horizon::Cumulative),
        Token::Word("C") => bail!(at, "the total reward (`C` without `<=t`) is not supported"),
        Token::Word("F") if sees_comparison(tokens, 0) || tokens.sees("[") => {
            bail!(at, "a time bound on `F` is not supported in a reward property")
        }
        Token::Word("F") => state(tokens).map(Horizon::Until),
        _ => bail!(at, "this reward property is not supported; expected `S`, `I=t`, `C<=t` or `F`"),
    }
}
