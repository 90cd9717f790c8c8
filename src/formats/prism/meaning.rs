//! From properties as written to formulas.
//!
//! Each operator gets a stand-in, so that what is around it is an ordinary expression, with the
//! checks and the messages of one. The stand-ins are then replaced.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::csl::UNBRACKETED;
use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::limits::NESTING;
use crate::formats::measure::Measures;
use crate::formats::resolve::Scope;
use crate::formats::syntax::{self, Node};
use crate::logic::{Filter, Formula, Interval, Kind, Path};
use crate::network::{Expr, Memo, Op, Reward, Type, View};

/// The most operators of a path, and the most names that wait for each other's meaning.
const MOST_OPERATORS: usize = 1000;
const MOST_WAITING: usize = 16;

const FILTERS: [(&str, Filter); 14] = [
    ("min", Filter::Min),
    ("max", Filter::Max),
    ("argmin", Filter::ArgMin),
    ("argmax", Filter::ArgMax),
    ("count", Filter::Count),
    ("sum", Filter::Sum),
    ("avg", Filter::Average),
    ("first", Filter::First),
    ("range", Filter::Range),
    ("forall", Filter::ForAll),
    ("exists", Filter::Exists),
    ("print", Filter::Print { all: false }),
    ("printall", Filter::Print { all: true }),
    ("state", Filter::State),
];

#[derive(Clone)]
enum Term {
    State(Formula),
    Path(Path),
}

impl Term {
    fn path(self) -> Path {
        match self {
            Self::State(condition) => Path::State(condition),
            Self::Path(path) => path,
        }
    }

    fn ty(&self) -> Type {
        if let Self::State(formula) = self { formula.ty() } else { Type::Bool }
    }
}

/// The names of a model and of a property file.
pub(super) struct Meanings<'a> {
    model: Measures<'a>,
    /// The file's labels and properties.
    named: FxHashMap<&'a str, &'a Parsed<Node>>,
    /// Its constants and formulas that have no value.
    open: FxHashMap<&'a str, Fault>,
    known: RefCell<FxHashMap<&'a str, Parsed<Formula>>>,
    waiting: RefCell<Vec<&'a str>>,
    /// What each stand-in stands for.
    terms: RefCell<FxHashMap<String, Term>>,
}

impl<'a> Meanings<'a> {
    pub fn new(
        model: Measures<'a>,
        named: FxHashMap<&'a str, &'a Parsed<Node>>,
        open: FxHashMap<&'a str, Fault>,
    ) -> Self {
        let (known, waiting, terms) = Default::default();
        Self { model, named, open, known, waiting, terms }
    }

    /// The label or the property of this name. Within itself, its name is the model's.
    pub fn named(&self, name: &str, at: usize) -> Option<Parsed<Formula>> {
        let (&name, &node) = self.named.get_key_value(name)?;
        if let Some(known) = self.known.borrow().get(name) {
            return Some(known.clone());
        } else if self.waiting.borrow().contains(&name) {
            let fault = Fault::new(at, format!("\"{name}\" is defined by itself"));
            return self.model.quoted(name, at).is_err().then_some(Err(fault));
        } else if self.waiting.borrow().len() == MOST_WAITING {
            return Some(Err(Fault::new(at, format!("define \"{name}\" before it is used"))));
        }
        self.waiting.borrow_mut().push(name);
        let formula = node.as_ref().map_err(Fault::clone).and_then(|node| self.formula(node));
        self.waiting.borrow_mut().pop();
        self.known.borrow_mut().insert(name, formula.clone());
        Some(formula)
    }

    pub fn formula(&self, node: &Node) -> Parsed<Formula> {
        self.state(self.value(node)?, node.at)
    }

    fn truth(&self, node: &Node) -> Parsed<Formula> {
        self.state(self.condition(node)?, node.at)
    }

    fn state(&self, expr: Expr, at: usize) -> Parsed<Formula> {
        match self.term(expr, at)? {
            Term::State(formula) => Ok(formula),
            Term::Path(_) => bail!(at, "a path is no property of a state; put it in `P=? [ ]`"),
        }
    }

    fn path(&self, node: &Node) -> Parsed<Path> {
        self.term(self.condition(node)?, node.at).map(Term::path)
    }

    fn stand_in(&self, term: Term, at: usize) -> Parsed<Expr> {
        if let Term::State(formula) = &term
            && let Some(expr) = formula.as_expr()
        {
            return Ok(expr.clone());
        }
        let mut terms = self.terms.borrow_mut();
        let (name, is_truth) = (format!("\n{}", terms.len()), term.ty() == Type::Bool);
        terms.insert(name.clone(), limited(term, at)?);
        Ok(if is_truth { Expr::throughput(name).differs(0) } else { Expr::throughput(name) })
    }

