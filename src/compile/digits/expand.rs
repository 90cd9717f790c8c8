//! Expressions of counters in terms of their digits.
//!
//! The comparison of a counter with a number stays small, since the highest digit that differs
//! decides it. So does a polynomial, once it is multiplied out. Only measures may be polynomials: a
//! rate that grows with a counter confines it to a narrow peak, which suits bounds and not digits.

use super::Digits;
use crate::network::{Command, Event, Expr, Memo, Network, Op, Var, View};

/// The most summands of a polynomial.
const MOST_SUMMANDS: usize = 400;
/// An event may change its rules this near to the end of a range. A change further inside could make
/// a well whose slopes are too gentle for a simulation to feel.
const NEAR: f64 = 256.0;

#[derive(Clone)]
enum Form {
    /// It reads counters only to compare them.
    Whole(Expr),
    /// The position of a counter, its factor, and a number to add.
    Line(usize, f64, f64),
    Sum(Vec<Expr>),
}

pub(super) struct Expander<'a> {
    network: &'a Network,
    digits: &'a [Digits],
    /// How far from the ends of its range a counter may be compared.
    reach: f64,
    known: Memo<Option<Form>>,
}

/// An expression with others in place of some variables.
pub(super) fn replaced(expr: &Expr, by: impl Fn(Var) -> Option<Expr>) -> Expr {
    Memo::default().fold(expr, |part, operands: &[Expr]| match (part.value(), part.view()) {
        (None, View::Variable(var)) => by(var).unwrap_or_else(|| part.clone()),
        (None, View::Apply(op, _)) => Expr::build(op, operands.to_vec()),
        _ => part.clone(),
    })
}

/// An integer if the number is one, so that the type of an expression stays as it was.
fn rounded(number: f64) -> Expr {
    if number.fract() == 0.0 { (number as i64).into() } else { number.into() }
}

impl Form {
    fn whole(&self) -> Option<Expr> {
        if let Self::Whole(expr) = self { Some(expr.clone()) } else { None }
    }
}

impl<'a> Expander<'a> {
    pub fn new(network: &'a Network, digits: &'a [Digits]) -> Self {
        Self { network, digits, reach: f64::INFINITY, known: Memo::default() }
    }

    pub fn near_the_ends(self) -> Self {
        Self { reach: NEAR, ..self }
    }

    /// A measure in digits, unless it would be large.
    pub fn measure(&mut self, expr: &Expr) -> Option<Expr> {
        let form = self.form(expr)?;
        form.whole().or_else(|| self.summands(&form).map(Expr::sum))
    }

    /// A guard, a rate or an update in digits, if it only compares counters.
    pub fn rule(&mut self, expr: &Expr) -> Option<Expr> {
        self.form(expr)?.whole()
    }

    fn form(&mut self, expr: &Expr) -> Option<Form> {
        let mut known = std::mem::take(&mut self.known);
        let form = known.fold(expr, |part, operands| match (part.value(), part.view()) {
            (None, View::Variable(var)) => {
                let position = self.digits.iter().position(|it| it.counter.var == var);
                Some(position.map_or(Form::Whole(part.clone()), |it| Form::Line(it, 1.0, 0.0)))
            }
            (None, View::Throughput(name)) => match self.throughput(name) {
                Some(rate) => self.form(&rate),
                None => Some(Form::Whole(part.clone())),
            },
            (None, View::Apply(op, _)) => {
                self.apply(op, &operands.iter().cloned().collect::<Option<Vec<_>>>()?)
            }
            _ => Some(Form::Whole(part.clone())),
        });
        self.known = known;
        form
    }

    /// The rate of the events of a name, if they are all timed and have no matrices.
    fn throughput(&self, name: &str) -> Option<Expr> {
        let total =
            |part: &Vec<Command>| Expr::sum(part.iter().map(|it| it.guard.ite(&it.rate, 0)));
        let rate = |event: &Event| {
            let is_plain =
                event.priority.is_none() && event.commands().all(|it| it.matrices.is_empty());
            is_plain.then(|| Expr::product(event.parts.iter().map(total)))
        };
        let named = self.network.events().iter().filter(|event| event.name == name);
        named.map(rate).collect::<Option<Vec<_>>>().filter(|all| !all.is_empty()).map(Expr::sum)
    }

