//! From expressions to the nodes of a circuit. Equal parts share a node.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::circuit::{Circuit, Id, Kind, Node, Step};
use crate::network::{Expr, Memo, Network, Op, Type, View};

/// The largest weight in a counter. Its sums then stay exact in doubles.
const MOST_WEIGHT: i64 = 1 << 30;
/// Longer sums and products become trees, so that a change costs a few operations.
const MOST_IN_A_ROW: usize = 4;
/// A rate is tabulated if it is nested so deeply and its variables have at most so many states.
const TABULATED: (usize, i64) = (4, 64);

/// A counter, or with a threshold the step `counter >= threshold`.
type Term = (Id, Option<i64>);

/// An integer combination of terms. That of a condition has only steps, and is 0 or 1.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Linear {
    pub constant: i64,
    pub terms: Vec<(Term, i64)>,
}

#[derive(Clone)]
pub enum Value {
    Constant(f64),
    Linear(Rc<Linear>),
    Node(Id),
}

impl Value {
    fn term(term: Term) -> Self {
        Self::Linear(Rc::new(Linear { constant: 0, terms: vec![(term, 1)] }))
    }

    /// The weighted sum of values and a constant, if a counter can hold it.
    pub fn combine<'a>(
        mut constant: i64,
        parts: impl IntoIterator<Item = (i64, &'a Value)>,
    ) -> Option<Self> {
        let small = |number: i64| (number.abs() <= MOST_WEIGHT).then_some(number);
        let mut terms = BTreeMap::new();
        for (weight, part) in parts {
            match part {
                Self::Constant(value) => constant = small(constant + weight * whole(*value)?)?,
                Self::Linear(linear) => {
                    constant = small(constant + weight * linear.constant)?;
                    for &(term, inner) in &linear.terms {
                        let sum = terms.entry(term).or_insert(0);
                        *sum = small(*sum + weight * inner)?;
                    }
                }
                Self::Node(_) => return None,
            }
        }
        let terms: Vec<_> = terms.into_iter().filter(|term| term.1 != 0).collect();
        Some(match terms.is_empty() {
            true => Self::Constant(constant as f64),
            false => Self::Linear(Rc::new(Linear { constant, terms })),
        })
    }

    fn not(&self) -> Option<Self> {
        Self::combine(1, [(-1, self)])
    }
}

fn whole(value: f64) -> Option<i64> {
    (value.fract() == 0.0 && value.abs() <= MOST_WEIGHT as f64).then_some(value as i64)
}

#[derive(Default)]
pub struct Builder {
    pub circuit: Circuit,
    /// The rates of the events of each name that a measure asks for.
    pub throughputs: FxHashMap<String, Value>,
    lowered: Memo<Value>,
    constants: FxHashMap<u64, Id>,
    counters: FxHashMap<Linear, Id>,
    computed: FxHashMap<Kind, Id>,
    tables: FxHashMap<Vec<u64>, usize>,
}

impl Builder {
    pub fn new(network: &Network) -> Self {
        let mut builder = Self::default();
        for variable in network.variables() {
            builder.push(Kind::Given, variable.initial_value() as f64);
        }
        builder
    }

    pub fn push(&mut self, kind: Kind, start: f64) -> Id {
        let (steps, sums, readers, slots) = Default::default();
        self.circuit.nodes.push(Node { kind, start, steps, sums, readers, slots });
        self.circuit.nodes.len() - 1
    }

    /// The node that is computed in this way.
    pub fn computed(&mut self, kind: Kind) -> Id {
        if let Some(&id) = self.computed.get(&kind) {
            return id;
        }
        let id = self.push(kind, 0.0);
        let operands: &[Id] = match kind {
            Kind::Binary(_, a, b) | Kind::Rates(a, b) => &[a, b],
            Kind::Ite(a, b, c) => &[a, b, c],
            Kind::Lookup(_, a) => &[a],
            Kind::Given | Kind::Total(_) => &[],
        };
        operands.iter().for_each(|&operand| self.circuit.nodes[operand].readers.push(id));
        self.computed.insert(kind, id);
        id
    }

