//! The Abstract Net Description Language of Snoopy and MARCIE.

use rustc_hash::FxHashSet;

use super::net::{
    Arc, ArcKind, Net, NetReward, Place, Transition, Vertex, Vertices, not_markovian,
};
use crate::formats::definitions::Definition;
use crate::formats::error::{Parsed, bail};
use crate::formats::syntax::{Dialect, Kind, Node, Operator, Span, Token, Tokens};
use crate::network::Type;

const SECTIONS: [&str; 5] = ["constants", "functions", "places", "transitions", "observers"];

pub(in crate::formats) fn read(text: &str) -> Parsed<Net> {
    let tokens = Tokens::new(Span::new(text, 0), Dialect::Plain)?;
    let mut reader = Reader { tokens, net: Net::default(), vertices: Vertices::default() };
    let class = reader.tokens.word("the class of the net, such as `spn`")?;
    if class.text.starts_with("col") {
        bail!(class.at, "coloured ANDL (CANDL) is not read; export the unfolded net");
    }
    if matches!(class.text, "cpn" | "hpn") {
        bail!(class.at, "continuous and hybrid nets (`{}`) are no Markov chains", class.text);
    }
    reader.net.name = reader.title()?;
    reader.tokens.expect("{")?;
    while !reader.tokens.eat("}") {
        reader.section()?;
    }
    let transitions = reader.net.transitions.iter().map(|known| known.name.clone()).collect();
    while reader.tokens.eat("rewards") {
        reader.reward(&transitions)?;
    }
    if !reader.tokens.at_end() {
        return Err(reader.tokens.unexpected("`rewards` or the end of the file"));
    }
    Ok(reader.net)
}

struct Reader<'a> {
    tokens: Tokens<'a>,
    net: Net,
    vertices: Vertices<'a>,
}

impl<'a> Reader<'a> {
    /// Any text in square brackets, if there are any.
    fn title(&mut self) -> Parsed<String> {
        if !self.tokens.eat("[") {
            return Ok(String::new());
        }
        let at = self.tokens.at();
        while !self.tokens.sees("]") && !self.tokens.at_end() {
            self.tokens.advance();
        }
        let title = self.tokens.text_since(at).to_owned();
        self.tokens.expect("]").map(|()| title)
    }

    /// Whether a heading `name:` comes next. A transition's name has `:` or `[` after its colon.
    fn at_heading(&self) -> bool {
        let tokens = &self.tokens;
        tokens.sees_at(1, ":") && !tokens.sees_at(2, ":") && !tokens.sees_at(2, "[")
    }

    fn section(&mut self) -> Parsed<()> {
        let is_section = |reader: &Self| SECTIONS.iter().any(|name| reader.tokens.sees(name));
        if !is_section(self) {
            return Err(self.tokens.unexpected("`constants:`, `places:`, `transitions:` or `}`"));
        }
        let section = self.tokens.word("a section")?.text;
        self.tokens.expect(":")?;
        let mut group = "";
        while !(self.tokens.sees("}") || self.at_heading() && is_section(self)) {
            if self.at_heading() {
                group = self.tokens.word("a heading")?.text;
                self.tokens.advance();
                continue;
            }
            match section {
                "constants" => self.constant()?,
                "places" => self.place(group)?,
                "transitions" => self.transition(group)?,
                _ => self.formula(section == "observers")?,
            }
        }
        Ok(())
    }

    /// The `;` that ends an entry, which the last may do without.
    fn end_entry(&mut self) -> Parsed<()> {
        if self.tokens.sees("}") { Ok(()) } else { self.tokens.expect(";") }
    }

    fn ty(&mut self) -> Option<Type> {
        let types = [("int", Type::Int), ("double", Type::Real), ("bool", Type::Bool)];
        let named = matches!(self.tokens.peek_at(1), Token::Word(_));
        types.into_iter().find(|(word, _)| named && self.tokens.eat(word)).map(|(_, ty)| ty)
    }

    /// Of several value sets, `[1:2:3]`, the first is taken.
    fn constant(&mut self) -> Parsed<()> {
        if self.tokens.eat("valuesets") {
            return self.title().map(|_| _ = self.tokens.eat(";"));
        }
        let ty = self.ty().unwrap_or(Type::Real);
        let name = self.tokens.word("a constant")?;
        let mut value = None;
        if self.tokens.eat("=") {
            let listed = self.tokens.eat("[");
            value = Some(self.tokens.expression()?);
            while listed && !self.tokens.eat("]") {
                self.tokens.expect(":")?;
                if !self.tokens.sees(":") && !self.tokens.sees("]") {
                    self.tokens.expression()?;
                }
            }
        }
        self.net.constants.push(Definition::constant(name, ty, value));
        self.end_entry()
    }

    /// A function without arguments, or an observer, which is also a measure.
    fn formula(&mut self, observer: bool) -> Parsed<()> {
        self.ty();
        let name = self.tokens.word("a name")?;
        if self.tokens.eat("(") && !self.tokens.eat(")") {
            bail!(name.at, "functions with arguments are not read; write `{}` out", name.text);
        }
        self.tokens.expect("=")?;
        let value = self.tokens.expression()?;
        if observer {
            let name = name.text.to_owned();
            self.net.rewards.push(NetReward { name, rates: vec![value], impulses: Vec::new() });
        } else {
            self.net.constants.push(Definition::formula(name, value));
        }
        self.end_entry()
    }

