//! The expression grammar, by precedence climbing.

use super::tree::{Kind, Node, Operator};
use super::{Dialect, Token, Tokens};
use crate::formats::error::{Parsed, warn};

/// How tightly operators bind, loosest first, as in the PRISM manual.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Any,
    Implies,
    Iff,
    Or,
    And,
    Equality,
    Relation,
    Sum,
    Product,
    Power,
}

impl Tokens<'_> {
    /// A whole expression.
    pub fn expression(&mut self) -> Parsed<Node> {
        let mut last = self.tighter_than(Level::Any)?;
        let at = last.at;
        let mut cases = Vec::new();
        while self.eat("?") {
            let value = self.nested(Self::expression)?;
            self.expect(":")?;
            cases.push((last, value));
            last = self.tighter_than(Level::Any)?;
        }
        Ok(if cases.is_empty() { last } else { Node::new(at, Kind::Cases(cases, Box::new(last))) })
    }

    /// An expression that stops before any comparison or logical operator.
    pub fn arithmetic(&mut self) -> Parsed<Node> {
        self.tighter_than(Level::Relation)
    }

    /// An expression that stops before any `+` or `-`.
    pub fn product(&mut self) -> Parsed<Node> {
        self.tighter_than(Level::Sum)
    }

    fn tighter_than(&mut self, floor: Level) -> Parsed<Node> {
        let (exponent, signed) = (self.follows("^"), self.sees("-"));
        let mut left = self.nested(Self::prefixed)?;
        while let Some((first, level)) = self.operator().filter(|(_, level)| *level > floor) {
            if level == Level::Power && self.dialect == Dialect::Prism && (exponent || signed) {
                let reading = if exponent { "`a^b^c` is `a^(b^c)`" } else { "`-a^b` is `(-a)^b`" };
                warn(self.at(), format!("as in PRISM's parser, {reading}; add brackets"));
            }
            // An operator groups to the right if its operand may hold it again.
            let operand_floor = match first {
                Operator::Power => Level::Product,
                Operator::Implies if self.dialect != Dialect::GreatSpn => Level::Any,
                _ => level,
            };
            let mut rest = Vec::new();
            while let Some((operator, _)) = self.operator().filter(|(_, next)| *next == level) {
                self.advance();
                rest.push((operator, self.nested(|tokens| tokens.tighter_than(operand_floor))?));
            }
            left = Node::new(left.at, Kind::Chain(Box::new(left), rest));
        }
        Ok(left)
    }

    fn operator(&self) -> Option<(Operator, Level)> {
        let text = match (self.peek(), self.dialect) {
            (Token::Symbol("=>"), Dialect::Ml) => return None,
            // GreatSPN ranks these two the other way round.
            (Token::Symbol("->"), Dialect::GreatSpn) => {
                return Some((Operator::Implies, Level::Iff));
            }
            (Token::Symbol("<->"), Dialect::GreatSpn) => {
                return Some((Operator::Iff, Level::Implies));
            }
            (Token::Symbol(symbol), _) => symbol,
            (Token::Word("andalso"), Dialect::Ml) => "&",
            (Token::Word("orelse"), Dialect::Ml) => "|",
            _ => return None,
        };
        Some(match text {
            "=>" => (Operator::Implies, Level::Implies),
            "<=>" | "<->" => (Operator::Iff, Level::Iff),
            "|" | "||" => (Operator::Or, Level::Or),
            "&" | "&&" => (Operator::And, Level::And),
            "=" | "==" => (Operator::Equal, Level::Equality),
            "!=" | "<>" => (Operator::NotEqual, Level::Equality),
            "<" => (Operator::Less, Level::Relation),
            "<=" => (Operator::LessEqual, Level::Relation),
            ">" => (Operator::Greater, Level::Relation),
            ">=" => (Operator::GreaterEqual, Level::Relation),
            "+" => (Operator::Add, Level::Sum),
            "-" => (Operator::Subtract, Level::Sum),
            "*" => (Operator::Multiply, Level::Product),
            "/" => (Operator::Divide, Level::Product),
            "%" if self.dialect == Dialect::Prism => (Operator::Modulo, Level::Product),
            "%" => (Operator::Remainder, Level::Product),
            "^" => (Operator::Power, Level::Power),
            _ => return None,
        })
    }

    fn prefixed(&mut self) -> Parsed<Node> {
        let at = self.at();
        let ml = self.dialect == Dialect::Ml;
        if self.eat("!") || (ml && self.eat_keyword("not")) {
            Ok(Node::new(at, Kind::Not(Box::new(self.tighter_than(Level::And)?))))
        } else if self.eat("-") || (ml && self.eat("~")) {
            // PRISM alone binds a minus sign tighter than a power.
            let floor = if self.dialect == Dialect::Prism { Level::Power } else { Level::Product };
            Ok(Node::new(at, Kind::Negate(Box::new(self.tighter_than(floor)?))))
        } else if self.eat("+") {
            self.tighter_than(Level::Power)
        } else if ml && self.eat_keyword("if") {
            self.conditional(&["then"], &["else"], &[])
        } else if self.dialect == Dialect::GreatSpn && self.eat_keyword("when") {
            self.conditional(&[":"], &[";", "ever"], &[";"])
        } else {
            self.primary()
        }
    }

    /// Takes a keyword that an operand follows; otherwise the word is a name.
    fn eat_keyword(&mut self, keyword: &str) -> bool {
        let operand = match self.peek_at(1) {
            Token::Symbol(symbol) => ["(", "!", "#", "~"].contains(&symbol),
            token => token != Token::End,
        };
        operand && self.eat(keyword)
    }

    /// A condition and two values, each followed by its words.
    fn conditional(&mut self, then: &[&str], otherwise: &[&str], end: &[&str]) -> Parsed<Node> {
        let mut part = |words: &[&str]| {
            let node = self.expression()?;
            words.iter().try_for_each(|word| self.expect(word)).map(|()| node)
        };
        Ok(part(then)?.choose(part(otherwise)?, part(end)?))
    }

    fn primary(&mut self) -> Parsed<Node> {
        let at = self.at();
        let kind = match self.peek() {
            Token::Integer(value) => Kind::Integer(value),
            Token::Real(value) => Kind::Real(value),
            Token::Quoted(name) => Kind::Quoted(name.to_owned()),
            Token::Verbatim(name) => Kind::Name(name.to_owned()),
            Token::Word("true") => Kind::Bool(true),
            Token::Word("false") => Kind::Bool(false),
            Token::Word("True") if self.dialect == Dialect::GreatSpn => Kind::Bool(true),
            Token::Word("False") if self.dialect == Dialect::GreatSpn => Kind::Bool(false),
            Token::Word(_) => return self.name_or_call(),
            Token::Symbol("#") => return self.marking(),
            Token::Symbol("(") => {
                self.advance();
                let inner = self.expression()?;
                self.expect(")")?;
                return Ok(inner);
            }
            _ => return Err(self.unexpected("an expression")),
        };
        self.advance();
        Ok(Node::new(at, kind))
    }

    /// `#P` or `#(P)`; and PIPE's `#(P, colour)`, as the call `#(P, colour)`.
    fn marking(&mut self) -> Parsed<Node> {
        self.advance();
        let bracketed = self.eat("(");
        let place = self.word("the name of a place")?;
        let mut node = Node::name(place.at, place.text);
        if bracketed {
            if self.eat(",") || self.eat("@") {
                let colour = self.word("a colour")?;
                node = Node::call(place.at, "#", vec![node, Node::name(colour.at, colour.text)]);
            }
            self.expect(")")?;
        }
        Ok(node)
    }

    fn name_or_call(&mut self) -> Parsed<Node> {
        let name = self.word("a name")?;
        let great_spn = self.dialect == Dialect::GreatSpn;
        let close = if self.eat("(") {
            ")"
        } else if great_spn && name.text.starts_with(char::is_uppercase) && self.eat("[") {
            "]"
        } else {
            let node = Node::name(name.at, name.text);
            return if great_spn { self.colour_suffix(node) } else { Ok(node) };
        };
        let arguments =
            if self.sees(close) { Vec::new() } else { self.separated(",", Self::expression)? };
        self.expect(close)?;
        // An ANDL function without arguments is a name for a formula.
        if arguments.is_empty() && self.dialect == Dialect::Plain {
            return Ok(Node::name(name.at, name.text));
        }
        Ok(Node::call(name.at, name.text, arguments))
    }

    /// `x++`, `x--`, `x in set` and `x !in set`, as the calls `++(x, steps)` and `in(x, set)`.
    fn colour_suffix(&mut self, mut node: Node) -> Parsed<Node> {
        let at = node.at;
        let steps = self.colour_steps();
        if steps != 0 {
            node = Node::call(at, "++", vec![node, Node::integer(at, steps)]);
        }
        let negated = self.sees_at(1, "in") && self.eat("!");
        if self.eat("in") {
            node = Node::call(at, "in", vec![node, self.nested(Self::primary)?]);
        }
        Ok(if negated { Node::new(at, Kind::Not(Box::new(node))) } else { node })
    }

    /// Takes any `++` and `--`, and counts the steps forward.
    pub fn colour_steps(&mut self) -> i64 {
        let mut steps = 0;
        while let Token::Symbol(step @ ("++" | "--")) = self.peek() {
            steps += if step == "++" { 1 } else { -1 };
            self.advance();
        }
        steps
    }
}
