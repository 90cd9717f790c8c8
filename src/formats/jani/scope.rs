//! From JANI's expressions to those of a network. Functions and arrays are unfolded.

use std::cell::{Cell, RefCell};
use std::f64::consts::{E, PI};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::json::{Json, Kind};
use super::operators::{self, typed};
use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::limits::{NESTING, UNFOLDED, UNFOLDED_TERMS};
use crate::formats::resolve::exact_integer;
use crate::network::{Expr, Type, Var};

/// What an assignment can write.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Slot {
    State(Var),
    Transient(usize),
}

#[derive(Clone)]
pub(super) enum Value {
    Scalar(Expr),
    Slot(Slot),
    Array(Rc<[Value]>),
    /// What lies beyond the end of an array. It is an error only where it counts.
    Undefined,
}

/// A variable that is no part of the state.
pub(super) struct Transient {
    pub name: String,
    pub at: usize,
    pub initial: Expr,
    /// Its value in a state, if a location gives it one.
    pub located: Option<Expr>,
}

/// The names of the model, or of one instance of an automaton.
#[derive(Default)]
pub(super) struct Table<'a> {
    /// A constant that has no value is a fault only where it is used.
    pub values: FxHashMap<&'a str, Parsed<Value>>,
    pub functions: FxHashMap<&'a str, Json<'a>>,
    /// The values in a state of the functions without parameters that have been called.
    pub called: RefCell<FxHashMap<(&'a str, bool), Value>>,
}

#[derive(Default)]
pub(super) struct Symbols<'a> {
    pub global: Table<'a>,
    pub transients: Vec<Transient>,
    work: Cell<usize>,
}

/// A transition that is under way. Transient variables begin it with their initial values.
#[derive(Default)]
pub(super) struct Step {
    pub assigned: FxHashMap<Slot, Expr>,
    pub has_read_state: Cell<bool>,
}

/// Where an expression stands.
#[derive(Clone, Copy)]
pub(super) struct Scope<'s, 'a> {
    symbols: &'s Symbols<'a>,
    local: Option<&'s Table<'a>>,
    step: Option<&'s Step>,
    /// The parameters of functions, and the indices of array constructors.
    bound: &'s [(&'a str, Value)],
    depth: usize,
}

impl<'a> Symbols<'a> {
    pub fn scope<'s>(&'s self, local: Option<&'s Table<'a>>) -> Scope<'s, 'a> {
        Scope { symbols: self, local, step: None, bound: &[], depth: 0 }
    }

    /// Counts work against its limit.
    pub fn spend(&self, terms: usize, at: usize) -> Parsed<()> {
        self.work.update(|work| work.saturating_add(terms));
        if self.work.get() > UNFOLDED_TERMS {
            bail!(at, "the model unfolds to more than the limit of {UNFOLDED_TERMS} terms");
        }
        Ok(())
    }
}

/// A value of a type that is undefined.
pub(super) fn undefined(ty: Type) -> Expr {
    let nan = Expr::from(f64::NAN);
    if ty == Type::Bool { nan.gt(0) } else { nan.floor() }
}

impl<'s, 'a> Scope<'s, 'a> {
    pub fn during(self, step: &'s Step) -> Self {
        Self { step: Some(step), ..self }
    }

    /// Counts a term against the limit.
    pub fn spend(self, at: usize) -> Parsed<()> {
        self.symbols.spend(1, at)
    }

    pub fn condition(self, json: Json<'a>) -> Parsed<Expr> {
        self.typed(self.value(json)?, true, json.at())
    }

    pub fn number(self, json: Json<'a>) -> Parsed<Expr> {
        self.typed(self.value(json)?, false, json.at())
    }

    pub fn typed(self, value: Value, is_condition: bool, at: usize) -> Parsed<Expr> {
        match value {
            Value::Undefined if is_condition => Ok(undefined(Type::Bool)),
            value => typed(self.scalar(value, at)?, is_condition, at),
        }
    }

    pub fn scalar(self, value: Value, at: usize) -> Parsed<Expr> {
        match value {
            Value::Scalar(expr) => Ok(expr),
            Value::Slot(slot) => Ok(self.read(slot)),
            Value::Undefined => Ok(undefined(Type::Int)),
            Value::Array(_) => bail!(at, "expected one value, but this is an array"),
        }
    }

    /// A whole number that does not depend on the state; `what` names it in errors.
    pub fn integer(self, json: Json<'a>, what: &str) -> Parsed<i64> {
        let value = self.number(json)?.value().and_then(exact_integer);
        value.ok_or_else(|| Fault::new(json.at(), format!("{what} must be a constant integer")))
    }