    /// An expression with what its stand-ins stand for.
    fn term(&self, expr: Expr, at: usize) -> Parsed<Term> {
        let terms = self.terms.borrow();
        let plain = |expr: &Expr| Term::State(self.model.checked(expr.clone()).into());
        if terms.is_empty() {
            return Ok(plain(&expr));
        }
        let found = Memo::default().fold(&expr, |part, found: &[Option<Parsed<Term>>]| {
            let (op, operands) = match part.view() {
                View::Throughput(name) => return terms.get(name).cloned().map(Ok),
                View::Apply(op, operands) if found.iter().any(Option::is_some) => (op, operands),
                _ => return None,
            };
            let term =
                |(found, expr): (&Option<_>, _)| found.clone().unwrap_or_else(|| Ok(plain(expr)));
            let terms: Parsed<Vec<Term>> = found.iter().zip(operands).map(term).collect();
            Some(terms.and_then(|mut terms| match operands[0].view() {
                View::Throughput(_) if terms[0].ty() == Type::Bool => Ok(terms.swap_remove(0)),
                _ => limited(applied(op, terms, at)?, at),
            }))
        });
        found.unwrap_or_else(|| Ok(plain(&expr)))
    }

    fn time(&self, node: &Node) -> Parsed<f64> {
        let is_open = node.kind == syntax::Kind::Real(f64::INFINITY);
        match if is_open { f64::INFINITY } else { self.constant(node, "a time")? } {
            time if time >= 0.0 => Ok(time),
            time => bail!(node.at, "the time {time} is negative"),
        }
    }

    fn temporal(
        &self,
        name: &str,
        [lower, upper]: [&Node; 2],
        operands: &[Node],
        at: usize,
    ) -> Parsed<Path> {
        let (lower, upper) = (self.time(lower)?, self.time(upper)?);
        if lower > upper {
            bail!(at, "the time interval [{lower}, {upper}] is empty");
        }
        let (time, first) = (Interval { lower, upper }, self.path(&operands[0])?);
        Ok(match name {
            "[F]" => first.eventually(time),
            "[G]" => first.always(time),
            "[X]" => Path::Next(first.into(), time),
            "[U]" => first.until(self.path(&operands[1])?, time),
            "[W]" => first.weak_until(self.path(&operands[1])?, time),
            _ => first.release(self.path(&operands[1])?, time),
        })
    }

    /// The reward of a name, or of a number from 1.
    fn reward(&self, which: &Node) -> Parsed<&Reward> {
        if let syntax::Kind::Quoted(name) = &which.kind {
            return self.model.reward(name, which.at);
        }
        let number = self.count(which, "the number of a reward")? as usize;
        match number.checked_sub(1).and_then(|index| self.model.network.rewards().get(index)) {
            Some((_, reward)) => Ok(reward),
            None => bail!(which.at, "the model has no reward number {number}"),
        }
    }

    fn earned(&self, reward: &Reward, horizon: &Node) -> Parsed<Kind> {
        Ok(match horizon.as_call() {
            ("[long run]", _) => Kind::LongRun(reward.rate().into()),
            ("[I]", [time]) => Kind::Instant(reward.state_part(), self.time(time)?),
            ("[C]", [time]) => Kind::Cumulative(reward.rate(), self.time(time)?),
            ("[C]", _) => Kind::Cumulative(reward.rate(), f64::INFINITY),
            _ => Kind::RewardUntil(reward.rate(), self.path(horizon)?),
        })
    }

    fn filter(&self, name: &Node, of: &Node, states: &Node) -> Parsed<Kind> {
        use Filter::*;
        let word = name.as_name().unwrap_or_default();
        let Some(&(_, filter)) = FILTERS.iter().find(|it| it.0 == word) else {
            return Err(Fault::unknown(name.at, "filter", word, FILTERS.map(|it| it.0)));
        };
        let of = match filter {
            Count | ForAll | Exists => self.truth(of)?,
            First | State | Print { .. } => self.formula(of)?,
            _ => self.state(self.number(of)?, of.at)?,
        };
        Ok(Kind::Filter { filter, of, states: self.truth(states)? })
    }

    fn own(&self, name: &str, at: usize) -> Option<Parsed<Expr>> {
        Some(self.named(name, at)?.and_then(|formula| self.stand_in(Term::State(formula), at)))
    }
}

