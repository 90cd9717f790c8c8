//! Multisets of a symmetric net, such as `2<x, All> + [x != y]<y, x++>`.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::classes::{Binding, Classes};
use crate::formats::error::{Parsed, bail};
use crate::formats::limits::UNFOLDED;
use crate::formats::petri::greatspn;
use crate::formats::syntax::{Dialect, Kind, Node, Operator, Span, Token, Tokens};

/// The multiset constants of a net.
pub(super) type Named<'a> = FxHashMap<&'a str, Span<'a>>;

/// A sum of tuples.
pub(super) struct Multiset<'a>(Vec<Term<'a>>);

struct Term<'a> {
    sign: i64,
    count: Node,
    /// None in `#P`, where each tuple counts as often as the place `count` holds it.
    elements: Vec<Vec<Part<'a>>>,
}

/// A set of colours, added to or taken from an element of a tuple.
struct Part<'a> {
    sign: i64,
    name: Span<'a>,
    steps: i64,
    /// Whether it stands for the whole subclass of the colour.
    subclass: bool,
}

impl<'a> Multiset<'a> {
    pub fn parse(text: Span<'a>, named: &Named<'a>) -> Parsed<Self> {
        let mut parser = Parser { named, terms: Vec::new(), expansions: 0 };
        parser.whole(text, 1)?;
        Ok(Self(parser.terms))
    }

    /// Calls `visit` on each name, some of which are colour variables.
    pub fn names<'s>(&'s self, visit: &mut dyn FnMut(&'s str)) {
        for term in &self.0 {
            term.count.names(visit);
            term.elements.iter().flatten().for_each(|part| visit(part.name.text));
        }
    }

    /// The number of tokens of each tuple of the domain, by the tuple's position.
    pub fn unfold(
        &self,
        classes: &Classes<'_>,
        domain: &[usize],
        binding: &Binding<'_>,
    ) -> Parsed<BTreeMap<usize, Node>> {
        let mut tokens: BTreeMap<usize, Node> = BTreeMap::new();
        for term in &self.0 {
            for (position, mut amount, times) in term.tuples(classes, domain, binding)? {
                if times != 1 {
                    amount = amount.join(Operator::Multiply, Node::integer(term.count.at, times));
                }
                if let Some(earlier) = tokens.remove(&position) {
                    amount = earlier.join(Operator::Add, amount);
                }
                tokens.insert(position, amount);
            }
        }
        Ok(tokens)
    }
}

impl Term<'_> {
    /// The positions of its tuples, each with a count and how often that is taken.
    fn tuples(
        &self,
        classes: &Classes<'_>,
        domain: &[usize],
        binding: &Binding<'_>,
    ) -> Parsed<Vec<(usize, Node, i64)>> {
        if let ([], Node { at, kind: Kind::Name(place) }) = (&self.elements[..], &self.count) {
            let held = |(position, tuple): (usize, Vec<usize>)| {
                let name = format!("{place}_{}", classes.names(domain, &tuple).join("_"));
                (position, Node::name(*at, name), self.sign)
            };
            return Ok(classes.tuples(domain, *at)?.into_iter().enumerate().map(held).collect());
        }
        if self.elements.len() != domain.len() {
            bail!(self.count.at, "the tuples of this place have {} element(s)", domain.len());
        }
        let mut tuples = vec![(0, self.sign)];
        for (parts, &class) in self.elements.iter().zip(domain) {
            let size = classes.size(class);
            let mut colours: BTreeMap<usize, i64> = BTreeMap::new();
            for part in parts {
                let range = match part.name.text {
                    "All" => 0..size,
                    name => match classes.set(part.name, part.steps, binding)? {
                        set if set.class == class && part.subclass => classes.subclass(set).range,
                        set if set.class == class => set.range,
                        _ => bail!(part.name.at, "`{name}` belongs to another colour class"),
                    },
                };
                range.for_each(|colour| *colours.entry(colour).or_default() += part.sign);
            }
            let extend = |&(position, times): &(usize, i64)| {
                colours.iter().map(move |(c, &n)| (position * size + c, times.saturating_mul(n)))
            };
            tuples = tuples.iter().flat_map(extend).filter(|(_, times)| *times != 0).collect();
        }
        let count = classes.bind(&self.count, binding)?;
        Ok(tuples.into_iter().map(|(position, times)| (position, count.clone(), times)).collect())
    }
}