    /// The node that holds a value.
    pub fn node(&mut self, value: &Value) -> Id {
        match value {
            Value::Node(id) => *id,
            Value::Linear(linear) => self.counter(linear),
            Value::Constant(value) => {
                let known = self.constants.get(&value.to_bits()).copied();
                let id = known.unwrap_or_else(|| self.push(Kind::Given, *value));
                *self.constants.entry(value.to_bits()).or_insert(id)
            }
        }
    }

    fn counter(&mut self, linear: &Linear) -> Id {
        if let (0, &[((id, None), 1)]) = (linear.constant, &linear.terms[..]) {
            return id;
        } else if let Some(&id) = self.counters.get(linear) {
            return id;
        }
        let id = self.push(Kind::Given, linear.constant as f64);
        for &((term, threshold), weight) in &linear.terms {
            match threshold {
                Some(at) => self.step(term, at).sums.push((id, weight as f64)),
                None => self.circuit.nodes[term].sums.push((id, weight as f64)),
            }
        }
        self.counters.insert(linear.clone(), id);
        id
    }

    pub fn step(&mut self, counter: Id, at: i64) -> &mut Step {
        let (steps, at) = (&mut self.circuit.nodes[counter].steps, at as f64);
        let position = steps.partition_point(|step| step.at < at);
        if steps.get(position).is_none_or(|step| step.at != at) {
            steps.insert(position, Step { at, ..Step::default() });
        }
        &mut steps[position]
    }

    /// The entry of a table at a counter.
    pub fn lookup(&mut self, table: Vec<f64>, counter: Id) -> Value {
        let bits = table.iter().map(|value| value.to_bits()).collect();
        let number = *self.tables.entry(bits).or_insert_with(|| {
            self.circuit.tables.push(table);
            self.circuit.tables.len() - 1
        });
        Value::Node(self.computed(Kind::Lookup(number, counter)))
    }

    /// Lowers a rate, to a table where that is faster.
    pub fn rate(&mut self, network: &Network, rate: &Expr) -> Value {
        let table = (rate.depth() >= TABULATED.0).then(|| self.tabulate(network, rate));
        table.flatten().unwrap_or_else(|| self.lower(rate))
    }

    fn tabulate(&mut self, network: &Network, expr: &Expr) -> Option<Value> {
        let (mut digits, mut size, mut index) = (Vec::new(), 1, Value::Constant(0.0));
        for var in expr.variables().iter().map(|var| var.index()) {
            let (low, high) = network.variables()[var].lower.zip(network.variables()[var].upper)?;
            let (low, count) = (whole(low as f64)?, whole(high as f64 - low as f64)? + 1);
            index = Value::combine(-low * size, [(1, &index), (size, &Value::term((var, None)))])?;
            digits.push((var, low, size, count));
            size = Some(size * count).filter(|&size| size <= TABULATED.1)?;
        }
        let mut state = vec![0; digits.last()?.0 + 1];
        let entry = |at: i64| {
            digits.iter().for_each(|&(var, low, unit, count)| state[var] = low + at / unit % count);
            expr.evaluate(&state)
        };
        let (table, counter) = ((0..size).map(entry).collect(), self.node(&index));
        Some(self.lookup(table, counter))
    }

    pub fn lower(&mut self, expr: &Expr) -> Value {
        let mut lowered = std::mem::take(&mut self.lowered);
        let value =
            lowered.fold(expr, |part, operands: &[Value]| match (part.value(), part.view()) {
                (Some(value), _) => Value::Constant(value),
                (_, View::Variable(var)) => {
                    Value::term((var.index(), (part.ty() == Type::Bool).then_some(1)))
                }
                (_, View::Throughput(name)) => self.throughputs[name].clone(),
                (_, View::Apply(op, parts)) => {
                    let conditions = parts.iter().map(|part| part.ty() == Type::Bool);
                    let logical = conditions.take(if op == Op::Ite { 1 } else { usize::MAX });
                    let linear = self.linear(op, operands, logical.into_iter().all(|it| it));
                    linear.unwrap_or_else(|| self.apply(op, operands))
                }
                _ => operands[0].clone(),
            });
        self.lowered = lowered;
        value
    }