impl Scope for Meanings<'_> {
    fn name(&self, name: &str, at: usize) -> Parsed<Expr> {
        match self.open.get(name) {
            Some(fault) => Err(fault.clone()),
            None => {
                self.model.name(name, at).or_else(|fault| self.own(name, at).unwrap_or(Err(fault)))
            }
        }
    }

    fn quoted(&self, name: &str, at: usize) -> Parsed<Expr> {
        let is_label = self.model.has_label(name);
        let mut events = self.model.network.events().iter();
        match (!is_label).then(|| self.own(name, at)).flatten() {
            Some(own) => own,
            // After immediate events, the initial states are others than the model names.
            None if name == "init" && !is_label && events.any(|it| it.priority.is_some()) => {
                self.stand_in(Term::State(Formula::new(Kind::Initial)), at)
            }
            None => self.model.quoted(name, at).map_err(|fault| {
                let own = Fault::unknown(at, "label or property", name, self.named.keys().copied());
                if own.message().ends_with('?') && !fault.message().ends_with('?') {
                    own
                } else {
                    fault
                }
            }),
        }
    }

    fn call(&self, function: &str, arguments: &[Node], at: usize) -> Parsed<Option<Expr>> {
        let kind = match (function, arguments) {
            ("F" | "G" | "X", _) => bail!(at, "{UNBRACKETED}"),
            ("[F]" | "[G]" | "[X]" | "[U]" | "[W]" | "[R]", [lower, upper, operands @ ..])
                if !operands.is_empty() =>
            {
                let path = self.temporal(function, [lower, upper], operands, at)?;
                return self.stand_in(Term::Path(path), at).map(Some);
            }
            ("[probability]", [node]) => {
                let bound = self.number(node)?;
                if let Some(value) = bound.value().filter(|it| !(0.0..=1.0).contains(it)) {
                    bail!(at, "the threshold {value} is no probability");
                }
                return Ok(Some(bound));
            }
            ("[P]", [path]) => Kind::Probability(self.path(path)?),
            ("[E]", [path]) => Kind::Exists(self.path(path)?),
            ("[A]", [path]) => {
                Kind::Apply(Op::Not, vec![Formula::new(Kind::Exists(self.path(path)?.not()))])
            }
            ("[S]", [condition]) => Kind::LongRun(self.truth(condition)?),
            ("[T]", [path]) => Kind::RewardUntil(1.into(), self.path(path)?),
            ("[R]", [which, horizon]) => self.earned(self.reward(which)?, horizon)?,
            ("[filter]", [name, of, states]) => self.filter(name, of, states)?,
            _ => return self.model.call(function, arguments, at),
        };
        self.stand_in(Term::State(Formula::new(kind)), at).map(Some)
    }
}

fn limited(term: Term, at: usize) -> Parsed<Term> {
    match &term {
        Term::State(formula) if formula.depth() > 2 * NESTING => {
            bail!(at, "the property is nested too deeply")
        }
        Term::Path(path) if path.size(MOST_OPERATORS) > MOST_OPERATORS => {
            bail!(at, "the path has too many operators")
        }
        _ => Ok(term),
    }
}

fn applied(op: Op, terms: Vec<Term>, at: usize) -> Parsed<Term> {
    let state =
        |term: &Term| if let Term::State(formula) = term { Some(formula.clone()) } else { None };
    if let Some(formulas) = terms.iter().map(state).collect() {
        let formula = Formula::apply(op, formulas);
        return formula.map(Term::State).map_err(|cause| Fault::new(at, cause.to_string()));
    }
    let is_logic = terms.iter().all(|term| term.ty() == Type::Bool) && terms.len() < MOST_OPERATORS;
    let paths: Vec<Path> = terms.into_iter().map(Term::path).collect();
    let choose =
        |test: &Path, yes: Path, no: Path| test.clone().and(yes).or(test.clone().not().and(no));
    let others = paths[1..].iter().cloned();
    Ok(Term::Path(match (op, &paths[..]) {
        (Op::Not, [a]) => a.clone().not(),
        (Op::And, [a, ..]) if is_logic => others.fold(a.clone(), Path::and),
        (Op::Or, [a, ..]) if is_logic => others.fold(a.clone(), Path::or),
        (Op::Implies, [a, b]) => a.clone().not().or(b.clone()),
        (Op::Iff | Op::Eq, [a, b]) if is_logic => choose(a, b.clone(), b.clone().not()),
        (Op::Ne, [a, b]) if is_logic => choose(a, b.clone().not(), b.clone()),
        (Op::Ite, [test, yes, no]) if is_logic => choose(test, yes.clone(), no.clone()),
        _ => bail!(at, "`{}` cannot take a path here; put the path in `P=? [ ]`", op.symbol()),
    }))
}