    fn apply(&self, op: Op, operands: &[Form]) -> Option<Form> {
        if let Some(all) = operands.iter().map(Form::whole).collect() {
            return Some(Form::Whole(Expr::build(op, all)));
        }
        let minus = Form::Whole((-1).into());
        match (op, operands) {
            (Op::Neg, [a]) => self.binary(Op::Mul, a, &minus),
            (Op::Sub, [a, b]) => self.binary(Op::Add, a, &self.binary(Op::Mul, b, &minus)?),
            (Op::Ite, [Form::Whole(condition), yes, no]) => self.either(condition, yes, no),
            (_, [first, rest @ ..]) if op.is_associative() || rest.len() == 1 => {
                rest.iter().try_fold(first.clone(), |a, b| self.binary(op, &a, b))
            }
            _ => None,
        }
    }

    fn either(&self, condition: &Expr, yes: &Form, no: &Form) -> Option<Form> {
        let only = |form, condition: Expr| {
            Some(self.summands(form)?.into_iter().map(move |it| condition.ite(it, 0)))
        };
        Some(Form::Sum(only(yes, condition.clone())?.chain(only(no, !condition)?).collect()))
    }

    fn binary(&self, op: Op, a: &Form, b: &Form) -> Option<Form> {
        use Form::{Line, Sum, Whole};
        let number = |form: &Form| form.whole()?.value();
        let line = match (a, b) {
            (&Line(at, slope, offset), other) | (other, &Line(at, slope, offset)) => {
                number(other).map(|it| (at, slope, offset, it))
            }
            _ => None,
        };
        Some(match (op, line, a, b) {
            (_, _, Whole(a), Whole(b)) => Whole(Expr::build(op, vec![a.clone(), b.clone()])),
            (Op::Add, Some((at, slope, offset, by)), ..) => Line(at, slope, offset + by),
            (Op::Mul, Some((at, slope, offset, by)), ..) => Line(at, slope * by, offset * by),
            // Only whole numbers compare in digits exactly as they did.
            (_, Some((at, slope @ (1.0 | -1.0), offset, bound)), ..)
                if offset.fract() == 0.0 && (op.compares() || matches!(op, Op::Min | Op::Max)) =>
            {
                let (digits, root) = (&self.digits[at], (bound - offset) * slope);
                let below = root - digits.counter.lowest as f64;
                let mut sides = vec![digits.sum(), root.into()];
                if op == Op::Min && slope > 0.0 && below <= NEAR {
                    // It has few values, as the busy servers of a queue do.
                    return Some(Whole(
                        Expr::build(op, vec![digits.sum(), rounded(root)]) + offset as i64,
                    ));
                } else if !op.compares() {
                    let less = self.binary(Op::Lt, a, b)?.whole()?;
                    return if op == Op::Min {
                        self.either(&less, a, b)
                    } else {
                        self.either(&less, b, a)
                    };
                } else if matches!(a, Line(..)) != (slope > 0.0) {
                    sides.reverse();
                }
                let inside = below.min(digits.counter.highest as f64 - root);
                (inside <= self.reach).then(|| Whole(Expr::build(op, sides)))?
            }
            (Op::Add, ..) => Sum([self.summands(a)?, self.summands(b)?].concat()),
            (Op::Mul, ..) => {
                let (left, right) = (self.summands(a)?, self.summands(b)?);
                Sum(left.iter().flat_map(|a| right.iter().map(move |b| a * b)).collect())
            }
            (Op::Div, _, _, Whole(by)) => Sum(self.summands(a)?.iter().map(|it| it / by).collect()),
            (Op::Pow, ..) if number(b) == Some(2.0) => self.binary(Op::Mul, a, a)?,
            _ => return None,
        })
    }

    fn summands(&self, form: &Form) -> Option<Vec<Expr>> {
        match *form {
            Form::Whole(ref expr) => Some(vec![expr.clone()]),
            Form::Sum(ref summands) => (summands.len() <= MOST_SUMMANDS).then(|| summands.clone()),
            Form::Line(at, slope, offset) => {
                let digits = &self.digits[at];
                let least = slope * digits.counter.lowest as f64 + offset;
                Some(
                    digits
                        .units()
                        .map(|(var, unit)| slope * unit as f64 * var)
                        .chain([least.into()])
                        .collect(),
                )
            }
        }
    }
}
