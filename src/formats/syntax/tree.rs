//! Expressions as written, before their names are looked up.

/// An expression and the byte offset of its start.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::formats) struct Node {
    pub at: usize,
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::formats) enum Kind {
    Integer(i64),
    Real(f64),
    Bool(bool),
    Name(String),
    /// A name in double quotes.
    Quoted(String),
    Negate(Box<Node>),
    Not(Box<Node>),
    /// Operators of one precedence, applied from left to right. Long sums stay shallow this way.
    Chain(Box<Node>, Vec<(Operator, Node)>),
    /// The value of the first condition that holds, else the last value.
    Cases(Vec<(Node, Node)>, Box<Node>),
    Call(String, Vec<Node>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::formats) enum Operator {
    Implies,
    Iff,
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    /// Division that rounds towards zero if both operands are integers.
    Quotient,
    /// The remainder that is never negative.
    Modulo,
    /// The remainder that has the sign of the dividend.
    Remainder,
    Power,
}

impl Node {
    pub fn new(at: usize, kind: Kind) -> Self {
        Self { at, kind }
    }

    pub fn integer(at: usize, value: i64) -> Self {
        Self::new(at, Kind::Integer(value))
    }

    pub fn name(at: usize, name: impl Into<String>) -> Self {
        Self::new(at, Kind::Name(name.into()))
    }

    pub fn call(at: usize, function: &str, arguments: Vec<Node>) -> Self {
        Self::new(at, Kind::Call(function.to_owned(), arguments))
    }

    /// `self operator right`. Appending again with the same operator adds no depth.
    pub fn join(mut self, operator: Operator, right: Node) -> Self {
        match &mut self.kind {
            Kind::Chain(_, rest) if rest.first().is_some_and(|(first, _)| *first == operator) => {
                rest.push((operator, right));
                self
            }
            _ => Self::new(self.at, Kind::Chain(Box::new(self), vec![(operator, right)])),
        }
    }

    /// `if self then yes else no`.
    pub fn choose(self, yes: Node, no: Node) -> Self {
        Self::new(self.at, Kind::Cases(vec![(self, yes)], Box::new(no)))
    }

    /// Calls `visit` on each direct operand.
    pub fn operands<'a>(&'a self, mut visit: impl FnMut(&'a Node)) {
        match &self.kind {
            Kind::Negate(operand) | Kind::Not(operand) => visit(operand),
            Kind::Chain(first, rest) => {
                visit(first);
                rest.iter().for_each(|(_, operand)| visit(operand));
            }
            Kind::Cases(cases, otherwise) => {
                cases.iter().flat_map(|(test, value)| [test, value]).for_each(&mut visit);
                visit(otherwise);
            }
            Kind::Call(_, arguments) => arguments.iter().for_each(visit),
            _ => {}
        }
    }

    /// The direct operands, for rewriting.
    pub fn operands_mut(&mut self) -> Vec<&mut Node> {
        match &mut self.kind {
            Kind::Negate(operand) | Kind::Not(operand) => vec![operand],
            Kind::Chain(first, rest) => {
                rest.iter_mut().map(|(_, operand)| operand).chain([&mut **first]).collect()
            }
            Kind::Cases(cases, otherwise) => {
                let operands = cases.iter_mut().flat_map(|(test, value)| [test, value]);
                operands.chain([&mut **otherwise]).collect()
            }
            Kind::Call(_, arguments) => arguments.iter_mut().collect(),
            _ => Vec::new(),
        }
    }

    /// Calls `visit` on each unquoted name within.
    pub fn names<'a>(&'a self, visit: &mut dyn FnMut(&'a str)) {
        match &self.kind {
            Kind::Name(name) => visit(name),
            _ => self.operands(|operand| operand.names(visit)),
        }
    }
}