    pub fn read(self, slot: Slot) -> Expr {
        if let (Some(step), Slot::State(_)) = (self.step, slot) {
            step.has_read_state.set(true);
        }
        let assigned = self.step.and_then(|step| step.assigned.get(&slot));
        assigned.cloned().unwrap_or_else(|| match slot {
            Slot::State(var) => var.into(),
            Slot::Transient(index) => {
                let Transient { initial, located, .. } = &self.symbols.transients[index];
                located.as_ref().filter(|_| self.step.is_none()).unwrap_or(initial).clone()
            }
        })
    }

    fn tables(self) -> impl Iterator<Item = &'s Table<'a>> {
        self.local.into_iter().chain([&self.symbols.global])
    }

    pub fn value(mut self, json: Json<'a>) -> Parsed<Value> {
        let at = json.at();
        self.spend(at)?;
        self.depth += 1;
        if self.depth > NESTING {
            bail!(at, "expressions and calls are nested beyond the limit of {NESTING} levels");
        }
        Ok(Value::Scalar(match (json.kind(), json.op()) {
            (Kind::Bool(value), _) => (*value).into(),
            (&Kind::Number(value, is_whole), _) => {
                exact_integer(value).filter(|_| is_whole).map_or(value.into(), Expr::from)
            }
            (Kind::Text(name), _) => return self.name(name, at),
            (Kind::Object, "ite") => return self.cases(json),
            (Kind::Object, "call") => return self.call(json),
            (Kind::Object, "aa") => return self.access(json),
            (Kind::Object, "av" | "ac") => return self.array(json),
            (Kind::Object, _) => self.operation(json)?,
            _ => bail!(at, "expected an expression"),
        }))
    }

    fn name(self, name: &str, at: usize) -> Parsed<Value> {
        let bound = self.bound.iter().rfind(|it| it.0 == name).map(|it| Ok(it.1.clone()));
        let found = bound.or_else(|| self.tables().find_map(|it| it.values.get(name)).cloned());
        let known = self.tables().flat_map(|table| table.values.keys().copied());
        found.unwrap_or_else(|| Err(Fault::unknown(at, "name", name, known)))
    }

    fn operation(self, json: Json<'a>) -> Parsed<Expr> {
        if let Some(constant) = json.get("constant") {
            return match constant.text()? {
                "e" => Ok(E.into()),
                "π" => Ok(PI.into()),
                name => bail!(constant.at(), "unknown constant `{name}`; JANI has `e` and `π`"),
            };
        }
        let refused = match json.op() {
            _ if json.get("distribution").is_some() => "sampling from a distribution",
            "nondet" => "a nondeterministic selection",
            "der" => "a derivative",
            _ => "",
        };
        if !refused.is_empty() {
            bail!(json.at(), "{refused} has no place in a Markov chain");
        }
        // What a constant operand decides is left unread, which ends recursions.
        let decisive = [("∧", 0.0), ("∨", 1.0)].into_iter().find(|it| it.0 == json.op());
        let mut operands = Vec::new();
        for operand in operators::operands(json)? {
            let value = match self.value(operand)? {
                value if decisive.is_some() || matches!(json.op(), "¬" | "⇒") => {
                    self.typed(value, true, operand.at())?
                }
                value => self.scalar(value, operand.at())?,
            };
            if decisive.is_some_and(|it| Some(it.1) == value.value()) {
                return Ok(value);
            }
            operands.push((operand.at(), value));
        }
        operators::apply(json, operands)
    }

    /// A chain of `ite`s, of which only the branches that can be taken are read.
    fn cases(self, mut json: Json<'a>) -> Parsed<Value> {
        let mut cases = Vec::new();
        while json.op() == "ite" {
            let condition = json.object("an `ite`", "op if then else")?.need("if")?;
            let (condition, yes) = (self.condition(condition)?, json.need("then")?);
            let no = json.need("else")?;
            json = if condition.value() == Some(1.0) { yes } else { no };
            if condition.value().is_none_or(f64::is_nan) {
                cases.push((condition, self.value(yes)?, yes.at()));
            }
        }
        let choose = |no, (condition, yes, at)| self.choose(&condition, yes, no, at);
        cases.into_iter().try_rfold(self.value(json)?, choose)
    }