    fn place(&mut self, group: &str) -> Parsed<()> {
        let name = self.tokens.word("a place")?;
        if group == "continuous" {
            bail!(name.at, "place `{}` is continuous; only places with tokens are read", name.text);
        }
        self.vertices.insert(name, Vertex::Place(self.net.places.len()))?;
        self.tokens.expect("=")?;
        let initial = Some(self.tokens.expression()?);
        let place = Place { name: name.text.to_owned(), at: name.at, initial, ..Place::default() };
        self.net.places.push(place);
        self.end_entry()
    }

    /// `name : conditions : updates : rate ;`
    fn transition(&mut self, group: &str) -> Parsed<()> {
        let Span { text: name, at } = self.tokens.word("a transition")?;
        let mut transition = Transition { name: name.to_owned(), at, ..Transition::default() };
        match group {
            "" | "stochastic" => {}
            "immediate" => transition.priority = Some(Node::integer(at, 1)),
            kind => return Err(not_markovian(at, name, kind)),
        }
        self.tokens.expect(":")?;
        self.bracketed(&mut transition, Self::condition)?;
        self.tokens.expect(":")?;
        self.bracketed(&mut transition, Self::update)?;
        if self.tokens.eat(":") && !self.tokens.sees(";") {
            transition.rate = Some(self.tokens.expression()?);
        }
        self.net.transitions.push(transition);
        self.end_entry()
    }

    /// Any number of `[item]`, joined by `&`.
    fn bracketed(
        &mut self,
        transition: &mut Transition,
        item: fn(&mut Self, &mut Transition) -> Parsed<()>,
    ) -> Parsed<()> {
        while self.tokens.eat("[") {
            item(self, transition)?;
            self.tokens.expect("]")?;
            if self.tokens.eat("&") && !self.tokens.sees("[") {
                return Err(self.tokens.unexpected("`[`"));
            }
        }
        Ok(())
    }

    fn place_in(&self, node: &Node) -> Option<usize> {
        let Kind::Name(name) = &node.kind else { return None };
        let Vertex::Place(place) = self.vertices.find(name)? else { return None };
        Some(place)
    }

    /// `P >= 2` and `2 <= P` are read arcs, `1 <= P < 3` is two conditions, and `P` a modifier.
    fn condition(&mut self, transition: &mut Transition) -> Parsed<()> {
        let node = self.tokens.expression()?;
        if self.place_in(&node).is_some() {
            return Ok(());
        }
        let mut require = |test: Node| {
            let earlier = transition.guard.take();
            transition.guard = Some(earlier.map_or(test.clone(), |g| g.join(Operator::And, test)));
        };
        use Operator::{Greater, GreaterEqual, Less, LessEqual};
        let (mut left, rest) = match &node.kind {
            Kind::Chain(first, rest)
                if matches!(rest[0].0, Less | LessEqual | Greater | GreaterEqual) =>
            {
                (&**first, rest)
            }
            _ => {
                require(node);
                return Ok(());
            }
        };
        for (operator, right) in rest {
            match (operator, self.place_in(left), self.place_in(right)) {
                (GreaterEqual, Some(place), None) | (LessEqual, None, Some(place)) => {
                    let weight = if *operator == LessEqual { left } else { right }.clone();
                    transition.arcs.push(Arc { place, kind: ArcKind::Read, weight });
                }
                _ => require(left.clone().join(*operator, right.clone())),
            }
            left = right;
        }
        Ok(())
    }

    /// `P + n`, `P - n` or `P = n`.
    fn update(&mut self, transition: &mut Transition) -> Parsed<()> {
        let name = self.tokens.word("a place")?;
        let Vertex::Place(place) = self.vertices.get(name)? else {
            bail!(name.at, "`{}` is not a place", name.text);
        };
        let kinds: &[ArcKind] = match self.tokens.peek() {
            Token::Symbol("+") => &[ArcKind::Output],
            Token::Symbol("-") => &[ArcKind::Input],
            Token::Symbol("=") => &[ArcKind::Reset, ArcKind::Output],
            _ => return Err(self.tokens.unexpected("`+`, `-` or `=`")),
        };
        self.tokens.advance();
        let weight = self.tokens.arithmetic()?;
        transition.arcs.extend(kinds.iter().map(|&kind| Arc {
            place,
            kind,
            weight: weight.clone(),
        }));
        Ok(())
    }

    /// `[name] { guard : value; [transition] guard : value; }`
    fn reward(&mut self, transitions: &FxHashSet<String>) -> Parsed<()> {
        let mut reward = NetReward { name: self.title()?, rates: Vec::new(), impulses: Vec::new() };
        self.tokens.expect("{")?;
        while !self.tokens.eat("}") {
            let at = self.tokens.at();
            let transition = self.title()?;
            let guard = self.tokens.expression()?;
            self.tokens.expect(":")?;
            let value = guard.choose(self.tokens.expression()?, Node::integer(at, 0));
            if transition.is_empty() {
                reward.rates.push(value);
            } else if transitions.contains(&transition) {
                reward.impulses.push((transition, value));
            } else {
                bail!(at, "unknown transition `{transition}`");
            }
            self.end_entry()?;
        }
        self.net.rewards.push(reward);
        Ok(())
    }
}