    /// The result as a combination of terms, if it is one. `logical` operands are conditions.
    fn linear(&mut self, op: Op, operands: &[Value], logical: bool) -> Option<Value> {
        use Value::Constant;
        let each = |weight| operands.iter().map(move |operand| (weight, operand));
        match (op, operands) {
            (Op::Add, _) => Value::combine(0, each(1)),
            (Op::Neg, _) => Value::combine(0, each(-1)),
            (Op::Sub, [a, b]) => Value::combine(0, [(1, a), (-1, b)]),
            (Op::Mul, [a]) => Some(a.clone()),
            (Op::Mul, [Constant(weight), a] | [a, Constant(weight)]) => {
                Value::combine(0, [(whole(*weight)?, a)])
            }
            (Op::Ite, [condition, Constant(yes), Constant(no)]) if logical => {
                Value::combine(whole(*no)?, [(whole(*yes)? - whole(*no)?, condition)])
            }
            (Op::Not, [a]) if logical => a.not(),
            (Op::Or, _) if logical => self.at_least(&Value::combine(0, each(1))?, 1.0),
            (Op::And, _) if logical => {
                self.at_least(&Value::combine(0, each(1))?, operands.len() as f64)
            }
            (Op::Eq | Op::Iff | Op::Ne | Op::Lt | Op::Le | Op::Gt | Op::Ge, [a, b]) => {
                let (a, b) = match b {
                    Constant(b) => (a.clone(), *b),
                    _ => (Value::combine(0, [(1, a), (-1, b)])?, 0.0),
                };
                let (from, above) = (b.ceil(), b.floor() + 1.0);
                let holds = match op {
                    Op::Ge | Op::Lt => self.at_least(&a, from)?,
                    Op::Gt | Op::Le => self.at_least(&a, above)?,
                    _ => {
                        let (from, above) = (self.at_least(&a, from)?, self.at_least(&a, above)?);
                        Value::combine(0, [(1, &from), (-1, &above)])?
                    }
                };
                if matches!(op, Op::Lt | Op::Le | Op::Ne) { holds.not() } else { Some(holds) }
            }
            _ => None,
        }
    }

    /// The condition `value >= bound`. Sums that differ by a constant or a sign share a counter.
    fn at_least(&mut self, value: &Value, bound: f64) -> Option<Value> {
        let Value::Linear(linear) = value else { return None };
        let (bound, sign) = (whole(bound)? - linear.constant, linear.terms[0].1.signum());
        let terms = linear.terms.iter().map(|&(term, weight)| (term, sign * weight)).collect();
        let counter = self.counter(&Linear { constant: 0, terms });
        match sign {
            1 => Some(Value::term((counter, Some(bound)))),
            _ => Value::term((counter, Some(1 - bound))).not(),
        }
    }

    pub fn apply(&mut self, op: Op, operands: &[Value]) -> Value {
        let mut nodes: Vec<Id> = operands.iter().map(|operand| self.node(operand)).collect();
        match nodes[..] {
            [a, b, c] if op == Op::Ite => return Value::Node(self.computed(Kind::Ite(a, b, c))),
            [a] if !op.is_associative() => nodes.push(a),
            _ => {}
        }
        while nodes.len() > 1 {
            let rows = nodes.chunks(MOST_IN_A_ROW).map(|row| row.iter().copied());
            let fold =
                rows.flat_map(|row| row.reduce(|a, b| self.computed(Kind::Binary(op, a, b))));
            nodes = fold.collect();
        }
        Value::Node(nodes[0])
    }
}