    fn choose(self, condition: &Expr, yes: Value, no: Value, at: usize) -> Parsed<Value> {
        self.spend(at)?;
        let items = |value: &Value| match value {
            Value::Array(items) => Some(items.clone()),
            Value::Undefined => Some([].into()),
            _ => None,
        };
        if let (Value::Undefined, Value::Undefined) = (&yes, &no) {
            return Ok(yes);
        }
        if let Some((yes, no)) = items(&yes).zip(items(&no)) {
            let item =
                |items: &[Value], k: usize| items.get(k).cloned().unwrap_or(Value::Undefined);
            let both = |k| self.choose(condition, item(&yes, k), item(&no, k), at);
            return (0..yes.len().max(no.len())).map(both).collect::<Parsed<_>>().map(Value::Array);
        }
        let defined = if matches!(yes, Value::Undefined) { &no } else { &yes };
        let is_condition = self.scalar(defined.clone(), at)?.ty() == Type::Bool;
        let [yes, no] = [yes, no].map(|value| self.typed(value, is_condition, at));
        Ok(Value::Scalar(condition.ite(yes?, no?)))
    }

    fn access(self, json: Json<'a>) -> Parsed<Value> {
        let array = json.object("an array access", "op exp index")?.need("exp")?;
        let (items, index) = (self.items(self.value(array)?, array.at())?, self.index(json)?);
        if let Some(index) = index.value() {
            let index = exact_integer(index).and_then(|index| usize::try_from(index).ok());
            return Ok(index.and_then(|it| items.get(it)).cloned().unwrap_or(Value::Undefined));
        }
        items.iter().enumerate().try_rfold(Value::Undefined, |no, (position, item)| {
            self.choose(&index.equals(position), item.clone(), no, json.at())
        })
    }

    pub fn index(self, access: Json<'a>) -> Parsed<Expr> {
        self.number(access.need("index")?)
    }

    pub fn items(self, value: Value, at: usize) -> Parsed<Rc<[Value]>> {
        match value {
            Value::Array(items) => Ok(items),
            Value::Undefined => Ok([].into()),
            _ => bail!(at, "expected an array"),
        }
    }

    fn array(self, json: Json<'a>) -> Parsed<Value> {
        if json.op() == "av" {
            let items = json.object("an array", "op elements")?.list("elements")?.into_iter();
            return items.map(|item| self.value(item)).collect::<Parsed<_>>().map(Value::Array);
        }
        json.object("an array constructor", "op var length exp")?;
        let (name, body) = (json.need("var")?.text()?, json.need("exp")?);
        let length = self.integer(json.need("length")?, "the length of an array")?;
        if !(0..=UNFOLDED as i64).contains(&length) {
            bail!(json.at(), "an array has from 0 to {UNFOLDED} elements, not {length}");
        }
        let item = |index: i64| {
            let bound = &[self.bound, &[(name, Value::Scalar(index.into()))]].concat();
            Scope { bound, ..self }.value(body)
        };
        (0..length).map(item).collect::<Parsed<_>>().map(Value::Array)
    }

    fn call(self, json: Json<'a>) -> Parsed<Value> {
        let function = json.object("a call", "op function args")?.need("function")?;
        let arguments = json.list("args")?.into_iter().map(|argument| self.value(argument));
        self.function(function.text()?, arguments.collect::<Parsed<_>>()?, function.at())
    }

    pub fn function(self, name: &'a str, arguments: Vec<Value>, at: usize) -> Parsed<Value> {
        let Some(table) = self.tables().find(|table| table.functions.contains_key(name)) else {
            let known = self.tables().flat_map(|table| table.functions.keys().copied());
            return Err(Fault::unknown(at, "function", name, known));
        };
        let (definition, key) = (table.functions[name], (name, self.step.is_some()));
        let parameters = definition.list("parameters")?;
        if parameters.len() != arguments.len() {
            bail!(at, "`{name}` takes {} argument(s), not {}", parameters.len(), arguments.len());
        }
        let is_kept = arguments.is_empty() && self.step.is_none_or(|it| it.assigned.is_empty());
        if let Some(known) = table.called.borrow().get(&key).filter(|_| is_kept) {
            self.step.iter().for_each(|step| step.has_read_state.set(true));
            return Ok(known.clone());
        }
        let names = parameters.into_iter().map(Json::name).collect::<Parsed<Vec<_>>>()?;
        let bound = &Vec::from_iter(names.into_iter().zip(arguments));
        let local = self.local.filter(|local| std::ptr::eq(*local, table));
        let value = Scope { bound, local, ..self }.value(definition.need("body")?)?;
        table.called.borrow_mut().extend(is_kept.then(|| (key, value.clone())));
        Ok(value)
    }
}
