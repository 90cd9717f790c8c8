//! The grammar of PRISM properties, as far as they ask for one number in the initial state.

use super::model::is_function;
use super::query::{Interval, Query};
use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::measure::Measures;
use crate::formats::resolve::Scope;
use crate::formats::syntax::{Kind, Node, Token, Tokens};
use crate::network::{Expr, Reward};

/// The names of the model. Without them only the grammar is checked, and the values are stand-ins.
type Model<'m> = Option<&'m Measures<'m>>;

const READ: &str = "only `S=?`, `P=?` and `R=?` are checked";

pub(super) fn read(tokens: &mut Tokens<'_>, model: Model<'_>) -> Parsed<Query> {
    let at = tokens.at();
    if tokens.eat("(") {
        let inner = tokens.nested(|tokens| read(tokens, model))?;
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
    let braced = operator == "R" && tokens.eat("{");
    let which = braced.then(|| tokens.expression_before("}")).transpose()?;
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
    let start = tokens.at();
    let query = inside.read(tokens, |tokens| match operator {
        "S" => state(tokens, model).map(Query::Steady),
        "P" => path(tokens, model, at),
        _ => horizon(tokens, model, &reward(model, which, at)?),
    });
    let ungrammatical = |fault: &Fault| model.is_none() && fault.message().starts_with("expected");
    if nested && query.as_ref().is_err_and(ungrammatical) {
        bail!(start, "{LTL}");
    }
    query.and_then(|query| alone(tokens).map(|()| query))
}

fn alone(tokens: &Tokens<'_>) -> Parsed<()> {
    if matches!(tokens.peek(), Token::Symbol(symbol) if !";()".contains(symbol)) {
        bail!(tokens.at(), "an expression around a property is not supported; {READ}");
    }
    Ok(())
}

const LTL: &str = "a path operator inside another operator (LTL) is not supported; a path is \
    `F c`, `G c`, `X c` or `a U b`, where a, b and c are conditions on one state";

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

    /// Lets `body` read what stands within the round brackets, and takes the closing square one.
    fn read(
        &self,
        tokens: &mut Tokens<'a>,
        body: impl FnOnce(&mut Tokens<'a>) -> Parsed<Query>,
    ) -> Parsed<Query> {
        (0..self.brackets).try_for_each(|_| tokens.expect("("))?;
        let query = body(tokens)?;
        if tokens.sees("{") {
            bail!(tokens.at(), "a filter is not supported; {READ}, in the initial state");
        }
        (0..self.brackets).try_for_each(|_| tokens.expect(")"))?;
        tokens.expect("]").map(|()| query)
    }
}

/// A condition on one state.
fn state(tokens: &mut Tokens<'_>, model: Model<'_>) -> Parsed<Expr> {
    /// `G (c)` reads as a call.
    fn path_operator(node: &Node) -> Option<usize> {
        let called = ["F", "G", "X"].contains(&node.as_call().0);
        called.then_some(node.at).or_else(|| node.operands.iter().find_map(path_operator))
    }
    let node = tokens.expression()?;
    match (path_operator(&node), model) {
        (Some(at), _) => bail!(at, "{LTL}"),
        (None, Some(model)) => Ok(model.checked(model.condition(&node)?)),
        (None, None) => Ok(true.into()),
    }
}

fn time(node: Node, model: Model<'_>) -> Parsed<f64> {
    match model.map_or(Ok(0.0), |model| model.constant(&node, "a time"))? {
        time if time >= 0.0 => Ok(time),
        time => bail!(node.at, "the time {time} is negative"),
    }
}

/// The reward of a name, or of a number from 1; by default the first.
fn reward(model: Model<'_>, which: Option<Node>, at: usize) -> Parsed<Reward> {
    let Some(model) = model else { return Ok(Reward::new()) };
    let number = match which {
        Some(Node { at, kind: Kind::Quoted(name), .. }) => return model.reward(&name, at).cloned(),
        Some(node) => model.count(&node, "the number of a reward")? as usize,
        None => 1,
    };
    match number.checked_sub(1).and_then(|index| model.network.rewards().get(index)) {
        Some((_, reward)) => Ok(reward.clone()),
        None => bail!(at, "the model has no reward number {number}"),
    }
}

fn path(tokens: &mut Tokens<'_>, model: Model<'_>, at: usize) -> Parsed<Query> {
    let prefix = ["F", "G", "X"].into_iter().find(|word| tokens.eat(word));
    let hold = if prefix.is_some() { true.into() } else { state(tokens, model)? };
    match tokens.peek() {
        _ if prefix.is_some() => {}
        Token::Word("W") => bail!(tokens.at(), "weak until (`W`) is not supported"),
        Token::Word("R") => bail!(tokens.at(), "release (`R`) is not supported"),
        _ if tokens.eat("U") => {}
        _ => return Err(tokens.unexpected("`U`, or else `F`, `G` or `X` before the condition")),
    }
    // Strict and weak bounds give the same probability in continuous time.
    let (lower, upper) =
        match ["<=", "<", ">=", ">", "=", "["].into_iter().find(|it| tokens.eat(it)) {
            Some("<=" | "<") => (0.0, time(bound(tokens)?, model)?),
            Some(">=" | ">") => (time(bound(tokens)?, model)?, f64::INFINITY),
            Some("=") => time(bound(tokens)?, model).map(|moment| (moment, moment))?,
            Some(_) => {
                let lower = time(tokens.expression_before(",")?, model)?;
                (lower, time(tokens.expression_before("]")?, model)?)
            }
            None => (0.0, f64::INFINITY),
        };
    if lower > upper {
        bail!(at, "the time interval [{lower}, {upper}] is empty");
    }
    let (time, last) = (Interval { lower, upper }, state(tokens, model)?);
    Ok(match prefix {
        Some("X") => Query::Next { goal: last, time },
        Some("G") => Query::Globally { hold: last, time },
        _ => Query::Until { hold, goal: last, time },
    })
}

/// In `F<=T (x=1)`, the bracket starts the condition and is no call of `T`.
fn bound(tokens: &mut Tokens<'_>) -> Parsed<Node> {
    match tokens.peek() {
        Token::Word(name) if tokens.sees_at(1, "(") && !is_function(name) && name != "func" => {
            tokens.word("a time").map(|name| Node::name(name.at, name.text))
        }
        _ => tokens.arithmetic(),
    }
}

fn horizon(tokens: &mut Tokens<'_>, model: Model<'_>, reward: &Reward) -> Parsed<Query> {
    let at = tokens.at();
    Ok(match tokens.advance() {
        Token::Word("S") => Query::Steady(reward.rate()),
        Token::Word("I") => {
            tokens.expect("=")?;
            Query::Instant(reward.state_part(), time(tokens.expression()?, model)?)
        }
        Token::Word("C") if tokens.eat("<=") => {
            Query::Cumulative(reward.rate(), time(tokens.expression()?, model)?)
        }
        Token::Word("C") => bail!(at, "the total reward (`C` without `<=t`) is not supported"),
        Token::Word("F") if sees_comparison(tokens, 0) || tokens.sees("[") => {
            bail!(at, "a time bound on `F` is not supported in a reward property")
        }
        Token::Word("F") => {
            Query::RewardUntil { reward: reward.rate(), goal: state(tokens, model)? }
        }
        _ => bail!(at, "this reward property is not supported; expected `S`, `I=t`, `C<=t` or `F`"),
    })
}