struct Parser<'a, 'n> {
    named: &'n Named<'a>,
    terms: Vec<Term<'a>>,
    expansions: usize,
}

impl<'a> Parser<'a, '_> {
    fn whole(&mut self, text: Span<'a>, sign: i64) -> Parsed<()> {
        let tokens = &mut Tokens::new(text, Dialect::GreatSpn)?;
        self.sum(tokens, sign)?;
        tokens.finish()
    }

    fn sum(&mut self, tokens: &mut Tokens<'a>, outer: i64) -> Parsed<()> {
        signed(tokens, |tokens, sign| self.term(tokens, sign * outer)).map(drop)
    }

    fn term(&mut self, tokens: &mut Tokens<'a>, sign: i64) -> Parsed<()> {
        /// Bounds both constants that use themselves and those that multiply.
        const MOST_EXPANSIONS: usize = 20;
        let at = tokens.at();
        let named = |token| if let Token::Word(name) = token { self.named.get(name) } else { None };
        if let Some(&text) = named(tokens.peek()) {
            self.expansions += 1;
            if self.expansions > MOST_EXPANSIONS || self.terms.len() > UNFOLDED {
                bail!(at, "a multiset may use at most {MOST_EXPANSIONS} multiset constants");
            }
            tokens.advance();
            return self.whole(text, sign);
        }
        let opens_tuple = |ahead| tokens.sees_at(ahead, "<") || tokens.sees_at(ahead, "[");
        let inner_sum =
            opens_tuple(1) || tokens.sees_at(2, "<") || named(tokens.peek_at(1)).is_some();
        let counted = !opens_tuple(0);
        if inner_sum && tokens.eat("(") {
            tokens.nested(|tokens| self.sum(tokens, sign))?;
            return tokens.expect(")");
        }
        let marking = tokens.sees("#");
        let mut count = if counted { tokens.product()? } else { Node::integer(at, 1) };
        if count.kind == Kind::Integer(0) && tokens.at_end() {
            return Ok(());
        }
        if marking && matches!(count.kind, Kind::Name(_)) && !tokens.sees("<") && !tokens.sees("[")
        {
            self.terms.push(Term { sign, count, elements: Vec::new() });
            return Ok(());
        }
        if tokens.eat("[") {
            count = tokens.expression()?.choose(count, Node::integer(at, 0));
            tokens.expect("]")?;
        }
        tokens.expect("<")?;
        let elements = tokens.separated(",", |tokens| signed(tokens, part))?;
        tokens.expect(">")?;
        if tokens.sees("[") {
            bail!(tokens.at(), "a filter after a tuple is not read");
        }
        self.terms.push(Term { sign, count: greatspn::whole(count), elements });
        Ok(())
    }
}

fn part<'a>(tokens: &mut Tokens<'a>, sign: i64) -> Parsed<Part<'a>> {
    let subclass = tokens.sees_at(1, "[") && tokens.eat("Subclass") && tokens.eat("[");
    let part =
        Part { sign, name: tokens.word("a colour")?, steps: tokens.colour_steps(), subclass };
    if subclass {
        tokens.expect("]")?;
    }
    Ok(part)
}

/// Items with `+` or `-` between them.
fn signed<'a, T>(
    tokens: &mut Tokens<'a>,
    mut item: impl FnMut(&mut Tokens<'a>, i64) -> Parsed<T>,
) -> Parsed<Vec<T>> {
    let mut items = vec![item(tokens, 1)?];
    while let Some(sign) = tokens.eat("+").then_some(1).or_else(|| tokens.eat("-").then_some(-1)) {
        items.push(item(tokens, sign)?);
    }
    Ok(items)
}
