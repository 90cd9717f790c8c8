//! The expression grammar, by precedence climbing.

use super::lexer::{Dialect, Span, Token};
use super::tokens::Tokens;
use super::tree::{Kind, Node, Operator};
use crate::formats::error::{Parsed, warn};
use crate::network::Op;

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

impl Span<'_> {
    /// Reads the whole span as one expression.
    pub fn expression(self, dialect: Dialect) -> Parsed<Node> {
        // Most expressions of a large net are arc weights.
        if let [digit @ b'0'..=b'9'] = self.text.as_bytes() {
            return Ok(Node::integer(self.at, i64::from(digit - b'0')));
        }
        let mut tokens = Tokens::new(self, dialect)?;
        let node = tokens.expression()?;
        tokens.finish()?;
        Ok(node)
    }
}

impl Tokens<'_> {
    /// A whole expression.
    pub fn expression(&mut self) -> Parsed<Node> {
        let mut parts = vec![self.tighter_than(Level::Any)?];
        while self.eat("?") {
            parts.push(self.nested(|tokens| tokens.expression_before(":"))?);
            parts.push(self.tighter_than(Level::Any)?);
        }
        Ok(if parts.len() > 1 {
            Node::new(parts[0].at, Kind::Cases, parts)
        } else {
            parts.remove(0)
        })
    }

    /// A whole expression, and the symbol or word that has to follow it.
    pub fn expression_before(&mut self, end: &str) -> Parsed<Node> {
        let node = self.expression()?;
        self.expect(end).map(|()| node)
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
        while let Some((_, level)) = self.operator().filter(|(_, level)| *level > floor) {
            if level == Level::Power && self.dialect == Dialect::Prism && (exponent || signed) {
                let reading = if exponent { "`a^b^c` is `a^(b^c)`" } else { "`-a^b` is `(-a)^b`" };
                warn(self.at(), format!("as in PRISM's parser, {reading}; add brackets"));
            }
            // An operator groups to the right if its operand may hold it again.
            let operand_floor = match level {
                Level::Power => Level::Product,
                Level::Implies if self.dialect != Dialect::GreatSpn => Level::Any,
                _ => level,
            };
            let (mut operators, mut operands) = (Vec::new(), vec![left]);
            while let Some((operator, _)) = self.operator().filter(|(_, next)| *next == level) {
                self.advance();
                operators.push(operator);
                operands.push(self.nested(|tokens| tokens.tighter_than(operand_floor))?);
            }
            left = Node::new(operands[0].at, Kind::Chain(operators), operands);
        }
        Ok(left)
    }

    fn operator(&self) -> Option<(Operator, Level)> {
        let (Token::Symbol(text) | Token::Word(text)) = self.peek() else { return None };
        let (op, level) = match (text, self.dialect) {
            // GreatSPN ranks these two the other way round.
            ("->", Dialect::GreatSpn) => (Op::Implies, Level::Iff),
            ("<->", Dialect::GreatSpn) => (Op::Iff, Level::Implies),
            ("=>", Dialect::Ml) => return None,
            ("=>", _) => (Op::Implies, Level::Implies),
            ("<=>" | "<->", _) => (Op::Iff, Level::Iff),
            ("|" | "||", _) | ("orelse", Dialect::Ml) => (Op::Or, Level::Or),
            ("&" | "&&", _) | ("andalso", Dialect::Ml) => (Op::And, Level::And),
            ("=" | "==", _) => (Op::Eq, Level::Equality),
            ("!=" | "<>", _) => (Op::Ne, Level::Equality),
            ("<", _) => (Op::Lt, Level::Relation),
            ("<=", _) => (Op::Le, Level::Relation),
            (">", _) => (Op::Gt, Level::Relation),
            (">=", _) => (Op::Ge, Level::Relation),
            ("+", _) => (Op::Add, Level::Sum),
            ("-", _) => (Op::Sub, Level::Sum),
            ("*", _) => (Op::Mul, Level::Product),
            ("/", _) => (Op::Div, Level::Product),
            ("%", Dialect::Prism) => (Op::Mod, Level::Product),
            ("%", _) => return Some((Operator::Remainder, Level::Product)),
            ("^", _) => (Op::Pow, Level::Power),
            _ => return None,
        };
        Some((Operator::Plain(op), level))
    }

    fn prefixed(&mut self) -> Parsed<Node> {
        let at = self.at();
        let ml = self.dialect == Dialect::Ml;
        if self.eat("!") || (ml && self.eat_keyword("not")) {
            Ok(Node::new(at, Kind::Not, [self.tighter_than(Level::And)?]))
        } else if self.eat("-") || (ml && self.eat("~")) {
            // PRISM alone binds a minus sign tighter than a power.
            let floor = if self.dialect == Dialect::Prism { Level::Power } else { Level::Product };
            Ok(Node::new(at, Kind::Negate, [self.tighter_than(floor)?]))
        } else if self.eat("+") {
            self.tighter_than(Level::Power)
        } else if ml && self.eat_keyword("if") {
            let (test, yes) = (self.expression_before("then")?, self.expression_before("else")?);
            Ok(test.choose(yes, self.expression()?))
        } else if self.dialect == Dialect::GreatSpn && self.eat_keyword("when") {
            let (test, yes) = (self.expression_before(":")?, self.expression_before(";")?);
            self.expect("ever")?;
            Ok(test.choose(yes, self.expression_before(";")?))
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

    fn primary(&mut self) -> Parsed<Node> {
        if let Some(node) = self.extension.map_or(Ok(None), |read| read(self))? {
            return Ok(node);
        }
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
                return self.expression_before(")");
            }
            _ => return Err(self.unexpected("an expression")),
        };
        self.advance();
        Ok(Node::new(at, kind, []))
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
                node = Node::call(place.at, "#", [node, Node::name(colour.at, colour.text)]);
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
            node = Node::call(at, "++", [node, Node::integer(at, steps)]);
        }
        let negated = self.sees_at(1, "in") && self.eat("!");
        if self.eat("in") {
            node = Node::call(at, "in", [node, self.nested(Self::primary)?]);
        }
        Ok(if negated { Node::new(at, Kind::Not, [node]) } else { node })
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
