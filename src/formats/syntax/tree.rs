//! Expressions as written, before their names are looked up.

use crate::network::Op;

/// An expression and the byte offset of its start.
#[derive(Clone, Debug)]
pub(in crate::formats) struct Node {
    pub at: usize,
    pub kind: Kind,
    pub operands: Vec<Node>,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::formats) enum Kind {
    Integer(i64),
    Real(f64),
    Bool(bool),
    Name(String),
    /// A name in double quotes.
    Quoted(String),
    Negate,
    Not,
    /// The operators between the operands, applied from left to right. Long sums stay shallow.
    Chain(Vec<Operator>),
    /// Pairs of a condition and a value, and last the value for when no condition holds.
    Cases,
    Call(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::formats) enum Operator {
    Plain(Op),
    /// Division that rounds towards zero if both operands are integers.
    Quotient,
    /// The remainder that has the sign of the dividend.
    Remainder,
}

impl Node {
    pub fn new(at: usize, kind: Kind, operands: impl Into<Vec<Node>>) -> Self {
        Self { at, kind, operands: operands.into() }
    }

    pub fn integer(at: usize, value: i64) -> Self {
        Self::new(at, Kind::Integer(value), [])
    }

    pub fn name(at: usize, name: impl Into<String>) -> Self {
        Self::new(at, Kind::Name(name.into()), [])
    }

    pub fn call(at: usize, function: &str, arguments: impl Into<Vec<Node>>) -> Self {
        Self::new(at, Kind::Call(function.to_owned()), arguments)
    }

    /// `self op right`. Appending again with the same operator adds no depth.
    pub fn join(mut self, op: Op, right: Node) -> Self {
        match &mut self.kind {
            Kind::Chain(operators) if operators[0] == Operator::Plain(op) => {
                operators.push(Operator::Plain(op));
                self.operands.push(right);
                self
            }
            _ => Self::new(self.at, Kind::Chain(vec![Operator::Plain(op)]), [self, right]),
        }
    }

    /// `if self then yes else no`.
    pub fn choose(self, yes: Node, no: Node) -> Self {
        Self::new(self.at, Kind::Cases, [self, yes, no])
    }

    pub fn as_name(&self) -> Option<&str> {
        if let Kind::Name(name) = &self.kind { Some(name) } else { None }
    }

    /// Its function and arguments. The function is empty unless it is a call.
    pub fn as_call(&self) -> (&str, &[Node]) {
        (if let Kind::Call(function) = &self.kind { function } else { "" }, &self.operands)
    }

    /// Calls `visit` on each unquoted name within.
    pub fn names<'a>(&'a self, visit: &mut dyn FnMut(&'a str)) {
        self.as_name().into_iter().for_each(&mut *visit);
        self.operands.iter().for_each(|operand| operand.names(visit));
    }
}
